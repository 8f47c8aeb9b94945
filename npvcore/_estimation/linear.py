"""Linear algebra on information matrices whose columns differ widely in scale."""

import numpy as np

from npvcore._arrays import Floats, Mask


def independent_columns(gram: Floats, floor: Floats | float = 0.0) -> Mask:
    """Which columns add something to those before them; a diagonal at or under ``floor`` adds nothing."""
    diagonal = np.diag(gram)
    keep = diagonal > floor
    scale = np.sqrt(np.where(keep, diagonal, np.inf))
    residual = gram / np.outer(scale, scale)
    for j in range(len(gram)):
        keep[j] &= residual[j, j] > 1e-9
        if keep[j]:
            residual -= np.outer(residual[j], residual[j] / residual[j, j])
    return keep


def inverse(gram: Floats) -> Floats:
    scale = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    scales = np.outer(scale, scale)
    return np.linalg.inv(gram / scales + 1e-14 * np.eye(len(gram))) / scales
