"""Maximum likelihood for every family on one sample, and why a fit is unsound."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Mask, sums_by
from npvcore._errors import counted
from npvcore._estimation.linear import independent_columns
from npvcore._estimation.newton import longest, maximise
from npvcore._estimation.parametric.families import Family, Gompertz, Spline, WeibullLike, family_for
from npvcore._estimation.parametric.likelihood import Likelihood, Sample, Spells
from npvcore._settings.section import FamilyName

EVENTS_PER_PARAMETER = 5
NO_MAXIMUM = "The likelihood has no maximum."
SINGULAR = "The data cannot tell its parameters apart."
BELOW_ZERO = "Its hazard goes below 0."
_LONGEST_STEP = 2.0
_FURTHEST_COEFFICIENT = 150.0
_FURTHEST_SHAPES = {"gompertz": 200.0, "generalised_gamma": 25.0, "spline_1": 100.0, "spline_2": 100.0}
_FURTHEST_LOG_SHAPE = 9.0
_LEAST_INFORMATION = 1e-4
_SPELLS_FOR_A_START = 5000
_WIDER_THAN_WEIBULL = ("generalised_gamma", "spline_1", "spline_2")
_SHAPES = {"exponential": 0, "generalised_gamma": 2, "spline_1": 2, "spline_2": 3}
_NO_EXCESS = 1e-3
"""Deaths."""


@dataclass(frozen=True, eq=False)
class CurveFit:
    name: FamilyName
    family: Family
    sample: Sample
    weights: Floats
    parameters: Floats
    """The coefficients of the location, and then the shapes."""
    log_likelihood: float
    information: Floats
    fault: str | None
    """Why it cannot be used at all."""
    is_zero: Mask
    """The cells whose likeliest hazard is 0: those with no transition or no excess over a known hazard."""

    @cached_property
    def is_fitted(self) -> Mask:
        """The spells outside those cells."""
        return ~(self.sample.spells.cells @ self.is_zero)

    @cached_property
    def is_free(self) -> Mask:
        """The parameters that those spells need. The others are 0."""
        free = np.full(len(self.parameters), self.is_fitted.any())
        if self.is_zero.any() and free.any():
            x = self.sample.spells.x[self.is_fitted & (self.weights > 0)]
            free[: x.shape[1]] = independent_columns(x.T @ x, 1e-8 * len(x))
        return free

    @property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.sample, self.family, self.weights * self.is_fitted)

    @property
    def coefficients(self) -> Floats:
        return self.parameters[: self.sample.spells.x.shape[1]]

    @property
    def shapes(self) -> Floats:
        return self.parameters[self.sample.spells.x.shape[1] :]

    @cached_property
    def events(self) -> int:
        return int((self.sample.spells.moved & self.is_fitted).sum())

    @property
    def aic(self) -> float:
        return 2 * self._penalty - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self._penalty * math.log(self.sample.spells.moved.sum()) - 2 * self.log_likelihood

    @property
    def _penalty(self) -> float:
        return len(self.parameters) * self.design_effect

    @property
    def design_effect(self) -> float:
        """Kish's, among the transitions, on the scale of the weights."""
        weights = self.weights[self.sample.spells.moved]
        return float(weights @ weights / weights.sum())

    @cached_property
    def unsound(self) -> str | None:
        if self.fault or not self.is_free.any():
            return self.fault
        if self.family.falls_below_zero(self.shapes):
            return BELOW_ZERO
        if self.events < (needed := EVENTS_PER_PARAMETER * (self.is_free.sum() - 1)):
            return (
                f"It has {counted(self.events, 'event')}, and {self.is_free.sum()} parameters need {needed}."
            )
        return None

    def cumulative(
        self, times: Floats, x: Floats, change: Floats | None = None, overflow: float = 1e300
    ) -> Floats:
        """The cumulative hazard (rows of ``x``, times). ``change`` moves the location and the shapes."""
        location, shapes = (x @ self.coefficients)[:, None], self.shapes
        if change is not None:
            location, shapes = location + change[0], shapes + change[1:]
        with np.errstate(all="ignore"):
            values = self.family.cumulative(np.maximum(times, 1e-300), location, shapes)
        return np.where(times > 0, np.nan_to_num(values, nan=overflow, posinf=overflow), 0.0)

    def influences(self, patients: int) -> Floats:
        """Shape (parameters, patients): the derivatives by each patient's log weight."""
        with np.errstate(all="ignore"):
            scores = self.likelihood.scores(self.parameters)[:, self.is_free]
        rows = np.zeros((len(self.parameters), patients))
        rows[self.is_free] = np.linalg.inv(self.information) @ sums_by(
            self.sample.spells.patient, scores.T, patients
        )
        return rows

    def refitted(self, weights: Floats) -> "CurveFit":
        """With the same knots."""
        return _maximised(
            replace(
                self,
                weights=weights,
                is_zero=self.is_zero | _without_transitions(self.sample.spells, weights),
            )
        )


