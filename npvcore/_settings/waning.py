"""The arm that an effect wanes to, where a file leaves it to the reference arm."""

from npvcore._errors import Path
from npvcore._settings.parsing import remedied
from npvcore._settings.schema import Settings


def with_waning_arm(settings: Settings) -> Settings:
    """The same analysis and scenarios, with every waning's arm named, so that the reference may change."""
    curves, reference = settings.extrapolation, settings.decision.reference
    if reference is None:
        return settings
    changes: dict[Path, str] = {}
    if curves and curves.waning and not curves.wanes_to:
        changes["extrapolation", "wanes_to"] = reference
    is_named = bool(changes or (curves and curves.wanes_to))
    for name, scenario in settings.scenarios.items():
        keys = scenario.extrapolation or {}
        inherits = is_named and not scenario.replace and "wanes_to" not in keys
        if keys.get("waning") and not keys.get("wanes_to") and not inherits:
            changes["scenarios", name, "extrapolation", "wanes_to"] = reference
    return remedied(settings, changes) if changes else settings
