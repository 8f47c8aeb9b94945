"""The incremental cost, or one arm's cost, as a few parts that add up to it as they are shown."""

from dataclasses import dataclass

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results import breakdown
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._data.histories.costs import NO_CATEGORY
from npvcore._reporting.chart import Axis, Chart, Rule, Series, floating
from npvcore._reporting.exhibits.cost_items import Items, the_others
from npvcore._reporting.exhibits.exhibit import exhibit
from npvcore._reporting.exhibits.valuing import has_counts
from npvcore._reporting.style import Style
from npvcore._valuation.prices import Stream
from npvcore._words import capitalised, currency_prefix, last_figure, lowered

_MOST_PARTS = 6
_LEAST_SHARE = 0.01
ALL_ELSE = "all else"


@dataclass(frozen=True)
class Waterfall:
    analysis: Analysis
    arms: list[int]
    """B and A, or one."""
    parts: dict[str, float]
    """The largest first, and last all else. Where items are counted, they are the parts."""
    rest: str = ALL_ELSE
    """The name of all else."""

    @classmethod
    def of(cls, analysis: Analysis) -> "Waterfall":
        appraisal, items = Appraisal.of(analysis), Items(analysis)
        arms = list(appraisal.headline_pair) if appraisal.rivals else [0]
        names, costs = [_name(analysis, stream, arms) for stream in items.streams], items.costs
        counted = analysis.records.histories.categories if has_counts(analysis) else ()
        if counted:
            names = [*map(spending_on, counted), *names]
            typed = breakdown.typed_means(analysis) @ items.of_streams.T
            costs = np.hstack([breakdown.category_means(analysis)[:, :-1], typed])
            # An item in the data may share its name with one in the schedule.
            costs = costs @ (np.array(names)[:, None] == (names := list(dict.fromkeys(names))))
        values = costs[arms[0]] - costs[arms[-1]] * (len(arms) > 1)
        order = np.argsort(-np.abs(values), kind="stable")
        named = order[np.abs(values[order]) > _LEAST_SHARE * np.abs(values).max()][:_MOST_PARTS]
        rest = np.setdiff1d(np.flatnonzero(np.abs(values) > 1e-9 * np.abs(costs).max()), named)
        parts = {names[item]: float(values[item]) for item in named}
        name = lowered(the_others(len(rest))) if len(rest) > 1 and rest.max() < len(counted) else ALL_ELSE
        return cls(analysis, arms, parts | ({name: float(values[rest].sum())} if len(rest) else {}), name)

    @property
    def total(self) -> float:
        return sum(self.parts.values())

    @property
    def shown(self) -> dict[str, float]:
        """Rounded as the total is, by largest remainders, so that they add up to it. None is zero."""
        step = self._step
        exact = np.array(list(self.parts.values())) / step
        counts = np.floor(exact + 1e-9)
        short = round(exact.sum()) - int(counts.sum())
        counts[np.argsort(counts - exact, kind="stable")[:short]] += 1
        return {name: count * step for name, count in zip(self.parts, counts.tolist(), strict=True) if count}

    def amount(self, value: float) -> str:
        """With no sign."""
        currency = currency_prefix(self.analysis.settings.valuation.currency)
        return f"{currency}{abs(value):,.{2 * (self._step < 1)}f}"

    @property
    def chart(self) -> Chart:
        style, is_extra, shown = Style(self.analysis), len(self.arms) > 1, self.shown
        ends = np.cumsum([0, *shown.values()])
        start, end = np.append(ends[:-1], 0), np.append(ends[1:], ends[-1])
        names = [*shown, "in all"]
        if not ends[-1]:
            start, end, names = start[:-1], end[:-1], names[:-1]
        gap, *sides = floating(np.minimum(start, end), np.maximum(start, end))
        is_part = np.arange(len(names)) < len(shown)
        kinds = (
            ("Costs", "#CC6677", is_part & (end > start)),
            ("Savings", "#44AA99", is_part & (end < start)),
            ("In all", "#555D69", ~is_part),
        )
        series = [
            Series(name, colour, side * rows, style="bars", in_legend=False)
            for name, colour, rows in kinds
            for side in sides
            if (side * rows).any()
        ]
        endings = (" more", " less") if is_extra else ("", " of income")
        labels = [
            f"{capitalised(name)}: {self.amount(change)}{endings[bool(change < 0)]}"
            for name, change in zip(names, end - start, strict=True)
        ]
        whose = " vs ".join(self.analysis.arms[arm] for arm in self.arms)
        return Chart(
            f"Incremental cost of {whose}" if is_extra else "What makes the cost",
            style.money_axis(f"{'Incremental cost' if is_extra else 'Cost'} per patient"),
            Axis(),
            [gap, *series] if shown else [],
            labels,
            [Rule("x", 0)],
            stacked=True,
            note="Each bar starts where the one above it ends.",
        )

    @property
    def _step(self) -> float:
        largest = max(map(abs, self.parts.values()), default=0.0)
        return last_figure(self.total if abs(self.total) > 1e-9 * largest else largest)


@exhibit()
def waterfall_chart(analysis: Analysis) -> Chart:
    return Waterfall.of(analysis).chart


def spending_on(item: str) -> str:
    return "other recorded costs" if item == NO_CATEGORY else f"spending on {item}"


def _name(analysis: Analysis, stream: Stream, arms: list[int]) -> str:
    if stream.item is not None:
        return spending_on(stream.item)
    if stream.kind == "initial":
        return "up-front costs"
    if stream.kind == "tree":
        return f"the branch {'to ' * (len(stream.states) == 1)}{stream.label}"
    if stream.kind == "transition":
        return f"transitions from {stream.states[0]} to {stream.states[1]}"
    has_items = has_counts(analysis) or any(
        part.item
        and part.states == stream.states
        and any(breakdown.streams(analysis)[arm].estimate[row] for arm in arms)
        for row, part in enumerate(analysis.stream_names)
    )
    return f"{'other ' * has_items}costs while in {stream.states[0]}"
