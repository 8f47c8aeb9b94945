"""What a reading leaves open: the other roles, codes, the start and the end of follow-up, and the unit."""

from npvcore._data.layouts.roles import LAYOUTS
from npvcore._data.layouts.synonyms import guess_columns
from npvcore._guessing.codes import guess_blank_codes, guess_zeros
from npvcore._guessing.columns import Columns
from npvcore._guessing.follow_up import guess_follow_up, guess_time_zero
from npvcore._guessing.panel import guess_panel
from npvcore._guessing.plan import Plan
from npvcore._guessing.units import guess_unit
from npvcore._guessing.visits import guess_visits, time_of_visit


def guess_details(plan: Plan, columns: Columns) -> Columns:
    """Returns the columns as the reading sees them."""
    data = plan.data
    plan.propose(columns.id or "", "data", "columns", "id")
    rows = columns.under(plan.data.columns["id"])
    columns = columns.under(rows.id, data.several_rows)
    if data.layout == "wide":
        visit = rows.get(time_of_visit(rows)) if data.several_rows == "merge" else None
        if visit and rows.varies(visit) and not visit.blank.any():
            plan.propose(visit.title, "data", "columns", "visit")
        guess_blank_codes(plan, columns)
        guess_zeros(plan, columns)
        columns = columns.with_codes(plan.data.blank_codes)
        guess_follow_up(plan, columns)
    elif data.layout == "visits":
        guess_visits(plan, columns)
    elif data.layout == "panel":
        guess_panel(plan, columns)
    else:
        guess_time_zero(plan, columns)
    _guess_roles(plan, columns)
    if not ((plan.data.visits or plan.data.visit_times) and plan.data.time_unit):
        guess_unit(plan, columns)
    return columns


def _guess_roles(plan: Plan, columns: Columns) -> None:
    """Every role gets a column or an empty name, so that what is shown is what is used."""
    data = plan.data
    roles = LAYOUTS[data.layout]
    by_name = {} if data.layout in ("wide", "visits") else guess_columns(columns.table, roles)
    taken = [
        *data.columns.values(),
        *(title for one in (data.recurring or {}).values() for title in one.cost),
    ]
    for role in (role for role in roles.required + roles.optional if role not in data.columns):
        title = "" if role == "arm" else by_name.get(role, "")
        if title or role not in roles.may_be_off:
            plan.propose("" if title in taken else title, "data", "columns", role)
