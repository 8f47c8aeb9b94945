"""What npvcore understood of a file, in a few sentences that someone who knows the study can check."""

import numpy as np

from npvcore._analysis.results import description
from npvcore._core.states import is_death_alone
from npvcore._data.files.table import header_key
from npvcore._data.histories.repricing import amounts_by_stream
from npvcore._data.layouts.selection import ROW_NUMBERS
from npvcore._errors import counted, listing
from npvcore._models.records.cohort import Cohort
from npvcore._settings.schema import Settings
from npvcore._valuation.unit_costs import UnitCosts
from npvcore._words import duration, exact_money, in_digits, money


def understanding(cohort: Cohort, settings: Settings) -> list[str]:
    seen = _visits(cohort) if cohort.histories.is_panel else [_transitions(cohort)]
    sentences = [_patients(cohort), *seen, _times(cohort, settings)]
    account = cohort.account
    if account.has_counts:
        sentences += _counts(cohort, settings)
    if not account.has_counts or account.money_used:
        sentences.append(_money(cohort, settings))
    if (scores := cohort.histories.scores) is not None:
        sheet = f' in the sheet "{settings.data.scores_sheet}"' if settings.data.scores_sheet else ""
        how = f"with a mean of {scores.value.mean():.2f}"
        if scores.profile.any():
            name = settings.valuation.value_set
            how = f"{how} by the value set {name}" if name else "which wait for a value set"
            how = f"from answers to EQ-5D, {how}"
        sentences.append(
            f"Quality of life: {counted(len(scores), 'score')}{sheet}, {how}; "
            f"{counted(cohort.account.missed_scores, 'visit')} with none."
        )
    in_use = cohort.account.used_columns | set(settings.model.covariates)
    whom = {key: getattr(settings.population, key) for key in cohort.histories.population_keys}
    in_use |= {given for given in whom.values() if isinstance(given, str)}
    passed = {*ROW_NUMBERS, *(key for key, given in whom.items() if given is None)}
    unused = [
        column
        for column in cohort.histories.cells.table.columns
        if column not in in_use and header_key(column) not in passed
    ]
    return [*sentences, f"Columns not used: {listing(unused, 15)}." if unused else "Every column is used."]


def _patients(cohort: Cohort) -> str:
    histories, diagram = cohort.histories, cohort.diagram
    sizes = [f"{name}: {len(arm):,}" for name, arm in zip(cohort.arms, cohort.members, strict=True)]
    arms = f" in {len(sizes)} arms ({listing(sizes, 20)})" if len(sizes) > 1 else ""
    counts = np.bincount(histories.last_state, minlength=len(diagram.states)).tolist()
    ends = {
        state: count
        for state, count in zip(diagram.states, counts, strict=True)
        if state in diagram.absorbing
    }
    deaths = [count for state, count in ends.items() if is_death_alone(state)]
    parts = [counted(sum(deaths), "death")] if deaths else []
    parts += [f'{count:,} ending in "{state}"' for state, count in ends.items() if not is_death_alone(state)]
    parts.append(f"{len(histories) - sum(ends.values()):,} censored")
    return f"{counted(len(histories), 'patient')}{arms}, with {', '.join(parts)}."


def _transitions(cohort: Cohort) -> str:
    transitions = [
        f"{count:,} from {a} to {b}"
        for (a, b), count in description.transition_counts(cohort.histories).items()
    ]
    return f"Transitions: {listing(transitions, 12)}." if transitions else "Nobody changes state."


def _visits(cohort: Cohort) -> list[str]:
    histories, diagram = cohort.histories, cohort.diagram
    (patient, time), pairs = description.visits(histories), description.pair_counts(histories)
    gaps, between = np.diff(time)[np.diff(patient) == 0], pairs[:, :-1][:, diagram.is_living].sum()
    apart = f", a median of {duration(float(np.median(gaps)), 2)} apart" if len(gaps) else ""
    unknown = f" Known only to be alive: {counted(int(pairs[:, -1].sum()), 'row')}." * bool(
        pairs[:, -1].any()
    )
    exact = histories.exact_states
    which = f"The time of entering {listing(exact)} is exact. Any other" if exact else "Every"
    return [
        f"The states ({listing(diagram.living, 12)}) are seen at {counted(len(time), 'visit')}{apart}. Of "
        f"{counted(int(between), 'pair')} of successive visits, {between - pairs.trace():,} show a change."
        + unknown,
        f"{which} change is taken to fall at an unknown time between two rows.",
    ]


def _times(cohort: Cohort, settings: Settings) -> str:
    unit = "calendar dates" if cohort.account.has_dates else f"in {settings.data.time_unit}"
    median, longest = (
        duration(time, 3) for time in (description.median_follow_up(cohort.histories), cohort.follow_up.max())
    )
    if median == longest and cohort.histories.patients.absorbed.mean() > 0.5:
        return f"Times are {unit}. The longest follow-up is {longest}."
    return (
        f"Times are {unit}. Median follow-up is {median} (reverse Kaplan–Meier), and the longest is "
        f"{longest}."
    )


def _counts(cohort: Cohort, settings: Settings) -> list[str]:
    histories, valuation = cohort.as_read.histories, settings.valuation
    costs = UnitCosts(valuation, histories.categories, histories.items)
    means = amounts_by_stream(histories).sum(axis=(0, 1)) / len(histories)
    used = (f"{name} ({mean:,.2f})" for name, mean in zip(costs.names, means, strict=False))
    given = [valuation.unit_costs[at] for at in costs.in_use.values()]
    prices = (f"{one.item} ({exact_money(one.cost or 0, valuation.currency)})" for one in given)
    sentences = [
        f"Resource use: {counted(cohort.account.counts, 'count')} of {counted(histories.items, 'item')}. "
        f"The mean for a patient, as recorded: {listing(used, 12)}.",
        f"Unit costs: {listing(prices, 12)}." * bool(given),
        f"No unit cost yet: {listing(costs.unpriced, 12)}." * bool(costs.unpriced),
    ]
    return list(filter(None, sentences))


def _money(cohort: Cohort, settings: Settings) -> str:
    account = cohort.account
    if not account.money_used and not account.bills:
        return "The file gives no costs, so they will come from the prices that you type."
    total, each = (
        money(account.money_used / count, account.currency or "") for count in (1, len(cohort.histories))
    )
    rows = account.bills - account.counts
    is_on_rows = settings.data.layout in ("visits", "panel")
    has_ledger = rows and "cost_stop" not in settings.data.columns and not is_on_rows
    sheet = f' in the sheet "{settings.data.ledger_sheet}"' if settings.data.ledger_sheet else ""
    bills = f", from {counted(rows, 'bill')}{sheet}" if has_ledger else ""
    multiplier = settings.data.cost_multiplier or 1
    how = "as recorded" if multiplier == 1 else f"once multiplied by {in_digits(multiplier)}"
    which = "Other costs" if account.has_counts else "Costs"
    return f"{which} add up to {total}{bills}: {each} a patient, {how}."
