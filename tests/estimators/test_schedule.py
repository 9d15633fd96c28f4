"""Spells that were observed, and covariates that change between events."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from sklearn.base import clone

import twins
from modulant import (
    GapHMMEstimator,
    MMISEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    StateCountSearch,
    StepPoissonEstimator,
)

RATES, GENERATOR = (np.array(twins.KOSLIK[name]) for name in ("rates", "generator"))
EFFECTS = {"rate_coefficients": [[0.7], [-0.4]], "jump_coefficients": [[[0], [0.5]], [[-1], [0]]]}
VARYING = {"time": "t", "covariates": ["x"], "jump_covariates": ["x"], **EFFECTS}
SPELLS = pd.DataFrame(
    {"start": [0, 2.5, 6, 7, 11], "end": [2.5, 4, 7, 9.25, 14], "x": [0, 1, -1, 2, 0.5]}
)
KOSLIK = MMPPEstimator.from_parameters(RATES, GENERATOR, time="t")


def within(times, spells):
    return times[
        (
            (times[:, None] >= spells["start"].to_numpy())
            & (times[:, None] < spells["end"].to_numpy())
        ).any(axis=1)
    ]


X = pd.DataFrame(
    {"t": within(KOSLIK.sample(duration=14, random_state=1)[0]["t"].to_numpy(), SPELLS)}
)


def rates_at(t):
    """The event rates and the generator, which in a hole is that of the spell before."""
    spell = SPELLS[SPELLS["start"] <= t].iloc[-1]
    rates = RATES * np.exp(np.ravel(EFFECTS["rate_coefficients"]) * spell["x"]) * (t < spell["end"])
    return rates, twins.with_diagonal(
        GENERATOR * np.exp(np.squeeze(EFFECTS["jump_coefficients"]) * spell["x"])
    )


def moves(start, end, count=0):
    """The chance of so many events between two times, by the states at both."""
    edges = np.unique(np.r_[start, end, SPELLS["start"], SPELLS["end"]].clip(start, end))
    total = np.eye(2 * count + 2)
    for low, high in pairwise(edges):
        rates, generator = rates_at((low + high) / 2)
        whole = np.kron(np.eye(count + 1), generator - np.diag(rates)) + np.kron(
            np.eye(count + 1, k=1), np.diag(rates)
        )
        total = total @ linalg.expm(whole * (high - low))
    return total[:2, -2:]


def test_events_agree_with_dense_exponentials():
    model, t = MMPPEstimator.from_parameters(RATES, GENERATOR, **VARYING), X["t"].to_numpy()
    steps = [moves(a, b) * rates_at(b)[0] for a, b in zip(np.r_[0, t], t, strict=False)]
    total, filtered, smoothed = twins.forward_backward(model.initial_, [*steps, moves(t[-1], 14)])
    assert model.log_likelihood(X, schedule=SPELLS) == pytest.approx(total, rel=1e-10)
    assert_allclose(model.transform(X, schedule=SPELLS), filtered[1:-1], atol=1e-9)
    assert_allclose(model.predict_proba(X, schedule=SPELLS), smoothed[1:-1], atol=1e-9)
    shuffled = SPELLS.sample(frac=1, random_state=0)
    assert model.log_likelihood(X[::-1], schedule=shuffled) == pytest.approx(total, rel=1e-10)


def test_counts_agree_with_dense_exponentials():
    """Some bins lie in a hole, and some hold the edge of a spell."""
    model = MMPPCountEstimator.from_parameters(RATES, GENERATOR, count="n", **VARYING)
    counts, edges = np.histogram(X["t"], np.arange(15.0))
    steps = [moves(a, a + 1, n) for a, n in zip(edges, counts, strict=False)]
    frame = pd.DataFrame({"t": edges[1:], "n": counts})
    total = twins.dense_filter(model.initial_, steps)[0]
    assert model.log_likelihood(frame, schedule=SPELLS) == pytest.approx(total, rel=1e-10)
    in_spells = frame[~frame["t"].isin([5, 6, 11])]
    assert model.set_params(width=1).log_likelihood(in_spells, schedule=SPELLS) == pytest.approx(
        total, rel=1e-10
    )


def test_a_coarse_clock_agrees_with_the_counts():
    model = MMPPEstimator.from_parameters(RATES, GENERATOR, resolution=0.25, **VARYING)
    counts, edges = np.histogram(X["t"], np.arange(0, 14.1, 0.25))
    total = twins.dense_filter(
        model.initial_, [moves(a, a + 0.25, n) for a, n in zip(edges, counts, strict=False)]
    )[0]
    total += sum(np.log(np.arange(1, n + 1) / 0.25).sum() for n in counts)
    assert model.log_likelihood(X // 0.25 * 0.25, schedule=SPELLS) == pytest.approx(
        total, rel=1e-10
    )


@pytest.mark.parametrize("kind", [MMPPEstimator, StepPoissonEstimator])
@pytest.mark.parametrize(("start", "end"), [(0, 3.5), (0.7, 4), (0.3, 0.8)])
def test_a_tick_counts_for_its_observed_part(kind, start, end):
    rng, origins = np.random.default_rng(0), np.arange(0, 500, 5)
    spells = pd.DataFrame({"start": origins + start, "end": origins + end})
    stamps = np.floor(rng.choice(origins, 1500) + rng.uniform(start, end, 1500))
    model = kind(1, resolution=1).fit(stamps, schedule=spells)
    assert model.rates_[0] == pytest.approx(15 / (end - start), rel=1e-6)


def test_a_group_without_events_on_a_coarse_clock():
    stamps, spells = (X // 1).assign(g="A"), pd.DataFrame({"g": ["A", "B"], "start": 0, "end": 14})
    model = clone(KOSLIK).set_params(group="g").fit(stamps, schedule=spells)
    silence = linalg.expm((model.generator_ - np.diag(model.rates_)) * 7)
    law = model.initial_ @ silence * silence.sum(axis=1)
    assert_allclose(
        model.state_probabilities(stamps, [7], group="B", schedule=spells)[0],
        law / law.sum(),
        atol=1e-9,
    )


def test_a_model_of_bare_times_reads_its_covariate_from_later_rows():
    model = MMPPEstimator(1, covariates=["x"]).fit(X["t"].to_numpy(), schedule=SPELLS)
    rows, _ = model.sample(5, covariates={"x": 1}, random_state=0)
    assert model.stream().update(rows).shape == (5, 1)


def trials():
    """A light is on from 1 to 1.5 s of each trial, and multiplies the rate by 20."""
    rng, rows = np.random.default_rng(0), []
    spells = pd.DataFrame({"start": [0, 1, 1.5], "end": [1, 1.5, 3], "light": [0, 1, 0]})
    for trial in range(300):
        for start, end, on in spells.itertuples(index=False):
            times = rng.uniform(start, end, rng.poisson((20 if on else 1) * (end - start)))
            rows += [(trial, t, on) for t in times]
    return pd.DataFrame(rows, columns=["trial", "t", "light"]), spells


def test_a_stimulus_has_its_whole_effect():
    (spikes, spells), model = (
        trials(),
        MMPPEstimator(1, time="t", group="trial", covariates=["light"]),
    )
    dark, lit = np.bincount(spikes["light"])
    model.fit(spikes, schedule=spells)
    assert model.rates_[0] == pytest.approx(dark / 750, rel=1e-6)
    assert np.exp(model.rate_coefficients_[0, 0]) == pytest.approx(
        lit / 150 / (dark / 750), rel=1e-6
    )
    errors = model.standard_errors(spikes, schedule=spells)["standard_error"]
    assert errors.iloc[1] == pytest.approx(np.sqrt(1 / dark + 1 / lit), rel=1e-4)
    table = model.confidence_intervals(spikes, "bootstrap", n_bootstrap=60, schedule=spells)
    assert table["upper"].iloc[1] - table["lower"].iloc[1] == pytest.approx(
        3.92 * errors.iloc[1], rel=0.3
    )


def test_residuals_are_uniform_across_spells_and_holes():
    spikes, spells = trials()
    spells = pd.concat(spells.add([5 * trial, 5 * trial, 0]) for trial in range(300))
    times = spikes["t"] + 5 * spikes["trial"]
    model = MMPPEstimator(1, covariates=["light"]).fit(times, schedule=spells)
    assert model.goodness_of_fit(times, schedule=spells).pvalue > 0.01


def test_a_stimulus_that_is_read_from_the_events_is_warned_of():
    model = MMPPEstimator(1, time="t", group="trial", covariates=["light"])
    with pytest.warns(UserWarning, match="'light' is read from the events.*give it in a schedule"):
        model.fit(trials()[0], window=(0, 3))


@pytest.mark.filterwarnings("error")
def test_slow_covariates_and_those_that_events_draw_are_not():
    rng = np.random.default_rng(0)
    own = rng.normal(size=3000)
    t = np.r_[0, rng.exponential(np.exp(-own[:-1])).cumsum()]
    frame = pd.DataFrame({"t": t, "own": own, "slow": np.sin(t / 100)})
    model = MMPPEstimator(1, time="t", covariates=["own", "slow"]).fit(frame)
    assert_allclose(model.rate_coefficients_, [[1, 0]], atol=0.06)


def test_text_is_coded_against_its_first_label():
    spikes, spells = trials()
    spells["phase"] = pd.Categorical(["before", "on", "after"], ["before", "on", "after"])
    model = MMPPEstimator(1, time="t", group="trial", covariates=["phase"]).fit(
        spikes, schedule=spells
    )
    rates = np.histogram(spikes["t"], [0, 1, 1.5, 3])[0] / (300 * np.array([1, 0.5, 1.5]))
    assert model.covariate_levels_ == {"phase": ["before", "on", "after"]}
    assert_allclose(model.rates_ * np.exp(np.r_[0, model.rate_coefficients_[0]]), rates, rtol=1e-6)
    assert "phase=after" in str(model.summary(spikes, schedule=spells))
    lit, _ = model.sample(duration=200, covariates={"phase": "on"}, random_state=0)
    assert set(lit["phase"]) == {"on"}
    assert len(lit) == pytest.approx(200 * rates[1], rel=0.05)
    with pytest.raises(ValueError, match="unknown label 'dusk' in row 0"):
        model.score(spikes, schedule=spells.assign(phase="dusk"))


def test_text_in_the_rows_is_coded_too():
    rows = pd.DataFrame({"n": [1, 9, 3, 11, 20], "day": ["work", "rest", "work", "rest", "feast"]})
    model = MMPPCountEstimator(1, count="n", covariates=["day"]).fit(rows)
    assert_allclose(
        model.rates_ * np.exp(np.r_[0, model.rate_coefficients_[0]]), [20, 10, 2], rtol=1e-5
    )
    assert model.score(rows[:1]) == pytest.approx(stats.poisson.logpmf(1, 2), rel=1e-5)
    assert model.sample(2, covariates={"day": ["rest", "work"]})[0]["day"].tolist() == [
        "rest",
        "work",
    ]


SIGHTINGS = pd.DataFrame({"camera": "A", "t": [1, 2, 4, 25, 27.0]})
DAYS_ON = pd.DataFrame({"camera": "A", "start": [0, 20], "end": [10, 30]})


@pytest.mark.parametrize("kind", [MMPPEstimator, StepPoissonEstimator])
def test_days_off_are_not_counted_and_a_camera_that_saw_nothing_is(kind):
    model = kind(1, time="t", group="camera")
    assert model.fit(SIGHTINGS, schedule=DAYS_ON).rates_[0] == pytest.approx(0.25)
    assert model.log_likelihood_ == pytest.approx(5 * np.log(0.25) - 5)
    both = pd.concat([DAYS_ON, pd.DataFrame({"camera": ["B"], "start": 5, "end": 35})])
    assert model.fit(SIGHTINGS, schedule=both).rates_[0] == pytest.approx(0.1)
    episodes = model.segments(SIGHTINGS, schedule=both)
    assert episodes[["group", "start", "end", "events"]].to_numpy().tolist() == [
        ["A", 0, 10, 3],
        ["A", 20, 30, 2],
        ["B", 5, 35, 0],
    ]


def test_a_model_of_gaps_drops_those_that_a_hole_cuts():
    both = pd.concat([DAYS_ON, pd.DataFrame({"camera": ["B"], "start": 5, "end": 35})])
    model = GapHMMEstimator(1, time="t", group="camera").fit(SIGHTINGS, schedule=both)
    assert model.rates_[0] == pytest.approx(3 / 5)
    stamps = pd.DataFrame({"camera": "A", "t": [1, 1, 2, 4, 25, 25, 27.0]})
    by_limit = clone(model).set_params(max_gap=10).fit(stamps)
    assert model.fit(stamps, schedule=both).log_likelihood_ == pytest.approx(
        by_limit.log_likelihood_
    )


def test_a_population_is_taken_as_given_after_a_hole():
    truth = MMISEstimator.from_parameters(**twins.DE_GUNST, time="t", count="n")
    sizes = truth.sample(40, random_state=0)[0].query("t <= 15 or t >= 25")
    spells = pd.DataFrame({"start": [0, 25], "end": [15, 39]})
    total = truth.log_likelihood(sizes, schedule=spells)
    assert total == pytest.approx(truth.set_params(max_gap=2).log_likelihood(sizes), rel=1e-12)


@pytest.mark.parametrize("kind", [MMPPEstimator, StepPoissonEstimator])
@pytest.mark.parametrize("resolution", [0, 0.25])
def test_spells_that_meet_are_a_window(kind, resolution):
    rows = KOSLIK.sample(duration=50, random_state=0)[0]
    rows = rows // resolution * resolution if resolution else rows
    spells = pd.DataFrame({"start": [0, 20], "end": [20, 50]})
    models = [
        kind(time="t").fit(rows, **stated) for stated in ({"window": (0, 50)}, {"schedule": spells})
    ]
    assert_array_equal(models[0].rates_, models[1].rates_)


def test_episodes_tile_the_spells_and_hold_every_event():
    model = MMPPEstimator.from_parameters(RATES, GENERATOR, **VARYING)
    episodes = model.segments(X, schedule=SPELLS)
    assert (episodes["end"] - episodes["start"]).sum() == pytest.approx(
        (SPELLS["end"] - SPELLS["start"]).sum()
    )
    assert episodes["events"].sum() == len(X)
    middles = ((episodes["start"] + episodes["end"]) / 2).to_numpy()
    assert len(within(middles, SPELLS)) == len(episodes)
    laws = model.state_probabilities(X, middles, schedule=SPELLS)
    assert_array_equal(laws.argmax(axis=1), episodes["state"])
    assert_allclose(
        model.expected_rate(X, middles, schedule=SPELLS),
        (laws * [rates_at(t)[0] for t in middles]).sum(axis=1),
    )


def test_a_forecast_keeps_the_covariates_of_the_last_spell():
    model = MMPPEstimator.from_parameters(
        [3], [[0]], time="t", covariates=["x"], rate_coefficients=[[2]]
    )
    assert model.forecast(X, 10, schedule=SPELLS)["mean"][0] == pytest.approx(30 * np.e)


def test_drawn_paths_agree_with_the_state_probabilities():
    spells, times = SPELLS.drop(columns="x"), np.array([1, 4.2, 5, 9.4, 13.9])
    paths = KOSLIK.sample_paths(X, 2000, schedule=spells, random_state=0)
    shares = [paths.query(f"start <= {t} < end")["state"].mean() for t in times]
    assert_allclose(shares, KOSLIK.state_probabilities(X, times, schedule=spells)[:, 1], atol=0.04)


def test_dates_in_another_zone_and_a_search():
    origin = pd.Timestamp("2024-03-30", tz="Europe/Berlin")
    times = KOSLIK.sample(duration=400, random_state=0)[0]["t"].to_numpy()
    spells = pd.DataFrame({"start": np.arange(0, 400, 8.0), "end": np.arange(5, 400, 8.0)})
    times = within(times, spells)
    dated = spells.apply(lambda edge: (origin + pd.to_timedelta(edge, "h")).dt.tz_convert("UTC"))
    search = StateCountSearch(MMPPEstimator(time_unit="h"), [1, 2, 3])
    search.fit(origin + pd.to_timedelta(times, "h"), schedule=dated)
    assert search.best_n_states_ == 2
    assert_allclose(search.rates_, MMPPEstimator().fit(times, schedule=spells).rates_, rtol=1e-4)
    assert_allclose(search.rates_, RATES, rtol=0.15)


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ([(0, 30)], "a frame with the columns 'start' and 'end'"),
        (DAYS_ON.rename(columns={"end": "stop"}), "its columns are"),
        (DAYS_ON.rename(columns={"camera": "Camera"}), "rename it to 'camera'"),
        (DAYS_ON[:0], "has no rows"),
        (
            DAYS_ON.assign(end=[10, 26]),
            r"an event outside the spells of the schedule \(27.0\) in row 4",
        ),
        (DAYS_ON.assign(end=[21, 30]), "starts before another has ended in row 1"),
        (DAYS_ON.assign(end=[10, 20]), "not after its start in row 1"),
        (DAYS_ON.assign(end=[10, np.nan]), "no value in row 1"),
        (DAYS_ON.assign(camera="B"), r"a group \('A'\) that the schedule lacks"),
        (DAYS_ON.assign(start=pd.Timestamp("2024")), "holds dates, but the times are numbers"),
    ],
)
def test_a_bad_schedule_is_named(schedule, message):
    with pytest.raises(ValueError, match=message):
        MMPPEstimator(1, time="t", group="camera").fit(SIGHTINGS, schedule=schedule)


def test_a_schedule_goes_with_no_window_and_no_folds():
    with pytest.raises(ValueError, match="only one of schedule, window"):
        MMPPEstimator(time="t").fit(X, window=(0, 14), schedule=SPELLS)
    with pytest.raises(ValueError, match="and so does max_gap"):
        MMPPEstimator(time="t", max_gap=3).fit(X, schedule=SPELLS)
    with pytest.raises(ValueError, match="a schedule cannot be split"):
        StateCountSearch(MMPPEstimator(time="t"), cv=2).fit(X, schedule=SPELLS)
