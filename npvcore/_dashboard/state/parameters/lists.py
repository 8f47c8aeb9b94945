"""Reading a pasted list of parameters, under the headings that papers use or under none."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from npvcore._dashboard.state.parameters import cells
from npvcore._dashboard.state.parameters.cells import Keys
from npvcore._data.files.numbers import CURRENCY
from npvcore._errors import InputError, listing
from npvcore._settings.parameters import WAYS

Rows = list[list[str]]

_OF_95 = r"(95 ?% ?(cr?i|cl|(confidence|credible)( interval| limits?)?)?|cr?i|confidence interval)"
_HEADINGS = {
    "name": r"((model|input) )?(parameter|variable|input|term|covariate)s?( name)?|name|symbol|code",
    "label": r"label|description|definition|meaning",
    "value": r"((base|base case|baseline|mean|point|deterministic) )?(value|estimate)|mean|median"
    r"|base( case)?|deterministic|coef(f|ficients?)?|(value or )?formula",
    "distribution": r"(psa |probability )?dist(ribution)?( type| (in|for) psa)?",
    "figures": r"(distribution )?parameters",
    "first": r"(distribution )?param(eter)? ?1",
    "second": r"(distribution )?param(eter)? ?2",
    "limits": _OF_95,
    "range": r"(dsa |owsa |plausible )?range",
    "lower": rf"(lower|low)( limit| bound)? {_OF_95}|{_OF_95} (lower|low)( limit| bound)?|lc[il]|2 5 ?%",
    "upper": rf"(upper|high)( limit| bound)? {_OF_95}|{_OF_95} (upper|high)( limit| bound)?|uc[il]|97 5 ?%",
    "low": r"(dsa |owsa )?(low|lower|min|minimum)( limit| bound| value)?",
    "high": r"(dsa |owsa )?(high|upper|max|maximum)( limit| bound| value)?",
    "unit": r"units?",
    "source": r"(data )?(source|reference|ref|citation)s?",
}
_TEXTS = ("label", "unit", "source")
_PAIRS = {"limits": ("lower", "upper"), "range": ("low", "high")}
_ENDS = ("lower", "upper", "low", "high")
_OTHER_WAYS: dict[str, list[tuple[str, ...]]] = {
    "gamma": [("alpha", "beta"), ("shape", "rate")],
    "lognormal": [("sdlog",)],
}
_FAMILY_WITH = {"events": "beta", "shape": "gamma", "sdlog": "lognormal"}
_WITH_HEADINGS = "Copy it with headings such as Name, Value, Distribution, SE and Source."


@dataclass
class Pasted:
    """All that a pasted text holds, as the analysis file spells it."""

    decimal: str | None = None
    """The decimal mark, if the text proves one."""
    parameters: dict[str, Keys] = field(default_factory=dict)
    correlations: list[Keys] = field(default_factory=list)
    tables: dict[str, list[list[float]]] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    """What is not used, which needs the analyst's consent."""
    notes: dict[str, list[str]] = field(default_factory=dict)
    """How things were read, each with the names that it concerns."""

    def note(self, text: str, name: str) -> None:
        self.notes.setdefault(text, []).append(name)


def name_from(text: str) -> str:
    """A name that formulas can use.

    >>> name_from("Cost of revision (£)"), name_from("30-day deaths, %"), name_from("u_Well")
    ('Cost_of_revision', 'x30_day_deaths_percent', 'u_Well')
    """
    name = "_".join(re.findall(r"\w+", text.replace("%", " percent")))[:80]
    return f"x{name}" if name[:1].isdigit() else name


def role_of(heading: str) -> str | None:
    """What a column holds: a key of a parameter, or a part of its distribution.

    >>> [role_of(text) for text in ("Base-case value (£)", "S.E.", "Lower 95% CI", "Value (%)")]
    ['value', 'se', 'lower', None]
    """
    words = re.sub(rf"[(\[]{CURRENCY}[)\]]", "", heading).casefold()
    words = " ".join(re.findall(r"[\w%]+", re.sub(r"\b(\w)\.(?=[^\W\d])", r"\1", words).replace("_", " ")))
    role = next((role for role, pattern in _HEADINGS.items() if re.fullmatch(pattern, words)), None)
    return role or cells.figure_called(words)


def is_headings(row: Sequence[str]) -> bool:
    """Whether it has no number or formula, and either heads a list of names or has known headings."""
    if any(re.fullmatch(r"[^\w%]*\d[\d.,]*%?", cell) and not role_of(cell) for cell in row):
        return False
    if any(cell.startswith("=") or re.search(r"\(\W*\d(?!5 ?%)", cell) for cell in row):
        return False
    roles = [role_of(cell) or role_of(cell.partition("(")[0]) for cell in row if cell]
    has_figures = any(role not in (None, *_TEXTS) for role in roles)
    return (
        roles[0] == "name"
        or (has_figures and (not row[0] or sum(map(bool, roles)) > 1))
        or "value" in roles[1:]
    )


