"""The values inside an estimator, for the tests that look at one part of a fit."""

import numpy as np
from numpy.testing import assert_allclose

from modulant.analysis.uncertainty import objective_at
from modulant.fitting.objective import Objective
from modulant.fitting.screening import make_starts


def at_estimates(estimator, X, **observed):
    """The objective of a fit to X, and the estimator's values in the form that it takes."""
    objective = objective_at(*estimator._load(X, **observed))
    return objective, objective.template


def objective_of(estimator, X):
    data, known = estimator._read_to_fit(X, None, None)
    return Objective(estimator._model_to_fit(known).adapted(data), data)


def starts_of(estimator, X):
    objective = objective_of(estimator, X)
    return make_starts(objective, objective.data, estimator._options())


def assert_gradient(estimator, X, **observed):
    """At the estimator's values, the gradient is that of central differences."""
    objective, model = at_estimates(estimator, X, **observed)
    theta = objective.theta(model)
    steps = np.diag(1e-5 * np.maximum(np.abs(theta), 0.1))
    rises = [
        objective.at(theta + h).log_likelihood - objective.at(theta - h).log_likelihood
        for h in steps
    ]
    assert_allclose(
        objective.at(theta).slope.gradient, rises / (2 * steps.diagonal()), rtol=1e-6, atol=1e-6
    )
