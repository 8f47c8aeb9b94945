"""Cox's partial likelihood with late entry, strata and case weights.

Efron's correction treats weights as R's ``coxph`` does: tied events share their mean weight. The
baseline is Breslow's under either rule for ties.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._estimation.compiled import kernel
from npvcore._estimation.linear import independent_columns, inverse

_MOST_STEPS = 40
_WIDEST_PREDICTOR = 45.0
"""Past this range of log hazard ratios, running sums over the risk sets lose their precision."""


@dataclass(frozen=True)
class Stratum:
    """Rows that share a baseline. Row i is at risk at the event ticks ``lo[i]`` to ``hi[i] - 1``."""

    ticks: Ints
    patient: Ints
    lo: Ints
    hi: Ints
    event: Mask
    x: Floats
    columns: Ints
    """Which of the model's coefficients belongs to each column of ``x``."""

    @classmethod
    def of(cls, patient: Ints, lo: Ints, hi: Ints, event: Mask, x: Floats, columns: Ints) -> "Stratum":
        """From rows at risk on (lo, hi], in ticks."""
        is_event_tick = np.zeros(hi.max(initial=0) + 1, dtype=bool)
        is_event_tick[hi[event]] = True
        passed = np.cumsum(is_event_tick)
        lo, hi = passed[lo], passed[hi]
        used = np.flatnonzero(hi > lo)
        # In order of exit, the kernel walks through memory rather than jumping about in it.
        used = used[np.argsort(hi[used], kind="stable")]
        x = np.ascontiguousarray(x[used])
        return cls(np.flatnonzero(is_event_tick), patient[used], lo[used], hi[used], event[used], x, columns)


@dataclass(frozen=True)
class CoxFit:
    coefficients: Floats
    """0 for a term that was dropped."""
    covariance: Floats
    baselines: list[Floats]
    """For each stratum, the jumps at its event ticks, where every covariate is 0."""
    redundant: Mask
    """Dropped: constant in the risk sets, or a combination of earlier terms."""
    runaway: Mask
    """Dropped: grows without bound, and so fast that no limit can be computed."""
    infinite: Mask
    """Kept at a value that stands for plus or minus infinity."""

    @property
    def estimated(self) -> Mask:
        return ~(self.redundant | self.runaway | self.infinite)


@dataclass(frozen=True)
class _Evaluation:
    log_likelihood: float
    score: Floats
    information: Floats
    baselines: list[Floats]
    predictor_range: float


def fit_cox(strata: Sequence[Stratum], weights: Floats, terms: int, efron: bool) -> CoxFit:
    """Maximise the partial likelihood by Newton's method. Covariates should be standardised."""
    row_weights = [weights[stratum.patient] for stratum in strata]
    at_zero = _evaluate(strata, row_weights, np.zeros(terms), efron)
    events = sum(float(w @ stratum.event) for stratum, w in zip(strata, row_weights, strict=True))
    redundant = ~independent_columns(at_zero.information, floor=1e-10 * max(events, 1.0))
    runaway = np.zeros(terms, dtype=bool)
    while True:
        free = np.flatnonzero(~redundant & ~runaway)
        beta, current, step, converged = _newton(strata, row_weights, efron, free, at_zero)
        if converged:
            break
        runaway[free[np.argmax(np.abs(beta[free]))]] = True
    covariance = np.zeros((terms, terms))
    covariance[free[:, None], free] = inverse(current.information[free[:, None], free])
    return CoxFit(beta, covariance, current.baselines, redundant, runaway, np.abs(step) > 0.01)


def proportionality_statistics(
    strata: Sequence[Stratum], times: Floats, weights: Floats, fit: CoxFit, efron: bool
) -> Floats:
    """Each term's score statistic (χ², 1 degree of freedom) for an effect that drifts linearly in time.

    This is the test of Grambsch and Therneau (1994). It is NaN for a term that was not estimated.
    """
    row_weights = [weights[stratum.patient] for stratum in strata]
    plain, linear, square = (
        _evaluate(strata, row_weights, fit.coefficients, efron, [times[s.ticks] ** power for s in strata])
        for power in range(3)
    )
    free = np.flatnonzero(fit.estimated)
    cross = linear.information[free[:, None], free]
    explained = cross @ inverse(plain.information[free[:, None], free]) @ cross
    total = np.diag(square.information)[free]
    variance = total - np.diag(explained)
    testable = variance > 1e-9 * total
    statistics = np.full(len(fit.coefficients), np.nan)
    statistics[free[testable]] = linear.score[free[testable]] ** 2 / variance[testable]
    return statistics


