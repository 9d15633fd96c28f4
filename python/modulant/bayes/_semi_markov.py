"""A semi-Markov process with Weibull hazards."""

from modulant.bayes._base import BayesianEstimator


class BayesianSemiMarkov(BayesianEstimator):
    """A semi-Markov process with Weibull hazards."""
