"""Filters that take up every sequence of a record where an earlier record left it."""

from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.excited.events import ExcitedEvents
from modulant.likelihoods.held import HeldCounts
from modulant.likelihoods.resumed.base import Anchors, Filter
from modulant.likelihoods.resumed.excited_counts import ExcitedCountFilter
from modulant.likelihoods.resumed.excited_events import ExcitedEventFilter
from modulant.likelihoods.resumed.stamped_gaps import StampedGapFilter
from modulant.likelihoods.stamped_gaps.likelihood import StampedGaps
from modulant.models.excitation import Excitation
from modulant.models.model import Model

__all__ = ["Anchors", "Filter", "resume"]


def resume(data: Likelihood, model: Model, start: Anchors) -> Filter:
    """Most models carry on from the state's law alone. Three need more of the past."""
    if isinstance(data, ExcitedEvents):
        return ExcitedEventFilter(data, model, start)
    if isinstance(data, HeldCounts) and model.find(Excitation) is not None:
        return ExcitedCountFilter(data, model, start)
    if isinstance(data, StampedGaps):
        return StampedGapFilter(data, model, start)
    return Filter(data, model, start)
