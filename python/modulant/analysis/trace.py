"""The state's posterior along all observed time, inside gaps and bins too.

cpp/models/bridge computes it from the laws at the ends of the steps.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modulant._engine import Pieces, kernels
from modulant._typing import Floats, Ints
from modulant.analysis.runs import Runs
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.population import PopulationLikelihood
from modulant.likelihoods.regimes import Regimes, ragged_range
from modulant.likelihoods.ticks import TickLikelihood

_OBSERVED_OR_NOT = Regimes(np.array([1.0, 0.0]), np.zeros(2, np.intp), np.empty((2, 0)))


class Trace(NamedTuple):
    """The runs of the likeliest state, and integrals over the observed time between edges."""

    runs: Runs
    smoothed: Floats  # at each step's end
    time_in_state: Floats  # (columns, states)
    expected_events: Floats  # the integral of the rate


class _Steps(NamedTuple):
    """As in cpp/models/bridge/steps.hpp."""

    kinds: NDArray[np.uint8]
    ends: Floats
    lengths: Floats | None
    pieces: Pieces | None
    observed: Floats
    rates: Floats
    jumps: Floats
    initial: Floats
    filtered: Floats
    smoothed: Floats


class _Bins(NamedTuple):
    """A step in which nobody can have come or gone is a silence, which needs no lattice."""

    before: Ints
    after: Ints
    departure_rate: float
    events: Floats  # for a step's runs to share
    are_whole: bool


def end_laws(likelihood: Likelihood, p: Parameters) -> tuple[Floats, Floats]:
    """The state's law at each step's end: given the past, and given the whole record.

    Nothing else is asked of the engine. So any evidence may weigh on a step's two end states, and
    the path between them follows from its silence or its count alone.
    """
    result = likelihood.infer(p, "smooth", keeps_filtered=True)
    return result.filtered, result.smoothed


def trace(likelihood: Likelihood, p: Parameters, edges: Floats | None = None) -> Trace:
    """For a chain in continuous time."""
    timeline, d = likelihood.timeline, p.n_states
    filtered, smoothed = end_laws(likelihood, p)
    bins = _bins(likelihood, p, filtered, smoothed)
    is_plain = bins is None and not timeline.varies
    pieces, regimes = (None, _OBSERVED_OR_NOT) if is_plain else likelihood.cut
    steps = _Steps(
        timeline.kinds,
        timeline.ends,
        timeline.stated_lengths,
        pieces,
        regimes.observed,
        regimes.rates(p),
        regimes.jumps(p),
        p.initial / p.initial.sum(),
        filtered,
        smoothed,
    )
    tolerance = _tolerance(len(timeline), d)
    found = kernels.trace(steps, bins, np.empty(0) if edges is None else edges, tolerance)
    found["time_in_state"] = found["time_in_state"].reshape(-1, d)
    runs = Runs(*(found[name] for name in Runs._fields))
    return Trace(
        _from_first_events(likelihood, runs) if isinstance(likelihood, TickLikelihood) else runs,
        smoothed,
        found["column_time_in_state"].reshape(-1, d).clip(0),
        found["column_events"].clip(0),
    )


def _bins(
    likelihood: Likelihood, p: Parameters, filtered: Floats, smoothed: Floats
) -> _Bins | None:
    """None if every step is a silence, which an event may end."""
    timeline = likelihood.timeline
    if isinstance(likelihood, PopulationLikelihood):
        events = np.where(timeline.observed > 0, likelihood.arrivals(p), 0.0)
        return _Bins(likelihood.before, likelihood.after, p.mu, events, likelihood.sizes is None)
    if not isinstance(likelihood, TickLikelihood):
        return None
    counts = likelihood.whole_counts(p, filtered, smoothed)
    return _Bins(np.zeros_like(counts), counts, 0.0, likelihood.counts * 1.0, True)


def _from_first_events(likelihood: TickLikelihood, runs: Runs) -> Runs:
    """Where observation begins with an event, the time before it in its tick is no episode."""
    heads = np.flatnonzero(np.diff(runs.stretches, prepend=-1))
    heads = heads[likelihood.opens[runs.steps[heads]]]
    filled = np.flatnonzero(runs.events)
    firsts = filled[np.searchsorted(filled, heads)]
    owners, places = ragged_range(firsts - heads)
    runs.states[heads[owners] + places] = runs.states[firsts[owners]]
    return runs


def _tolerance(n_steps: int, n_states: int) -> float:
    """About the largest error of a probability. A short record can afford a small one."""
    return min(max(1e-8 * n_steps * n_states, 1e-5), 0.03)
