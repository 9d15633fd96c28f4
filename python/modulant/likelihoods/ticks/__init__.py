"""Events on a coarse clock: a stamp says only in which tick its event fell."""

from modulant.likelihoods.ticks.layout import lay_out_ticks
from modulant.likelihoods.ticks.likelihood import TickLikelihood
from modulant.likelihoods.ticks.warnings import warn_of_mixed_covariates

__all__ = ["TickLikelihood", "lay_out_ticks", "warn_of_mixed_covariates"]
