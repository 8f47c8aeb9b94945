"""A parameter's value and its distribution, each as the text of one cell."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import pyarrow as pa

from npvcore._dashboard.state.amounts import number_or_formula
from npvcore._data.files.numbers import read_numbers
from npvcore._errors import InputError
from npvcore._settings.parameters import OF_DISTRIBUTIONS
from npvcore._words import in_digits

Keys = dict[str, Any]
"""Of a parameter, as the analysis file spells them."""

WORDS = {
    "value": "mean|median",
    "se": "se|sem|sd|std err(or)?|std dev|standard (error|deviation)",
    "alpha": "alpha|α",
    "beta": "beta|β",
    "shape": "shape",
    "scale": "scale|θ",
    "rate": "rate|λ",
    "meanlog": "mean ?log|log mean|mu|μ",
    "sdlog": "(sd|se) ?(of )?log|log (sd|se)|sigma|σ",
    "events": "events",
    "total": "total|n",
    "lower": "lower",
    "upper": "upper",
    "low": "low|min(imum)?",
    "high": "high|max(imum)?",
}
"""What each figure of a distribution may be called."""
BY_COVARIANCE = "by its covariance"
EXAMPLES = "normal(se 300), lognormal(0.5 to 0.72), beta(2 of 100) or gamma(shape 20, scale 0.0001)"

_FAMILY = re.compile(r"(normal|gamma|beta|log[- ]?normal|uniform)\b\s*(.*)", re.IGNORECASE | re.DOTALL)
_NOTHING = re.compile(r"[-–—]*|n/?a|none|fixed|constant|not varied|" + BY_COVARIANCE, re.IGNORECASE)
_RANGE = re.compile(r"(?:95 ?% ?(?:cr?i)?:?\s*)?(.*?[\d%])\s*(?:to|[-–—])\s*(\S.*)", re.IGNORECASE)
_COUNTS = re.compile(r"(.*\d)\s*(?:out of|of|/)\s*(\d.*)", re.IGNORECASE)
_ALL_WORDS = "|".join(sorted(WORDS.values(), key=lambda words: "log" not in words))
_WORD = re.compile(rf"(?<![^\W\d])(?P<word>{_ALL_WORDS})(?![^\W\d])[\s=:]*", re.IGNORECASE)
_CLOSE = 0.03
"""How far a rounded value may be from the mean of its distribution."""
_TOLERANCES = (1e-9, _CLOSE)


def is_blank(text: str) -> bool:
    return bool(_NOTHING.fullmatch(text.strip()))


def is_distribution(text: str) -> bool:
    return bool(_FAMILY.fullmatch(text.strip()))


def number_in(text: str, decimal: str | None = None) -> float | None:
    """The number that a text is, or else None. ``decimal`` is the mark, where the other cells prove one.

    >>> [number_in(text) for text in ("£5,294", "=2.5%", "0,6", "1.344", "2 * x")], number_in("1.250", ",")
    ([5294.0, 0.025, 0.6, 1.344, None], 1250.0)
    """
    text = text.strip().removeprefix("=").strip()
    digits = text.removesuffix("%").strip()
    if digits.startswith("("):  # In a formula, brackets are no minus sign.
        return None
    if decimal is None and (found := re.fullmatch(r"[^\d.,]*([1-9]\d{0,2})\.(\d\d0)\D*", text)):
        whole, rest = found.groups()
        if "%" not in text and whole + rest != "1000" and number_in(text, ".") is not None:
            decimals = in_digits(float(f"{whole}.{rest}"))
            raise InputError(f'"{text}" can be read in two ways. Type {whole}{rest} or {decimals}.')
    for mark in decimal or (",." if "%" in text else ".,"):
        mark = "." if "," not in digits and decimal is None and digits.count(".") == 1 else mark
        (number,) = read_numbers(pa.array([digits]), mark)
        if not math.isnan(number):
            return float(f"{number / 100:.15g}") if "%" in text else float(number)
    return None


def required_number(text: str, decimal: str | None = None) -> float:
    number = number_in(text, decimal)
    if number is None:
        raise InputError(f'"{text}" is not a number. Type one, such as 1500 or 0.75.')
    return number


def value_in(text: str, decimal: str | None = None) -> float | str:
    """A number, or else the text of a formula. One that looks like a range or a debit needs its "="."""
    text = text.strip()
    if (number := number_in(text, decimal)) is not None:
        return number
    if found := re.fullmatch(r"\(([^\w()]?[\d.,]+)\)", text):
        raise InputError(f'"{text}" can be read in two ways. Type -{found[1]} or {found[1]}.')
    ends = range_in(text, decimal) if text[:1].isdigit() else None
    if ends and ends[0] < ends[1]:
        raise InputError(f'"{text}" looks like a range. Type one value, or ={text} if it is a formula.')
    return str(number_or_formula(text, partial(required_number, decimal=decimal))).removeprefix("=").strip()


def in_full(value: float | str | None) -> str:
    """A value with every figure, so that it reads back as it is."""
    if value is None or isinstance(value, str):
        return value or ""
    return in_digits(value, 14)


def range_in(text: str, decimal: str | None = None) -> tuple[float, float] | None:
    """The two ends in such a text as "0.5 to 0.72", or else None.

    >>> range_in("(95% CI 0.5–0.72)"), range_in("-2 to -1"), range_in("1e-3"), range_in("[1,000, 2,000]")
    ((0.5, 0.72), (-2.0, -1.0), None, (1000.0, 2000.0))
    """
    text = _unbracketed(text)
    found = _RANGE.fullmatch(text)
    parts = list(found.groups()) if found else _parts(text, decimal)
    if text.endswith("%"):  # As in 10-15%.
        parts[0] = f"{parts[0].removesuffix('%')}%"
    ends = [number_in(end, decimal) for end in parts]
    if len(ends) != 2 or ends[0] is None or ends[1] is None:
        return None
    return ends[0], ends[1]


def distribution_in(text: str, value: float | str | None = None, decimal: str | None = None) -> Keys:
    """The keys that a distribution's text stands for. A family alone gives only its name.

    Two bare numbers are read in the one way that agrees with the ``value``.

    >>> distribution_in("Beta(2 of 100)")
    {'distribution': 'beta', 'events': 2.0, 'total': 100.0}
    >>> distribution_in("gamma(20, 0.0001)", 0.002)
    {'distribution': 'gamma', 'shape': 20.0, 'scale': 0.0001}
    """
    if is_blank(text):
        return {}
    found = _FAMILY.fullmatch(text.strip())
    if found is None:
        raise _unreadable(text)
    family = re.sub("[- ]", "", found[1].lower())
    inside = _unbracketed(found[2])
    figures: Keys = {}
    if _WORD.match(inside):
        figures = _named_figures(inside, value, decimal)
    elif counts := _COUNTS.fullmatch(inside):
        figures = {
            "events": required_number(counts[1], decimal),
            "total": required_number(counts[2], decimal),
        }
    elif _RANGE.fullmatch(inside) and (ends := range_in(inside, decimal)):
        figures = {"lower": ends[0], "upper": ends[1]}
    elif pair := range_in(inside, decimal):
        return by_bare_numbers(family, *pair, value)
    elif inside:
        raise _unreadable(text)
    return by_figures(family, figures, value)


def by_figures(family: str, figures: Mapping[str, float], value: float | str | None) -> Keys:
    """The keys for a family with figures that are named as in `WORDS`."""
    keys: Keys = dict(figures)
    mean = keys.pop("value", None)
    if mean is not None and value is None:
        keys["value"] = mean
    elif mean is not None and not (isinstance(value, float) and math.isclose(mean, value)):
        raise InputError(
            f"The distribution has the mean {in_full(mean)}, and the value is {in_full(value)}. "
            "Make them agree, or leave the mean out."
        )
    if (
        family == "gamma" and {"alpha", "beta"} <= keys.keys()
    ):  # Some mean the scale by beta, and some the rate.
        shape, second = keys.pop("alpha"), keys.pop("beta")
        keys |= _agreeing(family, _readings(family, shape, second)[:2], keys.get("value", value))
    if "sdlog" in keys and isinstance(value, float) and value > 0:  # The value is then the median.
        keys.setdefault("meanlog", float(f"{math.log(value):.10g}"))
    if keys.get("rate"):
        keys["scale"] = float(f"{1 / keys.pop('rate'):.14g}")
    if family == "uniform" and {"lower", "upper"} <= keys.keys():
        keys["low"], keys["high"] = keys.pop("lower"), keys.pop("upper")
    return {"distribution": family} | keys


def by_bare_numbers(family: str, first: float, second: float, value: float | str | None) -> Keys:
    if family == "uniform":
        return {"distribution": family, "low": first, "high": second}
    return by_figures(family, _agreeing(family, _readings(family, first, second), value), value)


def distribution_text(keys: Mapping[str, Any]) -> str:
    """As `distribution_in` reads it.

    >>> distribution_text({"distribution": "lognormal", "lower": 0.5, "upper": 0.72, "low": 0.1})
    'lognormal(0.5 to 0.72)'
    """
    family = keys.get("distribution")
    if not family:
        return ""
    ends = ("low", "high") if family == "uniform" else ("lower", "upper")
    if all(end in keys for end in ends):
        inside = " to ".join(in_full(keys[end]) for end in ends)
    elif "events" in keys and "total" in keys:
        inside = f"{in_full(keys['events'])} of {in_full(keys['total'])}"
    else:
        inside = ", ".join(
            f"{key} {in_full(keys[key])}" for key in (*OF_DISTRIBUTIONS, "rate") if key in keys
        )
    return f"{family}({inside})" if inside else str(family)


def figure_called(word: str) -> str | None:
    return next((key for key, words in WORDS.items() if re.fullmatch(words, word, re.IGNORECASE)), None)


def error_in(text: str, value: float | str | None, decimal: str | None = None) -> float:
    """A standard error. A percentage is of the value, unless that could be a percentage itself."""
    share, is_relative = re.subn(r"\s*of (the )?(value|mean)$", "", text.strip(), flags=re.IGNORECASE)
    error = required_number(share, decimal)
    if not (share.endswith("%") and isinstance(value, float)):
        return error
    relative = float(f"{abs(value) * error:.12g}")
    if is_relative or abs(value) > 1:
        return relative
    raise InputError(
        f'A standard error of {share} can be read in two ways. Type {in_full(error)}, or "{share} of the '
        f'value", which is {in_full(relative)}.'
    )


def _named_figures(text: str, value: float | str | None, decimal: str | None) -> Keys:
    named = re.sub(r"(of (the )?)mean", r"\1value", text, flags=re.IGNORECASE)
    words = list(_WORD.finditer(named))
    ends = [word.start() for word in words[1:]] + [len(named)]
    figures: Keys = {}
    for word, end in zip(words, ends, strict=True):
        key = str(figure_called(word["word"]))
        figure = named[word.end() : end].strip(" ,;")
        if key in figures:
            raise _unreadable(text)
        if key == "se":
            figures[key] = error_in(figure, figures.get("value", value), decimal)
        else:
            figures[key] = required_number(figure, decimal)
    return figures


def _readings(family: str, first: float, second: float) -> list[Keys]:
    """What two bare numbers may be, with the family's own figures first."""
    pairs = {
        "beta": [("alpha", "beta"), ("events", "total")],
        "gamma": [("shape", "scale"), ("shape", "rate")],
        "lognormal": [("meanlog", "sdlog")],
    }.get(family, [])
    can_be_values = family == "normal" or (first > 0 and (family != "beta" or max(first, second) <= 1))
    if can_be_values:
        pairs.append(("value", "se"))
    if can_be_values and first < second:
        pairs.append(("lower", "upper"))
    if family == "beta" and not (first < second and first.is_integer() and second.is_integer()):
        pairs.remove(("events", "total"))
    return [{one: first, other: second} for one, other in pairs]


