"""The nine families of curves, as a log hazard and a cumulative hazard. Times are years, and above 0.

A curve has a *location*, which the covariates move, and up to three *shapes*. Both are on a working scale
that has no bounds, and on which a change of 1 is large.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, weighted_quantiles
from npvcore._estimation.parametric import gamma_tails
from npvcore._settings.section import FamilyName


@dataclass(frozen=True)
class WeibullLike:
    """A curve to start a fit from. Each coefficient is of log scale, the constant's first."""

    coefficients: Floats
    log_shape: float


class Family(ABC):
    names: tuple[str, ...]
    """Of the location and the shapes as they are reported. "log x" is the logarithm of the usual x."""
    formula: str
    knots: tuple[float, ...] = ()

    @abstractmethod
    def cumulative(self, time: Floats, location: Floats, shapes: Floats) -> Floats:
        """The cumulative hazard; (curves, times) if the location and each shape are a column of curves."""

    @abstractmethod
    def log_hazard(self, time: Floats, location: Floats, shapes: Floats) -> Floats: ...

    @abstractmethod
    def near(self, curve: WeibullLike) -> tuple[Floats, Floats]:
        """Coefficients and shapes to start from."""

    @property
    def reported(self) -> Floats:
        """The matrix that turns the working location and shapes into those of ``names``."""
        return np.eye(len(self.names))

    def falls_below_zero(self, shapes: Floats) -> bool:
        return False


class Exponential(Family):
    names, formula = ("log rate",), "h = rate"

    def cumulative(self, time: Floats, location: Floats, shapes: Floats) -> Floats:
        return np.exp(location) * time

    def log_hazard(self, time: Floats, location: Floats, shapes: Floats) -> Floats:
        return location + 0 * time

    def near(self, curve: WeibullLike) -> tuple[Floats, Floats]:
        return -curve.coefficients, np.zeros(0)


class Gompertz(Family):
    names, formula = ("log rate", "shape"), "h = rate × exp(shape × t)"

    def __init__(self, span: float) -> None:
        self._span = span

    def cumulative(self, time: Floats, location: Floats, shapes: Floats) -> Floats:
        shape = shapes[0] / self._span
        shape = np.where(shape == 0, 1e-100, shape)
        return np.exp(location) * (np.expm1(shape * time) / shape)

    def log_hazard(self, time: Floats, location: Floats, shapes: Floats) -> Floats:
        return location + shapes[0] / self._span * time

    def near(self, curve: WeibullLike) -> tuple[Floats, Floats]:
        return -curve.coefficients, np.array([curve.log_shape])

    @property
    def reported(self) -> Floats:
        return np.diag([1, 1 / self._span])


class Weibull(Family):
    names, formula = ("log scale", "log shape"), "S = exp(−(t / scale)^shape)"

    def cumulative(self, time: Floats, location: Floats, shapes: Floats) -> Floats:
        return np.exp(np.exp(shapes[0]) * (np.log(time) - location))

    def log_hazard(self, time: Floats, location: Floats, shapes: Floats) -> Floats:
        log_time = np.log(time)
        return shapes[0] + np.exp(shapes[0]) * (log_time - location) - log_time

    def near(self, curve: WeibullLike) -> tuple[Floats, Floats]:
        return curve.coefficients, np.array([curve.log_shape])


class LogLogistic(Weibull):
    formula = "S = 1 / (1 + (t / scale)^shape)"

    def cumulative(self, time: Floats, location: Floats, shapes: Floats) -> Floats:
        return np.log1p(super().cumulative(time, location, shapes))

    def log_hazard(self, time: Floats, location: Floats, shapes: Floats) -> Floats:
        return super().log_hazard(time, location, shapes) - self.cumulative(time, location, shapes)


class GeneralisedGamma(Family):
    names: tuple[str, ...] = ("mu", "log sigma", "Q")
    formula = "Prentice's form; lognormal at Q = 0, and Weibull at Q = 1"

    def cumulative(self, time: Floats, location: Floats, shapes: Floats) -> Floats:
        mu, log_sigma, q = self._prentice(location, shapes)
        return -gamma_tails.log_survival((np.log(time) - mu) * np.exp(-log_sigma), q)

    def log_hazard(self, time: Floats, location: Floats, shapes: Floats) -> Floats:
        (mu, log_sigma, q), log_time = self._prentice(location, shapes), np.log(time)
        w = (log_time - mu) * np.exp(-log_sigma)
        return gamma_tails.log_density(w, q) - gamma_tails.log_survival(w, q) - log_sigma - log_time

    def near(self, curve: WeibullLike) -> tuple[Floats, Floats]:
        return curve.coefficients, np.array([-curve.log_shape, 1.0])

    def _prentice(self, location: Floats, shapes: Floats) -> tuple[Floats, float, float]:
        return location, shapes[0], shapes[1]


