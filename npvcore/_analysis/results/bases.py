"""The result at the typed values, beside the mean of its draws."""

from dataclasses import dataclass

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import Floats
from npvcore._decision.joint import Joint
from npvcore._parameters.draws import DRAWS
from npvcore._settings.decision import Basis

NAMES: dict[Basis, str] = {"typed": "the typed values", "draws": "the mean of the draws"}
_UNSETTLED = 2
"""A mean within so many of its Monte Carlo errors of 0 may well have the other sign with another seed."""
_STILL_A_TIE = 5
"""The draws of two equal arms always differ a little, so it takes so many errors to break a tie."""
_PILOT_DRAWS = 100


def other_than(basis: Basis) -> Basis:
    return "draws" if basis == "typed" else "typed"


def estimates_by(appraisal: Appraisal, basis: Basis) -> Joint:
    """Each arm's cost and effect on that basis."""
    inputs = appraisal.analysis.by(basis).inputs
    return Joint(np.einsum("arq,aq->ar", next(inputs.terms({})), inputs.quantities))


def _monte_carlo_error(appraisal: Appraisal, weights: Floats) -> float:
    """Of the mean of a sum of the arms' costs and effects. The patients' errors have no part in that mean."""
    inputs = appraisal.analysis.inputs
    draws = appraisal.joint.draws
    assert draws is not None
    count = len(draws)
    if appraisal.analysis.has_records:
        moved = {number for one in inputs.off_centre for number in one.numbers}
        draws = inputs.evaluate(
            {one: rows for one, rows in inputs.drawn(_PILOT_DRAWS).items() if one in moved}
        )
        count = DRAWS
    return float(np.nanstd(np.tensordot(draws, weights)) / np.sqrt(count))


@dataclass(frozen=True)
class Disagreement:
    """The basis that does not decide favours another arm."""

    basis: Basis
    estimates: Joint
    best: int
    rival: int
    """An arm that the deciding basis favours."""
    is_within_error: bool
    """Whether the two are closer, by the mean of the draws, than so many draws can tell."""

    @classmethod
    def of(cls, analysis: Analysis) -> "Disagreement | None":
        appraisal = Appraisal.of(analysis)
        if not analysis.has_two_bases or appraisal.joint.draws is None:
            return None
        basis = other_than(analysis.settings.decision.basis)
        estimates = estimates_by(appraisal, basis)
        favoured = estimates.equals(appraisal.threshold)
        chosen = appraisal.joint.equals(appraisal.threshold)
        if set(chosen) <= set(favoured):
            return None
        best = favoured[0]
        rival = next(arm for arm in chosen if arm not in favoured)
        to_benefit = np.array([-1, appraisal.threshold])
        mean = estimates_by(appraisal, "draws").increment(best, rival).value @ to_benefit
        arms = np.eye(len(analysis.arms))
        error = _monte_carlo_error(appraisal, np.outer(arms[best] - arms[rival], to_benefit))
        if best in chosen and abs(mean) < _STILL_A_TIE * error:
            return None
        return cls(basis, estimates, best, rival, bool(abs(mean) < _UNSETTLED * error))
