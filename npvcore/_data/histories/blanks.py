"""Blank costs, which are never silently zero."""

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, sums_by
from npvcore._data.files.cells import Cells
from npvcore._data.layouts.account import Account
from npvcore._errors import Finding, Remedy, counted


def fill_blanks(
    cells: Cells,
    column: str,
    position: Ints,
    amount: Floats,
    blank: Mask,
    kind: Ints,
    arm: Ints,
    size: Floats,
    choice: str,
    account: Account,
) -> Floats:
    """Amounts without NaN. Those marked ``blank`` follow the analyst's choice, and the rest become 0.

    The mean is of the known amounts of the same ``kind``, for each unit of ``size``: within the arm, and over
    all arms only where the arm has none.
    """
    known = ~np.isnan(amount)
    amount = np.where(known, amount, 0.0)
    if not blank.any():
        return amount

    def totals(group: Ints) -> Floats:
        return sums_by(group, np.array([amount, size * known]), group.max() + 1)[:, group]

    in_arm = totals(kind * (arm.max() + 1) + arm)
    is_borrowed = blank & (in_arm[1] == 0)
    known_amount, known_size = np.where(is_borrowed, totals(kind), in_arm)
    no_mean = choice == "mean" and bool((known_size[blank] == 0).any())
    if choice == "refuse" or no_mean:
        faulty = np.zeros(len(cells.table), dtype=bool)
        faulty[position[blank]] = True
        remedies = [Remedy.setting("Count blank costs as zero", "data.blank_costs", "zero")]
        if no_mean:
            advice = "No cost of the same kind is known, so there is no mean. Fill it in."
        else:
            advice = "A blank cost may mean nothing or unknown. Fill it in, or say which."
            remedies.append(Remedy.setting("Use the mean of their kind", "data.blank_costs", "mean"))
        raise cells.fault(column, faulty, "is blank", advice, *remedies, setting="data.blank_costs")
    what = f'{counted(int(blank.sum()), "blank cost")} in the column "{column}"'
    if choice == "zero":
        text = f"{what} counted as zero, as chosen. If they are unknown, costs are too low."
        account.warnings.append(Finding(text))
        return amount
    filled = blank * size * divide(known_amount, known_size)
    account.money_filled_in += float(filled.sum())
    borrowed = f" For {is_borrowed.sum():,} the arm has none, so all arms' are used." * bool(
        is_borrowed.any()
    )
    text = (
        f"{what} replaced by the unweighted mean of costs of the same "
        f"kind{' in the same arm' * bool(arm.any())}, as chosen.{borrowed} The intervals do not allow "
        "for that, and are somewhat too narrow."
    )
    account.warnings.append(Finding(text))
    return amount + filled
