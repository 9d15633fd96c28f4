"""`watch`, against the filter on whole records and against the closed form of a silence."""

import gc
import io
import json
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

import modulant
from modulant import MMISEstimator, MMPPCountEstimator, MMPPEstimator
from modulant.cli.parser import build_parser
from modulant.cli.watcher import Watcher

START = pd.Timestamp("2023-12-31 23:30")
RATES, GENERATOR = np.array([0.02, 1.0]), np.array([[-0.002, 0.002], [0.01, -0.01]])


def events_model(**options):
    return MMPPEstimator.from_parameters(RATES, GENERATOR, time="time", time_unit="s", **options)


def stamps(seconds):
    return START + pd.to_timedelta(seconds, "s").round("ms")


def logged(seconds, form="%Y-%m-%d %H:%M:%S.%f INFO job done"):
    return [f"{line}\n" for line in stamps(seconds).strftime(form)]


@pytest.fixture
def watch(run, monkeypatch):
    def watch(model, lines, flags="--json"):
        model.save("model.json")
        monkeypatch.setattr(sys, "stdin", io.StringIO("".join(lines)))
        return run(f"watch --load model.json {flags}")

    return watch


@pytest.fixture
def follow(tmp_path):
    """The changes when the lines come so many at a time, and the warnings."""

    def follow(model, lines, size, *flags):
        model.save(path := tmp_path / "model.json")
        args, warned = build_parser().parse_args(["watch", "--load", str(path), *flags]), []
        watcher = Watcher(args, warned.append)
        batches = ("".join(lines[k : k + size]).encode() for k in range(0, len(lines), size))
        return [change for batch in batches for change in watcher.take(batch)], warned

    return follow


SECONDS = np.r_[0, 100, 200 + 0.8 * np.arange(20), 400, 480]


def test_a_silence_changes_the_state_when_the_filter_says(watch):
    model = events_model()
    changes = list(
        map(json.loads, watch(model, logged(SECONDS), "--json --confidence 0.9").out.splitlines())
    )
    assert [(c["previous"], c["state"]) for c in changes] == [(None, 0), (0, 1), (1, 0)]
    laws = model.transform(pd.DataFrame({"time": SECONDS}))
    assert pd.Timestamp(changes[1]["time"]) == stamps(SECONDS)[np.argmax(laws[:, 1] > 0.9)]

    def quiet(silence):
        law = laws[21] @ linalg.expm((GENERATOR - np.diag(RATES)) * silence)
        return law[0] / law.sum() - 0.9

    silence = optimize.brentq(quiet, 0, 100)
    assert changes[2]["silence"] == pytest.approx(silence, abs=0.02)
    line = watch(model, logged(SECONDS), "--confidence 0.9").out.splitlines()[2]
    assert line.startswith("2023-12-31 23:33:4")
    assert "state 0, was 1: rate 0.02 per second, probability 0.90, after a silence of" in line


@pytest.mark.parametrize(
    ("header", "form", "flags"),
    [
        ("", "%b %d %H:%M:%S.%f host app: up", []),
        ("", "%H:%M:%S.%f INFO up", []),
        ("", "%d/%m/%Y %H:%M:%S.%f up", []),
        ("", "%Y-%m-%dT%H:%M:%S.%fZ", []),
        ("", "%Y-%m-%d %H:%M:%S.%f ERROR x\nTraceback\n  Timeout", ["--match", "Timeout"]),
        ("Export\nsite,time\n", "north,%d/%m/%Y %H:%M:%S.%f", ["--where", "site=north"]),
        ("note,time\r\n", '"a\rb",%Y-%m-%d %H:%M:%S.%f\r', []),
        ("", '{"time": "%Y-%m-%dT%H:%M:%S.%f", "n": 1}', []),
    ],
)
def test_forms_and_batches_do_not_matter(follow, header, form, flags):
    seconds = SECONDS + 1595  # so that the burst passes New Year
    lines = list(io.StringIO(header + "".join(logged(seconds, form))))
    expected = follow(events_model(), logged(seconds), 100)[0]
    for size in (1, 100):
        changes = follow(events_model(), lines, size, *flags)[0]
        assert [c["state"] for c in changes] == [c["state"] for c in expected] == [0, 1, 0]
        gaps = [(c[-1]["time"] - c[1]["time"]).total_seconds() for c in (changes, expected)]
        assert gaps[0] == pytest.approx(gaps[1], abs=0.05)


@pytest.mark.parametrize(
    "start",
    [
        "    start = time.time()\nValueError: x\n",
        "Server start time\n  retries: 3\n",
        "Build 1.2.3 (2023-11-02)\n",
        "-- Logs begin at Mon 2023-01-02 10:00:00 UTC. --\n",
        "[main] Dec 31 23:29:59 up\n",
    ],
)
def test_the_first_lines_need_not_be_like_the_rest(follow, start):
    lines = start.splitlines(True) + logged(SECONDS, "[a b c d] %b %d %H:%M:%S.%f up")
    assert [c["state"] for c in follow(events_model(), lines, 1)[0]] == [0, 1, 0]


