"""Jump processes in format version 5. The stored file is never rewritten."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import linalg, sparse, stats
from sklearn.base import clone

import modulant
import twins
from modulant import MJPEstimator

ARCHIVE = Path(__file__).parent / "version_5"
VISITS = pd.read_csv(ARCHIVE / "visits.csv")
COLUMNS = {"time": "t", "state": "stage", "group": "patient"}


def test_the_stored_model_means_what_it_did():
    model, total = modulant.load(ARCHIVE / "visits.json"), 0.0
    seen = dict(zip(model.states_, model.emission_.T, strict=True)) | {"alive": np.array([1, 1, 0])}
    for _, rows in VISITS.groupby("patient"):
        effects = np.exp(model.jump_coefficients_[..., 0] * rows["dose"].iloc[0])
        generator = twins.with_diagonal(model.generator_ * effects)
        steps = [
            linalg.expm(generator * gap) @ (generator if y == "dead" else np.eye(3)) * seen[y]
            for gap, y in zip(np.diff(rows["t"]), rows["stage"][1:], strict=True)
        ]
        first = seen[rows["stage"].iloc[0]]
        total += twins.dense_filter(first / first.sum(), steps)[0]
    assert model.log_likelihood(VISITS) == pytest.approx(total, rel=1e-10)
    assert model.log_likelihood_ == pytest.approx(total, rel=1e-10)


ORDER = ["well", "ill", "dead"]
MASK = np.array([[0, 1, 1], [1, 0, 1], [0, 0, 0]])
NOISE = [[0.1, 0.8, 0.1, 0], [0.7, 0.1, 0.2, 0], [0, 0, 0, 1]]


@pytest.mark.parametrize(
    "arguments",
    [
        {"transitions": pd.DataFrame(MASK, ORDER, ORDER), "censored": {"alive": {"well", "ill"}}},
        {"emission": pd.DataFrame(NOISE, ORDER, ["ill", "well", "alive", "dead"])},
        {"states": ORDER, "transitions": sparse.csr_array(MASK), "censored": {"alive": ORDER[:2]}},
        {"n_states": 2, "emission": "estimate", "n_init": 1, "exact_states": None},
    ],
)
def test_a_loaded_model_answers_and_refits_as_the_saved_one(arguments, tmp_path):
    model = MJPEstimator(**COLUMNS | {"exact_states": "dead"} | arguments).fit(VISITS)
    model.save(tmp_path / "a")
    loaded = modulant.load(tmp_path / "a")
    assert json.loads((tmp_path / "a").read_text())["version"] == 5
    assert_array_equal(loaded.score_samples(VISITS), model.score_samples(VISITS))
    assert_array_equal(loaded.predict(VISITS), model.predict(VISITS))
    assert_array_equal(clone(loaded).fit(VISITS).generator_, model.generator_)


def test_a_function_cannot_be_saved(tmp_path):
    model = MJPEstimator.from_parameters([[-1, 1], [1, -1]], emission=stats.norm.pdf)
    with pytest.raises(ValueError, match=r"emission is a function.*pickle"):
        model.save(tmp_path / "a")


@pytest.mark.parametrize(
    ("entry", "value", "message"),
    [
        ("states", ["well", "well", "dead"], "distinct labels"),
        ("states", ["well", "ill"], "no state"),
        ("states", 3, "a list of labels"),
        ("emission", [[0.9, 0, 0.1], [0, 1, 0], [0, 0, 1]], "the arguments rule out"),
        ("emission", [[0.9, 0, 0], [0, 1, 0], [0, 0, 1]], "sum to one"),
    ],
)
def test_damage_is_named(entry, value, message, tmp_path):
    document = json.loads((ARCHIVE / "visits.json").read_text())
    document["fitted"][entry] = value
    (tmp_path / "a").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"is damaged.*{message}"):
        modulant.load(tmp_path / "a")
