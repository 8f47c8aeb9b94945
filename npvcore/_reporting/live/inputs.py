"""The sheet of inputs: a cell for each row of the analysis's table of them, and what follows from those."""

from itertools import pairwise

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._formulas.formula import Formula, following_formula
from npvcore._models.markov.half_cycle import FIRST_WEIGHTS
from npvcore._models.markov.model import MarkovModel
from npvcore._models.markov.remarks import uses_age
from npvcore._models.markov.specification import OFF_THE_WHOLE, Specification
from npvcore._models.tree.model import TreeModel, behind
from npvcore._parameters.parameter import Number, Place
from npvcore._parameters.valuation import plain_price, typed_amount
from npvcore._reporting.exhibits.prices import when_due
from npvcore._reporting.live.input_rows import (
    BY_CYCLE,
    as_shown,
    begin_section,
    describe,
    form_of,
    on_the_value_set,
    remark,
)
from npvcore._reporting.live.parameters import IMPOSSIBLE, Parameters
from npvcore._reporting.live.sheet import MONEY, PLAIN, RATE, Sheet
from npvcore._reporting.live.terms import (
    Amount,
    Term,
    absolute,
    added,
    choose,
    excesses,
    exp,
    is_below,
    least,
    ln,
    most,
    term,
)
from npvcore._reporting.live.unit_costs import UnitCostRows
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._settings.decision import Id
from npvcore._settings.schema import ArmPrices
from npvcore._words import in_digits

_ACROSS_ONE = "A mortality ratio has passed 1, which changes what an effect acts on. See Checks."
_BEFORE_THE_ROOT = "A time in the tree is below 0. See Checks."
_OLDER = "The time until the model begins was changed, and the patients' age cannot follow it. See Checks."


