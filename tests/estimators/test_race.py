"""Each safeguard of the race between starts, on a case that goes wrong without it."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import twins
from internals import at_estimates, objective_of
from modulant import MMPPCountEstimator, MMPPEstimator, marks
from modulant.fitting import race
from modulant.fitting.race import Race
from modulant.fitting.screening import shortlist
from modulant.likelihoods.base import Likelihood

TRUTH = MMPPEstimator.from_parameters(**twins.KOSLIK)
TIMES = TRUTH.sample(200, random_state=0)[0]
RACE = Race("auto", 2000, 1e-10)
START = {"rates_init": [3, 20], "generator_init": [[-1, 1], [1, -1]]}


@pytest.fixture
def passes(monkeypatch):
    """How many passes were made over records of each length."""
    run, counts = Likelihood.run, Counter()

    def counted(self, p, task, **more):
        counts[self.n_steps] += 1
        return run(self, p, task, **more)

    monkeypatch.setattr(Likelihood, "run", counted)
    return counts


def test_starts_are_compared_on_part_of_a_long_record(passes):
    times = TRUTH.sample(60_000, random_state=0)[0]
    model = MMPPEstimator(n_init=30).fit(times)
    assert passes[len(times)] < 100  # the first round of a race would take 210
    assert model.log_likelihood_ > TRUTH.log_likelihood(times)


def test_a_burst_that_this_part_misses_is_still_found():
    gaps = np.random.default_rng(0).exponential(size=60_000)
    gaps[700:1700] /= 50
    burst = MMPPEstimator.from_parameters([1, 50], [[-2e-5, 2e-5], [0.05, -0.05]], gaps=True)
    model = MMPPEstimator(gaps=True)
    objective = at_estimates(burst, gaps)[0]
    starts = [objective.template.replace(rates=np.array([0.5, x])) for x in (1.0, 2.0, 3.0)]
    kept = shortlist(objective, objective.data, [*starts, objective.template], model._options())
    assert max(p.rates.max() for p in kept) == 50


def test_a_stated_start_climbs_on_part_of_a_long_record_first(passes):
    times = TRUTH.sample(60_000, random_state=0)[0]
    model = MMPPEstimator(**START).fit(times)
    plain = MMPPEstimator(**START, max_iter=100).fit(times)
    assert model.converged_
    assert model.n_iter_ <= 6 < 9 < plain.n_iter_
    assert model.log_likelihood_ == pytest.approx(plain.log_likelihood_, abs=1e-7)
    passes.clear()
    assert model.set_params(warm_start=True).fit(times).n_iter_ == 1
    assert passes.total() < 6


def test_a_stated_state_that_this_part_has_no_use_for_is_kept():
    gaps = np.random.default_rng(0).exponential(size=60_000)
    gaps[700:1700] /= 50
    model = MMPPEstimator(gaps=True, **START).fit(gaps)
    assert_allclose(model.rates_, [1, 50], rtol=0.05)


def test_the_floor_of_a_race_among_many_states_is_lifted():
    model = MMPPEstimator(5, n_init=4)
    with pytest.warns(UserWarning, match="more states than the data support"):
        model.fit(TIMES)
    assert model.converged_
    assert model.generator_[model.generator_ > 0].min() * np.ptp(TIMES) < 1e-4
    assert np.diff(model.history_).min() > -1e-8


def test_only_one_start_goes_on_where_a_pass_is_slow(passes, monkeypatch):
    counts = np.random.default_rng(0).poisson(np.repeat([3, 9, 20, 9] * 3, 10))
    kind = type(objective_of(MMPPCountEstimator(), counts).data)
    monkeypatch.setattr(kind, "is_expensive", lambda self, p: True)
    model = MMPPCountEstimator(3).fit(counts)
    assert passes.total() - model.n_iter_ < 50  # the first round of a race would take 98


def test_a_state_for_ties_alone_does_not_win():
    model = MMPPEstimator(3, resolution=0)
    with pytest.warns(UserWarning, match="more states than the data support"):
        model.fit(TIMES.round(2))
    assert model.rates_.max() < 1e3


def test_starts_that_meet_take_one_place():
    objective, p = at_estimates(TRUTH, TIMES)
    same = [p, p.take(np.array([1, 0])), p.replace(rates=p.rates * 1.1)]
    assert len(RACE.screen_starts(objective, same * 4)) == 1


def test_a_start_that_cannot_produce_the_data_drops_out(monkeypatch):
    objective, p = at_estimates(TRUTH, TIMES)
    run = Likelihood.run

    def limited(self, p, task, **more):
        if p.rates.max() > 1000:
            raise OverflowError
        return run(self, p, task, **more)

    monkeypatch.setattr(Likelihood, "run", limited)
    beyond = p.replace(rates=p.rates * 1000)
    assert RACE.run(objective, [beyond, p]).converged
    assert RACE.run(objective, [beyond]) is None


@pytest.mark.parametrize("family", ["multivariate_normal", "categorical"])
@pytest.mark.filterwarnings("ignore:the fit did not converge", "ignore:n_states=")
def test_auto_keeps_to_em_where_lbfgs_is_unsafe_or_slow(family, monkeypatch):
    monkeypatch.setattr(race, "lbfgs", lambda *_: pytest.fail("L-BFGS was used"))
    X = np.random.default_rng(0).random((6000, 3))
    column = 1 if family == "categorical" else (1, 2)
    assert MMPPEstimator(marks={column: family}, n_init=1, max_iter=3).fit(X).n_iter_ == 3


def test_a_spike_on_two_marks_does_not_win():
    known = marks.Normal([0, 1], [1, 1])
    X, _ = MMPPEstimator.from_parameters([5, 5], [[-1, 1], [1, -1]], marks={1: known}).sample(
        100, random_state=0
    )
    X[51, 1] = X[50, 1] + 1e-6
    plain = MMPPEstimator.from_parameters([5, 5], [[-1, 1], [1, -1]], marks={1: known})
    objective, p = at_estimates(plain, X)
    spike = p.replace(
        jumps=np.array([[0, 0.05], [3, 0]]), marks=np.array([[0.5, 1.1], [X[50, 1], 1e-4]])
    )
    alone, both = (RACE.run(objective, starts).point for starts in ([spike], [spike, p]))
    assert alone.log_likelihood > both.log_likelihood
    assert both.model["marks"][:, 1].min() > 0.1


def test_an_outlier_gets_a_state_and_a_warning():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"t": rng.exponential(size=200).cumsum(), "y": rng.normal(size=200)})
    X.loc[100, "y"] = 100
    with pytest.warns(UserWarning, match="only a few marks.*outliers"):
        model = MMPPEstimator(marks={"y": "normal"}).fit(X)
    assert model.marks_["y"].mean_.max() == pytest.approx(100)
