"""Events on a coarse clock: a stamp says only in which tick its event fell."""

from modulant.likelihoods.ticks._layout import lay_out_ticks
from modulant.likelihoods.ticks._likelihood import TickLikelihood
from modulant.likelihoods.ticks._warnings import warn_of_mixed_covariates, warn_of_third_states

__all__ = ["TickLikelihood", "lay_out_ticks", "warn_of_mixed_covariates", "warn_of_third_states"]
