"""`fixed`, `tied` and `min_stay`, against SciPy's optimiser on a likelihood of stated values."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special
from sklearn.base import clone

import twins
from internals import at_estimates
from modulant import (
    GapHMMEstimator,
    MMISEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    StateCountSearch,
    StepPoissonEstimator,
    marks,
)

KOSLIK = MMPPEstimator.from_parameters(**twins.KOSLIK)
TIMES = KOSLIK.sample(600, random_state=0)[0]
COUNTS = MMPPCountEstimator.from_parameters(**twins.KOSLIK, interval=0.3).sample(
    300, random_state=0
)[0]
SIZES = MMISEstimator.from_parameters(**twins.DE_GUNST, interval=0.2).sample(300, random_state=0)[0]
GAPS = GapHMMEstimator.from_parameters([1, 20], [[0.9, 0.1], [0.05, 0.95]]).sample(
    600, random_state=0
)[0]
LABELS = marks.Categorical(list("abc"), [[0.6, 0.3, 0.1], [0.1, 0.3, 0.6]])
MARKED = (
    MMPPEstimator.from_parameters(
        **twins.KOSLIK, time="t", marks={"y": marks.Normal([0, 2], [1, 2]), "c": LABELS}
    )
    .sample(600, random_state=0)[0]
    .assign(x=lambda f: f["t"] // 20 % 2)
)
CYCLE = {"period": 20, "period_slots": 3}


def q(a, b):
    return [[-a, a], [b, -b]]


def events(rates, a, b, **more):
    return MMPPEstimator.from_parameters(rates, q(a, b), **more)


def labelled(v, first, second):
    return events(
        v[:2], *v[2:4], time="t", marks={"c": marks.Categorical(list("abc"), [first, second])}
    )


def share(v):
    return v / (1 + v)


def split(total, v):
    return [total * share(v), total * (1 - share(v))]


def gaps(rates, a, b):
    return GapHMMEstimator.from_parameters(rates, [[1 - a, a], [b, 1 - b]])


# The estimator, its data, and the same model as a function of free positive values, with a start.
CASES = {
    "a fixed rate": (
        MMPPEstimator(fixed={"rates[1]": 1.5}),
        TIMES,
        lambda v: events([v[0], 1.5], *v[1:]),
        [15, 2, 0.5],
    ),
    "a silent state": (
        MMPPEstimator(fixed={"rates[0]": 0}),
        TIMES,
        lambda v: events([0, v[0]], *v[1:]),
        [12, 2, 2],
    ),
    "a fixed generator": (
        MMPPEstimator(fixed={"generator": q(1, 3)}),
        TIMES,
        lambda v: events(v, 1, 3),
        [2, 15],
    ),
    "part of an array": (
        MMPPEstimator(fixed={"rates": [np.nan, 20]}),
        TIMES,
        lambda v: events([v[0], 20], *v[1:]),
        [2, 0.5, 2],
    ),
    "tied jumps": (
        MMPPEstimator(tied=["generator"]),
        TIMES,
        lambda v: events(v[:2], v[2], v[2]),
        [2, 15, 1],
    ),
    "a rate tied to a jump": (
        MMPPEstimator(tied=[("rates[0]", "generator[1, 0]")]),
        TIMES,
        lambda v: events(v[:2], v[2], v[0]),
        [2, 15, 1],
    ),
    "a floor on stays": (
        MMPPEstimator(min_stay=1.0),
        TIMES,
        lambda v: events(v[:2], *share(v[2:])),
        [2, 15, 0.5, 1e3],
    ),
    "a floor and a tie": (
        MMPPEstimator(min_stay=3.0, tied=["generator"]),
        TIMES,
        lambda v: events(v[:2], *[share(v[2]) / 3] * 2),
        [2, 15, 1e3],
    ),
    "a shared spread": (
        MMPPEstimator(time="t", marks={"y": "normal"}, tied=["y.std"], fixed={"y.mean[0]": 0}),
        MARKED,
        lambda v: events(v[:2], *v[2:4], time="t", marks={"y": marks.Normal([0, v[4]], v[5])}),
        [2, 15, 0.5, 2, 2, 1.5],
    ),
    "a fixed label": (
        MMPPEstimator(time="t", marks={"c": "categorical"}, fixed={"c.p(a)[0]": 0.5}),
        MARKED,
        lambda v: labelled(
            v, [0.5, *split(0.5, v[4])], [share(v[5]), *split(1 - share(v[5]), v[6])]
        ),
        [2, 15, 0.5, 2, 3, 0.1, 0.5],
    ),
    "a shared label": (
        MMPPEstimator(time="t", marks={"c": "categorical"}, tied=["c.p(b)"]),
        MARKED,
        lambda v: labelled(
            v, *(np.insert(split(1 - share(v[4]), w), 1, share(v[4])) for w in v[5:])
        ),
        [2, 15, 0.5, 2, 0.4, 6, 0.2],
    ),
    "a shared effect": (
        MMPPEstimator(
            time="t", covariates=["x"], tied=["rate_coefficients"], fixed={"rates[0]": 2}
        ),
        MARKED,
        lambda v: events(
            [2, v[0]], *v[1:3], time="t", covariates=["x"], rate_coefficients=np.log([v[3:]] * 2)
        ),
        [15, 0.5, 2, 1],
    ),
    "a fixed effect on a jump": (
        MMPPEstimator(
            time="t",
            jump_covariates=["x"],
            initial=[0.5, 0.5],
            fixed={"jump_coefficients[0, 1, 0]": -0.3, "rates": [2, 15]},
        ),
        MARKED,
        lambda v: events(
            [2, 15],
            *v[:2],
            time="t",
            jump_covariates=["x"],
            initial=[0.5, 0.5],
            jump_coefficients=[[[0], [-0.3]], [np.log(v[2:]), [0]]],
        ),
        [0.5, 2, 1],
    ),
    "a profile beside a fixed rate": (
        MMPPEstimator(**CYCLE, fixed={"rates[0]": 1.5}),
        TIMES,
        lambda v: events(
            [1.5, v[0]], *v[1:3], **CYCLE, profile=np.r_[1, v[3:]] / np.r_[1, v[3:]].mean()
        ),
        [15, 0.5, 2, 1, 1],
    ),
    "counts": (
        MMPPCountEstimator(interval=0.3, fixed={"generator[0, 1]": 0.3}, min_stay=0.8),
        COUNTS,
        lambda v: MMPPCountEstimator.from_parameters(
            v[:2], q(0.3, share(v[2]) / 0.8), interval=0.3
        ),
        [2, 15, 1e3],
    ),
    "a population": (
        MMISEstimator(interval=0.2, tied=[("departure_rate", "generator[1, 0]")]),
        SIZES,
        lambda v: MMISEstimator.from_parameters(
            v[:2], q(*v[2:]), departure_rate=v[3], interval=0.2
        ),
        [18, 4, 0.9, 0.4],  # μ is nearer the rate at which the quiet state is left
    ),
    "gaps": (
        GapHMMEstimator(
            fixed={"gap.rate[0]": 1.2},
            tied=[("transition_matrix[0, 1]", "transition_matrix[1, 0]")],
        ),
        GAPS,
        lambda v: gaps([1.2, v[0]], share(v[1]), share(v[1])),
        [20, 0.1],
    ),
    "gaps with a floor on stays": (
        GapHMMEstimator(min_stay=3.0),
        GAPS,
        lambda v: gaps(v[:2], *(share(v[2:]) * np.minimum(1 / v[:2] / 3, 1))),
        [1, 20, 0.3, 1e3],
    ),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    estimator, X, stated, start = CASES[request.param]
    return clone(estimator).fit(X), X, stated, start


def test_the_fit_is_the_constrained_maximum(case):
    model, X, stated, start = case
    best = optimize.minimize(
        lambda x: -stated(np.exp(x)).log_likelihood(X),
        np.log(start),
        method="L-BFGS-B",
        bounds=[(-25, 25)] * len(start),
        options={"ftol": 1e-14},
    )
    assert model.converged_
    assert model.n_parameters_ == len(start)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-3)
    assert_allclose(model.rates_, stated(np.exp(best.x)).rates_, rtol=5e-3)
    assert model.bic(X) == pytest.approx(-2 * model.log_likelihood_ + len(start) * np.log(len(X)))


def test_both_solvers_reach_it(case):
    model, X, _, _ = case
    for solver in ("em", "lbfgs"):
        other = clone(model).set_params(solver=solver).fit(X)
        assert other.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-5)
        assert np.diff(other.history_).min() > -1e-8


def test_the_gradient_is_the_likelihoods(case):
    model, X, _, _ = case
    objective, values = at_estimates(model, X)
    theta = objective.theta(values)
    theta = objective.inside((theta + 0.02) * np.linspace(0.8, 0.95, len(theta)))
    steps = np.diag(1e-5 * np.abs(theta))
    rises = [
        objective.at(theta + h).log_likelihood - objective.at(theta - h).log_likelihood
        for h in steps
    ]
    assert_allclose(
        objective.at(theta).slope.gradient, rises / (2 * steps.diagonal()), rtol=1e-5, atol=1e-5
    )


def test_errors_invert_the_hessian_of_the_free_values():
    estimator, X, stated, _ = CASES["a shared spread"]
    errors = clone(estimator).fit(X).standard_errors(X)
    free = errors.drop(["y.mean[0]", "y.std[0]"])
    v, h = free["estimate"].to_numpy(), np.diag(1e-3 * free["estimate"])
    curvature = np.array(
        [
            [
                sum(
                    -s * t * stated(v + s * a + t * b).log_likelihood(X)
                    for s in (-1, 1)
                    for t in (-1, 1)
                )
                / (4 * a.sum() * b.sum())
                for b in h
            ]
            for a in h
        ]
    )
    assert_allclose(free["standard_error"], np.sqrt(np.linalg.inv(curvature).diagonal()), rtol=1e-3)
    assert errors.loc["y.std[0]"].equals(errors.loc["y.std[1]"].rename("y.std[0]"))
    assert errors.loc["y.mean[0]", "status"] == "fixed"


@pytest.mark.parametrize("method", ["wald", "bootstrap"])
def test_intervals_keep_to_the_constraints(method):
    model = MMPPEstimator(fixed={"rates[1]": 2}, tied=["generator"]).fit(TIMES)
    table = model.confidence_intervals(TIMES, method, n_bootstrap=20, random_state=0)
    assert table.loc["rates[1]"].tolist() == [2, 2, 2, "fixed"]
    assert table.loc["generator[0, 1]"].tolist() == table.loc["generator[1, 0]"].tolist()
    assert 10 < table.loc["rates[0]", "lower"] < model.rates_[0] < table.loc["rates[0]", "upper"]


def test_every_name_of_the_standard_errors_can_be_fixed():
    families = {"y": "normal", "c": "categorical"}
    model = MMPPEstimator(
        time="t",
        marks=families,
        covariates=["x"],
        jump_covariates=["x"],
        initial=[0.5, 0.5],
        **CYCLE,
    ).fit(MARKED)
    estimates = model.standard_errors(MARKED)["estimate"]
    held = clone(model).set_params(fixed=estimates.to_dict()).fit(MARKED)
    assert held.n_parameters_ == 0
    assert held.log_likelihood_ == pytest.approx(model.log_likelihood_, rel=1e-12)
    assert set(held.standard_errors(MARKED)["status"]) == {"fixed"}


def test_a_known_zero_stays_and_is_not_counted():
    noisy = marks.Categorical([0, 1], [[0.9, 0.1], [0.4, 0.6]])
    X, _ = events([5, 20], 1, 1, time="t", marks={"c": noisy}).sample(3000, random_state=0)
    model = MMPPEstimator(time="t", marks={"c": "categorical"}, fixed={"c.p(1)[0]": 0}).fit(X)
    assert model.marks_["c"].probabilities_[0].tolist() == [1, 0]
    assert model.n_parameters_ == 5
    assert (model.predict(X)[X["c"] == 1] == 1).all()
    assert model.goodness_of_fit(X).by_state["n"].sum() == 2999


def test_a_floor_that_is_not_reached_changes_nothing():
    free, floored = (MMPPEstimator(min_stay=stay).fit(TIMES) for stay in (None, 0.01))
    assert_allclose(floored.generator_, free.generator_, rtol=1e-4)
    assert_allclose(
        *(m.standard_errors(TIMES)["standard_error"] for m in (floored, free)), rtol=1e-2
    )


@pytest.mark.filterwarnings("ignore:n_states=")
def test_the_floor_is_on_the_sum_of_the_jumps_and_may_have_a_unit():
    truth = MMPPEstimator.from_parameters(**twins.KOSLIK_3)
    dates = pd.Timestamp("2024") + pd.to_timedelta(truth.sample(2000, random_state=0)[0], "h")
    model = MMPPEstimator(3, time_unit="h", min_stay="90min").fit(dates)
    assert (-1 / model.generator_.diagonal()).min() == pytest.approx(1.5, rel=1e-6)


def test_tied_rates_find_the_colours_and_not_the_brightness():
    rng, bursts = np.random.default_rng(0), []
    for b in range(600):
        t = np.cumsum(rng.exponential(1 / np.repeat(rng.choice([8e3, 1e5], 12), 5)))
        flips = rng.random(60) < (1 - np.exp(-2 * 500 * np.diff(t, prepend=0))) / 2
        state = (rng.integers(2) + np.cumsum(flips)) % 2
        bursts.append(pd.DataFrame({"burst": b, "t": t, "red": rng.random(60) < 0.3 + 0.4 * state}))
    model = MMPPEstimator(time="t", group="burst", marks={"red": "categorical"}, tied=["rates"])
    model.fit(pd.concat(bursts))
    assert_allclose(model.marks_["red"].probabilities_[:, 1], [0.295, 0.704], atol=1e-3)
    assert_allclose(-model.generator_.diagonal(), 500, rtol=0.1)
    assert model.rates_[0] == model.rates_[1]


@pytest.mark.parametrize(
    ("total", "shares", "leaving"),
    [
        (-120420.6107, [0.14482, 0.66559], [7.029, 21.956]),
        (-120029.3104, [0.109434, 0.216958, 0.692844], None),
    ],
)
def test_photons_give_the_answer_of_h2mm(total, shares, leaving, real_data):
    """H2MM_C 2.3.1 has the likelihood of the colours alone."""
    X = pd.read_csv(real_data / "fret_photons.csv.gz")
    options = {"time": "tick", "group": "burst", "initial": "estimate"}
    model = MMPPEstimator(
        len(shares), marks={"colour": "categorical"}, tied=["rates"], **options
    ).fit(X)
    of_times = MMPPEstimator(1, **options).fit(X).log_likelihood_
    assert model.log_likelihood_ - of_times == pytest.approx(total, abs=0.01)
    assert_allclose(model.marks_["colour"].probabilities_[:, 1], shares, atol=1e-4)
    if leaving:
        assert_allclose(-1e6 * model.generator_.diagonal(), leaving, rtol=1e-3)


def test_tied_rates_and_a_mask_give_erlang_stays():
    """Each regime lasts for three phases in a ring."""
    ring = np.roll(np.eye(6), 1, axis=1)
    generator = twins.with_diagonal(ring * np.repeat([0.6, 1.2], 3)[:, None])
    truth = MMISEstimator.from_parameters(
        np.repeat([4, 18], 3), generator, departure_rate=0.6, interval=0.25
    )
    sizes, _ = truth.sample(6000, random_state=0)
    regimes = [0, 1, 2], [3, 4, 5]
    tied = [[f"rates[{i}]" for i in own] for own in regimes]
    tied += [[f"generator[{i}, {(i + 1) % 6}]" for i in own] for own in regimes]
    model = MMISEstimator(6, interval=0.25, transitions=ring, tied=tied, n_init=4).fit(sizes)
    low, high = np.argsort(model.rates_[[0, 3]]) * 3
    assert model.n_parameters_ == 5
    assert_allclose(model.rates_[[low, high]], [4, 18], rtol=0.06)
    assert_allclose(-model.generator_.diagonal()[[low, high]], [0.6, 1.2], rtol=0.12)
    assert model.departure_rate_ == pytest.approx(0.6, rel=0.04)
    assert model.bic(sizes) < MMISEstimator(2, interval=0.25).fit(sizes).bic(sizes) - 10


def test_a_search_leaves_out_the_counts_that_lack_a_named_state():
    with pytest.warns(UserWarning, match=r"n_states=1 is left out: fixed names 'rates\[1\]'"):
        search = StateCountSearch(MMPPEstimator(fixed={"rates[1]": 15}), [1, 2, 3]).fit(TIMES)
    assert search.results_["n_parameters"].tolist() == [3, 8]
    assert search.best_n_states_ == 2
    assert [model.rates_[1] for model in search.estimators_.values()] == [15, 15]


def test_a_search_leaves_out_a_lone_state_that_is_silent():
    with pytest.warns(UserWarning, match="n_states=1 is left out: row 1 is impossible"):
        search = StateCountSearch(MMPPEstimator(fixed={"rates[0]": 0}), [1, 2]).fit(TIMES)
    assert list(search.estimators_) == [2]


@pytest.mark.parametrize("seed", range(4))
def test_a_value_that_is_fixed_in_all_states_leaves_them_in_order(seed):
    rates = MMPPEstimator(fixed={"generator": 0.7}, random_state=seed).fit(TIMES).rates_
    assert rates[0] < rates[1]


def test_a_shared_covariance_and_columns_with_odd_names():
    X = MARKED.assign(**{"y.b [kg]": MARKED["y"] + np.random.default_rng(0).normal(size=600)})
    joint = MMPPEstimator(
        time="t",
        marks={("y", "y.b [kg]"): "normal"},
        tied=["('y', 'y.b [kg]').covariance"],
        n_init=3,
    ).fit(X)
    family, weights = joint.marks_["y", "y.b [kg]"], joint.predict_proba(X)
    centred = X[["y", "y.b [kg]"]].to_numpy()[:, None] - family.mean_
    assert_allclose(
        family.covariance_,
        [np.einsum("ns,nsi,nsj->ij", weights, centred, centred) / 600] * 2,
        rtol=1e-4,
    )
    apart = {"y": "normal", "y.b [kg]": "normal"}
    model = MMPPEstimator(time="t", marks=apart, tied=["y", "y.b [kg].std"], n_init=3).fit(X)
    assert model.n_parameters_ == 4 + 2 + 3


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (GapHMMEstimator(min_stay=3, tied=["transition_matrix"]), "cannot be tied"),
        (StepPoissonEstimator(fixed={"rates[1]": 0}), "no rate can be fixed at 0"),
        (StepPoissonEstimator(fixed={"change_points[0]": 9}), "change points cannot be fixed"),
        (StepPoissonEstimator("auto", tied=["rates"]), "need a number for n_states"),
    ],
)
def test_what_a_rival_cannot_hold_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(TIMES)


def test_constraints_that_came_after_the_fit_give_no_errors():
    model = MMPPEstimator().fit(TIMES).set_params(fixed={"rates[0]": 1})
    with pytest.raises(ValueError, match="fit again"):
        model.standard_errors(TIMES)


def test_stated_values_must_meet_the_constraints():
    assert events([2, 2], 1, 3, tied=["rates"]).n_parameters_ == 3
    for wrong in ({"tied": ["rates"]}, {"fixed": {"rates[0]": 1}}, {"min_stay": 1}):
        with pytest.raises(ValueError, match="does not agree with fixed, tied or min_stay"):
            events([2, 15], 1, 3, **wrong)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"rate[0]": 1}}, r"no parameter of this model; it has rates\[0\]"),
        ({"fixed": {"rates[2]": 1}}, "no parameter of this model"),
        ({"fixed": {"rates[0]": -1}}, r"rates\[0\] must be 0 or more"),
        ({"fixed": {"rates[0]": "low"}}, "must be a finite number"),
        ({"fixed": {"rates": [1, 2, 3]}}, r"array of shape \(2,\)"),
        ({"fixed": {0: 1}}, "take names such as"),
        ({"fixed": {"y.std[0]": 0}}, "must be positive"),
        ({"fixed": {"y": 0}}, "name one of its parameters"),
        ({"fixed": {"generator[0, 0]": -1}}, "not estimated"),
        ({"fixed": {"initial[0]": 0.2}}, "not estimated"),
        ({"fixed": {"c.p(a)[0]": 0.7, "c.p(b)[0]": 0.7}}, "sum of 1.4"),
        ({"fixed": {"rates": [1, 2]}, "tied": ["rates"]}, "already fixed at 1"),
        ({"fixed": {"generator": 0}}, "closed classes"),
        ({"fixed": {"rates": 0}}, "row 1 is impossible"),
        ({"fixed": {"generator[0, 1]": 2}, "min_stay": 1}, "min_stay allows 1"),
        ({"tied": ["rates[0]", "rates[1]"]}, "in one tuple"),
        ({"min_stay": -1}, "min_stay must not be negative"),
        ({"min_stay": np.inf}, "min_stay must be finite"),
        ({"min_stay": "5min"}, "the times are plain numbers"),
    ],
)
def test_bad_constraints_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        MMPPEstimator(time="t", marks={"y": "normal", "c": "categorical"}, **options).fit(MARKED)


def best_steps(times, rates_for, min_stay=0):
    """Every pair of cuts, each just before an event or just after it."""
    places = [(t, k + after) for k, t in enumerate(times) for after in (0, 1)]
    totals = []
    for (a, i), (b, j) in itertools.combinations(places, 2):
        counts, lengths = np.diff([0, i, j, len(times)]), np.diff([0, a, b, 30])
        if counts.min() >= 5 and lengths.min() >= min_stay:
            rates = rates_for(counts, lengths)
            totals.append((special.xlogy(counts, rates) - rates * lengths).sum())
    return max(totals)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("options", "rates_for", "n_parameters"),
    [
        ({"fixed": {"rates": [1, 5, 2]}}, lambda n, t: np.array([1, 5, 2]), 2),
        ({"fixed": {"rates[1]": 5}}, lambda n, t: np.where([0, 1, 0], 5, n / t), 4),
        ({"tied": [("rates[0]", "rates[2]")]}, lambda n, t: (n + n[::-1]) / (t + t[::-1]), 4),
        ({"min_stay": 7}, lambda n, t: n / t, 5),
    ],
)
def test_constrained_steps_are_the_best_of_all(options, rates_for, n_parameters, seed):
    truth = StepPoissonEstimator.from_parameters([1, 6, 1.5], [12, 17])
    times, _ = truth.sample(duration=30, random_state=seed)
    model = StepPoissonEstimator(3, **options).fit(times, window=(0, 30))
    assert model.log_likelihood_ == pytest.approx(
        best_steps(times, rates_for, options.get("min_stay", 0))
    )
    assert model.n_parameters_ == n_parameters


@pytest.mark.parametrize("method", ["optimal", "kmeans"])
def test_steps_on_a_coarse_clock_keep_their_ties(method):
    truth = StepPoissonEstimator.from_parameters([2, 9, 2], [100, 200])
    stamps = np.floor(truth.sample(duration=300, random_state=0)[0])
    model = StepPoissonEstimator(3, method, tied=[("rates[0]", "rates[2]")]).fit(stamps)
    assert model.rates_[0] == model.rates_[2] < model.rates_[1]
    assert_array_equal(model.change_points_ % 1, 0)
