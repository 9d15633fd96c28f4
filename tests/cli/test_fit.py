import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import modulant
from modulant import MMISEstimator, MMPPCountEstimator, MMPPEstimator, marks

DATA = Path(__file__).parent.parent / "data"


def test_coal_in_plain_terms(run):
    status, out, err = run("fit examples/coal.csv --time date --states 1:4")
    assert (status, err) == (0, "")
    words = [" ".join(line.split()) for line in out.splitlines()]
    assert words[0] == "examples/coal.csv: 191 events from 1851.2 to 1962.2"
    assert "2 -58.417 4 124.83 137.84 <- best" in words
    assert "1 3.131 81.23 42.2%" in words
    assert "1851.2 1890.5 1 125 3.183" in words


def test_the_column_and_the_unit_are_told(run):
    status, out, err = run("fit visits.csv --states 2")
    assert (status, err) == (0, "")
    assert "Took times from column 'Seen'. Rates are per hour." in out
    hourly, daily = (
        run(f"fit visits.csv --states 2 --json {u}").json for u in ("", "--time-unit day")
    )
    assert (hourly["time_unit"], daily["time_unit"]) == ("hour", "day")
    np.testing.assert_allclose(daily["rates"], 24 * np.array(hourly["rates"]), rtol=1e-4)
    np.testing.assert_allclose(hourly["rates"], [2, 20], rtol=0.2)


@pytest.mark.parametrize(
    ("flags", "parameters"),
    [
        ("--mark size:gamma --mark DOOR", {"marks": {"size": "gamma", "door": "categorical"}}),
        ("--mark size,wind", {"marks": {("size", "wind"): "normal"}}),
        ("--mark size:exponential:0.5", {"marks": {"size": marks.Exponential(0.5)}}),
        ("--group door --initial estimate", {"group": "door", "initial": "estimate"}),
        ("--period day --period-slots 3", {"period": "D", "period_slots": 3}),
        ("--covariate wind --max-gap 90min", {"covariates": ["wind"], "max_gap": "90min"}),
        ("--jump-covariate wind --starts 1", {"jump_covariates": ["wind"], "n_init": 1}),
    ],
)
def test_flags_are_the_estimators_parameters(flags, parameters, run, visits):
    found = run(f"fit visits.csv --states 2 --json {flags}").json
    model = MMPPEstimator(time="Seen", time_unit="h", **parameters).fit(visits)
    assert found["log_likelihood"] == pytest.approx(model.log_likelihood_, abs=1e-5)
    assert found["n_parameters"] == model.n_parameters_
    assert run(f"fit visits.csv --states 2 {flags}").status == 0


def test_counts(run):
    found = run("fit counts.csv --model counts --count people --states 1:2 --json").json
    model = MMPPCountEstimator().fit(pd.read_csv("counts.csv")["people"])
    assert found["n_states"] == 2
    np.testing.assert_allclose(found["rates"], model.rates_, rtol=1e-4)
    assert run("fit counts.csv --count people --states 1:2 --json").json == found
    assert run("fit counts.csv --model counts --states 1:2 --json").json == found


def test_population(run):
    path = DATA / "mmis_simulated.csv"
    found = run(f"fit '{path}' --model population --count population --states 2 --json").json
    model = MMISEstimator(count="population", time="time").fit(pd.read_csv(path))
    assert found["departure_rate"] == pytest.approx(model.departure_rate_)
    given = run(f"fit '{path}' --model population --departure-rate 0.5 --states 2")
    assert "Each member leaves at rate 0.5, after 2 units on average." in given.out


@pytest.mark.parametrize("text", ["3\n1\nNA\n8\n", "users,load\n3,0.4\n1,0.1\n,0.5\n8,0.2\n"])
def test_counts_need_no_times(text, run):
    Path("bare.csv").write_text(text)
    found = run("fit bare.csv --count 0 --states 1 --skip-bad-rows --json").json
    assert (found["time_column"], found["rates"]) == (None, [pytest.approx(4)])
    out = run("fit bare.csv --count 0 --states 1 --interval 30min").out
    assert "the rows as 30 minutes apart" in out
    assert "Rates are per hour" in out


def test_waiting_times_from_standard_input(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"0.5\n2\n1.5\n4\n")))
    assert run("fit - --gaps --states 1 --json").json["rates"] == [pytest.approx(0.5)]


def test_a_window_counts_its_silence(run):
    found = run("fit visits.csv --states 1 --window 2021-03-01 2021-03-11 --json").json
    assert found["rates"] == [pytest.approx(600 / 240)]


