"""Whether the arms may share a shape."""

import numpy as np

from npvcore._estimation.parametric.fitting import CurveFit
from npvcore._estimation.parametric.likelihood import Likelihood, Sample
from npvcore._models.extrapolation.arrow_curves import ArrowCurves, Group
from npvcore._settings.section import FAMILIES

_LEVEL = 0.01
_FITS_AS_WELL = 4.0
"""In AIC."""


def rejects_one_shape(curves: ArrowCurves, tests: int) -> bool:
    """Of arms that are fitted together, at the checks' level, with Bonferroni's allowance for the tests.

    One shape stands if it does in any family that fits about as well as the best.
    """
    if not curves.groups:
        return False
    (group,) = curves.groups
    fits = [group.fitter[name] for name in FAMILIES[1:] if curves.is_sound(name)]
    near = (
        fit for fit in fits if fit.aic <= min(one.aic for one in fits) + _FITS_AS_WELL * fit.design_effect
    )
    return bool(fits) and all(
        (p := shape_test(group, fit)) is not None and p * tests < _LEVEL for fit in near
    )


def shape_test(group: Group, fit: CurveFit) -> float | None:
    """The p-value of the score test that each arm's shapes are the common ones, if there is anything to test.

    It needs no fit for any arm alone. The information is scaled for uneven weights by Kish's rule.
    """
    arms = np.unique(group.sample.arm[fit.is_fitted]).tolist()
    if len(arms) < 2 or not len(fit.shapes):
        return None
    return group.memo.get(("shape", fit.name), lambda: _score_test(group, fit, arms))


def _score_test(group: Group, fit: CurveFit, arms: list[int]) -> float | None:
    """U′ I⁻¹ U at the common fit, in the model that adds shapes of its own for each arm after the first."""
    from scipy.special import chdtrc

    spells, shapes, common = fit.sample.spells, len(fit.shapes), len(fit.parameters)
    extra = shapes * (len(arms) - 1)
    score, information = np.zeros(common + extra), np.zeros((common + extra,) * 2)
    for number, arm in enumerate(arms):
        rows = np.flatnonzero((group.sample.arm == arm) & fit.is_fitted)
        with np.errstate(all="ignore"):
            its = Likelihood(Sample(spells.take(rows)), fit.family, fit.weights[rows]).derivatives(
                fit.parameters
            )
        wider = np.eye(common, common + extra)
        if number:
            wider[-shapes:, common + (number - 1) * shapes :][:, :shapes] = np.eye(shapes)
        score += its[0] @ wider
        information += wider.T @ its[1] @ wider
    if not np.isfinite(information).all():
        return None
    sizes, directions = np.linalg.eigh(information)
    statistic = np.square(score @ directions) @ (1 / np.maximum(np.abs(sizes), 1e-9))
    return float(chdtrc(extra, statistic * fit.weights.sum() / np.square(fit.weights).sum()))
