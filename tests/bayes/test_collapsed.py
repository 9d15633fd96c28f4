"""The move with the path summed out: its likelihood, its gradient, its paths and what it gains."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma

from bayes.exact import CYCLE, assert_mean, smooth, stationary
from modulant.bayes import BayesianMJP, BayesianMMPP
from modulant.engine import _jumps
from modulant.parameters.checks import with_diagonal
from modulant.sampling.jumps import Jumps

TIMES = np.array([0, 0.3, 0.3, 1.9, 1.900001, 2.05, 2.2, 5.5, 5.9, 19.0, 19.1])
SPAN, HOLE = 21.0, [2.5, 5.0]


def sampler(jumps, rates, initial, marks, **more):
    d, stamps = jumps.n_states, ([0, len(TIMES)], TIMES)
    seen = stamps, ([0, 2], HOLE), (stamps, np.arange(len(TIMES)), marks)
    priors = [(np.full(n, 2.0), np.full(n, 0.5)) for n in (d, len(jumps))]
    chain = jumps.graph, rates[d:], priors[1], initial, "auto"
    native = _jumps.mmpp([SPAN], *seen, rates[:d], priors[0], *chain, 0, **more)
    native.start(([0, 1], [0.0], [0]))
    return native


def exact(jumps, rates, initial, marks):
    d, times = jumps.n_states, np.r_[0, TIMES[:7], HOLE, TIMES[7:], SPAN]
    generator = with_diagonal(jumps.spread(rates[d:]))
    factors = np.insert(rates[:d] * np.exp(marks), [0, 7, 7, len(TIMES)], 1, axis=0)
    decays = (times[:-1] != HOLE[0])[:, None] * rates[:d]
    law = stationary(generator) if initial is None else initial
    return smooth(generator, law, times, factors, decays)


@pytest.mark.parametrize("d", [2, 3, 4, 6])
@pytest.mark.parametrize("is_one_way", [False, True])
def test_density_and_gradient_match_matrix_exponentials(d, is_one_way):
    rng = np.random.default_rng(d)
    jumps = Jumps.where(np.eye(d, k=1) if is_one_way else 1 - np.eye(d))
    fixed = np.full(d, 1 / d) if is_one_way else None, rng.normal(size=(len(TIMES), d))

    def density(logs):
        prior = gamma.logpdf(np.exp(logs), 2, scale=2) + logs
        return exact(jumps, np.exp(logs), *fixed).log_likelihood + prior.sum()

    x, y = rng.normal(-0.5, 0.7, size=(2, d + len(jumps)))
    (at_x, gradient), (at_y, _) = (
        sampler(jumps, np.exp(z), *fixed).log_posterior() for z in (x, y)
    )
    assert at_x - at_y == pytest.approx(density(x) - density(y), abs=1e-9)
    # The gradient is that of times which are rounded by up to an eighth.
    for way in rng.normal(size=(3, len(x))):
        slope = (density(x + 1e-6 * way) - density(x - 1e-6 * way)) / 2e-6
        assert abs(gradient @ way - slope) < np.linalg.norm(gradient) / 4


def test_one_sweep_after_a_change_of_parameters_gives_an_exact_path():
    jumps, marks = Jumps.where(CYCLE > 0), np.random.default_rng(0).normal(size=(len(TIMES), 3))
    rates = np.r_[0.1, 1, 4, jumps.pick(CYCLE)]
    native, tallies = sampler(jumps, rates, None, marks), []
    native.advance(1, 20, adapting=True)
    for _ in range(1500):
        native.hold(rates[::-1])
        native.advance(1)
        native.hold(rates)
        tallies.append(np.hstack(native.advance(1)[1:]))
    truth = exact(jumps, rates, None, marks)
    expected = np.r_[truth.time_in_state, jumps.pick(truth.jump_counts)]
    assert_mean(np.reshape(tallies, (1, 1500, -1)), expected)


def test_the_move_is_both_accepted_and_refused_and_gives_up_on_extremes():
    jumps, marks = Jumps.where(1 - np.eye(2)), np.zeros((len(TIMES), 2))
    native = sampler(jumps, np.ones(4), None, marks)
    assert 20 < len({native.move()[0] for _ in range(200)}) < 200
    for rates in ([1, 1e9, 1, 1], [1, 30, 1e-70, 1e-70]):
        assert np.isnan(sampler(jumps, np.array(rates), None, marks).log_posterior()[0])


def test_clustered_earthquakes_mix(real_data):
    model = BayesianMMPP(2, time="time", n_draws=1500, n_warmup=500, n_chains=2, random_state=0)
    summary = model.fit(pd.read_csv(real_data / "phuket.csv")).summary()
    assert summary["r_hat"].max() < 1.03
    assert summary["ess_bulk"].min() > 100


def test_a_path_that_is_all_but_seen_gives_the_gamma_dirichlet_posterior():
    states = np.repeat([0, 1, 0, 2, 0, 1, 2, 1], 200)
    visits = np.c_[np.arange(1600) / 400, states]
    priors = {
        "leaving_prior": ([6, 1, 2], 3),
        "destination_prior": [[0, 1, 5], [1, 0, 1], [2, 1, 0]],
    }
    model = BayesianMJP(**priors, n_draws=600, n_warmup=50, n_chains=2, random_state=0).fit(visits)
    counts = np.array([[0, 2, 1], [1, 0, 1], [1, 1, 0]])
    leaving = (np.array([6, 1, 2]) + counts.sum(axis=1)) / (3 + np.array([1.5, 1.5, 1]))
    shares = counts + priors["destination_prior"]
    rates = leaving[:, None] * shares / shares.sum(axis=1, keepdims=True)
    assert_mean(model.draws_["generator"], with_diagonal(rates))


@pytest.mark.parametrize("kind", [BayesianMMPP, BayesianMJP])
def test_more_candidates_move_the_path_further_and_keep_its_law(kind):
    known = {"generator": 10 * CYCLE, "method": "uniformization", "n_warmup": 20, "n_chains": 1}
    X = [[0, np.nan], [3, np.nan]] if kind is BayesianMJP else [0.0, 3.0]
    known |= {"initial": "stationary"} if kind is BayesianMJP else {"rates": [1, 1, 1]}
    sizes = []
    for factor in (1.05, 6):
        model = kind(**known, candidate_factor=factor, n_draws=1500, random_state=0).fit(X)
        assert_mean(model.draws_["time_in_state"], 3 * stationary(CYCLE))
        sizes.append(model.summary().loc["n_jumps", "ess_bulk"])
    assert sizes[1] > 1.3 * sizes[0]


@pytest.mark.parametrize("kind", [BayesianMMPP, BayesianMJP])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"candidate_factor": 1}, "candidate_factor"),
        ({"generator_prior": (1, 1), "destination_prior": 1}, "one or the other"),
        ({"leaving_prior": ([1, 2, 3], 1)}, r"leaving_prior takes .* shape \(2,\)"),
        ({"destination_prior": 0}, "destination_prior must be positive"),
    ],
)
def test_bad_settings_are_explained(kind, options, message):
    X = [[0, 0], [1, 1], [3, 0]]
    with pytest.raises(ValueError, match=message):
        kind(**options).fit(X if kind is BayesianMJP else np.array(X)[:, 0])
