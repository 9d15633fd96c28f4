"""Files that could be misread are read rightly, or the cause is named."""

import numpy as np
import pandas as pd
import pytest

MONTHS = pd.period_range("2018-01", periods=24, freq="M")
FIT = "fit in.csv --count n --states 1 --json"


@pytest.mark.parametrize(
    "stamps", [MONTHS, MONTHS.start_time, *map(MONTHS.strftime, ["%m/%Y", "%Y%m"])]
)
def test_months(run, stamps):
    pd.DataFrame({"month": stamps, "n": 30 * MONTHS.days_in_month}).to_csv("in.csv", index=False)
    result = run(f"{FIT} --time-unit day")
    assert result.err == ""
    assert result.json["rates"] == pytest.approx([30])
    assert result.json["episodes"][0]["start"].startswith("2018-01-01")


def test_years_start_their_bins_unless_told_otherwise(run):
    pd.DataFrame({"year": range(1851, 1871), "n": [3, 4] * 10}).to_csv("in.csv", index=False)
    for flags, start in (("", 1851), ("--stamp end", 1850)):
        result = run(f"{FIT} {flags}")
        assert (result.json["episodes"][0]["start"], result.err) == (start, "")


@pytest.mark.parametrize("model", ["counts", "population"])
def test_a_hole_gets_one_warning_that_names_the_flag(run, model):
    minutes = 10 * np.arange(40) + 21_600 * (np.arange(40) >= 20)
    times = pd.Timestamp("2023-05-08") + pd.to_timedelta(minutes, unit="min")
    pd.DataFrame({"time": times, "n": [3, 4, 4, 5] * 10}).to_csv("in.csv", index=False)
    (warning,) = run(f"{FIT} --model {model}").err.splitlines()
    assert "hole from 2023-05-08 03:10:00" in warning
    assert "--max-gap 20min" in warning
    assert run(f"{FIT} --model {model} --max-gap 20min").err == ""


@pytest.mark.parametrize("flags", ["--time-unit MS", "--time-unit 3600", "--max-gap 1,5h"])
def test_doubtful_durations(run, flags):
    assert "is not a length of time" in run(f"fit visits.csv {flags}").error


def test_a_comma_in_the_horizon(run):
    assert (
        "is two horizons" in run("forecast visits.csv --states 1 --time-unit h --horizon 1,5h").err
    )


def test_versions_in_json(run):
    frame = pd.DataFrame({"time": np.arange(20) ** 1.1, "release": ["1.1", "1.10"] * 10})
    frame.to_json("in.json", orient="records")
    assert run("fit in.json --states 1 --group release --json").json["n_groups"] == 2
    assert "'1.1' and '1.10' are one" in run("fit in.json --states 1 --mark release").err


def test_a_far_forecast_and_a_huge_sample(run):
    facts = run("forecast visits.csv --states 1 --period day --horizon 1000years --json").json
    assert facts["forecast"][0]["time"].startswith("3021-")
    per_day = {"hour": 24, "minute": 1440}[facts["time_unit"]] * facts["rates"][0]
    assert facts["forecast"][0]["mean"] == pytest.approx(365_250 * per_day)
    assert "limit is 2^28" in run("simulate --rates 2,15 --stays 20,5 --rows 1e9").error
