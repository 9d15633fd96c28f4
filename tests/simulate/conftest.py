import numpy as np
import pytest
from scipy import stats


@pytest.fixture
def follows():
    """Whether whole numbers pass a chi-squared test of a law on 0, 1, 2, ..."""

    def follows(draws, law):
        law = np.asarray(law, dtype=float)
        counts = np.bincount(draws, minlength=len(law))
        expected = len(draws) * law
        if len(counts) > len(law) or counts[law == 0].any():
            return False
        if law.max() == 1:  # and nothing else was drawn
            return True
        common = expected >= 5
        counts = np.r_[counts[common], counts[~common].sum()]
        expected = np.r_[expected[common], expected[~common].sum()]
        return stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 1e-3

    return follows
