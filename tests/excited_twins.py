"""Slow twins of the models with excitation and noise. They sum over all pairs of rows."""

from itertools import pairwise

import numpy as np
from scipy import integrate, linalg, special, stats


def kernel_of(model):
    """The decays and their weights, from the fitted attributes alone."""
    if model.excitation == "exponential":
        return np.array([1 / model.excitation_time_]), np.array([model.branching_ratio_])
    decays = model.excitation_decays_
    scaled = decays * model.excitation_time_
    weights = scaled ** (model.excitation_exponent_ - 1) * np.exp(-scaled)
    return decays, model.branching_ratio_ * weights / weights.sum()


def sizes_of(model, values):
    known, shares = model.productivity_law_.T
    a = model.productivity_coefficient_
    return np.nan_to_num(np.exp(a * np.asarray(values)) / (shares @ np.exp(a * known)), nan=1.0)


def excitation_at(model, time, times, sizes):
    (decays, weights), is_past = kernel_of(model), times < time
    return sizes[is_past] @ np.exp(-np.outer(time - times[is_past], decays)) @ (weights * decays)


def forward_equation(model, times, window=None, sizes=None, marks=None, factor=None, edges=()):
    """The log-likelihood and the filtered laws, by integrating α' = α (Q - Λ(t) - h(t)).

    `factor(t)` gives what multiplies the background and h, and it is constant between `edges`.
    """
    sizes = np.ones(len(times)) if sizes is None else sizes
    marks = np.ones((len(times), 1)) if marks is None else marks
    factor = factor or (lambda t: (1.0, 1.0))
    (start, end), (decays, weights) = window or times[[0, -1]], kernel_of(model)
    cuts = np.unique(np.r_[start, times, end, [t for t in edges if start < t < end]])
    alpha, total, laws = model.initial_ * (marks[0] if window is None else 1.0), 0.0, []
    if window is None:
        laws.append(alpha / alpha.sum())
    for early, late in pairwise(cuts):
        background, is_seen = factor((early + late) / 2)
        left = sizes[times <= early] @ np.exp(-np.outer(early - times[times <= early], decays))
        level, heights = is_seen * background * model.rates_, is_seen * left * weights * decays

        def rates(t, level=level, heights=heights, early=early):
            return level + heights @ np.exp(decays * (early - t))

        alpha = integrate.solve_ivp(
            lambda t, a, rates=rates: a @ model.generator_ - a * rates(t),
            (early, late),
            alpha,
            method="DOP853",
            rtol=1e-12,
            atol=1e-30,
            first_step=1e-3 * (late - early),
        ).y[:, -1]
        for k in np.flatnonzero(times == late):
            alpha = alpha * rates(late) * marks[k]
            laws.append(alpha / alpha.sum())
        total, alpha = total + np.log(alpha.sum()), alpha / alpha.sum()
    return total, np.array(laws)


def tick_counts(model, counts, tick):
    """With one state: each tick's log probability, by the generalised Poisson law."""
    decays, weights = kernel_of(model)

    def within(
        lag,
    ):  # the mean share of the offspring that has come by so many ticks after the start
        def done(place):
            return weights @ -np.expm1(-decays * tick * (lag - place))

        return integrate.quad(done, 0, 1, epsabs=1e-14, epsrel=1e-13)[0]

    shares = np.diff([0, *map(within, range(1, len(counts) + 1))])
    outside = model.rates_[0] * tick + np.convolve(counts, np.r_[0, shares[1:]])[: len(counts)]
    means = outside + shares[0] * counts
    return np.log(outside) + (counts - 1) * np.log(means) - means - special.gammaln(counts + 1)


def count_means(model, counts, ends, widths, profile):
    """Each bin's mean in each state. A count of NaN was not observed."""
    means, is_seen = np.outer(widths * profile, model.rates_), ~np.isnan(counts)
    if model.excitation is None:
        return means
    decays, weights = kernel_of(model)
    for k in np.flatnonzero(is_seen):
        if (past := np.flatnonzero(is_seen[:k])).size == 0:
            means[k] /= 1 - model.branching_ratio_
            continue
        fading = np.exp(-np.outer(decays, ends[past[-1]] - ends[past]))
        levels = fading @ counts[past] / (fading @ (widths * profile)[past])
        means[k] += widths[k] * profile[k] * weights @ levels
    return means


def count_steps(model, counts, ends, widths, profile=1.0):
    """The matrix of each bin, for `twins.dense_filter`."""
    means, y = count_means(model, counts, ends, widths, profile + 0 * widths), counts[:, None]
    chances = stats.poisson.pmf(y, means)
    if model.overdispersion:
        size = widths[:, None] / model.dispersion_
        chances = stats.nbinom.pmf(y, size, size / (size + means))
    lengths = np.diff(ends, prepend=ends[0] - widths[0])
    moves = linalg.expm(model.generator_ * lengths[:, None, None])
    return moves * np.where(np.isnan(y), 1.0, chances)[:, None, :]
