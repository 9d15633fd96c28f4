"""MAPEstimator beside R's mapfit, where that is installed.

python bench/arrival_processes.py FILE [--states 2 3 5 8] [--seeds 5] [--budget SECONDS]

FILE is a table whose first column holds event times, such as the Bellcore trace that comes with
mapfit. All times are CPU times on one thread.
"""

import argparse
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from common import clocked, show, show_machine
from modulant import MAPEstimator


def pass_time(model, times):
    """Of one E-step, without the reading of the table."""
    data, values = model._load(times)
    return (
        min(clocked(lambda: [data.run(values, "expect") for _ in range(20)])[0] for _ in range(9))
        / 20
    )


def run_mapfit(model, times, budget):
    """See arrival_processes.R. None if that cannot run."""
    if not shutil.which("Rscript"):
        print("mapfit did not run: there is no Rscript")
        return None
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "gaps"), Path(folder, "values")
        np.diff(times).tofile(files[0])
        np.savetxt(files[1], np.vstack([model.initial_, model.D0_, model.D1_]))
        command = ["Rscript", Path(__file__).with_suffix(".R"), *files, str(budget)]
        run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        print(f"mapfit did not run: {run.stderr.strip().splitlines()[0]}")
        return None
    return np.array(run.stdout.split(), dtype=float)


def compare(times, d, n_seeds, budget):
    models = [MAPEstimator(d, initial="estimate", random_state=seed) for seed in range(n_seeds)]
    seconds = [clocked(model.fit, times)[0] for model in models]
    totals = [model.log_likelihood_ for model in models]
    best = models[np.argmax(totals)]
    row = {
        "worst seed": f"{min(totals):.2f}",
        "best seed": f"{max(totals):.2f}",
        "fit, s": np.median(seconds),
        "pass, ms": 1e3 * pass_time(best, times),
    }
    if (found := run_mapfit(best, times, budget)) is not None:
        iteration, stated, whole, n_iterations, total = found
        row |= {
            "mapfit at our best": f"{stated:.2f}",
            "mapfit's own": f"{total:.2f}",
            "its fit, s": whole,
            "its iterations": int(n_iterations),
            "its pass, ms": 1e3 * iteration,
            "ratio of passes": 1e3 * iteration / row["pass, ms"],
        }
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--states", type=int, nargs="+", default=[2, 3, 5, 8])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--budget", type=float, default=60, help="seconds for one fit in R")
    options = parser.parse_args()
    times = np.sort(pd.read_csv(options.file).iloc[:, 0].to_numpy(float))
    warnings.simplefilter("ignore")
    show_machine()
    with threadpool_limits(1):
        rows = {d: compare(times, d, options.seeds, options.budget) for d in options.states}
    show(
        f"log-likelihoods and times by number of states, {len(times):,} events", pd.DataFrame(rows)
    )