def read(pasted: Pasted, headings: Sequence[str] | None, rows: Rows) -> None:
    """Add the rows' parameters to what is ``pasted``."""
    if headings:
        headings, rows = _with_brackets_apart(headings, rows)
    columns = list(zip(*rows, strict=True))
    roles = _by_headings(headings, columns) if headings else _by_contents(columns)
    for place, column in enumerate(columns):
        if place not in roles.values() and not all(map(cells.is_blank, column)):
            heading = headings[place] if headings else ""
            about = f'"{heading}"' if heading else f'that holds "{next(filter(None, column))}"'
            pasted.left_out.append(f"the column {about}, whose meaning is not known")
    if headings and "se" in roles and re.search(r"\bs\.?d\b|dev", headings[roles["se"]], re.IGNORECASE):
        pasted.note(
            "Taken for the standard error, which a spread between patients is not", headings[roles["se"]]
        )
    faults = []
    for row in rows:
        by_role = {role: row[place] for role, place in roles.items() if not cells.is_blank(row[place])}
        if "distribution" in roles and re.search(r"\w\w", row[roles["distribution"]]):
            by_role["distribution"] = row[roles["distribution"]]  # Even "fixed" says something.
        title = row[roles["name"]] or next(filter(None, row))
        try:
            if sum(map(bool, row)) == 1:
                pasted.note("Taken for headings, as they have no number", title)
            else:
                _add(pasted, row[roles["name"]], by_role)
        except InputError as error:
            faults.append(f'In the row of "{title}": {error}')
    if faults:
        more = [f"{len(faults) - 5} more rows cannot be read."] if faults[5:] else []
        raise InputError("\n".join([*faults[:5], *more]))


def _with_brackets_apart(headings: Sequence[str], rows: Rows) -> tuple[list[str], Rows]:
    """With one more column for what follows the values, as in 0.85 (0.03) under "Mean (SE)"."""
    for place, heading in enumerate(headings):
        before, _, within = heading.removesuffix(")").partition("(")
        if role_of(before) != "value":
            continue
        found = [re.fullmatch(r"([^(=]*[\d%]) *\((.*)\)", row[place]) for row in rows]
        found = [one if one and cells.number_in(one[1], ".") is not None else None for one in found]
        if role_of(within) in ("se", *_PAIRS):
            added = within
        elif role_of(heading) and any(found):
            added = "95% CI"
        else:
            continue
        if role_of(added) in map(role_of, headings):
            raise InputError(
                f'The block gives "{added}" both in brackets and in a column. Put them all in one.'
            )
        new_rows = [
            [*row[:place], *(one.groups() if one else (row[place], "")), *row[place + 1 :]]
            for row, one in zip(rows, found, strict=True)
        ]
        return [*headings[:place], before.strip(), added, *headings[place + 1 :]], new_rows
    return list(headings), rows


def _by_headings(headings: Sequence[str], columns: Sequence[Sequence[str]]) -> dict[str, int]:
    """The place of each role. Of two columns that name the rows, the wordier is the label."""
    found = [role_of(heading) for heading in headings]
    for place, heading in enumerate(headings):
        if heading.casefold() == "parameters" and "name" in found[:place]:
            found[place] = "figures"
    if "name" not in found and found[0] in (None, "label"):
        found[0] = "name"
    naming = [place for place, role in enumerate(found) if role == "name"]
    if naming[1:] and "label" not in found:
        found[max(naming, key=lambda place: "".join(columns[place]).count(" "))] = "label"
    for place, heading in enumerate(headings):
        if role_of(heading) == "value" and "formula" in heading.casefold() and found.count("value") > 1:
            found[place] = "formula"
    roles = {role: found.index(role) for role in found if role}
    if "name" not in roles or not roles.keys() - {"name", *_TEXTS}:
        raise InputError(
            f"No names and values were found under {listing(filter(None, headings))}. {_WITH_HEADINGS}"
        )
    return roles


def _by_contents(columns: Sequence[Sequence[str]]) -> dict[str, int]:
    """Names come first, and values next, or after a label. Other numbers need headings."""

    def has_numbers(column: Sequence[str]) -> bool:
        return any(cells.number_in(cell, mark) is not None for cell in column for mark in ".,")

    filled = [place for place, column in enumerate(columns) if any(column)]
    if len(filled) < 2:
        raise InputError(f"The block needs a column of names and one of values. {_WITH_HEADINGS}")
    roles = {"name": filled.pop(0)}
    second = columns[filled[0]]
    is_prose = any(re.search(r"\w \w", cell) for cell in second) and not has_numbers(second)
    if filled[1:] and is_prose and has_numbers(columns[filled[1]]):
        roles["label"] = filled.pop(0)
    for place in filled:
        if any(map(cells.is_distribution, columns[place])):
            roles.setdefault("distribution", place)
        elif "value" not in roles:
            roles["value"] = place
        elif has_numbers(columns[place]):
            raise InputError(
                f"The block has no headings, so the numbers of column {place + 1} could be errors, limits or "
                f"a distribution's own figures. {_WITH_HEADINGS}"
            )
        else:
            roles.setdefault("source", place)
    return roles


