"""Blank costs, which are never silently zero."""

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, sum_by
from npvcore._data.files.cells import Cells
from npvcore._data.layouts.account import Account
from npvcore._errors import counted
from npvcore._findings import Finding, Remedy


def fill_blanks(
    cells: Cells,
    column: str,
    position: Ints,
    amount: Floats,
    blank: Mask,
    kind: Ints,
    size: Floats,
    choice: str,
    account: Account,
) -> Floats:
    """Amounts without NaN. Those marked ``blank`` follow the analyst's choice, and the rest become 0.

    The mean is taken among the known amounts of the same ``kind``, for each unit of ``size``.
    """
    known = ~np.isnan(amount)
    amount = np.where(known, amount, 0.0)
    if not blank.any():
        return amount
    kinds = int(kind.max()) + 1
    known_size = sum_by(kind, size * known, kinds)
    no_mean = choice == "mean" and bool((known_size[kind[blank]] == 0).any())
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
        account.warnings.append(
            Finding(f"{what} counted as zero, as chosen. If they are unknown, costs are too low.")
        )
        return amount
    filled = blank * size * divide(sum_by(kind, amount, kinds), known_size)[kind]
    account.money_filled_in += float(filled.sum())
    account.warnings.append(
        Finding(
            f"{what} replaced by the mean of costs of the same kind, as chosen. The intervals do not allow "
            "for that, and are somewhat too narrow."
        )
    )
    return amount + filled
