"""Episodes stop where the watching did."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from modulant import MMISEstimator, MMPPCountEstimator, MMPPEstimator

ONE = {"rates": [2], "generator": [[0]]}
HOLED = [[3, 1], [3, 2], [3, 3], [3, 50], [3, 51]]


@pytest.mark.parametrize(
    ("model", "X", "spans"),
    [
        (MMPPEstimator.from_parameters(**ONE, time=1, max_gap=5), HOLED, [[1, 3], [50, 51]]),
        (MMPPCountEstimator.from_parameters(**ONE, time=1, max_gap=5), HOLED, [[0, 3], [49, 51]]),
        (
            MMISEstimator.from_parameters(**ONE, departure_rate=1, time=1, max_gap=5),
            HOLED,
            [[1, 3], [50, 51]],
        ),
        (
            MMPPCountEstimator.from_parameters(**ONE),
            [np.nan, np.nan, 1, 2, np.nan, np.nan, 3, np.nan],
            [[1, 3], [5, 6]],
        ),
    ],
)
def test_episodes_split_at_holes(model, X, spans):
    segments = model.segments(X)
    assert_allclose(segments[["start", "end"]], spans)
    assert_allclose(segments["observed_rate"] * np.diff(spans).ravel(), segments["events"])


def test_a_group_that_was_never_watched_keeps_one_empty_episode():
    model = MMPPCountEstimator.from_parameters(**ONE, group=1)
    segments = model.segments([[np.nan, 0], [np.nan, 0], [4, 1]])
    assert segments[["group", "events"]].to_numpy().tolist() == [[0, 0], [1, 4]]
