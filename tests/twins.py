"""Slow and plain twins of the engine, in arbitrary precision or by SciPy's dense exponential."""

import itertools

import mpmath as mp
import numpy as np
from scipy import linalg

KOSLIK = {"rates": [2.0, 15.0], "generator": [[-0.5, 0.5], [2.0, -2.0]]}
KOSLIK_3 = {
    "rates": [1.0, 5.0, 20.0],
    "generator": [[-0.5, 0.3, 0.2], [0.7, -1.0, 0.3], [1.0, 1.0, -2.0]],
}
DE_GUNST = {"rates": [4.0, 18.0], "generator": [[-0.3, 0.3], [0.9, -0.9]], "departure_rate": 0.6}
SHAPES = ("dense", "sparse", "cyclic", "reducible", "defective", "stiff")


def with_diagonal(jumps):
    jumps = np.array(jumps, dtype=float)
    np.fill_diagonal(jumps, 0)
    return jumps - np.diag(jumps.sum(axis=1))


def random_model(rng, d, shape, decades=2):
    """Rates, a generator and an initial law, of one of the `SHAPES`."""
    decades = 9 if shape == "stiff" else decades
    rates = 10 ** (decades * (rng.random(d) - 0.5))
    jumps = 10 ** (decades * (rng.random((d, d)) - 0.5) - 0.5)
    initial, ring = rng.dirichlet(np.ones(d)), np.roll(np.eye(d), 1, axis=1)
    if shape == "sparse":
        jumps *= (rng.random((d, d)) < 0.3) | (ring > 0)
    elif shape == "cyclic":
        jumps = ring * rates.max() * rng.uniform(0.5, 5, d)
    elif shape == "reducible":
        jumps = np.triu(jumps * (rng.random((d, d)) < 0.7))
        initial = np.eye(d)[rng.integers(d)] if rng.random() < 0.5 else initial
    elif shape == "defective":  # all diagonal entries of Q - Λ are equal, or nearly so
        jumps = np.eye(d, k=1) * rates[0] + np.eye(d, k=1 - d) * rng.choice([0, 1e-14, 1e-9])
        rates = 2 * rates[0] - jumps.sum(axis=1) * (d > 1)
        rates *= 1 + rng.choice([0, 1e-13, 1e-8, 1e-5]) * rng.random(d)
    return rates, with_diagonal(jumps), initial


def _exact_generator(generator):
    q = mp.matrix(np.asarray(generator, dtype=float).tolist())
    for i in range(q.rows):
        q[i, i] = -mp.fsum(q[i, j] for j in range(q.rows) if j != i)
    return q


