"""Cox's partial likelihood with late entry, strata and case weights: Gardiner, Liu and Luo, eq. 3.

    log L(β) = Σ_k [ Σ_{i fails at k} w_i β′x_i − D(k) log S₀(k) ]
    S₀(k) = Σ_{i at risk at k} w_i exp(β′x_i)

where D(k) is the weight of the events at time k. That is Breslow's (1974) rule for ties. By Efron's (1977),
the d tied events leave S₀ a d-th at a time, and share their mean weight, as in R's ``coxph``. Under either
rule the baseline's jump is Breslow's, D(k) / S₀(k). A row that is censored at k is at risk at k.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, Mask
from npvcore._estimation.compiled import kernel
from npvcore._estimation.linear import independent_columns, inverse
from npvcore._estimation.newton import longest, maximise

_LAST_GAIN = 1e-7
_LONGEST_STEP = 3.0
_WIDE_PREDICTOR = 22.0
"""Several infinite coefficients add up, so past this range they are near enough to their limit."""
_WIDEST_PREDICTOR = 45.0
"""Past this range of log hazard ratios, running sums over the risk sets lose their precision."""


@dataclass(frozen=True)
class RiskSets(Columns):
    """Row i is at risk at the events ``lo[i]`` to ``hi[i] - 1``, and may itself fail at the last of them."""

    patient: Ints
    lo: Ints
    hi: Ints
    event: Mask
    x: Floats
    ticks: Ints
    """The tick of each event time."""

    @classmethod
    def of(cls, patient: Ints, lo: Ints, hi: Ints, event: Mask, x: Floats) -> "RiskSets":
        """From rows that share a baseline and are at risk on (lo, hi], in ticks."""
        is_event_tick = np.zeros(hi.max(initial=0) + 1, dtype=bool)
        is_event_tick[hi[event]] = True
        passed = np.cumsum(is_event_tick)
        lo, hi = passed[lo], passed[hi]
        used = np.flatnonzero(hi > lo)
        # In order of exit, the kernel walks through memory rather than jumping about in it.
        used = used[np.argsort(hi[used], kind="stable")]
        return cls(
            patient[used],
            lo[used],
            hi[used],
            event[used],
            np.ascontiguousarray(x[used]),
            np.flatnonzero(is_event_tick),
        )

    @classmethod
    def stratified(cls, strata: Sequence["RiskSets"]) -> "RiskSets":
        """Each stratum keeps its own baseline: their event times follow one another."""
        offsets = np.cumsum([0, *(len(stratum.ticks) for stratum in strata)])
        return cls.joined(
            *(replace(s, lo=s.lo + by, hi=s.hi + by) for s, by in zip(strata, offsets, strict=False))
        )


@dataclass(frozen=True)
class CoxFit:
    coefficients: Floats
    """0 for a term that was dropped."""
    covariance: Floats
    log_likelihood: float
    baseline: Floats
    """The jump at each event time, where every covariate is 0."""
    redundant: Mask
    """Dropped: constant in the risk sets, or a combination of earlier terms."""
    runaway: Mask
    """Dropped: grows without bound, and so fast that no limit can be computed."""
    infinite: Mask
    """Kept at a value that stands for plus or minus infinity."""

    @property
    def estimated(self) -> Mask:
        return ~(self.redundant | self.runaway | self.infinite)


class _Evaluated(NamedTuple):
    value: float
    score: Floats
    information: Floats
    baseline: Floats
    spread: float
    """The range of the linear predictor."""


def _evaluator(sets: RiskSets, weights: Floats, efron: bool) -> Callable[[Floats, Floats], _Evaluated]:
    """The partial likelihood as a function of β, and of a multiplier of the terms at each event time."""
    rows = (sets.x, sets.lo, sets.hi, sets.event, weights[sets.patient])
    return lambda beta, by_time: _Evaluated(*_partial_likelihood(*rows, beta, by_time, efron))


def fit_cox(sets: RiskSets, weights: Floats, efron: bool) -> CoxFit:
    """The maximum of the partial likelihood, given weights (patients,). Covariates should be standardised."""
    evaluate = _evaluator(sets, weights, efron)
    evenly = np.ones(len(sets.ticks))
    zero = np.zeros(sets.x.shape[1])
    at_zero = evaluate(zero, evenly)
    redundant = ~independent_columns(at_zero.information, floor=1e-10 * max(len(sets.ticks), 1))
    free = ~redundant
    while True:
        found = maximise(
            lambda beta: at_zero if beta is zero else evaluate(beta, evenly),
            zero,
            _LAST_GAIN,
            invert=lambda information: inverse(information, free),
            excess=lambda _, step: longest(step) / _LONGEST_STEP,
            halts=lambda _, point, step: _is_at_the_limit(point, step) or _runs_away(point, step),
            most_steps=40,
        )
        # A term whose information is lost in rounding takes no step, though its score is far from 0.
        is_lost = (
            found.point.spread > _WIDE_PREDICTOR
            and (abs(found.point.score[free & (found.step == 0)]) > 1).any()
        )
        if not is_lost and (found.converged or _is_at_the_limit(found.point, found.step)):
            break
        free[np.argmax(np.where(free, np.abs(found.parameters), -1))] = False
    point = evaluate(found.parameters, evenly) if found.converged and len(zero) else found.point
    return CoxFit(
        coefficients=found.parameters,
        covariance=inverse(point.information, free),
        log_likelihood=point.value,
        baseline=point.baseline,
        redundant=redundant,
        runaway=~free & ~redundant,
        infinite=np.abs(found.step) > 0.01,
    )


def _is_at_the_limit(point: _Evaluated, step: Floats) -> bool:
    if point.spread <= _WIDE_PREDICTOR:
        return False
    gain = step @ point.score
    return bool(gain < _LAST_GAIN or (gain < 1e-3 and longest(step) > 0.1))


def _runs_away(point: _Evaluated, step: Floats) -> bool:
    return bool(point.spread > _WIDEST_PREDICTOR and longest(step) > 0.01)


@dataclass(frozen=True)
class Drift:
    """The score for effects that drift linearly in time, as in Grambsch and Therneau (1994)."""

    score: Floats
    variance: Floats
    """Under the model; NaN for a term that was not estimated."""
    projection: Floats
    """What turns a change in the ordinary score into the change in this one that refitting takes away."""

    @classmethod
    def of(cls, sets: RiskSets, times: Floats, fit: CoxFit, weights: Floats, efron: bool) -> "Drift":
        """``times`` are those of the events, or some function of them."""
        evaluate = _evaluator(sets, weights, efron)
        plain, cross, square = (evaluate(fit.coefficients, times**power) for power in range(3))
        projection = cross.information @ inverse(plain.information, fit.estimated)
        variance = np.diag(square.information - projection @ cross.information)
        testable = fit.estimated & (variance > 1e-9 * np.diag(square.information))
        return cls(cross.score, np.where(testable, variance, np.nan), projection)


def local_effects(sets: RiskSets, period: Ints, fit: CoxFit, weights: Floats, efron: bool) -> Floats:
    """Shape (2, periods, terms): one Newton step from the fit on each period's events, and its error."""
    evaluate = _evaluator(sets, weights, efron)
    result = []
    for part in range(period.max() + 1):
        point = evaluate(fit.coefficients, 1.0 * (period == part))
        covariance = inverse(point.information, fit.estimated)
        result.append([fit.coefficients + covariance @ point.score, np.sqrt(np.abs(covariance.diagonal()))])
    return np.array(result).swapaxes(0, 1)


