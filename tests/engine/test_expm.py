import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import twins
from modulant import expm
from modulant.engine import _core


@pytest.mark.parametrize("d", [1, 2, 5, 40])
@pytest.mark.parametrize("scale", [1e-8, 1, 10])
def test_any_stack_agrees_with_scipy(d, scale):
    stack = scale * np.random.default_rng(d).normal(size=(2, 3, d, d))
    expected = linalg.expm(stack)
    sizes = np.abs(expected).max(axis=(2, 3), keepdims=True)
    assert_allclose(expm(stack) / sizes, expected / sizes, atol=1e-11)


def test_complex_and_far_from_normal_matrices():
    a = np.array([[1j, 2], [-0.5, 1 - 3j]])
    assert_allclose(expm(a), linalg.expm(a), rtol=1e-13)
    assert_allclose(
        expm([[1, 1e8], [0, -1]]), [[np.e, 1e8 * np.sinh(1)], [0, 1 / np.e]], rtol=1e-14
    )


@pytest.mark.parametrize("shape", twins.SHAPES)
@pytest.mark.parametrize("time", [1e-6, 1, 100])
def test_generators_are_right_in_their_smallest_entries(shape, time):
    rates, generator, _ = twins.random_model(np.random.default_rng(1), 5, shape)
    a = (generator - np.diag(rates) / rates.max()) * time
    with mp.workdps(50):
        expected = twins.exponential(mp.matrix(a.tolist()), 1).astype(float)
    # The losses are differences of entries, so they carry the rounding of the largest.
    assert_allclose(expm(a), expected, rtol=1e-13 + 1e-15 * np.abs(a).max(), atol=1e-300)


@pytest.mark.parametrize(
    ("a", "message"),
    [
        ([1, 2], "square"),
        (np.ones((2, 3)), "square"),
        ([[np.nan]], "finite"),
        ([[1e3]], "overflows"),
    ],
)
def test_bad_matrices(a, message):
    with pytest.raises(ValueError, match=message):
        expm(a)


def test_the_stationary_law_keeps_tiny_entries():
    generator = twins.with_diagonal([[0, 1e-30, 0], [1, 0, 1e-30], [0, 1, 0]])
    assert_allclose(_core.stationary(generator), [1, 1e-30, 1e-60], rtol=1e-14)
    assert _core.stationary(np.zeros((2, 2))) is None
