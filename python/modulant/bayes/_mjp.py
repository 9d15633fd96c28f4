"""A Markov jump process seen at uneven times."""

from modulant.bayes._base import BayesianEstimator


class BayesianMJP(BayesianEstimator):
    """A Markov jump process seen at uneven times."""
