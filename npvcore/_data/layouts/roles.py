"""Which column plays which part, in each layout."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from npvcore._data.files.table import Table
from npvcore._errors import Finding, InputError, listing, refusal, unknown_name
from npvcore._settings.data import DIMENSIONS

ANSWERS = ("eq5d", *DIMENSIONS)


@dataclass(frozen=True)
class Roles:
    required: tuple[str, ...]
    optional: tuple[str, ...]
    by_choice: tuple[str, ...] = ("date_zero", "cost_until")
    """Optional roles that no column takes by its name alone."""
    may_be_off: tuple[str, ...] = ()
    """Required roles that an empty name switches off."""

    def given(self, chosen: Mapping[str, str]) -> "Roles":
        """Beside counts no amount is needed, and beside the answers to EQ-5D no utility is read."""
        roles, named = self, {role for role, column in chosen.items() if column and role in self.by_choice}
        if "quantity" in named:
            required = tuple(role for role in self.required if role != "cost")
            roles = replace(roles, required=required, optional=(*self.optional, "cost"))
        if named & set(ANSWERS):
            wanted = ("eq5d",) if "eq5d" in named else DIMENSIONS
            if twice := [role for role in ("utility", *ANSWERS) if chosen.get(role) and role not in wanted]:
                raise InputError(f"The scores are given as {wanted[0]} and as {twice[0]}. Keep one of them.")
            kept = (
                tuple(one for one in some if one != "utility") for some in (roles.required, roles.optional)
            )
            roles = replace(roles, required=next(kept) + wanted, optional=next(kept))
        return roles

    @property
    def every(self) -> tuple[str, ...]:
        return self.required + self.optional + self.by_choice


_OF_STAYS = ("arm", "sojourn_cost", "transition_cost")
_OF_ROWS = ("date_zero", "cost_until", "visit")
LAYOUTS = {
    "sojourns": Roles(("id", "from", "to", "start", "stop"), _OF_STAYS, _OF_ROWS, ("start",)),
    "wide": Roles(
        (), ("id", "arm", "start", "stop", "total_cost"), ("date_zero", "cost_until", "cost_stop", "visit")
    ),
    "intervals": Roles(("id", "start", "stop"), _OF_STAYS, _OF_ROWS, ("start",)),
    "events": Roles(("id", "time", "state"), ("arm", "cost"), _OF_ROWS),
    "panel": Roles(("id", "time", "state"), ("arm", "cost", "utility"), (*_OF_ROWS, "stop", *ANSWERS)),
    "msdata": Roles(("id", "from", "to", "Tstart", "Tstop", "status"), ("arm",)),
    "cost-history": Roles(("id", "start", "cost", "delta", "surv"), ("arm", "stop", "category")),
    "visits": Roles((), ("id", "arm", "time", "cost", "utility"), ("date_zero", "cost_until", *ANSWERS)),
}
SCORES = Roles(("id", "time", "utility"), (), ANSWERS)
LEDGER = Roles(("id", "start", "cost"), ("stop", "category"), ("quantity",))
FORMS = Roles(("id", "start"), ("stop", "cost"), ("category", "quantity"))


def assign(table: Table, roles: Roles, chosen: Mapping[str, str], setting: str) -> dict[str, str]:
    """The column of each role that has one. An empty name switches an optional role off."""
    spelling = {role.casefold(): role for role in roles.every}
    for role in chosen:
        if role.casefold() not in spelling:
            raise unknown_name("role", role, roles.every, setting)
    chosen = {spelling[role.casefold()]: column for role, column in chosen.items()}
    apart = set(roles.by_choice) - {"quantity", *ANSWERS}
    roles = roles.given(chosen)
    found = {role: table.find(column, f"{setting}.{role}") for role, column in chosen.items() if column}
    for role in roles.required + roles.optional:
        free = [
            column for column in table.matches(role) if role in roles.required or column not in found.values()
        ]
        if role not in chosen and free:
            found[role] = table.find(role, setting)
    off = [role for role in roles.may_be_off if role in chosen]
    if missing := [role for role in roles.required if role not in found and role not in off]:
        text = (
            f"{table.name} has no column for: {listing(missing)}. Its columns are: "
            f"{listing(table.columns, 20)}. Say which is which, or choose another layout."
        )
        raise refusal(Finding(text, setting=setting, in_keys=f"The settings are {setting} and data.layout."))
    for column in found.values():
        shared = [role for role in found if found[role] == column and role not in apart]
        if len(shared) > 1:
            raise InputError(
                f'The column "{column}" is chosen as both {shared[0]} and {shared[1]}. '
                "Choose a different column for each."
            )
    return found