class Fitter:
    """Each family's likeliest curve, fitted when first asked for. The spells must hold a transition."""

    def __init__(self, spells: Spells, weights: Floats) -> None:
        self.sample, self.weights = Sample(spells), weights
        self._fits: dict[FamilyName, CurveFit] = {}
        self._is_zero = _without_transitions(spells, weights)

    def __getitem__(self, name: FamilyName) -> CurveFit:
        if name not in self._fits:
            moved = self.sample.spells.moved
            self._fits[name] = self._fit(
                name, family_for(name, self.sample.spells.stop[moved], self.weights[moved])
            )
        return self._fits[name]

    def is_sound(self, name: FamilyName) -> bool:
        """A family that has too few events is not fitted to find that out."""
        simplest = self["exponential"]
        parameters = simplest.is_free.sum() + _SHAPES.get(name, 1)
        if self.sample.background is None and simplest.events < EVENTS_PER_PARAMETER * (parameters - 1):
            return False
        return self[name].unsound is None

    def _fit(self, name: FamilyName, family: Family) -> CurveFit:
        def unfitted(parameters: Floats, is_zero: Mask = self._is_zero) -> CurveFit:
            return CurveFit(
                name, family, self.sample, self.weights, parameters, np.nan, np.eye(0), SINGULAR, is_zero
            )

        if isinstance(family, Spline) and not family.has_distinct_knots:
            return unfitted(np.zeros(self.sample.spells.x.shape[1] + len(family.names) - 1))
        if self._part is not None:
            rough = self._part._fit(name, family)
            if (
                rough.fault is None
                and not rough.is_zero.any()
                and (fit := _climbed(unfitted(rough.parameters))).fault is None
            ):
                return fit
        simpler = self._simpler(name)
        starts = [np.concatenate(family.near(simpler))]
        if name == "generalised_gamma" and self["lognormal"].fault is None:
            starts.append(np.append(self["lognormal"].parameters, 0.0))
        fits = [_maximised(unfitted(start)) for start in starts]
        if name != "exponential" and (is_zero := self["exponential"].is_zero)[~self._is_zero].any():
            # Where no constant excess is seen, an early one may be. Failing that, there is none.
            early = self._early(unfitted(starts[0]), replace(simpler, log_shape=-1.0))
            fits += [_maximised(early), _maximised(unfitted(starts[0], is_zero))]
        if name in _WIDER_THAN_WEIBULL and self.sample.background is not None:
            # No excess is no maximum, if a Weibull curve does better.
            floor = self["weibull"].log_likelihood - 1e-3
            fits = [
                replace(fit, fault=NO_MAXIMUM, log_likelihood=np.nan)
                if fit.is_zero.any() and fit.log_likelihood < floor
                else fit
                for fit in fits
            ]
        return max(fits, key=lambda fit: (fit.fault is None, np.nan_to_num(fit.log_likelihood, nan=-np.inf)))

    def _early(self, fit: CurveFit, curve: WeibullLike) -> CurveFit:
        """A start whose hazard falls, at the level that is likeliest."""
        if fit.name == "gompertz":
            times = self.sample.spells.stop[self.sample.spells.moved]
            fit = replace(fit, family=Gompertz(float(np.quantile(times[times > 0], 0.1))))
        start, likelihood = np.concatenate(fit.family.near(curve)), fit.likelihood
        starts = start + np.arange(-15.0, 16)[:, None] * np.eye(len(start))[0]
        with np.errstate(all="ignore"):
            return replace(fit, parameters=max(starts, key=likelihood.value))

    @cached_property
    def _part(self) -> "Fitter | None":
        """Some of many spells, whose fit leaves the whole two or three steps to take."""
        spells, stride = self.sample.spells, len(self.sample.ends.time) // _SPELLS_FOR_A_START
        chosen = np.arange(0, len(spells), max(stride, 1))
        if stride < 4 or spells.moved[chosen].sum() < 100:
            return None
        return Fitter(spells.take(chosen), self.weights[chosen])

    def _simpler(self, name: FamilyName) -> WeibullLike:
        if name not in ("exponential", "weibull", "gompertz") and self._serves(weibull := self["weibull"]):
            return WeibullLike(weibull.coefficients, weibull.shapes[0])
        if name != "exponential" and self._serves(exponential := self["exponential"]):
            return WeibullLike(-exponential.coefficients, 0.0)
        spells = self.sample.spells
        years, transitions = self.weights @ (spells.stop - spells.start), self.weights @ spells.moved
        return WeibullLike(np.log(np.maximum(years, 1e-9) / transitions) * np.eye(spells.x.shape[1])[0], 0.0)

    def _serves(self, fit: CurveFit) -> bool:
        return fit.fault is None and bool((fit.is_zero == self._is_zero).all())


