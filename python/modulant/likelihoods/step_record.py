"""What a step-function rate says of a record's rows, whether its times are literal or stamps."""

from dataclasses import replace

import numpy as np

from modulant._typing import Floats, Ints
from modulant.likelihoods.events import EventLikelihood
from modulant.likelihoods.partial_ticks import even_shares, placed
from modulant.likelihoods.stamped_steps import StampedTraces
from modulant.likelihoods.step_rate import StepRate, Traces
from modulant.likelihoods.timeline import NO_EVENT


def traces_of(record: EventLikelihood) -> Traces | StampedTraces:
    events = record.events
    return Traces.of(record.timeline) if events.tick is None else StampedTraces.of(events)


def log_likelihood(record: EventLikelihood, rate: StepRate) -> float:
    if record.events.tick is None:
        return float(rate.scores(record.timeline).sum())
    return StampedTraces.of(record.events).total(rate)


def scores(record: EventLikelihood, rate: StepRate) -> Floats:
    if record.events.tick is not None:
        return _by_row(record, StampedTraces.of(record.events).scores(rate), 0.0)
    values = record.rows.of(rate.scores(record.timeline))
    values[record.rows.without_outcome] = 0.0
    return values


def residuals(record: EventLikelihood, rate: StepRate, rng: np.random.Generator) -> Floats:
    if record.events.tick is not None:
        return _by_row(record, StampedTraces.of(record.events).residuals(rate, rng), np.nan)
    values = np.full(len(record.timeline), np.nan)
    values[~record.timeline.has(NO_EVENT)] = rate.residuals(Traces.of(record.timeline))
    return record.rows.of(values)


def row_states(record: EventLikelihood, rate: StepRate) -> Ints:
    """A stamp is in the step that holds the middle of its tick."""
    events = record.events
    times = record.rows.of(record.timeline.ends).copy()
    if events.tick is not None:
        times[events.groups.rows()] += events.tick / 2
    return rate.state(times)


def with_placed_events(record: EventLikelihood) -> EventLikelihood:
    """For episodes and pictures: the events of a tick are spread evenly over it."""
    if record.events.tick is None:
        return record
    shares = even_shares(record.events)
    return replace(record, timeline=placed(record.timeline, record.events, shares))


def _by_row(record: EventLikelihood, by_event: Floats, blank: float) -> Floats:
    values = np.full(record.events.n_rows, blank)
    values[record.events.groups.rows()] = by_event
    return values
