"""The forms that data comes in, and what is said about bad data."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import twins
from modulant import (
    GapHMMEstimator,
    MMISEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    StepPoissonEstimator,
)

TRUTH = MMPPEstimator.from_parameters(**twins.KOSLIK)
NANOSECONDS = (TRUTH.sample(600, random_state=0)[0] * 1e9).astype(np.int64)
SECONDS = NANOSECONDS / 1e9
DATES = pd.Timestamp("2024-03-31 00:59", tz="UTC") + pd.to_timedelta(NANOSECONDS)
BASE = MMPPEstimator().fit(SECONDS)
SUMMIT = MMPPEstimator(tol=1e-12).fit(SECONDS)  # parameters are known to the square root of tol


@pytest.mark.parametrize(
    ("X", "options", "per_second"),
    [
        (NANOSECONDS, {}, 1e9),
        (NANOSECONDS + 1_700_000_000_000_000_000, {}, 1e9),
        (SECONDS / 31_557_600, {}, 1 / 31_557_600),
        (SECONDS[::-1], {}, 1),
        (SECONDS.tolist(), {}, 1),
        (DATES, {}, 1),
        (DATES.tz_convert("Europe/London"), {"time_unit": "5min"}, 1 / 300),
        (DATES.tz_localize(None).to_numpy(), {"time_unit": "h"}, 1 / 3600),
        (pd.Series(DATES.astype(str)), {}, 1),
        (pd.to_timedelta(NANOSECONDS), {"time_unit": "D"}, 1 / 86_400),
        (pl.from_pandas(pd.DataFrame({"x": 1, "when": DATES})), {"time": "when"}, 1),
        (np.diff(SECONDS), {"gaps": True}, 1),
    ],
)
def test_the_same_data_gives_the_same_model(X, options, per_second):
    model = MMPPEstimator(tol=1e-12, **options).fit(X)
    assert_allclose(model.rates_ * per_second, SUMMIT.rates_, rtol=1e-6)
    assert_allclose(model.generator_ * per_second, SUMMIT.generator_, rtol=1e-6)
    again, _ = model.sample(5, random_state=0)
    assert np.isfinite(model.score(again))


def test_memory_mapped_input_is_read_in_place(tmp_path):
    np.save(tmp_path / "times.npy", SECONDS)
    mapped = np.load(tmp_path / "times.npy", mmap_mode="r")
    assert_array_equal(MMPPEstimator().fit(mapped).rates_, BASE.rates_)
    assert np.shares_memory(BASE._load(mapped, None)[0].record.ends, mapped)


def test_literal_ties_cannot_run_away_unnoticed():
    with pytest.warns(UserWarning, match="tied times|converge"):
        model = MMPPEstimator(
            resolution=0, rates_init=[1, 500], generator_init=[[-1, 1], [99, -99]]
        ).fit(np.repeat(np.arange(30.0), 4))
    assert np.isfinite([model.log_likelihood_, *model.rates_]).all()


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        ([], {}, "no rows"),
        ([1.0], {}, "only one row"),
        ([2, 2, 2], {}, "all times are equal"),
        ([0, 1e200, 3e200], {}, "lasts 3e.200 units.*rescale"),
        ([0, 1e-200, 3e-200], {}, "lasts 3e-200 units.*rescale"),
        ([0, np.nan, 2], {}, "no value in row 1"),
        ([0, 1, np.inf], {}, "infinite.*row 2"),
        (pd.to_datetime(["2020-01-01", None, "2020-01-03"]), {}, "no value in row 1"),
        ([1, -1, 2], {"gaps": True}, "negative gap.*row 1"),
        (pd.DataFrame({"a": [1, 2]}), {"time": "b"}, "'b' is unknown; the columns are 'a'"),
        ([0, 1, 2], {"group": 3}, "group column 3 is out of range"),
        (["1", "2", "x"], {}, "'x'.*row 2"),
        ([0, 5, 10], {"max_gap": 1}, "max_gap"),
        ([0, 1, 2], {"max_gap": "1h"}, "plain numbers"),
        ([0, 1, 2], {"time_unit": "M"}, "time_unit"),
        ([0, 1, 2], {"n_states": 129}, "n_states"),
        ([0, 1, 2], {"initial": [0.5, 0.6]}, "sum to one"),
        ([0, 1, 2], {"rates_init": [1, 2, 3]}, "rates_init"),
        ([0, 1, 2], {"generator_init": [[-1, 2], [1, -1]]}, "row 0 sums to 1"),
        ([0, 1, 2], {"transitions": np.zeros((2, 2))}, "no single stationary law"),
        ([[0, 1], [1, 1], [2, 1]], {"covariates": [1]}, "constant"),
    ],
)
def test_bad_events(X, options, message):
    with pytest.raises(ValueError, match=message):
        MMPPEstimator(**options).fit(X)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_a_gap_model_refuses_a_record_beyond_doubles(unit):
    with pytest.raises(ValueError, match="rescale the times"):
        GapHMMEstimator(emission="lognormal").fit(SECONDS * unit)
    with pytest.raises(ValueError, match=r"'gap' has values of up to .*; rescale them"):
        GapHMMEstimator().fit(SECONDS * unit)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:n_states=")
def test_one_vanishing_mark_leaves_a_gamma_fit_finite():
    values = np.r_[1e-300, np.random.default_rng(0).gamma(5, size=len(SECONDS) - 1)]
    X = np.column_stack([SECONDS, values])
    one, two = (MMPPEstimator(d, marks={1: "gamma"}).fit(X) for d in (1, 2))
    assert one.log_likelihood_ < two.log_likelihood_ < np.inf


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize(
    "marks", [{1: "normal"}, {1: "exponential"}, {1: "gamma"}, {(1, 2): "multivariate_normal"}]
)
def test_marks_beyond_doubles_are_refused(marks, unit):
    values = unit * np.random.default_rng(0).uniform(1, 2, (len(SECONDS), 2))
    with pytest.raises(ValueError, match=r"1.* has values of up to .*e.200.*; rescale them"):
        MMPPEstimator(marks=marks).fit(np.column_stack([SECONDS, values]))


@pytest.mark.parametrize(
    ("window", "message"), [((0, 2), "outside the window.*row 2"), ((3, 0), "end after")]
)
def test_bad_windows(window, message):
    with pytest.raises(ValueError, match=message):
        MMPPEstimator().fit([0.5, 1, 2.5], window=window)


@pytest.mark.parametrize(
    ("rates", "generator", "message"),
    [
        ([1, 2], [[1, -1], [1, -1]], "negative jump rate"),
        ([1, -2], [[-1, 1], [1, -1]], "negative rate"),
        ([1, 2], [[0]], "square"),
        ([1, 2], [[np.nan, 1], [1, -1]], "finite"),
        ([1, 2], np.zeros((2, 2)), "no single stationary law"),
    ],
)
def test_bad_parameters(rates, generator, message):
    with pytest.raises(ValueError, match=message):
        MMPPEstimator.from_parameters(rates, generator)


@pytest.mark.parametrize("kind", [MMPPCountEstimator, MMISEstimator])
@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        ([1, -1, 2], {}, "negative.*row 1"),
        ([1, 2, 2.5], {}, "fractional.*row 2"),
        ([1, 10**9], {}, "limit of 100,000.*row 1"),
        ([[1, 0], [2, 1], [3, 1]], {"time": 1}, "second, different value.*row 2"),
        ([np.nan, np.nan], {}, "no interval was observed"),
        ([0, 0, 0], {}, "all counts are zero"),
        ([1, 2, 3], {"interval": 0}, "interval"),
        ([1, 2, 3], {"time": 0}, "both name"),
    ],
)
def test_bad_counts(kind, X, options, message):
    with pytest.raises(ValueError, match=message):
        kind(**options).fit(X)


def test_impossible_steps_name_their_row():
    with pytest.raises(ValueError, match=r"a fall \(to 3\) in row 2"):
        MMISEstimator(departure_rate=0).fit([1, 4, 3])
    silent = MMPPCountEstimator.from_parameters([0, 5], np.zeros((2, 2)), [1, 0])
    assert silent.log_likelihood([0, 0, 1]) == -np.inf
    with pytest.raises(ValueError, match="row 2 is impossible"):
        silent.predict([0, 0, 1])


@pytest.mark.parametrize("model", [MMPPCountEstimator(1, time=1), MMISEstimator(1, time=1)])
def test_exact_duplicates_are_dropped_with_a_warning(model):
    X = np.array([[3, 0], [5, 1], [4, 2], [6, 3]])
    expected = model.fit(X).bic(X), model.score_samples(X)
    with pytest.warns(UserWarning, match="dropped 1 duplicate"):
        found = model.bic(X[[0, 1, 2, 3, 1]]), model.score_samples(X[[0, 1, 2, 3, 1]])
    assert found[0] == expected[0]
    assert_array_equal(found[1], [*expected[1], 0])


@pytest.mark.parametrize(("n_events", "n_states"), [(2, 2), (5, 6), (1000, 4), (20, 64)])
@pytest.mark.filterwarnings("ignore:the fit did not converge")
def test_too_many_states_give_a_finite_fit_and_a_warning(n_events, n_states):
    times = np.cumsum(np.random.default_rng(0).exponential(size=n_events))
    limits = {"n_init": 1, "max_iter": 10} if n_states > 10 else {}
    with pytest.warns(UserWarning, match="more states than the data support"):
        model = MMPPEstimator(n_states, **limits).fit(times)
    assert np.isfinite([model.log_likelihood_, *model.rates_, *model.generator_.ravel()]).all()
    assert_allclose(model.predict_proba(times).sum(axis=1), 1)


def test_a_mask_fixes_the_states_meaning():
    truth = MMPPEstimator.from_parameters([10, 1], [[-0.02, 0.02], [0, 0]], [1, 0])
    times, states = truth.sample(600, random_state=0)
    model = MMPPEstimator(transitions=[[0, 1], [0, 0]], initial=[1, 0]).fit(times)
    assert_allclose(
        1 / model.rates_, [np.diff(times[states == s]).mean() for s in (0, 1)], rtol=0.05
    )
    assert_array_equal(model.generator_[1], 0)
    assert_array_equal(model.stationary_, [0, 1])
    assert model.n_parameters_ == 3


def test_one_state_is_a_poisson_process():
    model = MMPPEstimator(1).fit([1, 2, 7], window=(0, 10))
    assert model.rates_ == pytest.approx(0.3)
    assert model.log_likelihood_ == pytest.approx(3 * np.log(0.3) - 3)


def test_a_moved_column_is_noticed():
    model = MMPPEstimator().fit(pd.DataFrame({"t": SECONDS, "x": 0}))
    assert model.score(pd.DataFrame({"t": SECONDS})) == BASE.score(SECONDS)
    with pytest.raises(ValueError, match="column 0 is 'x', but it was 't'"):
        model.score(pd.DataFrame({"x": SECONDS, "t": 0}))


@pytest.mark.parametrize("kind", [MMPPEstimator, StepPoissonEstimator])
def test_window_columns_may_be_a_slice_of_the_frames_columns(kind):
    X = pd.DataFrame({"t": [1.0, 2, 5], "from": 0, "to": 6})
    model = kind(1, window_columns=X.columns[1:]).fit(X)
    assert model.score(X) == pytest.approx(np.log(0.5) - 1)
    assert list(model.sample(3, random_state=0)[0]) == list(X)


@pytest.mark.parametrize(
    ("X", "remedy"),
    [
        ("events.csv", "read_table"),
        ({"t": [1, 2, 3]}, "pandas.DataFrame"),
        ([[1, 2, 3], [1, 2]], "set group"),
        (pd.DataFrame({"t": [1, 2], "y": 0}).set_index("t"), "reset_index"),
    ],
)
def test_what_is_nearly_a_table_gets_its_remedy(X, remedy):
    with pytest.raises(ValueError, match=remedy):
        MMPPEstimator(time="t").fit(X)


def test_flows_keep_the_callers_index():
    sizes = pd.Series([3, 9, 4], index=[2, 1, 0])
    flows = MMISEstimator.from_parameters([2], [[0]], departure_rate=1).expected_flows(sizes)
    assert (flows["arrivals"] - flows["departures"]).loc[[1, 0]].round(9).tolist() == [6, -5]
    assert flows.index.equals(sizes.index)
