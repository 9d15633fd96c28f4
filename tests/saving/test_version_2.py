"""Format version 2. Every release must read the stored file, so it is never rewritten."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import modulant
import twins
from modulant import MMPPEstimator, marks

ARCHIVE = Path(__file__).parent / "version_2"
ROWS = pd.read_csv(ARCHIVE / "rows.csv")


def test_the_stored_file_means_what_it_did():
    fitted = json.loads((ARCHIVE / "magnitudes.json").read_text())["fitted"]
    law = stats.expon(3, 1 / np.array(fitted["marks"][0]["arguments"]["rate"]))
    values = ROWS[["mag"]].to_numpy()
    weights = (law.sf(values) - law.sf(values + 0.1)) / 0.1
    chain = np.array(fitted["rates"]), np.array(fitted["generator"])
    steps = [np.eye(2), *twins.dense_event_steps(np.diff(ROWS["time"]), *chain)]
    total, _ = twins.dense_filter(np.array(fitted["initial"]), steps * weights[:, None, :])
    model = modulant.load(ARCHIVE / "magnitudes.json")
    assert model.log_likelihood(ROWS) == pytest.approx(total, rel=1e-10)
    assert total == pytest.approx(fitted["log_likelihood"], rel=1e-10)
    assert (model.marks["mag"].threshold, model.marks["mag"].rounding) == ("auto", "auto")


@pytest.mark.parametrize(
    ("family", "version"),
    [
        (marks.Exponential(2.95), 1),
        (marks.Exponential(3, rounding=0.1), 2),
        (marks.Exponential("auto", rounding="auto"), 2),
    ],
)
def test_a_file_has_the_oldest_version_that_holds_it(family, version, tmp_path):
    model, path = MMPPEstimator(1, time="time", marks={"mag": family}).fit(ROWS), tmp_path / "a"
    model.save(path)
    assert json.loads(path.read_text())["version"] == version
    assert ("rounding" in path.read_text()) == (version == 2)
    assert modulant.load(path).score(ROWS) == model.score(ROWS)


@pytest.mark.parametrize("damage", ['"rounding": -0.1', '"rounding": "auto"', '"rounding": []'])
def test_a_fitted_rounding_must_be_a_step(damage, tmp_path):
    text = (ARCHIVE / "magnitudes.json").read_text()
    (tmp_path / "a").write_text(text.replace('"rounding": 0.1', damage))
    with pytest.raises(ValueError, match=r"is damaged.*rounding"):
        modulant.load(tmp_path / "a")
