"""Numbers as people say them."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache

YEAR = r"((?:19|2[01])\d\d)(?: ?[-/–] ?(\d\d(?:\d\d)?))?"
_PLAIN = dict(zip("−–—×’‘“”…", "---x''\"\".", strict=True))
_PLAIN |= {"→": "->", "≤": "<=", "≥": ">=", "€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR"}
_MOST_ZEROS = 20


def in_digits(value: float, figures: int = 6, grouped: bool = True) -> str:
    """A number written out, with no zeros after its last figure.

    One that could have been typed, in ten figures or fewer, keeps them all. Any other is rounded to
    ``figures``, though never short of its units. A code or a calendar year is not ``grouped``. Only a
    number with too many zeros to count has an exponent.

    >>> in_digits(1500.0, 3), in_digits(0.00001234567), in_digits(100 * 0.035), in_digits(-1 / 3, 3)
    ('1,500', '0.00001234567', '3.5', '-0.333')
    >>> in_digits(1e6 / 3, 3), in_digits(2005, grouped=False), in_digits(1e300)
    ('333,333', '2005', '1e+300')
    """
    number = Decimal(f"{value + 0.0:.14g}")
    if not number.is_finite() or abs(number.adjusted()) > _MOST_ZEROS:
        return f"{value:.{figures}g}"
    if len(number.normalize().as_tuple().digits) > 10:
        number = Decimal(f"{value:.{max(figures, number.adjusted() + 1)}g}")
    return format(number, ",f" if grouped else "f")


def rounded(value: float, figures: int = 3) -> str:
    """A number to a few significant figures, never in scientific notation.

    >>> rounded(27781.93), rounded(0.032149), rounded(-2.5), rounded(0)
    ('27,800', '0.0321', '−2.50', '0')
    """
    if abs(value) < 1e-9:
        return "0"
    value = float(f"{value:.{figures}g}")
    decimals = max(figures - 1 - math.floor(math.log10(abs(value))), 0)
    return f"{value:,.{decimals}f}".replace("-", "−")


def money(value: float, currency: str, figures: int = 3) -> str:
    """An amount with its currency; pence show only under ten units.

    >>> money(-27781.93, "£"), money(12.4, "CHF"), money(2_345_000, "$", 2), money(0.5, "$")
    ('−£27,800', 'CHF 12', '$2.3 million', '$0.50')
    """
    size = float(f"{abs(value):.{figures}g}")
    if size >= 1e6 and figures <= 3:
        unit, word = (1e9, "billion") if size >= 1e9 else (1e6, "million")
        digits = f"{rounded(size / unit, figures)} {word}"
    else:
        digits = f"{size:,.2f}" if 0.005 <= size < 10 else f"{size:,.0f}"
    return f"{'−' if value <= -0.005 else ''}{currency_prefix(currency)}{digits}"


def to_two_places(value: float) -> str:
    """With two decimals, or with all those that were typed.

    >>> to_two_places(0.8), to_two_places(0.785), to_two_places(-2 / 3)
    ('0.80', '0.785', '−0.67')
    """
    typed = in_digits(round(value, 9), 1) if abs(value - round(value, 6)) < 1e-12 else ""
    shown = typed if len(typed.partition(".")[2]) > 2 else f"{round(value, 2) + 0.0:,.2f}"
    return shown.replace("-", "−")


def signed(value: float) -> str:
    """A typed change.

    >>> signed(0.05), signed(-0.00001)
    ('+0.05', '−0.00001')
    """
    return f"{'−' if value < 0 else '+'}{in_digits(abs(value))}"


def exact_money(value: float, currency: str) -> str:
    """For a price, with any pence.

    >>> exact_money(12.5, "£"), exact_money(1_234_567, "£"), exact_money(-0.035, "£")
    ('£12.50', '£1,234,567', '−£0.035')
    """
    digits = to_two_places(value).removesuffix(".00")
    sign = "−" if digits.startswith("−") else ""
    return f"{sign}{currency_prefix(currency)}{digits.removeprefix(sign)}"


def last_figure(amount: float, figures: int = 3) -> float:
    """The unit to which ``money`` rounds an amount."""
    return max(
        10.0 ** (math.floor(math.log10(abs(amount) or 1)) + 1 - figures), 1 if abs(amount) >= 10 else 0.01
    )


def currency_prefix(currency: str) -> str:
    return f"{currency} " if currency[-1:].isalpha() else currency


def percent(share: float) -> str:
    """A chance, which is never called certain or impossible.

    >>> percent(0.874), percent(1.0)
    ('87%', 'over 99%')
    """
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def duration(years: float, figures: int = 4) -> str:
    """A length of time, in days if it is under a year.

    >>> duration(5), duration(1), duration(30 / 365.25)
    ('5 years', '1 year', '30 days')
    """
    number, unit = (years, "year") if years >= 1 else (years * 365.25, "day")
    shown = in_digits(float(f"{number:.{figures}g}"))
    return f"{shown} {unit}{'' if shown == '1' else 's'}"


def period_in_words(years: float) -> str:
    """As ``duration``, but in months where they are whole.

    >>> period_in_words(1 / 12), period_in_words(0.25), period_in_words(7 / 365.25)
    ('1 month', '3 months', '7 days')
    """
    months = round(12 * years, 3)
    return (
        f"{months:.0f} month{'s' * (months != 1)}"
        if 0 < months < 12 and months.is_integer()
        else duration(years)
    )


def printable(text: str) -> str:
    """With a mark for each character that no XML document may hold.

    >>> printable("A\\x01B")
    'A�B'
    """
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


def in_encoding(text: str, encoding: str | None) -> str:
    """With the nearest plain characters for those that a console's code page lacks.

    >>> in_encoding("−€5: Rückfall → 死", "ascii")
    '-EUR5: Ruckfall -> ?'
    """

    def nearest(character: str) -> str:
        for option in (character, _PLAIN.get(character), unicodedata.normalize("NFKD", character)[0]):
            with suppress(UnicodeError, LookupError):
                if option and option.encode(encoding or "utf-8"):
                    return option
        return "?"

    return text.translate({ord(letter): nearest(letter) for letter in set(text) if not letter.isascii()})


def spelled(number: int, noun: str) -> str:
    """
    >>> spelled(1, "point"), spelled(5, "point"), spelled(12, "point")
    ('one point', 'five points', '12 points')
    """
    words = ["no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
    return f"{words[number] if number < len(words) else number} {noun}{'s' * (number != 1)}"


def sentences(text: str) -> list[str]:
    """None ends inside brackets.

    >>> sentences("It is the UK's (Rowen et al. 2026). It has 5 levels.")
    ["It is the UK's (Rowen et al. 2026).", 'It has 5 levels.']
    """
    return re.split(r"(?<=[.?]) (?=[A-Z0-9\"])(?![^()]*\))", text)


def in_a_row(items: Sequence[str]) -> str:
    """
    >>> in_a_row(["A", "B", "C"])
    'A, B and C'
    """
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def clean_name(text: str) -> str:
    """One spelling for names that look the same; the code 1.0 is the code 1."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", " ".join(unicodedata.normalize("NFC", text).split()))


