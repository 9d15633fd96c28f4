"""BayesianSemiMarkov against the Markov case, weighted simulation and quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma

from bayes.exact import CYCLE, assert_mean, assert_paths, assert_probabilities, indicators, smooth
from modulant.bayes import BayesianSemiMarkov
from modulant.bayes._diagnostics import standard_error
from modulant.data.table import RowError

TIMES, VALUES = np.array([0, 0.7, 1.5, 3.0]), np.array([1, np.nan, 0, 2])
NOISE = np.array([[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8]])
RUN = {"n_warmup": 100, "random_state": 0}


@pytest.mark.parametrize("memory", [None, 2])
def test_shapes_of_one_give_the_markov_process(memory):
    scales = np.divide(1, CYCLE, out=np.full((3, 3), np.inf), where=CYCLE > 0)
    model = BayesianSemiMarkov(shapes=1, scales=scales, memory=memory, **RUN)
    truth = smooth(CYCLE, 1, TIMES, indicators(VALUES, 3))
    assert_paths(model.fit(np.c_[TIMES, VALUES]), truth)
    if memory:
        assert_probabilities(model.predict_proba(np.c_[TIMES, VALUES]), truth.marginals)


def weighted_simulation(shapes, scales, n_paths=60_000):
    """The posterior mean and its error, for the time in each state and the number of jumps."""
    rng = np.random.default_rng(0)
    state, now = rng.integers(3, size=n_paths), np.zeros(n_paths)
    weights, totals = np.ones(n_paths), np.zeros((n_paths, 4))
    likelihoods = indicators(VALUES, 3) @ NOISE.T
    while len(live := np.flatnonzero(now < TIMES[-1])):
        waits = scales[state[live]] * rng.weibull(shapes[state[live]])
        end = now[live] + waits.min(axis=1)
        for time, likelihood in zip(TIMES, likelihoods, strict=True):
            weights[live] *= np.where(
                (now[live] <= time) & (time < end), likelihood[state[live]], 1
            )
        totals[live, state[live]] += np.minimum(end, TIMES[-1]) - now[live]
        totals[live, 3] += end < TIMES[-1]
        state[live], now[live] = waits.argmin(axis=1), end
    weights /= weights.sum()
    mean = weights @ totals
    return mean, np.sqrt(weights**2 @ (totals - mean) ** 2)


@pytest.mark.parametrize(
    ("shapes", "options"),
    [
        ([[1, 0.5, 3], [0.7, 1, 2], [4, 0.6, 1]], {"memory": None}),
        ([[1, 0.5, 3], [0.7, 1, 2], [4, 0.6, 1]], {"memory": 1}),
        ([[0.6, 2, 3], [0.7, 2, 2], [1, 0.6, 1]], {"self_transitions": True}),
        ([[1, 0.05, 2], [0.08, 1, 2], [2, 2, 1]], {}),  # stays too short for a float to place
    ],
)
def test_weibull_hazards_match_weighted_simulation(shapes, options):
    shapes, scales = np.array(shapes), np.full((3, 3), 1.5)
    model = BayesianSemiMarkov(shapes=shapes, scales=1.5, emission=NOISE, **options, **RUN)
    draws = model.fit(np.c_[TIMES, VALUES]).draws_
    if not model.self_transitions:
        np.fill_diagonal(scales, np.inf)
    sampled = [*np.moveaxis(draws["time_in_state"], 2, 0), draws["n_jumps"]]
    for x, mean, error in zip(sampled, *weighted_simulation(shapes, scales), strict=True):
        assert abs(x.mean() - mean) < 4 * np.hypot(error, standard_error(x))


def test_sampled_hazards_match_quadrature():
    """Each subject is looked at once, and has either failed by then or not."""
    ages, failed = np.linspace(0.3, 2, 12), np.array([0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1])
    X = pd.DataFrame({"age": ages, "failed": failed, "id": range(12), "from": 0.0, "to": ages})
    model = BayesianSemiMarkov(
        transitions=[[0, 1], [0, 0]],
        initial=[1, 0],
        scales_prior=(2, 1.5),
        group="id",
        window_columns=("from", "to"),
        **RUN,
    ).fit(X)
    shape, weight = np.meshgrid(np.arange(0.01, 9, 0.02), np.arange(0.01, 8, 0.02))
    survival = np.exp(-weight[..., None] * (ages / 1.5) ** shape[..., None])
    density = np.where(failed, 1 - survival, survival).prod(axis=-1)
    density *= gamma.pdf(shape, 3, scale=1 / 2) * gamma.pdf(weight, 2, scale=1 / 2)
    shapes, scales = (model.draws_[name][..., 0, 1] for name in ("shapes", "scales"))
    assert_mean(shapes, np.average(shape, weights=density))
    assert_mean((1.5 / scales) ** shapes, np.average(weight, weights=density))


def test_bad_input_is_explained():
    with pytest.raises(RowError, match=r"cannot produce.* row 2"):
        BayesianSemiMarkov(transitions=[[0, 1], [0, 0]]).fit([[0, 0], [1, 1], [2, 0]])
    with pytest.raises(ValueError, match="shapes must be positive"):
        BayesianSemiMarkov(shapes=0).fit([[0, 0], [1, 1]])
