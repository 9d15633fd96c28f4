"""The likelihood of stamped events from SciPy's dense exponential, one tick at a time."""

from functools import cache

import numpy as np
from scipy import linalg, special, stats


def count_matrices(rates, generator, width, n_levels=40):
    """P(m events, end state | start state) for each m, from one block-bidiagonal exponential."""
    d, loss = len(rates), np.diag(rates)
    block = np.kron(np.eye(n_levels), generator - loss) + np.kron(np.eye(n_levels, k=1), loss)
    return linalg.expm(block * width)[:d].reshape(d, n_levels, d).transpose(1, 0, 2)


def tick_matrix(levels, n, width, opens=False, closes=False):
    m = np.arange(len(levels))
    weights = [m == n, m >= n, np.maximum(m - n + 1, 0)][int(opens) + int(closes)]
    matrix = np.tensordot(weights * 1.0, levels, 1) * special.factorial(n) / width**n
    return matrix * width / np.tensordot(m, levels, 1).sum(axis=1)[:, None] if opens else matrix


def log_likelihood(model, stamps, width=1.0, window=None, rates_in=None):
    """`rates_in(k)` gives the rates in tick k."""
    places = np.round(np.asarray(stamps) / width).astype(int)
    first, stop = (places.min(), places.max() + 1) if window is None else np.divide(window, width)
    levels_of = cache(lambda rates: count_matrices(rates, model.generator_, width))
    matrix_of = cache(lambda rates, n, *edges: tick_matrix(levels_of(rates), n, width, *edges))
    law, total = model.initial_, 0.0
    for k in range(round(first), round(stop)):
        rates = tuple(model.rates_ if rates_in is None else rates_in(k))
        rows, is_free = np.flatnonzero(places == k), window is None
        matrix = matrix_of(rates, len(rows), is_free and k == first, is_free and k == stop - 1)
        law = law @ matrix
        total += np.log(law.sum())
        law = law / law.sum()
    return total


def poisson_log_likelihood(rate, stamps):
    """For ticks of 1 and no window, in closed form."""
    counts = np.bincount((stamps - stamps.min()).astype(int))
    inner = counts[1:-1].sum() * np.log(rate) - rate * (len(counts) - 2)
    edges = stats.poisson.logsf(counts[[0, -1]] - 1, rate) + special.gammaln(counts[[0, -1]] + 1)
    return inner + edges.sum() - np.log(rate)
