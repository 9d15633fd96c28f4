import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

from modulant.simulate import planar_poisson_process, poisson_process, poisson_process_by_inversion

SQUARE = ((0, 1), (0, 1))

# Each simulator, and the integral of its rate.
CASES = {
    "constant": (partial(poisson_process, 2.5), lambda t: 2.5 * t),
    "constant, ordered": (
        partial(poisson_process, 2.5, method="ordered_thinning"),
        lambda t: 2.5 * t,
    ),
    "thinning": (partial(poisson_process, lambda t: 2 * t, bound=7), np.square),
    "ordered thinning": (
        partial(poisson_process, lambda t: 2 * t, bound=6, method="ordered_thinning"),
        np.square,
    ),
    "inversion": (partial(poisson_process_by_inversion, np.square, inverse=np.sqrt), np.square),
    "bisection": (partial(poisson_process_by_inversion, np.square), np.square),
}


@pytest.mark.parametrize("case", CASES)
def test_counts_and_positions(follows, case):
    simulate, total = CASES[case]
    rng = np.random.default_rng(0)
    runs = [simulate((1, 3), random_state=rng) for _ in range(1500)]
    assert all((np.diff(times) > 0).all() for times in runs)
    mean = total(3) - total(1)
    assert follows([len(times) for times in runs], stats.poisson(mean).pmf(range(50)))
    shares = (total(np.concatenate(runs)) - total(1)) / mean
    assert stats.kstest(shares, "uniform").pvalue > 1e-3
    early, late = np.transpose([np.histogram(times, [1, 2, 3])[0] for times in runs])
    assert stats.pearsonr(early, late).pvalue > 1e-3


@pytest.mark.parametrize("method", ["thinning", "ordered_thinning"])
def test_rescaled_gaps_are_exponential(method):
    times = poisson_process(lambda t: 1 + np.cos(t), 20_000, bound=2, method=method, random_state=0)
    assert stats.kstest(np.diff(times + np.sin(times)), "expon").pvalue > 1e-3
    assert stats.kstest(np.diff(times), "expon").pvalue < 1e-6


def test_bisection_finds_the_exact_inverse():
    simulate = partial(poisson_process_by_inversion, lambda t: 99 * np.sqrt(t), 4, random_state=0)
    np.testing.assert_allclose(simulate(), simulate(inverse=lambda y: (y / 99) ** 2), rtol=1e-13)


def test_inversion_skips_a_pause():
    times = poisson_process_by_inversion(
        lambda t: np.interp(t, [0, 1, 2, 3], [0, 500, 500, 1000]), 3, random_state=0
    )
    assert (np.histogram(times, [0, 1, 2, 3])[0] > 0).tolist() == [True, False, True]


def test_functions_of_one_number_serve():
    simulate = partial(poisson_process, window=50, bound=2, random_state=0)
    expected = simulate(lambda t: np.where(t > 9, 1 + np.sin(t), 0)).tolist()
    assert simulate(lambda t: 1 + math.sin(t) if t > 9 else 0).tolist() == expected
    assert len(simulate(lambda t: 2)) == len(simulate(2))


def test_no_events():
    assert poisson_process(0, 5).shape == poisson_process(5, 0).shape == (0,)
    assert poisson_process_by_inversion(np.zeros_like, 5).shape == (0,)
    assert planar_poisson_process(0, SQUARE).shape == (0, 2)


@pytest.mark.parametrize("method", ["thinning", "ordered_thinning"])
def test_rate_above_its_bound(method):
    with pytest.raises(ValueError, match=r"rate is 0\.9995\d* at 0\.9995.*bound of 1e-09"):
        poisson_process(lambda t: t, 1, bound=1e-9, method=method)  # there is no candidate
    with pytest.raises(ValueError, match="passes its bound"):  # a spike that the grid misses
        poisson_process(lambda t: 1e6 * (t < 1e-4), 1, bound=2e5, method=method, random_state=0)


def test_planar_cells_have_poisson_counts(follows):
    points = planar_poisson_process(3, ((-20, 30), (10, 70)), random_state=0)
    counts = np.histogram2d(*points.T, [np.arange(-20, 31), np.arange(10, 71)])[0].astype(int)
    assert counts.sum() == len(points)
    assert follows(counts.ravel(), stats.poisson(3).pmf(range(30)))
    assert stats.pearsonr(counts[::2].ravel(), counts[1::2].ravel()).pvalue > 1e-3


def test_planar_rate_that_varies(follows):
    simulate = partial(planar_poisson_process, lambda x, y: 30 * x * y**2, SQUARE, bound=30)
    rng = np.random.default_rng(0)
    runs = [simulate(random_state=rng) for _ in range(1500)]
    assert follows([len(points) for points in runs], stats.poisson(5).pmf(range(40)))
    x, y = np.concatenate(runs).T
    assert stats.kstest(x**2, "uniform").pvalue > 1e-3
    assert stats.kstest(y**3, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: poisson_process(-1, 1), "rate must be"),
        (lambda: poisson_process(1, np.inf), "window"),
        (lambda: poisson_process(1e9, 1e9), "limit"),
        (lambda: poisson_process(2, 1, bound=1), "passes its bound"),
        (lambda: poisson_process(1, 1, method="inversion"), "method"),
        (lambda: poisson_process(np.exp, 1), "needs bound"),
        (lambda: poisson_process(np.sin, 9, bound=1), "must not be negative"),
        (lambda: poisson_process(lambda t: t * np.nan, 1, bound=1), "must be finite"),
        (lambda: poisson_process(lambda t: t[:2], 1, bound=1), "one value a point"),
        (lambda: poisson_process_by_inversion(np.sin, 9), "falls after time 1.57"),
        (lambda: poisson_process_by_inversion(np.square, 9, inverse=np.cbrt), "does not undo"),
        (lambda: planar_poisson_process(1, (0, 1)), r"\(\(x0, x1\)"),
        (lambda: planar_poisson_process(np.add, SQUARE, bound=1), r"at \(0.98.*passes its bound"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
