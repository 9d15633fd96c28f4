"""Log-likelihoods in high precision, from series of positive terms and nothing of the engine's."""

import mpmath as mp
import numpy as np

_exact = np.frompyfunc(lambda x: mp.mpf(float(x)), 1, 1)


def _product(a, b):
    return np.array([[mp.fdot(row, column) for column in b.T] for row in a])


def _uniformized(rates, generator):
    """M ≥ 0 and c with Q - Λ = M - c I, in the number type of the arguments."""
    identity = np.eye(len(rates), dtype=int)
    jumps = generator * (1 - identity)
    leaving = jumps.sum(axis=1) + rates
    return jumps + identity * (leaving.max() - leaving), leaving.max()


def _series(rows, moves, shift, t, product):
    """rows · exp((M - c I) t), for c t ≤ 2⁻¹⁰. An entry may begin only at term d - 1."""
    total, step = rows, moves * t
    for k in range(1, len(moves) + 11):
        rows = product(rows, step) / k
        total = total + rows
    return total * mp.exp(-shift * t)


@mp.workdps(60)
def events(gaps, rates, generator, initial):
    """In mpmath. The binary digits of each gap choose among the squares of one short step."""
    rates, law = _exact(rates), _exact(initial)[None]
    moves, shift = _uniformized(rates, _exact(generator))
    tick = 1 / (1024 * shift)
    squares = [_series(_exact(np.eye(len(rates))), moves, shift, tick, _product)]
    for gap in _exact(gaps):
        ticks = int(gap / tick)
        law = _series(law, moves, shift, gap - ticks * tick, _product)
        for digit in range(ticks.bit_length()):
            if digit == len(squares):
                squares.append(_product(squares[-1], squares[-1]))
            if ticks >> digit & 1:
                law = _product(law, squares[digit])
        law = law * rates
    return float(mp.log(law.sum()))


def many_events(gaps, rates, generator, initial):
    """The same in long doubles, for all gaps at once. A square keeps its scale as a logarithm."""
    if np.finfo(np.longdouble).eps > 1e-18:
        raise RuntimeError("this study needs a platform whose long double is wider than a double")
    gaps, rates, generator, law = (
        np.array(x, np.longdouble) for x in (gaps, rates, generator, initial)
    )
    moves, shift = _uniformized(rates, generator)
    ticks, rests = np.divmod(gaps * shift, 1)
    terms = [np.eye(len(rates), dtype=np.longdouble)]
    for k in range(1, len(rates) + 22):
        terms.append(terms[-1] @ moves / (shift * k))
    steps = np.tensordot(np.vander(rests, len(terms), increasing=True), terms, 1)
    square, log_scale, total = sum(terms) / np.exp(np.longdouble(1)), 0, -rests.sum()
    while ticks.any():
        ticks, is_odd = ticks // 2, ticks % 2 == 1
        steps[is_odd] = steps[is_odd] @ square
        total += log_scale * is_odd.sum()
        square = square @ square
        square, log_scale = square / square.max(), 2 * log_scale + np.log(square.max())
    masses = np.empty_like(gaps)
    for k, step in enumerate(steps * rates):
        law = law @ step
        masses[k] = law.sum()
        law /= masses[k]
    return float(total + np.log(masses).sum())


@mp.workdps(30)
def sizes(before, after, lengths, rates, generator, initial, mu):
    """In mpmath, by uniformizing the chain of (size, state). With μ = 0, `after` are counts.

    The chain is cut 25 above the larger size, which a path must climb and come down again.
    """
    rates, law, mu = _exact(rates), _exact(initial), mp.mpf(float(mu))
    moves, shift = _uniformized(rates, _exact(generator))
    for first, last, t in zip(before, after, _exact(lengths), strict=True):
        cap = int(max(first, last)) + (25 if mu else 0)
        deaths = _exact(np.arange(cap + 1))[:, None] * mu
        pace, idle = shift + cap * mu, deaths[::-1]
        term = _exact(np.zeros((cap + 1, len(rates))))
        term[first] = law
        total, k = term[last], 0
        while k < 2 * pace * t or term.sum() > 1e-17 * total.sum():
            k, new = k + 1, _product(term, moves)
            new[1:] += term[:-1] * rates
            if mu:
                new += term * idle
                new[:-1] += term[1:] * deaths[1:]
            term = new * (t / k)
            total = total + term[last]
        law = total * mp.exp(-pace * t)
    return float(mp.log(law.sum()))
