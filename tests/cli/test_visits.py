"""States seen at visits, at the command line."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from modulant import MJPEstimator

STATES = ["well", "ill", "dead"]
COLUMNS = {"time": "year", "state": "stage", "group": "id", "states": STATES}
FIT = "fit patients.csv --time year --group id --state stage"
DISEASE = "--transitions 'well<>ill>dead,well>dead' --exact-states dead --censored alive=well,ill"


@pytest.fixture
def patients(run):
    jumps = [[-0.3, 0.2, 0.1], [0.3, -0.8, 0.5], [0, 0, 0]]
    truth = MJPEstimator.from_parameters(jumps, [1, 0, 0], exact_states="dead", **COLUMNS)
    X, _ = truth.sample(6, n_groups=60, random_state=0)
    X = X.assign(
        stage=X["stage"].mask(X["year"] == 5, "alive"), arm=np.where(X["id"] % 2, "a", "b")
    )
    X.to_csv("patients.csv", index=False)
    return X


def test_the_flags_are_the_estimators_arguments(run, patients):
    facts = run(f"{FIT} {DISEASE} --misclassification 'well>ill' --first-state well --json").json
    model = MJPEstimator(
        exact_states="dead",
        censored={"alive": STATES[:2]},
        misclassification=np.eye(3, k=1) * [0, 1, 0],
        initial=[1, 0, 0],
        **COLUMNS,
    ).fit(patients)
    assert facts["states"] == STATES
    assert facts["log_likelihood"] == pytest.approx(model.log_likelihood_)
    stays = pd.DataFrame(facts["stays"])[["estimate", "lower", "upper"]]
    assert_allclose(stays, model.mean_stays(patients).iloc[:, :3], rtol=1e-4)


def test_a_saved_model_decodes_forecasts_and_simulates(run, patients):
    report = run(f"{FIT} {DISEASE} --jump-covariate arm --save model.json --plot fit.png").out
    for words in ("60 groups", "State dead is never left", "arm=b", "where arm is 'a'"):
        assert words in report
    rows = pd.read_csv(io.StringIO(run("decode patients.csv --load model.json").out))
    is_seen = rows["stage"] != "alive"
    assert rows["state"][is_seen].equals(rows["stage"][is_seen])
    assert_allclose(rows["p_state_dead"], rows["stage"] == "dead", atol=1e-12)
    ahead = run("forecast patients.csv --load model.json --horizon 1000 --json").json["forecast"]
    assert_allclose(pd.DataFrame(ahead)["state_dead"], np.ones(60))
    drawn = run("simulate --load model.json --groups 7 --rows 3 --interval 0.25 --seed 0").out
    drawn = pd.read_csv(io.StringIO(drawn))
    assert drawn["id"].nunique() == 7
    assert set(drawn["year"][drawn["stage"] != "dead"]) == {0, 0.25, 0.5}
    assert "of states seen at visits" in run("watch --load model.json").error


def test_true_and_false_are_labels(run, patients):
    patients.assign(stage=patients["stage"] == "dead").to_csv("patients.csv", index=False)
    facts = run(f"{FIT} --transitions 'False>True' --exact-states True --json").json
    lives = patients.groupby("id")["year"].max().sum()
    assert facts["mean_stays"][0] == pytest.approx(lives / (patients["stage"] == "dead").sum())


def test_labels_that_look_alike_are_warned_of(run, patients):
    patients.loc[0, "stage"] = "Well"
    patients.to_csv("patients.csv", index=False)
    result = run(f"{FIT} --exact-states dead --censored alive=well,ill --starts 1")
    assert "'Well' and 'well' in column 'stage' count as two labels" in result.err


def test_a_state_that_is_never_left_is_warned_of(run, patients):
    result = run(f"{FIT} --censored alive=well,ill --starts 1")
    assert "with --transitions or --exact-states" in result.err
    assert "the data cannot tell" in result.out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--transitions well", "not like 'well>ill'"),
        ("--transitions 'well>ill>dead'", "has 'alive', which no jump of --transitions"),
        (f"{DISEASE} --transitions 'wel>dead'", "'wel', which no row has and no jump leads to"),
        ("--exact-states gone", "--exact-states has 'gone', but the states are"),
        (
            "--transitions 'well>ill>dead' --censored alive=well,ill",
            "line .* has 'well' after 'ill'",
        ),
        ("--auto", "--auto is not for --model visits"),
        ("--period 3", "--period is for --model events or counts, not visits"),
        ("--model events", "--state is for --model visits"),
        ("--states 2 --exact-states dead", "hidden states"),
        ("--state 3", "did you mean --states 3"),
        ("--state year", "do not look like states"),
    ],
)
def test_bad_flags_are_named(run, patients, flags, message):
    assert pd.Series([run(f"{FIT} {flags}").error]).str.contains(message).all()
