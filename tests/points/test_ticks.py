"""The renewal sampler on a coarse clock."""

import numpy as np
import pytest
from scipy import special, stats

from modulant.bayes import BayesianRenewal
from points import reference
from points.test_joint import KERNEL, ONE_DRAW, assert_exchangeable, only_draw

ONE_CHAIN = {"n_chains": 1, "n_warmup": 200, "n_draws": 300, "random_state": 0}


def test_the_joint_distribution():
    def run(rng):
        truth = reference.draw_link(rng, (6, 1.5), *KERNEL.values())
        shape = truth["shape"] = 1 + rng.exponential(1.5)
        times = np.sort(rng.uniform(0, 4, rng.poisson(4 * shape * truth["bound"])))
        z = reference.draw_process("matern", np.r_[times, 1.2][:, None], truth["length_scale"], rng)
        values = reference.intensity(truth, z)
        stamps = np.floor(reference.thin_renewal(times, values[:-1] / truth["bound"], shape, rng))
        if len(stamps) == 0:
            return None
        priors = {"shape_prior": 1 / 1.5, "bound_prior": (6, 1.5), **KERNEL}
        model = BayesianRenewal(base_rate=1, resolution=1, random_state=rng, **priors, **ONE_DRAW)
        draw = only_draw(model.fit(stamps, window=(0, 4)))
        draw["value"] = model.intensity([1.2])["mean"].item()
        return truth | {"value": values[-1]}, draw, len(stamps)

    assert_exchangeable(run)


@pytest.mark.parametrize(
    ("stamps", "options"),
    [
        ([0, 0, 1, 1, 1, 2, 3, 3], {}),
        ([0, 0, 0, 1, 8, 9, 9, 20], {"max_gap": 5}),
        ([0, 0, 1, 3, 3], {"gaps": True}),
    ],
)
def test_records_that_begin_and_end_at_events(stamps, options):
    """With no amplitude the intensity is constant, and its prior can be sampled and weighed."""
    stamps, rng, n = np.array(stamps, float), np.random.default_rng(0), 100_000
    shapes, bounds = 1 + rng.exponential(1.5, (n, 1)), rng.gamma(6, 1 / 2, (n, 1))
    rates = bounds * special.expit(rng.normal(size=(n, 1)))
    times, marks = np.sort(stamps + rng.random((n, len(stamps))), axis=1), stamps
    if "gaps" in options:
        times, marks = np.c_[np.zeros(n), times], np.r_[0, stamps]
    ages = np.diff(times)[:, np.diff(marks) <= options.get("max_gap", np.inf)]
    logs = np.log(rates * reference.hazard(ages, shapes))
    weights = special.softmax(
        (logs - rates * reference.cumulative_hazard(ages, shapes)).sum(axis=1)
    )

    known = {"shape_prior": 1 / 1.5, "bound_prior": (6, 2), "amplitude": 1e-6, "base_rate": 1}
    model = BayesianRenewal(
        resolution=1, n_chains=2, n_draws=4000, random_state=0, **known, **options
    )
    summary = model.fit(np.diff(marks) if "gaps" in options else stamps).summary()
    for name, values in {"shape": shapes[:, 0], "bound": bounds[:, 0]}.items():
        mean = weights @ values
        error = np.hypot(np.linalg.norm(weights * (values - mean)), summary.loc[name, "mcse"])
        assert abs(summary.loc[name, "mean"] - mean) < 4 * error, name


@pytest.mark.filterwarnings("ignore:the chains disagree")
@pytest.mark.parametrize(("shape", "rate"), [(1, 1.6), (6, 1.2)])
def test_the_shape_is_recovered(shape, rate):
    gaps = stats.gamma.rvs(shape, scale=1 / (shape * rate), size=400, random_state=0)
    draws = BayesianRenewal(**ONE_CHAIN).fit(np.floor(gaps.cumsum())).draws_["shape"]
    assert draws.mean() == pytest.approx(shape, rel=0.35)
