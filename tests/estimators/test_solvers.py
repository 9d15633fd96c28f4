"""Each safeguard of the two solvers, on a case that goes wrong without it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import twins
from internals import at_estimates
from modulant import MMPPCountEstimator, MMPPEstimator, marks
from modulant.fitting.curvature import Curvature
from modulant.fitting.solvers import Climb, em, lbfgs
from modulant.likelihoods.base import Likelihood
from modulant.models.regression import coefficient_step

solvers = pytest.mark.parametrize("solver", ["em", "lbfgs"])
pytestmark = pytest.mark.filterwarnings("ignore:n_states=")
TRUTH = MMPPEstimator.from_parameters(**twins.KOSLIK)
TIMES = TRUTH.sample(200, random_state=0)[0]
START = {"rates_init": [3, 6], "generator_init": [[-1, 1], [1, -1]]}


@pytest.fixture(scope="module")
def top():
    return MMPPEstimator().fit(TIMES).log_likelihood_


def from_far_away(seed, **options):
    """Three states, from rates that are up to four orders of magnitude off."""
    rng = np.random.default_rng(seed)
    rates, jumps = 10 ** rng.uniform(-4, 4, 3), 10 ** rng.uniform(-4, 4, (3, 3))
    start = {"rates_init": rates, "generator_init": twins.with_diagonal(jumps)}
    times = TRUTH.sample(200, random_state=seed)[0]
    return MMPPEstimator(3, **start, **options).fit(times), TRUTH.log_likelihood(times)


def point_at(model, X):
    objective, p = at_estimates(model, X)
    return objective.at(objective.theta(p))


@solvers
def test_a_value_that_has_sunk_to_its_floor_is_revived(solver):
    family = marks.Categorical([0, 1], [[0.9, 0.1], [0.3, 0.7]])
    X, _ = MMPPEstimator.from_parameters(**twins.KOSLIK, marks={1: family}).sample(
        400, random_state=0
    )
    sunk = marks.Categorical([0, 1], [[1, 0], [0.3, 0.7]])
    fits = [
        MMPPEstimator(marks={1: start}, solver=solver, tol=1e-6, **START).fit(X)
        for start in (family, sunk)
    ]
    assert fits[1].log_likelihood_ == pytest.approx(fits[0].log_likelihood_, abs=1e-3)


@solvers
@pytest.mark.filterwarnings("ignore:the fit did not converge")
def test_a_step_that_leads_downhill_is_not_taken(solver):
    model, _ = from_far_away(1, solver=solver, max_iter=60)
    assert np.diff(model.history_).min() > -1e-8


@solvers
@pytest.mark.parametrize("error", [OverflowError, np.linalg.LinAlgError])
def test_a_pass_that_gives_no_likelihood_is_a_step_too_far(solver, error, top, monkeypatch):
    run, passes = Likelihood.run, []

    def failing(self, p, task, **more):
        passes.append(p)
        if len(passes) == 5:  # for EM, its first extrapolation
            raise error
        return run(self, p, task, **more)

    monkeypatch.setattr(Likelihood, "run", failing)
    assert MMPPEstimator(solver=solver, **START).fit(TIMES).log_likelihood_ == pytest.approx(top)
    assert len(passes) > 5


@pytest.mark.filterwarnings("ignore:the fit did not converge")
def test_em_lengthens_its_extrapolations_by_degrees():
    model, truth = from_far_away(11, solver="em", max_iter=300)
    assert model.log_likelihood_ > truth


def test_lbfgs_takes_new_coordinates_once_it_has_come_far():
    model, _ = from_far_away(11, solver="lbfgs", max_iter=500)
    assert model.converged_


def test_auto_lets_em_take_the_first_step():
    model, truth = from_far_away(3)
    assert model.log_likelihood_ > truth


@solvers
def test_no_gain_is_sought_below_the_rounding(solver):
    times = TRUTH.sample(200, random_state=2)[0]
    assert MMPPEstimator(solver=solver, n_init=1, tol=1e-300, max_iter=100).fit(times).converged_


def test_em_finishes_where_rounding_drowns_the_line_search(top, monkeypatch):
    run = Likelihood.run

    def noisy(self, p, task, **more):
        result = run(self, p, task, **more)
        result.log_likelihood = round(result.log_likelihood, 2)
        return result

    monkeypatch.setattr(Likelihood, "run", noisy)
    model = MMPPEstimator(solver="lbfgs", max_iter=200, **START).fit(TIMES)
    monkeypatch.undo()
    assert model.converged_
    assert model.log_likelihood(TIMES) == pytest.approx(top, abs=1e-6)


def test_lbfgs_from_the_very_top_still_has_a_history():
    model = MMPPEstimator(1, solver="lbfgs", rates_init=[1], generator_init=[[0]])
    assert model.fit([0, 1, 2, 3, 4]).history_.tolist() == [pytest.approx(-4)]


def test_a_rate_that_presses_on_its_ceiling_is_no_reason_to_go_on():
    times = np.sort(np.r_[TIMES, TIMES[::4]])
    model = MMPPEstimator(resolution=0, rates_init=[5, 1e9], generator_init=[[-1, 1], [1e6, -1e6]])
    with pytest.warns(UserWarning, match="grew without bound"):
        point = point_at(model.fit(times), times)
    assert point.is_at_ceiling.any()
    lbfgs(climb := Climb(point), 3, 1e-6)
    assert climb.converged
    assert len(climb.history) == 1


def test_the_first_step_of_lbfgs_is_as_long_as_that_of_em():
    known, start = marks.Normal([0, 3], [1, 1]), marks.Normal([0.3, 2.7], [1, 1])
    X, _ = MMPPEstimator.from_parameters(**twins.KOSLIK, marks={1: known}).sample(
        2000, random_state=0
    )
    point = point_at(MMPPEstimator.from_parameters(**twins.KOSLIK, marks={1: start}), X)
    gains = []
    for solver in (em, lbfgs):
        solver(climb := Climb(point), 1, 0.0)
        gains.append(climb.point.log_likelihood - point.log_likelihood)
    assert gains[1] > 0.8 * gains[0] > 0


@pytest.mark.parametrize("n_steps", [1, 7, 130])
def test_the_compact_form_is_the_update_of_bfgs(n_steps):
    """It remembers the last 100 steps. The rest of the matrix is the diagonal, stretched."""
    rng, size = np.random.default_rng(0), 150
    diagonal, gradient = rng.uniform(1, 2, (2, size))
    steps = rng.normal(size=(n_steps, size))
    falls = steps * rng.uniform(1, 9, size) + 0.1 * rng.normal(size=steps.shape)
    curvature = Curvature(size)
    for step, fall in zip(steps, falls, strict=True):
        curvature.add(step, fall, diagonal)
        curvature.add(step, -fall, diagonal)  # which is not concave
    inverse = np.diag(curvature._stretch * diagonal)
    for step, fall in zip(steps[-100:], falls[-100:], strict=True):
        across = np.eye(size) - np.outer(step, fall) / (step @ fall)
        inverse = across @ inverse @ across.T + np.outer(step, step) / (step @ fall)
    assert_allclose(curvature.direction(gradient, diagonal), inverse @ gradient, rtol=1e-9)


@pytest.mark.parametrize("count", [3.9, 1e8])
def test_a_step_of_the_coefficients_leads_uphill(count):
    """Newton's own step overshoots where a count is far above its mean, here 1."""
    ((step,),) = coefficient_step(np.ones((1, 1)), np.full((1, 1), count), np.ones((1, 1)))
    assert stats.gamma(count + 1).logpdf(np.exp(step)) > stats.gamma(count + 1).logpdf(1)


def test_rates_that_doubles_cannot_state_at_covariates_of_zero_are_refused():
    X = np.column_stack([np.tile([1, 20], 20), 1e4 + np.tile([0, 1], 20)])
    with pytest.raises(ValueError, match="subtract each covariate's mean"):
        MMPPCountEstimator(1, covariates=[1]).fit(X)