def _newton(
    strata: Sequence[Stratum], weights: list[Floats], efron: bool, free: Ints, current: _Evaluation
) -> tuple[Floats, _Evaluation, Floats, bool]:
    """The coefficients, the likelihood there, the step that would come next, and whether it converged."""
    beta, step = np.zeros(len(current.score)), np.zeros(len(current.score))
    for _ in range(_MOST_STEPS):
        step[free] = inverse(current.information[free[:, None], free]) @ current.score[free]
        size, gain = np.abs(step).max(initial=0), abs(step @ current.score)
        # An infinite coefficient takes steps of constant size for ever less gain.
        if size < 1e-9 or (gain < 1e-7 and size > 0.01):
            return beta, current, step, True
        step *= min(1.0, 3 / size)
        for _ in range(20):
            trial = _evaluate(strata, weights, beta + step, efron)
            if trial.log_likelihood >= current.log_likelihood - 1e-9 * (1 + abs(current.log_likelihood)):
                break
            step /= 2
        beta, current = beta + step, trial
        if current.predictor_range > _WIDEST_PREDICTOR and size > 0.01:
            return beta, current, step, False
    return beta, current, step, bool(gain < 1e-7)


def _evaluate(
    strata: Sequence[Stratum],
    weights: list[Floats],
    beta: Floats,
    efron: bool,
    time_weights: list[Floats] | None = None,
) -> _Evaluation:
    total, spread = 0.0, 0.0
    score, information, baselines = np.zeros(len(beta)), np.zeros((len(beta), len(beta))), []
    for index, s in enumerate(strata):
        by_time = np.ones(len(s.ticks)) if time_weights is None else time_weights[index]
        value, own_score, own_information, baseline, own_spread = _partial_likelihood(
            s.x, s.lo, s.hi, s.event, weights[index], beta[s.columns], by_time, efron
        )
        total, spread = total + value, max(spread, own_spread)
        score[s.columns] += own_score
        information[s.columns[:, None], s.columns] += own_information
        baselines.append(baseline)
    return _Evaluation(total, score, information, baselines, spread)


@kernel
def _partial_likelihood(
    x: Floats, lo: Ints, hi: Ints, event: Mask, weight: Floats, beta: Floats, by_time: Floats, efron: bool
) -> tuple[float, Floats, Floats, Floats, float]:
    """The log likelihood, score, information, Breslow's jumps and the range of the linear predictor."""
    rows, p = x.shape
    times = len(by_time)
    value, lowest, highest = 0.0, 0.0, 0.0
    score, information, risk = np.zeros(p), np.zeros((p, p)), np.zeros(rows)
    # Column p holds the sum of the risks, and the others the sums of risk times covariate.
    change, of_events = np.zeros((times + 1, p + 1)), np.zeros((times, p + 1))
    count, event_weight = np.zeros(times, dtype=np.int64), np.zeros(times)
    for i in range(rows):
        if weight[i] == 0:
            continue
        predictor = 0.0
        for a in range(p):
            predictor += x[i, a] * beta[a]
        lowest, highest = min(lowest, predictor), max(highest, predictor)
        risk[i] = weight[i] * np.exp(min(predictor, 200.0))
        k = hi[i] - 1
        for a in range(p + 1):
            term = risk[i] * (x[i, a] if a < p else 1.0)
            change[hi[i], a] += term
            change[lo[i], a] -= term
            if event[i]:
                of_events[k, a] += term
        if event[i]:
            count[k] += 1
            event_weight[k] += weight[i]
            value += weight[i] * predictor
            for a in range(p):
                score[a] += by_time[k] * weight[i] * x[i, a]

    at_risk, mean = np.zeros(p + 1), np.zeros(p)
    baseline, hazard_from, spared = np.zeros(times), np.zeros(times + 1), np.zeros(times)
    for k in range(times - 1, -1, -1):
        for a in range(p + 1):
            at_risk[a] += change[k + 1, a]
        hazard_from[k] = hazard_from[k + 1]
        if count[k] == 0:
            continue
        total = max(at_risk[p], of_events[k, p])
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
                mean[a] = (at_risk[a] - gone * of_events[k, a]) / denominator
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