class LogNormal(GeneralisedGamma):
    names, formula = ("meanlog", "log sdlog"), "S = 1 − Φ((log t − meanlog) / sdlog)"

    def near(self, curve: WeibullLike) -> tuple[Floats, Floats]:
        return curve.coefficients, np.array([0.3 - curve.log_shape])

    def _prentice(self, location: Floats, shapes: Floats) -> tuple[Floats, float, float]:
        return location, shapes[0], 0.0


class Gamma(GeneralisedGamma):
    names, formula = ("log rate", "log shape"), "The gamma distribution, with mean shape / rate"

    def near(self, curve: WeibullLike) -> tuple[Floats, Floats]:
        log_shape = 1.5 * curve.log_shape
        return log_shape * np.eye(len(curve.coefficients))[0] - curve.coefficients, np.array([log_shape])

    def _prentice(self, location: Floats, shapes: Floats) -> tuple[Floats, float, float]:
        return shapes[0] - location, -shapes[0] / 2, np.exp(-shapes[0] / 2)


class Spline(Family):
    """Royston and Parmar's. Their terms are nearly collinear, so the working ones are orthonormal."""

    formula = "log H = gamma0 + gamma1 × log t + natural cubic spline terms in log t (Royston and Parmar)"

    def __init__(self, events: Floats, weights: Floats, inner: int) -> None:
        logs = np.log(events)
        self._knots = weighted_quantiles(logs, weights, np.linspace(0, 1, inner + 2))
        self.knots = tuple(np.exp(self._knots).tolist())
        self.names = tuple(f"gamma{index}" for index in range(inner + 2))
        self._to_gamma = np.eye(inner + 2)
        self.has_distinct_knots = bool((np.diff(self._knots) > 1e-9).all())
        if self.has_distinct_knots:
            spread = np.append(logs[:: max(len(logs) // 1000, 1)], self._knots)
            terms = np.column_stack([np.ones(len(spread)), *self._terms(spread, 3)])
            triangle = np.linalg.qr(terms / np.sqrt(len(spread))).R
            self._to_gamma = np.linalg.inv(triangle * np.sign(triangle.diagonal())[:, None])

    def cumulative(self, time: Floats, location: Floats, shapes: Floats) -> Floats:
        return np.exp(location + self._spline(np.log(time), shapes))

    def log_hazard(self, time: Floats, location: Floats, shapes: Floats) -> Floats:
        log_time = np.log(time)
        slope = np.maximum(self._slope(log_time, shapes), 0)
        return location + self._spline(log_time, shapes) + np.log(slope) - log_time

    def near(self, curve: WeibullLike) -> tuple[Floats, Floats]:
        shape, gamma = np.exp(curve.log_shape), np.zeros(len(self.names))
        gamma[:2] = -shape * curve.coefficients[0], shape
        location, *shapes = np.linalg.solve(self._to_gamma, gamma)
        return np.append(location, -shape * curve.coefficients[1:]), np.array(shapes)

    @property
    def reported(self) -> Floats:
        return self._to_gamma

    def falls_below_zero(self, shapes: Floats) -> bool:
        """Outside the knots the spline is straight."""
        return bool((self._slope(np.linspace(self._knots[0], self._knots[-1], 500), shapes) < 0).any())

    def _spline(self, log_time: Floats, shapes: Floats) -> Floats:
        gamma = np.einsum("gs,s...->g...", self._to_gamma[:, 1:], shapes)
        return gamma[0] + np.einsum("g...,g...->...", gamma[1:], self._terms(log_time, 3))

    def _slope(self, log_time: Floats, shapes: Floats) -> Floats:
        gamma = self._to_gamma[:, 1:] @ shapes
        return gamma[1] + 3 * np.tensordot(gamma[2:], self._terms(log_time, 2)[1:], 1)

    def _terms(self, log_time: Floats, power: int) -> Floats:
        past = np.maximum(np.add.outer(-self._knots, log_time), 0)
        first, *inner, last = past * past * past if power == 3 else past * past
        parts = (self._knots[-1] - self._knots[1:-1]) / (self._knots[-1] - self._knots[0])
        bends = (cubic - part * first - (1 - part) * last for cubic, part in zip(inner, parts, strict=True))
        return np.array([log_time, *bends])


def family_for(name: FamilyName, events: Floats, weights: Floats) -> Family:
    """``events`` are the times of the transitions, which with their weights set a spline's knots."""
    if name == "gompertz":
        return Gompertz(float(events.max()))
    if name.startswith("spline"):
        return Spline(events, weights, int(name[-1]))
    return _PLAIN[name]


_PLAIN: dict[str, Family] = {
    "exponential": Exponential(),
    "weibull": Weibull(),
    "lognormal": LogNormal(),
    "loglogistic": LogLogistic(),
    "gamma": Gamma(),
    "generalised_gamma": GeneralisedGamma(),
}
