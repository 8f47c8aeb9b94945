"""The record of what became of every row and every sum of money."""

from dataclasses import dataclass, field

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._errors import Finding


@dataclass(frozen=True)
class LeftOut:
    reason: str
    rows: int
    money: float = 0.0


@dataclass
class Account:
    rows: int = 0
    bills: int = 0
    counts: int = 0
    """Those of the bills that are counts of an item."""
    added: int = 0
    """The rows that a panel gains from columns of deaths or last contacts, and at the close."""
    splits: int = 0
    same_time_events: int = 0
    money_read: float = 0.0
    money_used: float = 0.0
    """This and the other sums are without the items that are counted."""
    has_counts: bool = False
    money_filled_in: float = 0.0
    currency: str | None = None
    left_out: list[LeftOut] = field(default_factory=list)
    has_dates: bool = False
    """Whether the histories' times are calendar dates."""
    bill_years: set[int] = field(default_factory=set)
    """Of the amounts that were brought to the price year."""
    used_columns: set[str] = field(default_factory=set)
    baseline_columns: list[str] = field(default_factory=list)
    """The cost and the score at time 0, which serve as covariates."""
    later_columns: set[str] = field(default_factory=set)
    """What a visit after time 0 measures, in columns of its own."""
    missed_scores: int = 0
    costs_known: int = 0
    costs_blank: int = 0
    costs_by_patient: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    """How many of each patient's are known, and how many blank. Shape (2, patients), by their numbers."""
    notes: list[str] = field(default_factory=list)
    """Rules that were applied, and assumptions that the results rest on."""
    warnings: list[Finding] = field(default_factory=list)

    @property
    def has_costs(self) -> bool:
        return bool(self.money_used) or self.has_counts

    def leave_out(self, reason: str, rows: int | Mask, money: float = 0.0) -> None:
        """Count some rows, or the part of their money, as left out; unless that is nothing."""
        if (count := int(np.sum(rows))) or abs(money) > 1e-6:
            self.left_out.append(LeftOut(reason, count, money))

    def set_aside(self, reason: str, rows: int | Mask, money: float) -> None:
        """The same for money that is not yet counted as read."""
        self.money_read += money
        self.leave_out(reason, rows, money)
