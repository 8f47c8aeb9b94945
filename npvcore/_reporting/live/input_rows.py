"""The columns that every section of the sheet of inputs has."""

from npvcore._analysis.analysis import Analysis
from npvcore._formulas.formula import Formula
from npvcore._parameters.parameter import Parameter
from npvcore._reporting.exhibits.valuing import value_set
from npvcore._reporting.live.sheet import PLAIN, RATE, Sheet
from npvcore._words import capitalised

BY_CYCLE = "by cycle"
"""In place of a value that depends on time, and is in the traces."""
SPREAD = ("Low", "High", "Distribution", "Standard error", "Source")
_FORMS = {"money": "#,##0.00", "utility": "0.000", "percent": RATE}


def form_of(unit: str) -> str:
    return _FORMS.get(unit, PLAIN)


def begin_section(sheet: Sheet, title: str, *notes: str) -> None:
    sheet.line(title)
    sheet.notes(*notes)
    sheet.header(["", "Value", *SPREAD])


def describe(sheet: Sheet, parameter: Parameter, first: int = 2) -> None:
    """Write its range and its distribution in the next row, from the ``first`` column on."""
    for column, end in enumerate(parameter.range, first):
        sheet.put(sheet.row, column, end, form_of(parameter.unit))
    if parameter.distribution:
        sheet.text(sheet.row, first + 2, capitalised(parameter.distribution.family), "fixed", "right")
    if parameter.distribution and not parameter.total:  # A count's error is that of its share.
        sheet.put(sheet.row, first + 3, parameter.distribution.se, "#,##0.0###")


def remark(sheet: Sheet, *texts: str, column: int = 6) -> None:
    """Write those that are not empty in the next row, by default under Source."""
    sheet.text(sheet.row, column, "  " + " · ".join(filter(None, texts)), "fixed")


def on_the_value_set(analysis: Analysis) -> str:
    """Empty, unless answers to EQ-5D count."""
    scored = value_set(analysis) if analysis.has_qalys else ""
    return (
        f"The measured utilities are answers to {scored}. It is fixed here. For another, change it in "
        "npvcore, and export again."
    ) * bool(scored)


def as_shown(formula: Formula | None) -> str:
    return f"= {formula.text.strip().removeprefix('=').strip()}" if formula else ""