def test_windows_come_from_a_second_file(run):
    Path("seen.csv").write_text("site,time\nA,1\nA,2.5\nB,7\n")
    Path("effort.csv").write_text("Site,from,to\nA,0,4\nB,5,10\nC,0,3\n")
    command = "fit seen.csv --group site --windows effort.csv --window-columns from to --states 1"
    found = run(f"{command} --json").json
    assert (found["n_groups"], found["rates"]) == (3, [pytest.approx(3 / 12)])
    Path("effort.csv").write_text("Site,from,to\nA,0,4\n")
    assert "line 4 has the group 'B', which --windows lacks" in run(command).error


@pytest.mark.parametrize(
    ("flags", "query"),
    [
        ("--where door=north", "door == 'north'"),
        ("--where door=north --where Door=south", "size > 0"),
        ("--where door!=north --where 'size>=10'", "door != 'north' and size >= 10"),
        ("--where 'seen<2021-03-03'", "Seen < '2021-03-03'"),
    ],
)
def test_rows_are_selected(flags, query, run, visits):
    found = run(f"fit visits.csv --states 1 --json {flags}").json
    assert found["n_rows"] == len(visits.query(query))


def test_the_readers_options_reach_it(run):
    Path("days.csv").write_text("Title\nday;clock\n01/02/2021;10:00\n01/03/2021;10:00\n")
    assert "--dayfirst" in run("fit days.csv --states 1").error
    found = run("fit days.csv --states 1 --time day clock --dayfirst --timezone CET --json").json
    assert found["last_time"] == "2021-03-01T10:00:00+01:00"


def test_rows_are_written_with_their_states(run, visits):
    visits.assign(state="mine").iloc[::-1].to_csv("newest_first.csv", index=False)
    out = run("fit newest_first.csv --states 2 --output states.csv --save model.json").out
    assert out.endswith("Wrote the model to model.json, 600 rows to states.csv.\n")
    written, model = pd.read_csv("states.csv"), modulant.load("model.json")
    assert (written["state"] == "mine").all()
    assert written["model_state"].tolist() == model.predict(visits)[::-1].tolist()
    np.testing.assert_allclose(written["model_p_state_1"], model.predict_proba(visits)[::-1, 1])


def test_jobs_and_repeats_change_nothing(run):
    first, second = (run(f"fit visits.csv --states 1:3 --seed 5 --jobs {n}") for n in (1, 2))
    assert first == second
    assert "Where a stay leads" in run("fit visits.csv --states 3").out


def test_intervals_and_the_posterior_hold_the_estimates(run):
    command = "fit visits.csv --states 1:2 --intervals --bayes --draws 300 --output states.csv"
    found = run(f"{command} --json").json
    for table in (found["intervals"], found["posterior"]):
        rows = {row["parameter"]: row for row in table}
        assert list(rows) == ["rates[0]", "rates[1]", "generator[0, 1]", "generator[1, 0]"]
        for state, rate in enumerate(found["rates"]):
            assert rows[f"rates[{state}]"]["lower"] < rate < rows[f"rates[{state}]"]["upper"]
    assert set(pd.read_csv("states.csv")["state"]) == {0, 1}
    assert "95% credible intervals" in run(command).out


def test_labels_that_look_alike_get_a_warning(run, visits):
    visits.assign(door=["North.", *visits["door"][1:]]).to_csv("typed.csv", index=False)
    for flags in ("--group door", "--mark door", "--where door=north"):
        assert "'North.'" in run(f"fit typed.csv --states 1 {flags}").err
    assert run("fit typed.csv --states 1 --where door=south").err == ""


def test_a_file_that_looks_like_something_else_gets_a_warning(run):
    assert "use --model counts" in run("fit counts.csv --states 1").err
    pd.read_csv("counts.csv").drop(index=[5, 6]).to_csv("holes.csv", index=False)
    assert "give the bins' --width" in run("fit holes.csv --model counts --states 1").err
    assert run("fit holes.csv --model counts --states 1 --width 1h").err == ""
    Path("spikes.csv").write_text("time_ms\n1\n5\n7\n")
    assert "suggests milliseconds" in run("fit spikes.csv --states 1 --time-unit s").err


def test_the_posterior_has_the_marks(run):
    facts = run("fit visits.csv --states 2 --mark size --bayes --draws 100 --json").json
    means = {row["parameter"]: row["mean"] for row in facts["posterior"]}
    fitted = facts["marks"][0]["mean"]
    assert [means["size.mean[0]"], means["size.mean[1]"]] == pytest.approx(fitted, rel=0.05)
