"""The posterior of a Markov-modulated Poisson process."""

from modulant.bayes._base import BayesianEstimator


class BayesianMMPP(BayesianEstimator):
    """The posterior of a Markov-modulated Poisson process."""
