import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import twins
from modulant import MMISEstimator, MMPPCountEstimator, MMPPEstimator

KINDS = [
    (MMPPEstimator, twins.KOSLIK, {}),
    (MMPPCountEstimator, twins.KOSLIK, {"interval": 0.3}),
    (MMISEstimator, twins.DE_GUNST, {"interval": 0.2}),
]


@pytest.fixture(scope="module", params=KINDS, ids=lambda kind: kind[0].__name__)
def case(request):
    kind, values, options = request.param
    X, _ = kind.from_parameters(**values, **options).sample(2000, random_state=0)
    return kind, options, X, kind(**options).fit(X)


def test_errors_invert_the_numerical_hessian(case):
    kind, options, X, model = case
    errors = model.standard_errors(X)
    assert list(errors.index[:4]) == ["rates[0]", "rates[1]", "generator[0, 1]", "generator[1, 0]"]

    def total(x):
        extra = {"departure_rate": x[4]} if len(x) > 4 else {}
        return kind.from_parameters(
            x[:2], [[-x[2], x[2]], [x[3], -x[3]]], **options, **extra
        ).log_likelihood(X)

    x = errors["estimate"].to_numpy()
    steps = np.diag(1e-3 * x)
    changes = [
        [total(x + a + b) - total(x + a - b) - total(x - a + b) + total(x - a - b) for a in steps]
        for b in steps
    ]
    hessian = changes / np.outer(2e-3 * x, 2e-3 * x)
    assert_allclose(
        errors["standard_error"], np.sqrt(np.linalg.inv(-hessian).diagonal()), rtol=1e-4
    )


def test_the_bootstrap_agrees_with_wald(case):
    _, _, X, model = case
    wald = model.confidence_intervals(X, level=0.8)
    bootstrap = model.confidence_intervals(
        X, "bootstrap", level=0.8, n_bootstrap=80, random_state=0
    )
    for end in ("lower", "upper"):
        assert (np.abs(bootstrap[end] - wald[end]) < 0.3 * (wald["upper"] - wald["lower"])).all()


def test_the_bootstrap_does_not_depend_on_n_jobs(bundled):
    X = bundled("koslik_mmpp.csv")
    model = MMPPEstimator().fit(X)
    one, two = (
        model.confidence_intervals(X, "bootstrap", n_bootstrap=6, random_state=1, n_jobs=n)
        for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_a_poisson_rate_has_its_closed_form():
    errors = MMPPCountEstimator(1, interval=2).fit([3, 8, 5, 9]).standard_errors([3, 8, 5, 9])
    assert errors.loc["rates[0]", "standard_error"] == pytest.approx(5 / 8, rel=1e-6)


def test_the_boundary_is_reported(bundled):
    X = bundled("coal.csv")
    errors = MMPPEstimator(resolution=0, initial="estimate").fit(X).standard_errors(X)
    assert errors["status"].tolist() == ["ok", "ok", "boundary", "ok", "boundary", "boundary"]
    assert (errors["standard_error"].isna() == (errors["status"] != "ok")).all()


def test_a_share_is_on_the_boundary_once_all_others_are():
    truth = MMPPEstimator.from_parameters([2, 15], [[-0.5, 0.5], [2, -2]])
    X, _ = truth.sample(1000, random_state=0)
    model = MMPPEstimator(initial="estimate", solver="em", tol=1e-5).fit(X)
    assert 1e-4 < model.initial_[1] < 0.1  # stopped on its way down
    assert model.standard_errors(X)["status"].tolist() == 4 * ["ok"] + 2 * ["boundary"]


def test_jumps_between_equal_states_are_not_identified():
    times = np.arange(200.0)
    errors = MMPPEstimator.from_parameters([1, 1], [[-1, 1], [1, -1]]).standard_errors(times)
    assert (errors["status"][2:] == "not identified").all()


def test_the_bootstrap_p_value_tells_right_models_from_wrong():
    times, _ = MMPPEstimator.from_parameters(**twins.KOSLIK).sample(500, random_state=0)
    right, wrong = (
        MMPPEstimator(d).fit(times).goodness_of_fit(times, n_bootstrap=39) for d in (2, 1)
    )
    assert 0.05 < right.bootstrap_pvalue < right.pvalue
    assert wrong.bootstrap_pvalue == 1 / 40
