"""The MMPP's sampler on a coarse clock, against importance sampling from the prior."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm
from scipy.special import roots_genlaguerre

from modulant import MMPPEstimator
from modulant.bayes import BayesianMMPP

N_DRAWS, N_JUMPS = 60_000, 14
RECORDS = {
    "from and to an event": ([0, 0, 1, 1, 1, 1, 3, 3], None, None),
    "in a window": ([1, 1, 1, 1, 2], (0.5, 4), None),
    "in one tick": ([2, 2, 2, 2], None, None),
    "cut by the window": ([0, 1, 1, 1], (0, 1), None),
    "with holes": ([0, 0, 1, 3, 5, 5], (0, 7), 1.5),
}


class Prior:
    """Paths of a stationary chain that leaves either state at the rate 1/2, and true times."""

    def __init__(self, stamps, window, max_gap, rates, rng, marks=None):
        self.first = rng.integers(2, size=(N_DRAWS, 1))
        self.jumps = rng.exponential(2, (N_DRAWS, N_JUMPS)).cumsum(axis=1)
        self.times = stamps + rng.random((N_DRAWS, len(stamps)))
        edges = np.sort(self.times, axis=1)
        logs = np.log(np.take_along_axis(rates, self.states(edges), axis=1))
        if window is not None:
            edges = np.c_[np.full(N_DRAWS, window[0]), edges, np.maximum(window[1], edges[:, -1])]
            logs, stamps = (
                np.c_[logs[:, :1], logs, np.zeros(N_DRAWS)],
                np.r_[window[0], stamps, window[1]],
            )
        busy = np.diff(np.column_stack([self.busy_time(edge) for edge in edges.T]))
        areas = rates[:, :1] * np.diff(edges) + np.diff(rates) * busy
        total = (logs[:, 1:] - areas)[:, np.diff(stamps) <= (max_gap or np.inf)].sum(axis=1)
        if marks is not None:
            total += stats.norm.logpdf(marks, self.states(self.times)).sum(axis=1)
        self.weights = np.exp(total - total.max()) / np.exp(total - total.max()).sum()

    def states(self, times):
        return (self.first + (self.jumps[:, None] < times[..., None]).sum(axis=2)) % 2

    def busy_time(self, ends):
        stays = np.diff(np.minimum(self.jumps, ends[:, None]), prepend=0)
        return (stays * ((self.first + np.arange(N_JUMPS)) % 2)).sum(axis=1)

    def mean(self, values):
        """And its standard error."""
        mean = self.weights @ values
        return mean, np.sqrt(self.weights**2 @ (values - mean) ** 2)


def rates_in_a_window():
    """The posterior means for that record, by quadrature over the chances of its counts."""

    def chance(rates):
        total, flip = np.ones(2), np.array([[-0.5, 0.5], [0.5, -0.5]])
        for length, n in [(0.5, 0), (1, 4), (1, 1), (1, 0)]:
            flow = np.kron(np.eye(n + 1), flip) + np.kron(
                np.eye(n + 1, k=1) - np.eye(n + 1), np.diag(rates)
            )
            total = total @ expm(length * flow)[:2, -2:]
        return total.sum()

    (slow, u), (fast, v) = roots_genlaguerre(14, 1), roots_genlaguerre(14, 7)
    rates = np.array([[x / 2, y / 2] for x in slow for y in fast])
    return np.average(rates, axis=0, weights=np.outer(u, v).ravel() * [chance(x) for x in rates])


@pytest.mark.parametrize("name", RECORDS)
def test_the_posterior_of_rates_and_states(name):
    stamps, window, max_gap = RECORDS[name]
    stamps, rng = np.array(stamps, float), np.random.default_rng(0)
    rates = rng.gamma([2, 8], 1 / 2, (N_DRAWS, 2))
    prior = Prior(stamps, window, max_gap, rates, rng)
    known = {"generator": [[-0.5, 0.5], [0.5, -0.5]], "rates_prior": ([2, 8], 2)}
    model = BayesianMMPP(
        resolution=1, max_gap=max_gap, n_draws=2500, n_warmup=100, random_state=0, **known
    )
    if name == "in one tick":  # which tells no rate, so a fit refuses it
        stamps, prior = np.r_[stamps, 3], Prior(np.r_[stamps, 3], window, max_gap, rates, rng)
    summary = model.fit(stamps, window=window).summary().loc[["rates[0]", "rates[1]"]]
    # In a window the weights are so uneven that they understate their error.
    mean, error = (rates_in_a_window(), 0) if name == "in a window" else prior.mean(rates)
    assert (np.abs(summary["mean"] - mean) < 4 * np.hypot(error, summary["mcse"])).all()
    busy, error = prior.mean(prior.states(prior.times))
    found = model.predict_proba(stamps, window=window)[:, 1]
    assert (np.abs(found - busy) < 4 * np.hypot(error, 0.5 / np.sqrt(2500))).all()


def test_a_busy_rate_is_not_flattened():
    truth = MMPPEstimator.from_parameters([2, 15], [[-0.1, 0.1], [0.3, -0.3]])
    stamps = np.floor(truth.sample(3000, random_state=0)[0])
    model = BayesianMMPP(n_draws=250, n_warmup=100, n_chains=2, random_state=0).fit(stamps)
    rates = model.summary(level=0.99).loc[["rates[0]", "rates[1]"]]
    assert ((rates["lower"] < [2, 15]) & (rates["upper"] > [2, 15])).all()
    assert (rates["sd"] < 0.05 * rates["mean"]).all()
    band = model.intensity([stamps[0] - 5, stamps[-1] + 100])
    assert band["mean"].iloc[-1] == pytest.approx(5.25, rel=0.25)


def test_groups_without_events_keep_their_windows():
    X = pd.DataFrame({"t": [1, 1, 2, np.nan, 0, 0, np.nan], "g": [0, 0, 0, 1, 2, 2, 3], "from": 0})
    X["to"] = [4, 4, 4, 3, 1, 1, 50]
    options = {"time": "t", "group": "g", "window_columns": ("from", "to"), "max_gap": 10}
    model = BayesianMMPP(1, rates_prior=(2, 1), random_state=0, **options).fit(X)
    assert model.rates_[0] == pytest.approx((2 + 5) / (1 + 8), rel=0.02)
    assert model.predict_proba(X).tolist() == [[1]] * 7