class Inputs:
    """Writes the sheet, and holds its cells. ``live`` has those of the model's numbers that formulas use,
    and is None if the traces are values.
    """

    def __init__(self, sheet: Sheet, analysis: Analysis, longest: float, live: set[Number] | None) -> None:
        self._sheet = sheet
        self.book = sheet.book
        self._analysis = analysis
        self._valuation = analysis.settings.valuation
        self._table = {one.id: one for one in analysis.inputs.counted(analysis.inputs.table)}
        self._live = None if live is None else {number.place for number in live}
        self._formulas = {place: following_formula(amount) for place, amount in analysis.settings.formulas}
        self._cells: dict[Id, Term] = {}
        self.amounts: dict[Place, Term] = {}
        """Each number of an input, by its place in the settings."""
        sheet.line("Inputs", "title")
        sheet.notes(
            analysis.settings.report.data_note,
            "Change a yellow cell, and every result and chart follows. The ranges and distributions are "
            "those of npvcore's sensitivity analyses, and no formula uses them.",
        )
        self.parameters = Parameters(sheet, analysis, self._follows)
        self.faults = self.parameters.faults
        self._settings(longest, has_cycles=live is not None)
        self._begins = term(0)
        self.branches: dict[tuple[int, str], Term] = {}
        """A tree's numbers, by branch and key."""
        if analysis.tree:
            self._tree(analysis.tree)
        self._prices()
        self._model()
        self._items()
        self.categories = UnitCostRows(sheet, analysis, self.parameters).categories
        sheet.line("Continuous rates, worked out from those above")
        self._first = [self._continuous(name, rate) for name, rate in self._rates.items()]
        self._later = [
            (after, self._continuous(f"later_{n}", rate)) for n, (after, rate) in enumerate(self._steps, 1)
        ]

    def factor(self, time: Amount, is_effect: bool) -> Term:
        """The present value of 1 at a time on the model's clock."""
        return self.from_the_root(self._begins + time, is_effect)

    def from_the_root(self, time: Term, is_effect: bool) -> Term:
        """Likewise on the clock of discounting, which starts with any tree in front of the model."""
        if time.text == "0":
            return term(1)
        first = self._first[is_effect]
        if not self._later:
            return exp(-(first * time))
        parts = [first * least(time, self._later[0][0])]
        for (after, rate), (until, _) in pairwise(self._later):
            parts.append(rate * most(0, least(time, until) - after))
        after, rate = self._later[-1]
        return exp(-added([*parts, rate * most(0, time - after)]))

    def _follows(self, place: Place, formula: Formula) -> bool:
        """Whether the results follow the formula at a place."""
        if place[0] == "tree" or (self._analysis.tree and place[:2] == ("cohort", "start")):
            return True  # Behind a tree, no result has the starting mix in it.
        if place[0] == "valuation":
            return self._live is not None or not formula.times
        return place in (self._live or ())

    def _one(self, label: str, amount: Amount, form: str = PLAIN, look: str = "input") -> Term:
        return self._sheet.add(label, [amount], form, look)[0]

    def _continuous(self, name: str, rate: Term) -> Term:
        amount = choose(is_below(0, self._is_annual), ln(1 + rate), rate)
        cell = self._one(f"Continuous rate: {name.replace('_', ' ')}", amount, "0.000%", "formula")
        return self._sheet.named(f"continuous_{name}", cell)

    def _input(self, id: Id, follows: Term | None = None, is_live: bool = True) -> Term:
        """One row, with what the table has of it. A number that shares an input keeps its proportion."""
        parameter = self._table.get(id) or self._analysis.inputs.find(id)
        first = parameter.numbers[0]
        label = parameter.label + parameter.per
        form = form_of(parameter.unit)
        if parameter.formula and not follows:
            self._cells[id] = self._worked(parameter, parameter.formula)
            return self._cells[id]
        if id in self._table:
            describe(self._sheet, parameter)
            self._sheet.text(self._sheet.row, 6, parameter.source, "fixed")
        if not is_live:
            return self._one(label, parameter.value, form, look="fixed")
        if first.place in self.amounts:  # Two entries of the sensitivity analysis can cover one item.
            return self._one(label, self.amounts[first.place], form, look="formula")
        cell = self._cells[id] = self._one(label, follows or first.value, form)
        for number in parameter.numbers:
            amount = cell * (number.value / first.value) if first.value else cell + number.value
            self.amounts.setdefault(number.place, amount)
        return cell

    def _worked(self, number: Number, formula: Formula) -> Term:
        """The row of a number that is a formula. It is text if that depends on time."""
        sheet = self._sheet
        remark(sheet, as_shown(formula), number.source)
        if formula.times:
            return sheet.add(number.label, [BY_CYCLE])[0]
        if not self._follows(number.place, formula):
            return self._one(number.label, number.value, look="fixed")
        cell = self._one(number.label, self.parameters.worked(formula), form_of(number.unit), "formula")
        self.amounts[number.place] = cell
        if passed := excesses(cell, number.bounds):
            self.faults[IMPOSSIBLE].append((f"{number.label} is possible", most(0, *passed)))
        return cell

    def _tree(self, tree: TreeModel) -> None:
        """The numbers that its branches have, and its duration."""
        has_times = not tree.is_alone or any(key == "time" for _, key in tree.rollback.numbers)
        begin_section(
            self._sheet,
            "The tree's numbers",
            "The Tree sheet works out a probability that is the rest."
            + " No branch has a time, so nothing is discounted." * (not has_times),
        )
        if not tree.is_alone:
            self._duration(tree.duration)
        for (branch, key), number in tree.rollback.numbers.items():
            if key in ("qaly", "life_years") and self._analysis.compares_costs_alone:
                continue
            if number.formula:
                cell = self._worked(number, number.formula)
            elif key == "time":
                cell = self._one(f"{number.label} (years)", number.value)
                self.faults[_BEFORE_THE_ROOT].append((f"{number.label} is 0 or more", most(0, -cell)))
            else:
                cell = self._input(number.id)
            self.branches[branch, key] = cell

    def _duration(self, years: float) -> None:
        """It is fixed where the patients' age matters, since the traces have that as values."""
        analysis = self._analysis
        label = "Time until the model begins"
        is_fixed = analysis.description.population is not None or uses_age(analysis.settings)
        if is_fixed:
            remark(self._sheet, "Fixed, since the traces hold the patients' age by then")
        self._begins = cell = self._one(f"{label} (years)", years, look="fixed" if is_fixed else "input")
        if is_fixed:
            self.faults[_OLDER].append((f"{label} is as it was exported", absolute(cell - years)))
        else:
            self.faults[_BEFORE_THE_ROOT].append((f"{label} is 0 or more", most(0, -cell)))

    def _model(self) -> None:
        """Its own inputs, and a Markov model's formulas."""
        model = behind(self._analysis.model)
        specification = model.specification if isinstance(model, MarkovModel) else None
        numbers = specification.numbers if specification else []
        worked = {number: formula for number in numbers if (formula := self._formulas.get(number.place))}
        if model.parameters or worked:
            begin_section(self._sheet, "The model's numbers")
        for number, formula in worked.items():
            self._worked(number, formula)
        for parameter in (one for one in model.parameters if not worked.keys() >= set(one.numbers)):
            self._input(parameter.id, is_live=parameter.places <= (self._live or set()))
        if specification and self._live is not None:
            self._watch(specification)

    def _watch(self, specification: Specification) -> None:
        """List the changes of formulas that npvcore would refuse, or would read as another model."""
        if specification.shares:
            start = specification.cohort.start.items()
            whole = added(self.amounts.get(("cohort", "start", state), share) for state, share in start)
            excess = most(0, absolute(whole - 1) - OFF_THE_WHOLE)
            self.faults[IMPOSSIBLE].append(("The starting shares add up to 1", excess))
        for number in (one for one in specification.deciding_multiples if one.formula):
            is_raised = is_below(1, self.amounts[number.place])
            has_passed = choose(is_raised, 0, 1) if number.value > 1 else choose(is_raised, 1, 0)
            self.faults[_ACROSS_ONE].append((f"{number.label} is on the same side of 1", has_passed))

    def _settings(self, longest: float, has_cycles: bool) -> None:
        analysis = self._analysis
        valuation = self._valuation
        sheet = self._sheet
        begin_section(sheet, "Settings")
        cost = sheet.named("discount_rate", self._input(Id("discount_rate")))
        follows = cost if valuation.effect_discount_rate is None else None
        self._rates = {"costs": cost}
        if not analysis.compares_costs_alone:
            of_effects = self._input(Id("effect_discount_rate"), follows)
            self._rates["effects"] = sheet.named("effect_discount_rate", of_effects)
        self._is_annual = self._one(
            "Compounding: 1 is annual, 0 continuous", valuation.compounding == "annual"
        )
        self._steps = []
        for step in sorted(valuation.discount_steps, key=lambda step: step.after):
            after = self._one("Both rates change after (years)", step.after)
            self._steps.append((after, self._one("From then, the rate is", step.rate, RATE)))
        self.horizon = self._horizon(longest) if analysis.span.has_horizon else term(longest)
        self.threshold = term(0) if analysis.compares_costs_alone else self._threshold()
        self.shift = (
            self._input(Id("missing_shift"))
            if len(analysis.layout.filled) and not analysis.compares_costs_alone
            else None
        )
        self.first_weight: Term | None = None
        """Of those in a state at a cycle's start, where all cycles are counted alike."""
        cohort = analysis.settings.cohort
        if has_cycles and cohort and isinstance(cohort.counting, str) and cohort.counting in FIRST_WEIGHTS:
            label = "Half-cycle correction: 0.5; or 1 counts a cycle's start, 0 its end"
            self.first_weight = self._one(label, FIRST_WEIGHTS[cohort.counting])

    def _threshold(self) -> Term:
        analysis = self._analysis
        sheet = self._sheet
        label = f"Willingness to pay ({self._valuation.currency} per {Appraisal.of(analysis).unit})"
        chosen = self._one(label, analysis.settings.decision.threshold, MONEY)
        named = sheet.named("threshold", chosen)
        if not analysis.severity:
            return named
        weight = sheet.named("severity_weight", self._one("Severity weight", analysis.weight))
        sheet.text(sheet.row - 1, 6, "It stays as it is when other inputs change.", "fixed")
        return self._one(f"{label}, weighted", chosen * weight, MONEY, "formula")

    def _horizon(self, longest: float) -> Term:
        sheet = self._sheet
        ending = f"The traces end at {in_digits(longest)} years."
        limits = {"validate": "decimal", "criteria": "between", "minimum": 0, "maximum": longest}
        sheet.raw.data_validation(sheet.row, 1, sheet.row, 1, limits | {"error_message": ending})
        horizon = sheet.named("horizon", self._input(Id("horizon")))
        counted = " It counts from the model's start, after the tree." * bool(self._analysis.tree)
        sheet.text(sheet.row - 1, 6, ending + counted, "fixed")
        return horizon

    def _prices(self) -> None:
        """Each of all arms, typed or not, and the table's others; and then what each arm pays."""
        analysis = self._analysis
        diagram = analysis.diagram
        self.costs: list[list[Term]] = []
        """For each of the plain streams, and then each arm of the model. A tree alone may have no prices."""
        if not (diagram.states or analysis.inputs.typed_prices or any(id.is_price for id in self._table)):
            return
        costs = [
            Id("initial_cost"),
            *(Id("state_cost", state=state) for state in diagram.living),
            *(Id("transition_cost", state=source, to=to) for source, to in diagram.arrows),
        ]
        utilities = [
            Id("utility", state=state) for state in diagram.living if not analysis.compares_costs_alone
        ]
        measured = {
            diagram.states[s] for prices in analysis.model_prices for s in prices.is_measured.nonzero()[0]
        }
        shared = [*costs, *(id for id in utilities if id.state not in measured)]
        begin_section(
            self._sheet,
            f"Prices ({self._valuation.currency})" + " and utilities" * bool(utilities),
            on_the_value_set(analysis),
        )
        counted = analysis.inputs.counted(analysis.inputs.typed_prices)
        worked = [one.id for one in counted if one.formula and not one.id.line]
        ids = dict.fromkeys([*shared, *(id for id in self._table if id.is_price), *worked])
        for id in (id for id in ids if id.kind != "unit_cost"):
            follows = None if id.line or self._own(id) is not None else self._cells.get(id._replace(arm=None))
            self._input(id, follows, is_live=id not in self._table or self._table[id].place[0] != "measured")
        self._sheet.line("By arm" if analysis.behind is analysis else "By arm of the model")
        self._sheet.notes("These follow the cells above. Type over one to give an arm a figure of its own.")
        self._sheet.header(["", *analysis.model_arms])
        self.costs = list(map(self._by_arm, costs))
        self.utilities = list(map(self._by_arm, utilities))
        """For each living state, and then each arm. One that is measured, or depends on time, is text."""

    def _own(self, id: Id) -> float | None:
        """The price that its arm has typed, if any."""
        return typed_amount(self._valuation.arms.get(id.arm or "", ArmPrices()), id)

    def _by_arm(self, shared: Id) -> list[Term]:
        amounts: list[Amount | str] = []
        for id in (shared._replace(arm=arm) for arm in self._analysis.model_arms):
            own = self._cells.get(id, self._own(id))
            amount = self._cells.get(shared, "measured") if own is None else own
            amounts.append(BY_CYCLE if isinstance(amount, Term) and amount.value == BY_CYCLE else amount)
        price = plain_price(shared, 0, ())
        return self._sheet.add(f"{price.label}, by arm", amounts, form_of(price.unit), "input")

    def _items(self) -> None:
        """An amount that the table lacks, as a free phase's is, has a cell of its own."""
        sheet = self._sheet
        self.items: dict[tuple[int, bool], Term] = {}
        """By place in the schedule, and whether it is the utility: the amount a year, or once.

        One that depends on time is not here, but in the traces.
        """
        schedule = self._valuation.schedule if self._analysis.diagram.states else ()
        if schedule:
            sheet.line("Cost items and utility items")
            sheet.notes("These follow the cells above. Type over one to change that phase or state alone.")
            sheet.header(["", "Cost", "Utility"])
        for at, item in enumerate(schedule):
            if cost := self._of_item(at, "cost", item.cost):
                self.items[at, False] = cost * UNITS_PER_YEAR[f"{item.per}s"]
            if not self._analysis.compares_costs_alone and (
                utility := self._of_item(at, "utility", item.utility)
            ):
                self.items[at, True] = utility
            how = f"Each {item.per}" if item.at is None else "Once"
            terms = [how, item.arm or "all arms", item.state or "any living state", when_due(item).lower()]
            formulas = (as_shown(following_formula(amount)) for amount in (item.cost, item.utility))
            remark(sheet, "; ".join(terms), *formulas, column=3)
            sheet.line(item.name, "text")

    def _of_item(self, at: int, key: str, typed: float | None) -> Term | None:
        """The cell of its cost or its utility, if it has one that does not depend on time."""
        sheet = self._sheet
        column, unit = (1, "money") if key == "cost" else (2, "utility")
        formula = following_formula(typed)
        if typed is None:
            return None
        if formula and formula.times:
            sheet.text(sheet.row, column, BY_CYCLE, "fixed", "right")
            return None
        place = ("valuation", "schedule", at, key)
        amount = self.parameters.worked(formula) if formula else self.amounts.get(place, typed)
        return sheet.put(sheet.row, column, amount, form_of(unit), "input")
