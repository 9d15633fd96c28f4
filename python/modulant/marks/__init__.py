"""Laws for the values that events carry, with one set of parameters per state."""

from modulant.marks._categorical import Categorical
from modulant.marks._family import Family
from modulant.marks._multivariate import MultivariateNormal
from modulant.marks._negative_binomial import NegativeBinomial
from modulant.marks._scalar import Exponential, Gamma, LogNormal, Normal, Poisson

__all__ = [
    "Categorical",
    "Exponential",
    "Family",
    "Gamma",
    "LogNormal",
    "MultivariateNormal",
    "NegativeBinomial",
    "Normal",
    "Poisson",
]
