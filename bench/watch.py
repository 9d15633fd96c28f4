"""`modulant watch`: its false alarms and misses on simulated events, and its speed and memory.

A told state is false if the chain was in another at that moment. Misses are counted among the stays
that last longer than their state's mean.

python bench/watch.py [--lines 2000000]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from modulant import MMPPEstimator

# Rates and mean stays, in seconds.
MODELS = {
    "outages": ([0, 0.1], [600, 3600]),
    "bursts": ([0.01, 0.15], [3000, 300]),
    "three levels": ([0.01, 0.1, 1], [2000, 2000, 200]),
    "faint": ([0.1, 0.2], [300, 300]),
}


def draw(rates, stays, n_events, rng):
    """Event times, and the stays: when each begins, and its state."""
    starts, states, events, now, state = [], [], [], 0.0, int(np.argmax(stays))
    while n_events > 0:
        length = rng.exponential(stays[state])
        events.append(now + np.sort(rng.uniform(0, length, rng.poisson(rates[state] * length))))
        n_events -= len(events[-1])
        starts.append(now)
        states.append(state)
        now, state = now + length, (state + rng.integers(1, len(rates))) % len(rates)
    return np.concatenate(events), np.array(starts), np.array(states)


def watch(folder, rates, stays, seconds, *flags):
    """The changes, the seconds that they took, and the peak of memory in MB."""
    d = len(rates)
    generator = (1 - d * np.eye(d)) / (np.array(stays)[:, None] * (d - 1))
    model, log = Path(folder, "model.json"), Path(folder, "app.log")
    MMPPEstimator.from_parameters(rates, generator, time="time", time_unit="s").save(model)
    with log.open("w") as file:
        for part in np.array_split(seconds, len(seconds) // 10**4 + 1):
            stamps = np.datetime_as_string((1e6 * (part + 1.6e9)).astype("M8[us]"))
            file.writelines(f"{stamp} INFO job {k} done\n" for k, stamp in enumerate(stamps))
    command = [sys.executable, "-m", "modulant", "watch", "--load", model, "--json", *flags]
    start = time.perf_counter()
    with log.open() as lines:
        process = subprocess.Popen(command, stdin=lines, stdout=subprocess.PIPE)
        changes = list(map(json.loads, process.stdout))
        peak = os.wait4(process.pid, 0)[2].ru_maxrss / 1024
    return changes, time.perf_counter() - start, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=2 * 10**6)
    n_lines, rng = parser.parse_args().lines, np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        print(f"{'model':14}{'confidence':>11}{'stays':>7}{'told':>7}{'false':>7}{'missed':>8}")
        for name, (rates, stays) in MODELS.items():
            seconds, starts, states = draw(rates, stays, 30_000, rng)
            is_long = np.diff(starts, append=seconds[-1]) > np.array(stays)[states]
            for flags in ([], ["--confidence", "0.9"], ["--confidence", "0.5"]):
                changes = watch(folder, rates, stays, seconds, *flags)[0]
                times = np.array([c["time"] for c in changes], "M8[us]").astype(float) / 1e6 - 1.6e9
                told, during = (
                    np.array([c["state"] for c in changes]),
                    starts.searchsorted(times) - 1,
                )
                is_true = told == states[during]
                is_seen = told[np.maximum(times.searchsorted(starts) - 1, 0)] == states
                is_seen[during[is_true]] = True
                print(
                    f"{name:14}{(flags or ['default'])[-1]:>11}{len(starts):7}{len(told):7}"
                    f"{1 - is_true.mean():7.0%}{1 - is_seen[is_long].mean():8.0%}"
                )
        rates, stays = [1, 20], [3600, 300]
        for n in (n_lines // 10, n_lines):
            _, taken, peak = watch(folder, rates, stays, draw(rates, stays, n, rng)[0][:n])
            print(f"{n:,} lines: {taken:.1f} s, {peak:.0f} MB")


if __name__ == "__main__":
    main()
