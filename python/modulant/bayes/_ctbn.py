"""A continuous-time Bayesian network."""

from modulant.bayes._base import BayesianEstimator


class CTBN(BayesianEstimator):
    """A continuous-time Bayesian network."""
