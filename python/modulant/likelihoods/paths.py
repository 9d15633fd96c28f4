"""Hidden paths drawn over a record, and the arrivals along them."""

from typing import NamedTuple

import numpy as np

from modulant.engine import Pieces, _core
from modulant.models.chains import ContinuousChain
from modulant.models.model import Model
from modulant.models.rates import EventRates
from modulant.records.conditions import Conditions
from modulant.records.record import RESTART, Record
from modulant.simulate._limits import (
    PORTION,
    check_draws,
    expected_totals,
)
from modulant.utils.arrays import ragged_range
from modulant.utils.typing import Bools, Floats, Ints

LARGEST_VALUE = 1 << 62  # of a count or a size, which 64 bits must hold
_MOST_AT_ONCE = 1 << 26  # jumps over a whole record; each takes about 100 bytes
STAYS = "jumps of the hidden chain and slots of the period"


class Stays(NamedTuple):
    """A path, cut wherever its state, its step or its condition changes. Every step has a stay."""

    steps: Ints
    states: Ints
    rates: Floats
    lengths: Floats
    remaining: Floats  # from the stay's end to its step's
    is_observed: Bools
    # If the chain may jump at an event, the events are part of its path: the stays that they begin.
    events: Ints | None = None

    @property
    def last_states(self) -> Ints:
        """The state at each step's end."""
        return self.states[np.flatnonzero(np.diff(self.steps, append=-1))]


def expected_jumps(record: Record, pieces: Pieces, conditions: Conditions, model: Model) -> float:
    """About how many jumps the whole record holds. Where they are few this is only a bound."""
    jumps = model.jumps_in(conditions)
    time = np.bincount(pieces.conditions * (len(jumps) > 1), pieces.durations, len(jumps))
    if (total := float(time.sum())) == 0:
        return 0.0
    usual = np.tensordot(time / total, jumps, 1)
    if (bound := usual.sum(axis=1).max() * total) <= PORTION:
        return float(bound)
    n_sequences, law = len(record.offsets) - 1, model.initial / model.initial.sum()
    return n_sequences * float(law @ expected_totals(usual, usual.sum(axis=1), total / n_sequences))


def draw_stays(
    record: Record,
    pieces: Pieces,
    conditions: Conditions,
    model: Model,
    rng: np.random.Generator,
    first_states: Ints | None = None,
) -> Stays:
    if model.law.event_jumps(model) is not None:
        return _draw_with_events(record, pieces, conditions, model, rng)
    sizes = np.diff(pieces.offsets)
    at = pieces.offsets[:-1][sizes == 0]
    durations, codes = np.insert(pieces.durations, at, 0.0), np.insert(pieces.conditions, at, 0)
    sizes = np.maximum(sizes, 1)
    steps, place = ragged_range(sizes)
    restarts = record.has(RESTART)[steps] & (place == 0)
    firsts = np.full(len(steps), -1)
    if first_states is None:
        law = model.initial / model.initial.sum()
        first_states = rng.choice(model.n_states, restarts.sum(), p=law)
    firsts[restarts] = first_states

    jumps = model.jumps_in(conditions)
    n_jumps = expected_jumps(record, pieces, conditions, model)
    check_draws(n_jumps, "jumps of the hidden chain at once", _MOST_AT_ONCE)
    piece, states, starts, lengths = _core.simulate_chain(
        jumps, durations, codes * (len(jumps) > 1), firsts, int(rng.integers(2**63))
    )
    reach = np.cumsum(durations)
    later = reach[np.cumsum(sizes) - 1][steps] - reach
    remaining = later[piece] + np.maximum(durations[piece] - starts - lengths, 0.0)
    rates, observed = model.rates_in(conditions)[codes[piece], states], conditions.observed > 0
    return Stays(steps[piece], states, rates, lengths, remaining, observed[codes[piece]])


def _draw_with_events(
    record: Record, pieces: Pieces, conditions: Conditions, model: Model, rng: np.random.Generator
) -> Stays:
    """The path of a chain with two copies of the states, in which an event leads to the other."""
    d, at_events = model.n_states, model["D1"]
    values = {
        "rates": np.tile(model.rates, 2),
        "jumps": np.block([[model.jumps, at_events], [at_events, model.jumps]]),
        "initial": np.r_[model.initial, np.zeros(d)],
    }
    doubled = Model(2 * d, ContinuousChain(), EventRates(), values=values)
    stays = draw_stays(record, pieces, conditions, doubled, rng)
    copies, states = np.divmod(stays.states, d)
    is_event = (np.diff(copies) != 0) & (np.diff(stays.steps) == 0) & stays.is_observed[1:]
    return stays._replace(states=states, events=np.flatnonzero(is_event) + 1)


def draw_event_counts(
    record: Record, pieces: Pieces, conditions: Conditions, model: Model, rng: np.random.Generator
) -> Ints:
    """By step, for a chain that may jump at an event. Events that leave it where it is are
    Poisson, and are not drawn one by one."""
    in_place = model["D1"].diagonal()
    moving = model.replace(D1=model["D1"] - np.diag(in_place))
    stays = draw_stays(record, pieces, conditions, moving, rng)
    n_moves = np.bincount(stays.steps[stays.events], minlength=len(record))
    return n_moves + draw_newcomers(stays._replace(rates=in_place[stays.states]), 0.0, rng)


def draw_events(stays: Stays, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each event's stay, and the time from it to its step's end, in order."""
    if stays.events is not None:
        return stays.events, (stays.remaining + stays.lengths)[stays.events]
    means = stays.rates * stays.lengths
    check_draws(means.sum(), "events")
    counts = rng.poisson(means)
    stay, _ = ragged_range(counts)
    # Sorted uniform times are the partial sums of one more exponential, over their total.
    sums = np.cumsum(rng.standard_exponential(len(stay) + len(counts)))
    totals = sums[np.cumsum(counts + 1) - 1]
    share = (totals[stay] - sums[np.arange(len(stay)) + stay]) / np.diff(totals, prepend=0.0)[stay]
    return stay, stays.remaining[stay] + share * stays.lengths[stay]


def draw_newcomers(stays: Stays, mu: float, rng: np.random.Generator) -> Ints:
    """How many arrive in each step and are still present at its end."""
    time = stays.lengths
    if mu > 0:
        time = -np.expm1(-mu * time) / mu * np.exp(-mu * stays.remaining)
    means = np.bincount(stays.steps, stays.rates * time)
    check_draws(means.max(), "events in one row", LARGEST_VALUE)
    return rng.poisson(means)
