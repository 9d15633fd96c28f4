"""Format version 4. Every release must read the stored files, so they are never rewritten."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.base import clone

import excited_twins as slow
import modulant
import twins
from modulant import MMPPCountEstimator, MMPPEstimator

ARCHIVE = Path(__file__).parent / "version_4"
ROWS = pd.read_csv(ARCHIVE / "rows.csv")


def test_the_stored_events_mean_what_they_did():
    model = modulant.load(ARCHIVE / "events.json")
    mean, dispersion = model.marks_["n"].parameters_.T
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))
    total, _ = slow.forward_equation(
        model, ROWS["t"].to_numpy(), None, slow.sizes_of(model, ROWS["m"]), law.pmf(ROWS[["n"]])
    )
    assert model.log_likelihood(ROWS) == pytest.approx(total, rel=1e-9)
    assert model.log_likelihood_ == pytest.approx(total, rel=1e-9)


def test_the_stored_counts_mean_what_they_did():
    model, ends = modulant.load(ARCHIVE / "counts.json"), np.arange(len(ROWS)) * 1.0
    steps = slow.count_steps(model, ROWS["n"].to_numpy() * 1.0, ends, np.ones(len(ROWS)))
    total, _ = twins.dense_filter(model.initial_, steps)
    assert model.log_likelihood(ROWS) == pytest.approx(total, rel=1e-9)
    assert model.log_likelihood_ == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize(
    ("estimator", "version"),
    [
        (MMPPCountEstimator(1, count="n"), 1),
        (MMPPCountEstimator(1, count="n", overdispersion=True), 4),
        (MMPPCountEstimator(1, count="n", excitation="power"), 4),
        (MMPPEstimator(1, time="t", excitation="exponential", productivity="m"), 4),
        (MMPPEstimator(1, time="t", marks={"n": "negative_binomial"}), 4),
    ],
)
def test_a_file_has_the_oldest_version_that_holds_it(estimator, version, tmp_path):
    model, path = clone(estimator).fit(ROWS), tmp_path / "a"
    model.save(path)
    assert json.loads(path.read_text())["version"] == version
    assert ("overdispersion" in path.read_text()) == getattr(model, "overdispersion", False)
    loaded = modulant.load(path)
    assert loaded.get_params() == model.get_params()
    assert_array_equal(loaded.score_samples(ROWS), model.score_samples(ROWS))


@pytest.mark.parametrize(
    ("name", "entry", "value", "message"),
    [
        ("counts", "branching_ratio", 1.0, "below 1 for counts"),
        ("counts", "dispersion", -1, "negative"),
        ("counts", "excitation_time", 0, "positive"),
        ("events", "excitation_decays", [1, 0], "positive numbers"),
        ("events", "excitation_exponent", [1, 2], "shape"),
        ("events", "productivity_law", [[4, 0.5], [5, 0.1]], "sum to one"),
    ],
)
def test_damage_is_named(name, entry, value, message, tmp_path):
    document = json.loads((ARCHIVE / f"{name}.json").read_text())
    document["fitted"][entry] = value
    (tmp_path / "a").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"is damaged.*{message}"):
        modulant.load(tmp_path / "a")
