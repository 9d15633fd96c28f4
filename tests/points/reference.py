"""The two models in plain NumPy and SciPy, sharing no code with the package."""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist


def covariance(kernel, points, length_scale):
    """Shaped (..., n, n) for length scales shaped (...)."""
    x = cdist(points, points) / np.asarray(length_scale)[..., None, None]
    if kernel == "matern":
        return (1 + np.sqrt(3) * x) * np.exp(-np.sqrt(3) * x)
    return np.exp(-(x**2) / 2)


def draw_process(kernel, points, length_scale, rng):
    root = np.linalg.cholesky(covariance(kernel, points, length_scale) + 1e-9 * np.eye(len(points)))
    return (root @ rng.normal(size=(*root.shape[:-1], 1)))[..., 0]


def draw_link(rng, bound_prior, length_scale_prior, amplitude_prior, size=None):
    return {
        "bound": rng.gamma(bound_prior[0], 1 / bound_prior[1], size),
        "length_scale": rng.lognormal(np.log(length_scale_prior[0]), length_scale_prior[1], size),
        "amplitude": rng.lognormal(np.log(amplitude_prior[0]), amplitude_prior[1], size),
        "offset": rng.normal(size=size),
    }


def intensity(link, z):
    """The last axis of z runs over draws, if there are several."""
    return link["bound"] * special.expit(link["offset"] + link["amplitude"] * z)


def cumulative_hazard(age, shape):
    return -np.log(special.gammaincc(shape, shape * age))


def hazard(age, shape):
    x = shape * age
    log_density = special.xlogy(shape - 1, x) - x - special.gammaln(shape)
    return shape * np.exp(log_density + cumulative_hazard(age, shape))


def thin_renewal(times, chances, shape, rng):
    """Of candidates at `shape` times the bound, with h = 1 until the first event."""
    events = []
    for time, chance in zip(times, chances, strict=True):
        level = rng.uniform(0, shape) / chance
        if level < shape and level < (hazard(time - events[-1], shape) if events else 1):
            events.append(time)
    return np.array(events)


def thin_pattern(points, radii, probability, rng):
    """Of primary points in order of birth."""
    removes = (cdist(points, points) < radii) & (rng.random((len(points),) * 2) < probability)
    survivors = []
    for i in range(len(points)):
        if not removes[i, survivors].any():
            survivors.append(i)
    return points[survivors]
