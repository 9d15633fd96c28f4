"""The compiled building blocks, each against a dense or closed-form twin."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from modulant.engine import _points
from points import reference

PROCESSES = pytest.mark.parametrize(
    ("process", "kernel", "n_axes"),
    [
        (_points.StateSpaceProcess, "matern", 1),
        (_points.DenseProcess, "squared_exponential", 1),
        (_points.PlanarProcess, "squared_exponential", 2),
    ],
)


def scattered(n, n_axes):
    """Sorted points, of which two coincide and two nearly do."""
    points = np.random.default_rng(0).uniform(0, 3, (n, n_axes))
    points[1], points[3] = points[0], points[2] + 1e-9
    return points[np.argsort(points[:, 0])]


@PROCESSES
@pytest.mark.parametrize("length_scale", [0.02, 0.7, 500])
def test_regression_matches_dense_algebra(process, kernel, n_axes, length_scale):
    rng = np.random.default_rng(1)
    points, y, noise = scattered(60, n_axes), rng.normal(size=60), rng.uniform(0.5, 9, 60)
    K = reference.covariance(kernel, points, length_scale)
    total = 1.7**2 * K + np.diag(noise)
    evidence, smoothed = process(points, length_scale).regress(y, noise, 1.7)
    expected = stats.multivariate_normal(cov=total + 1).logpdf(y) + 30 * np.log(2 * np.pi)
    assert evidence == pytest.approx(expected, abs=1e-10)
    np.testing.assert_allclose(smoothed, K @ np.linalg.solve(total, y), atol=1e-8)


@PROCESSES
@pytest.mark.parametrize("given", [{}, {4: 1.5, 7: -0.5}])
def test_draws_have_the_conditional_law(process, kernel, n_axes, given):
    points, known, rows = scattered(9, n_axes), np.full(9, np.nan), list(given)
    known[rows] = list(given.values())
    at = process(points, 1.2)
    draws = np.array([at.draw(known, seed) for seed in range(8000)])
    K = reference.covariance(kernel, points, 1.2)
    gain = K[:, rows] @ np.linalg.inv(K[np.ix_(rows, rows)] + 1e-6 * np.eye(len(rows)))
    expected = K - gain @ K[rows]
    sd = np.sqrt(expected.diagonal())
    assert (np.abs(draws.mean(axis=0) - gain @ known[rows]) < 4 * sd / np.sqrt(8000)).all()
    assert (np.abs(np.cov(draws.T) - expected) < 4 * np.outer(sd, sd) / np.sqrt(4000)).all()


@pytest.mark.parametrize("shape", [1, 1.0001, 1.5, 3, 40, 2000])
@pytest.mark.parametrize("age", [1e-9, 0.3, 0.99, 1.4, 8, 1e4])
def test_hazard_matches_mpmath(shape, age):
    with mpmath.workdps(60):
        k = mpmath.mpf(shape)
        log_survival = mpmath.log(mpmath.gammainc(k, k * age, regularized=True))
        log_density = mpmath.log(k**k * mpmath.mpf(age) ** (k - 1)) - k * age - mpmath.loggamma(k)
        expected = float(log_density - log_survival), float(-log_survival)
    assert _points.gamma_hazard(age, shape) == pytest.approx(expected, rel=1e-10, abs=1e-11)


@pytest.mark.parametrize("logit", [0, -1, 3.1, 3.2, 12, 90])
def test_polya_gamma_has_its_laplace_transform(logit):
    draws = _points.polya_gamma(np.full(200_000, logit), seed=0)
    for t in np.array([0.1, 1, 5]) / draws.mean():
        values = np.exp(-t * draws)
        expected = np.cosh(logit / 2) / np.cosh(np.sqrt(logit**2 / 4 + t / 2))
        assert abs(values.mean() - expected) < 4 * stats.sem(values)


@pytest.mark.parametrize("corner", [(1, 1), (40, 0.05), (0.05, 40)])
def test_the_index_thins_as_comparing_all_pairs_does(corner):
    rng = np.random.default_rng(2)
    points, radii = rng.uniform(0, corner, (500, 2)), rng.exponential(0.05, 500)
    kept = _points.thin_pattern(points, radii, corner, 1, seed=0)
    np.testing.assert_array_equal(points[kept], reference.thin_pattern(points, radii, 1, rng))
    assert 20 < len(kept) < 450


def test_bindings_take_any_layout():
    points = np.random.default_rng(3).integers(0, 50, (200, 2))
    awkward = np.asfortranarray(np.repeat(points, 2, axis=0).astype(">f4"))[::2]
    awkward.flags.writeable = False
    arguments = np.full(200, 4.0), (50, 50), 1, 0
    expected = _points.thin_pattern(points.astype(float), *arguments)
    np.testing.assert_array_equal(_points.thin_pattern(awkward, *arguments), expected)


KERNEL = (1, 1), (1, 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: _points.thin_pattern(np.ones((3, 3)), np.ones(3), (1, 1), 1, 0),
        lambda: _points.thin_pattern(np.ones((3, 2)), np.ones(2), (1, 1), 1, 0),
        lambda: _points.thin_pattern([[np.nan, 0]], [1], (1, 1), 1, 0),
        lambda: _points.thin_pattern([[0, 0]], [1], (0, 1), 1, 0),
        lambda: _points.thin_renewal([2, 1], [0, 0], 2, False),
        lambda: _points.thin_renewal([1, 2], [0], 2, False),
        lambda: _points.StateSpaceProcess([[2], [1]], 1),
        lambda: _points.PlanarProcess([[0, 0]], 1).draw([1, 2], 0),
        lambda: _points.PlanarProcess([[0, 0], [1, 1]], 1e-9).draw([np.nan] * 2, 0),
        lambda: _points.StateSpaceRenewalChain([[0, -1, 1, 1]], None, 1, (1, 1), KERNEL, 0),
        lambda: _points.DenseRenewalChain([[0, 1, 1, 1]], 0.5, 1, (1, 1), KERNEL, 0),
        lambda: _points.MaternChain([[0, 0]], (1, 1), False, 2, 1, 1, False, (1, 1), None, 0),
    ],
)
def test_bindings_refuse_what_they_cannot_use(call):
    with pytest.raises(ValueError, match=r"shape|range|must|too short"):
        call()
