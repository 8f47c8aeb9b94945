"""The covariates that the checks look at: those that are named, and unused columns for age and sex."""

import re
from collections.abc import Sequence
from typing import Any

from npvcore._analysis.analysis import Analysis
from npvcore._data.files.table import header_key
from npvcore._data.histories.covariates import Design
from npvcore._data.layouts.vocabulary import is_age
from npvcore._errors import InputError, Path
from npvcore._estimation.regression.models import covariates_of

_SEX = re.compile(r"(pt|patient|is)?(sex|gender|female|male|sexe|sexo|geschlecht)(cd|n|code)?")


def own_covariates(analysis: Analysis) -> list[str]:
    """Those that are looked at whether or not the analyst ticks them."""
    cohort, model = analysis.records.cohort, analysis.settings.model
    unused = [
        name for name in cohort.histories.cells.table.columns if name not in cohort.account.used_columns
    ]
    found = [name for name in unused if is_age(name) or _SEX.fullmatch(header_key(name))]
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

    return cohort.tests.get(("baseline", tuple(names), model.categorical), compute)


def filling(analysis: Analysis, names: Sequence[str]) -> dict[Path, Any]:
    """The change that a remedy needs if some of its covariates have blanks."""
    return {("model", "missing"): "typical"} if set(names) & baseline(analysis)[0].with_blanks else {}
