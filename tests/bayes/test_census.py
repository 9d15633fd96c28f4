"""The population sampler that sums out the path, against matrix exponentials and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm
from scipy.special import exprel, gammaln

from bayes.exact import assert_mean, assert_probabilities, birth_death_generator, indicators, smooth
from bayes.test_geweke import SPANS, VISITS, durations, pick, visited, walk
from modulant.bayes import BayesianMJP
from modulant.engine import _jumps

ALL = dict.fromkeys(["immigration", "birth", "death"])
RUN = {"n_draws": 1000, "n_warmup": 100, "n_chains": 2, "random_state": 0}


class Population:
    """Rates, paths and data from their joint law. Two sequences start before they are first seen.

    With noise, each member is seen with probability 1/2 and the start is stationary. Without,
    births may outpace deaths.
    """

    initial = (0.2, 0, 0.2, 0, 0, 0, 0.2, 0, 0, 0, 0, 0, 0.4)

    def __init__(self, is_noisy=False, is_sampled=(1, 1, 1)):
        self.is_noisy, self.is_sampled = is_noisy, is_sampled
        prior = ([2, 4, 12], [0.3, 10, 8]) if is_noisy else ([1.5, 2, 3], [0.4, 5, 3])
        self.shapes, self.rates = np.array(prior)

    def simulate(self, rng):
        immigration, birth, death = rates = rng.gamma(self.shapes, 1 / self.rates)
        if self.is_noisy and birth >= death:
            return self.simulate(rng)

        def first_size():
            if self.is_noisy:
                return rng.negative_binomial(immigration / birth, 1 - birth / death)
            return pick(self.initial, rng)

        def next_jump(size):
            up, rate = immigration + birth * size, immigration + (birth + death) * size
            return rng.exponential(1 / rate), size + (1 if rng.random() * rate < up else -1)

        paths = walk(first_size, next_jump)
        return rates, paths, rng.binomial(visited(paths), 0.5 if self.is_noisy else 1)

    def sweep(self, rates, paths, data, seed, fault):
        # One less in each shape gives the ratio that forgets that the steps are on logarithms.
        prior = (self.shapes - (fault == "no Jacobian")) * self.is_sampled, self.rates
        sightings, start = (VISITS, data, None), (False, self.initial)
        if self.is_noisy:
            sightings = VISITS, np.arange(5), lambda n: half_seen(data[:, None], np.arange(n))
            start = True, None
        sampler = _jumps.birth_death(SPANS, sightings, rates, prior, *start, "auto", 5, 0, seed)
        sampler.start(paths)
        return sampler.advance(1, 4)[0][0], sampler.paths(), data

    def features(self, rates, paths, data):
        """The rates, and residuals that show whether rates, paths and data fit each other."""
        (immigration, birth, death), (offsets, _, sizes) = rates, paths
        steps, area = np.delete(np.diff(sizes), offsets[1:-1] - 1), durations(paths) @ sizes
        expected = np.array([immigration * SPANS.sum() + birth * area, death * area])
        up, down = ([np.sum(steps > 0), np.sum(steps < 0)] - expected) / np.sqrt(expected + 1)
        first, later = sizes[offsets[:-1]], visited(paths)
        before, gaps = np.r_[later[:2], first[1:]], np.array([0.8, 1.2, 0.3, 0.5])
        growth = (birth - death) * gaps
        means = before * np.exp(growth) + immigration * gaps * exprel(growth)
        misfits = [(later[1:] - means) / np.sqrt(means + 1)]
        if self.is_noisy:
            mean = immigration / (death - birth)
            misfits += [(first - mean) / np.sqrt(mean + 1), (later - 2 * data) / np.sqrt(data + 1)]
        spreads = [abs(x).mean() for x in misfits]
        return [*rates, *np.log(rates), len(sizes), up + down, abs(up - down), *spreads]


def half_seen(seen, sizes):
    return gammaln(sizes + 1) - gammaln(np.maximum(sizes - seen + 1, 0)) - sizes * np.log(2)


def largest_z(model, n_runs, fault=None):
    """Sweeps must preserve the joint law (Geweke 2004), so no feature may change on average."""
    rng, changes = np.random.default_rng(0), []
    for _ in range(n_runs):
        before = model.simulate(rng)
        after = model.sweep(*before, rng.integers(2**63), fault)
        changes.append(np.subtract(model.features(*after), model.features(*before)))
    return np.max(abs(np.mean(changes, axis=0)) / (stats.sem(changes) + 1e-12))


@pytest.mark.parametrize(
    "model",
    [Population(is_sampled=(1, 0, 1)), Population(is_noisy=True)],
    ids=["exact, with a fixed rate", "noisy"],
)
def test_sweeps_preserve_the_joint_law(model):
    assert largest_z(model, 600) < 4


def test_a_wrong_acceptance_ratio_is_caught():
    assert largest_z(Population(), 150, "no Jacobian") > 4


@pytest.mark.parametrize(
    ("rates", "sizes"),
    [
        ((2, 0.5, 1.5), [9, 2, 6]),
        ((0.5, 1.2, 0.4), [0, 5, 12]),
        ((1, 1, 1), [6, 0, 3]),
        ((3, 1e-30, 1), [2, 9, 4]),
        ((0, 1, 1.5), [4, 7, 0]),
        ((0, 0.5, 0), [1, 4, 9]),
        ((2, 0, 0), [1, 4, 9]),
        ((0, 0, 1), [9, 4, 1]),
        ((90, 10, 40), [2, 8, 0]),
    ],
)
def test_paths_between_known_sizes_have_the_exact_law(rates, sizes):
    times, sizes = [0, 0.3, 1, 1.6, 2], [sizes[0], np.nan, sizes[1], np.nan, sizes[2]]
    X, model = np.c_[times, sizes], BayesianMJP(birth_death=dict(zip(ALL, rates, strict=True)))
    truth = smooth(birth_death_generator(40, *rates), 1, times, indicators(sizes, 40))
    model.set_params(**RUN).fit(X)
    assert_mean(model.draws_["n_jumps"], truth.jump_counts.sum())
    assert_mean(model.draws_["mean_state"], truth.time_in_state @ np.arange(40) / 2)
    table = model.predict_proba(X)
    assert_probabilities(table, truth.marginals[:, : table.shape[1]], n_visits=500)


def test_a_rate_of_a_large_noisy_population_matches_quadrature():
    """It is too large for a sweep on a grid, so the hidden sizes move by shifts alone."""
    seen, sizes = np.array([70, 95, 88, 60, 64, 81, 99, 90]), np.arange(170)
    times, fixed = np.arange(8) / 50, {"immigration": 2500, "birth": 40}

    def emission(observed, sizes):
        return np.exp(-((observed - sizes) ** 2) / 72)

    def density(death):
        step = expm(birth_death_generator(170, **fixed, death=death) / 50)
        law = stats.nbinom.pmf(sizes, 2500 / 40, 1 - 40 / death) * emission(seen[0], sizes)
        for value in seen[1:]:
            law = law @ step * emission(value, sizes)
        return law.sum() * stats.gamma.pdf(death, 2, scale=30)

    model = BayesianMJP(
        birth_death=fixed | {"death": None},
        birth_death_prior={"death": (2, 1 / 30)},
        emission=emission,
        initial="stationary",
        **RUN | {"n_draws": 400},
    )
    draws, grid = model.fit(np.c_[times, seen]).draws_["death"], np.linspace(59, 87, 15)
    weights = [density(death) for death in grid]
    mean = np.average(grid, weights=weights)
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, np.average((grid - mean) ** 2, weights=weights))


@pytest.mark.filterwarnings("ignore:the chains disagree")
def test_a_path_too_long_for_every_sweep_is_still_counted_rightly():
    model = BayesianMJP(birth_death={"immigration": None, "death": 1}, **RUN | {"n_draws": 100})
    model.fit([[0, 3000], [2, 3050], [4, 2990]])
    counts = model.jump_counts_
    assert 1 < len(np.unique(model.draws_["n_jumps"])) <= 100
    assert model.time_in_state_.sum() == pytest.approx(4)
    assert counts.diagonal(1).sum() - counts.diagonal(-1).sum() == pytest.approx(-10)
    assert counts.diagonal(1).sum() == pytest.approx(4 * 3020, rel=0.015)
    assert model.predict_states([[0, 5], [1, 4000]]).tolist() == [5, 4000]
    path = model.sample_paths([[0, 3000], [0.1, 3050]], random_state=0)["state"]
    assert (path.diff()[1:].abs() == 1).all()
    assert path.iloc[[0, -1]].tolist() == [3000, 3050]


def test_noise_that_rules_out_the_sizes_between_two_does_not_trap_the_chain():
    def remainder(observed, sizes):
        return sizes % 8 == observed

    model = BayesianMJP(
        birth_death={"immigration": 15, "death": 1}, emission=remainder, initial="stationary"
    )
    law = stats.poisson.pmf(np.arange(4, 70, 8), 15)
    model.set_params(**RUN).fit([[0, 4]], window=(0, 0.01))
    assert_mean(1.0 * (model.draws_["mean_state"] > 15), law[2:].sum() / law.sum())


def test_a_rate_that_the_data_do_not_need_roams_over_a_vague_prior():
    """Its logarithm spreads over hundreds, so steps also reach rates that overflow."""
    prior = {"immigration": (0.01, 0.01)}
    model = BayesianMJP(birth_death={"immigration": None}, birth_death_prior=prior, **RUN)
    draws = model.fit([[0, 4], [2, 4]]).draws_["immigration"]
    assert_mean(1.0 * (draws < 1e-40), stats.gamma.cdf(1e-40, 0.01, scale=1 / 2.01))
    assert model.summary().loc["immigration", "ess_bulk"] > 50


def test_the_rates_mix_on_connected_users(real_data):
    model = BayesianMJP(birth_death=ALL, **RUN | {"n_draws": 300})
    summary = model.fit(pd.read_csv(real_data / "wwwusage.csv")).summary().loc[list(ALL)]
    assert (summary["r_hat"] < 1.03).all()
    assert (summary["ess_bulk"] > 200).all()
