"""The figures of a published life table, wherever its layout puts their sex, period and measure.

Each of those may be in a column of its own, in the headers above the figure, or in the title.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import mode

import numpy as np
import pyarrow as pa

from npvcore._arrays import Floats
from npvcore._data.files.numbers import decimal_marks, read_numbers
from npvcore._data.sexes import SEXES, Sex, sex_mentioned, sex_named

Rows = Sequence[Sequence[str]]
_HEADER_WITHIN = 40
_AGE = r"x|ages?(x|years?|inyears|group|groupdisplay|grp|grpstart|band|interval|from|start)?\d?|dim2|alter"
_ROLES = {
    "sex": r"sex(display)?|gender|dim1",
    "period": r"years?(display)?|period|time",
    "place": r"location|country(display|name)?|regionsubregioncountryorarea",
    "measure": r"indicator|ghodisplay",
    "variant": r"(projection)?variant",
    "value": r"factvaluenumeric|numeric|value",
}
_MEASURES = {
    "qx": r"\bn?q ?\(?x\b|probabilit(y|ies) of (dying|death)|death probabilit|^q$",
    "mx": r"\b[cn]?m ?\(?x\b|(death|mortality) ?rate",
    "ex": r"\be ?\(?x\b|expectation of life|life expectancy",
}
_MEASURES_IN_TITLES = {
    "qx": _MEASURES["qx"] + "|probabilit",
    "mx": r"\b[cn]?m ?\(?x\b|death ?rate|(central|specific) (mortality )?rate|hazard|force of mortality|"
    r"deaths per [\d,. ]+(population|people|person)",
}
"""A bare "mortality rate" tells nothing, since actuaries call qx that."""
_COUNTS = r"\b(c?exposures?|deaths|(?<!general )population\d?|births|survivors|[lde]x|expecta(ncy|tion))\b"
_PERIOD = r"(?:18|19|20|21)\d\d(?: ?[-–] ?\d{2,4})?"
_NUMBER = re.compile(rf"(?!{_PERIOD}$)\d[\d.,eE-]*")
_REVISION = r"(?i)(?:wpp|world population prospects)[\W_]*(?:the )?(20\d\d)"
_FOOTNOTE = re.compile(
    r"(?<=[^\s(])(\s*([*†‡§¶#⁰¹²³⁴-⁹ᵃ-ᶻ⁽⁾]|[(\[](note )?(\d\d?|[a-z])[)\]]|(?<![a-z])[a-fpru]\)?))+$",
    re.IGNORECASE,
)
_NO_AGE = r"total|all( ages)?|unk(nown)?|not stated"
_SHARES = {"%": 100, "‰": 1000}


@dataclass(frozen=True, slots=True)
class Entry:
    place: str
    period: str
    variant: str
    """The series that it belongs to, such as "Estimates" or "Medium variant", or else its sheet."""
    is_projection: bool | None
    """None if the file does not say."""
    sex: Sex | None
    sex_text: str | None
    """Its cell in a column of sexes, if there is one."""
    measure: str
    """qx, mx or ex; empty if the file does not say."""
    measure_from: str
    """What gave the measure, if no header did."""
    age: int | None
    age_text: str
    text: str
    row: int
    """As a spreadsheet shows it."""

    @property
    def is_figure(self) -> bool:
        return bool(re.match(r"\W?\d", self.text))


@lru_cache(1024)
def age_in(cell: str) -> int | None:
    """The first age of a band.

    >>> [age_in(label) for label in ("0–1", "<1 year", "100 and over", "110+", "85-89 years", "≥ 90¹", "No")]
    [0, 0, 100, 110, 85, 90, None]
    """
    text = _unmarked(cell).casefold()
    if re.match(r"(<|&lt;|under|less than) ?1\b", text):
        return 0
    found = re.fullmatch(
        r"(?:aged? |≥ ?|>= ?)?(\d{1,3})([.,]0+)? ?(([-–—−‑]|to) ?\d{1,3})? ?(years?|yrs?)?"
        r" ?(\+|plus|(and|or|&) (over|older|above|more|up))? ?(years?|yrs?)?[ .]*",
        text,
    )
    return int(found[1]) if found else None


def figures_of(entries: Sequence[Entry], per: int) -> Floats:
    """Each entry's chance, rate or years of life; NaN if it holds no number.

    Unless another cell proves the decimal mark, 1,234 is over a thousand only in a table where that can be.
    """
    texts = [_unmarked(entry.text) for entry in entries]
    divisors = [
        _SHARES.get(text[-1:], 1 if entry.measure == "ex" else per)
        for entry, text in zip(entries, texts, strict=True)
    ]
    texts = [text.rstrip("%‰ ") for text in texts]
    cells = pa.array([text.replace(" ", "") if re.match(r"\d+[.,]", text) else text for text in texts])
    point, comma = read_numbers(cells, "."), read_numbers(cells, ",")
    if marks := decimal_marks(cells):
        as_thousands = point if "." in marks else comma
    else:
        as_thousands = np.fmax(point, comma)
    can_be_thousands = (np.array(divisors) > 1000) & ~np.isnan(as_thousands)
    return np.where(can_be_thousands, as_thousands, np.fmin(point, comma)) / divisors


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
    revision = int(named[1]) if (named := re.search(_REVISION, f"{title} {file_name}")) else None
    usual_length = mode(len(row) for row in rows[first:] if len(row) > ages and age_in(row[ages]) is not None)
    # Tables that stand side by side may each have a column of ages.
    age_columns = [at for at, cell in enumerate(headers[-1]) if cell and cell == headers[-1][ages]]

    columns = []
    for at, measure, sex, period, heading in _figures(headers, roles):
        measure_from = ""
        if not measure and roles["measure"] is None:
            texts = {"heading": heading, "title": title, "sheet's name": sheet, "name": file_name}
            measure, measure_from = _measure_in(texts, [row[at] for row in rows[first:] if at < len(row)])
            if measure is None:
                continue
        age_at = max((column for column in age_columns if column < at), default=ages)
        columns.append((at, age_at, measure, measure_from, sex, period))

    for number, row in enumerate(rows[first:], start=first + 1):
        # Between spaces, a blank or a split figure shifts the cells, so the row stands for each of them.
        is_shifted = len(row) < usual_length or any(cell[:1].isdigit() for cell in row[usual_length:])
        padded = [*(cell.strip() for cell in row), *[""] * width]
        cells = {role: padded[at] for role, at in roles.items() if at is not None}
        for at, age_at, measure, measure_from, sex, period in columns:
            if measure is None and (measure := _measure(cells["measure"])) is None:
                continue
            period = period or cells.get("period", usual_period).removesuffix(".0")
            entry = Entry(
                cells.get("place", ""),
                period,
                cells.get("variant") or sheet,
                _is_projection(cells.get("variant", ""), sheet, period, revision),
                sex or (_sex_in(cells["sex"]) if "sex" in cells else usual_sex),
                cells.get("sex"),
                measure,
                measure_from,
                age_in(padded[age_at]),
                padded[age_at],
                f"{' | '.join(row)} |" if is_shifted else padded[at],
                number,
            )
            is_summary = entry.age is None and re.fullmatch(_NO_AGE, entry.age_text.casefold())
            if not is_summary and (entry.is_figure or (entry.age is not None and entry.sex)):
                yield entry


def years_of(period: str) -> tuple[int, int]:
    """Its first and last, or zeros.

    >>> years_of("2023"), years_of("1995-00"), years_of("2095–2100"), years_of("2020-06-30")
    ((2023, 2023), (1995, 2000), (2095, 2100), (2020, 2020))
    """
    if not (found := re.search(_PERIOD, period)):
        return 0, 0
    first, *_, last = map(int, re.findall(r"\d+", found[0]) * 2)
    span = (last - first) % 100
    return first, first + (span if span <= 30 else 0)  # Else it is a month.


@lru_cache(1024)
def _is_projection(variant: str, sheet: str, period: str, revision: int | None) -> bool | None:
    """The UN's CSV files call every year "Medium", and there the year of the revision tells them apart."""
    for text, projected in ((variant, ""), (sheet, r"|^medium\b")):
        is_estimate = "estimate" in text.casefold()
        if is_estimate != bool(
            re.search(rf"\w variant|project(ion|ed)|forecast{projected}", text.casefold())
        ):
            return not is_estimate
    return sum(years_of(period)) / 2 >= revision if revision else None


