"""BayesianMMPP against matrix exponentials, quadrature and the likelihood's maximum."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma

from bayes.exact import CYCLE, assert_mean, assert_paths, assert_probabilities, smooth, stationary
from modulant import MMPPEstimator
from modulant.bayes import BayesianMMPP
from modulant.data.table import RowError

RATES = np.array([0.5, 2.0, 9.0])
TIMES = np.array([0.3, 1.9, 2.0, 2.05, 2.2, 2.25, 3.1, 5.5, 5.9, 6.0, 6.1, 6.8])
KNOWN = {"rates": RATES, "generator": CYCLE, "n_draws": 2000, "n_warmup": 100, "random_state": 0}
QUICK = {"n_draws": 300, "n_warmup": 200, "n_chains": 2, "random_state": 0}
BURSTS = np.random.default_rng(0).exponential(np.repeat([1, 0.05] * 3, 40)).cumsum()

quiet = pytest.mark.filterwarnings("ignore:the chains disagree")


def exact(times, is_event, is_observed=True, initial=None):
    likelihoods = np.where(np.array(is_event, dtype=bool)[:, None], RATES, 1.0)
    decays = np.broadcast_to(is_observed, len(times) - 1)[:, None] * RATES
    law = stationary(CYCLE) if initial is None else np.array(initial)
    return smooth(CYCLE, law, times, likelihoods, decays)


def test_known_parameters_match_matrix_exponentials():
    model, truth = BayesianMMPP(**KNOWN).fit(TIMES), exact(TIMES, np.arange(12) > 0)
    assert_paths(model, truth)
    order = np.random.default_rng(0).permutation(12)
    assert_probabilities(model.predict_proba(TIMES[order]), truth.marginals[order])


def test_a_window_a_fixed_start_and_unobserved_gaps():
    model = BayesianMMPP(initial=[0, 0.2, 0.8], max_gap=2, **KNOWN).fit(TIMES, window=(0, 9.5))
    times = np.r_[0, TIMES, 9.5]
    is_observed = np.diff(times) <= 2
    assert_paths(model, exact(times, [0, *is_observed[:-1], 0], is_observed, [0, 0.2, 0.8]))


def test_a_schedule_with_a_hole_between_two_events():
    spells = pd.DataFrame({"start": [0, 5], "end": [3.5, 9.5]})
    model = BayesianMMPP(**KNOWN).fit(TIMES, schedule=spells)
    times = np.sort(np.r_[0, 3.5, 5, 9.5, TIMES])
    truth = exact(times, np.isin(times, TIMES), times[:-1] != 3.5)
    assert_paths(model, truth)
    laws = model.predict_proba(TIMES, schedule=spells)
    assert_probabilities(laws, truth.marginals[np.isin(times, TIMES)])


def test_groups_add_up_and_an_empty_one_counts():
    X = pd.DataFrame({"t": np.r_[TIMES, np.nan], "id": [*"aaaaaabbbbbb", "c"]})
    windows = {"a": (0, 3), "b": (3, 7), "c": (1, 2)}
    X[["from", "to"]] = [windows[name] for name in X["id"]]
    model = BayesianMMPP(group="id", window_columns=("from", "to"), **KNOWN).fit(X)
    parts = [
        exact(np.r_[start, times, end], [0, *[1] * len(times), 0])
        for (start, end), times in zip(windows.values(), [TIMES[:6], TIMES[6:], []], strict=True)
    ]
    assert_mean(model.draws_["time_in_state"], sum(part.time_in_state for part in parts))
    expected = [parts[0].marginals[1:-1], parts[1].marginals[1:-1], parts[2].marginals[:1]]
    assert_probabilities(model.predict_proba(X), np.vstack(expected))


def test_intensity_before_within_and_after_the_record():
    at = np.array([7.2, 4.0, 0.0, 2.1])
    times = np.sort(np.r_[TIMES, at])
    is_observed = (times[:-1] >= TIMES[0]) & (times[1:] <= TIMES[-1])
    marginals = exact(times, np.isin(times, TIMES[1:]), is_observed).marginals
    marginals = marginals[np.searchsorted(times, at)]
    band = BayesianMMPP(**KNOWN).fit(TIMES).intensity(at, level=0.8)
    assert band["time"].tolist() == at.tolist()
    assert (abs(band["mean"] - marginals @ RATES) < 4 * band["sd"] / np.sqrt(2000)).all()
    for edge, share in (("lower", 0.1), ("upper", 0.9)):
        below = marginals.cumsum(axis=1)
        is_clear = (abs(below - share) > 0.03).all(axis=1)
        assert (band[edge] == RATES[(below > share).argmax(axis=1)])[is_clear].all()


def test_expected_rate_is_that_of_the_exact_model_on_other_data():
    X, at = np.c_[np.r_[TIMES, TIMES / 2], np.repeat([7, 8], len(TIMES))], [3.0, 1.05, 2.0, 8.0]
    sampled = BayesianMMPP(**KNOWN, group=1).fit(X[:5]).expected_rate(X, at, group=8)
    model = MMPPEstimator.from_parameters(RATES, CYCLE, group=1)
    np.testing.assert_allclose(sampled, model.expected_rate(X, at, group=8), rtol=0.05)


def test_one_state_has_the_conjugate_posterior():
    model = BayesianMMPP(1, rates_prior=(2, 3), random_state=0).fit(TIMES)
    law = gamma(2 + 11, scale=1 / (3 + 6.5))
    assert_mean(model.draws_["rates"], [law.mean()])
    assert_mean(model.draws_["rates"] ** 2, [law.moment(2)])


@quiet
def test_a_state_that_underflows_for_long_can_still_win():
    """Staying slow costs e^-1400 by the burst's end, but leaving for good costs far more."""
    times = np.r_[np.linspace(0, 4, 400, endpoint=False), np.arange(4.0, 100)]
    known = {"rates": [1, 100], "generator": [[-0.5, 0.5], [0, 0]], "initial": [0.5, 0.5]}
    model = BayesianMMPP(**known, **QUICK).fit(times)
    assert model.time_in_state_[0] > 98


