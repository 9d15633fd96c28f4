"""The hidden Markov model of gaps on a coarse clock, where no gap is known but by its two ticks."""

from modulant.likelihoods.stamped_gaps.likelihood import StampedGaps, lay_out_stamped_gaps
from modulant.likelihoods.stamped_gaps.lognormal import Grid

__all__ = ["Grid", "StampedGaps", "lay_out_stamped_gaps"]
