"""Newton's method, on objectives whose maximum is known."""

import numpy as np
import pytest

from npvcore._estimation.newton import Evaluated, maximise


def test_a_step_that_overshoots_is_halved():
    """Whole steps on −√(1 + x²) take x to −x³."""

    def evaluate(x):
        root = np.sqrt(1 + x**2)
        return Evaluated(-root[0], -x / root, np.diag(root**-3))

    found = maximise(evaluate, np.array([3.0]), 1e-10)
    assert found.converged
    assert found.parameters == pytest.approx([0], abs=1e-12)


def test_a_parameter_without_bound_keeps_a_long_step():
    def evaluate(x):
        return Evaluated(-np.exp(-x[0]), np.exp(-x), np.diag(np.exp(-x)))

    found = maximise(evaluate, np.zeros(1), 1e-7)
    assert found.converged
    assert found.step == pytest.approx([1])
    assert not maximise(evaluate, np.zeros(1), 1e-7, longest_last_step=0.5).converged
