"""Markovian arrival processes at the command line."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import modulant
from modulant import MAPEstimator


def test_the_matrices_and_their_statistics_are_the_estimators(run):
    erlang = MAPEstimator.from_parameters([[-4, 4], [0, -4]], [[0, 0], [4, 0]])
    np.savetxt(
        "gaps.csv", times := erlang.sample(400, random_state=0)[0], header="time", comments=""
    )
    facts = run("fit gaps.csv --model map --states 1:2 --save map.json --json").json
    model = MAPEstimator().fit(times)
    assert (facts["model"], facts["n_states"]) == ("map", 2)
    assert facts["log_likelihood"] == pytest.approx(model.log_likelihood_)
    assert_allclose(facts["gap_moments"], model.gap_moments(), rtol=1e-4)
    assert_allclose(facts["D1"], modulant.load("map.json").D1_)
    for rows in ("", "--where 'time<5'"):  # the second has too few for their statistics
        assert "a.png" in run(f"fit gaps.csv --model map --states 1 --plot a.png {rows}").out
    ahead = run("forecast gaps.csv --load map.json --horizon 100 --json").json["forecast"]
    assert ahead[0]["mean"] == pytest.approx(100 / model.gap_moments(1), abs=1)
    assert run("simulate --load map.json --rows 5").out.count("\n") == 6
    assert "states need be none" in run("watch --load map.json").error


@pytest.mark.parametrize("flags", ["--auto", "--bayes", "--period 5", "--min-duration 1"])
def test_flags_for_regimes_are_refused(run, flags):
    assert flags.split()[0] in run(f"fit examples/coal.csv --model map {flags}").error


def test_an_mmpp_has_the_matrices_too(run):
    facts = run("fit examples/coal.csv --states 2 --json").json
    assert_allclose(np.add(facts["D0"], facts["D1"]), facts["generator"])
    assert_allclose(facts["D1"], np.diag(facts["rates"]))
