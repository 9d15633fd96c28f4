"""The values inside an estimator, for the tests that look at one part of a fit."""

from modulant.analysis.uncertainty import objective_at
from modulant.fitting.objective import Objective
from modulant.fitting.screening import make_starts


def at_estimates(estimator, X, **observed):
    """The objective of a fit to X, and the estimator's values in the form that it takes."""
    objective = objective_at(*estimator._load(X, **observed))
    return objective, objective.template


def objective_of(estimator, X):
    data, _ = estimator._read_to_fit(X, None, None)
    return Objective(estimator._model(estimator.n_states).adapted(data), data)


def starts_of(estimator, X):
    objective = objective_of(estimator, X)
    return make_starts(objective, objective.data, estimator._options())
