"""The sheet of results, which are plain formulas on the inputs and the traces' totals, with its charts."""

import operator
from typing import Any

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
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
    term,
)
from npvcore._reporting.live.totals import COSTS, LIFE_YEARS, QALYS, TIME, Totals, in_state, plain_streams
from npvcore._reporting.style import Style
from npvcore._valuation.schedule import arrows_of

_CHART_ROWS = 20
_ROUNDING = 1e-11


def _less(b: Term, a: Term) -> Term:
    """B minus A, or 0 where they differ only by rounding, which would give a ratio of any size."""
    return choose(is_below(_ROUNDING * most(absolute(a), absolute(b)), absolute(b - a)), b - a, 0.0)


class ResultsSheet:
    def __init__(
        self,
        book: Any,
        sheet: Sheet,
        analysis: Analysis,
        inputs: Inputs,
        totals: list[Totals],
        longest: float,
    ) -> None:
        self._book, self._sheet, self._analysis, self._inputs, self._totals = (
            book,
            sheet,
            analysis,
            inputs,
            totals,
        )
        self._longest, self._style, self._appraisal = longest, Style(analysis), Appraisal.of(analysis)

    def write(self) -> list[list[Term]]:
        """The cells of the costs, the QALYs and the life-years, each by arm."""
        sheet, analysis, arms = self._sheet, self._analysis, range(len(self._analysis.arms))
        sheet.raw.hide_gridlines(2)
        sheet.line(analysis.settings.report.title or "Results", "title")
        sheet.notes(analysis.settings.report.data_note, analysis.subject)
        self._fault = self._fault_item()
        above = sheet.row + 1
        sheet.row += 3 + (len(arms) > 1)
        sheet.line(f"Per patient, discounted ({self._style.currency})")
        self._names, first = sheet.header(["", *analysis.arms])[1:], sheet.row
        sheet.row += 4 + 6 * (len(arms) > 1)
        sheet.line("Cost by stream")
        sheet.header(["", *analysis.arms])
        streams = [
            [sheet.text(sheet.row, 0, label), *self._row(label, amounts, MONEY)]
            for label, amounts in self._streams()
        ]
        last, sheet.row = sheet.row, first
        costs = self._row(
            "Cost",
            [self._if_sound(added(cells[1 + arm] for cells in streams)) for arm in arms],
            MONEY,
            "cost",
        )
        qalys = self._row("QALYs", [self._if_sound(self._qalys(arm)) for arm in arms], AMOUNT, "qaly")
        years = self._row(
            "Life-years", [self._if_sound(added(totals.years[LIFE_YEARS])) for totals in self._totals], AMOUNT
        )
        effects = qalys if self._appraisal.unit == "QALY" else years
        benefit = self._row(
            "Net benefit",
            [self._inputs.threshold * effect - cost for cost, effect in zip(costs, effects, strict=True)],
            MONEY,
        )
        charts = []
        if len(arms) > 1:
            self._comparison(costs, effects, benefit)
            charts.append(self._plane(costs, effects))
        self._terms_and_answer(above, benefit)
        charts += [self._bars(streams), *map(self._shares, arms)]
        for number, chart in enumerate(charts):
            chart.set_size({"width": 560, "height": 20 * (_CHART_ROWS - 1)})
            sheet.raw.insert_chart(
                last + 1 + _CHART_ROWS * (number // 2), 0, chart, {"x_offset": 570 * (number % 2)}
            )
        sheet.raw.set_portrait()
        return [costs, qalys, years]

    def _terms_and_answer(self, first_row: int, benefit: list[Term]) -> None:
        """Above the arms' columns, since none of these belongs to one arm."""
        inputs, unit = self._inputs, self._appraisal.unit
        rows = [
            ("Horizon (years)", inputs.horizon, PLAIN),
            (f"Willingness to pay ({self._style.currency} per {unit})", inputs.threshold, MONEY),
        ]
        if len(benefit) > 1:
            best = picked(ranged(self._names), place_of(most(ranged(benefit)), ranged(benefit), 0))
            rows.append(("Best value", best, PLAIN))
        for row, (label, value, form) in enumerate(rows, first_row):
            self._sheet.text(row, 0, label)
            self._sheet.put(row, 1, value, form, "answer")

    def _row(
        self, label: str, amounts: list[Term | None] | list[Term], form: str, name: str = ""
    ) -> list[Term]:
        sheet = self._sheet
        sheet.text(sheet.row, 0, label)
        cells = [
            sheet.put(sheet.row, column, amount, form)
            if amount
            else sheet.text(sheet.row, column, "–", "formula")
            for column, amount in enumerate(amounts, 1)
        ]
        for number in range(1, len(cells) + 1) if name else ():
            self._book.define_name(f"{name}_{number}", f"={sheet.absolute(sheet.row, number)}")
        sheet.row += 1
        return cells

    def _if_sound(self, amount: Term) -> Term:
        return choose(is_below(0, letters(self._fault)), UNKNOWN, amount)

    def _fault_item(self) -> Term:
        """Empty, or why no figure is given."""
        sheet, fault = self._sheet, term("")
        if remainders := [one.lowest_remainder for one in self._totals if one.lowest_remainder]:
            fault = choose(
                is_below(least(*remainders), -1e-9), "The chances of leaving a state add up to over 1.", ""
            )
        is_past = is_below(self._longest * (1 + 1e-9), self._inputs.horizon)
        return sheet.put(
            sheet.row, 0, choose(is_past, "The horizon is past the end of the traces.", fault), look="fault"
        )

    def _streams(self) -> list[tuple[str, list[Term]]]:
        inputs, every, diagram = self._inputs, list(enumerate(self._totals)), self._analysis.diagram
        by_arm = []
        for arm, one in every:
            prices = [*inputs.per_year[arm], *inputs.per_transition[arm]]
            typed = [inputs.initial[arm], *map(operator.mul, prices, [*one.years[COSTS], *one.transitions])]
            by_arm.append([cost + one.observed.get(place, 0) for place, cost in enumerate(typed)])
        rows = [(label, costs) for label, *costs in zip(plain_streams(diagram), *by_arm, strict=True)]
        items = self._analysis.settings.valuation.schedule
        for name in dict.fromkeys(item.name for item in items if item.cost is not None):
            rows.append((name, [self._cost_of_items(name, arm) for arm, _ in every]))
        return rows

    def _cost_of_items(self, name: str, arm: int) -> Term:
        analysis, totals, paid = self._analysis, self._totals[arm], []
        for place, item in enumerate(analysis.settings.valuation.schedule):
            if item.name == name and item.cost is not None and item.arm in (None, analysis.arms[arm]):
                transitions = (totals.transitions[arrow] for arrow in arrows_of(item, analysis.diagram))
                units = added(transitions) if item.to else totals.items[place, False]
                paid.append(self._inputs.items[place, False] * units)
        return added(paid)

    def _qalys(self, arm: int) -> Term:
        inputs, totals = self._inputs, self._totals[arm]
        of_states = [
            utility * years
            for utility, years in zip(inputs.utility[arm], totals.years[QALYS], strict=True)
            if not isinstance(utility.value, str)
        ]
        return added(
            [
                *of_states,
                *(inputs.items[key] * units for key, units in totals.items.items() if key[1]),
                totals.measured or 0,
            ]
        )

    def _comparison(self, costs: list[Term], effects: list[Term], benefit: list[Term]) -> None:
        sheet, unit, reference = self._sheet, self._appraisal.unit, self._analysis.reference
        sheet.line(f"Against {self._analysis.arms[reference]}")
        more_cost, more_effect = (
            self._row(label, [_less(cell, cells[reference]) for cell in cells], form)
            for label, cells, form in (("Extra cost", costs, MONEY), (f"Extra {unit}s", effects, AMOUNT))
        )

        def ratio(cost: Term, effect: Term) -> Term:
            word = choose(
                is_below(0, absolute(cost) + absolute(effect)),
                choose(is_below(cost, effect), "dominant", "dominated"),
                "the same",
            )
            return choose(is_below(0, cost * effect), cost / effect, word)

        ratios = [
            None if arm == reference else ratio(*pair)
            for arm, pair in enumerate(zip(more_cost, more_effect, strict=True))
        ]
        self._row(f"Cost per {unit} gained, or saved per {unit} lost", ratios, MONEY)
        self._row("Extra net benefit", [cell - benefit[reference] for cell in benefit], MONEY)

    def _chart(self, kind: dict[str, str], title: str | list[Any], across: str, up: str, form: str) -> Any:
        chart = self._book.add_chart(kind)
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
        unit, origin = self._appraisal.unit, self._appraisal.headline_pair[1]
        against = f"vs {self._analysis.arms[origin]}"
        sheet = Sheet(self._book, "Numbers of the plane")
        _, across, up = sheet.header(["", f"Extra {unit}s {against}", f"Extra cost {against}"])

        def point(name: str, effect: Term, cost: Term) -> tuple[Term, Term]:
            row, sheet.row = sheet.row, sheet.row + 1
            sheet.text(row, 0, name)
            return sheet.put(row, 1, effect, AMOUNT), sheet.put(row, 2, cost, MONEY)

        points = [
            point(arm, _less(effect, effects[origin]), _less(cost, costs[origin]))
            for arm, cost, effect in zip(self._analysis.arms, costs, effects, strict=True)
        ]
        reach = [1.2 * end(0, ranged([effect for effect, _ in points])) for end in (least, most)]
        ends = [point("Willingness to pay", end, self._inputs.threshold * end) for end in reach]
        chart = self._chart(
            {"type": "scatter"}, "Cost-effectiveness plane", f"={across.text}", f"={up.text}", MONEY
        )
        for name, colour, (effect, cost) in zip(self._names, self._style.arms, points, strict=True):
            marker = {"type": "circle", "size": 10, "fill": {"color": colour}, "border": {"none": True}}
            chart.add_series(
                {
                    "name": f"={name.text}",
                    "categories": f"={effect.text}",
                    "values": f"={cost.text}",
                    "marker": marker,
                }
            )
        item = {"line": {"color": GREY, "dash_type": "dash", "width": 1.5}, "marker": {"type": "none"}}
        chart.add_series(
            {
                "name": "Willingness to pay",
                "categories": f"={ranged([effect for effect, _ in ends]).text}",
                "values": f"={ranged([cost for _, cost in ends]).text}",
                **item,
            }
        )
        return chart

    def _bars(self, streams: list[list[Term]]) -> Any:
        """Each stream has its label, and then its cell for each arm."""
        chart = self._chart({"type": "bar"}, "Cost by stream", "", "", MONEY)
        labels, *arms = (f"={ranged(column).text}" for column in zip(*streams, strict=True))
        for name, colour, costs in zip(self._names, self._style.arms, arms, strict=True):
            chart.add_series(
                {
                    "name": f"={name.text}",
                    "categories": labels,
                    "values": costs,
                    "fill": {"color": colour},
                    "gap": 50,
                }
            )
        return chart

    def _shares(self, arm: int) -> Any:
        columns = self._totals[arm].columns
        chart = self._chart(
            {"type": "scatter", "subtype": "straight"},
            f"={self._names[arm].text}",
            "Years",
            "Share of patients",
            "0%",
        )
        for state, colour in self._style.states.items():
            series = {
                "name": columns.heading(in_state(state)),
                "categories": f"={ranged(columns[TIME]).text}",
                "values": f"={ranged(columns[in_state(state)]).text}",
            }
            chart.add_series(series | {"line": {"color": colour, "width": 2}})
        return chart
