"""Exact Bayesian inference for hidden paths and their parameters, with no time grid."""

from modulant.bayes._ctbn import CTBN
from modulant.bayes._mjp import BayesianMJP
from modulant.bayes._mmpp import BayesianMMPP
from modulant.bayes._semi_markov import BayesianSemiMarkov
from modulant.bayes.points._matern import BayesianMatern
from modulant.bayes.points._renewal import BayesianRenewal

__all__ = [
    "CTBN",
    "BayesianMJP",
    "BayesianMMPP",
    "BayesianMatern",
    "BayesianRenewal",
    "BayesianSemiMarkov",
]
