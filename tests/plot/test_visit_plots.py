import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import linalg

from modulant import MJPEstimator, plot

GENERATOR = np.array([[-0.3, 0.2, 0.1], [0.3, -0.8, 0.5], [0, 0, 0]])
STATES = ["well", "ill", "dead"]
MODEL = MJPEstimator.from_parameters(
    GENERATOR, states=STATES, exact_states="dead", time="t", state="stage", group="id"
)
X = pd.DataFrame(
    {
        "id": [1, 1, 1, 2, 2, 3],
        "t": [0, 1, 2.5, 0, 4, 0],
        "stage": ["well", "ill", "dead", "well", "well", "ill"],
    }
)


def test_the_values_seen_and_the_deaths_are_where_the_rows_say():
    ax = plot.states(MODEL, X, group=1)
    assert_allclose(ax.lines[0].get_xydata(), [[0, 0], [1, 1], [2.5, 2]])
    assert [label.get_text() for label in ax.get_yticklabels()] == STATES
    assert [text.get_text() for text in ax.get_legend().texts] == ["seen", *STATES]
    assert_allclose(plot.states(MODEL, X).collections[-1].get_offsets(), [[2.5, 0]])
    assert {text.get_text() for text in plot.chain(MODEL).texts} >= set(STATES)
    assert plot.probabilities(MODEL, X, group=3).get_ylim() == (0, 1)


def test_the_forecast_is_the_mean_over_the_groups():
    corners = plot.forecast(MODEL, X, 2).collections[0].get_paths()[0].vertices
    well = linalg.expm(2 * GENERATOR)[[2, 0, 1], 0].mean()
    assert_allclose(corners[corners[:, 0] == 2, 1].max(), well)