def _without_transitions(spells: Spells, weights: Floats) -> Mask:
    return ~((spells.moved & (weights > 0)) @ spells.cells)


def _maximised(start: CurveFit) -> CurveFit:
    """Where the excess of some cells sinks towards 0, it is set there, and the others are fitted again."""
    fit, spells = _climbed(start), start.sample.spells
    if fit.fault is None or start.sample.background is None:
        return fit
    with np.errstate(all="ignore"):
        before, after = (
            fit.family.cumulative(np.maximum(times, 1e-300), spells.x @ fit.coefficients, fit.shapes)
            for times in (spells.start, spells.stop)
        )
        has_sunk = (fit.weights * fit.is_fitted * np.abs(after - before)) @ spells.cells < _NO_EXCESS
    if not (has_sunk & ~fit.is_zero).any():
        return fit
    return _maximised(replace(start, is_zero=start.is_zero | has_sunk))


def _climbed(fit: CurveFit) -> CurveFit:
    """The fit at the maximum that is reached from its parameters, or with the reason that there is none."""
    likelihood = fit.likelihood
    free = fit.is_free
    spells = fit.sample.spells
    start = fit.parameters * free
    outside = spells.moved & ~fit.is_fitted & (fit.weights > 0)
    of_the_others = float(fit.weights[outside] @ np.log(np.maximum(spells.background[outside], 1e-300)))
    if not free.any():
        return replace(fit, parameters=start, log_likelihood=of_the_others, information=np.eye(0), fault=None)
    furthest = np.full(len(start), _FURTHEST_SHAPES.get(fit.name, _FURTHEST_LOG_SHAPE))
    furthest[: len(fit.coefficients)] = _FURTHEST_COEFFICIENT
    block = np.ix_(free, free)

    def invert(information: Floats) -> Floats:
        """With each curvature taken as positive, so that the step is uphill."""
        inverted = np.zeros_like(information)
        if not np.isfinite(information[block]).all():
            return inverted + np.nan
        sizes, directions = np.linalg.eigh(information[block])
        inverted[block] = directions / np.maximum(np.abs(sizes), 1e-9) @ directions.T
        return inverted

    with np.errstate(all="ignore"):
        found = maximise(
            likelihood.at,
            start,
            1e-6,
            invert=invert,
            excess=lambda parameters, step: longest(step) / max(_LONGEST_STEP, longest(parameters) / 4),
            halts=lambda parameters, *_: bool((np.abs(parameters) > furthest).any()),
            longest_last_step=1e-3,
            rounding=1e-13,
            most_steps=60,
        )
    if not found.converged:
        return replace(fit, parameters=found.parameters, log_likelihood=np.nan, fault=NO_MAXIMUM)
    information = found.point.information[block]
    return replace(
        fit,
        parameters=found.parameters,
        log_likelihood=found.point.value + float(found.point.score @ found.step) / 2 + of_the_others,
        information=information,
        fault=None if np.linalg.eigvalsh(information)[0] > _LEAST_INFORMATION else SINGULAR,
    )
