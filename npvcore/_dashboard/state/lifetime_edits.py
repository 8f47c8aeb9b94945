"""Moving the horizon, carrying the results past the data, and taking a life table into use."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from npvcore._dashboard.state.choices import HORIZON, Choices
from npvcore._dashboard.state.shelf import switching_off
from npvcore._dashboard.state.workspace import UNMATCHED, Workspace
from npvcore._data.files.file import File
from npvcore._data.life_tables.table import entries_of
from npvcore._errors import InputError, Path, findings_of
from npvcore._models.extrapolation.matching import usual_columns
from npvcore._models.records.cohort import EXTRAPOLATE
from npvcore._settings.lifetime import Extrapolation, Population
from npvcore._settings.parsing import as_dict, remedied
from npvcore._settings.schema import Settings
from npvcore._words import duration

_WHOM = ("population.age", "population.sex", "population.female")
_AS_THEY_ARE = [
    *(("extrapolation", key) for key in Extrapolation.spelt()),
    *(("population", key) for key in Population.spelt()),
]
"""A table brings no recommended setting with it."""


def set_horizon(workspace: Workspace, years: float | None) -> None:
    """None is a lifetime. Where the data reach, they stand alone unless a time is set for the curves.

    Curves that are already in use within the data were put there on purpose, so their time is then set.
    """
    analysis, cohort, curves = workspace.behind, workspace.cohort, workspace.settings.extrapolation
    if analysis is None or cohort is None:
        workspace.change(valuation={"horizon": years})
        return
    reach = cohort.longest_horizon * (1 + 1e-9)
    is_seen = years is not None and years <= reach
    is_untimed = curves is not None and curves.start is None
    if is_untimed and analysis.curves_from is not None and analysis.horizon <= reach:
        workspace.change(valuation={"horizon": years}, extrapolation={"start": analysis.curves_from})
        workspace.notice = (
            f"Extrapolation began within the data, at {duration(analysis.curves_from, 3)}. That time is now "
            "set on the Lifetime page, so that it holds at any horizon."
        )
    elif is_untimed and is_seen:
        stop_extrapolating(workspace, years)
        workspace.notice = (
            "The data reach that horizon, so the lifetime settings are set aside until you choose a longer "
            "one. A project saved meanwhile does not hold them."
        )
    elif years is None or (not is_seen and "extrapolation" in workspace.shelf.last_on):
        extrapolate(workspace, {HORIZON: years})
    else:
        workspace.change(valuation={"horizon": years})


def extrapolate(workspace: Workspace, asked: Choices | None = None, settings: Settings | None = None) -> None:
    """With any curves that were chosen, or else as recommended; for life, unless it last was not."""
    settings = settings or workspace.settings
    if settings.extrapolation or "extrapolation" in workspace.shelf.last_on or not workspace.cohort:
        usual = {HORIZON: None, **({} if settings.extrapolation else EXTRAPOLATE.changes)}
        workspace.switch_on("extrapolation", usual, asked, settings)
    else:
        recommend(workspace, remedied(settings, {HORIZON: None, **(asked or {})}))


def recommend(
    workspace: Workspace, settings: Settings, given: Collection[Path] = (), scenario: str = ""
) -> None:
    """Add the recommended lifetime settings, here or as a scenario; or ask for the age and sex."""
    assert workspace.behind is not None
    with _asking_whom(workspace, settings, given, scenario):
        found = workspace.behind.records.recommended(settings, given).settings
        if not scenario:
            workspace.apply(found)
            return
        keys = {name: as_dict(found).get(name, {}) for name in ("extrapolation", "population")}
        workspace.change(scenarios={scenario: {"valuation": {"horizon": False}, **keys}})


def stop_extrapolating(workspace: Workspace, years: float | None = None) -> None:
    """By default, back to the horizon that the data last had alone. Utility by age needs no curves."""
    analysis, cohort = workspace.behind, workspace.cohort
    assert analysis is not None and cohort is not None
    settings = remedied(workspace.settings, switching_off("extrapolation", workspace.settings))
    changes = {HORIZON: cohort.suggested_horizon(), **workspace.shelf.switching_on("data alone", settings)}
    horizon = min(analysis.horizon, cohort.longest_horizon)
    if analysis.curves_from is not None:
        horizon = min(horizon, changes[HORIZON])
    workspace.apply(remedied(settings, changes | {HORIZON: years or horizon}))


@contextmanager
def _asking_whom(
    workspace: Workspace, settings: Settings, given: Collection[Path], scenario: str = ""
) -> Iterator[None]:
    """A refusal for want of the patients' age or sex becomes a question, for ``recommend``."""
    try:
        yield
    except InputError as error:
        if not (workspace.cohort and (error.setting or "").startswith(_WHOM)):
            raise
        workspace.view[UNMATCHED] = (findings_of(error)[0], settings, given, scenario)


def receive_table(workspace: Workspace, file: File) -> tuple[str, ...]:
    """The names to use it by. A file for one sex joins the last one, if that was for the other."""
    assert workspace.study is not None
    sexes = {entry.sex for entry in entries_of(file)}
    last, its_sexes = workspace.view.get("life table", ("", set()))
    is_pair = len(sexes) == len(its_sexes) == 1 and sexes | its_sexes == {"female", "male"}
    name = workspace.study.free_name(file)
    workspace.study = workspace.study.with_own_tables({name: file})
    workspace.apply(workspace.settings)  # The analysis in hand must know of it.
    workspace.view["life table"] = (name, sexes)
    return (last, name) if is_pair else (name,)


def upload_table(workspace: Workspace, file: File) -> None:
    use_table(workspace, receive_table(workspace, file))


def use_table(workspace: Workspace, names: tuple[str, ...]) -> None:
    """With the usual columns for any age or sex that is not yet given; or none, if there are no names."""
    if not names:
        workspace.switch_off("life table")
        return
    last, population = workspace.shelf.last_on.get("life table"), workspace.settings.population
    is_back = not population.life_table and last and last.population.life_tables == names
    changes: dict[Path, object] = {("population", "life_table"): names[0] if len(names) == 1 else list(names)}
    changes |= {("population", key): None for key in ("period", "place", "rates_per") if not is_back}
    usual = usual_columns(workspace.cohort, population) if workspace.cohort else {}
    with _asking_whom(workspace, remedied(workspace.settings, changes), _AS_THEY_ARE):
        workspace.switch_on("life table", usual, changes)
