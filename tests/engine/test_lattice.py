"""Counts and populations, against the dense exponential of de Gunst's capped generator."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, special, stats

import twins
from modulant import MMISEstimator, MMPPCountEstimator


@pytest.mark.parametrize("shape", twins.SHAPES[:5])
@pytest.mark.parametrize(("d", "mu"), [(1, 0.7), (2, 0.05), (3, 3.0), (4, 0.7), (5, 0.7)])
def test_populations_at_uneven_times(shape, d, mu):
    rng = np.random.default_rng([twins.SHAPES.index(shape), d])
    rates, generator, initial = twins.random_model(rng, d, shape, decades=1)
    model = MMISEstimator.from_parameters(
        rates, generator, initial, departure_rate=mu, interval=0.25
    )
    sizes, _ = model.sample(60, initial_size=6, random_state=0)
    rows = np.sort(rng.choice(60, 12, replace=False))
    sizes, times = sizes[rows], rows / 4
    steps = twins.population_steps(
        sizes[:-1], sizes[1:], np.diff(times), rates, generator, mu, sizes.max() + 35
    )
    total, filtered, smoothed = twins.forward_backward(initial, steps)
    X = np.column_stack([sizes, times])
    model.set_params(time=1)
    assert model.log_likelihood(X) == pytest.approx(total, rel=1e-10)
    assert_allclose(model.transform(X), filtered, atol=1e-10)
    assert_allclose(model.predict_proba(X), smoothed, atol=1e-10)


@pytest.mark.parametrize("shape", twins.SHAPES[:5])
@pytest.mark.parametrize("scale", [0.1, 30])
def test_counts_in_unequal_bins(shape, scale):
    rng = np.random.default_rng(twins.SHAPES.index(shape))
    rates, generator, initial = twins.random_model(rng, 3, shape, decades=1)
    widths = rng.choice([0.5, 0.6, 1.0], 6) * scale
    counts = rng.poisson(widths * rates[initial.argmax()])
    steps = twins.population_steps([0] * 6, counts, widths, rates, generator, 0, counts.max() + 1)
    total, filtered, smoothed = twins.forward_backward(initial, steps)
    ends = np.cumsum(widths)
    for stamp, stamps in [("end", ends), ("start", np.r_[0, ends[:-1]])]:
        model = MMPPCountEstimator.from_parameters(rates, generator, initial, time=1, stamp=stamp)
        X, window = np.column_stack([counts, stamps]), (0, ends[-1])
        assert model.log_likelihood(X, window=window) == pytest.approx(total, rel=1e-10)
        assert_allclose(model.transform(X, window=window), filtered[1:], atol=1e-9)
        assert_allclose(model.predict_proba(X, window=window), smoothed[1:], atol=1e-9)
    first = initial @ steps[0]
    found = twins.path_weight(first, steps[1:], model.predict(X, window=window))
    assert float(found / twins.best_path_weight(first, steps[1:])) == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("interval", [0.05, 3.0])
def test_expectations_solve_the_papers_differential_equations(interval):
    model = MMISEstimator.from_parameters(**twins.DE_GUNST, interval=interval)
    sizes, _ = model.sample(6, random_state=1)
    d, cap, mu = 2, 60, 0.6
    full = twins.capped_generator(model.rates_, model.generator_, mu, cap)
    n, move = len(full), linalg.expm(full * interval)
    level = np.arange(n) // d
    forwards, backwards = (
        [np.tile(model.initial_, cap + 1) * (level == sizes[0])],
        [1.0 * (level == sizes[-1])],
    )
    for early, late in zip(sizes[1:], sizes[-2::-1], strict=True):
        forwards.append(forwards[-1] @ move * (level == early))
        backwards.insert(0, move @ backwards[0] * (level == late))

    def derivative(_, y, end):  # f' = f R, and G' = R G + b fᵀ
        f, g = y[:n], y[n:].reshape(n, n)
        return np.r_[f @ full, (full @ g + np.outer(end, f)).ravel()]

    flows, stays = [], 0
    for start, end in zip(forwards, backwards[1:], strict=False):
        start, end = start / start.sum(), end / (start / start.sum() @ move @ end)
        y = np.r_[start, np.zeros(n * n)]
        solution = integrate.solve_ivp(
            derivative, (0, interval), y, "DOP853", args=(end,), rtol=1e-10, atol=1e-13
        )
        g = solution.y[n:, -1].reshape(n, n).T
        flows.append((g * full).reshape(cap + 1, d, cap + 1, d))
        stays = stays + g.diagonal().reshape(cap + 1, d)
    arrivals = np.array([np.einsum("mimi->i", flow[:-1, :, 1:]) for flow in flows])
    departures = np.array([np.einsum("mimi->", flow[1:, :, :-1]) for flow in flows])

    likelihood, p = model._load(sizes, None)
    result = likelihood.run(p, "expect")
    assert_allclose(result.events.sum(0), arrivals.sum(0), rtol=1e-8)
    assert_allclose(result.time_in_state.sum(0), stays.sum(0), rtol=1e-8)
    assert_allclose(
        result.jump_counts.sum(0), np.einsum("kmimj->ij", np.array(flows)).clip(0), rtol=1e-8
    )
    person_time = np.arange(cap + 1) @ stays.sum(1)
    assert result.departure_score == pytest.approx(departures.sum() - mu * person_time, abs=1e-7)
    assert_allclose(
        model.expected_flows(sizes)[1:],
        np.column_stack([arrivals.sum(1), departures]),
        rtol=1e-6,
        atol=1e-7,
    )


@pytest.mark.parametrize("count", [0, 400, 13_479, 100_000])
def test_a_count_far_in_the_tail(count):
    """Two states that never switch are a Poisson mixture, and equal rates are one Poisson law."""
    frozen = MMPPCountEstimator.from_parameters([3, 2000], np.zeros((2, 2)), [0.5, 0.5])
    mixture = special.logsumexp(stats.poisson.logpmf(count, [3, 2000]), b=0.5)
    if count < 20_000:
        assert frozen.log_likelihood([count]) == pytest.approx(mixture, rel=1e-10)
    equal = MMPPCountEstimator.from_parameters([7, 7], twins.KOSLIK["generator"])
    assert equal.log_likelihood([count]) == pytest.approx(stats.poisson.logpmf(count, 7), rel=1e-10)


@pytest.mark.parametrize("count", [0, 150, 3000])
def test_switching_inside_a_bin_far_in_the_tail(count):
    """From state 0 the chain can only jump to state 1, so one integral gives the likelihood."""
    low, high, q = 2, 150, 0.7
    model = MMPPCountEstimator.from_parameters([low, high], [[-q, q], [0, 0]], [1, 0])

    def poisson(mean):
        return mp.exp(count * mp.log(mean) - mean - mp.loggamma(count + 1))

    knots = [0, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9, 0.99, 1]
    scale = max(poisson(low), poisson(high))
    jumped = mp.quad(
        lambda t: q * mp.exp(-q * t) * poisson(low * t + high * (1 - t)) / scale, knots
    )
    expected = mp.log(jumped * scale + mp.exp(-q) * poisson(low))
    assert model.log_likelihood([count]) == pytest.approx(float(expected), rel=1e-10)


@pytest.mark.parametrize(
    ("before", "after"), [(10_000, 10_020), (10_000, 0), (0, 3000), (5000, 9000)]
)
def test_large_populations_need_no_cap(before, after):
    model = MMISEstimator.from_parameters([50, 50], twins.KOSLIK["generator"], departure_rate=0.005)
    survivors = np.arange(min(before, after) + 1)
    stay = np.exp(-0.005)
    terms = stats.binom.logpmf(survivors, before, stay) + stats.poisson.logpmf(
        after - survivors, 50 * (1 - stay) / 0.005
    )
    assert model.log_likelihood([before, after]) == pytest.approx(
        special.logsumexp(terms), rel=1e-10
    )


def test_a_missing_size_is_summed_over():
    model = MMISEstimator.from_parameters(**twins.DE_GUNST, interval=0.2)
    sizes = np.array([np.nan, 5, np.nan, 9, 8, np.nan])
    filled = [np.where(np.arange(6) == 2, size, sizes) for size in range(40)]
    weights = np.exp([model.log_likelihood(x) for x in filled])
    assert model.log_likelihood(sizes) == pytest.approx(np.log(weights.sum()), rel=1e-11)
    mixed = np.average([model.predict_proba(x) for x in filled], axis=0, weights=weights)
    assert_allclose(model.predict_proba(sizes), mixed, atol=1e-10)
    assert_allclose(model.transform(sizes)[:3], model.transform(sizes[:3]), atol=1e-12)
    assert_allclose(model.score_samples(sizes)[[0, 1, 2, 5]], 0, atol=1e-14)


def test_unobserved_time_between_bins_only_moves_the_chain():
    rates, generator = twins.KOSLIK.values()
    first, second, third = twins.population_steps([0] * 3, [1, 9, 2], 0.5, rates, generator, 0, 10)
    steps = [first, second, linalg.expm(np.array(generator) * 1.5), third]
    expected, _ = twins.dense_filter([0.8, 0.2], steps)
    X = pd.DataFrame({"n": [1, 9, 2], "t": [0.5, 1, 3]})
    for options in ({"width": 0.5}, {"max_gap": 1}, {"max_gap": 1, "stamp": "start"}):
        model = MMPPCountEstimator.from_parameters(**twins.KOSLIK, time="t", **options)
        assert model.log_likelihood(X) == pytest.approx(expected, rel=1e-12)
    model = MMPPCountEstimator.from_parameters(**twins.KOSLIK, interval=0.5)
    assert model.log_likelihood([1, 9, np.nan, np.nan, np.nan, 2]) == pytest.approx(
        expected, rel=1e-12
    )


def test_after_a_long_gap_the_size_is_given():
    model = MMISEstimator.from_parameters(**twins.DE_GUNST, time=1, max_gap=1)
    rates, generator, mu = twins.DE_GUNST.values()
    first, second = twins.population_steps([4, 30], [6, 29], 0.25, rates, generator, mu, 60)
    expected, _ = twins.dense_filter(
        model.initial_, [first, linalg.expm(np.array(generator) * 2), second]
    )
    assert model.log_likelihood([[4, 0], [6, 0.25], [30, 2.25], [29, 2.5]]) == pytest.approx(
        expected, rel=1e-11
    )
