"""MMPPEstimator.sample_paths against the estimator's own smoothed probabilities."""

import numpy as np
import pytest

from bayes.exact import CYCLE, assert_probabilities
from modulant import MMPPEstimator
from modulant.marks import Normal


@pytest.mark.parametrize("marks", [None, {"size": Normal(mean=[0, 1, 3], std=[1, 1, 1])}])
def test_paths_pass_through_the_smoothed_probabilities(marks):
    model = MMPPEstimator.from_parameters([1, 3, 9], CYCLE, time="t", group="id", marks=marks)
    X, _ = model.sample(14, random_state=0)
    X = X.assign(id=np.arange(14) % 2).sample(frac=1, random_state=0)
    window = -0.5, X["t"].max() + 0.5
    paths = model.sample_paths(X, 1000, window=window, random_state=0)
    assert list(paths) == ["path", "group", "start", "end", "state"]
    shares = [
        np.bincount(paths.query(f"group == {g} and start <= {t} < end")["state"], minlength=3)
        for t, g in zip(X["t"], X["id"], strict=True)
    ]
    assert_probabilities(np.array(shares) / 1000, model.predict_proba(X, window=window), 1000)


@pytest.mark.parametrize("marks", [None, {"size": Normal(mean=[0, 2], std=[1, 1])}])
def test_paths_of_stamped_events(marks):
    """With marks, `state_probabilities` is exact only at the edges of ticks."""
    model = MMPPEstimator.from_parameters([1, 6], [[-1, 1], [1.5, -1.5]], time="t", marks=marks)
    X, _ = model.sample(14, random_state=0)
    X = X.assign(t=np.floor(X["t"]))
    window = 0, X["t"].max() + 1
    paths, times = (
        model.sample_paths(X, 1000, window=window, random_state=0),
        np.arange(0, 3, 1 if marks else 0.4),
    )
    shares = [np.bincount(paths.query(f"start <= {t} < end")["state"], minlength=2) for t in times]
    expected = model.state_probabilities(X, times, window=window)
    assert_probabilities(np.array(shares) / 1000, expected, 1000)


def test_varying_rates_are_refused():
    model = MMPPEstimator.from_parameters([1, 3, 9], CYCLE, period=2, profile=[0.5, 1.5])
    with pytest.raises(ValueError, match="constant rates"):
        model.sample_paths([0, 1, 2.5])
