"""Fitting, sampling and stating a Markovian arrival process."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

import arrival_twins as slow
import twins
from modulant import MAPEstimator, MMPPEstimator, StateCountSearch, distributed
from modulant.fitting.starts import merged, splits

ERLANG = MAPEstimator.from_parameters(*slow.erlang(3, 6), [1, 0, 0])


def test_samples_have_the_law_of_the_model():
    times, states = ERLANG.sample(3000, random_state=0)
    assert stats.kstest(np.diff(times), stats.gamma(3, scale=1 / 6).cdf).pvalue > 0.01
    assert not states.any()
    model = MAPEstimator.from_parameters(*slow.CYCLE)
    times, states = model.sample(duration=5000, random_state=0)
    assert 0 < times[0] < times[-1] < 5000
    assert model.goodness_of_fit(times).pvalue > 0.01
    after = model.stationary_ @ model.D1_
    assert_allclose(np.bincount(states, minlength=3), 5000 * after, rtol=0.06)


def test_a_bootstrap_draws_only_in_observed_time():
    schedule = pd.DataFrame({"start": [0, 600], "end": [300, 900]})
    data, model = ERLANG._load([1.0, 2.0, 700.0], None, schedule)
    new, _ = data.simulate(model, np.random.default_rng(0))
    times = new.record.ends[new.rows.steps]
    assert not ((times > 300) & (times < 600)).any()
    assert len(times) == pytest.approx(1200, abs=70)
    assert stats.kstest(new.residuals(model, None), "uniform", nan_policy="omit").pvalue > 0.01


def test_a_search_finds_the_phases_of_regular_gaps():
    times = ERLANG.sample(1000, random_state=0)[0]
    search = StateCountSearch(MAPEstimator(), [1, 2, 3, 4]).fit(times)
    assert search.best_n_states_ == 3
    assert search.results_["log_likelihood"].diff().min() > -1e-6
    assert search.index_of_dispersion() == pytest.approx(1 / 3, abs=0.04)


def test_a_state_can_be_split_and_merged_again_without_a_change():
    estimator = MAPEstimator.from_parameters(*slow.dense(3))
    data, model = estimator._load(estimator.sample(50, random_state=0)[0])
    larger = next(splits(model, 1.0))
    assert data.total(larger) == pytest.approx(data.total(model), rel=1e-12)
    assert_allclose(merged(larger, 0, 3, 0.5)["D1"], model["D1"])


def test_constraints_can_state_an_erlang_law_whose_fit_has_a_closed_form():
    times = ERLANG.sample(400, random_state=0)[0]
    fixed = {"D0[1, 0]": 0, "D1": [[0, 0], [np.nan, 0]]}
    model = MAPEstimator(initial=[1, 0], fixed=fixed, tied=[("D0[0, 1]", "D1[1, 0]")]).fit(times)
    rate, errors = 2 * 399 / times[-1], model.standard_errors(times)
    assert model.n_parameters_ == 1
    assert_allclose([model.D0_, model.D1_], slow.erlang(2, rate), rtol=1e-6)
    assert errors.loc["D1[1, 0]", "standard_error"] == pytest.approx(rate / 798**0.5, rel=1e-4)


def test_with_D1_held_diagonal_the_fit_and_its_errors_are_the_mmpps():
    times = MMPPEstimator.from_parameters(**twins.KOSLIK).sample(600, random_state=0)[0]
    X = pd.DataFrame({"t": times, "g": np.arange(600) // 20})  # so that the start matters
    mmpp = MMPPEstimator(time="t", group="g").fit(X)
    model = MAPEstimator(time="t", group="g", fixed={"D1[0, 1]": 0, "D1[1, 0]": 0}).fit(X)
    assert model.log_likelihood_ == pytest.approx(mmpp.log_likelihood_, abs=1e-7)
    errors = (m.standard_errors(X)["standard_error"].dropna().sort_values() for m in (model, mmpp))
    assert_allclose(*errors, rtol=1e-3)


def test_a_coarse_clock_is_named_and_invents_no_burst():
    times = MAPEstimator.from_parameters(*slow.erlang(2, 8)).sample(1500, random_state=0)[0]
    stamps = np.floor(times * 10) / 10
    with pytest.warns(UserWarning, match="placed at random within their ticks"):
        model = MAPEstimator().fit(stamps)
    assert model.resolution_ == pytest.approx(0.1)
    assert model.rates_.max() < 10
    assert model.index_of_dispersion() == pytest.approx(0.5, abs=0.08)
    assert model.log_likelihood(stamps[::-1]) == pytest.approx(model.log_likelihood_)
    stream, stamps = model.stream(), stamps[:60]
    by_row = np.vstack([stream.update([stamp]) for stamp in stamps])
    assert_allclose(by_row, model.transform(stamps), atol=1e-10)


def test_ties_that_are_taken_literally_are_not_fitted_in_silence():
    times = np.random.default_rng(0).exponential(size=100).cumsum().repeat(2)
    with pytest.warns(UserWarning, match="grew without bound to explain tied times"):
        MAPEstimator(resolution=0).fit(times)


@pytest.mark.parametrize(
    ("D0", "D1", "message"),
    [
        ([[-1]], 1, "D1 must be a square matrix"),
        ([[-1, 0]], np.eye(2), r"D0 must have shape \(2, 2\)"),
        ([[-1, np.nan], [0, -1]], np.eye(2), "D0 must be finite"),
        ([[-1, 1], [0, -1]], [[1, -1], [0, 1]], r"D1\[0, 1\] is -1"),
        ([[0, -1], [0, -1]], np.eye(2), r"D0\[0, 1\] is -1"),
        ([[-2, 1], [1, -3]], np.eye(2), r"D0 \+ D1 must sum to zero, but row 1 sums to -1"),
        ([[-1, 1], [1, -1]], np.zeros((2, 2)), "no events"),
        (-np.eye(2), np.eye(2), "closed classes"),
    ],
)
def test_bad_matrices_are_named(D0, D1, message):
    with pytest.raises(ValueError, match=message):
        MAPEstimator.from_parameters(D0, D1)


def test_rounded_matrices_are_made_exact():
    model = MAPEstimator.from_parameters([[-3.3333, 1 / 3], [0, -2]], [[1, 2], [2, 0]])
    assert_allclose(model.D0_ + model.D1_, model.generator_)
    assert_allclose(model.generator_.sum(axis=1), 0, atol=1e-15)
    assert_array_equal(model.rates_, [3, 2])


def test_slices_on_dask_give_the_same_fit():
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    X = pd.DataFrame({"t": ERLANG.sample(300, random_state=0)[0]})
    options = {"time": "t", "max_gap": 1.2, "warm_start": True, "tol": 0, "max_iter": 3}
    local, parted = (MAPEstimator.from_parameters(*slow.dense(2), **options) for _ in range(2))
    with pytest.warns(ConvergenceWarning):
        local.fit(X)
    with dask.config.set(scheduler="synchronous"), pytest.warns(ConvergenceWarning):
        distributed.fit(parted, dd.from_pandas(X, npartitions=3))
    assert_allclose([parted.D0_, parted.D1_], [local.D0_, local.D1_], rtol=1e-9)


def test_the_bellcore_trace_is_fitted_better_than_by_mapfit(real_data):
    times = pd.read_csv(real_data / "bellcore.csv")["time"].to_numpy()
    model = MAPEstimator(5, initial="estimate").fit(times)
    total, _, _ = slow.smooth(model.initial_, slow.steps(model, times))
    assert model.log_likelihood_ == pytest.approx(total, rel=1e-11)
    assert total > 5122.54


def test_regular_spikes_are_fitted_far_better_than_by_a_poisson_process(real_data):
    times = pd.read_csv(real_data / "grasshopper_spikes.csv")["time_us"].to_numpy()
    gaps = np.diff(times)
    erlang = stats.gamma.logpdf(gaps, 4, scale=gaps.mean() / 4).sum()
    assert MAPEstimator(4, initial="estimate").fit(times).log_likelihood_ > erlang - 1e-6
    assert erlang > MMPPEstimator(1).fit(times).log_likelihood_ + 300


def test_the_state_at_an_events_own_time_is_the_one_after_it():
    times = [0, 0.5, 1]
    assert_allclose(ERLANG.state_probabilities(times, times), ERLANG.predict_proba(times))
    assert_allclose(ERLANG.state_probabilities(times, [0.5 - 1e-9]), [[0, 0, 1]], atol=1e-6)


def test_a_rare_fast_state_does_not_blur_the_forecast():
    """The first state is left at the rate 1e-6, by an event, so the count is all but Poisson."""
    model = MAPEstimator.from_parameters(
        [[-1, 0], [0, -1e4]], [[1 - 1e-6, 1e-6], [1e-6, 1e4 - 1e-6]]
    )
    table = model.forecast([0, 1, 2.5], 2000, [0.05, 0.5, 0.95])
    assert_allclose(table.iloc[0, -3:], stats.poisson(2000).ppf([0.05, 0.5, 0.95]), atol=3)
