"""CPU time and memory of reading a long log, against pandas on a CSV of its stamps alone.

python bench/logs.py [--lines 10000000] [--cases iso syslog ...]
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from modulant import read_table

START, PART = np.datetime64("2023-11-20", "ms"), 10**5
MESSAGES = [
    "INFO [main] job {n} done in {n} ms",
    "INFO [pool-{n}] request {id:08x} served",
    "WARN [pool-{n}] retrying, attempt {n} of 5",
    "DEBUG [main] cache holds {n} entries",
    "ERROR [main] lost the link to the store\n\tat org.app.Store.get(Store.java:{n})",
]
# How each case writes a line, and the tick of its stamps.
CASES = {
    "iso": (lambda iso, _: f"{iso}Z ", "ms"),
    "log4j": (lambda iso, _: f"{iso[:10]} {iso[11:19]},{iso[20:]} ", "ms"),
    "syslog": (
        lambda iso, k: f"{MONTHS[int(iso[5:7])]} {int(iso[8:10]):2} {iso[11:19]} web{k % 9} ",
        "s",
    ),
    "prefixed": (lambda iso, k: f"10.{k % 250}.{k % 13}.7 [{iso}] ", "ms"),
    "hashed": (lambda iso, k: f"{k:08x} {iso} ", "ms"),
    "traced": (lambda iso, k: f"{iso} [{k:08x}{k**2 % 2**64:016x}] ", "ms"),
}
MONTHS = dict(
    enumerate(
        ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"],
        start=1,
    )
)


def times(n_lines, tick):
    steps = np.random.default_rng(0).exponential(500, n_lines).astype("m8[ms]")
    return (START + steps.cumsum()).astype(f"M8[{tick}]")


def write(folder, case, n_lines):
    head = CASES[case][0]
    rng, stamps = np.random.default_rng(1), times(n_lines, "ms")
    with open(folder / "app.log", "w") as log, open(folder / "stamps.csv", "w") as csv:
        csv.write("time\n")
        for start in range(0, n_lines, PART):
            texts = np.datetime_as_string(stamps[start : start + PART]).tolist()
            kinds = rng.choice(5, len(texts), p=[0.4, 0.3, 0.1, 0.18, 0.02]).tolist()
            ids = rng.integers(2**32, size=len(texts)).tolist()
            log.writelines(
                f"{head(iso, k)}{MESSAGES[kind].format(n=k % 997, id=k)}\n"
                for iso, kind, k in zip(texts, kinds, ids, strict=True)
            )
            csv.writelines(f"{iso}\n" for iso in texts)


def measure(folder, case, n_lines, columns):
    """In a process of its own, for the peak of memory."""
    start = time.process_time()
    if columns == "pandas":
        found = pd.to_datetime(pd.read_csv(folder / "stamps.csv")["time"], format="ISO8601")
    else:
        found = read_table(folder / "app.log", columns=columns, year=2023)["time"]
    taken, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    tick = "ms" if columns == "pandas" else CASES[case][1]
    assert (found.dt.tz_localize(None) == times(n_lines, tick)).all()
    return taken, peak / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=10**7)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    print(f"{'case':10}{'MB':>5}{'pandas':>17}{'times alone':>24}{'all columns':>24}")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for case in arguments.cases:
            with tempfile.TemporaryDirectory() as name:
                task = Path(name), case, arguments.lines
                pool.apply(write, task)
                (theirs, peak), *ours = (
                    pool.apply(measure, (*task, c)) for c in ("pandas", [], None)
                )
                size = Path(name, "app.log").stat().st_size / 1e6
            cells = "".join(f"{t:8.2f}s{t / theirs:6.2f}{m:6.0f} MB" for t, m in ours)
            print(f"{case:10}{size:5.0f}{theirs:7.2f}s{peak:6.0f} MB{cells}", flush=True)


if __name__ == "__main__":
    main()
