"""A tree in front of patients' records.

Its arms mix the same patients' results, so their influences add before any error is taken. The errors of its
own numbers enter as departures, along which the draws of those numbers move.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.flows import Start
from npvcore._errors import Finding, InputError, Remedy, refusal
from npvcore._estimation.bootstrap import Progress
from npvcore._models.from_records.model import RecordsModel
from npvcore._models.interface import PlainModel
from npvcore._models.tree.model import TreeModel, behind, mixed
from npvcore._models.tree.rollback import Rolled
from npvcore._models.tree.shape import Shape
from npvcore._parameters.parameter import Values
from npvcore._settings.schema import Settings
from npvcore._valuation.discounting import UNDISCOUNTED, Rates
from npvcore._valuation.uncertainty import Sampled, SampledOccupancy, Scores, standard_error

_NO_VARIANCE = 1e-10
"""Along a direction of the standardised draws."""


class TreeBeforeRecords(TreeModel):
    def __init__(self, settings: Settings, shape: Shape, behind: PlainModel) -> None:
        assert behind.from_records is not None and behind.states is not None
        self._records, self._states = behind.from_records, behind.states
        self.trial: RecordsModel = behind.from_records.trial
        super().__init__(settings, shape, behind)
        self.like = tuple(range(len(self.arms)))
        self._living = [place for place, start in enumerate(self._starts) if not self._is_final(start)]
        self._are_own = all(self._starts[place] == self.trial.start for place in self._living)
        """Whether every living end is where the model itself starts."""
        if not self._are_own:
            self._refuse_what_needs_its_own_start()

    @property
    def from_records(self) -> "TreeBeforeRecords":
        return self

    def resampled(self, wait: bool, progress: Progress | None) -> "TreeBeforeRecords":
        return TreeBeforeRecords(self._settings, self.shape, behind(self._records.resampled(wait, progress)))

    def sampled(
        self, contrasts: Floats | None, horizons: Floats, rates: Rates, start: Start | None = None
    ) -> list[Sampled]:
        self._refuse_another(start)
        rows = np.tile(np.eye(self.layout.size), (len(self.arms), 1, 1)) if contrasts is None else contrasts
        (basis, loadings), later = self._spanned(rows, rates), self._later(rates)
        if self._are_own:
            inner = self.behind.sampled(None if contrasts is None else basis, horizons, later)
        else:
            inner = [self._from_each(basis, horizon[None], later) for horizon in horizons]
        every = []
        for one, horizon in zip(inner, horizons, strict=True):
            found = self._mapped(one, loadings, rows, horizon[None], rates)
            every.append(self._bounded(found, float(horizon), rates) if contrasts is None else found)
        return every

    def sampled_jointly(self, contrasts: Floats, horizons: Floats, rates: Rates) -> Sampled:
        basis, loadings = self._spanned(contrasts, rates)
        sample = self._records.sampled_jointly if self._are_own else self._from_each
        return self._mapped(sample(basis, horizons, self._later(rates)), loadings, contrasts, horizons, rates)

    def sampled_occupancy(
        self, states: Floats, times: Floats, start: Start | None = None
    ) -> SampledOccupancy:
        value = (self.occupancy(times, start) @ states).clip(0, 1)
        weights, like = self._weights(), self._like
        if self._are_own:
            inner, shares = self._states.sampled_occupancy(states, times), weights[..., 0]
            covariances, draws = inner.covariances, inner.replicates
            covariances = None if covariances is None else shares @ np.nan_to_num(covariances) @ shares.T
            draws = (
                None if draws is None else np.nan_to_num(value) + shares @ np.nan_to_num(draws - inner.value)
            )
        else:
            covariances, draws = self.trial.mixed_occupancy(weights, self._living_starts, states, times), None
        freedom = self.trial.records.route.weighting.freedom_of
        found = SampledOccupancy(value, lambda arms: freedom([like[arm] for arm in arms]), covariances, draws)
        if not self._is_drawn:
            return found
        _, moves, scores = self._sources(UNDISCOUNTED, None)
        each = self._gathered([self._occupancy_from(start, times)[None] @ states for start in self._starts])
        return found.widened(mixed(moves.entering, np.nan_to_num(each)), scores)

    def _start_in(self, state: int | None) -> Start:
        """The model's own, if that is the same: only that one has a bootstrap and external comparators."""
        patients, own = self.trial.records.histories.patients, self.trial.start
        are_all_there = (patients.first_state[patients.entry == 0] == state).all()
        return own if own.state is None and are_all_there else Start(state)

    def _is_final(self, start: Start) -> bool:
        return start.state is not None and not self.layout.diagram.is_living[start.state]

    def _from(self, start: Start, horizons: Floats, rates: Rates) -> Floats:
        if not self._is_final(start):
            return super()._from(start, horizons, rates)
        layout = self.behind.layout
        return np.tile(layout.units(np.array([layout.one])), (len(self.behind.arms), len(horizons), 1))

    def _evaluated_from(self, start: Start, values: Values, rates: Rates) -> Floats:
        if not self._is_final(start):
            return super()._evaluated_from(start, values, rates)
        return self._from(start, np.array([self.span.horizon]), rates).swapaxes(0, 1)

    def _occupancy_from(self, start: Start, times: Floats) -> Floats:
        if not self._is_final(start):
            return super()._occupancy_from(start, times)
        there = np.arange(len(self.layout.diagram.states)) == start.state
        return np.tile(1.0 * there, (len(self.behind.arms), len(times), 1))

    @property
    def _living_starts(self) -> list[Start]:
        return [self._starts[place] for place in self._living]

    @property
    def _sampled_arms(self) -> int:
        return len((self.behind if self._are_own else self.trial).arms)

    def _weights(self) -> Floats:
        """Shape (arms, the sampled arms, living starts); with one start if it is the model's own."""
        entering = self._estimate(UNDISCOUNTED).entering[0][..., self._living]
        found = np.zeros((len(self.arms), len(self.behind.arms), len(self._living)))
        found[:, self.ends.arms] = entering
        return found.sum(axis=2, keepdims=True) if self._are_own else found[:, : self._sampled_arms]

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

    def _from_each(self, basis: Floats, horizons: Floats, rates: Rates) -> Sampled:
        every, due = np.tile(basis, (1, len(horizons), 1)), np.repeat(horizons, basis.shape[1])
        return self.trial.sampled_each(every, due, rates, self._living_starts)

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
        """Uncorrelated sources that give the draws of the tree, and of any external comparators' ratios.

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
        inner = inner if self._are_own else replace(inner, most_alive=None)
        (own,), (entering,) = self._estimate(rates)

        def extremes(coefficients: Floats) -> tuple[Floats, Floats]:
            known = np.einsum("rap,ap->r", coefficients[..., self._layout.first_own :], own)
            each = self._folded(coefficients, rates)[:, :, self.ends.arms] * entering.sum(axis=2)[..., None]
            least, most = inner(each.reshape(len(each), -1, each.shape[3]))
            return known + least, known + most

        return replace(found, extremes=extremes)

    def _refuse_what_needs_its_own_start(self) -> None:
        cause = "the tree leads into a state other than the one in which all the patients start"
        if self._settings.inference.bootstrap:
            text = f"The bootstrap follows the patients from their own start, and {cause}."
            remedy = Remedy.setting("Use standard errors by formula", "inference.bootstrap", None)
            raise refusal(Finding(text, (remedy,), "inference.bootstrap"))
        living = (arm for arm, state in self.ends.pairs if not self._is_final(Start(state)))
        if (arm := max(living)) >= len(self.trial.arms):
            raise InputError(
                f"The ratios of {self.behind.arms[arm]} hold from the patients' own start, and {cause}. Lead "
                "every living end there, or use a Markov model.",
                setting="tree.branches",
            )
