"""A warning comes once, at the caller's line, and not after it has been heeded."""

import pytest
from sklearn.pipeline import make_pipeline

from modulant import (
    GapHMMEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    StateCountSearch,
    StepPoissonEstimator,
    plot,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIED = [0, 1, 1, 2, 4, 7, 7, 8, 11, 12, 12, 15]
OUTAGE = [*range(20), 500, 501]
REPEATED = [[3, 0], [5, 1], [5, 1], [4, 2], [6, 3]]
COUNTS = MMPPCountEstimator.from_parameters([1, 3], [[-1, 1], [1, -1]], time=1)
CALLS = {
    "fit": lambda: MMPPEstimator(1).fit(OUTAGE),
    "pipeline": lambda: make_pipeline(MMPPEstimator(1)).fit_transform(OUTAGE),
    "search": lambda: StateCountSearch(StepPoissonEstimator(), [1, 2]).fit(OUTAGE),
    "fit_predict": lambda: MMPPCountEstimator(1, time=1).fit_predict(REPEATED),
    "fit_transform": lambda: MMPPCountEstimator(1, time=1).fit_transform(REPEATED),
    "bootstrap": lambda: COUNTS.goodness_of_fit(REPEATED, n_bootstrap=1),
    "report": lambda: plot.report(COUNTS, REPEATED),
    "forecast": lambda: plot.forecast(COUNTS, REPEATED, 1),
}


@pytest.mark.parametrize("name", CALLS)
def test_one_warning_at_the_callers_line(name):
    with pytest.warns(UserWarning, match="dwarfs|duplicate row") as caught:
        CALLS[name]()
    assert [(w.filename, w.lineno) for w in caught] == [
        (__file__, CALLS[name].__code__.co_firstlineno)
    ]


@pytest.mark.parametrize("kind", [MMPPEstimator, GapHMMEstimator, StepPoissonEstimator])
def test_ties_need_no_warning(kind):
    guessed, stated = kind(1).fit(TIED), kind(1, resolution=1).fit(TIED)
    assert guessed.summary(TIED).facts == stated.summary(TIED).facts
    assert guessed.segments(TIED).equals(stated.segments(TIED))
    plot.report(guessed, TIED)
