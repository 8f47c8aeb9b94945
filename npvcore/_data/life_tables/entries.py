"""The figures of a published life table, wherever its layout puts their sex, period and measure.

Each of those may be in a column of its own, in the headers above the figure, or in the title.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from npvcore._data.life_tables.sexes import SEXES, Sex, sex_mentioned, sex_named

Rows = Sequence[Sequence[str]]
_HEADER_WITHIN = 40
_AGE = r"x|ages?(x|years?|inyears|group|groupdisplay|grp|grpstart|band|interval|from|start)?\d?|dim2|alter"
_ROLES = {
    "sex": r"sex(display)?|gender|dim1",
    "period": r"years?(display)?|period|time",
    "place": r"location|country(display|name)?|regionsubregioncountryorarea",
    "measure": r"indicator|ghodisplay",
    "value": r"factvaluenumeric|numeric|value",
}
_MEASURES = {
    "qx": r"\bn?q ?\(?x\b|probability of (dying|death)|death probability|^q$",
    "mx": r"\bn?m ?\(?x\b|death rate|mortality rate",
    "ex": r"\be ?\(?x\b|expectation of life|life expectancy",
}
_PERIOD = r"(?:18|19|20|21)\d\d(?: ?[-–] ?\d{2,4})?"


@dataclass(frozen=True)
class Entry:
    place: str
    period: str
    sex: Sex | None
    measure: str
    age: int
    text: str


def age_in(cell: str) -> int | None:
    """The first age of a band.

    >>> [age_in(own) for own in ("0–1", "<1 year", "100 and over", "110+", "85-89 years", "Source")]
    [0, 0, 100, 110, 85, None]
    """
    text = cell.strip().casefold()
    if re.match(r"(<|&lt;|under|less than) ?1\b", text):
        return 0
    found = re.fullmatch(
        r"(\d{1,3})(\.0+)? ?(([-–—]|to) ?\d{1,3})? ?(years?)?"
        r" ?(\+|(and|or) (over|older|above))? ?(years?)?[ .]*",
        text,
    )
    return int(found[1]) if found else None


def entries_in(rows: Rows, sheet: str, file_name: str) -> Iterator[Entry]:
    if (found := _start(rows)) is None:
        return
    top, first, ages = found
    width = max(map(len, rows[top : first + 1]))
    headers = [[*row, *[""] * width][:width] for row in rows[top:first]]
    title = " ".join(cell for row in rows[:first] for cell in row)
    roles = {role: _column(headers, pattern) for role, pattern in _ROLES.items()}
    usual_sex = sex_mentioned(title) or sex_mentioned(sheet) or sex_mentioned(file_name)
    usual_period = sheet if re.fullmatch(_PERIOD, sheet.strip()) else ""
    columns = list(_figures(headers, roles))

    for row in rows[first:]:
        if len(row) <= ages or (age := age_in(row[ages])) is None:
            continue
        cells = {role: row[at].strip() for role, at in roles.items() if at is not None and at < len(row)}
        for at, measure, sex, period in columns:
            own = measure or (_measure(cells["measure"]) if "measure" in cells else "qx")
            if own and at < len(row):
                yield Entry(
                    cells.get("place", ""),
                    period or cells.get("period", usual_period).removesuffix(".0"),
                    sex or (sex_named(cells["sex"]) if "sex" in cells else usual_sex),
                    own,
                    age,
                    row[at].strip(),
                )


def _key(cell: str) -> str:
    return re.sub(r"[\W_]+", "", cell.casefold())


def _start(rows: Rows) -> tuple[int, int, int] | None:
    """The first row of the headers, the first of the figures, and the column of the ages."""
    for number, row in enumerate(rows[:_HEADER_WITHIN]):
        for at in (at for at, cell in enumerate(row) if re.fullmatch(_AGE, _key(cell))):
            for first, later in enumerate(rows[number + 1 : number + 5], start=number + 1):
                if at < len(later) and age_in(later[at]) is not None:
                    above = [cell for cell in rows[number - 1] if cell.strip()] if number else []
                    is_header = len(above) > 1 or any(sex_named(cell) for cell in above)
                    return number - is_header, first, at
    return None


def _column(headers: Rows, pattern: str) -> int | None:
    """The one with the earliest of the pattern's names."""
    for name in re.split(r"\|(?![^(]*\))", pattern):
        for at, cell in enumerate(headers[-1]):
            if re.fullmatch(name, _key(cell)):
                return at
    return None


def _measure(text: str) -> str | None:
    return next(
        (name for name, own in _MEASURES.items() if re.search(own, text.casefold().replace("_", " "))), None
    )


def _figures(
    headers: Rows, roles: dict[str, int | None]
) -> Iterator[tuple[int, str | None, Sex | None, str]]:
    """Each column of figures, with the measure, sex and period that its headers give it."""
    group_sex: Sex | None = None
    period, has_groups = "", any(sex_named(cell) in SEXES for row in headers[:-1] for cell in row)
    for at, (*above, last) in enumerate(zip(*headers, strict=True)):
        if has_groups:
            group_sex = next(filter(None, map(sex_named, above)), group_sex)
        period = next((own.strip() for own in above if re.fullmatch(_PERIOD, own.strip())), period)
        measure = _measure(last) or next(filter(None, map(_measure, above)), None)
        if measure or sex_named(last) or at == roles["value"]:
            yield (
                at,
                measure,
                sex_named(last) or (sex_mentioned(last) if measure else None) or group_sex,
                period,
            )