@lru_cache(64)
def _sex_in(cell: str) -> Sex | None:
    return sex_named(cell) or sex_named(_unmarked(cell))


def _unmarked(cell: str) -> str:
    """Without its footnote marks, and with plain spaces."""
    return _FOOTNOTE.sub("", " ".join(cell.split())[:200])


def _key(cell: str) -> str:
    return re.sub(r"[\W_]+", "", cell.casefold())


def _start(rows: Rows) -> tuple[int, int, int] | None:
    """The first row of the headers, the first of the figures, and the column of the ages."""
    filled = next((number for number, row in enumerate(rows) if any(row)), 0)
    for number, row in enumerate(rows[filled : filled + _HEADER_WITHIN], start=filled):
        for at in (at for at, cell in enumerate(row) if re.fullmatch(_AGE, _key(cell))):
            for first, later in enumerate(rows[number + 1 : number + 5], start=number + 1):
                if at < len(later) and age_in(later[at]) is not None:
                    while first > number + 1 and any(map(_NUMBER.fullmatch, rows[first - 1])):
                        first -= 1  # Figures, under an age that cannot be read.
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


def _words(text: str) -> str:
    return re.sub(r"[\s_-]+", " ", text.casefold())


@lru_cache(1024)
def _measure(text: str) -> str | None:
    return next((name for name, pattern in _MEASURES.items() if re.search(pattern, _words(text))), None)


