"""Hidden paths drawn over a record, and the arrivals along them."""

from typing import NamedTuple

import numpy as np

from modulant.data.period import Period
from modulant.engine import Pieces, _core
from modulant.models.model import Model
from modulant.records.conditions import Conditions, cut
from modulant.records.record import RESTART, Record
from modulant.simulate._limits import (
    MOST_STAYS,
    PORTION,
    check_draws,
    expected_at_most,
    expected_totals,
    portion_of,
)
from modulant.utils.arrays import ragged_range
from modulant.utils.typing import Floats, Ints
from modulant.utils.warnings import each_warning_once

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
    record: Record, pieces: Pieces, conditions: Conditions, model: Model, rng: np.random.Generator
) -> Stays:
    sizes = np.diff(pieces.offsets)
    at = pieces.offsets[:-1][sizes == 0]
    durations, codes = np.insert(pieces.durations, at, 0.0), np.insert(pieces.conditions, at, 0)
    sizes = np.maximum(sizes, 1)
    steps, place = ragged_range(sizes)
    restarts = record.has(RESTART)[steps] & (place == 0)
    firsts = np.full(len(steps), -1)
    firsts[restarts] = rng.choice(
        model.n_states, restarts.sum(), p=model.initial / model.initial.sum()
    )

    jumps = model.jumps_in(conditions)
    n_jumps = expected_jumps(record, pieces, conditions, model)
    check_draws(n_jumps, "jumps of the hidden chain at once", _MOST_AT_ONCE)
    piece, states, starts, lengths = _core.simulate_chain(
        jumps, durations, codes * (len(jumps) > 1), firsts, int(rng.integers(2**63))
    )
    reach = np.cumsum(durations)
    later = reach[np.cumsum(sizes) - 1][steps] - reach
    remaining = later[piece] + np.maximum(durations[piece] - starts - lengths, 0.0)
    return Stays(
        steps[piece], states, model.rates_in(conditions)[codes[piece], states], lengths, remaining
    )


def draw_events(stays: Stays, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each event's stay, and the time from it to its step's end, in order."""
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


@each_warning_once()
def draw_record(
    model: Model,
    n_events: int | None,
    span: float,
    covariates: Floats | None,
    periods: tuple[Period, ...],
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """Times and states: of `n_events` events, the first at 0, or else of all within `span`."""
    law = model.initial / model.initial.sum()
    state = rng.choice(model.n_states, p=law)
    times, states = ([], []) if n_events is None else ([np.zeros(1)], [np.array([state])])
    usual = Conditions.over_cycle(periods, np.empty((1, 0)) if covariates is None else covariates)
    by_slot, jumps = model.rates_in(usual), model.jumps_in(usual)[0]
    rates, peaks = by_slot.mean(axis=0), by_slot.max(axis=0)
    # A stay ends with a jump, or with its slot.
    stay_rates = jumps.sum(axis=1) + sum(1 / period.slot_width for period in periods)
    reach = np.linalg.matrix_power((jumps > 0) | np.eye(model.n_states, dtype=bool), model.n_states)
    can_emit = reach @ (rates > 0)
    if n_events is None:
        check_draws(expected_at_most(jumps, rates, law, span), "events")
        check_draws(expected_at_most(jumps, stay_rates, law, span), STAYS, MOST_STAYS)
    else:
        check_draws(n_events - 1, "events")
        if can_emit[reach[state]].all():
            _check_time_for(n_events - 1, jumps, rates, stay_rates, np.eye(model.n_states)[state])

    now, n_drawn, n_stays = 0.0, len(times), 0
    length = span if n_events is None else min(n_events, 1000) / max(rates.max(), 1e-300)
    while now < span and n_drawn < (n_events or np.inf):
        if n_events is not None and not can_emit[state]:
            raise ValueError(
                f"the chain fell silent for good after {n_drawn} event(s); sample a duration"
            )
        length = portion_of(length, jumps, peaks + stay_rates, state)
        end = span if length == span - now else now + length
        kinds = np.array([RESTART], np.uint8)
        record = Record(
            kinds, np.arange(2), np.array([end]), np.array([length]), None, covariates, periods
        )
        start = model.replace(initial=np.eye(model.n_states)[state])
        stays = draw_stays(record, *cut(record, closed=False), start, rng)
        stay, lead = draw_events(stays, rng)
        times.append(np.maximum(end - lead, now))
        states.append(stays.states[stay].astype(np.uint8))
        now, n_drawn, state = end, n_drawn + len(stay), stays.states[-1]
        n_stays += len(stays.states)
        # A path may run far beyond what was expected of it.
        check_draws(0.9 * n_stays, STAYS, MOST_STAYS)
        check_draws(0.9 * n_drawn, "events")
        if n_events is None:
            length = span - now
        else:  # aim at what is missing
            wanted = 1.1 * min(n_events - n_drawn, 1 << 20) + 10
            length *= min(wanted / (len(stay) + 1), (1 << 22) / len(stays.states), 8)
    drawn = np.concatenate(times)[:n_events]
    times.clear()
    np.maximum.accumulate(drawn, out=drawn)
    return drawn, np.concatenate(states, dtype=np.int64)[:n_events]


def _check_time_for(
    n_events: int, jumps: Floats, rates: Floats, stay_rates: Floats, law: Floats
) -> None:
    """Refuse events that lie too many stays apart, by the time in which half are expected."""
    length = n_events / rates.max()
    while n_events and length < np.inf:
        n_stays = check_draws(expected_at_most(jumps, stay_rates, law, length), STAYS, MOST_STAYS)
        if stay_rates.max() * n_events <= MOST_STAYS * rates.min():
            return
        if (expected := float(law @ expected_totals(jumps, rates, length))) > n_events / 2:
            check_draws(n_stays * n_events / expected, STAYS, MOST_STAYS)
            return
        length *= 4
