"""Two-way sensitivity analysis: the best arm over the ranges of two inputs."""

from dataclasses import dataclass

import numpy as np

from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.sensitivity import Sensitivity
from npvcore._arrays import ROUNDING, Floats, Ints, Mask
from npvcore._parameters.parameter import Parameter

_VALUES = 50
_SLOW_VALUES = 15
"""Of an input whose every value takes a run of the model of its own."""
NO_ARM = -1


@dataclass(frozen=True)
class TwoWay:
    inputs: tuple[Parameter, Parameter]
    values: tuple[Floats, Floats]
    """Of each input, evenly spaced."""
    benefit: Floats
    """Shape (values of the first, values of the second, arms); NaN where the model refuses the pair."""
    best: Ints
    """With `NO_ARM` there. The arm that is best at the typed values keeps its place among equals."""

    @classmethod
    def of(cls, appraisal: Appraisal, first: str, second: str) -> "TwoWay":
        """For the inputs of those labels."""
        key = ("two-way map", first, second)
        return appraisal.analysis.memo.get(key, lambda: cls._over(appraisal, first, second))

    @classmethod
    def _over(cls, appraisal: Appraisal, *labels: str) -> "TwoWay":
        """In continuous time the cells are worked out as draws are, and those on a border again exactly."""
        sensitivity = Sensitivity.of(appraisal)
        first, second = (appraisal.analysis.inputs.called(label, "two_way") for label in labels)
        values = _values(first, sensitivity), _values(second, sensitivity)
        across, up = np.meshgrid(*values, indexing="ij")
        rows = sensitivity.net_benefits(first.at(across.ravel()) | second.at(up.ravel()))
        benefit = rows.reshape(*across.shape, -1)
        is_rough = np.full(across.shape, sensitivity.is_continuous)
        while (cells := is_rough & _on_borders(_best(benefit, sensitivity.best))).any():
            benefit[cells] = sensitivity.net_benefits(
                first.at(across[cells]) | second.at(up[cells]), exactly=True
            )
            is_rough &= ~cells
        return cls((first, second), values, benefit, _best(benefit, sensitivity.best))


def _best(benefit: Floats, usual: int) -> Ints:
    lead = benefit[..., usual] - benefit.max(axis=2)
    is_kept = lead >= -ROUNDING * np.abs(benefit).max(axis=2)
    return np.where(np.isnan(lead), NO_ARM, np.where(is_kept, usual, benefit.argmax(axis=2)))


def _on_borders(best: Ints) -> Mask:
    """The cells beside one of another arm."""
    around = np.pad(best, 1, mode="edge")
    neighbours = [around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]]
    return np.asarray((np.array(neighbours) != best).any(axis=0))


def _values(parameter: Parameter, sensitivity: Sensitivity) -> Floats:
    """Across its range; or, for a value of 0 that has none, up to 1."""
    low, high = parameter.ends
    count = _SLOW_VALUES if sensitivity.is_slow(parameter) else _VALUES
    return np.linspace(low, high if high > low else low + 1, count)
