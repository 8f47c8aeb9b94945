"""The thresholds and discount rates that are usual where a currency is spent. They are only offered."""

from typing import NamedTuple


class Rates(NamedTuple):
    """A year, for costs; and for effects, if theirs differs."""

    costs: float
    effects: float | None = None


class Usual(NamedTuple):
    thresholds: tuple[float, ...] = ()
    """Per QALY."""
    rates: tuple[Rates, ...] = (Rates(0.03), Rates(0.035), Rates(0.05))
    whose: str = "No threshold is on offer for this currency. Ask whoever decides."


_BY_CURRENCY = {
    ("£", "GBP"): Usual(
        (20_000, 25_000, 30_000, 35_000),
        (Rates(0.035),),
        "In England, NICE uses £25,000 to £35,000 per QALY from April 2026 (before, £20,000 to £30,000), "
        "and 3.5%.",
    ),
    ("$", "US$", "USD"): Usual(
        (50_000, 100_000, 150_000),
        (Rates(0.03),),
        "US studies mostly use these per QALY. No threshold is official.",
    ),
    ("€", "EUR"): Usual(
        (20_000, 30_000, 45_000, 50_000, 80_000),
        (Rates(0.03), Rates(0.04), Rates(0.03, 0.015)),
        "It differs by country: the Netherlands uses €20,000, €50,000 or €80,000 per QALY by severity, with "
        "3% for costs and 1.5% for effects; Ireland uses €20,000 to €45,000, and 4%.",
    ),
    ("C$", "CA$", "CAD"): Usual(
        (50_000, 100_000), (Rates(0.015),), "Canadian reviews quote these. None is official."
    ),
    ("A$", "AU$", "AUD"): Usual(
        (50_000,), (Rates(0.05),), "Australian studies mostly use these. None is official."
    ),
    ("¥", "JPY"): Usual(
        (5_000_000, 7_500_000), (Rates(0.02),), "Japan adjusts prices above these. They are not for yuan."
    ),
}


def usual_in(currency: str) -> Usual:
    return next((usual for signs, usual in _BY_CURRENCY.items() if currency.upper() in signs), Usual())
