"""The model that docs/architecture.md adds, with no edit to the library."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import modulant
import twins
from internals import at_estimates

PAGE = Path(__file__).parents[1] / "docs" / "architecture.md"
RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(np.repeat([4, 12] * 6, 25)) * (RNG.random(300) > 0.2)


@pytest.fixture(scope="module")
def kind():
    namespace = {"__name__": "__main__"}
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1], namespace)
    return namespace["DropoutEstimator"]


@pytest.fixture(scope="module")
def model(kind):
    return kind().fit(COUNTS)


def test_its_likelihood_and_its_stream(model):
    p, counts = model.dropout_, COUNTS[:, None]
    chances = p * (counts == 0) + (1 - p) * stats.poisson.pmf(counts, model.rates_)
    total, laws = twins.dense_filter(
        model.initial_, linalg.expm(model.generator_) * chances[:, None]
    )
    assert model.log_likelihood_ == pytest.approx(total, rel=1e-10)
    stream = model.stream()
    assert_allclose(np.vstack([stream.update(x) for x in np.split(COUNTS, 3)]), laws, atol=1e-9)


def test_its_gradient(model):
    objective, values = at_estimates(model, COUNTS)
    theta = 1.2 * objective.theta(values)
    steps = np.diag(1e-5 * theta)
    rises = [
        objective.at(theta + h).log_likelihood - objective.at(theta - h).log_likelihood
        for h in steps
    ]
    assert_allclose(objective.at(theta).slope.gradient, rises / (2 * steps.diagonal()), rtol=1e-5)


def test_its_checks_and_intervals(model):
    assert model.goodness_of_fit(COUNTS).pvalue > 0.05
    assert len(model.segments(COUNTS)) == 12
    assert "dropout" in str(model.summary(COUNTS))
    for method in ("wald", "bootstrap"):
        table = model.confidence_intervals(COUNTS, method, n_bootstrap=40)
        assert 0.1 < table.loc["dropout", "lower"] < 0.2 < table.loc["dropout", "upper"] < 0.3


def test_its_constraints_and_its_file(kind, tmp_path):
    model = kind(fixed={"dropout": 0.25}, tied=["generator"]).fit(COUNTS)
    model.save(tmp_path / "meter.json")
    loaded = modulant.load(tmp_path / "meter.json")
    assert (loaded.dropout_, loaded.n_parameters_) == (0.25, 3)
    assert loaded.score(COUNTS) == model.score(COUNTS)


def test_it_runs_on_dask(kind, model):
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    with dask.config.set(scheduler="synchronous"):
        remote = modulant.distributed.fit(kind(), dd.from_pandas(pd.Series(COUNTS), npartitions=2))
    assert remote.log_likelihood_ == pytest.approx(model.log_likelihood_, rel=1e-10)
