"""Long chains on tiny data, against prior draws weighted by the likelihood."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from modulant.bayes import BayesianMatern, BayesianRenewal
from points import reference

N_PRIOR = 20_000
ONE_CHAIN = {"n_chains": 1, "n_warmup": 200, "random_state": 0}


def assert_same_means(summary, prior, likelihood):
    weights = likelihood / likelihood.sum()
    assert 1 / (weights @ weights) > 500
    for name, values in prior.items():
        mean = weights @ values
        error = np.hypot(np.linalg.norm(weights * (values - mean)), summary.loc[name, "mcse"])
        assert abs(summary.loc[name, "mean"] - mean) < 4 * error, name


@pytest.mark.parametrize("kernel", ["matern", "squared_exponential"])
def test_renewal(kernel):
    rng = np.random.default_rng(0)
    grid, events = np.linspace(0, 3, 31), [2, 5, 9, 14, 27]
    priors = {"bound_prior": (4, 1), "length_scale_prior": (1, 0.4), "amplitude_prior": (1.5, 0.4)}
    prior = reference.draw_link(rng, *priors.values(), size=N_PRIOR)
    shape = prior["shape"] = 1 + rng.exponential(1, N_PRIOR)
    z = reference.draw_process(kernel, grid[:, None], prior["length_scale"], rng)
    values = reference.intensity(prior, z.T)
    middles = (values[1:] + values[:-1]) / 2
    log_likelihood = np.log(values[events]).sum(axis=0) - 0.1 * middles[: events[0]].sum(axis=0)
    for first, last in zip(events, [*events[1:], 30], strict=True):
        ages = 0.7 * (grid[first : last + 1, None] - grid[first])
        exposures = np.diff(reference.cumulative_hazard(ages, shape), axis=0) / 0.7
        log_likelihood -= (middles[first:last] * exposures).sum(axis=0)
        log_likelihood += np.log(reference.hazard(ages[-1], shape)) * (last in events)

    options = {"kernel": kernel, "base_rate": 0.7, "shape_prior": 1, "n_draws": 8000}
    model = BayesianRenewal(**options, **priors, **ONE_CHAIN).fit(grid[events], window=(0, 3))
    summary = model.summary()
    for row, band in zip((4, 20), model.intensity(grid[[4, 20]]).itertuples(), strict=True):
        prior[row] = values[row]
        summary.loc[row, ["mean", "mcse"]] = band.mean, band.sd / np.sqrt(800)
    assert_same_means(summary, prior, np.exp(log_likelihood))


@pytest.mark.parametrize("kind", ["hardcore", "softcore"])
@pytest.mark.parametrize("probability", [1, None])
def test_matern(kind, probability):
    rng = np.random.default_rng(0)
    points = np.array([[0.1, 0.2], [0.45, 0.3], [0.8, 0.85]])
    prior = {"intensity": rng.gamma(4, 1.5, N_PRIOR), "radius": rng.uniform(0, 0.6, N_PRIOR)}
    if probability is None:
        prior["thinning_probability"] = rng.random(N_PRIOR)
    spare = 1 - prior.get("thinning_probability", np.ones(N_PRIOR))[:, None]
    radii = prior["radius"] * (
        rng.uniform(0, 2, (3, N_PRIOR)) if kind == "softcore" else np.ones((3, 1))
    )
    order = rng.random((3, N_PRIOR)).argsort(axis=0)
    ages = np.diff(np.sort(rng.random((3, N_PRIOR)), axis=0), axis=0, append=1)
    places = np.arange(233)[:, None] * np.array([1, 144]) % 233 / 233 + 0.5 / 233  # Fibonacci's
    to_places, to_points = cdist(points, places), cdist(points, points)
    spared, shadow, survival = 1.0, 0.0, 1.0
    for k, born in enumerate(order):
        spared = spared * np.where(to_places[born] < radii[k, :, None], spare, 1)
        shadow = shadow + ages[k] * (1 - spared.mean(axis=1))
        for later in order[k + 1 :]:
            survival = survival * np.where(to_points[born, later] < radii[k], spare[:, 0], 1)
    rate = prior["intensity"]
    prior["n_thinned"] = rate * shadow

    options = {
        "intensity_prior": (4, 1 / 1.5),
        "max_radius": 0.6,
        "thinning_probability": probability,
    }
    model = BayesianMatern(kind, window=((0, 1), (0, 1)), n_draws=20_000, **options, **ONE_CHAIN)
    likelihood = survival * rate**3 * np.exp(-rate * (1 - shadow))
    assert_same_means(model.fit(points).summary(), prior, likelihood)
