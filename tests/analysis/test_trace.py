"""The posterior inside gaps and bins, against SciPy and against `state_probabilities`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import twins
from modulant import MMISEstimator, MMPPCountEstimator, MMPPEstimator, marks
from modulant.engine import kernels
from modulant.likelihoods import trace as tracing

RATES = np.array([0.2, 2, 9])
GENERATOR = twins.with_diagonal([[0, 0.3, 0.2], [0.7, 0, 0.3], [0.5, 0.2, 0]])


def traced(model, X, times, width, window=None):
    """The means of the law and of the rate over short spans around rising times."""
    edges = np.add.outer(times, [-width / 2, width / 2]).ravel()
    data, fitted = model._load(X, window)
    found = data.trace(fitted, edges)
    watched = found.time_in_state[::2].sum(axis=1)
    return found.time_in_state[::2] / watched[:, None], found.expected_events[::2] / watched


def probes(model, X, n, window=None):
    """Evenly over the observed time, and a span that is short against their spacing."""
    episodes = model.segments(X, window=window)
    reach = np.cumsum(episodes["end"] - episodes["start"]).to_numpy()
    depths = (np.arange(n) + np.pi / 7) / n * reach[-1]
    which = np.searchsorted(reach, depths)
    return episodes["end"].to_numpy()[which] - (reach[which] - depths), 1e-5 * reach[-1] / n


def test_one_silence_against_scipy():
    model = MMPPEstimator.from_parameters(RATES, GENERATOR)
    flow, times = GENERATOR - np.diag(RATES), np.linspace(0.01, 5.99, 40)
    joint = [
        (model.initial_ @ linalg.expm(flow * u)) * (linalg.expm(flow * (6 - u)) @ RATES)
        for u in times
    ]
    laws = joint / np.sum(joint, axis=1, keepdims=True)
    assert_allclose(traced(model, [0, 6], times, 1e-6)[0], laws, atol=1e-5)


@pytest.mark.parametrize(("mu", "before", "after"), [(0, 0, 7), (0.8, 5, 6), (0.8, 0, 0)])
def test_one_bin_against_scipy(mu, before, after):
    if mu:
        model = MMISEstimator.from_parameters(RATES, GENERATOR, departure_rate=mu, interval=2)
        X, start = [before, after], 0
    else:
        model, X, start = MMPPCountEstimator.from_parameters(RATES, GENERATOR, interval=2), [7], -2
    full, times = twins.capped_generator(RATES, GENERATOR, mu, 40), np.linspace(0.01, 1.99, 12)
    first, last = np.kron(np.eye(41)[before], model.initial_), np.eye(41)[after].repeat(3)
    joint = [(first @ linalg.expm(full * u)) * (linalg.expm(full * (2 - u)) @ last) for u in times]
    laws = np.reshape(joint, (-1, 41, 3)).sum(axis=1) / np.sum(joint, axis=1, keepdims=True)
    assert_allclose(traced(model, X, start + times, 1e-6)[0], laws, atol=1e-3)


@pytest.mark.parametrize("shape", twins.SHAPES)
@pytest.mark.parametrize("d", [2, 3, 6])
def test_gaps_of_any_model(shape, d):
    rng = np.random.default_rng([d, len(shape)])
    rates, generator, initial = twins.random_model(rng, d, shape)
    model = MMPPEstimator.from_parameters(rates, generator, initial=initial, resolution=0)
    X = model.sample(40, random_state=0)[0]
    times, width = probes(model, X, 150)
    assert_allclose(
        traced(model, X, times, width)[0], model.state_probabilities(X, times), atol=1e-4
    )


def varied(kind):
    """A model with all that its kind of data allows, such data, and a window."""
    rng = np.random.default_rng(1)
    options = {"time": "t", "max_gap": 6}
    if kind != "sizes":
        options |= {"period": 3, "profile": [0.1, 1, 2], "covariates": ["x"]}
        options |= {"jump_covariates": ["x"], "rate_coefficients": [[0.5], [-0.3], [0.2]]}
        options["jump_coefficients"] = rng.normal(0, 0.5, (3, 3, 1))
    gaps = rng.exponential(0.2, 60) * rng.choice([1, 8], 60)
    gaps = np.where(np.arange(60) % 25 == 24, 9, gaps.clip(0.01, 5))
    X = pd.DataFrame({"t": gaps.cumsum(), "x": rng.normal(size=60)})
    if kind == "events":
        options["marks"] = {"y": marks.Normal(mean=[0, 2, 4], std=[1, 1, 1])}
        X["y"] = np.where(rng.random(60) < 0.2, np.nan, rng.normal(2, 2, 60))
        return MMPPEstimator.from_parameters(RATES, GENERATOR, **options), X, (-4, gaps.sum() + 5)
    X["n"] = np.where(rng.random(60) < 0.1, np.nan, rng.poisson(gaps * rng.choice(RATES, 60)))
    if kind == "counts":
        return MMPPCountEstimator.from_parameters(RATES, GENERATOR, count="n", **options), X, None
    options |= {"count": "n", "departure_rate": 2}
    return MMISEstimator.from_parameters(RATES, GENERATOR, **options), X, None


@pytest.mark.parametrize(("kind", "error"), [("events", 1e-4), ("counts", 3e-3), ("sizes", 3e-3)])
def test_periods_covariates_marks_holes_and_missing_values(kind, error):
    model, X, window = varied(kind)
    times, width = probes(model, X, 400, window)
    laws, rates = traced(model, X, times, width, window)
    assert_allclose(laws, model.state_probabilities(X, times, window=window), atol=error)
    assert_allclose(rates, model.expected_rate(X, times, window=window), atol=20 * error)


@pytest.mark.parametrize("tolerance", [1e-3, 0.03])
def test_rounded_gaps_keep_to_the_tolerance(tolerance, monkeypatch):
    model = MMPPEstimator.from_parameters(RATES, GENERATOR)
    X = model.sample(12_000, random_state=0)[0]
    times, width = probes(model, X, 3000)
    monkeypatch.setattr(tracing, "_tolerance", lambda *_: tolerance)
    errors = traced(model, X, times, width)[0] - model.state_probabilities(X, times)
    assert np.abs(errors).max() < 2 * tolerance
    assert np.abs(errors.mean(axis=0)).max() < tolerance / 5


@pytest.mark.parametrize("rates", [[3000, 3600], [100, 5000]])
def test_a_switch_is_found_among_large_counts(rates):
    """The bin in the middle spends 0.3 of its time in the first state."""
    model = MMPPCountEstimator.from_parameters(rates, [[-0.01, 0.01], [0.01, -0.01]])
    counts = np.array([[1, 0], [1, 0], [0.3, 0.7], [0, 1], [0, 1]]) @ rates
    episodes = model.segments(counts.round())
    assert episodes["state"].tolist() == [0, 1]
    assert episodes["end"][0] == pytest.approx(1.3, abs=0.01)


def test_a_silence_of_very_many_stays():
    model = MMPPEstimator.from_parameters([0, 1e6], [[-1e3, 1e3], [1e5, -1e5]])
    values, vectors = linalg.eig([[-1e3, 1e3], [1e5, -1.1e6]])
    slowest = values.real.argmax()
    middle = vectors[0, slowest] * linalg.inv(vectors)[slowest, 0]
    episodes = model.segments([0, 1e12]).set_index("state")
    assert episodes["mean_probability"][0] == pytest.approx(middle.real, abs=1e-5)


def test_a_state_that_the_filter_has_lost_still_holds():
    """The busy state cannot be entered, so it must have lasted through the silence."""
    options = {"rates": [0, 10], "generator": [[0, 0], [0.1, -0.1]], "initial": [0, 1]}
    counts = [9, 11, *[0] * 200, 10]
    for model, X in [(MMPPEstimator, [0, 1, 300, 301]), (MMPPCountEstimator, counts)]:
        episodes = model.from_parameters(**options).segments(X)
        assert episodes["state"].tolist() == [1]
        assert episodes["mean_probability"][0] == pytest.approx(1, abs=1e-3)


def test_an_empty_bin_is_a_silence():
    """Ever narrower bins around the events, with empty ones between, tend to the events."""
    events = MMPPEstimator.from_parameters(RATES, GENERATOR)
    times = 1 + events.sample(50, random_state=1)[0]
    rows = np.column_stack([np.tile([0, 1], 50), np.add.outer(times, [-1e-6, 0]).ravel()])
    counts = MMPPCountEstimator.from_parameters(RATES, GENERATOR, time=1)
    ours, theirs = (
        m.segments(X, window=(0, times[-1])) for m, X in [(counts, rows), (events, times)]
    )
    pd.testing.assert_frame_equal(ours, theirs, atol=1e-3)


def test_the_kernel_refuses_arrays_that_do_not_fit(monkeypatch):
    calls, kernel = [], kernels.trace
    monkeypatch.setattr(kernels, "trace", lambda *a: calls.append(a) or kernel(*a))
    MMPPCountEstimator.from_parameters(RATES, GENERATOR).segments([1, 0, 3])
    steps, bins, *rest = calls[0]
    for name in ("ends", "observed", "jumps", "filtered", "smoothed"):
        with pytest.raises(ValueError, match=f"{name} has the wrong shape"):
            kernel(steps._replace(**{name: getattr(steps, name)[1:]}), bins, *rest)
    with pytest.raises(ValueError, match="conditions has a value out of range"):
        kernel(steps._replace(pieces=steps.pieces._replace(conditions=[0, 0, 1])), bins, *rest)
    with pytest.raises(ValueError, match="after has a value out of range"):
        kernel(steps, bins._replace(after=-bins.after), *rest)
