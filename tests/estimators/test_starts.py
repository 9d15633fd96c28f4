"""Starting values."""

import numpy as np

import twins
from modulant import MMPPEstimator


def test_no_start_gives_a_state_to_one_short_gap():
    gaps, _ = MMPPEstimator.from_parameters(**twins.KOSLIK_3, gaps=True).sample(
        3000, random_state=0
    )
    gaps[1500] = 1e-10
    model = MMPPEstimator(5, gaps=True)
    likelihood = model._prepare(gaps, None)
    starts = model._starts(likelihood, model._blank(likelihood, 5))
    assert np.max([start.rates for start in starts]) < 1e4
