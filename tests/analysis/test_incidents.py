"""Incidents are the unusual episodes, and the outages that no state stands for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import twins
from modulant import MMISEstimator, MMPPCountEstimator, MMPPEstimator, marks

THREE = {
    "rates": [0.0, 5, 50],
    "generator": [[-0.1, 0.1, 0], [0.002, -0.004, 0.002], [0, 0.2, -0.2]],
}
DRIFT = {
    "excitation": "exponential",
    "branching_ratio": 0.9,
    "excitation_time": 2,
    "dispersion": 0.05,
}


def events(rates, lengths, seed=0):
    rng, edges = np.random.default_rng(seed), np.r_[0, np.cumsum(lengths)]
    parts = zip(rates, edges, lengths, strict=False)
    return np.sort(np.concatenate([t + rng.random(rng.poisson(r * n)) * n for r, t, n in parts]))


def test_bursts_and_outages_are_ranked_by_their_evidence():
    times = events([5, 0, 5, 50, 5, 50, 5], [100, 30, 100, 10, 100, 1, 100])
    model = MMPPEstimator.from_parameters(**THREE)
    found = model.incidents(times)
    assert found["state"].tolist() == [2, 0, 2]
    assert_allclose(found[["start", "end"]], [[230, 240], [100, 130], [340, 341]], atol=0.6)
    assert_allclose(found["expected"], 5 * (found["end"] - found["start"]))
    assert_allclose(found["evidence"], special.kl_div(found["events"], found["expected"]))
    episodes = model.segments(times).query("state != 1")
    assert sorted(found["events"]) == sorted(episodes["events"])
    assert len(model.incidents(times, min_duration=5)) == 2


def test_the_usual_state_is_the_models_even_on_a_bad_day():
    found = MMPPEstimator.from_parameters(**THREE).incidents(events([50, 5], [10, 2]))
    assert found["state"].tolist() == [2]


def test_what_is_expected_follows_the_cycle_in_each_group():
    cycle = {"period": 10, "period_slots": 2, "profile": [0.2, 1.8], "dispersion": 0.01}
    model = MMPPCountEstimator.from_parameters(**THREE, **cycle, time="t", count="n", group="g")
    ends = np.arange(1.0, 201)
    X = pd.concat(pd.DataFrame({"g": g, "t": ends, "n": 1 + (ends - 1) // 5 % 2 * 8}) for g in "ab")
    X.loc[(X["g"] == "b") & X["t"].between(56, 70), "n"] = 0
    (row,) = model.incidents(X).to_dict("records")
    assert (row["group"], row["start"], row["end"], row["events"]) == ("b", 55, 70, 0)
    assert row["expected"] == pytest.approx(45 + 5 + 45)


@pytest.mark.parametrize("factor", [0, 0.1, 10])
def test_a_level_that_drifts_does_not_hide_an_outage_or_a_surge(factor):
    model = MMPPCountEstimator.from_parameters([10], [[0]], **DRIFT)
    counts = model.sample(3000, random_state=0)[0]
    assert model.incidents(counts).empty
    counts[1000:1020] = (factor * counts[1000:1020]).round()
    top = model.incidents(counts).iloc[0]
    assert_allclose([top["start"], top["end"]], [999, 1019], atol=2 * (factor > 0))
    assert top["expected"] == pytest.approx(100 * (top["end"] - top["start"]), rel=0.15)


@pytest.mark.parametrize(("dip", "edges"), [(300, [99, 199]), (560, [149, 154])])
def test_an_outage_inside_a_dip_is_not_lost(dip, edges):
    counts = np.full(300, 1000)
    counts[100:200], counts[150:155] = dip, 0
    found = MMPPCountEstimator.from_parameters([1000], [[0]]).incidents(counts)
    assert found[["start", "end"]].to_numpy().tolist() == [edges]


def test_a_model_with_one_state_still_sees_a_silence():
    model = MMPPEstimator.from_parameters([5], [[0]])
    assert model.incidents(events([5], [2000])).empty
    found = model.incidents(events([5, 0, 5], [100, 8, 100]), window=(0, 220))
    assert_allclose(found[["start", "end"]], [[208, 220], [100, 108]], atol=0.8)
    assert found["events"].tolist() == [0, 0]
    assert model.set_params(max_gap=5).incidents(events([5, 0, 5], [100, 8, 100])).empty


def test_silences_keep_to_their_groups_and_spells():
    model = MMPPEstimator.from_parameters([5], [[0]], time="t", group="g")
    parts = {"a": events([5], [50]), "c": events([0, 5, 0, 5], [10, 20, 15, 5]) + 100}
    X = pd.concat(pd.DataFrame({"g": g, "t": t}) for g, t in parts.items())
    spells = [("a", 0, 50), ("b", 60, 70), ("c", 100, 136), ("c", 144, 150)]
    found = model.incidents(X, schedule=pd.DataFrame(spells, columns=["g", "start", "end"]))
    found = found.sort_values("start")
    assert found["group"].tolist() == ["b", "c", "c"]
    assert_allclose(found[["start", "end"]], [[60, 70], [100, 110], [130, 136]], atol=0.8)


def test_marks_are_evidence_where_the_rates_are_equal():
    family = marks.Normal([0, 3], [1, 1])
    model = MMPPEstimator.from_parameters(
        [5, 5], [[-0.01, 0.01], [0.1, -0.1]], time="t", marks={"y": family}
    )
    times = np.arange(0, 300, 0.2)
    X = pd.DataFrame({"t": times, "y": 3.0 * ((abs(times - 50.1) < 2) | (abs(times - 200.1) < 10))})
    assert_allclose(model.incidents(X)["evidence"], [4.5 * 100, 4.5 * 20], rtol=0.01)


def test_a_population_counts_its_arrivals():
    model = MMISEstimator.from_parameters(**twins.DE_GUNST, interval=0.3)
    found = model.incidents(model.sample(300, random_state=0)[0])
    assert set(found["state"]) == {1}
    assert_allclose(found["expected"], 4 * (found["end"] - found["start"]))
    assert found["events"][0] > 3 * found["expected"][0]
