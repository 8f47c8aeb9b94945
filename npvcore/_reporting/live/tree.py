"""The rollback of a decision tree as formulas: a row for each branch of each arm, and none for a path."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from npvcore._analysis.analysis import Analysis
from npvcore._models.tree.rollback import PAYOFFS
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.sheet import PLAIN, SHARE, Sheet
from npvcore._reporting.live.terms import Term, ranged, sum_product, term
from npvcore._reporting.live.totals import Totals
from npvcore._reporting.live.traced import Traced
from npvcore._reporting.live.worth import Worth, payoffs_shown, stream_labels, worth_of

_NOUNS = {"cost": "Cost", "qaly": "QALYs", "life_years": "Life-years"}
_FORMS = {"cost": "#,##0.00", "qaly": "#,##0.000000", "life_years": "#,##0.000000"}
_DEEPEST = 15
"""Of the indents that a cell can have."""
End = tuple[int, int | None]
"""An arm of the model, and a state."""


class _Outcome(NamedTuple):
    """Of one end: what it adds by payoff, and by stream of the model."""

    payoffs: dict[str, Term]
    streams: list[Term]
    words: str


class TreeSheets:
    """The sheet of the tree, and in front of a model that of its ends."""

    def __init__(self, analysis: Analysis, inputs: Inputs) -> None:
        assert analysis.tree is not None
        self._analysis = analysis
        self._inputs = inputs
        self._tree = tree = analysis.tree
        self._shape = tree.shape
        self._total = inputs.parameters.expressions.total
        self._sheet = Sheet(inputs.book, "Tree", 44)
        self._after = None if tree.is_alone else Sheet(inputs.book, "After the tree", 44)
        self._keys = payoffs_shown(analysis)
        typed = {key for _, key in inputs.branches}
        self._headings = {"probability": "Probability", "share": "Share of the arm"}
        self._headings |= {"time": "Time (years)"} if "time" in typed else {}
        self._headings |= {key: f"{_NOUNS[key]} on the branch" for key in self._keys if key in typed}
        self._headings |= {f"{key} to come": f"{_NOUNS[key]} still to come" for key in self._keys}
        self._columns = {name: column for column, name in enumerate(self._headings, 1)}
        self._units = (
            f"Figures are discounted to the root. Costs are in {analysis.settings.valuation.currency}."
        )
        self._fault_rows: dict[Sheet, int] = {}
        self.chances: dict[str, list[Term]] = {}
        """The cells of the probabilities at each node that has any."""

    def write(self, traces: Mapping[Traced, Totals]) -> list[Worth]:
        """Of each of the tree's arms."""
        ends = self._ends(traces)
        sheet = self._sheet
        self._begin(
            sheet,
            "The tree, rolled back",
            "Each row is a branch, under the node that it leaves and named by the node that it leads to. "
            "Change its numbers on the Inputs sheet.",
            "What is still to come at a node is the sum, over the branches under it, of the probability "
            "times what is on the branch and still to come after it.",
            self._units,
        )
        sheet.header(["", *self._headings.values()])
        sheet.raw.freeze_panes(sheet.row, 1)
        sheet.raw.repeat_rows(sheet.row - 1)
        sheet.raw.set_column(len(self._columns) + 1, len(self._columns) + 1, 44)
        if self._after:
            self._after.line("Share of each arm of the tree that enters")
        return [self._arm(arm, ends) for arm in range(len(self._tree.arms))]

    def repeat(self, fault: Term) -> None:
        """Say on these sheets too why there are no results."""
        for sheet, row in self._fault_rows.items():
            sheet.put(row, 0, fault, PLAIN, "fault")

    def _begin(self, sheet: Sheet, title: str, *notes: str) -> None:
        sheet.line(title, "title")
        sheet.notes(self._analysis.settings.report.data_note, *notes)
        self._fault_rows[sheet] = sheet.row
        sheet.row += 1

    def _ends(self, traces: Mapping[Traced, Totals]) -> dict[End, _Outcome]:
        analysis = self._analysis
        totals = {(one.arm, one.state): its for one, its in traces.items()}
        pairs = sorted(self._tree.ends.pairs)
        each = [worth_of(analysis, self._inputs, pair[0], totals.get(pair)) for pair in pairs]
        if (sheet := self._after) is None:
            return {
                pair: _Outcome(
                    {"cost": self._total(one.streams)}, one.streams, "Cost at the start" * len(one.streams)
                )
                for pair, one in zip(pairs, each, strict=True)
            }
        self._begin(
            sheet,
            "After the tree",
            "What the model gives for one patient who enters it in a state, from that trace and the prices.",
            self._units,
        )
        names = [(analysis.model_arms[arm], analysis.diagram.states[state or 0]) for arm, state in pairs]
        sheet.header(["Arm of the model", *(arm for arm, _ in names)])
        sheet.header(["Starting in", *(state for _, state in names)])
        sheets = {pair: f"Trace {number}" for number, pair in enumerate(totals, 1)}
        sheet.add("Sheet", [sheets.get(pair, "none needed") for pair in pairs])
        top = sheet.row
        sheet.row += len(self._keys)
        sheet.line("Cost by stream")
        by_stream = zip(stream_labels(analysis, self._inputs), *(one.streams for one in each), strict=False)
        streams = list(
            zip(
                *(sheet.add(label, costs, _FORMS["cost"], "formula") for label, *costs in by_stream),
                strict=True,
            )
        )
        bottom, sheet.row = sheet.row, top
        amounts = {
            "cost": list(map(self._total, streams)),
            "qaly": [one.qalys for one in each],
            "life_years": [one.years for one in each],
        }
        cells = {key: sheet.add(_NOUNS[key], amounts[key], _FORMS[key], "total") for key in self._keys}
        sheet.row = bottom
        words = (f"Enters {state}" + f" in {arm}" * (len(analysis.model_arms) > 1) for arm, state in names)
        return {
            pair: _Outcome({key: row[n] for key, row in cells.items()}, list(streams[n]), text)
            for n, (pair, text) in enumerate(zip(pairs, words, strict=True))
        }

    def _arm(self, arm: int, ends: Mapping[End, _Outcome]) -> Worth:
        """Shares are worked out from the root onward, and expectations from the ends back."""
        shape, sheet, named = self._shape, self._sheet, self._tree.ends.named[arm]
        root = self._tree.arms[arm]
        outline = shape.outline((root,))
        rows = {placed.branch: row for row, placed in enumerate(outline, sheet.row)}
        homes = {placed.node: rows[placed.branch] for placed in outline if not placed.is_repeat}
        nodes = [node for node in self._tree.rollback.order if node in homes and shape.leaving[node]]
        ways_in = Counter(placed.node for placed in outline if shape.leaving[placed.node])
        for row, placed in enumerate(outline, sheet.row):
            at = placed.branch
            label = shape.label(at) if at is not None and placed.depth > _DEEPEST else placed.node
            sheet.text(row, 0, label, "heading" if at is None else "text", indent=min(placed.depth, _DEEPEST))
            joining = f"Joins row {homes[placed.node] + 1}" if placed.is_repeat else "Others join here"
            words = [joining] * (ways_in[placed.node] > 1)
            if at is not None:
                words += [ends[named[at]].words] if at in named else []
                words = ["The rest"] * shape.branches[at].rest + words
            sheet.text(row, len(self._columns) + 1, " · ".join(filter(None, words)), "fixed", indent=1)
        sheet.row += len(outline) + 1

        chances: dict[int, Term] = {}
        payoffs: dict[int, dict[str, Term]] = {}
        arriving = defaultdict[str, list[Term]](list, {root: [term(1)]})
        entering = defaultdict[End, list[Term]](list)
        own = defaultdict[int, list[Term]](list)
        for node in nodes:
            chances |= self._chances(node, rows)
            there = self._total(arriving[node])
            for at in shape.leaving[node]:
                share = self._put(rows[at], "share", there * chances[at], SHARE)
                (entering[named[at]] if at in named else arriving[shape.branches[at].to]).append(share)
                payoffs[at] = self._payoffs(at, rows[at])
                if "cost" in payoffs[at]:
                    own[self._tree.rollback.stream_of[at]].append(share * payoffs[at]["cost"])

        to_come: dict[str, dict[str, Term]] = {}
        for node in reversed(nodes):
            parts = defaultdict[str, list[Term]](list)
            for at in shape.leaving[node]:
                onward = ends[named[at]].payoffs if at in named else to_come[shape.branches[at].to]
                if at in named or homes[shape.branches[at].to] != rows[at]:
                    onward = self._to_come(rows[at], onward)
                for key in self._keys:
                    parts[key].append(chances[at] * (payoffs[at].get(key, term(0)) + onward.get(key, 0)))
            expected = {key: self._total(some) for key, some in parts.items()}
            to_come[node] = self._to_come(homes[node], expected, "total" if node == root else "formula")

        streams = self._of_the_model(root, ends, entering)
        streams += (self._total(own[stream]) for stream in range(len(self._tree.rollback.streams)))
        cost, qalys, years = (to_come[root].get(key, term(0)) for key in PAYOFFS)
        return Worth(streams, qalys, years, cost)

    def _put(self, row: int, name: str, amount: Term, form: str, look: str = "formula") -> Term:
        return self._sheet.put(row, self._columns[name], amount, form, look, is_absolute=False)

    def _chances(self, node: str, rows: Mapping[int | None, int]) -> dict[int, Term]:
        """A branch with no number takes the rest, which for a lone one is all."""
        some, numbers = self._shape.leaving[node], self._inputs.branches
        given = {
            at: self._put(rows[at], "probability", numbers[at, "probability"], SHARE)
            for at in some
            if (at, "probability") in numbers
        }
        rest = 1 - self._total(list(given.values()))
        found = {at: given.get(at) or self._put(rows[at], "probability", rest, SHARE) for at in some}
        if given:
            self.chances.setdefault(node, list(found.values()))
        return found

    def _payoffs(self, branch: int, row: int) -> dict[str, Term]:
        """Those that it has, discounted from its time."""
        numbers = self._inputs.branches
        time = numbers.get((branch, "time"))
        time = time and self._put(row, "time", time, PLAIN)
        found = {}
        for key in (key for key in self._keys if (branch, key) in numbers):
            factor = self._inputs.from_the_root(time, key != "cost") if time else 1
            found[key] = self._put(row, key, numbers[branch, key] * factor, _FORMS[key])
        return found

    def _to_come(self, row: int, amounts: Mapping[str, Term], look: str = "formula") -> dict[str, Term]:
        """A cell is left empty where nothing can come, but for a root's."""
        return {
            key: self._put(row, f"{key} to come", amount, _FORMS[key], look)
            for key, amount in amounts.items()
            if amount.text != "0" or look == "total"
        }

    def _of_the_model(
        self, root: str, ends: Mapping[End, _Outcome], entering: Mapping[End, list[Term]]
    ) -> list[Term]:
        """An arm's cost in each of the model's streams."""
        if self._after is None:
            return list(ends[next(iter(entering))].streams)
        shares = self._after.add(root, [self._total(entering.get(end, [])) for end in ends], SHARE, "formula")
        by_stream = zip(*(end.streams for end in ends.values()), strict=True)
        return [sum_product(ranged(shares), ranged(cells)) for cells in by_stream]