def exponential(a, t):
    """exp(a t) for a with no negative entry off its diagonal, to 30 digits in every entry."""
    d = a.rows
    shift = max(-a[i, i] for i in range(d))
    squarings = max(int(mp.ceil(mp.log(2 * shift * t + mp.mpf(2) ** -60, 2))), 0) + 4
    with mp.workdps(40 + squarings // 3):
        h = mp.mpf(t) / 2**squarings
        step = np.array(((a + shift * mp.eye(d)) * h).tolist(), dtype=object)
        term = total = np.array(mp.eye(d).tolist(), dtype=object)
        for k in range(1, 16 + d):
            term = term @ step / k
            total = total + term
        total = total * mp.exp(-shift * h)
        for _ in range(squarings):
            total = total @ total
    return total


def event_steps(times, rates, generator):
    """exp((Q - Λ) τ) Λ for each gap, as arrays of mpmath numbers."""
    with mp.workdps(50):
        a = _exact_generator(generator) - mp.diag([mp.mpf(float(r)) for r in rates])
        gaps = np.diff(np.asarray(times, dtype=float))
        return [exponential(a, float(gap)) * np.array(rates, dtype=float) for gap in gaps]


def forward_backward(initial, steps):
    """The log-likelihood, and the filtered and smoothed laws before and after every step."""
    with mp.workdps(40):
        alphas = [np.array([mp.mpf(float(x)) for x in initial], dtype=object)]
        betas = [np.array([mp.mpf(1)] * len(initial), dtype=object)]
        for step, back in zip(steps, steps[::-1], strict=True):
            alphas.append(alphas[-1] @ step)
            betas.insert(0, back @ betas[0])
        total = alphas[-1].sum()
        filtered = np.array([a / a.sum() for a in alphas], dtype=float)
        smoothed = np.array(
            [a * b / total for a, b in zip(alphas, betas, strict=True)], dtype=float
        )
        return float(mp.log(total)), filtered, smoothed


def path_weight(initial, steps, path):
    weight = mp.mpf(float(initial[path[0]]))
    for step, (i, j) in zip(steps, itertools.pairwise(path), strict=True):
        weight *= step[i, j]
    return weight


def best_path_weight(initial, steps):
    paths = itertools.product(range(len(initial)), repeat=len(steps) + 1)
    return max(path_weight(initial, steps, path) for path in paths)


def em_step(times, rates, generator, initial):
    """Rydén's update with δ fixed, from Van Loan's block exponential."""
    d, gaps = len(rates), np.diff(np.asarray(times, dtype=float))
    steps = event_steps(times, rates, generator)
    with mp.workdps(50):
        a = _exact_generator(generator) - mp.diag([mp.mpf(float(r)) for r in rates])
        alphas = list(itertools.accumulate(steps, np.matmul, initial=np.array(initial) * mp.mpf(1)))
        total, beta, integral = alphas[-1].sum(), np.array([mp.mpf(1)] * d), 0
        events = np.zeros(d)
        for k in reversed(range(len(gaps))):
            events += (alphas[k + 1] * beta / total).astype(float)
            source = np.outer(np.array(rates, dtype=float) * beta, alphas[k])
            size = source.max() / max(-a[i, i] for i in range(d))
            block = mp.zeros(2 * d)
            block[:d, :d] = block[d:, d:] = a
            block[:d, d:] = mp.matrix((source / size).tolist())
            integral = integral + exponential(block, float(gaps[k]))[:d, d:].T * (size / total)
            beta = steps[k] @ beta
        time = integral.diagonal().astype(float)
        return events, time, (integral * np.clip(generator, 0, None)).astype(float)


def dense_filter(initial, steps):
    """The log-likelihood and the filtered laws, in doubles, for long records."""
    alpha, total, laws = np.array(initial, dtype=float), 0.0, []
    for step in steps:
        alpha = alpha @ step
        total += np.log(alpha.sum())
        alpha /= alpha.sum()
        laws.append(alpha)
    return total, np.array(laws)


def dense_event_steps(gaps, rates, generator):
    a = np.array(generator) - np.diag(rates)
    if len(a) > 1:  # SciPy's shortcut for triangular matrices loses digits near a defective one
        a[-1, 0] += 1e-200
    return linalg.expm(a * np.asarray(gaps)[:, None, None]) * np.array(rates)


def capped_generator(rates, generator, mu, cap):
    """de Gunst's generator of (size, state), with the size as the outer index."""
    d, sizes = len(rates), np.arange(cap + 1.0)
    moves = np.kron(np.eye(cap + 1), np.clip(generator, 0, None))
    moves += np.kron(np.eye(cap + 1, k=1), np.diag(rates))
    moves += np.kron(np.diag(mu * sizes[1:], k=-1), np.eye(d))
    return with_diagonal(moves)


def population_steps(before, after, lengths, rates, generator, mu, cap):
    d, full = len(rates), capped_generator(rates, generator, mu, cap)
    lengths = np.broadcast_to(lengths, len(after))
    moves = {t: linalg.expm(full * t) for t in set(lengths)}
    return [
        moves[t][m * d : (m + 1) * d, n * d : (n + 1) * d]
        for m, n, t in zip(before, after, lengths, strict=True)
    ]