@kernel
def risk_set_sums(
    x: Floats, lo: Ints, hi: Ints, event: Mask, weight: Floats, risk: Floats, times: int
) -> tuple[Floats, Floats, Ints, Floats]:
    """At each event time: the sums over those at risk and those who fail, and the events' number and weight.

    The sums have the shape (times, terms + 1): of risk times each term, and last of the risk alone.
    """
    rows, p = x.shape
    at_risk, of_events = np.zeros((times + 1, p + 1)), np.zeros((times, p + 1))
    count, event_weight = np.zeros(times, dtype=np.int64), np.zeros(times)
    for i in range(rows):
        if weight[i] == 0:
            continue
        k = hi[i] - 1
        for a in range(p + 1):
            term = risk[i] * (x[i, a] if a < p else 1.0)
            at_risk[hi[i], a] += term
            at_risk[lo[i], a] -= term
            if event[i]:
                of_events[k, a] += term
        if event[i]:
            count[k] += 1
            event_weight[k] += weight[i]
    for k in range(times - 1, 0, -1):
        for a in range(p + 1):
            at_risk[k, a] += at_risk[k + 1, a]
    return at_risk[1:], of_events, count, event_weight


@kernel
def _partial_likelihood(
    x: Floats, lo: Ints, hi: Ints, event: Mask, weight: Floats, beta: Floats, by_time: Floats, efron: bool
) -> tuple[float, Floats, Floats, Floats, float]:
    """The log likelihood, score, information, Breslow's jumps and the range of the linear predictor."""
    rows, p = x.shape
    times = len(by_time)
    value, lowest, highest = 0.0, 0.0, 0.0
    score, information, risk = np.zeros(p), np.zeros((p, p)), np.zeros(rows)
    for i in range(rows):
        if weight[i] == 0:
            continue
        predictor = 0.0
        for a in range(p):
            predictor += x[i, a] * beta[a]
        lowest, highest = min(lowest, predictor), max(highest, predictor)
        risk[i] = weight[i] * np.exp(min(predictor, 200.0))
        if event[i]:
            value += weight[i] * predictor
            for a in range(p):
                score[a] += by_time[hi[i] - 1] * weight[i] * x[i, a]

    at_risk, of_events, count, event_weight = risk_set_sums(x, lo, hi, event, weight, risk, times)
    mean = np.zeros(p)
    baseline, hazard_from, spared = np.zeros(times), np.zeros(times + 1), np.zeros(times)
    for k in range(times - 1, -1, -1):
        hazard_from[k] = hazard_from[k + 1]
        if count[k] == 0:
            continue
        total = max(at_risk[k, p], of_events[k, p])
        baseline[k] = event_weight[k] / total
        parts = count[k] if efron else 1
        share = event_weight[k] / parts
        for part in range(parts):
            gone = part / parts
            denominator = total - gone * of_events[k, p]
            value -= share * np.log(denominator)
            hazard_from[k] += by_time[k] * share / denominator
            spared[k] += by_time[k] * share * gone / denominator
            for a in range(p):
                mean[a] = (at_risk[k, a] - gone * of_events[k, a]) / denominator
                score[a] -= by_time[k] * share * mean[a]
                for b in range(a + 1):
                    information[a, b] -= by_time[k] * share * mean[a] * mean[b]

    for i in range(rows):
        exposure = hazard_from[lo[i]] - hazard_from[hi[i]] - (spared[hi[i] - 1] if event[i] else 0.0)
        for a in range(p):
            for b in range(a + 1):
                information[a, b] += risk[i] * exposure * x[i, a] * x[i, b]
    for a in range(p):
        for b in range(a):
            information[b, a] = information[a, b]
    return value, score, information, baseline, highest - lowest