def _agreeing(family: str, readings: Sequence[Keys], value: float | str | None) -> Keys:
    """The one reading that gives the value exactly, or else nearly. With none or several, it is refused."""
    if len(readings) == 1 and value is None:
        return readings[0]
    for tolerance in _TOLERANCES if isinstance(value, float) else ():
        fitting = [reading for reading in readings if _fits(reading, float(value or 0), tolerance)]
        if len(fitting) == 1:
            return fitting[0]
    choices = []
    for reading in readings:
        text = distribution_text({"distribution": family} | reading)
        choices.append(
            text.replace("(", f"(mean {in_full(reading['value'])}, ") if "value" in reading else text
        )
    first, second = map(in_full, readings[0].values())
    cause = "can be read in several ways"
    if isinstance(value, float) and not any(
        _fits(one, value, near) for one in readings for near in _TOLERANCES
    ):
        cause = f"does not give the value {in_full(value)}, however it is read"
    raise InputError(f"{family}({first}, {second}) {cause}. If it is meant, type {' or '.join(choices)}.")


def _fits(reading: Keys, value: float, tolerance: float) -> bool:
    first, second = reading.values()
    kind = list(reading)[1]
    if kind == "upper":
        middles = [(first + second) / 2, math.sqrt(first * second) if first > 0 else math.inf]
        return any(abs(value - middle) <= 3 * tolerance * (second - first) for middle in middles)
    centres = []
    with suppress(ArithmeticError):
        if kind == "sdlog":
            centres = [math.exp(first), math.exp(first + second**2 / 2)]
        elif kind in ("beta", "rate"):
            centres = [first / (first + second if kind == "beta" else second)]
        elif kind == "scale":
            centres = [first * second]
        elif tolerance < _CLOSE:  # Counts and a mean are the value itself.
            centres = [first / second if kind == "total" else first]
    return any(math.isclose(centre, value, rel_tol=tolerance) for centre in centres)


def _parts(text: str, decimal: str | None) -> list[str]:
    parts = re.split(r"\s*;\s*|,\s+", text)
    return text.split(",") if len(parts) == 1 and decimal != "," else parts


def _unbracketed(text: str) -> str:
    text = text.strip()
    return text[1:-1].strip() if text[:1] + text[-1:] in ("()", "[]") else text


def _unreadable(text: str) -> InputError:
    return InputError(
        f'"{text}" cannot be read as a distribution. Type it as {EXAMPLES}, or uniform(1 to 3).'
    )
