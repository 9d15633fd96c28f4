"""Counts whose state holds through each bin, with extra noise, excitation or several channels."""

from modulant.likelihoods.held.channels import ChannelCounts
from modulant.likelihoods.held.likelihood import HeldCounts

__all__ = ["ChannelCounts", "HeldCounts"]
