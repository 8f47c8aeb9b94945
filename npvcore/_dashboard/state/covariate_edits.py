"""Edits of [model], where a covariate that goes takes with it what referred to it."""

from typing import Any

from npvcore._dashboard.state.workspace import Workspace
from npvcore._estimation.regression.models import covariates_of
from npvcore._settings.parsing import changed


def free_columns(workspace: Workspace) -> list[str]:
    """The columns of the records that can describe a patient. A model with no records has none."""
    if (cohort := workspace.cohort) is None:
        return []
    model = workspace.settings.model
    unused = [
        name for name in cohort.histories.cells.table.columns if name not in cohort.account.used_columns
    ]
    named = [*covariates_of(model), *model.categorical, *model.balance, model.weights, model.cluster]
    return list(dict.fromkeys([*unused, *filter(None, named), *cohort.account.baseline_columns]))


def change_model(workspace: Workspace, must_fit: bool = False, /, **keys: Any) -> None:
    """With ``must_fit``, it is refused unless the regression models can be fitted, on either route."""
    settings = workspace.settings
    if keys.get("time_terms") == 0:
        keys["time_interactions"] = False
    if "covariates" in keys:
        dropped = set(settings.model.covariates) - set(keys["covariates"])
        keys["interactions"] = [name for name in settings.model.interactions if name not in dropped]
    is_panel = workspace.cohort and workspace.cohort.histories.is_panel
    if is_panel and any(map(keys.get, ("covariates", "transition_covariates"))):
        keys["method"] = "regression"  # There it does no more than use them.
    asked = changed(settings, model=keys)
    model = asked.model
    used = covariates_of(model)
    tidy = {
        "shared": [name for name in model.shared if name in model.of_hazards],
        "curved": [name for name in model.curved if name in (*used, *model.balance)],
        "profile": {name: value for name, value in model.profile.items() if name in used},
        "profiles": {name: profile for name, profile in model.profiles.items() if set(profile) <= set(used)},
    }
    kept = changed(asked, model=tidy)
    if must_fit and workspace.behind:
        workspace.behind.records.refuse_unfit(kept.model.replaced(method="regression"))
    workspace.apply(kept, asked)
