"""CPU time of `read_table`, against pandas when it is told how to read the same file.

python bench/reading.py [--rows 10000000] [--cases numbers iso ...]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from modulant.data.files import read_table

START = 1_600_000_000


def iso(seconds):
    return np.datetime_as_string((1000 * (START + seconds)).astype("M8[ms]"), timezone="UTC")


def with_dates(path, **options):
    frame = pd.read_csv(path, **options)
    return frame.assign(time=pd.to_datetime(frame["time"], format="ISO8601"))


def with_stamps(path):
    frame = pd.read_csv(path)
    return frame.assign(time=pd.to_datetime(frame["time"], unit="ms", utc=True))


def marks(seconds):
    rng = np.random.default_rng(1)
    return {
        "size": rng.gamma(2, size=len(seconds)).round(2),
        "site": rng.choice(np.array(["north", "south", "pier, east"], dtype=object), len(seconds)),
    }


# The columns at given times, how they are saved, and how pandas reads them.
CASES = {
    "numbers": (lambda t: {"time": t}, {}, pd.read_csv),
    "unix": (lambda t: {"time": (1000 * (START + t)).astype(np.int64)}, {}, with_stamps),
    "iso": (lambda t: {"time": iso(t)}, {}, with_dates),
    "marked": (lambda t: {"time": iso(t), **marks(t)}, {}, with_dates),
    "european": (
        lambda t: {"time": t.round(3), "size": marks(t)["size"]},
        {"sep": ";", "decimal": ",", "lineterminator": "\r\n"},
        lambda path: pd.read_csv(path, sep=";", decimal=","),
    ),
}


def timed(read, path, repeats):
    best = np.inf
    for _ in range(repeats):
        start = time.process_time()
        frame = read(path)
        best = min(best, time.process_time() - start)
    return best, frame


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**7)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    seconds = np.random.default_rng(0).exponential(size=arguments.rows).cumsum()
    print(f"{'case':10}{'MB':>6}{'pandas':>9}{'modulant':>10}{'ratio':>7}")
    for name in arguments.cases:
        columns, saving, with_pandas = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "events.csv")
            pd.DataFrame(columns(seconds)).to_csv(path, index=False, **saving)
            theirs, expected = timed(with_pandas, path, arguments.repeats)
            ours, found = timed(read_table, path, arguments.repeats)
            assert found.shape == expected.shape
            assert np.all(found["time"] == expected["time"])
            size = path.stat().st_size / 1e6
        print(f"{name:10}{size:6.0f}{theirs:8.2f}s{ours:9.2f}s{ours / theirs:7.2f}", flush=True)


if __name__ == "__main__":
    main()
