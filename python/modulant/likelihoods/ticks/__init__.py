"""Events on a coarse clock: a stamp says only in which tick its event fell."""

from modulant.likelihoods.ticks.layout import lay_out_ticks
from modulant.likelihoods.ticks.likelihood import TickLikelihood
from modulant.likelihoods.ticks.warnings import about_mixed_covariates

__all__ = ["TickLikelihood", "about_mixed_covariates", "lay_out_ticks"]
