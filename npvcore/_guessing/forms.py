"""Whether a second table holds forms of resource use, with a column of counts for each item."""

import re
from typing import Any

from npvcore._data.files.table import Table
from npvcore._errors import Path, Remedy, listing
from npvcore._guessing.answers import answers_in
from npvcore._guessing.bills import columns_of_bills, holds_bills
from npvcore._guessing.columns import Columns
from npvcore._guessing.counts import Counted, counts_in
from npvcore._guessing.plan import Plan
from npvcore._guessing.schedule import words_of
from npvcore._guessing.visits import guess_visit_times, label_of_visit, may_label_visits
from npvcore._settings.data import Data

_KEY, _USE = ("data", "ledger_columns"), ("data", "ledger_use")


def as_forms(table: Table) -> dict[str, Any]:
    """The keys of a further sheet of bills, if any column is named as something that is used."""
    own = Columns(table, Data())
    roles, counts = _parts_of(own)
    use = {one.item: one.title for one in counts if one.is_named}
    return {"columns": roles, "use": use} if use else {}


def guess_forms(plan: Plan, table: Table) -> bool:
    """Whether it is read so. Beside amounts of money, the counts may be the same thing twice."""
    own = Columns(table, Data())
    roles, counts = _parts_of(own)
    named = {one.item: one.title for one in counts if one.is_named}
    if named and not plan.is_given(*_USE) and not plan.given(*_KEY, "quantity"):
        if not (cost := columns_of_bills(table).get("cost")):
            plan.propose(named, *_USE)
        else:
            text = (
                f"Are {listing(named)} to be given unit costs? The bills' amounts may include them already."
            )
            both: dict[Path, Any] = {_USE: named, (*_KEY, "cost"): cost}
            # At a few fixed visits they are forms all the same, so that the baseline's is no cost.
            is_of_visits = own[roles["start"]].statuses or not holds_bills(table)
            left_out = [*plan.settings.valuation.excluded_categories, *named]
            alone = both | {("valuation", "excluded_categories"): left_out} if is_of_visits else {_USE: {}}
            plan.ask(text, ".".join(_USE), [Remedy("No", alone), Remedy("Yes, as well", both)])
    if not (use := plan.data.ledger_use):
        return False
    for role, title in roles.items():
        plan.propose(title, *_KEY, role)
    if others := {one.item: one.title for one in counts if one.title not in use.values()}:
        some = [("Yes, all of them" if others.keys() - [*others][:1] else "Yes", others)]
        some += [(f'"{item}" is one', {item: others[item]}) for item in [*others][:6] if len(others) > 1]
        answers = [Remedy("No", {}), *(Remedy(label, {_USE: use | more}) for label, more in some)]
        text = f"Are these counts of something that is to be given a unit cost: {listing(others, 12)}?"
        plan.ask(text, "data.use", answers)
    chosen = plan.data.ledger_columns
    if not chosen.get("stop"):
        guess_visit_times(plan, own.get(chosen.get("start")))
        plan.tell(f'Each form counts what was used since the one before, up to its "{chosen.get("start")}".')
    return True


def _parts_of(own: Columns) -> tuple[dict[str, str], list[Counted]]:
    if not (own.id and own.repeats):
        return {}, []
    start, stop = (
        next(
            (one.title for one in own.others() if re.search(words, words_of(one.title)) and one.may_be_time),
            "",
        )
        for words in (
            r"(^|_)(start|from|begin)(_|date|$)",
            r"(^|_)(stop|end)(_|date|$)|(^|_)to(_date)?$|^to_",
        )
    )
    start, stop = (start, stop) if start and stop else (label_of_visit(own), "")
    taken = [start, stop, *answers_in(own).get(None, []), *filter(may_label_visits, own.table.columns)]
    return {"id": own.id, "start": start, "stop": stop}, counts_in(own, taken) if start else []
