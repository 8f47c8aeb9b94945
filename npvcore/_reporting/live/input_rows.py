"""The columns that every section of the sheet of inputs has."""

from npvcore._formulas.formula import Formula
from npvcore._parameters.parameter import Parameter
from npvcore._reporting.live.sheet import PLAIN, RATE, Sheet
from npvcore._words import capitalised

BY_CYCLE = "by cycle"
"""In place of a value that depends on time, and is in the traces."""
_FORMS = {"money": "#,##0.00", "utility": "0.000", "percent": RATE}


def form_of(unit: str) -> str:
    return _FORMS.get(unit, PLAIN)


def begin_section(sheet: Sheet, title: str, *notes: str) -> None:
    sheet.line(title)
    sheet.notes(*notes)
    sheet.header(["", "Value", "Low", "High", "Distribution", "Standard error", "Source"])


def describe(sheet: Sheet, parameter: Parameter) -> None:
    """Write its range and its distribution in the next row."""
    for column, end in enumerate(parameter.range, 2):
        sheet.put(sheet.row, column, end, form_of(parameter.unit))
    if parameter.distribution:
        sheet.text(sheet.row, 4, capitalised(parameter.distribution.family), "fixed", "right")
    if parameter.distribution and not parameter.total:  # A count's error is that of its share.
        sheet.put(sheet.row, 5, parameter.distribution.se, "#,##0.0###")


def remark(sheet: Sheet, *texts: str, column: int = 6) -> None:
    """Write those that are not empty in the next row, by default under Source."""
    sheet.text(sheet.row, column, "  " + " · ".join(filter(None, texts)), "fixed")


def as_shown(formula: Formula | None) -> str:
    return f"= {formula.text.strip().removeprefix('=').strip()}" if formula else ""
