"""Markovian arrival processes, and their likelihood by SciPy's dense exponential."""

import numpy as np
from scipy.linalg import expm


def completed(jumps, D1):
    jumps, D1 = np.array(jumps, float) * (1 - np.eye(len(D1))), np.array(D1, float)
    return jumps - np.diag((jumps + D1).sum(axis=1)), D1


def dense(d, seed=0):
    rng = np.random.default_rng(seed)
    D1 = rng.random((d, d)) ** 3
    D1 *= (rng.uniform(1, 12, d) / D1.sum(axis=1))[:, None]
    return completed(rng.random((d, d)) / d, D1)


def erlang(d, rate=1.0):
    """Its D0 is defective."""
    return completed(rate * np.eye(d, k=1), rate * np.eye(d, k=1 - d))


# Its D0 has complex eigenvalues.
CYCLE = completed(9 * np.roll(np.eye(3), 1, axis=1), [[0, 0, 0], [0, 0.2, 0], [3, 1, 0]])


def steps(model, times, spells=None):
    """The matrix of each row, and then that of the last silence. The chain moves on between
    `spells`. Without any, the first event is given."""
    D0, D1, start = model.D0_, model.D1_, times[0] if spells is None else spells[0][0]
    edges = [start, times[-1]] if spells is None else np.ravel(spells)
    stops = sorted([(t, 0) for t in times] + [(t, 1) for t in edges[1:]])
    matrices, product, now, is_seen = [], np.eye(len(D0)), start, True
    for time, is_edge in stops:
        product, now = product @ expm((D0 if is_seen else D0 + D1) * (time - now)), time
        is_seen ^= is_edge
        if not is_edge:
            matrices.append(product if spells is None and not matrices else product @ D1)
            product = np.eye(len(D0))
    return [*matrices, product]


def smooth(initial, matrices):
    """The log-likelihood, and the filtered and smoothed laws after each matrix."""
    total, law, filtered, after = 0.0, initial, [], [np.ones(len(initial))]
    for matrix in matrices:
        law = law @ matrix
        total, law = total + np.log(law.sum()), law / law.sum()
        filtered.append(law)
    for matrix in matrices[:0:-1]:
        after.append(matrix @ after[-1] / (matrix @ after[-1]).sum())
    smoothed = np.array(filtered) * after[::-1]
    return total, np.array(filtered), smoothed / smoothed.sum(axis=1, keepdims=True)
