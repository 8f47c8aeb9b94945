"""A tree in front of patients' records.

Its arms mix the same patients' results, so their influences add before any error is taken. The errors of its
own numbers enter as departures, along which the draws of those numbers move.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.flows import Start
from npvcore._errors import Finding, InputError, Remedy, listing, refusal
from npvcore._estimation.bootstrap import Progress
from npvcore._models.from_records.model import RecordsModel
from npvcore._models.interface import PlainModel, records_of
from npvcore._models.records.routes.route import Route
from npvcore._models.tree.model import TreeModel, behind
from npvcore._models.tree.rollback import Rolled
from npvcore._models.tree.several_starts import occupancy_covariances, sampled_together
from npvcore._models.tree.shape import Shape
from npvcore._parameters.parameter import Values
from npvcore._settings.schema import Settings
from npvcore._valuation.discounting import UNDISCOUNTED, Rates
from npvcore._valuation.uncertainty import Sampled, SampledOccupancy, Scores, standard_error

_NO_VARIANCE = 1e-10
"""Along a direction of the standardised draws."""


class TreeBeforeRecords(TreeModel):
    def __init__(
        self, settings: Settings, shape: Shape, behind: PlainModel, several: Mapping[str, PlainModel]
    ) -> None:
        """``several`` has a model that starts in each living end's state, if there is more than one."""
        assert behind.from_records is not None and behind.states is not None
        self._records, self._states, self._several = behind.from_records, behind.states, several
        self.trial: RecordsModel = behind.from_records.trial
        super().__init__(settings, shape, behind)
        self.like = tuple(range(len(self.arms)))
        self._living = [place for place, start in enumerate(self._starts) if self.starting_in(start)]
        if several:
            self._refuse_what_needs_one_start()
            limit = min(model.span.limit for model in (behind, *several.values()))
            self.span = replace(self.span, longest_horizon=min(self.span.longest_horizon, limit), limit=limit)

    @property
    def from_records(self) -> "TreeBeforeRecords":
        return self

    def starting_in(self, start: Start) -> PlainModel | None:
        """The model whose own start is that end's state; None for an absorbing one."""
        diagram = self.layout.diagram
        state = diagram.states[start.state or 0]
        return None if state in diagram.absorbing else self._several.get(state, self.behind)

    def parts(self, arm: int) -> Iterator[tuple[float, PlainModel, int]]:
        """Each share of an arm that enters the records alive, with its model and the arm of that."""
        for (place, of_model), share in np.ndenumerate(self.entering[arm].T):
            if share and (model := self.starting_in(self._starts[place])):
                yield float(share), model, of_model

    def warnings(self) -> list[Finding]:
        return [*super().warnings(), *(one for model in self._several.values() for one in model.warnings())]

    def resampled(self, wait: bool, progress: Progress | None) -> "TreeBeforeRecords":
        model = behind(self._records.resampled(wait, progress))
        return TreeBeforeRecords(self._settings, self.shape, model, self._several)

    def sampled(
        self, contrasts: Floats | None, horizons: Floats, rates: Rates, start: Start | None = None
    ) -> list[Sampled]:
        self._refuse_another(start)
        rows = np.tile(np.eye(self.layout.size), (len(self.arms), 1, 1)) if contrasts is None else contrasts
        (basis, loadings), later = self._spanned(rows, rates), self._later(rates)
        if self._several:
            inner = [sampled_together(self._routes, basis, horizon[None], later) for horizon in horizons]
        else:
            inner = self.behind.sampled(None if contrasts is None else basis, horizons, later)
        every = []
        for one, horizon in zip(inner, horizons, strict=True):
            found = self._mapped(one, loadings, rows, horizon[None], rates)
            every.append(self._bounded(found, float(horizon), rates) if contrasts is None else found)
        return every

    def sampled_jointly(self, contrasts: Floats, horizons: Floats, rates: Rates) -> Sampled:
        basis, loadings = self._spanned(contrasts, rates)
        sample = partial(sampled_together, self._routes) if self._several else self._records.sampled_jointly
        return self._mapped(sample(basis, horizons, self._later(rates)), loadings, contrasts, horizons, rates)

    def sampled_occupancy(
        self, states: Floats, times: Floats, start: Start | None = None
    ) -> SampledOccupancy:
        value = (self.occupancy(times, start) @ states).clip(0, 1)
        weights, like = self._weights(), self._like
        if not self._several:
            inner, shares = self._states.sampled_occupancy(states, times), weights[..., 0]
            covariances, draws = inner.covariances, inner.replicates
            covariances = None if covariances is None else shares @ np.nan_to_num(covariances) @ shares.T
            draws = (
                None if draws is None else np.nan_to_num(value) + shares @ np.nan_to_num(draws - inner.value)
            )
        else:
            covariances, draws = occupancy_covariances(self._routes, weights, states, times), None
        freedom = self.trial.records.route.weighting.freedom_of
        found = SampledOccupancy(value, lambda arms: freedom([like[arm] for arm in arms]), covariances, draws)
        if not self._is_drawn:
            return found
        _, moves, scores = self._sources(UNDISCOUNTED, None)
        each = self._gathered([self._occupancy_from(start, times)[None] @ states for start in self._starts])
        return found.widened(np.einsum("dams,mst->dat", moves.entering, np.nan_to_num(each[0])), scores)

    def _from(self, start: Start, horizons: Floats, rates: Rates) -> Floats:
        if model := self.starting_in(start):
            return model.quantities(horizons, rates)
        layout = self.behind.layout
        return np.tile(layout.units(np.array([layout.one])), (len(self.behind.arms), len(horizons), 1))

    def _evaluated_from(self, start: Start, values: Values, rates: Rates) -> Floats:
        if model := self.starting_in(start):
            return model.evaluate(values, rates)
        return self._from(start, np.array([self.span.horizon]), rates).swapaxes(0, 1)

    def _occupancy_from(self, start: Start, times: Floats) -> Floats:
        if (model := self.starting_in(start)) and model.states:
            return model.states.occupancy(times)
        there = np.arange(len(self.layout.diagram.states)) == start.state
        return np.tile(1.0 * there, (len(self.behind.arms), len(times), 1))

    @property
    def _routes(self) -> list[Route]:
        models = filter(None, map(self.starting_in, self._starts))
        return [records.priced for records in map(records_of, models) if records]

    @property
    def _sampled_arms(self) -> int:
        return len((self.trial if self._several else self.behind).arms)

    def _weights(self) -> Floats:
        """Shape (arms, the sampled arms, living starts), with one start at least."""
        found = self.entering[:, : self._sampled_arms, self._living]
        return found if self._several else found.sum(axis=2, keepdims=True)

    @cached_property
    def _like(self) -> list[int]:
        """For each arm, that of the trial on whose patients it rests most."""
        return [self._records.like[arm] for arm in self._weights().sum(axis=2).argmax(axis=1)]

    def _folded(self, rows: Floats, rates: Rates) -> Floats:
        """From coefficients (·, ·, quantities) to those (·, ·, the model's arms, its quantities)."""
        layout = self._layout
        found = np.zeros((*rows.shape[:2], len(self.behind.arms), layout.inner.size))
        found[:, :, self.ends.arms] = rows[:, :, None, : layout.inner.size] + rows[..., layout.by_arm]
        return found * self._factors(rates)

    def _spanned(self, rows: Floats, rates: Rates) -> tuple[Floats, Floats]:
        """The fewer contrasts for the model to sample, and the rows (arms, results, its arms, ·) in those."""
        folded = self._folded(rows, rates)[:, :, : self._sampled_arms]
        arms, results, inner, size = folded.shape
        if arms * results >= size:
            return np.tile(np.eye(size), (inner, 1, 1)), folded
        picks = np.eye(arms * results).reshape(arms, results, 1, -1).repeat(inner, axis=2)
        return folded.reshape(-1, inner, size).swapaxes(0, 1), picks

    def _mapped(
        self, inner: Sampled, loadings: Floats, rows: Floats, horizons: Floats, rates: Rates
    ) -> Sampled:
        """The rows at one horizon after another, from the model's contrasts by start and then by horizon."""
        from_ends = self.from_the_ends(horizons, rates)

        def results(rolled: Rolled) -> Floats:
            each = [np.einsum("arq,daq->dar", rows, self._joined(rolled, ends[None])) for ends in from_ends]
            return np.concatenate(each, axis=2)

        value = results(self._estimate(rates))[0]
        coefficients = np.einsum("ams,armk,hi->ahrmsik", self._weights(), loadings, np.eye(len(horizons)))
        found = inner.mapped(coefficients.reshape(*value.shape, *inner.value.shape), value, self._like)
        if not self._is_drawn:
            return found
        theirs, moves, scores = self._sources(rates, found.by_inputs[1] if found.by_inputs else None)
        departures = results(moves) + (np.tensordot(theirs, found.by_inputs[0], 1) if found.by_inputs else 0)
        return found.without_inputs().widened(departures, scores)

    def _sources(self, rates: Rates, of_ratios: Scores | None) -> tuple[Floats, Rolled, Scores]:
        return self._memo.get(("sources", rates, of_ratios), lambda: self._uncorrelated(rates, of_ratios))

    def _uncorrelated(self, rates: Rates, of_ratios: Scores | None) -> tuple[Floats, Rolled, Scores]:
        """Sources that give the draws of the tree, and of any external comparators' ratios.

        For each come how far it moves the ratios' scores, and how far the tree; and then the draws of all.
        """
        centre = self._estimate(rates)
        typed = np.hstack([part.ravel() for part in centre])

        def moves(count: int) -> Floats:
            own = np.hstack([part.reshape(count, -1) for part in self._rolled(rates, count)]) - typed
            return np.hstack([own, of_ratios(count)]) if of_ratios else own

        every = moves(self._count)
        spread = standard_error(every.var(axis=0), np.abs(np.pad(typed, (0, every.shape[1] - len(typed)))))
        varies = spread > 0
        standard = (every[:, varies] - every[:, varies].mean(axis=0)) / spread[varies]
        values, vectors = np.linalg.eigh(standard.T @ standard / len(standard))
        sizes, vectors = np.sqrt(values[values > _NO_VARIANCE]), vectors[:, values > _NO_VARIANCE]
        root = np.zeros((len(sizes), len(spread)))
        root[:, varies] = (vectors * sizes).T * spread[varies]
        own, entering, theirs = np.split(root, [centre.own.size, len(typed)], axis=1)
        return (
            theirs,
            Rolled(own.reshape(-1, *centre.own.shape[1:]), entering.reshape(-1, *centre.entering.shape[1:])),
            lambda count: moves(count)[:, varies] / spread[varies] @ vectors / sizes,
        )

    def _bounded(self, found: Sampled, horizon: float, rates: Rates) -> Sampled:
        """With the least and the most that its results can be, if its own numbers are known."""
        if self._is_drawn:
            return found
        inner = self.trial.extremes(horizon, self._later(rates))
        if inner.most_alive and self._several:
            each = [records for records in map(records_of, self._several.values()) if records]
            inner = replace(inner, most_alive=lambda at: np.vstack([one.most_alive(at) for one in each]))
        (own,), (entering,) = self._estimate(rates)

        def extremes(coefficients: Floats) -> tuple[Floats, Floats]:
            known = np.einsum("rap,ap->r", coefficients[..., self._layout.first_own :], own)
            each = self._folded(coefficients, rates)[:, :, self.ends.arms] * entering.sum(axis=2)[..., None]
            least, most = inner(each.reshape(len(each), -1, each.shape[3]))
            return known + least, known + most

        return replace(found, extremes=extremes)

    def _refuse_what_needs_one_start(self) -> None:
        cause = f"the tree leads into {listing(self._several)}"
        if self._settings.inference.bootstrap:
            text = f"The bootstrap follows the patients from one start, and {cause}."
            remedy = Remedy.setting("Use standard errors by formula", "inference.bootstrap", None)
            raise refusal(Finding(text, (remedy,), "inference.bootstrap"))
        if (arm := max(self.ends.arms)) >= len(self.trial.arms):
            raise InputError(
                f"The ratios of {self.behind.arms[arm]} hold from one start, and {cause}. Lead every living "
                "end into one state, or use a Markov model.",
                setting="tree.branches",
            )