def test_a_jump_that_many_events_pin_down_still_mixes():
    rng = np.random.default_rng(1)
    times = rng.exponential(np.repeat([1e-3, 5e-4], 20_000)).cumsum()
    model = BayesianMMPP(
        2, generator_prior=(1, 30), n_draws=1000, n_warmup=200, random_state=0
    ).fit(times)
    row = model.summary().loc["time_in_state[0]"]
    assert row["lower"] - 0.01 < times[20_000] < row["upper"] + 0.01
    assert row["sd"] < 0.05
    assert row["ess_bulk"] > 100


def test_koslik_intervals_hold_the_maximum():
    times = pd.read_csv(Path(__file__).parents[1] / "data" / "koslik_mmpp.csv")["time"].to_numpy()
    fit = MMPPEstimator().fit(times)
    best = np.r_[fit.rates_, fit.generator_[[0, 1], [1, 0]]]
    summary = BayesianMMPP(n_draws=1000, n_warmup=200, random_state=0).fit(times).summary()
    rows = summary.loc[["rates[0]", "rates[1]", "generator[0, 1]", "generator[1, 0]"]]
    assert ((rows["lower"] < best) & (best < rows["upper"])).all()
    assert (abs(rows["mean"] - best) < 0.4 * rows["sd"]).all()
    assert summary["r_hat"].max() < 1.02


@quiet
def test_the_time_unit_changes_nothing():
    hours, seconds = (BayesianMMPP(**QUICK).fit(BURSTS * unit).draws_ for unit in (1, 4096))
    for name in ("rates", "generator"):
        np.testing.assert_allclose(seconds[name] * 4096, hours[name], rtol=1e-6)


@quiet
def test_states_are_ordered_unless_something_names_them():
    model = BayesianMMPP(3, **QUICK).fit(BURSTS)
    assert model.draws_["rates"].shape == (2, 300, 3)
    assert (np.diff(model.draws_["rates"]) > 0).all()
    np.testing.assert_allclose(model.draws_["generator"].sum(axis=-1), 0, atol=1e-12)
    named = BayesianMMPP(rates_prior=([20, 1], 1), **QUICK).fit(BURSTS)
    assert named.rates_[0] > 10 * named.rates_[1]
    masked = BayesianMMPP(transitions=CYCLE > 0, **QUICK).fit(BURSTS)
    assert not masked.draws_["generator"][..., 1, 0].any()


@quiet
def test_dates_come_back_as_dates():
    stamps = pd.Timestamp("2024-03-01", tz="Europe/Paris") + pd.to_timedelta(BURSTS, "h")
    model = BayesianMMPP(time_unit="h", **QUICK).fit(stamps)
    np.testing.assert_allclose(model.rates_, [1, 20], rtol=0.3)
    assert (model.predict_states(stamps) == np.repeat([0, 1] * 3, 40)).mean() > 0.93
    paths = model.sample_paths(stamps, 3, random_state=0)
    assert (paths.groupby("path")["start"].min() == stamps[0]).all()
    assert model.intensity([stamps[60]])["lower"].item() > 10
    assert model.intensity()["time"].iloc[0] == stamps[0]


def test_an_impossible_event_is_named():
    model = BayesianMMPP(rates=[0, 1], generator=[[0, 0], [1, -1]], initial=[1, 0])
    with pytest.raises(RowError, match="event in row 2"):
        model.fit([3.0, 1.0, 2.0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_states": 3, "rates": [1, 2]}, "3 rates"),
        ({"rates_prior": 3}, "must be a pair"),
        ({"rates_prior": (1, 0)}, "positive and finite"),
        ({"generator_prior": ([1, 2], 1)}, r"shape \(2, 2\)"),
        ({"transitions": np.eye(2)}, "a state that all others can reach"),
        ({"generator": CYCLE, "transitions": np.triu(CYCLE > 0)}, "from state 2 to 0"),
        ({"generator": CYCLE * 1e12}, "too many candidate jumps"),
        ({"max_gap": 0.001}, "no time was observed"),
        ({"initial": "estimate"}, "initial"),
    ],
)
def test_bad_settings_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        BayesianMMPP(**options).fit(TIMES)
