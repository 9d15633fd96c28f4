"""Runs bench/peers.R, which times R's HiddenMarkov or mapfit."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from common import with_diagonal


def stated_start(truth):
    jumps = np.ones_like(truth.generator_)
    return {"rates_init": 1.5 * truth.rates_, "generator_init": with_diagonal(jumps)}


def run_r(peer, times, truth, start, budget):
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "times"), Path(folder, "values")
        times.tofile(files[0])
        np.savetxt(files[1], np.vstack([truth.rates_, truth.generator_, *start.values()]))
        command = ["Rscript", Path(__file__).with_name("peers.R"), peer, *files, str(budget)]
        run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        print(f"{peer} did not run: {run.stderr.strip().splitlines()[0]}")
        return None
    return np.array(run.stdout.replace("NA", "nan").split(), dtype=float)
