"""CPU time of `modulant fit` on a large CSV, against pandas' reading of it and the bare fit.

python bench/command.py [--rows 10000000] [--cases numbers iso ...]

The target is a ratio below 1: the command, over twice pandas' time plus the fit's.
"""

import argparse
import io
import json
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd

from common import clocked
from modulant import MMPPEstimator
from modulant.cli import main as command
from reading import CASES


def rates_from_command(path):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = command(["fit", str(path), "--states", "2", "--time-unit", "s", "--json"])
    assert status == 0, err.getvalue()
    return json.loads(out.getvalue())["rates"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**7)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=["numbers", "iso"])
    arguments = parser.parse_args()
    truth = MMPPEstimator.from_parameters([0.2, 1.5], [[-0.005, 0.005], [0.02, -0.02]])
    seconds, _ = truth.sample(arguments.rows, random_state=0)
    print(f"{'case':10}{'pandas':>9}{'fit':>9}{'command':>9}{'ratio':>7}")
    for name in arguments.cases:
        columns, saving, with_pandas = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "events.csv")
            pd.DataFrame(columns(seconds)).to_csv(path, index=False, **saving)
            reading, frame = clocked(with_pandas, path)
            fitting, model = clocked(MMPPEstimator(time="time").fit, frame)
            whole, rates = clocked(rates_from_command, path)
        np.testing.assert_allclose(rates, model.rates_, rtol=1e-4)
        ratio = whole / (2 * reading + fitting)
        print(f"{name:10}{reading:8.2f}s{fitting:8.2f}s{whole:8.2f}s{ratio:7.2f}", flush=True)


if __name__ == "__main__":
    main()
