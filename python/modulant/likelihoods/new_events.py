"""One new sequence of events, drawn in portions."""

import numpy as np

from modulant.data.period import Period
from modulant.likelihoods.excited.cascade import Continuation
from modulant.likelihoods.paths import STAYS, draw_events, draw_stays
from modulant.models.model import Model
from modulant.records.conditions import Conditions, cut
from modulant.records.record import RESTART, Record
from modulant.simulate._limits import (
    MOST_STAYS,
    check_draws,
    expected_at_most,
    expected_totals,
    portion_of,
)
from modulant.utils.typing import Floats, Ints
from modulant.utils.warnings import each_warning_once


@each_warning_once()
def draw_record(
    model: Model,
    n_events: int | None,
    span: float,
    covariates: Floats | None,
    periods: tuple[Period, ...],
    rng: np.random.Generator,
    excited: Continuation | None = None,
) -> tuple[Floats, Ints]:
    """Times and states: of `n_events` events, the first at 0, or else of all within `span`."""
    law = model.initial / model.initial.sum()
    state = rng.choice(model.n_states, p=law)
    times, states = ([], []) if n_events is None else ([np.zeros(1)], [np.array([state])])
    usual = Conditions.over_cycle(periods, np.empty((1, 0)) if covariates is None else covariates)
    by_slot, jumps = model.rates_in(usual), model.all_jumps_in(usual)[0]
    if excited is not None:
        by_slot = by_slot * excited.growth
        if n_events is not None:
            excited.begin_with_event(state)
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
        if excited is None:
            stay, lead = draw_events(stays, rng)
        else:
            stay, lead = excited.draw(record, stays, n_events and n_events - n_drawn)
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
