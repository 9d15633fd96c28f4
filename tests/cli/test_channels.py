"""Channels and unseen labels at the command line, against the library."""

import io
import json
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import modulant
from modulant import MMPPCountEstimator

NAMES = ["web", "api", "db"]
RATES = pd.DataFrame([[9.0, 1, 2], [1, 10, 2]], columns=NAMES)
TRUTH = MMPPCountEstimator.from_parameters(RATES, [[-0.05, 0.05], [0.1, -0.1]], time="time")
ROWS = TRUTH.sample(120, random_state=0)[0].astype(dict.fromkeys(NAMES, "Int64"))
ROWS.loc[7, "api"] = None


@pytest.fixture
def run(run):
    ROWS.assign(note="fine").to_csv("a.csv", index=False)
    TRUTH.save("model.json")
    return run


@pytest.mark.parametrize("flags", ["web,api,db", "WEB --count api,db", "all"])
def test_a_fit_is_the_librarys(run, flags):
    facts = run(f"fit a.csv --count {flags} --states 2 --json").json
    assert facts["channels"] == facts["count_column"] == NAMES
    model = MMPPCountEstimator(count=NAMES, time="time").fit(ROWS)
    assert_allclose(facts["channel_rates"], model.channel_rates_, rtol=1e-6)


def test_the_report_and_a_bad_cell(run):
    ROWS.assign(db=ROWS["db"].mask(ROWS.index == 3, -1)).to_csv("b.csv", index=False)
    assert "line 5 " in run("fit b.csv --count all").error
    result = run("fit b.csv --count all --states 2 --skip-bad-rows --intervals -o c.csv")
    for words in ("120 bins", "3 channels ('web', 'api', 'db')", "Rates by channel", "rates[1, 2]"):
        assert words in result.out
    assert pd.read_csv("c.csv").loc[3, NAMES].isna().tolist() == [False, False, True]


def test_a_saved_model_decodes_forecasts_simulates_and_watches(run, monkeypatch):
    ROWS[["db", "time", "api", "web"]].to_csv("b.csv", index=False)
    for flags in ("", "--count all", "--count db,api,web"):
        rows = pd.DataFrame(run(f"decode b.csv --load model.json --json {flags}").json["rows"])
        assert_allclose(rows["p_state_1"], TRUTH.predict_proba(ROWS)[:, 1], atol=1e-9)
    (table,) = run("forecast b.csv --load model.json --horizon 5 --json").json["forecast"]
    assert table["mean"] == pytest.approx(TRUTH.forecast(ROWS, 5)["mean"][0])
    assert run("simulate --load model.json -n 2").out.startswith("web,api,db,time,state\n")
    monkeypatch.setattr(sys, "stdin", io.StringIO(Path("b.csv").read_text()))
    changes = run("watch --load model.json --json --confidence 0.5").out.splitlines()
    states = pd.Series(TRUTH.transform(ROWS).argmax(axis=1))
    assert [json.loads(line)["time"] for line in changes] == list(states.index[states.diff() != 0])
    assert json.loads(changes[0])["channel_rates"] == RATES.iloc[states[0]].to_dict()


def test_a_model_of_an_array_reads_what_it_simulates(run):
    MMPPCountEstimator.from_parameters(RATES.to_numpy(), TRUTH.generator_).save("model.json")
    run("simulate --load model.json -n 30 --seed 1 -o b.csv")
    drawn = pd.read_csv("b.csv")
    drawn.drop(columns="state").to_csv("b.csv", index=False)
    rows = pd.DataFrame(run("decode b.csv --load model.json --json").json["rows"])
    assert (rows["state"] == drawn["state"]).mean() > 0.9
    out = run("simulate --model counts --rates '0,50;0,50' --stays 3,4 -n 1").out
    assert out.startswith("channel_0,channel_1,time,state\n0,")


def test_events_are_binned_by_channel(run, visits):
    facts = run("fit visits.csv --bin 2h --channel door --states 1 --json --save m.json").json
    assert facts["channels"] == ["north", "south"]
    command = "decode visits.csv --bin 2h --channel door --load m.json --where door=south --json"
    rows = pd.DataFrame(run(command).json["rows"])
    assert rows[["north", "south"]].sum().tolist() == [0, (visits["door"] == "south").sum()]


def test_a_column_named_all(run):
    ROWS.rename(columns={"web": "all"}).to_csv("b.csv", index=False)
    assert run("fit b.csv --count all --states 1 --json").json["count_column"] == "all"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit a.csv --model counts", "or take them as channels with --count all"),
        ("fit a.csv --count all --counter", "--counter takes one --count column"),
        ("fit a.csv --count all --excitation power", "--excitation takes one --count column"),
        ("fit a.csv --count web,db --model population", "takes one --count column"),
        ("fit a.csv --count web,web", "twice"),
        ("fit a.csv --count web,cache", "cache"),
        ("decode a.csv --load model.json --count web", "has 3 channels, but --count names 1"),
        ("decode visits.csv --load model.json --bin 1h", "--channel"),
        ("watch --load model.json --bin 1", "drop --bin"),
        ("fit visits.csv --channel door", "--channel needs --bin"),
        ("simulate --model counts --rates '1,2;3' --stays 1,1", "a rate for every channel"),
        ("fit visits.csv --mark door:categorical:2", "give one below 1"),
    ],
)
def test_refusals(run, command, message):
    assert message in run(command).error


def test_unseen_labels(run, visits):
    visits.assign(door="east").to_csv("b.csv", index=False)
    run("fit visits.csv --states 1 --mark door --save m.json")
    assert "--mark COLUMN:categorical:0.01" in run("decode b.csv --load m.json").error
    run("fit visits.csv --states 1 --mark door:categorical:0.05 --save m.json")
    assert modulant.load("m.json").marks_["door"].unseen == 0.05
    assert len(run("decode b.csv --load m.json --json").json["rows"]) == len(visits)