@pytest.mark.parametrize("size", [3, 100])
def test_the_night_on_which_the_clocks_go_back(follow, size):
    times = pd.Timestamp("2024-10-27 00:56:35Z") + pd.to_timedelta(SECONDS, "s")
    lines = list(times.tz_convert("Europe/Berlin").strftime("%Y-%m-%d %H:%M:%S.%f up\n"))
    changes, warned = follow(events_model(), lines, size, "--timezone", "Europe/Berlin")
    expected = follow(events_model(), logged(SECONDS), 100)[0]
    assert [c["time"] - times[0] for c in changes] == [c["time"] - START for c in expected]
    assert warned == []


def test_a_total_is_noticed_in_rows_that_come_singly(follow):
    model = MMPPCountEstimator.from_parameters(RATES, GENERATOR, time="t", count="total")
    _, warned = follow(model, ["t,total\n", *(f"{k},{3 * k}\n" for k in range(9))], 1)
    assert "running total" in str(warned[-1])


def test_one_group_falls_silent_while_another_goes_on(follow):
    rows = pd.DataFrame({"time": np.r_[np.arange(100.0), np.arange(30) + 0.5]})
    rows["host"] = np.repeat(["a", "b"], [100, 30])
    lines = rows.sort_values("time").to_csv(index=False).splitlines(keepends=True)
    changes, _ = follow(events_model(group="host"), lines, 20)
    assert [(c["group"], c["state"]) for c in changes if c["previous"] is not None] == [("b", 0)]


@pytest.mark.parametrize("kind", ["counts", "counter", "per", "absent", "bin", "population"])
def test_counts_follow_the_filter(follow, kind):
    common = {"time": "time", "count": "n", "time_unit": "s", "interval": 10}
    model = MMPPCountEstimator.from_parameters(RATES, GENERATOR, **common)
    counts = np.repeat([1, 0, 9, 0, 1, 11], [1, 4, 3, 4, 2, 2])
    if kind == "population":
        model = MMISEstimator.from_parameters(RATES, GENERATOR, departure_rate=0.5, **common)
    rows = pd.DataFrame({"time": stamps(10 * np.arange(1, 17)), "n": counts})
    best = model.transform(rows).argmax(axis=1)
    expected = rows.time[1:][np.diff(best) != 0].tolist()
    table, flags = {
        "counter": (rows.assign(n=500 + counts.cumsum()), ["--counter"]),
        "per": (rows.assign(n=counts / 10), ["--per", "s"]),
        "absent": (rows[counts > 0], ["--absent", "zero"]),
    }.get(kind, (rows, []))
    lines = table.to_csv(index=False).splitlines(keepends=True)
    if kind == "bin":
        lines, flags = logged(np.r_[10 * np.arange(16).repeat(counts), 161]), ["--bin", "10s"]
    for size in (1, 100):
        changes, warned = follow(model, lines, size, "--confidence", "0.5", *flags)
        assert [c["time"] for c in changes if c["previous"] is not None] == expected
        assert len(expected) >= 3
        assert warned == []


def test_bad_and_late_lines_do_not_stop_it(follow):
    lines = logged(SECONDS)
    lines[5], lines[6] = lines[6], lines[5]
    lines[10:10] = ["2023-13-45 00:00:00 INFO odd\n", *logged(np.array([-9000])), "\xff junk\n"]
    changes, warned = follow(events_model(), lines, 4)
    assert [c["state"] for c in changes] == [0, 1, 0]
    assert sorted(str(w).split(",")[0][:26] for w in warned) == [
        "passed over line 12",
        "skipped 1 row: line 11 has",
    ]


def test_a_clock_that_is_set_back_begins_afresh(follow):
    changes, warned = follow(events_model(), logged(np.r_[SECONDS, SECONDS - 3600]), 100)
    assert [c["state"] for c in changes] == [0, 1, 0, 1, 0]
    assert "began afresh in line 34" in warned[-1]


def test_what_cannot_be_watched(watch):
    counts = MMPPCountEstimator.from_parameters(
        RATES, GENERATOR, time="time", count="n", interval="10s", time_unit="s"
    )
    assert "--bin 10s" in watch(counts, logged(SECONDS)).error
    assert "no line of standard input has a stamp" in watch(events_model(), ["hello\n"]).error
    assert "--confidence must" in watch(events_model(), [], "--confidence 1").error
    assert watch(events_model(), []) == (0, "", "")


def test_memory_does_not_grow(tmp_path):
    events_model().save(path := tmp_path / "model.json")
    watcher = Watcher(build_parser().parse_args(["watch", "--load", str(path)]), pytest.fail)
    batches = ["".join(logged(2000 * k + np.arange(2000) ** 0.999)).encode() for k in range(12)]
    sizes = []
    tracemalloc.start()
    for batch in batches:
        watcher.take(batch)
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[3] < 8 * 2000 * 4  # under half of the bare times since


def test_a_silence_is_told_while_no_line_comes(tmp_path):
    fast = MMPPEstimator.from_parameters(50 * RATES, GENERATOR, time="time", time_unit="s")
    fast.save(path := tmp_path / "model.json")
    command = [sys.executable, "-m", "modulant", "watch", "--load", path, "--json"]
    environment = os.environ | {"PYTHONPATH": str(Path(modulant.__file__).parents[1])}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as process:
        print(*logged(np.arange(50) / 50), sep="", end="", file=process.stdin, flush=True)
        busy, quiet = (json.loads(process.stdout.readline()) for _ in range(2))
        process.stdin.close()
    assert (busy["state"], quiet["state"], process.returncode) == (1, 0, 0)
    assert quiet["silence"] > 0