@lru_cache(10_000)
def name_key(text: str) -> str:
    """The same for names that differ in no more than their spaces and capitals."""
    return clean_name(text).casefold()


def year_in(text: str) -> int | None:
    """A financial year counts as the one in which it begins.

    >>> [year_in(text) for text in ("2021", "2021/22", "FY 1999-2000", "2019-2022", "21")]
    [2021, 2021, 1999, None, None]
    """
    found = re.fullmatch(rf"(?:FY ?)?{YEAR}", clean_name(text))
    return int(found[1]) if found and str(int(found[1]) + 1).endswith(found[2] or "") else None


def capitalised(text: str) -> str:
    """With the rest as it is."""
    return text[:1].upper() + text[1:]


def lowered(text: str) -> str:
    """For the middle of a sentence. An abbreviation stays as it is."""
    return text if text[:2].isupper() and text[1:2].isalpha() else text[:1].lower() + text[1:]


def family_label(name: str) -> str:
    """A family of curves in running text.

    >>> family_label("weibull"), family_label("generalised_gamma"), family_label("spline_2")
    ('Weibull', 'generalised gamma', '2-knot spline')
    """
    if name.startswith("spline"):
        return f"{name[-1]}-knot spline"
    special = {"weibull": "Weibull", "gompertz": "Gompertz", "loglogistic": "log-logistic"}
    return special.get(name, name.replace("_", " "))


def describe_profile(profile: Mapping[str, bool | float | str]) -> str:
    """Covariates with their values.

    >>> describe_profile({"age": 60.0, "sex": "F"})
    'age = 60, sex = F'
    """
    return ", ".join(
        f"{name} = {in_digits(value, grouped=False) if isinstance(value, float) else value}"
        for name, value in profile.items()
    )