def _add(pasted: Pasted, title: str, row: dict[str, str]) -> None:
    name = name_from(title)
    if not name:
        raise InputError("It has no name. Give it one.")
    if name in pasted.parameters:
        raise InputError(f'Another row is named "{name}" too. Give each its own name.')
    keys: Keys = {key: row[key] for key in _TEXTS if key in row}
    if name != title:
        keys.setdefault("label", title)
        pasted.note("Named so that formulas can use them", name)
    if "formula" in row and "value" in row:
        pasted.note("Given by their formulas, and not by the values beside those", name)
    if text := row.get("formula") or row.get("value"):
        keys["value"] = cells.value_in(text, pasted.decimal)
    pasted.parameters[name] = keys | _uncertainty(pasted, name, row, keys.get("value"))


def _uncertainty(pasted: Pasted, name: str, row: dict[str, str], value: float | str | None) -> Keys:
    """A row's distribution and range. Its own figures go before an error, and that before limits."""
    figures = _figures(row, value, pasted.decimal)
    text = row.get("distribution", "")
    if "figures" in row:
        text += row["figures"] if row["figures"].startswith("(") else f"({row['figures']})"
    keys = cells.distribution_in(text, value, pasted.decimal)
    if not text and figures.keys() - _ENDS:
        keys = {"distribution": _family_for(figures)}
        pasted.note(f"Given a {keys['distribution']} distribution, as none was named", name)
    if len(keys) == 1:
        keys = _from_columns(pasted, name, keys["distribution"], figures, value)
    if "lower" in figures and "upper" in figures and not {"low", "high"} & {*figures, *keys}:
        figures["low"], figures["high"] = figures.pop("lower"), figures.pop("upper")
        pasted.note("Their limits are the ends of the tornado's bar, and give no distribution", name)
    keys = {end: figures.pop(end) for end in ("low", "high") if end in figures and end not in keys} | keys
    if unused := [key for key, figure in figures.items() if keys.get(key) != figure]:
        pasted.left_out.append(f"the {listing(unused)} of {name}, whose distribution is given in another way")
    return keys


def _figures(row: dict[str, str], value: float | str | None, decimal: str | None) -> dict[str, float]:
    figures: dict[str, float] = {}
    for role, text in row.items():
        if role in (*_PAIRS, *_ENDS) and re.search(r"\+.*%", text):
            raise InputError(f'"{text}" looks like a change in the value. Give the limits themselves.')
        if role in _PAIRS:
            if (ends := cells.range_in(text, decimal)) is None:
                raise InputError(f'"{text}" cannot be read as two limits. Write them as 0.5 to 0.72.')
            figures |= dict(zip(_PAIRS[role], ends, strict=True))
        elif role == "se":
            is_on_one_scale = "%" in row.get("value", "") and text.endswith("%")
            if error := cells.error_in(text, None if is_on_one_scale else value, decimal):
                figures[role] = error
        elif role in ("first", "second", *cells.WORDS) and role != "value":
            figures[role] = cells.required_number(text, decimal)
    if isinstance(value, float) and value > 0 and "%" in row.get("value", ""):
        figures |= _as_percentages(row, figures, value)
    return figures


def _as_percentages(row: dict[str, str], figures: dict[str, float], value: float) -> dict[str, float]:
    """The limits that leave out their value's per cent sign, as in 12% (8 to 16). An error needs its own."""
    if figures.get("se", 0) > value / 2 and "%" not in row["se"]:
        raise InputError(
            f"Beside {row['value']}, a standard error of {row['se']} can be read in two ways. Type "
            f"{row['se']}%, or the value as {cells.in_full(value)}."
        )
    pairs = [pair for pair in _PAIRS.values() if figures.get(pair[1], 0) / 100 >= value]
    return {end: float(f"{figures[end] / 100:.15g}") for pair in pairs for end in pair if end in figures}


def _family_for(figures: dict[str, float]) -> str:
    """The one that an error, or some figures of its own, can only mean."""
    for key in (key for key in _FAMILY_WITH if key in figures):
        return _FAMILY_WITH[key]
    if figures.keys() <= {"se", *_ENDS}:
        return "normal"
    raise InputError(f"It has {listing(figures)} and no distribution. Name one in a column Distribution.")


def _from_columns(
    pasted: Pasted, name: str, family: str, figures: dict[str, float], value: float | str | None
) -> Keys:
    """The keys of a family that stands alone in its cell. What is used is taken out of ``figures``."""
    if {"first", "second"} <= figures.keys():
        return cells.by_bare_numbers(family, figures.pop("first"), figures.pop("second"), value)
    ways = next(ways for one, ways in WAYS.items() if one == family)
    for way in (*ways[2:], *_OTHER_WAYS.get(family, ()), *ways[:2], ("lower", "upper")):
        if figures.keys() >= set(way):
            if (family, way) == ("lognormal", ("se",)):
                pasted.note(
                    'Their errors were not taken for those of logarithms, which go under "sdlog"', name
                )
            return cells.by_figures(family, {key: figures.pop(key) for key in way}, value)
    if {"low", "high"} <= figures.keys():
        pasted.note("Their ranges were taken for 95% limits", name)
        return {"distribution": family, "lower": figures.pop("low"), "upper": figures.pop("high")}
    return {"distribution": family}
