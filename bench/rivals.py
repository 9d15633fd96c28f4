"""The lowest BIC of each kind of model on public data, and the CPU time of exact change points.

python bench/rivals.py [--data DIR]
"""

import argparse
import time
from pathlib import Path

import pandas as pd

from modulant import GapHMMEstimator, MMPPEstimator, StateCountSearch, StepPoissonEstimator

COLUMNS = {"coal": "date", "phuket": "time", "bellcore": 0, "grasshopper_spikes": 0}


def compare(folder):
    for name, column in COLUMNS.items():
        X, counts = pd.read_csv(folder / f"{name}.csv"), range(1, 5)
        models = {
            "MMPP": StateCountSearch(MMPPEstimator(time=column), counts),
            "exponential gaps": StateCountSearch(GapHMMEstimator(time=column), counts),
            "lognormal gaps": StateCountSearch(
                GapHMMEstimator(2, "lognormal", time=column), counts
            ),
            "steps": StepPoissonEstimator("auto", time=column),
        }
        cells = [f"{k} {m.fit(X).bic(X):.1f} ({len(m.rates_)})" for k, m in models.items()]
        print(name, *cells, sep=" | ", flush=True)


def time_change_points():
    for n_events in (10**5, 10**6):
        rates = [n_events / 600 * rate for rate in (5, 10, 5)]
        truth = StepPoissonEstimator.from_parameters(rates, [30, 50])
        times, _ = truth.sample(duration=100, random_state=0)
        for n_states in (3, "auto"):
            start = time.process_time()
            StepPoissonEstimator(n_states).fit(times)
            print(f"{n_events:,} events, n_states={n_states}: {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    folder = parser.parse_args().data
    time_change_points()
    if folder:
        compare(folder)
