"""Plots of fitted models. Each draws on `ax`, or on a new figure, and returns the axes.

`report` puts the main ones on one page, and like `burstiness` returns its figure. A search stands
for its best model.
"""

from modulant.plot._burstiness import burstiness
from modulant.plot._chain import chain
from modulant.plot._checks import criterion, residuals
from modulant.plot._forecast import forecast
from modulant.plot._marks import marks
from modulant.plot._points import pattern, rate_band
from modulant.plot._report import report
from modulant.plot._states import probabilities, states

__all__ = [
    "burstiness",
    "chain",
    "criterion",
    "forecast",
    "marks",
    "pattern",
    "probabilities",
    "rate_band",
    "report",
    "residuals",
    "states",
]
