"""The covariates that the checks look at: those that are named, age and sex, and any other unused column."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.result import contrasts, is_significant, ratio
from npvcore._arrays import Floats, Mask
from npvcore._data.files.table import header_key
from npvcore._data.histories.covariates import Design, read_covariate
from npvcore._data.histories.histories import Histories
from npvcore._data.layouts.synonyms import named_as
from npvcore._data.layouts.vocabulary import is_age, read_name
from npvcore._errors import InputError, Path
from npvcore._estimation.regression.models import covariates_of
from npvcore._models.records.balance import MOST_DIFFERENCE, Balance, Trait
from npvcore._settings.schema import Model
from npvcore._valuation.covariance import Influences, covariances_between_arms

_SEX = re.compile(r"(pt|patient|is)?(sex|gender|female|male|sexe|sexo|geschlecht)(cd|n|code)?")
_OUTCOME = re.compile(r"(?i)cost|qaly|charge|outcome|respon|cause|reason|stop|until|cover")


def own_covariates(analysis: Analysis) -> list[str]:
    """Those that are looked at whether or not the analyst ticks them."""
    cohort, model = analysis.records.cohort, analysis.settings.model
    found = [name for name in _unused(analysis) if is_age(name) or _SEX.fullmatch(header_key(name))]
    return list(
        dict.fromkeys([*covariates_of(model), *model.balance, *found, *cohort.account.baseline_columns])
    )


def baseline(analysis: Analysis) -> tuple[Design, list[str]]:
    """With blanks filled in, and the names of any columns that cannot be read as covariates."""
    cohort, model = analysis.records.cohort, analysis.settings.model.model_copy(update={"missing": "typical"})
    find = cohort.histories.cells.table.find
    names = list(dict.fromkeys([*own_covariates(analysis), *analysis.settings.checks.covariates]))

    def compute() -> tuple[Design, list[str]]:
        usable, unreadable = dict[str, str](), []
        for name in names:
            try:
                Design(cohort.histories, [name], model)
                usable.setdefault(find(name, ""), name)
            except InputError:
                unreadable.append(name)
        return Design(cohort.histories, list(usable.values()), model), unreadable

    return cohort.memo.get(("baseline", tuple(names), model.categorical), compute)


def other_columns(analysis: Analysis) -> Design:
    """Those that no setting names, and that could describe a patient at the start."""
    cohort, model = analysis.records.cohort, Model(missing="typical")
    table, settings = cohort.histories.cells.table, analysis.settings
    named = [
        *own_covariates(analysis),
        *settings.checks.covariates,
        *named_as(table, "arm"),
        *named_as(table, "id"),
    ]
    named += filter(
        None,
        [
            settings.model.weights,
            settings.model.cluster,
            *(item.stops for item in settings.valuation.schedule),
        ],
    )
    taken = {column for name in named for column in table.matches(name)}
    names = [name for name in _unused(analysis) if name not in taken]

    def compute() -> Design:
        return Design(
            cohort.histories, [name for name in names if _describes_the_start(cohort.histories, name)], model
        )

    return cohort.memo.get(("other columns", tuple(names)), compute)


def _unused(analysis: Analysis) -> list[str]:
    cohort = analysis.records.cohort
    table = cohort.histories.cells.table
    ignored = {table.find(name, "checks.ignore") for name in analysis.settings.checks.ignore}
    return [name for name in table.columns if name not in cohort.account.used_columns | ignored]


def _describes_the_start(histories: Histories, column: str) -> bool:
    """It is constant within a patient, and is no id, date, outcome, or other name for the arm."""
    name, cells, patients = read_name(column), histories.cells, histories.patients
    if name.topic != "other" or name.says_time or name.says_status or _OUTCOME.search(column):
        return False
    try:
        if cells.holds_dates(column):
            return False
        values = read_covariate(histories, column).values
    except InputError:
        return False
    at_start = values[patients.position]
    known, codes = np.unique(at_start[~np.isnan(at_start)], return_inverse=True)
    is_id = len(known) == len(codes) and (known % 1 == 0).all()
    is_nested = len(known) < len(codes) / 2 and len(
        np.unique(codes * len(histories.arms) + patients.arm[~np.isnan(at_start)])
    ) == len(known)
    of_patient = np.full(len(histories.ids), np.nan)
    of_patient[patients.number] = at_start
    varies = (np.abs(values - of_patient[histories.row_owners]) > 0).any()
    return len(known) > 1 and 2 * len(codes) > len(patients) and not (is_id or is_nested or varies)


def compared(analysis: Analysis, traits: list[Trait], share: Floats | float = 1.0) -> tuple[Balance, Mask]:
    """The arms' weighted means, and the traits in which they differ significantly and by enough to matter.

    ``share`` is how much each patient counts, from 0 to 1.
    """
    records = analysis.records
    balance = Balance.of(records.histories, records.weighting, traits, share)
    if not traits:
        return balance, np.zeros(0, dtype=bool)
    weights = records.weighting.weights * share
    parts, means = [], []
    for arm, members in enumerate(records.cohort.members):
        of_arm = weights[members] / weights[members].sum()
        values = np.array([trait.values[members] for trait in traits])
        means.append(values @ of_arm)
        rows = of_arm * (values - means[-1][:, None])
        parts.append(Influences(rows, members, np.array([arm]), np.arange(len(traits))[None]))
    # Arms that differ with no spread at all differ for certain.
    differs = differ_between_arms(analysis, np.array(means), parts, least_variance=1e-30)
    return balance, differs & (balance.differences[1] > MOST_DIFFERENCE)


def differ_between_arms(
    analysis: Analysis, means: Floats, parts: Sequence[Influences], least_variance: float = 0.0
) -> Mask:
    """Which of the means (arms, results) differ significantly in some pair of arms, by robust z tests."""
    arms, weighting = len(analysis.arms), analysis.records.weighting
    pairs = contrasts(arms)[arms:]
    variance = np.einsum("pa,rab,pb->rp", pairs, covariances_between_arms(parts, weighting, arms), pairs)
    z = ratio(means.T @ pairs.T, np.maximum(variance, least_variance))
    return np.asarray(is_significant(z, weighting.freedom).any(axis=1))


def adding(analysis: Analysis, key: str, names: Iterable[str]) -> dict[Path, Any]:
    """The change that puts those covariates in one of the model's lists, beside any that it has."""
    return {("model", key): list(dict.fromkeys([*getattr(analysis.settings.model, key), *names]))}


def weights_for_regression(analysis: Analysis) -> dict[Path, Any]:
    """The changes to the nonparametric route, with the arms balanced in what the regression adjusts for."""
    balanced = adding(analysis, "balance", analysis.records.adjusts_for) if len(analysis.arms) > 1 else {}
    return {("model", "method"): "nonparametric", **balanced}


def filling(analysis: Analysis, names: Sequence[str]) -> dict[Path, Any]:
    """The change that a remedy needs if some of its covariates have blanks."""
    return (
        {("model", "missing"): "typical"}
        if set(names) & (baseline(analysis)[0].with_blanks | other_columns(analysis).with_blanks)
        else {}
    )
