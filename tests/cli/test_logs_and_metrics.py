"""Logs and metrics as they are. The files in cases/ are simulated."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import modulant

T = pd.Timestamp


@pytest.fixture
def fit(run):
    shutil.copytree(Path(__file__).with_name("cases"), ".", dirs_exist_ok=True)
    return lambda flags: run(f"fit {flags}" + " --states 1:2" * ("--states" not in flags))


@pytest.mark.parametrize("name", ["iso.log", "syslog.log --year 2023", "iso.log --bin 1min"])
def test_the_incident_in_a_log(fit, name):
    facts = fit(f"{name} --json").json
    (incident,) = facts["incidents"]
    assert sum(episode["events"] for episode in facts["episodes"]) == pytest.approx(80)
    for edge, minute in (("start", 25), ("end", 30)):
        error = T(incident[edge]).tz_localize(None) - T(2023, 5, 8, 0, minute)
        assert abs(error) < pd.Timedelta(30, "s")
    assert "0 lines continued another" in facts["notes"][0]
    assert facts["warnings"] == []


def test_other_logs(fit):
    facts = fit("comma_ms.log --json").json
    assert (facts["n_rows"], facts["first_time"]) == (60, "2023-05-08T00:00:00.116000")
    facts = fit("git_dates.txt --json").json
    assert (facts["n_rows"], facts["last_time"]) == (30, "2023-08-18T22:32:50+01:00")


def test_rotated_files_are_one_and_are_not_overwritten(fit):
    lines = Path("iso.log").read_bytes().splitlines(keepends=True)
    Path("a.csv").write_bytes(b"".join(lines[30:]))
    Path("a.1.gz").write_bytes(gzip.compress(b"".join(lines[:30])))
    whole = fit("iso.log --json").json["log_likelihood"]
    for names in ("a.csv a.1.gz", "a.*"):
        assert fit(f"{names} --json").json["log_likelihood"] == whole
        assert "is the input" in fit(f"{names} -o a.csv").error


def test_the_lines_that_do_not_match_show_the_silence(fit):
    facts = fit("iso.log --match 'lost the link' --json").json
    assert [episode["events"] for episode in facts["episodes"]] == [
        0,
        Path("iso.log").read_text().count("lost"),
        0,
    ]
    assert " 0 " in fit("iso.log --match lost").out.split("share of time")[1].splitlines()[1]


def test_a_silence_among_other_lines_is_no_outage(fit):
    lines = Path("iso.log").read_text()
    Path("two.log").write_text(lines + lines.replace("T00:", "T01:"))
    assert fit("two.log --match lost --json").json["warnings"] == []


def test_a_log_s_columns_are_there_when_a_flag_wants_them(fit, run):
    assert fit("iso.log --where level=INFO --mark message --save m.json --json").json["marks"]
    assert run("forecast iso.log --load m.json --horizon 1min").status == 0
    assert run("decode iso.log --load m.json").out.startswith("time,level,message,state")


def test_dates(fit):
    facts = fit("month_day_time.csv --time-unit h --json").json
    assert facts["rates"] == [pytest.approx(1.0, abs=0.01)]
    assert "--yearfirst" in fit("year_first.csv").error
    assert fit("year_first.csv --yearfirst --json").json["first_time"] == "2023-05-08T00:55:29"
    assert fit("serial_days.csv --time-unit h --json").json["first_time"] == "2024-03-09T00:00:00"
    facts = fit("serial_days.csv --time-unit day --json").json
    assert facts["first_time"] == 45360
    assert "--serial-days" in facts["warnings"][0]


@pytest.mark.parametrize("flags", ["counter.csv --counter", "rate.csv --per s"])
def test_counters_and_rates(fit, run, flags):
    facts = fit(f"{flags} --save m.json --json").json
    assert facts["time_unit"] == "minute"
    assert facts["rates"] == pytest.approx([2, 8], rel=0.1)
    assert facts["warnings"] == []
    states = [row["state"] for row in run(f"decode {flags} --load m.json --json").json["rows"]]
    assert sum(states) == pytest.approx(30, abs=1)


def test_absent_rows(fit):
    facts = fit("zero_rows_left_out.csv --absent zero --time-unit min --json").json
    assert (facts["n_rows"], facts["rates"]) == (600, [pytest.approx(211 / 600)])


def test_spells(fit, run):
    spells = pd.read_csv("spells.csv", parse_dates=["start", "end"])
    facts = fit("spells.csv --spells start end --time-unit min --save m.json --json").json
    stay = (spells.end - spells.start).mean() / pd.Timedelta(1, "min")
    assert facts["model"] == "population"
    assert 1 / facts["departure_rate"] == pytest.approx(stay, rel=0.1)
    rows = run("decode spells.csv --spells start end --load m.json --interval 1min --json").json
    row = rows["rows"][30]
    assert row["population"] == ((spells.start <= row["time"]) & (spells.end > row["time"])).sum()


@pytest.mark.parametrize(
    "text",
    [
        "a,b 1683504000,1683504130 1683504050, 1683504170,1683504175",
        "day,a,b 2023-05-08,23:58:00,00:00:10 2023-05-08,23:58:50, 2023-05-09,00:00:50,00:00:55",
        "a,duration 0,130 50, 170,5",
        "a,duration 2023-05-08T00:00:00,0:02:10 2023-05-08T00:00:50, 2023-05-08T00:02:50,0:00:05",
    ],
)
def test_forms_of_spells(fit, text):
    Path("s.csv").write_text(text.replace(" ", "\n"))
    end = text.split()[0].split(",")[-1]
    assert fit(f"s.csv --spells a {end} --interval 1min --time-unit s -o out.csv").status == 0
    assert pd.read_csv("out.csv").population.tolist() == [1, 2, 2, 1]


def test_a_model_of_a_log_reads_a_part_whose_lines_are_all_alike(fit, run):
    assert fit("iso.log --save m.json").status == 0
    Path("b.log").write_text("2023-05-09T00:00:01Z up\n2023-05-09T00:00:09Z up\n")
    assert len(run("decode b.log --load m.json --json").json["rows"]) == 2


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("counter.csv --count errors_total", "--counter"),
        ("large.csv --count errors_total", "--counter"),
        ("rate.csv --count errors_per_second", "--per s"),
        ("rate.csv --count errors_per_second --skip-bad-rows", "--per s"),
        ("unnamed.csv --count value", "--per s"),
        ("whole.csv --count requests_per_second", "--per s"),
        ("zero_rows_left_out.csv --count count", "--absent zero"),
        ("spells.csv --model population --time start end", "--spells start end"),
        ("spells.csv --model population", "--spells start end"),
        ("spells.csv", "--spells start end"),
        ("iso.log --model counts", "--bin"),
        ("counter.csv", "--counter"),
        ("rate.csv", "--per"),
    ],
)
def test_a_missing_flag_is_named_and_no_wrong_one(fit, flags, advice):
    totals, rates = pd.read_csv("counter.csv")[:40], pd.read_csv("rate.csv")
    totals.to_csv("counter.csv", index=False)
    totals.assign(errors_total=totals.errors_total + 10**7).to_csv("large.csv", index=False)
    rates.set_axis(["time", "value"], axis=1).to_csv("unnamed.csv", index=False)
    whole = (60 * rates.pop("errors_per_second")).round()
    rates.assign(requests_per_second=whole).to_csv("whole.csv", index=False)
    _, out, err = fit(flags)
    assert advice in err
    assert not any(flag in out + err for flag in ("--skip-bad-rows", "--width", "--excitation"))


def test_counts_that_are_counts_get_no_such_advice(fit):
    rng, hours = np.random.default_rng(0), pd.date_range("2023-05-08", periods=200, freq="h")
    for counts in (rng.poisson(0.05, 200), rng.poisson(np.linspace(1, 90, 200)), np.full(200, 3)):
        pd.DataFrame({"time": hours, "total": counts}).to_csv("c.csv", index=False)
        assert fit("c.csv --count total --states 1 --json").json["warnings"] == []


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("iso.log --bin 5", "--bin 5 has no unit"),
        ("iso.log --bin 5min --model events", "--bin is for --model counts"),
        ("counter.csv --counter --per s", "give --counter or --per, not both"),
        ("counter.csv --counter --stamp start", "drop --stamp start"),
        ("spells.csv --spells end start", "line 2 has an end"),
        ("spells.csv --spells start stop", "end column 'stop' is not in the file"),
        ("rate.csv --counter", "a fractional value"),
    ],
)
def test_conversions_that_make_no_sense(fit, flags, message):
    assert message in fit(flags).error


def test_zero_rates_and_the_units_of_durations(fit):
    flags = "--states 2 --intervals --min-stay 0.5 --time-unit min --save m.json"
    out = fit(f"iso.log --match lost {flags}").out
    assert "e-" not in out
    assert "no mean stay is below 30 seconds" in out
    assert "intervals, with rates per minute" in out
    summary = modulant.load("m.json").summary(modulant.read_table("iso.log"))
    assert summary.tables["States"]["rate"][0] == 0
    assert "mean stay (units)" in fit("examples/coal.csv").out
