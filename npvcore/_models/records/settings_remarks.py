"""What the model's settings do to the results, and which of them do nothing here."""

from npvcore._data.histories.covariates import knots_of, read_covariate
from npvcore._errors import Finding, Remedy, listing
from npvcore._estimation.regression.models import covariates_of
from npvcore._models.records.cohort import Cohort
from npvcore._settings.parsing import as_dict
from npvcore._settings.schema import Model, Settings
from npvcore._words import describe_profile

BY_REGRESSION = Remedy.setting("Use the regression route", "model.method", "regression")
_ACCRUALS = {
    "even": "is assumed to accrue evenly, which matters where the horizon or censoring cuts it.",
    "start": "is taken to fall at the start.",
    "end": "is taken to fall at the end, which for a censored patient is the last contact.",
    "fitted": "is split into a lump at the start, an even part and a lump at the end, in fitted proportions.",
}
_OF_REGRESSION = {
    "transition_covariates": "each transition's own covariates",
    "shared": "shared coefficients",
    "arm_effect": "a baseline for each arm",
    "probabilities": "the exponential form",
    "cost_covariates": "the covariates of cost",
    "link": "the identity link",
    "random_effects": "random effects",
    "log_rate": "the log-rate model",
    "time_terms": "cost terms in time",
    "entry_term": "the cost term in the time of entry",
    "length_term": "the cost term in the length of stay",
}


def settings_warnings(cohort: Cohort, settings: Settings) -> list[Finding]:
    model, data = settings.model, settings.data
    found, outside = [], [name for name in model.censoring_covariates if name not in model.main_effects]
    if data.accrual not in (None, "even") and cohort.as_read.histories.totals is None:
        text = "The data hold no undated totals, so the setting for when their money fell is not used."
        found.append(_removable("data.accrual", text))
    if model.method == "nonparametric":
        for name, is_set in (("The profile is", model.profile), ("The interactions are", model.interactions)):
            if is_set:
                text = f"{name} not used, since only the regression route allows for covariates."
                found.append(Finding(text, (BY_REGRESSION,)))
    elif outside and not cohort.histories.is_panel:
        text = (
            f"Dropout may depend on {listing(outside)}, but on the regression route only the costs are "
            "weighted for that. The chances of each transition allow for dropout by way of their own "
            "covariates."
        )
        remedy = Remedy.setting(
            f"Add {listing(outside)} to those", "model.covariates", [*model.covariates, *outside]
        )
        found.append(Finding(text, (remedy,)))
    if len(cohort.arms) == 1 and model.balance:
        found.append(_removable("model.balance", "There is nothing to balance, since there is one arm."))
    if len(cohort.arms) == 1 and model.interactions:
        text = "No effect of the arm can differ by a covariate, since there is one arm."
        found.append(_removable("model.interactions", text))
    used = [*covariates_of(model), *model.balance]
    table = cohort.histories.cells.table
    if later := [name for name in used if cohort.account.later_columns.intersection(table.matches(name))]:
        text = (
            f"Measured after time 0, and used as a covariate: {listing(dict.fromkeys(later))}. Treatment can "
            "change it, so allowing for it takes away part of the arms' difference. Use the one at time 0."
        )
        found.append(Finding(text, setting="model.covariates"))
    idle = [
        name
        for name in model.curved
        if not (
            knots_of(read_covariate(cohort.histories, name, model.categorical), cohort.histories)
            and name in used
        )
    ]
    if idle:
        text = (
            f"No curve is fitted to {listing(idle)}. That needs a measurement with many values, which a "
            "model uses."
        )
        remedy = Remedy.setting(
            "Remove that", "model.curved", [name for name in model.curved if name not in idle]
        )
        found.append(Finding(text, (remedy,)))
    if cohort.histories.billing is None:
        text = "There is no table of bills, so the setting for patients whose bills are absent is not used."
        asked = {"data.unbilled": data.unbilled == "unknown", "data.bills_end": data.bills_end == "last_bill"}
        if any(data.uses_of_bills):
            text = "The setting for absent bills is not used for forms, which have one for after the last."
            asked["data.unbilled"] = bool(data.unbilled)
        found += [_removable(key, text) for key, is_asked in asked.items() if is_asked]
    if isinstance(model.target, str) and model.target != "all" and not model.balance:
        text = (
            f"The target, {model.target}, is not used, since no covariate is chosen to balance. Choose some."
        )
        found.append(Finding(text, (Remedy.setting("Remove the target", "model.target", None),)))
    return found


def _removable(key: str, text: str) -> Finding:
    return Finding(text, (Remedy.setting("Remove that setting", key, None),))


def settings_notes(cohort: Cohort, settings: Settings) -> list[str]:
    model, notes = settings.model, []
    if (owner := cohort.as_read.histories.totals) is not None:
        notes.append(f"Each {owner}'s total cost {_ACCRUALS[settings.data.accrual or 'even']}")
    notes += _on_the_start(cohort, model, settings.entered(cohort.diagram.living))
    if model.balance and len(cohort.arms) > 1:
        like = (
            "all patients together"
            if model.target == "all" or isinstance(model.target, dict)
            else f"those on {model.target}"
        )
        notes.append(f"Each arm is weighted to be like {like} in {listing(model.balance, 20)}.")
    if isinstance(model.target, dict):
        notes.append(f"Each arm is weighted to have these means: {describe_profile(model.target)}.")
    if model.weights:
        notes.append(f'Each patient counts for their sampling weight, "{model.weights}".')
    if model.cluster:
        notes.append(f'Intervals allow for likeness among patients with the same "{model.cluster}".')
    if model.method == "nonparametric":
        is_panel = cohort.histories.is_panel
        if model.covariates and not set(model.covariates) <= set(model.balance):
            notes.append(
                "The covariates are not used, since only the regression route adjusts for them."
                if is_panel
                else "The nonparametric route does not adjust for covariates."
            )
        given = as_dict(model.only("transition_covariates", "shared") if is_panel else model)
        if unused := [words for key, words in _OF_REGRESSION.items() if key in given]:
            notes.append(f"Only the regression route uses {listing(unused, 20)}.")
    return notes


def _on_the_start(cohort: Cohort, model: Model, entered: list[str]) -> list[str]:
    """``entered`` are the living states that any tree leads into."""
    notes = []
    landmark = model.landmark and not cohort.histories.is_panel
    grounds = "from those who did" if landmark else "assuming a Markov process"
    if len(entered) > 1:
        notes.append(f"The tree mixes the results of starting in each of {listing(entered)}, {grounds}.")
    elif model.start_state is not None:
        notes.append(f'Results are for a patient who starts in "{model.start_state}", {grounds}.')
    elif landmark:
        notes.append(
            "The landmark applies to curves and costs from a chosen state, and not to the main results."
        )
    if model.start_mix == "common":
        if entered:
            notes.append("A common starting mix changes nothing, since the tree says where patients start.")
        elif model.start_state is not None or not cohort.has_several_starts:
            notes.append("A common starting mix changes nothing, since everyone starts in one state.")
        else:
            notes.append("Every arm is given the same mix of starting states.")
    return notes
