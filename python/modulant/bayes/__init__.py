"""Exact Bayesian inference for hidden paths and their parameters, with no time grid."""

from modulant.bayes._ctbn import CTBN
from modulant.bayes._mjp import BayesianMJP
from modulant.bayes._mmpp import BayesianMMPP
from modulant.bayes._semi_markov import BayesianSemiMarkov

__all__ = [
    "CTBN",
    "BayesianMJP",
    "BayesianMMPP",
    "BayesianSemiMarkov",
]
