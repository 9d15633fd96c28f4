"""StepPoissonEstimator against enumeration, closed forms, the MMPP and Jones's example."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from modulant import MMPPEstimator, StateCountSearch, StepPoissonEstimator
from modulant.engine import _core

JONES = StepPoissonEstimator.from_parameters([5, 10, 5], [30, 50])
TRACES = {"time": "time", "group": "trace"}
SPANS = {**TRACES, "window_columns": ("start", "end")}


def traces_of(truth, spans, seed):
    rng = np.random.default_rng(seed)
    frames = []
    for k, (start, end) in enumerate(spans):
        times, _ = truth.sample(duration=end - start, start=start, random_state=rng)
        frames.append(pd.DataFrame({"time": times, "trace": k, "start": start, "end": end}))
    return pd.concat(frames, ignore_index=True)


@pytest.fixture(scope="module")
def jones():
    return traces_of(JONES, [(0, 100)] * 6, 0)


def enumerated(times, spans, n_steps, least):
    """The best log-likelihood over cuts on either side of each event, and on a grid."""
    places = np.sort(np.r_[times - 1e-11, times + 1e-11, np.linspace(0.3, 9.7, 6)])
    cuts = np.array(list(combinations(places, n_steps - 1)))
    edges = np.pad(cuts, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    counts = np.diff(np.searchsorted(np.sort(times), edges))
    exposure = sum(np.diff(edges.clip(start, end)) for start, end in spans)
    is_allowed = (counts >= least).all(axis=1)
    counts, exposure = counts[is_allowed], exposure[is_allowed]
    return (counts * np.log(counts / exposure) - counts).sum(axis=1).max()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("n_steps", "least"), [(2, 2), (2, 5), (3, 2), (3, 4), (4, 2), (4, 3)])
def test_change_points_are_the_best_of_all(seed, n_steps, least):
    rng = np.random.default_rng(seed)
    spans = [[(0, 10)], [(0, 7), (2, 10)], [(0, 3), (5, 10)]][seed % 3]
    X = pd.concat(
        pd.DataFrame(
            {
                "time": a + (b - a) * rng.beta(2, 3, 16 // len(spans)),
                "trace": a,
                "start": a,
                "end": b,
            }
        )
        for a, b in spans
    )
    model = StepPoissonEstimator(n_steps, min_events=least, **SPANS).fit(X)
    best = enumerated(X["time"].to_numpy(), spans, n_steps, least)
    assert model.log_likelihood_ == pytest.approx(best, abs=1e-6)
    assert np.bincount(model.predict(X)).min() >= least


@pytest.mark.parametrize("shape", ["flat", "trend", "bursts", "regular"])
def test_pruning_loses_nothing_against_the_quadratic_recursion(shape):
    rng = np.random.default_rng(1)
    gaps = {
        "flat": rng.exponential(size=400),
        "trend": rng.exponential(np.linspace(1, 30, 400)),
        "bursts": rng.exponential(np.repeat(10.0 ** rng.uniform(-5, 1, 40), 10)),
        "regular": np.ones(400),
    }[shape]
    times = gaps.cumsum()
    at, seen = np.r_[0, times.repeat(2), times[-1] + 1], np.arange(802) // 2
    counts, exposure = seen - seen[:, None], at - at[:, None]
    with np.errstate(all="ignore"):
        gain = np.where(counts >= 2, counts * np.log(counts / exposure) - counts, -np.inf)
    best = gain[0]
    for n_steps in range(2, 13):
        best = (best[:, None] + gain).max(axis=0)
        model = StepPoissonEstimator(n_steps, min_events=2).fit(times, window=(0, at[-1]))
        assert model.log_likelihood_ == pytest.approx(best[-1], abs=1e-7)


@pytest.mark.parametrize("n_states", [3, "auto"])
def test_recovers_jones_example(n_states):
    """One fit's change points have heavy-tailed errors, so this looks at many."""
    truth, models = StepPoissonEstimator.from_parameters([5, 10, 5], [30, 50], **TRACES), []
    for seed in range(30):
        X = traces_of(JONES, [(0, 100)] * 6, seed)
        models.append(StepPoissonEstimator(n_states, **TRACES).fit(X, window=(0, 100)))
        assert models[-1].log_likelihood_ > truth.log_likelihood(X, window=(0, 100))
    models = [model for model in models if model.n_parameters_ == 5]
    assert len(models) >= 27
    errors = np.abs([model.change_points_ - [30, 50] for model in models])
    assert (np.median(errors, axis=0) < 0.2).all()
    np.testing.assert_allclose(np.mean([m.rates_ for m in models], axis=0), [5, 10, 5], rtol=0.02)


