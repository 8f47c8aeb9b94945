"""The sheet of results, which are plain formulas on the inputs and the traces' totals, with its charts."""

from collections.abc import Iterable
from typing import Any

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import ROUNDING
from npvcore._models.markov.cycles import OVER
from npvcore._reporting.chart import GREY
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.sheet import AMOUNT, MONEY, PLAIN, Sheet
from npvcore._reporting.live.terms import (
    UNKNOWN,
    Term,
    absolute,
    added,
    choose,
    is_below,
    least,
    letters,
    most,
    picked,
    place_of,
    ranged,
    summed,
    term,
)
from npvcore._reporting.live.totals import TIME, Totals, in_state
from npvcore._reporting.live.unit_costs import Category
from npvcore._reporting.live.worth import Worth, payoffs_shown, stream_labels
from npvcore._reporting.style import Style

_CHART_ROWS = 20
_MOST_ITEMS = 7
"""That have a row and a bar of their own."""


def _less(b: Term, a: Term) -> Term:
    """B minus A, or 0 where they differ only by rounding, which would give a ratio of any size."""
    return choose(is_below(ROUNDING * most(absolute(a), absolute(b)), absolute(b - a)), b - a, 0.0)


class ResultsSheet:
    def __init__(
        self, sheet: Sheet, analysis: Analysis, inputs: Inputs, totals: list[Totals], worths: list[Worth]
    ) -> None:
        """``totals`` are of the traces, and ``worths`` of the arms, which differ if there is a tree."""
        self._sheet = sheet
        self._analysis = analysis
        self._inputs = inputs
        self._totals = totals
        self._worths = worths
        is_small = bool(analysis.tree) and all(abs(one.cost.value) < 1000 for one in worths if one.cost)
        self._money = "#,##0.00" if is_small else MONEY
        is_small = bool(analysis.tree) and all(
            abs(one.qalys.value) + abs(one.years.value) < 0.1 for one in worths
        )
        self._amount = "0.000000" if is_small else AMOUNT
        self._style = Style(analysis)
        self._appraisal = Appraisal.of(analysis)

    def write(self, longest: float, faults: dict[str, Term], caveat: str) -> list[list[Term]]:
        """The cells of the costs, and of any QALYs and life-years, each by arm.

        ``faults`` has further reasons to give no figure, each with whether it holds.

        The sheet is written from the bottom up, since each part adds up those below it.
        """
        sheet = self._sheet
        analysis = self._analysis
        arms = range(len(analysis.arms))
        has_rivals = len(arms) > 1
        sheet.line(analysis.settings.report.title or "Results", "title")
        sheet.notes(analysis.settings.report.data_note, analysis.description.subject, caveat)
        self.fault = sheet.put(sheet.row, 0, self._why_no_figure(longest, faults), PLAIN, "fault")
        top = sheet.row + 1
        has_health = not analysis.compares_costs_alone
        sheet.row += 1 + has_health + has_rivals + analysis.span.has_horizon
        sheet.line(f"Per patient, discounted ({self._style.currency})")
        self._names = sheet.header(["", *analysis.arms])[1:]
        middle = sheet.row
        shown = payoffs_shown(analysis)
        sheet.row += len(shown) + has_health + has_rivals * (6 if has_health else 3)
        streams, bars = self._streams()
        bottom = sheet.row + 1

        sheet.row = middle
        each = self._worths
        wholes = [one.cost or added(cells) for one, cells in zip(each, streams, strict=True)]
        costs = self._if_sound("Cost", wholes, self._money)
        qalys = self._if_sound("QALYs", [one.qalys for one in each], self._amount) if "qaly" in shown else []
        years = (
            self._if_sound("Life-years", [one.years for one in each], self._amount)
            if "life_years" in shown
            else []
        )
        for name, cells in (("cost", costs), ("qaly", qalys)):
            for number, cell in enumerate(cells, 1):
                sheet.named(f"{name}_{number}", cell)
        charts = [*bars, *map(self._shares, () if analysis.tree else arms)]
        merit = costs
        if has_health:
            effects = qalys if self._appraisal.unit == "QALY" else years
            net = [self._inputs.threshold * effects[n] - costs[n] for n in arms]
            merit = sheet.add("Net benefit", net, self._money)
        if has_rivals:
            more_cost = self._more_cost(costs)
            if has_health:
                self._comparison(more_cost, effects, merit)
                charts.insert(0, self._plane(costs, effects))
        for number, chart in enumerate(charts):
            chart.set_size({"width": 560, "height": 20 * (_CHART_ROWS - 1)})
            row = bottom + _CHART_ROWS * (number // 2)
            sheet.raw.insert_chart(row, 0, chart, {"x_offset": 570 * (number % 2)})

        sheet.row = top
        if analysis.span.has_horizon:
            label = "Horizon (years after the tree)" if analysis.tree else "Horizon (years)"
            sheet.add(label, [self._inputs.horizon], PLAIN, "answer")
        if has_health:
            label = f"Willingness to pay ({self._style.currency} per {self._appraisal.unit})"
            label += ", weighted for severity" if self._analysis.severity else ""
            sheet.add(label, [self._inputs.threshold], MONEY, "answer")
        if has_rivals:
            label, extreme = ("Best value", most) if has_health else ("Cheapest", least)
            best = picked(ranged(self._names), place_of(extreme(ranged(merit)), ranged(merit), 0))
            sheet.add(label, [best], PLAIN, "answer")
        sheet.raw.set_portrait()
        return [costs, qalys, years]

    def _if_sound(
        self, label: str, amounts: Iterable[Term], form: str, sheet: Sheet | None = None
    ) -> list[Term]:
        is_faulty = is_below(0, letters(self.fault))
        return (sheet or self._sheet).add(
            label, [choose(is_faulty, UNKNOWN, amount) for amount in amounts], form
        )

    def _why_no_figure(self, longest: float, faults: dict[str, Term]) -> Term:
        """Empty, if all is sound."""
        fault = term("")
        if remainders := [one.lowest_remainder for one in self._totals if one.lowest_remainder]:
            is_short = is_below(least(*remainders), -OVER)
            fault = choose(is_short, "The chances of leaving a state add up to over 1.", "")
        for reason, holds in faults.items():
            fault = choose(holds, reason, fault)
        if not self._analysis.span.has_horizon:
            return fault
        is_past = is_below(longest * (1 + 1e-9), self._inputs.horizon)
        return choose(is_past, "The horizon is past the end of the traces.", fault)

    def _streams(self) -> tuple[list[list[Term]], list[Any]]:
        """Each arm's cells of the cost by stream, and their chart if there are any."""
        sheet = self._sheet
        analysis = self._analysis
        labels = stream_labels(analysis, self._inputs)
        by_arm = [one.streams for one in self._worths]
        if not labels:
            return by_arm, []
        costs = [list(row) for row in zip(*by_arm, strict=True)]
        count = len(self._inputs.categories)
        title = "Cost by item and stream" if count else "Cost by stream"
        sheet.line(title)
        sheet.notes("The costs in the data are by item. The streams hold typed prices alone." * bool(count))
        sheet.header(["", *analysis.arms])
        first = sheet.row
        rows = self._items(costs[:count])
        rows += (
            self._if_sound(label, row, self._money)
            for label, row in zip(labels[count:], costs[count:], strict=True)
        )
        names = [sheet.raw.name, first, 0, sheet.row - 1, 0]
        cells = [list(column) for column in zip(*rows, strict=True)]
        chart = self._chart({"type": "bar"}, title, "", "", MONEY)
        for name, colour, column in zip(self._names, self._style.arms, cells, strict=True):
            chart.add_series(_series(name, names, column) | {"fill": {"color": colour}, "gap": 50})
        return cells, [chart]

    def _items(self, costs: list[list[Term]]) -> list[list[Term]]:
        """The rows of those that cost most at export. Any others have a sheet, and one row for their sum."""
        pairs = zip(self._inputs.categories, costs, strict=True)
        ranked = sorted(pairs, key=lambda pair: -max(abs(cell.value) for cell in pair[1]))

        def write(sheet: Sheet, category: Category, row: list[Term]) -> list[Term]:
            sheet.put(sheet.row, len(row) + 1, choose(category.is_counted, "", "left out"), PLAIN)
            return self._if_sound(category.name, row, self._money, sheet)

        if len(ranked) <= _MOST_ITEMS + 1:
            return [write(self._sheet, *pair) for pair in ranked]
        rows = [write(self._sheet, *pair) for pair in ranked[:_MOST_ITEMS]]
        sheet = Sheet(self._sheet.book, "Other items", 50)
        sheet.line(f"Other items: cost per patient, discounted ({self._style.currency})", "title")
        sheet.notes(self._analysis.settings.report.data_note)
        sheet.header(["", *self._analysis.arms])
        others = [write(sheet, *pair) for pair in ranked[_MOST_ITEMS:]]
        sums = [summed(ranged(cells)) for cells in zip(*others, strict=True)]
        return [*rows, self._sheet.add(f"Other items ({len(others)})", sums, self._money)]

    def _more_cost(self, costs: list[Term]) -> list[Term]:
        reference = self._analysis.reference
        self._sheet.line(f"Against {self._analysis.arms[reference]}")
        return self._sheet.add(
            "Incremental cost", [_less(cell, costs[reference]) for cell in costs], self._money
        )

    def _comparison(self, more_cost: list[Term], effects: list[Term], benefit: list[Term]) -> None:
        sheet = self._sheet
        unit = self._appraisal.unit
        reference = self._analysis.reference
        gain = sheet.add(
            f"Incremental {unit}s", [_less(cell, effects[reference]) for cell in effects], self._amount
        )
        ratios: list[Term | str] = list(map(_ratio, more_cost, gain))
        ratios[reference] = "–"
        sheet.add(f"ICER: cost per {unit} gained, or saved per {unit} lost", ratios, MONEY)
        sheet.add("Incremental net benefit", [cell - benefit[reference] for cell in benefit], self._money)

    def _chart(self, kind: dict[str, str], title: str, across: str, up: str, form: str) -> Any:
        chart = self._sheet.book.add_chart(kind)
        chart.set_title({"name": title, "name_font": {"size": 12}})
        plain = {"label_position": "low", "major_gridlines": {"visible": False}, "name_font": {"bold": False}}
        chart.set_x_axis(plain | {"name": across, "num_format": form if kind["type"] == "bar" else "General"})
        chart.set_y_axis(
            plain
            | {"name": up, "num_format": form, "reverse": kind["type"] == "bar"}
            | ({"min": 0, "max": 1} if form == "0%" else {})
        )
        chart.set_legend({"position": "bottom"})
        return chart

    def _plane(self, costs: list[Term], effects: list[Term]) -> Any:
        """Against the arm that the verdict compares with, from cells on a sheet of their own."""
        origin = self._appraisal.headline_pair[1]
        against = f"vs {self._analysis.arms[origin]}"
        sheet = Sheet(self._sheet.book, "Numbers of the plane")
        titles = ["", f"Incremental {self._appraisal.unit}s {against}", f"Incremental cost {against}"]
        across, up = (f"={title.text}" for title in sheet.header(titles)[1:])
        chart = self._chart({"type": "scatter"}, "Cost-effectiveness plane", across, up, MONEY)
        gains = []
        for arm, (name, colour) in enumerate(zip(self._names, self._style.arms, strict=True)):
            increments = [_less(effects[arm], effects[origin]), _less(costs[arm], costs[origin])]
            gain, cost = sheet.add(name.value, increments, AMOUNT)
            gains.append(gain)
            marker = {"type": "circle", "size": 10, "fill": {"color": colour}, "border": {"none": True}}
            chart.add_series(_series(name, f"={gain.text}", [cost]) | {"marker": marker})
        reach = [1.2 * end(0, ranged(gains)) for end in (least, most)]
        low, high = (sheet.add("Willingness to pay", [x, self._inputs.threshold * x], AMOUNT) for x in reach)
        line = _series("Willingness to pay", f"={ranged([low[0], high[0]]).text}", [low[1], high[1]])
        dashes = {"color": GREY, "dash_type": "dash", "width": 1.5}
        chart.add_series(line | {"line": dashes, "marker": {"type": "none"}})
        return chart

    def _shares(self, arm: int) -> Any:
        columns = self._totals[arm].columns
        kind = {"type": "scatter", "subtype": "straight"}
        chart = self._chart(kind, f"={self._names[arm].text}", "Years", "Share of patients", "0%")
        times = f"={ranged(columns[TIME]).text}"
        for state, colour in self._style.states.items():
            series = _series(columns.headings[in_state(state)], times, columns[in_state(state)])
            chart.add_series(series | {"line": {"color": colour, "width": 2}})
        return chart


def _series(name: Term | str, categories: object, values: list[Term]) -> dict[str, Any]:
    """Text must be our own words. The analyst's come from a cell, so that none is taken for a formula."""
    name = name if isinstance(name, str) else f"={name.text}"
    return {"name": name, "categories": categories, "values": f"={ranged(values).text}"}


def _ratio(cost: Term, effect: Term) -> Term:
    """The ICER, or a word where there is no trade-off."""
    better = choose(is_below(cost, effect), "dominant", "dominated")
    word = choose(is_below(0, absolute(cost) + absolute(effect)), better, "the same")
    return choose(is_below(0, cost * effect), cost / effect, word)
