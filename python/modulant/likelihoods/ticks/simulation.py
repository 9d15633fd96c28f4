"""New ticks over the spans and conditions of a record."""

import numpy as np

from modulant.likelihoods.paths import Stays, draw_events, draw_stays
from modulant.likelihoods.ticks.steps import TickSteps
from modulant.models.model import Model
from modulant.records.record import NO_EVENT, UNOBSERVED, Record
from modulant.utils.typing import Floats, Ints


def draw_ticks(
    likelihood: TickSteps, width: float, model: Model, rng: np.random.Generator
) -> tuple[Record, Ints, Ints, Ints]:
    """The new steps, their counts, the state of each event, and that at each step's end.

    Each old step is cut into ticks from its start. Its last tick takes what is left over.
    """
    old = likelihood.record
    stays = draw_stays(old, *likelihood.cut, model, rng)
    stay, lead = draw_events(stays, rng)
    hosts, sizes = stays.steps[stay], np.maximum(np.round(old.lengths / width), 1)
    places = np.clip((old.lengths[hosts] - lead) // width, 0, sizes[hosts] - 1)
    firsts = np.flatnonzero((np.diff(hosts, prepend=-1) != 0) | (np.diff(places, prepend=-1) != 0))
    counts, hosts, places = np.diff(firsts, append=len(stay)), hosts[firsts], places[firsts]

    # Steps are known by their ends: of the silence before a tick, of the tick, of an old step.
    counts = np.r_[np.zeros_like(counts), counts, np.zeros(len(old), np.intp)]
    hosts, places = np.r_[hosts, hosts, np.arange(len(old))], np.r_[places, places + 1, sizes]
    order = np.lexsort((counts == 0, places, hosts))
    counts, hosts, places = counts[order], hosts[order], places[order]
    is_first = np.diff(hosts, prepend=-1) != 0
    spans = np.where(is_first, places, np.diff(places, prepend=0))
    counts, hosts, places, spans = (x[spans > 0] for x in (counts, hosts, places, spans))

    is_last = places == sizes[hosts]
    excess = old.lengths[hosts] - sizes[hosts] * width
    is_uneven = is_last & (np.abs(excess) > 1e-6 * width)
    lengths = np.maximum(spans * width + np.where(is_uneven, excess, 0.0), 0.0)
    leads = np.where(is_last, 0.0, old.lengths[hosts] - places * width)
    kinds = (old.kinds[hosts] & UNOBSERVED | NO_EVENT * (counts == 0)).astype(np.uint8)
    record = old.recut(hosts, kinds, old.ends[hosts] - leads, lengths)
    return record, counts, stays.states[stay], _states_at(stays, old.lengths, hosts, leads)


def _states_at(stays: Stays, lengths: Floats, steps: Ints, leads: Floats) -> Ints:
    """The state at these times before the ends of these steps."""
    reach = np.cumsum(lengths)
    found = np.searchsorted(reach[stays.steps] - stays.remaining, reach[steps] - leads)
    first, stop = (np.searchsorted(stays.steps, steps, side) for side in ("left", "right"))
    return stays.states[np.clip(found, first, stop - 1)]