def _measure_in(texts: dict[str, str], cells: Sequence[str]) -> tuple[str | None, str]:
    """The measure by the first text that tells, and that text's key. None, for counts of people or deaths."""
    could_be_counts = any(re.fullmatch(r"([2-9]|1\d)[\d\s,.]*", cell.strip()) for cell in cells)
    for source, text in texts.items():
        words = _words(text)
        for measure, pattern in _MEASURES_IN_TITLES.items():
            if re.search(pattern, words):
                return measure, source
        if could_be_counts and re.search(_COUNTS, words):
            is_scaled = re.search(r"life ?table|mortality|\bper\b|%", words)
            return "" if is_scaled else None, ""
    return "", ""


def _figures(
    headers: Rows, roles: dict[str, int | None]
) -> Iterator[tuple[int, str | None, Sex | None, str, str]]:
    """Each column of figures, with the measure, sex and period that its headers give it, and its heading."""
    group_sex: Sex | None = None
    period = heading = ""
    has_groups = roles["sex"] is None and any(_sex_of(cell) in SEXES for row in headers[:-1] for cell in row)
    # "Male lx" is no column of figures beside "Male qx", but "Males, England" may be all that there is.
    is_plain = (
        any(_measure(cell) or sex_named(cell) for row in headers for cell in row) or roles["sex"] is not None
    )
    for at, (*above, last) in enumerate(zip(*headers, strict=True)):
        if has_groups:
            group_sex = next(filter(None, map(_sex_of, above)), group_sex)
        period = next((cell.strip() for cell in above if re.fullmatch(_PERIOD, cell.strip())), period)
        heading = " ".join(above).strip() or heading
        measure = _measure(last) or next(filter(None, map(_measure, above)), None)
        sex, mentioned = sex_named(last.rstrip("*†‡¹²³")), sex_mentioned(last)
        if measure or (mentioned in SEXES and not is_plain):
            sex = sex or mentioned
        if measure or sex or at == roles["value"]:
            yield at, measure, sex or group_sex, period, f"{heading} {last}"


def _sex_of(heading: str) -> Sex | None:
    return sex_named(heading) or sex_mentioned(heading)
