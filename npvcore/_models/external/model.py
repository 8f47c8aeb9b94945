"""The decision model of a trial with external comparators.

An external comparator is the arm that it is like, plus a difference. So it has that arm's errors, those of
the difference by way of that arm's hazards and mean costs, and those of its own ratios.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from npvcore._arrays import Floats, Mask, denoised, divide
from npvcore._core.flows import Start
from npvcore._errors import Finding, about
from npvcore._estimation.bootstrap import Progress
from npvcore._models.external.arm import External
from npvcore._models.external.description import ExternalDescription
from npvcore._models.external.formulas import FormulaRatios
from npvcore._models.external.ratios import has_formulas, numbers_of
from npvcore._models.from_records.model import RecordsModel
from npvcore._parameters.draws import normal_scores, own_inputs
from npvcore._parameters.parameter import Number, Parameter, Values, by_name
from npvcore._parameters.ratios import unmet_limits
from npvcore._settings.schema import Settings, Valuation
from npvcore._valuation.discounting import Rates
from npvcore._valuation.prices import Prices
from npvcore._valuation.uncertainty import Sampled, SampledOccupancy

_PERIODS = [0, 1, 2, 4, 9]
"""The hazards' errors are told apart up to these of the span's horizons, which a bootstrap keeps."""


class WithExternalComparators:
    """A `DecisionModel` with both capabilities. Its first arms are the trial's."""

    def __init__(self, trial: RecordsModel, settings: Settings) -> None:
        self.trial, self._settings, self.records = trial, settings, trial.records
        self.diagram, self.layout, self.start = trial.diagram, trial.layout, trial.start
        self.span = trial.span
        reach = max(trial.span.last_time, trial.span.horizon) if trial.span.curves_from is None else None
        self._ratios = [list(numbers_of(arm, at)) for at, arm in enumerate(settings.outside_arms)]
        every = [number for numbers in self._ratios for number in numbers]
        self._typed = {one.numbers[0]: one for one in own_inputs(every, settings, self.diagram)}
        """The inputs of the ratios that are no formulas."""
        self._formulas = FormulaRatios(every, settings)
        self._external: list[External] = []
        for arm, ratios in zip(settings.outside_arms, self._ratios, strict=True):
            values = tuple(map(self._formulas.centre, ratios))
            errors = tuple(map(self._error, ratios))
            made = partial(External, arm, trial, values, errors)
            self._external.append(trial.records.priced.memo.get((arm, reach, values, errors), made))
        self.arms = (*trial.arms, *(arm.name for arm in settings.outside_arms))
        self.like = (*trial.like, *(external.like for external in self._external))
        self._like, self._places = list(self.like), list(enumerate(self._external, len(trial.arms)))

    @cached_property
    def parameters(self) -> list[Parameter]:
        """A comparator's ratios are a correlated block. A source of error has its first ratio's stream."""
        found = []
        for external, ratios in zip(self._external, self._ratios, strict=True):
            sources = [self._typed.get(ratios[np.flatnonzero(shift)[0]]) for shift in external.shifts]
            for ratio, weights in zip(ratios, external.shifts.T.tolist(), strict=True):
                pairs = zip(sources, weights, strict=True)
                loadings = tuple((source.stream, weight) for source, weight in pairs if source)
                found += [] if ratio.formula else [replace(self._typed[ratio], loadings=loadings)]
        return found

    def _error(self, ratio: Number) -> float:
        """Of its logarithm."""
        if ratio.formula:
            return self._formulas.error(ratio)
        distribution = self._typed[ratio].distribution
        return distribution.log_se if distribution else 0.0

    @cached_property
    def _shifted(self) -> list[Number]:
        """The first ratio that each of the comparators' departures shifts."""
        pairs = zip(self._external, self._ratios, strict=True)
        return [ratios[np.flatnonzero(shift)[0]] for external, ratios in pairs for shift in external.shifts]

    @cached_property
    def _mixing(self) -> Floats:
        """Shape (sources, departures): how far each independent source moves along each departure.

        Formulas that share a parameter move together, so this is the root of their correlations.
        """
        values, vectors = np.linalg.eigh(self._formulas.correlations(self._shifted))
        return np.asarray(vectors * np.sqrt(denoised(values, 1.0).clip(0)) @ vectors.T)

    def _by_source(self, departures: list[Floats]) -> Floats:
        """From each comparator's, or from none."""
        every = np.vstack(departures)
        return np.tensordot(self._mixing, every, 1) if len(every) else every

    def _scores(self, count: int) -> Floats:
        """Shape (draws, sources), in step with the draws of the inputs."""
        seed = self._settings.inference.seed
        along = [
            self._formulas.standardised(ratio, count)
            if ratio.formula
            else normal_scores([self._typed[ratio].stream], seed, count)[:, 0]
            for ratio in self._shifted
        ]
        return np.asarray(np.transpose(along) @ np.linalg.pinv(self._mixing, 1e-7, hermitian=True))

    @property
    def states(self) -> "WithExternalComparators":
        return self

    @property
    def from_records(self) -> "WithExternalComparators":
        return self

    def describe(self) -> ExternalDescription:
        return ExternalDescription(
            self._settings, self.records, self.span, self.trial.replicates, self._notes
        )

    def warnings(self) -> list[Finding]:
        return [
            *self.trial.warnings(),
            *about(
                "outside_arms",
                (found for external in self._external for found in external.warnings(self.span.horizon)),
            ),
            *(Finding(text, setting="outside_arms") for text in unmet_limits(self.parameters, True)),
            *self._formulas.remarks(True),
        ]

    def _notes(self) -> list[str]:
        return [
            *self.trial.notes(),
            *self._on_correlations(),
            *unmet_limits(self.parameters, False),
            *(finding.text for finding in self._formulas.remarks(False)),
        ]

    def _on_correlations(self) -> Iterator[str]:
        for external, ratios in zip(self._external, self._ratios, strict=True):
            arm = external.arm
            if not (arm.progression_free and len(external.departures) > 1):
                continue
            text = f"The errors of the two ratios of {arm.name} have a correlation of"
            if has_formulas(arm):
                used = round(self._formulas.correlations(ratios)[0, 1], 1) + 0.0
                text += f" about {used:.1f}, which comes from their parameters alone."
                if not self.records.panel:
                    text += f" The endpoints have {external.correlation:.2f} in the trial."
                yield text
            elif arm.correlation is None:
                yield f"{text} {external.correlation:.2f}, as the endpoints have in the trial."
            else:
                yield f"{text} {external.correlation:.2f}."

    def prices(self, valuation: Valuation) -> list[Prices]:
        return self.records.pricing.prices(valuation, self.arms)

    def resampled(self, wait: bool, progress: Progress | None) -> "WithExternalComparators":
        return WithExternalComparators(self.trial.resampled(wait, progress), self._settings)

    def known_until(self, start: Start | None = None) -> Floats:
        """A published ratio is for all the patients from time 0, and not for those in some state."""
        return np.where(self._is_borrowed_rightly(start), self.trial.known_until(start)[self._like], -np.inf)

    def quantities(self, horizons: Floats, rates: Rates, start: Start | None = None) -> Floats:
        values = self.trial.quantities(horizons, rates, start)[self._like]
        for place, external in self._places if start in (None, self.start) else ():
            more = external.borrowed.worth([external.difference], horizons, rates)[0]
            values[place] = denoised(values[place] + more, np.abs(values[place]))
        return values

    def evaluate(self, values: Values, rates: Rates, start: Start | None = None) -> Floats:
        horizon = np.array([self.span.horizon])
        if start not in (None, self.start):
            return self.quantities(horizon, rates, start).swapaxes(0, 1)
        count = max(map(len, values.values()), default=1)
        result = np.tile(self.quantities(horizon, rates)[:, 0], (count, 1, 1))
        for (place, external), ratios in zip(self._places, self._ratios, strict=True):
            rows = np.column_stack([np.broadcast_to(self._rows(one, values), count) for one in ratios])
            is_possible = (rows >= 0).all(axis=1)
            result[~is_possible] = np.nan
            for row in np.unique(rows[is_possible & (rows != external.values).any(axis=1)], axis=0):
                change = external.difference.towards(external.at(row), 1)
                more = external.borrowed.worth([change], horizon, rates)[0, 0]
                result[(rows == row).all(axis=1), place] += more
        return result

    def _rows(self, ratio: Number, values: Values) -> Floats:
        """Its values. A formula's centre moves in proportion to what the formula gives."""
        if not ratio.formula:
            return values.get(ratio, np.array(ratio.value))
        rows = ratio.formula.at(by_name(values))
        return rows / ratio.value * self._formulas.centre(ratio) if ratio.value else rows

    def occupancy(self, times: Floats, start: Start | None = None) -> Floats:
        shares = self.trial.occupancy(times, start)[self._like]
        for place, external in self._places:
            shares[place] = (shares[place] + external.borrowed.shares([external.difference], times)[0]).clip(
                0, 1
            )
        return np.where(self._is_borrowed_rightly(start)[:, None, None], shares, np.nan)

    def sampled(
        self, contrasts: Floats | None, horizons: Floats, rates: Rates, start: Start | None = None
    ) -> list[Sampled]:
        rows = np.tile(np.eye(self.layout.size), (len(self.arms), 1, 1)) if contrasts is None else contrasts
        jointly, count = self._sampled(rows, horizons, rates, start or self.start, True), rows.shape[1]
        picks = (
            np.eye(len(horizons) * count).reshape(len(horizons), 1, count, -1).repeat(len(self.arms), axis=1)
        )
        every = [jointly.projected(pick) for pick in picks]
        if contrasts is not None:
            return every
        return [
            replace(one, extremes=self.trial.extremes(horizon, rates, start))
            for one, horizon in zip(every, horizons.tolist(), strict=True)
        ]

    def sampled_jointly(self, contrasts: Floats, horizons: Floats, rates: Rates) -> Sampled:
        return self._sampled(contrasts, horizons, rates, self.start, False)

    def sampled_occupancy(
        self, states: Floats, times: Floats, start: Start | None = None
    ) -> SampledOccupancy:
        """An external comparator's curve is taken to err as the other arm's does, times its slopes."""
        inner, values = (
            self.trial.sampled_occupancy(states, times, start),
            (self.occupancy(times, start) @ states).clip(0, 1),
        )
        factors, departures = np.ones(values.shape), [np.zeros((0, *values.shape))]
        for place, external in self._places:
            of_like, more = (
                external.borrowed.shares(each, times) @ states for each in external.slopes(self._ends)
            )
            factors[place] = divide(np.linalg.norm(of_like + more, axis=0), np.linalg.norm(of_like, axis=0))
            departures.append(np.zeros((len(external.departures), *values.shape)))
            departures[-1][:, place] = external.borrowed.shares(external.departures, times) @ states
        covariances, draws = inner.covariances, inner.replicates
        if covariances is not None:
            covariances = covariances[:, self._like][:, :, self._like] * np.einsum(
                "at,bt->tab", factors, factors
            )
        if draws is not None:
            draws = np.nan_to_num(values + factors * (draws - inner.value)[:, self._like])
        found = SampledOccupancy(
            values, lambda arms: inner.freedom([self.like[arm] for arm in arms]), covariances, draws
        )
        return found.widened(self._by_source(departures), self._scores)

    @property
    def _ends(self) -> Floats:
        return self.span.horizons[_PERIODS]

    def _is_borrowed_rightly(self, start: Start | None) -> Mask:
        return (np.arange(len(self.arms)) < len(self.trial.arms)) | (start in (None, self.start))

    def _sampled(
        self, rows: Floats, horizons: Floats, rates: Rates, start: Start, may_resample: bool
    ) -> Sampled:
        """The contrasts at one horizon after another, from the trial's of them and of its hazards."""
        layout, trial, ends = self.layout, self.trial, self._ends
        arms, count, is_own = len(trial.arms), len(horizons) * rows.shape[1], start == self.start
        of_hazards = np.tile(
            layout.units(np.append(layout.transitions, layout.cost_time)), (arms, len(ends) * is_own, 1)
        )
        parts = [np.tile(rows[:arms], (1, len(horizons), 1))]
        values, seen = self.quantities(horizons, rates, start), trial.quantities(ends, rates)
        own = (1 + len(self._external)) * count
        coefficients = np.zeros((len(self.arms), count, arms, own + of_hazards.shape[1]))
        for arm in range(arms):
            coefficients[arm, :, arm, :count] = np.eye(count)
        departures = [np.zeros((0, len(self.arms), count))]
        for place, external in self._places:
            like, first = external.like, len(parts) * count
            parts.append(np.zeros((arms, count, layout.size)))
            parts[-1][like] = (rows[place] @ self._by_mean_amounts(values[like], values[place])).reshape(
                count, -1
            )
            coefficients[place, :, like, first : first + count] = np.eye(count)
            if is_own:
                slopes, apart = (
                    (external.borrowed.worth(each, horizons, rates) @ rows[place].T).reshape(len(each), count)
                    for each in (external.slopes(ends).of_difference, external.departures)
                )
                coefficients[place, :, like, own:] = slopes.T @ self._log_hazards(seen[like])
                departures.append(apart[:, None] * (np.arange(len(self.arms)) == place)[:, None])
        due = np.append(
            np.tile(np.repeat(horizons, rows.shape[1]), len(parts)),
            np.repeat(ends, of_hazards.shape[1] // len(ends)),
        )
        inner = trial.sampled_each(
            np.concatenate([*parts, of_hazards], axis=1), due, rates, start, may_resample
        )
        value = np.einsum("arq,ahq->ahr", rows, values).reshape(len(self.arms), count)
        return inner.mapped(coefficients, value, self.like).widened(self._by_source(departures), self._scores)

    def _by_mean_amounts(self, like: Floats, external: Floats) -> Floats:
        """Shape (horizons, quantities, quantities): an error in a mean amount is in the difference too."""
        layout, result = self.layout, np.tile(np.eye(self.layout.size), (len(like), 1, 1))
        for places, per in (
            (layout.sojourn_cost, layout.cost_time),
            (layout.transition_cost, layout.transitions),
            (layout.measured, layout.effect_time),
        ):
            per, more = per[: len(places)], (external - like)[:, places]
            result[:, places, places] += divide(more, like[:, places])
            result[:, places, per] -= divide(more, like[:, per]) * (like[:, places] > 0)
        places = np.append(layout.category_cost, layout.free_counts)
        result[:, places, places] += divide((external - like)[:, places], like[:, places])
        return result

    def _log_hazards(self, seen: Floats) -> Floats:
        """Shape (periods × arrows, ends × (arrows + states)): slopes by transitions and years to each end."""
        layout, sources = self.layout, self.diagram.sources
        periods, arrows, within = len(seen), len(sources), np.diff(seen, axis=0, prepend=0)
        transitions, years = within[:, layout.transitions], within[:, layout.cost_time][:, sources]
        is_seen = ((transitions > 1e-9) & (years > 1e-9)).astype(float)
        each = np.zeros((periods, arrows, arrows + len(self.diagram.states)))
        each[:, np.arange(arrows), np.arange(arrows)] = divide(is_seen, transitions)
        each[:, np.arange(arrows), arrows + sources] = -divide(is_seen, years)
        differences = np.eye(periods) - np.eye(periods, k=-1)
        return np.asarray(np.einsum("pac,pe->paec", each, differences).reshape(periods * arrows, -1))
