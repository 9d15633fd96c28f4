"""Counts whose state holds through each bin, with noise beyond Poisson's and with excitation."""

from modulant.likelihoods.held.likelihood import HeldCounts

__all__ = ["HeldCounts"]