def test_auto_is_the_lowest_bic_of_a_search():
    truth = StepPoissonEstimator.from_parameters([3, 9, 1, 4, 30, 5], [20, 35, 50, 80, 82])
    times, _ = truth.sample(duration=100, random_state=0)
    search = StateCountSearch(StepPoissonEstimator(), range(1, 12)).fit(times)
    auto = StepPoissonEstimator("auto").fit(times)
    np.testing.assert_array_equal(auto.change_points_, search.change_points_)
    assert auto.bic(times) == pytest.approx(search.results_["bic"].min())
    assert 6 <= search.best_n_states_ < 11


def test_a_constant_rate_is_seldom_cut():
    records = np.random.default_rng(0).exponential(size=(100, 1000)).cumsum(axis=1)
    assert sum(len(StepPoissonEstimator("auto").fit(t).rates_) > 1 for t in records) <= 10


def test_kmeans_finds_the_busy_part_but_fits_worse(jones):
    optimal, kmeans = (
        StepPoissonEstimator(3, m, **SPANS).fit(jones) for m in ("optimal", "kmeans")
    )
    assert kmeans.rates_.argmax() == 1
    assert kmeans.log_likelihood_ < optimal.log_likelihood_
    widths = np.diff([0, *kmeans.change_points_, 100])
    np.testing.assert_allclose(6 * widths * kmeans.rates_, np.bincount(kmeans.predict(jones)))


@pytest.mark.parametrize(
    ("options", "window"),
    [
        (TRACES, None),
        (TRACES, (-3, 120)),
        (SPANS, None),
        ({**TRACES, "max_gap": 0.5}, None),
        ({**SPANS, "max_gap": 0.5}, None),
        ({**TRACES, "gaps": True}, None),
    ],
)
def test_one_step_is_the_one_state_mmpp(jones, options, window):
    X = jones.sample(frac=1, random_state=0).astype({"end": float})
    if "window_columns" in options:
        X.loc[len(X)] = [np.nan, 9, 10, 10.4]
    step, mmpp = (
        kind(1, **options).fit(X, window=window) for kind in (StepPoissonEstimator, MMPPEstimator)
    )
    for name in ("bic", "aic", "score", "score_samples", "residuals", "predict", "transform"):
        ours, theirs = (getattr(model, name)(X, window=window) for model in (step, mmpp))
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-7, err_msg=name)
    pd.testing.assert_frame_equal(step.segments(X, window=window), mmpp.segments(X, window=window))


def test_scores_residuals_and_segments_by_hand():
    model = StepPoissonEstimator.from_parameters([1, 4, 2], [2, 3])
    times, window = [3.5, 1, 3], (0, 5)
    np.testing.assert_array_equal(model.predict(times), [2, 0, 1])
    integrals = np.array([1, 1, 5])
    scores = np.log([2, 1, 4]) - integrals
    np.testing.assert_allclose(model.score_samples(times, window=window), scores)
    assert model.log_likelihood(times, window=window) == pytest.approx(scores.sum() - 3)
    np.testing.assert_allclose(model.residuals(times, window=window), 1 - np.exp(-integrals))
    np.testing.assert_array_equal(model.expected_rate(times, [-9, 2, 2.5, 3, 9]), [1, 4, 4, 4, 2])
    np.testing.assert_array_equal(model.state_probabilities(times, 2.5), [[0, 1, 0]])
    segments = model.segments(times, window=window)[["start", "end", "events", "observed_rate"]]
    np.testing.assert_allclose(segments, [[0, 2, 1, 0.5], [2, 3, 1, 1], [3, 5, 1, 0.5]])


