"""The flags that hold, tie and schedule, against the estimators."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from modulant import MMPPCountEstimator, MMPPEstimator

SPELLS = """Camera,Start,End,bait
A,2021-03-01,2021-03-11,none
A,2021-03-21,2021-03-31,fish
B,2021-03-01,2021-03-06,none
"""
SEEN = "camera,when\n" + "".join(
    f"A,2021-03-{day:02} 12:00\n" for day in (2, 3, 5, 22, 25, 26, 27, 29)
)
FIT = "fit seen.csv --group camera --states 1 --time-unit day --schedule spells.csv"


@pytest.fixture
def cameras(run, tmp_path):
    (tmp_path / "seen.csv").write_text(SEEN)
    (tmp_path / "spells.csv").write_text(SPELLS)
    return tmp_path


def test_fixed_and_tied_values_and_a_floor(run, visits):
    flags = "--time-unit h --states 2 --mark size --fix 'rates[0]=2' --tie size.std --min-stay 3h"
    facts = run(f"fit visits.csv {flags} --json --save m.json").json
    options = {"fixed": {"rates[0]": 2}, "tied": ["size.std"], "min_stay": 3}
    model = MMPPEstimator(time="Seen", time_unit="h", marks={"size": "normal"}, **options).fit(
        visits
    )
    assert facts["log_likelihood"] == pytest.approx(model.log_likelihood_)
    assert facts["n_parameters"] == 6
    assert min(facts["mean_stays"]) == pytest.approx(3)
    assert (
        "rates[0] is fixed; all states share size.std"
        in run("forecast visits.csv --load m.json --horizon 1h").out
    )


def test_arrays_and_pairs(run):
    flags = "--time-unit h --states 2 --fix rates=2,20 --tie 'generator[0, 1]=generator[1,0]'"
    facts = run(f"fit visits.csv {flags} --json").json
    assert facts["rates"] == [2, 20]
    assert facts["generator"][0][1] == facts["generator"][1][0]


def test_smooth_cycles_and_icl(run):
    facts = run(
        "fit counts.csv --count people --states 1:2 --period 12h,day --harmonics 1,2 "
        "--criterion icl --json"
    ).json
    rows = pd.read_csv("counts.csv", parse_dates=["Seen"])
    model = MMPPCountEstimator(
        time="Seen", count="people", time_unit="h", period=["12h", "D"], harmonics=[1, 2]
    ).fit(rows)
    assert facts["results"][1]["icl"] == pytest.approx(model.icl(rows))
    assert_allclose(facts["profile"][1], model.profile_[1], rtol=1e-4)
    assert "ICL is" in run("fit visits.csv --states 1:2 --criterion icl").out


def test_a_schedule_with_a_covariate_of_text(run, cameras):
    assert run(f"{FIT} --json").json["rates"] == pytest.approx([8 / 25])
    facts = run(f"{FIT} --covariate bait --json --save m.json --plot m.png").json
    assert facts["covariate_levels"] == {"bait": ["fish", "none"]}
    assert facts["n_groups"] == 2
    assert_allclose(
        facts["rates"][0] * np.exp([0, *facts["rate_coefficients"][0]]), [5 / 10, 3 / 15], rtol=1e-5
    )
    episodes = run("decode seen.csv --load m.json --schedule spells.csv --episodes --json").json[
        "rows"
    ]
    assert [row["events"] for row in episodes] == [3, 5, 0]


@pytest.mark.parametrize(("old", "new"), [("06,none", "06,None."), ("\nB,", "\na,")])
def test_labels_that_look_alike_are_named(old, new, run, cameras):
    (cameras / "spells.csv").write_text(SPELLS.replace(old, new))
    assert "count as two labels" in run(f"{FIT} --covariate bait").err


def test_a_schedule_of_unix_stamps(run, tmp_path):
    (tmp_path / "seen.csv").write_text("time\n1600000100\n1600000400\n1600009000\n")
    (tmp_path / "spells.csv").write_text(
        "start,end\n1600000000,1600001000\n1600008000,1600010000\n"
    )
    facts = run("fit seen.csv --states 1 --time-unit s --schedule spells.csv --json").json
    assert facts["rates"] == pytest.approx([3 / 3000])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("03-21", "03-10", "starts before another has ended in line 3"),
        ("03-21", "03-23", "line 5 has an event outside the spells"),
        ("2021-03-06", "", "line 4"),
        ("End", "Stop", "in --schedule, "),
    ],
)
def test_a_bad_schedule_is_named_by_line(old, new, message, run, cameras):
    (cameras / "spells.csv").write_text(SPELLS.replace(old, new))
    assert message in run(FIT).error


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--fix rates", "is not like 'rates[0]=0'"),
        ("--fix 'rates[0]=2'", "give --time-unit"),
        ("--fix 'rate[0]=0'", "--fix names 'rate[0]', which is no parameter"),
        ("--tie 'rates[0]'", "is equal to what"),
        ("--min-stay 3", "--min-stay 3 has no unit"),
        ("--harmonics 2", "--harmonics needs --period"),
        ("--tie rates --bayes", "--bayes takes no --tie"),
        ("--schedule counts.csv --window 2021 2022", "give one"),
        ("--schedule counts.csv --output counts.csv", "counts.csv"),
    ],
)
def test_bad_flags_are_named(flags, message, run):
    assert message in run(f"fit visits.csv {flags}").error
