import json
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from modulant import MMPPEstimator
from modulant.cli import console, main

ROOT = Path(__file__).parents[2]


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def error(self):
        """The message, which must be all that a failure prints."""
        assert self.status != 0
        assert self.out == ""
        assert self.err.startswith("modulant: error: ")
        assert self.err.count("\n") == 1
        assert "unexpected" not in self.err
        return self.err


@pytest.fixture(scope="session")
def visits():
    """Dated events with marks: 2 an hour for 10 hours at a time, and 20 an hour for 2."""
    truth = MMPPEstimator.from_parameters([2, 20], [[-0.1, 0.1], [0.5, -0.5]])
    hours, states = truth.sample(600, random_state=0)
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "Seen": pd.Timestamp("2021-03-01") + pd.to_timedelta(hours, unit="h").round("ms"),
            "size": rng.gamma(9, 1 + states).round(2),
            "door": rng.choice(["north", "south"], len(hours)),
            "wind": rng.normal(size=len(hours)).round(2),
        }
    )


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, visits):
    """Run a command in a folder that holds examples/, visits.csv and counts.csv."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(console, "PATIENCE", 3600)
    shutil.copytree(ROOT / "examples", "examples")
    visits.to_csv("visits.csv", index=False)
    hourly = visits.resample("h", on="Seen").size()
    hourly.rename("people").to_csv("counts.csv")

    def run(command):
        return Run(main(shlex.split(command)), *capsys.readouterr())

    return run