def test_dates_keep_their_meaning_on_other_data(jones):
    origin = pd.Timestamp("2024-03-29", tz="Europe/Paris")
    dated = jones.assign(time=origin + pd.to_timedelta(jones["time"], unit="h"))
    plain = StepPoissonEstimator(3, **TRACES).fit(jones)
    model = StepPoissonEstimator(3, time_unit="h", **TRACES).fit(dated)
    hours = (model.change_points_ - origin) / pd.Timedelta("1h")
    np.testing.assert_allclose(hours, plain.change_points_)
    late = jones["time"] > 40
    np.testing.assert_array_equal(model.predict(dated[late]), plain.predict(jones[late]))
    copy = StepPoissonEstimator.from_parameters(
        model.rates_, model.change_points_, time_unit="h", **TRACES
    )
    assert copy.log_likelihood(dated) == pytest.approx(plain.log_likelihood_)
    X, states = model.sample(duration="4D", random_state=0)
    np.testing.assert_array_equal(model.predict(X), states)
    assert "2024-03-30" in repr(model.summary(dated))


def test_ties_cannot_make_the_likelihood_unbounded(jones):
    rounded = jones.assign(time=jones["time"].round(1))
    model = StepPoissonEstimator("auto", resolution=0, **SPANS).fit(rounded)
    exact = StepPoissonEstimator("auto", **SPANS).fit(jones)
    np.testing.assert_allclose(model.change_points_, exact.change_points_, atol=0.1)  # one tick
    assert StepPoissonEstimator("auto", **SPANS).fit(rounded).rates_.max() < 20


def test_samples_follow_the_rate():
    truth = StepPoissonEstimator.from_parameters([200, 0, 600], [1, 2])
    times, states = truth.sample(duration=3, random_state=0)
    assert stats.kstest(times, lambda t: np.interp(t, range(4), [0, 0.25, 0.25, 1])).pvalue > 0.01
    assert abs(len(times) - 800) < 3 * 800**0.5
    assert set(states) == {0, 2}
    for gaps in (False, True):
        X, states = truth.set_params(gaps=gaps).sample(2000, random_state=0)
        assert len(X) == 2000
        np.testing.assert_array_equal(truth.predict(X), states)
        assert truth.goodness_of_fit(X).pvalue > 0.01
    with pytest.raises(ValueError, match="falls to 0"):
        StepPoissonEstimator.from_parameters([1, 0], [1]).sample(50)


def test_bootstrap_tells_poisson_from_regular(jones):
    model = StepPoissonEstimator(3, **SPANS).fit(jones)
    assert model.goodness_of_fit(jones, n_bootstrap=19).bootstrap_pvalue > 0.05
    regular = np.random.default_rng(0).gamma(4, size=300).cumsum()
    fit = StepPoissonEstimator().fit(regular).goodness_of_fit(regular, n_bootstrap=19)
    assert fit.bootstrap_pvalue == 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_states": 6}, "need 12 at distinct times, but X has 9"),
        ({"min_events": 5}, "lower n_states or min_events"),
        ({"min_events": 1}, "min_events"),
        ({"n_states": "auto", "method": "kmeans"}, "needs a number"),
        ({"n_states": 10, "method": "kmeans"}, "lower n_states"),
        ({"max_gap": 0.5}, "max_gap"),
    ],
)
def test_impossible_fits_say_why(options, message):
    with pytest.raises(ValueError, match=message):
        StepPoissonEstimator(**options).fit(np.arange(10.0))


@pytest.mark.parametrize("points", [[1], [2, 1], [1, 1], [1, np.nan], 3])
def test_bad_change_points_are_refused(points):
    with pytest.raises(ValueError, match=r"change.point"):
        StepPoissonEstimator.from_parameters([1, 2, 3], points)


def test_the_kernel_survives_bad_arguments():
    rising = np.arange(8.0)
    for exposure, events in [
        (rising[::-1], rising),
        (rising, rising[:3]),
        ([], []),
        (rising * 0, rising),
    ]:
        with pytest.raises(ValueError, match="events"):
            _core.step_bounds(exposure, events, np.arange(len(exposure)), 2, 0)
    for reach in (-5, 99):
        bounds = _core.step_bounds(rising, rising, np.full(8, reach), 3, 0)
        assert (bounds[0], bounds[-1]) == (0, 7)


@pytest.mark.filterwarnings("ignore:.*dwarfs")
@parametrize_with_checks(
    [StepPoissonEstimator(), StepPoissonEstimator("auto"), StepPoissonEstimator(method="kmeans")],
    expected_failed_checks=lambda _: {
        "check_fit1d": "a flat sequence of times is valid input",
        "check_methods_subset_invariance": "a row is scored by the gap since the row before",
        "check_fit2d_predict1d": "a flat sequence of times is valid input",
    },
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)
