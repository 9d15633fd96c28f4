"""Posterior expectations of a Markov jump process by matrix exponentials, to check samplers by."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from modulant.bayes._diagnostics import standard_error

CYCLE = np.array([[-1.0, 0.9, 0.1], [0.0, -0.6, 0.6], [2.0, 1.0, -3.0]])


class Exact(NamedTuple):
    marginals: np.ndarray
    time_in_state: np.ndarray
    jump_counts: np.ndarray
    log_likelihood: float


def smooth(generator, initial, times, likelihoods, decays=0.0):
    """`likelihoods` has a row per time, and `decays` one per gap, of the event rates in force."""
    d, gaps = len(generator), np.diff(times)
    flows = [generator - np.diag(x) for x in np.broadcast_to(decays, (len(gaps), d))]
    steps = [expm(flow * gap) for flow, gap in zip(flows, gaps, strict=True)]
    forward, backward = [initial * likelihoods[0]], [np.ones(d)]
    for step, likelihood in zip(steps, likelihoods[1:], strict=True):
        forward.append(forward[-1] / forward[-1].sum() @ step * likelihood)
    integral = np.zeros((d, d))
    for k in reversed(range(len(gaps))):
        after = likelihoods[k + 1] * backward[0]
        after /= forward[k] @ steps[k] @ after
        block = np.block([[flows[k], np.outer(after, forward[k])], [np.zeros((d, d)), flows[k]]])
        integral += expm(block * gaps[k])[:d, d:].T  # Van Loan (1978)
        backward.insert(0, steps[k] @ after)
    marginals = np.array(forward) * backward
    return Exact(
        marginals / marginals.sum(axis=1, keepdims=True),
        integral.diagonal(),
        integral * generator * ~np.eye(d, dtype=bool),
        np.log(np.sum(forward, axis=1)).sum(),
    )


def stationary(generator):
    return np.linalg.solve(generator.T + 1, np.ones(len(generator)))


def indicators(values, n_states):
    """Likelihoods of exact observations, NaN standing for none."""
    values = np.asarray(values, dtype=float)[:, None]
    return ((values == np.arange(n_states)) | np.isnan(values)).astype(float)


def birth_death_generator(size, immigration=0.0, birth=0.0, death=0.0):
    sizes = np.arange(size)
    jumps = np.diag(immigration + birth * sizes[:-1], 1) + np.diag(death * sizes[1:], -1)
    return jumps - np.diag(jumps.sum(axis=1))


def assert_mean(draws, expected, limit=4.0):
    """Each entry's mean over (chains, draws) is within `limit` Monte Carlo errors of the truth."""
    expected = np.asarray(expected)
    for index in np.ndindex(expected.shape):
        x = draws[(..., *index)]
        error = standard_error(x) if np.ptp(x) > 1e-9 else 1e-9
        assert abs(x.mean() - expected[index]) < limit * error, (index, x.mean(), expected[index])


def assert_paths(model, exact):
    assert_mean(model.draws_["time_in_state"], exact.time_in_state)
    assert_mean(model.draws_["jump_counts"], exact.jump_counts)


def assert_probabilities(estimates, expected, n_visits=2000):
    """Within 4.5 binomial errors; the visits are several sweeps apart, so nearly independent."""
    error = np.sqrt((expected * (1 - expected) + 2 / n_visits) / n_visits)
    assert (np.abs(estimates - expected) < 4.5 * error).all(), np.abs(estimates - expected).max()
