"""Format version 3. Every release must read the stored file, so it is never rewritten."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

import modulant
import twins
from modulant import GapHMMEstimator, MMISEstimator, MMPPCountEstimator, StepPoissonEstimator

ARCHIVE = Path(__file__).parent / "version_3"
ROWS = pd.read_csv(ARCHIVE / "rows.csv")
TEXT = (ARCHIVE / "constrained.json").read_text()
TIMES = np.random.default_rng(0).exponential(np.repeat([1, 0.1, 1], 40)).cumsum()


def test_the_stored_file_means_what_it_did():
    fitted, hours = json.loads(TEXT)["fitted"], ROWS["hour"].to_numpy()
    logs = np.r_[0, fitted["rate_coefficients"][0]][pd.Categorical(ROWS["weather"]).codes]
    for length, pairs in zip((24, 168), fitted["harmonic_coefficients"], strict=True):
        angles = 2 * np.pi * np.outer(hours + 0.5, np.arange(1, len(pairs) + 1)) / length
        waves = np.sin(angles) @ np.array(pairs)[:, 0] + np.cos(angles) @ np.array(pairs)[:, 1]
        logs += waves - np.log(np.exp(waves).mean())
    steps = [
        twins.population_steps([0], [n], 1.0, rates, fitted["generator"], 0, n + 1)[0]
        for n, rates in zip(ROWS["n"], np.outer(np.exp(logs), fitted["rates"]), strict=True)
    ]
    total, _ = twins.dense_filter(fitted["initial"], steps)
    model = modulant.load(ARCHIVE / "constrained.json")
    assert model.log_likelihood(ROWS) == pytest.approx(total, rel=1e-9)
    assert total == pytest.approx(fitted["log_likelihood"], rel=1e-9)
    assert model.standard_errors(ROWS).loc["rates[0]", "status"] == "fixed"
    refitted = clone(model).fit(ROWS)
    assert refitted.log_likelihood_ == pytest.approx(total, abs=1e-5)
    assert refitted.n_parameters_ == model.n_parameters_ == 11


@pytest.mark.parametrize(
    ("estimator", "X", "version"),
    [
        (MMPPCountEstimator(1, count="n", period=24, covariates=["hour"]), ROWS, 1),
        (MMPPCountEstimator(1, count="n", covariates=["weather"]), ROWS, 3),
        (MMPPCountEstimator(1, count="n", period=[24, 168]), ROWS, 3),
        (MMPPCountEstimator(1, count="n", period=24, harmonics=2), ROWS, 3),
        (MMISEstimator(1, count="n", fixed={"departure_rate": 0.5}), ROWS, 3),
        (GapHMMEstimator(min_stay=10), TIMES, 3),
        (StepPoissonEstimator(3, tied=[("rates[0]", "rates[2]")]), TIMES, 3),
    ],
)
def test_a_file_has_the_oldest_version_that_holds_it(estimator, X, version, tmp_path):
    model, path = clone(estimator).fit(X), tmp_path / "a"
    model.save(path)
    assert json.loads(path.read_text())["version"] == version
    assert ('"tied"' in path.read_text()) == (model.tied is not None)
    loaded = modulant.load(path)
    assert loaded.get_params() == model.get_params()
    assert loaded.bic(X) == model.bic(X)
    assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[2.0, null]", "[3.0, null]", r"rates\[0\] is 2, which does not agree"),
        ('"20h"', '"200h"', "does not agree"),
        ('["rate_coefficients"]', '["colour"]', "no parameter of this model"),
        ('"snow"]', '"dry"]', "distinct labels"),
        ('"value": [2, 1]', '"value": [3, 1]', r"shape \(3, 2\)"),
    ],
)
def test_damage_is_named(old, new, message, tmp_path):
    (tmp_path / "a").write_text(TEXT.replace(old, new))
    with pytest.raises(ValueError, match=f"is damaged.*{message}"):
        modulant.load(tmp_path / "a")
