"""Convergence diagnostics of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

Each takes the draws of one quantity, shaped (chains, draws), and gives NaN when they never vary or
are too few to judge.
"""

import numpy as np
from scipy import fft, special, stats

from modulant.utils.typing import Floats


def r_hat(draws: Floats) -> float:
    """Rank-normalised split R-hat: the worse of its values for location and for spread."""
    if not _can_judge(draws):
        return np.nan
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves))
    location, spread = (_scale_reduction(_normal_scores(x)) for x in (halves, folded))
    return float(np.fmax(location, spread))


def bulk_ess(draws: Floats) -> float:
    """How many independent draws would locate the centre of the distribution as well."""
    return _effective_size(_normal_scores(_split(draws))) if _can_judge(draws) else np.nan


def tail_ess(draws: Floats) -> float:
    """How many independent draws would locate the 5% and 95% quantiles as well."""
    if not _can_judge(draws):
        return np.nan
    low, high = (_split(draws <= q) for q in np.quantile(draws, [0.05, 0.95]))
    return float(np.fmin(_effective_size(low), _effective_size(high)))


def standard_error(draws: Floats) -> float:
    """The Monte Carlo error of the mean."""
    if not _can_judge(draws):
        return np.nan
    return float(np.std(draws, ddof=1) / np.sqrt(_effective_size(_split(draws))))


def _can_judge(draws: Floats) -> bool:
    return draws.shape[1] >= 4 and bool(np.isfinite(draws).all() and draws.min() < draws.max())


def _split(draws: Floats) -> Floats:
    """Each chain as two, so that a drift shows as disagreement."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]], dtype=float)


def _normal_scores(draws: Floats) -> Floats:
    ranks = stats.rankdata(draws, axis=None).reshape(draws.shape)
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _variances(draws: Floats) -> tuple[float, float]:
    """The variance within chains, and the estimate that also counts the spread between them."""
    length = draws.shape[1]
    within = draws.var(axis=1, ddof=1).mean()
    return within, within * (length - 1) / length + draws.mean(axis=1).var(ddof=1)


def _scale_reduction(draws: Floats) -> float:
    if np.ptp(draws) == 0:
        return np.nan
    within, pooled = _variances(draws)
    return np.sqrt(pooled / within) if within > 0 else np.inf


def _effective_size(draws: Floats) -> float:
    if np.ptp(draws) == 0:
        return np.nan
    length = draws.shape[1]
    within, pooled = _variances(draws)
    padded = fft.next_fast_len(2 * length, real=True)
    power = np.abs(fft.rfft(draws - draws.mean(axis=1, keepdims=True), padded)) ** 2
    covariance = fft.irfft(power.mean(axis=0), padded)[:length] / length
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1
    # Geyer (1992): sums of neighbouring lags are positive and falling; the rest is noise.
    pairs = correlation[: length - length % 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(min=0).sum() - 1
    return float(draws.size / max(time, 1 / np.log10(draws.size)))
