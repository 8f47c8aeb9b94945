"""Maximum likelihood for every family on one sample, and why a fit is unsound."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, sums_by
from npvcore._errors import counted
from npvcore._estimation.lifetime.families import Family, Spline, WeibullLike, family_for
from npvcore._estimation.lifetime.likelihood import Likelihood, Sample, Spells
from npvcore._settings.schema import FamilyName

EVENTS_PER_PARAMETER = 5
NO_MAXIMUM = "The likelihood has no maximum."
SINGULAR = "The data cannot tell its parameters apart."
BELOW_ZERO = "Its hazard goes below 0."
_MOST_ITERATIONS = 60
_LONGEST_STEP = 2.0
_FURTHEST_COEFFICIENT = 150.0
_FURTHEST_SHAPES = {"gompertz": 200.0, "generalised_gamma": 25.0, "spline_1": 100.0, "spline_2": 100.0}
_FURTHEST_LOG_SHAPE = 9.0
_LEAST_INFORMATION = 1e-4
_SPELLS_FOR_A_START = 5000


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

    @property
    def coefficients(self) -> Floats:
        return self.parameters[: self.sample.spells.x.shape[1]]

    @property
    def shapes(self) -> Floats:
        return self.parameters[self.sample.spells.x.shape[1] :]

    @cached_property
    def events(self) -> int:
        return int(self.sample.spells.moved.sum())

    @property
    def aic(self) -> float:
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return len(self.parameters) * math.log(self.events) - 2 * self.log_likelihood

    @cached_property
    def unsound(self) -> str | None:
        if self.fault:
            return self.fault
        if self.family.falls_below_zero(self.shapes):
            return BELOW_ZERO
        if self.events < (needed := EVENTS_PER_PARAMETER * (len(self.parameters) - 1)):
            return (
                f"It has {counted(self.events, 'event')}, and {len(self.parameters)} parameters need "
                f"{needed}."
            )
        return None

    def influences(self, patients: int) -> Floats:
        """Shape (parameters, patients): the derivatives by each patient's log weight."""
        with np.errstate(all="ignore"):
            scores = Likelihood(self.sample, self.family, self.weights).scores(self.parameters)
        return np.linalg.inv(self.information) @ sums_by(self.sample.spells.patient, scores.T, patients)

    def refitted(self, weights: Floats) -> "CurveFit":
        """With the same knots."""
        return _maximised(replace(self, weights=weights))


class Fitter:
    """Each family is fitted when it is first asked for, from a simpler one. The spells must hold a move."""

    def __init__(self, spells: Spells, weights: Floats) -> None:
        self.sample, self.weights = Sample(spells), weights
        self._fits: dict[FamilyName, CurveFit] = {}

    def __getitem__(self, name: FamilyName) -> CurveFit:
        if name not in self._fits:
            spells = self.sample.spells
            self._fits[name] = self._fit(name, family_for(name, spells.stop[spells.moved]))
        return self._fits[name]

    def _fit(self, name: FamilyName, family: Family) -> CurveFit:
        def unfitted(parameters: Floats) -> CurveFit:
            return CurveFit(name, family, self.sample, self.weights, parameters, np.nan, np.eye(0), SINGULAR)

        if isinstance(family, Spline) and not family.has_distinct_knots:
            return unfitted(np.zeros(self.sample.spells.x.shape[1] + len(family.names) - 1))
        if self._part is not None:
            rough = self._part._fit(name, family)
            if rough.fault is None and (fit := _maximised(unfitted(rough.parameters))).fault is None:
                return fit
        starts = [np.concatenate(family.near(self._simpler(name)))]
        if name == "generalised_gamma" and self["lognormal"].fault is None:
            starts.append(np.append(self["lognormal"].parameters, 0.0))
        fits = [_maximised(unfitted(start)) for start in starts]
        return max(fits, key=lambda own: (own.fault is None, np.nan_to_num(own.log_likelihood, nan=-np.inf)))

    @cached_property
    def _part(self) -> "Fitter | None":
        """Some of many spells, whose fit leaves the whole two or three steps to take."""
        spells, stride = self.sample.spells, len(self.sample.ends.time) // _SPELLS_FOR_A_START
        chosen = np.arange(0, len(spells), max(stride, 1))
        if stride < 4 or spells.moved[chosen].sum() < 100:
            return None
        return Fitter(spells.take(chosen), self.weights[chosen])

    def _simpler(self, name: FamilyName) -> WeibullLike:
        if name not in ("exponential", "weibull", "gompertz") and (weibull := self["weibull"]).fault is None:
            return WeibullLike(weibull.coefficients, weibull.shapes[0])
        if name != "exponential" and (exponential := self["exponential"]).fault is None:
            return WeibullLike(-exponential.coefficients, 0.0)
        spells = self.sample.spells
        years, moves = self.weights @ (spells.stop - spells.start), self.weights @ spells.moved
        return WeibullLike(np.log(np.maximum(years, 1e-9) / moves) * np.eye(spells.x.shape[1])[0], 0.0)


def _maximised(fit: CurveFit) -> CurveFit:
    """Newton's method from the fit's parameters, with each step short, uphill and halved until it gains."""
    likelihood, parameters = Likelihood(fit.sample, fit.family, fit.weights), fit.parameters
    furthest = np.full(len(parameters), _FURTHEST_SHAPES.get(fit.name, _FURTHEST_LOG_SHAPE))
    furthest[: len(fit.coefficients)] = _FURTHEST_COEFFICIENT
    with np.errstate(all="ignore"):
        value = likelihood.value(parameters)
        for _ in range(_MOST_ITERATIONS):
            score, information = likelihood.derivatives(parameters)
            if not np.isfinite(information).all() or (np.abs(parameters) > furthest).any():
                break
            sizes, directions = np.linalg.eigh(information)
            step = directions @ (directions.T @ score / np.maximum(np.abs(sizes), 1e-9))
            if np.abs(step).max() < 1e-3 and score @ step < 1e-6:
                parameters, fault = parameters + step, None if sizes[0] > _LEAST_INFORMATION else SINGULAR
                value = value + float(score @ step) / 2
                return replace(
                    fit, parameters=parameters, log_likelihood=value, information=information, fault=fault
                )
            step *= min(1, max(_LONGEST_STEP, np.abs(parameters).max() / 4) / np.abs(step).max())
            for _ in range(20):
                if (higher := likelihood.value(parameters + step)) >= value - 1e-13 * abs(value):
                    break
                step /= 2
            else:
                break
            parameters, value = parameters + step, higher
    return replace(fit, parameters=parameters, log_likelihood=np.nan, fault=NO_MAXIMUM)
