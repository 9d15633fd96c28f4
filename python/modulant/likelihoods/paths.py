"""Hidden paths drawn over a timeline, and the arrivals along them."""

from typing import NamedTuple

import numpy as np

from modulant import _core
from modulant._engine import Pieces
from modulant._typing import Floats, Ints
from modulant.data.period import Period
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.regimes import Regimes, cut, ragged_range
from modulant.likelihoods.timeline import RESTART, Timeline

_MOST_EVENTS = 1 << 30


class Stays(NamedTuple):
    """A path, cut wherever its state, its step or its regime changes. Every step has a stay."""

    steps: Ints
    states: Ints
    rates: Floats
    lengths: Floats
    remaining: Floats  # from the stay's end to its step's

    @property
    def last_states(self) -> Ints:
        """The state at each step's end."""
        return self.states[np.flatnonzero(np.diff(self.steps, append=-1))]


def draw_stays(
    timeline: Timeline, pieces: Pieces, regimes: Regimes, p: Parameters, rng: np.random.Generator
) -> Stays:
    sizes = np.diff(pieces.offsets)
    at = pieces.offsets[:-1][sizes == 0]
    durations, codes = np.insert(pieces.durations, at, 0.0), np.insert(pieces.regimes, at, 0)
    sizes = np.maximum(sizes, 1)
    steps, place = ragged_range(sizes)
    restarts = timeline.has(RESTART)[steps] & (place == 0)
    firsts = np.full(len(steps), -1)
    firsts[restarts] = rng.choice(p.n_states, restarts.sum(), p=p.initial / p.initial.sum())

    jumps = regimes.jumps(p)
    piece, states, starts, lengths = _core.simulate_chain(
        jumps, durations, codes * (len(jumps) > 1), firsts, int(rng.integers(2**63))
    )
    reach = np.cumsum(durations)
    later = reach[np.cumsum(sizes) - 1][steps] - reach
    remaining = later[piece] + np.maximum(durations[piece] - starts - lengths, 0.0)
    return Stays(steps[piece], states, regimes.rates(p)[codes[piece], states], lengths, remaining)


def draw_events(stays: Stays, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each event's stay, and the time from it to its step's end, in order."""
    means = stays.rates * stays.lengths
    if means.sum() > _MOST_EVENTS:
        raise ValueError(f"that would be about {means.sum():.2g} events; simulate a shorter span")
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
    return rng.poisson(np.bincount(stays.steps, stays.rates * time))


def draw_record(
    p: Parameters,
    n_events: int | None,
    span: float,
    covariates: Floats | None,
    period: Period | None,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """Times and states: of `n_events` events, the first at 0, or else of all within `span`."""
    state = rng.choice(p.n_states, p=p.initial / p.initial.sum())
    times, states = ([], []) if n_events is None else ([np.zeros(1)], [np.array([state])])
    usual = Regimes(
        np.ones(1), np.zeros(1, np.intp), np.empty((1, 0)) if covariates is None else covariates
    )
    rates = usual.rates(p._replace(profile=np.empty(0)))[0] * (
        p.profile.mean() if p.profile.size else 1
    )
    jumps = usual.jumps(p)[0]
    can_emit = np.linalg.matrix_power((jumps > 0) | np.eye(p.n_states, dtype=bool), p.n_states) @ (
        rates > 0
    )
    now, n_drawn = 0.0, len(times)
    length = span if n_events is None else min(n_events, 1000) / max(rates.max(), 1e-300)
    while now < span and n_drawn < (n_events or np.inf):
        if n_events is not None and not can_emit[state]:
            raise ValueError(
                f"the chain fell silent for good after {n_drawn} event(s); sample a duration"
            )
        ends, kinds = np.array([now + length]), np.array([RESTART], np.uint8)
        timeline = Timeline(kinds, np.arange(2), ends, np.array([length]), None, covariates, period)
        start = p._replace(initial=np.eye(p.n_states)[state])
        stays = draw_stays(timeline, *cut(timeline, closed=False), start, rng)
        stay, lead = draw_events(stays, rng)
        times.append(np.maximum(now + length - lead, now))
        states.append(stays.states[stay])
        now, n_drawn, state = now + length, n_drawn + len(stay), stays.states[-1]
        if n_events is not None:  # aim at what is missing, in portions of a bounded size
            wanted = 1.1 * min(n_events - n_drawn, 1 << 20) + 10
            length *= min(wanted / (len(stay) + 1), (1 << 22) / len(stays.states), 8)
    return np.maximum.accumulate(np.concatenate(times)[:n_events]), np.concatenate(states)[
        :n_events
    ]
