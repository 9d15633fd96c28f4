"""Pickles that release d9f7352 wrote, with the oldest supported NumPy, pandas and scikit-learn.

Every release must read them, so they are never rewritten. `expected.json` has that release's own
results.
"""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import modulant

FOLDER = Path(__file__).parent / "pickles"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
ROWS = pd.read_csv(FOLDER / "rows.csv")
STREAMS = [name for name in EXPECTED if name.startswith("stream")]
FITS = [name for name in EXPECTED if "bic" in EXPECTED[name]]
POSTERIORS = [name for name in EXPECTED if "means" in EXPECTED[name]]


def stored(name):
    return pickle.loads((FOLDER / f"{name}.pkl").read_bytes())


def test_every_estimator_of_that_release_is_stored():
    assert len({type(stored(name)) for name in FITS + POSTERIORS}) == 12


@pytest.mark.parametrize("name", FITS)
def test_a_fit_predicts_what_it_did(name, tmp_path):
    model, expected = stored(name), EXPECTED[name]
    model.save(tmp_path / "model.json")
    for copy in (model, pickle.loads(pickle.dumps(model)), modulant.load(tmp_path / "model.json")):
        assert copy.log_likelihood(ROWS) == pytest.approx(expected["log_likelihood"], rel=1e-9)
        assert copy.bic(ROWS) == pytest.approx(expected["bic"], rel=1e-9)
        assert "".join(map(str, copy.predict(ROWS))) == expected["states"]
        assert_allclose(copy.predict_proba(ROWS)[::15, 0], expected["probability"], atol=1e-9)
    assert len(model.sample(5, random_state=0)[1]) == 5
    assert "log-likelihood" in str(model.summary(ROWS))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FITS)
def test_a_fit_can_be_made_again(name):
    again = clone(stored(name)).fit(ROWS)
    assert again.log_likelihood_ > EXPECTED[name]["log_likelihood"] - 1e-3


@pytest.mark.parametrize("name", STREAMS)
def test_a_stream_goes_on_where_it_stopped(name):
    laws = stored(name).update(ROWS[100:])
    assert_allclose(laws[::10, 0], EXPECTED[name]["probability"], atol=1e-9)


@pytest.mark.parametrize("name", POSTERIORS)
def test_a_posterior_keeps_its_draws_and_can_be_used(name):
    model = stored(name)
    assert_allclose(model.summary()["mean"], EXPECTED[name]["means"], rtol=1e-12)
    if name == "ctbn":
        seen = pd.DataFrame({"time": [0, 0.1], "grass": ["dry", "wet"]})
        assert len(model.predict_states(seen)) == 2
    elif hasattr(model, "predict_proba"):
        assert_allclose(model.predict_proba(ROWS).sum(axis=1), 1)
    if hasattr(model, "intensity"):
        assert (model.intensity()["mean"] > 0).all()


@pytest.mark.parametrize("name", ["stream_mmpp", "search", "bayesian_renewal"])
def test_a_pickle_may_be_the_first_to_import_the_package(name):
    program = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    content = (FOLDER / f"{name}.pkl").read_bytes()
    run = subprocess.run([sys.executable, "-c", program], input=content, capture_output=True)
    assert run.stdout.decode().strip() == type(stored(name)).__name__
