"""Nothing grows as the square of the number of labels."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import modulant
from internals import at_estimates
from modulant import MMPPEstimator, distributed, marks
from modulant.saving import document

N_LABELS = 6000  # whose square would take 288 MB
RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "t": RNG.exponential(np.repeat([1, 0.1] * 20, N_LABELS // 20)).cumsum(),
        "user": RNG.permutation(2 * N_LABELS) % N_LABELS,
    }
)
pytestmark = pytest.mark.filterwarnings("ignore:the fit did not converge", "ignore:n_states=")


def estimator(**options):
    return MMPPEstimator(time="t", marks={"user": "categorical"}, n_init=1, max_iter=3, **options)


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def model():
    return estimator(solver="em").fit(X)


def test_a_fit_by_the_gradient_takes_little_memory():
    assert peak_bytes(lambda: estimator(solver="lbfgs").fit(X)) < 50e6


def test_a_fit_on_dask_takes_little_memory():
    dask, frames = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    frame = frames.from_pandas(X, 2)
    with dask.config.set(scheduler="synchronous"):
        assert peak_bytes(lambda: distributed.fit(estimator(), frame)) < 50e6


def test_the_gradient_is_the_slope_of_the_likelihood():
    known = {"c": marks.Categorical(list("abcd"), [[0.1, 0.2, 0.3, 0.4], [0.7, 0.1, 0.1, 0.1]])}
    truth = MMPPEstimator.from_parameters([2, 9], [[-1, 1], [1, -1]], time="t", marks=known)
    rows = truth.sample(200, random_state=0)[0]
    objective, p = at_estimates(truth, rows[rows["c"] != "b"])
    theta = objective.theta(p.replace(marks=p["marks"] * [[3], [0.5]]))
    high, low = (
        np.array([objective.at(theta + h).log_likelihood for h in size * np.eye(len(theta))])
        for size in (1e-6, -1e-6)
    )
    assert_allclose(objective.at(theta).slope.gradient, (high - low) / 2e-6, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("standard_errors", ()),
        ("confidence_intervals", ()),
        ("confidence_intervals", ["bootstrap"]),
    ],
)
def test_errors_are_refused_at_once(model, method, arguments):
    with pytest.raises(ValueError, match="at most 4,000 parameters, and this model has 12,004"):
        getattr(model, method)(X, *arguments)


def test_a_summary_shows_the_likeliest_labels_and_holds_all(model):
    summary, family = model.summary(X), model.marks_["user"]
    likeliest = family.categories_[family.probabilities_.max(axis=0).argmax()]
    for text in (str(summary), summary._repr_html_()):
        assert len(text) < 5000
        assert "the 10 largest of 6,000" in text
        assert f"p({likeliest})" in text
    assert summary.tables["Mark user (Categorical)"].shape == (2, N_LABELS)


def test_no_file_is_written_that_could_not_be_read(model, tmp_path, monkeypatch):
    model.save(tmp_path / "a.json")
    assert modulant.load(tmp_path / "a.json").score(X) == model.score(X)
    monkeypatch.setattr(document, "LARGEST_FILE", (tmp_path / "a.json").stat().st_size - 1)
    with pytest.raises(ValueError, match="a model file holds at most"):
        model.save(tmp_path / "b.json")
    assert not (tmp_path / "b.json").exists()


def test_labels_in_either_byte_order():
    X = pd.DataFrame({"t": np.arange(40.0) ** 1.5, "label": np.arange(40) % 3})
    model = MMPPEstimator(1, time="t", marks={"label": "categorical"})
    swapped = X.assign(label=X["label"].to_numpy().astype(">i4"))
    assert model.fit(swapped).log_likelihood_ == model.fit(X).log_likelihood_
