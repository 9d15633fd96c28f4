"""Plots of fitted models. Each draws on `ax`, or on a new figure, and returns the axes."""

from modulant.plot._points import pattern, rate_band

__all__ = ["pattern", "rate_band"]
