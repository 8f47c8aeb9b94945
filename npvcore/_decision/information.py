"""What it would be worth to know one number for sure. Strong, Oakley and Brennan (2014)."""

import numpy as np

from npvcore._arrays import Floats, divide

_KNOTS = (0.1, 0.35, 0.65, 0.9)


def partial_information(benefit: Floats, drawn: Floats) -> float:
    """For one patient, by a regression of the net benefits (draws, arms) on that number's draws.

    The fit is shrunk by as much as noise alone would explain, so that an idle number is worth nothing.
    """
    if not np.ptp(drawn):
        return 0.0
    x = (drawn - drawn.mean()) / drawn.std()
    first, *inner, last = knots = np.quantile(x, _KNOTS)
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    bends = [
        cubes[:, n] - ((last - knot) * cubes[:, 0] + (knot - first) * cubes[:, -1]) / (last - first)
        for n, knot in enumerate(inner, 1)
        if last > first
    ]
    terms = np.column_stack([x, *bends])
    terms -= terms.mean(axis=0)
    gains = benefit - benefit[:, [benefit.mean(axis=0).argmax()]]
    centred = gains - gains.mean(axis=0)
    fitted = terms @ np.linalg.lstsq(terms, centred)[0]
    noise = np.square(centred - fitted).mean(axis=0) * terms.shape[1]
    kept = np.maximum(1 - divide(noise, np.square(fitted).sum(axis=0)), 0)
    return float((gains.mean(axis=0) + kept * fitted).max(axis=1).mean())
