"""The settings that say how a file of patients is read."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from npvcore._settings.section import (
    Cell,
    Name,
    Number,
    Section,
    StateName,
    Years,
    as_list,
    date_as_text,
    named,
)

Layout = Literal["sojourns", "wide", "events", "msdata", "cost-history", "visits", "intervals", "panel"]
Accrual = Literal["even", "start", "end", "fitted"]
TimeUnit = Literal["days", "weeks", "months", "years", "hours"]
UNITS_PER_YEAR: dict[str, float] = {
    "days": 365.25,
    "weeks": 365.25 / 7,
    "months": 12.0,
    "years": 1.0,
    "hours": 8766.0,
}


class Event(Section):
    time: Name
    status: Name | None = None
    event: Annotated[tuple[Cell, ...], BeforeValidator(as_list), Field(min_length=1)] | None = None
    where: dict[Name, Cell] = {}
    unit: TimeUnit | None = None
    includes_death: bool | None = None
    """None is read as false, with a warning where the data say otherwise."""
    recurs: bool = False

    @model_validator(mode="after")
    def _values_need_a_column(self) -> Self:
        if self.event is not None and self.status is None:
            raise ValueError("event lists values of the status, so it needs a status column")
        return self


Titles = Annotated[tuple[Name, ...], BeforeValidator(as_list)]
Values = Annotated[tuple[Cell, ...], BeforeValidator(as_list)]


class Recurring(Section):
    """An event that can happen again, such as an admission. Numbered columns go together by their places."""

    start: Titles = ()
    stop: Titles = ()
    length: Titles = ()
    cost: Titles = ()
    status: Titles = ()
    event: Values = ()
    """The values that mean it, of the status or of a log's column of states."""
    until: Values = ()
    """In a log, the values that end it."""

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        return {part: getattr(self, part) for part in ("start", "stop", "length", "cost", "status")}


DIMENSIONS = ("mobility", "self_care", "usual_activities", "pain", "anxiety")
"""Of EQ-5D, in its order. Each is a role, and "eq5d" is that of a profile of all five."""
DIMENSION_NAMES = tuple(role.replace("self_", "self-").replace("_", " ").capitalize() for role in DIMENSIONS)


def _one_or_five(columns: tuple[str, ...]) -> tuple[str, ...]:
    if len(columns) not in (0, 1, 5) or len(set(columns)) < len(columns):
        raise ValueError("eq5d is one column of profiles, or five different columns in the questions' order")
    return columns


def _with_dimensions(columns: object) -> object:
    if not isinstance(columns, dict) or not isinstance(listed := columns.get("eq5d"), list | tuple):
        return columns
    roles = DIMENSIONS if len(_one_or_five(tuple(listed))) == 5 else ("eq5d",)
    others = {role: column for role, column in columns.items() if role != "eq5d"}
    return others | dict(zip(roles, listed, strict=False))


Columns = Annotated[dict[str, str], BeforeValidator(_with_dimensions)]


class Visit(Section):
    time: Annotated[Number, Field(ge=0)]
    cost: Name | None = None
    utility: Name | None = None
    qaly: Name | None = None
    use: dict[Name, Name] = {}
    """The column of counts of each item."""
    eq5d: Annotated[Titles, AfterValidator(_one_or_five)] = ()

    @model_validator(mode="after")
    def _has_one_score(self) -> Self:
        if self.utility and self.eq5d:
            raise ValueError("a visit has a utility or the answers to EQ-5D, and not both")
        return self


class SheetOfBills(Section):
    sheet: str
    columns: dict[str, str] = {}
    use: dict[Name, Name] = {}


