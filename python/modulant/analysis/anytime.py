"""The state, and the rate, at times that need not be those of rows."""

import numpy as np

from modulant._typing import Floats, Ints
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.regimes import Regimes, carry


def laws_and_rates(
    likelihood: Likelihood, p: Parameters, times: Floats, sequence: int
) -> tuple[Floats, Floats]:
    """At each time, the state's law given the whole sequence, and every state's rate."""
    first, stop = likelihood.timeline.offsets[sequence : sequence + 2]
    future = likelihood.ahead(stop - 1, np.zeros(1))
    part = likelihood.between(first, stop)
    timeline = part.timeline
    start = timeline.begins[0]
    if (times < start - 1e-9 * timeline.lengths.max()).any():
        when = likelihood.rows.clock.stamps(np.array([times.min(), start]))
        raise ValueError(f"the time {when[0]} is before the record starts, at {when[1]}")
    steps = np.searchsorted(timeline.ends, times)
    is_past = steps < len(timeline)
    laws = np.empty((len(times), p.n_states))
    last = np.exp(part.infer(p, "likelihood").log_last)
    if is_past.any():
        own = steps[is_past]
        laws[is_past] = part.smoothed_at(p, own, times[is_past] - timeline.begins[own])
    if not is_past.all():
        leads = times[~is_past] - timeline.ends[-1]
        laws[~is_past] = carry(
            future, p, np.tile(last, (len(leads), 1)), np.zeros(len(leads), np.intp), leads
        )

    slots: Ints = np.zeros(len(times), np.intp)
    if timeline.period is not None:
        edges, edge_slots = timeline.period.slots(times.min(), times.max())
        slots = edge_slots[np.searchsorted(edges, times + 1e-9 * timeline.period.slot_width) - 1]
    covariates: Floats = np.empty((len(times), 0))
    if timeline.covariates is not None and future.covariates is not None:
        covariates = np.vstack([timeline.covariates, future.covariates])[steps]
    return laws, Regimes(np.ones(len(times)), slots, covariates).rates(p)
