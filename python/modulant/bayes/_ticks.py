"""The states of an MMPP's events on a coarse clock."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from modulant.engine._jumps import Sampler
from modulant.sampling.sequences import EventSequences
from modulant.utils.typing import Floats


def tally_in_ticks(
    sequences: EventSequences, visits: Iterable[tuple[Any, Sampler]], n_states: int
) -> Floats:
    """Each row's share of the paths by state. Without marks, the rows of a tick share a tally."""
    events, d, has_marks = sequences.events, n_states, sequences.marks is not None
    ticks = np.repeat(np.arange(len(events.ticks)), events.ticks.counts)
    blanks, order = sequences.stamps(events.blank_groups, np.zeros(len(events.blank_rows)))
    owners = sequences.marks.codes if has_marks else ticks
    cells = d * np.r_[owners, len(events) + np.arange(len(order))]
    counts = np.zeros(cells.max(initial=0) + d)
    for _, sampler in visits:
        states = sampler.mark_counts().argmax(axis=1) if has_marks else sampler.states_at_events()
        states = np.r_[states, sampler.states_at(blanks)[0]]
        counts += np.bincount(cells + states, minlength=len(counts))
    laws = np.empty((events.n_rows, d))
    laws[np.r_[events.groups.rows(), events.blank_rows[order]]] = counts.reshape(-1, d)[cells // d]
    return laws / laws.sum(axis=1, keepdims=True)