class Data(Section):
    file: str | None = None
    sheet: str | None = None
    more_sheets: tuple[str, ...] = named("further sheets of the same table", ())
    patients_sheet: str | None = named("sheet of patients", None)
    layout: Layout = "sojourns"
    time_unit: TimeUnit | None = named("unit of time", None)
    columns: Columns = named("choice of columns", {})
    sums: dict[Name, Annotated[tuple[Name, ...], Field(min_length=1)]] = {}
    joined: dict[Name, Annotated[tuple[Name, ...], Field(min_length=1)]] = {}
    labels: dict[str, Name] = {}
    exact_states: Annotated[tuple[StateName, ...], BeforeValidator(as_list)] | None = named(
        "states whose time of entry is exact", None
    )
    """None is read as the absorbing states that are named for death."""
    unknown_states: Annotated[tuple[Name, ...], BeforeValidator(as_list)] = named(
        "codes for alive in an unknown state", ()
    )
    events: dict[Name, Event] = {}
    recurring: dict[Name, Recurring] | None = named("events that recur", None)
    """None is read as none, with a warning where events seem to recur."""
    overlapping_stays: Literal["join", "count"] | None = named("stays that overlap", None)
    """None is read as "count", with a warning."""
    stray_events: Literal["refuse", "exclude"] = named("recurring events outside follow-up", "refuse")
    gap_times: bool | None = named("counting of times from the event before", None)
    """None is read as false, with a warning where the times look like gaps."""
    ledger: str | None = named("bills", None)
    ledger_sheet: str | None = named("sheet of bills", None)
    ledger_columns: dict[str, str] = named("columns of the bills", {})
    ledger_use: dict[Name, Name] = named("columns of counts among the bills", {})
    """The column of each item, where each row of the bills is a form."""
    after_last_form: Literal["unknown", "zero"] | None = named("use after a patient's last form", None)
    """None is read as "unknown", or as "zero" beside other costs, with a warning."""
    more_bills: tuple[SheetOfBills, ...] = named("further sheets of bills", ())
    scores: str | None = None
    scores_sheet: str | None = named("sheet of scores", None)
    scores_columns: Columns = named("columns of the scores", {})
    stray_scores: Literal["refuse", "exclude"] = named("scores outside follow-up", "refuse")
    visits: tuple[Visit, ...] = ()
    use: dict[Name, Name] = named("columns of counts", {})
    """As that of a visit, where each visit has a row."""
    visit_times: dict[Name, Number] = {}
    several_rows: Literal["refuse", "merge"] = named("several rows for one patient", "refuse")
    inclusive_days: bool = False
    encoding: str | None = named("code page", None)
    decimal: Literal[".", ","] | None = named("decimal mark", None)
    date_order: Literal["dmy", "mdy", "ymd"] | None = named("order of dates", None)
    blank_costs: Literal["refuse", "zero", "mean", "model"] = "refuse"
    unbilled: Literal["zero", "unknown"] | None = named("patient with no bill", None)
    """None is read as "zero", with a warning where a patient has no bill."""
    bills_end: Literal["last_bill"] | Annotated[Years, Field(gt=0)] | None = None
    claims_lag: Annotated[Years, Field(gt=0)] | None = None
    stray_bills: Literal["refuse", "exclude"] = named("bills outside follow-up", "refuse")
    exclude: tuple[str, ...] = named("exclusions of patients", ())
    units: dict[Name, TimeUnit] = {}
    blank_codes: dict[Name, Annotated[tuple[Cell, ...], BeforeValidator(as_list)]] = {}
    cost_multiplier: Annotated[Number, Field(gt=0, le=1e9)] | None = named("multiplier of costs", None)
    inflate_bills: bool = named("bringing of bills to the price year", False)
    closing: Annotated[int | float | Name, BeforeValidator(date_as_text)] | None = named(
        "close of the study", None
    )
    origin: Number | None = named("start of the analysis", None)
    unseen: Literal["censor", "no_event"] | None = named("time after the last scan", None)
    """None is read as "no_event", with a warning where that matters."""
    late_deaths: Literal["count", "censor", "follow"] | None = named("deaths after the last contact", None)
    """None is read as "count", with a warning where many come long after the last contact."""
    events_at_end: Literal["count", "exclude"] | None = named("events at the end of follow-up", None)
    """None is read as "count", with a warning where such times seem to stand for no event."""
    accrual: Accrual | None = named("timing of total costs", None)
    """None is read as "even"."""
    hidden_rows: Literal["use", "exclude"] | None = None
    """None is read as "use", with a warning."""
    repeated_rows: Literal["keep", "exclude"] | None = named("exact copies of a row", None)
    """None is read as "keep", with a warning for copies among the bills and the scores."""
    declared_missing: Literal["refuse", "blank"] = named("code for a missing time", "refuse")

    @property
    def has_answers(self) -> bool:
        """To EQ-5D."""
        chosen = (*self.columns.items(), *self.scores_columns.items())
        is_chosen = any(column and role.casefold() in ("eq5d", *DIMENSIONS) for role, column in chosen)
        return is_chosen or any(visit.eq5d for visit in self.visits)

    @property
    def uses_of_bills(self) -> list[dict[str, str]]:
        """The columns of counts in each table of bills."""
        return [self.ledger_use, *(entry.use for entry in self.more_bills)]

    @property
    def enters_by_events(self) -> bool:
        """Whether everyone starts in one state, and ``events`` name the others."""
        return self.layout in ("wide", "intervals")
