"""Joint-distribution tests (Geweke 2004).

Draw parameters from the prior, data from them, and then parameters from the sampler. If that is
right, the two sets of parameters are exchangeable given the data, so any function of parameters
and data has the same mean under both.
"""

import os

import numpy as np
import pytest
from scipy import special, stats

from modulant.bayes import BayesianMatern, BayesianRenewal
from points import reference

N_RUNS = int(os.environ.get("MODULANT_JOINT_RUNS", "200"))
ONE_DRAW = {"n_chains": 1, "n_warmup": 40, "n_draws": 1}
KERNEL = {"length_scale_prior": (1.0, 0.5), "amplitude_prior": (1.5, 0.4)}


def assert_exchangeable(run):
    rng = np.random.default_rng(0)
    runs = [result for _ in range(N_RUNS) if (result := run(rng))]
    truths, draws, sizes = zip(*runs, strict=True)
    assert len(runs) > 0.8 * N_RUNS
    for name in truths[0]:
        pairs = np.array([[truth[name] for truth in truths], [draw[name] for draw in draws]])
        x = stats.zscore(stats.rankdata(pairs).reshape(2, -1), axis=None)
        for moment in (x, x**2, x * stats.zscore(sizes)):
            difference = moment[0] - moment[1]
            assert abs(difference.mean()) < 3.7 * stats.sem(difference), name


def only_draw(model):
    return {name: values.item() for name, values in model.draws_.items()}


@pytest.mark.parametrize("kernel", ["matern", "squared_exponential"])
def test_renewal(kernel):
    def run(rng):
        truth = reference.draw_link(rng, (6, 1.5), *KERNEL.values())
        shape = truth["shape"] = 1 + rng.exponential(1.5)
        times = np.sort(rng.uniform(0, 4, rng.poisson(4 * shape * truth["bound"])))
        z = reference.draw_process(kernel, np.append(times, 1)[:, None], truth["length_scale"], rng)
        values = reference.intensity(truth, z)
        events = reference.thin_renewal(times, values[:-1] / truth["bound"], shape, rng)
        if len(events) == 0:
            return None
        priors = {"shape_prior": 1 / 1.5, "bound_prior": (6, 1.5), **KERNEL}
        model = BayesianRenewal(kernel=kernel, base_rate=1, random_state=rng, **priors, **ONE_DRAW)
        draw = only_draw(model.fit(events, window=(0, 4)))
        draw["value"] = model.intensity([1])["mean"].item()
        return truth | {"value": values[-1]}, draw, len(events)

    assert_exchangeable(run)


@pytest.mark.parametrize(
    ("kind", "probability", "kernel"),
    [
        ("hardcore", 1, None),
        ("hardcore", None, None),
        ("softcore", 1, None),
        ("softcore", None, None),
        ("hardcore", None, "squared_exponential"),
        ("softcore", 1, "squared_exponential"),
    ],
)
def test_matern(kind, probability, kernel):
    window = (0, 2), (0, 1.5)

    def run(rng):
        link = reference.draw_link(rng, (6, 1.5), *KERNEL.values())
        truth = link if kernel else {"intensity": link["bound"]}
        points = rng.uniform(0, (2, 1.5), (rng.poisson(3 * link["bound"]), 2))
        if kernel and len(points):
            z = reference.draw_process(kernel, points, link["length_scale"], rng)
            points = points[
                rng.random(len(z)) < special.expit(link["offset"] + link["amplitude"] * z)
            ]
        if len(points) == 0:
            return None
        truth["radius"] = rng.uniform(0, 0.7)
        if probability is None:
            truth["thinning_probability"] = rng.random()
        sizes = rng.uniform(0, 2, len(points)) if kind == "softcore" else 1
        chance = truth.get("thinning_probability", 1)
        seen = reference.thin_pattern(points, truth["radius"] * sizes, chance, rng)
        truth["n_thinned"] = len(points) - len(seen)
        options = {"kernel": kernel, **KERNEL} if kernel else {}
        priors = {
            "intensity_prior": (6, 1.5),
            "max_radius": 0.7,
            "thinning_probability": probability,
        }
        model = BayesianMatern(
            kind, window=window, random_state=rng, **priors, **options, **ONE_DRAW
        )
        return truth, only_draw(model.fit(seen)), len(seen)

    assert_exchangeable(run)
