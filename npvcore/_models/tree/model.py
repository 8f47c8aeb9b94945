"""A decision tree, whose arms are mixtures of what the model behind it gives from some states.

Horizons and times are on that model's clock. Discounting is from the root.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from npvcore import _limits
from npvcore._arrays import Floats, Mask
from npvcore._core.flows import Start
from npvcore._core.memo import Memo
from npvcore._errors import Finding, InputError, about
from npvcore._models.interface import DecisionModel, FromRecords, PlainModel
from npvcore._models.tree.alone import NoModel
from npvcore._models.tree.description import TreeDescription
from npvcore._models.tree.ends import Ends
from npvcore._models.tree.prices import TreeLayout, TreePrices
from npvcore._models.tree.remarks import on_altered_draws, remarks
from npvcore._models.tree.rollback import Rollback, Rolled
from npvcore._models.tree.shape import Shape
from npvcore._parameters.draws import drawn, draws_of, own_inputs
from npvcore._parameters.named import Named
from npvcore._parameters.parameter import Number, Values
from npvcore._settings.schema import Settings, Valuation
from npvcore._valuation.discounting import UNDISCOUNTED, Rates
from npvcore._valuation.prices import Prices
from npvcore._valuation.quantities import QuantityLayout
from npvcore._valuation.uncertainty import Sampled, SampledOccupancy

_AT_ONCE = 10_000_000
"""Drawn quantities, over several horizons."""


def behind(model: DecisionModel) -> PlainModel:
    """The model whose arms the prices and the effects name: itself, unless it is a tree."""
    return model.behind if isinstance(model, TreeModel) else cast(PlainModel, model)


class TreeModel:
    """A `DecisionModel` whose errors come from draws, which go row for row with those of the model behind."""

    def __init__(self, settings: Settings, shape: Shape, behind: PlainModel) -> None:
        self._settings, self.shape, self.behind = settings, shape, behind
        self.arms, self.start = shape.tree.arms, Start()
        self.is_alone = behind.states is None
        self.duration = 0.0 if self.is_alone else shape.tree.duration
        self.ends = Ends(shape, behind.arms, behind.layout.diagram)
        self.rollback = Rollback(shape, self.ends)
        self._layout = TreeLayout(behind.layout, len(self.ends.arms), len(self.rollback.streams))
        self.layout: QuantityLayout = self._layout
        self.own_costs = self._layout.own_costs
        numbers = [one for (_, key), one in self.rollback.numbers.items() if key != "time"]
        self.costs = {at: one for (at, key), one in self.rollback.numbers.items() if key == "cost"}
        self._own = own_inputs(numbers, settings, behind.layout.diagram)
        self.parameters = [*self._own, *behind.parameters]
        self._refuse_shared_labels()
        self.has_qalys = any(branch.qaly is not None for branch in shape.branches)
        self._named, self._memo = Named(settings, behind.span.horizon), Memo()
        self._count = draws_of(settings, behind.from_records is not None)
        self._starts = [Start(state) for state in self.ends.states]
        self._inner = behind.states or cast(NoModel, behind)
        self.span = replace(behind.span, begins=self.duration)
        if self._has_draws:
            what = "drawn figures, which are the draws times the arms times the quantities of the tree"
            remedy = "Ask for fewer draws, or put a cost on fewer branches."
            _limits.check(self._count * len(self.arms) * self.layout.size, _limits.TREE_FIGURES, what, remedy)

    @property
    def states(self) -> "TreeModel | None":
        return None if self.is_alone else self

    @property
    def from_records(self) -> FromRecords | None:
        return None

    def describe(self) -> TreeDescription:
        inner = self.behind.describe()
        return TreeDescription(self._settings, inner, self.rollback, self._notes, self._altered_rows)

    def warnings(self) -> list[Finding]:
        return [*about("tree", self._remarks(True)), *self.behind.warnings()]

    def _notes(self) -> list[Finding]:
        return list(self._remarks(False))

    def _remarks(self, are_serious: bool) -> Iterator[Finding]:
        yield from remarks(self._settings, self.rollback, self.behind, are_serious)
        if self._is_drawn:
            yield from on_altered_draws(self.rollback.at(self._drawn(self._count)), are_serious)

    def _altered_rows(self, values: Values) -> list[int]:
        rows = {int(row) for each in self.rollback.at(values).altered().values() for row in each.nonzero()[0]}
        theirs = self._of_the_model(values)
        return sorted(rows.union(self.behind.describe().altered_rows(theirs) if theirs else ()))

    def prices(self, valuation: Valuation) -> list[TreePrices]:
        return self.priced(self.behind.prices(valuation))

    def priced(self, of_model: Sequence[Prices]) -> list[TreePrices]:
        """From those of every arm of the model."""
        entered = [of_model[arm] for arm in self.ends.arms]
        has_income = any((branch.cost or 0) < 0 for branch in self.shape.branches)
        has_income |= any(prices.has_income for prices in entered)
        return [TreePrices(entered, self._layout, has_income)] * len(self.arms)

    def paid(self, cost: Number, rates: Rates) -> Floats:
        """How often a patient of each arm pays a cost at a root or on a branch, discounted."""
        _, section, at, *_ = cost.place
        if section == "arms":
            return np.eye(len(self.arms))[int(at)]

        def every() -> Floats:
            rows = self.rollback.at(self._drawn(self._count) if self._is_by_draws else {})
            found = np.zeros((len(self.shape.branches), len(self.arms)))
            for branch, by_arm in rows.passing():
                factor = rates.cost.factor(rows.time(branch))
                found[branch, list(by_arm)] = [(share * factor).mean() for share in by_arm.values()]
            return found

        return np.asarray(self._memo.get(("paid", rates), every)[int(at)])

    @cached_property
    def entering(self) -> Floats:
        """Shape (arms, every arm of the model, the `Ends`' states): the shares who go on there."""
        found = np.zeros((len(self.arms), len(self.behind.arms), len(self.ends.states)))
        found[:, self.ends.arms] = self._estimate(UNDISCOUNTED).entering[0]
        return found

    def by_model_arm(self, quantities: Floats) -> Floats:
        """From (arms, quantities) to (arms, every arm of the model, its quantities)."""
        found = np.zeros((len(self.arms), len(self.behind.arms), self.behind.layout.size))
        found[:, self.ends.arms] = quantities[:, self._layout.by_arm]
        return found

    def quantities(self, horizons: Floats, rates: Rates, start: Start | None = None) -> Floats:
        self._refuse_another(start)
        if self._is_by_draws and not self.from_records:
            return np.stack([one.value for one in self.sampled(None, horizons, rates)], axis=1)
        return self._joined(self._estimate(rates), self.from_the_ends(horizons, rates)).swapaxes(0, 1)

    def from_the_ends(self, horizons: Floats, rates: Rates) -> Floats:
        """Shape (horizons, the model's arms, states, its quantities) of the `Ends`, as of the root."""
        each = [self._from(start, horizons, self._later(rates)).swapaxes(0, 1) for start in self._starts]
        return self._gathered(each) * self._factors(rates)

    def evaluate(self, values: Values, rates: Rates, start: Start | None = None) -> Floats:
        """If the means of the draws decide, a row moves those by as much as it moves the typed result."""
        self._refuse_another(start)
        found = self._evaluated(values, rates)
        if self._is_by_draws:
            found += self.quantities(np.array([self.span.horizon]), rates)[:, 0] - self._evaluated({}, rates)
        return found

    def _evaluated(self, values: Values, rates: Rates) -> Floats:
        theirs, later = self._of_the_model(values), self._later(rates)
        each = [self._evaluated_from(start, theirs, later) for start in self._starts]
        return self._joined(self.rollback.rolled(values, rates), self._gathered(each) * self._factors(rates))

    def sampled(
        self, contrasts: Floats | None, horizons: Floats, rates: Rates, start: Start | None = None
    ) -> list[Sampled]:
        self._refuse_another(start)
        every, factors, later = [], self._factors(rates), self._later(rates)
        figures = len(horizons) * self._count * len(self.behind.arms) * len(self._starts) * len(factors)
        for some in np.array_split(horizons, min(1 + figures * self._has_draws // _AT_ONCE, len(horizons))):
            for each in zip(
                *(self._inner.sampled(None, some, later, start) for start in self._starts), strict=True
            ):
                values = self._gathered([one.value[None] for one in each]) * factors
                found = Sampled(self._joined(self._rolled(rates), values)[0], None)
                if self._has_draws:
                    draws = [one.value[None] if one.replicates is None else one.replicates for one in each]
                    joined = self._joined(self._rolled(rates, self._count), self._gathered(draws) * factors)
                    found = Sampled(self._centre(found.value, joined), None, self._in_every_draw(joined))
                every.append(found if contrasts is None else found.projected(contrasts))
        return every

    def known_until(self, start: Start | None = None) -> Floats:
        """An arm of the tree is no arm of the model, so nothing is said of it from a later start."""
        return np.full(len(self.arms), self.span.limit if start in (None, self.start) else -np.inf)

    def occupancy(self, times: Floats, start: Start | None = None) -> Floats:
        self._refuse_another(start)
        if self._is_by_draws and not self.from_records:
            marks = np.eye(len(self.layout.diagram.states))
            return np.stack([self.sampled_occupancy(state, times).value for state in marks], axis=-1)
        return mixed(self._estimate(UNDISCOUNTED).entering, self.occupancy_from_the_ends(times)[None])[0]

    def occupancy_from_the_ends(self, times: Floats) -> Floats:
        """Shape (the model's arms, states of the `Ends`, times, all states)."""
        return np.asarray(
            self._gathered([self._occupancy_from(start, times)[None] for start in self._starts])[0]
        )

    def sampled_occupancy(
        self, states: Floats, times: Floats, start: Start | None = None
    ) -> SampledOccupancy:
        self._refuse_another(start)
        assert self.behind.states is not None
        each = [self.behind.states.sampled_occupancy(states, times, start) for start in self._starts]
        values = self._gathered([one.value[None] for one in each])
        value, joined = mixed(self._rolled(UNDISCOUNTED).entering, values)[0].clip(0, 1), None
        if self._is_drawn or each[0].replicates is not None:
            draws = [one.value[None] if one.replicates is None else one.replicates for one in each]
            joined = mixed(self._rolled(UNDISCOUNTED, self._count).entering, self._gathered(draws)).clip(0, 1)
            value = self._centre(value, joined)
        return SampledOccupancy(value, lambda arms: np.inf, replicates=joined)

    def _from(self, start: Start, horizons: Floats, rates: Rates) -> Floats:
        return self._inner.quantities(horizons, rates, start)

    def _evaluated_from(self, start: Start, values: Values, rates: Rates) -> Floats:
        return self._inner.evaluate(values, rates, start)

    def _occupancy_from(self, start: Start, times: Floats) -> Floats:
        assert self.behind.states is not None
        return self.behind.states.occupancy(times, start)

    def _gathered(self, by_start: Sequence[Floats]) -> Floats:
        """From (rows, every arm of the model, ·) for each start, to (rows, arms, states, ·) of the `Ends`."""
        found = np.stack(np.broadcast_arrays(*(one[:, self.ends.arms] for one in by_start)), axis=2)
        found[:, ~self._is_entered] = 0
        return found

    @cached_property
    def _is_entered(self) -> Mask:
        ends = self.ends
        return np.array([[(arm, state) in ends.pairs for state in ends.states] for arm in ends.arms])

    def _joined(self, rolled: Rolled, from_ends: Floats) -> Floats:
        """Shape (rows, arms, quantities). Either may have one row for all."""
        by_arm = np.einsum("...ams,...msq->...amq", rolled.entering, from_ends)
        own = np.broadcast_to(rolled.own, (*by_arm.shape[:2], rolled.own.shape[2]))
        return np.concatenate([by_arm.sum(axis=2), by_arm.reshape(*by_arm.shape[:2], -1), own], axis=2)

    def _later(self, rates: Rates) -> Rates:
        """On the model's clock, on which any fall of utility with age begins."""
        cost, life = rates.cost.from_time(self.duration), rates.life.from_time(self.duration)
        population = self.behind.describe().population
        ageing = population.ageing if population and rates.effect != rates.life else None
        return Rates(cost, life.times(ageing) if ageing else life, life)

    def _factors(self, rates: Rates) -> Floats:
        """The value at the root of each of the model's quantities at its start."""
        layout, time = self.behind.layout, np.array([self.duration])
        found = np.full(layout.size, rates.cost.factor(time)[0])
        of_effects = [layout.place_of(window) for window in layout.windows if window.is_effect]
        for places in (layout.effect_time, layout.life_time, layout.measured, layout.filled, of_effects):
            found[places] = rates.life.factor(time)[0]
        found[layout.plain_time] = 1
        for (base, _), place in layout.formulas.items():
            found[place] = found[base]
        return found

    def _of_the_model(self, values: Values) -> Values:
        return {number: rows for number, rows in values.items() if number.place[:1] != ("tree",)}

    def _drawn(self, count: int) -> Values:
        def draw() -> Values:
            return drawn(self._own, count, self._settings.inference.seed) | self._named.drawn(count)

        return self._memo.get(("drawn", count), draw)

    def _rolled(self, rates: Rates, draws: int = 0) -> Rolled:
        """At the typed values, or in so many draws if it has any."""
        draws *= self._is_drawn
        return self._memo.get(
            ("rolled", rates, draws), lambda: self.rollback.rolled(self._drawn(draws) if draws else {}, rates)
        )

    def _estimate(self, rates: Rates) -> Rolled:
        return self._rolled(rates, self._count).mean() if self._is_by_draws else self._rolled(rates)

    def _centre(self, typed: Floats, draws: Floats) -> Floats:
        return typed + (draws - typed).mean(axis=0) if self._is_by_draws else typed

    def _in_every_draw(self, draws: Floats) -> Floats:
        """Where only prices are drawn, the quantities are the same in each."""
        return draws if len(draws) > 1 else draws.repeat(self._count, axis=0)

    @cached_property
    def _is_drawn(self) -> bool:
        """Whether some number of its own is."""
        return any(one.is_uncertain for one in self._own) or bool(self._named.drawn_with("tree"))

    @cached_property
    def _has_draws(self) -> bool:
        """Whether any input is."""
        is_given = any(entry.distribution for entry in self._settings.decision.parameters)
        return is_given or bool(self._named.uncertain) or any(one.is_uncertain for one in self.parameters)

    @property
    def _is_by_draws(self) -> bool:
        return self._has_draws and self._settings.decision.basis == "draws"

    def _refuse_shared_labels(self) -> None:
        """A branch may join nodes that are named as the model's states are."""
        for one in self._own:
            if one.given and any(other.given == one.given for other in self.behind.parameters):
                raise InputError(
                    f'"{one.given.id.in_words}" in decision.parameters is a number of the tree, and also one '
                    f'of the model behind it. Name it by its key, which for the tree\'s is "{one.id.key}", '
                    "or rename a node."
                )

    def _refuse_another(self, start: Start | None) -> None:
        if start not in (None, self.start):
            raise InputError(
                "The arms of a tree begin at its root, and have no other start. Remove the tree to follow "
                "the model's arms from a state."
            )


def mixed(entering: Floats, shares: Floats) -> Floats:
    """Shape (rows, arms, ·), from the ends' (rows, the model's arms, states, ·); NaN where one is."""
    flat = shares.reshape(*shares.shape[:3], -1)
    found = np.einsum("...ams,...mst->...at", entering, np.nan_to_num(flat))
    is_unknown = np.einsum("ams,mst->at", entering[0], np.isnan(flat[0])) > 0
    return np.where(is_unknown, np.nan, found).reshape(*found.shape[:2], *shares.shape[3:])
