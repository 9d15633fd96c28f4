"""The law of the coming count or population."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from modulant._engine import Cells, Pieces, Request, kernels
from modulant._typing import Floats, Ints
from modulant._warn import each_warning_once
from modulant.analysis.count_law import CountLaw
from modulant.analysis.unobserved import warn_of_unobserved_hours
from modulant.data.counts import snap
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.paths import draw_newcomers, draw_stays
from modulant.likelihoods.regimes import Regimes, cut
from modulant.likelihoods.timeline import Timeline
from modulant.simulate._limits import expected_totals

MOST_EVENTS = 1e18  # at the highest rate; a quantile must fit into 64 bits
_LARGEST_LATTICE, _MOST_PIECES = 4096, 200  # beyond these the characteristic function is quicker
_PATHS, _MOST_STAYS = 40_000, 50  # on each path
_MOST_LOCAL_SLOTS = 1 << 17  # that follow the changes of the local clock
_MEMORY = 45.0  # mean lifetimes, after which nobody is left
_N_AGES = 128


@each_warning_once()
def forecast(
    likelihood: Likelihood, p: Parameters, horizons: Floats, levels: Floats
) -> tuple[Floats, Ints]:
    """The mean, by sequence and horizon, and the quantiles."""
    timeline, filtered = likelihood.timeline, likelihood.filtered(p)
    sizes = getattr(likelihood, "sizes", None)
    means, quantiles = [], []
    for first, stop in zip(timeline.offsets[:-1], timeline.offsets[1:], strict=True):
        step, size = stop - 1, 0
        if sizes is not None:
            known = np.flatnonzero(~np.isnan(sizes[first:stop]))
            if known.size == 0:
                raise ValueError("a forecast needs at least one known size in every group")
            step = first + known[-1]
            size = int(sizes[step])
        now = p._replace(initial=filtered[step] / filtered[step].sum())
        for length in horizons + (timeline.ends[stop - 1] - timeline.ends[step]):
            mean, found = _one(likelihood, now, step, float(length), size, levels)
            means.append(mean)
            quantiles.append(found)
    warn_of_unobserved_hours(timeline, likelihood.rows.clock, float(horizons.max()))
    return np.array(means), np.array(quantiles)


def _one(
    likelihood: Likelihood, p: Parameters, step: int, length: float, size: int, levels: Floats
) -> tuple[float, Ints]:
    if p.mu * length > _MEMORY:
        before = _arrivals(likelihood, p, step, length - _MEMORY / p.mu)[0]
        before = replace(before, rates=0 * before.rates)
        p, length, size = p._replace(initial=before.last_law()), _MEMORY / p.mu, 0
    law, pieces, regimes = _arrivals(likelihood, p, step, length)
    leaving = np.broadcast_to(law.jumps.sum(axis=2), law.rates.shape)
    jumps = replace(law, rates=leaving)
    law = _still_present(law, p.mu, size)
    if not law.bounds()[1] <= MOST_EVENTS:
        raise ValueError(
            f"at the highest rate that horizon holds {law.bounds()[1]:.2g} events, and the limit "
            f"is {MOST_EVENTS:.0e}; check its unit"
        )
    mean = _mean_size(p, length, size) if p.mu > 0 else law.mean()
    if not law.n_cycles and len(law.order) <= _MOST_PIECES:
        with suppress(OverflowError):
            if (found := _exact_quantiles(p, pieces, regimes, size, mean, levels)) is not None:
                return mean, found
    found, is_exact = law.quantiles(levels)
    # A law keeps sharp peaks while the chain has hardly jumped, and then paths are cheap.
    if not (is_exact or law.n_cycles) and len(pieces.durations) + jumps.mean() <= _MOST_STAYS:
        found = _simulated_quantiles(
            likelihood.ahead(step, np.full(_PATHS, length)), p, size, levels
        )
    return mean, found


def _arrivals(
    likelihood: Likelihood, p: Parameters, step: int, length: float
) -> tuple[CountLaw, Pieces, Regimes]:
    """The law of all who arrive, and the pieces that follow any whole cycles of the period."""
    period, n_cycles = likelihood.timeline.period, 0
    if period is not None:
        is_local = period.clock.timezone is not None
        n_kept = max(_MOST_LOCAL_SLOTS * is_local // period.n_slots, 1)
        if length > (n_kept + 1) * period.length:
            rest = n_kept * period.length + length % period.length
            n_cycles, length = round((length - rest) / period.length), rest
    timeline = likelihood.ahead(step, np.array([length]))
    pieces, regimes = cut(timeline, closed=False)
    durations, codes, n_pieces = pieces.durations, pieces.regimes, len(pieces.durations)
    if period is not None:
        if n_cycles:  # the cycles begin where the record ends, which may be inside a slot
            first, n = regimes.slots[codes[0]], period.n_slots
            by_slot = np.argsort(regimes.slots)
            head = min(durations[0], period.slot_width)
            codes = np.r_[codes, by_slot[(first + np.arange(n + 1)) % n]]
            whole = np.full(n - 1, period.slot_width)
            durations = np.r_[durations, head, whole, period.slot_width - head]
        durations = snap(durations, np.abs(timeline.ends).max() + length)
    lengths, length_codes = np.unique(durations, return_inverse=True)
    keys, order = np.unique(codes * len(lengths) + length_codes, return_inverse=True)
    distinct = regimes.take(keys // len(lengths))
    law = CountLaw(
        p.initial,
        distinct.rates(p),
        distinct.jumps(p),
        lengths[keys % len(lengths)],
        order[:n_pieces],
        order[n_pieces:],
        n_cycles,
    )
    return law, pieces, regimes


def _still_present(arrivals: CountLaw, mu: float, size: int) -> CountLaw:
    """The law of a population: an arrival of age t is still there with probability exp(-μt).

    That is taken as even within each of many ranges of age, which are short where it is large.
    """
    if mu == 0:
        return replace(arrivals, size=size, survival=1.0)
    length = arrivals.durations[0]
    n = int(np.clip(np.ceil(_N_AGES * mu * length), 1, _N_AGES))
    shares = np.linspace(1, 0, n + 1)[1:] * np.expm1(-mu * length / 3)
    ages = np.r_[length, -3 * np.log1p(shares) / mu]
    durations = -np.diff(ages)
    survival = np.exp(-mu * ages[1:]) * -np.expm1(-mu * durations) / (mu * durations)
    return replace(
        arrivals,
        rates=survival[:, None] * arrivals.rates,
        durations=durations,
        order=np.arange(n),
        size=size,
        survival=float(np.exp(-mu * length)),
    )


def _mean_size(p: Parameters, length: float, size: int) -> float:
    newcomers = p.initial @ expected_totals(p.jumps, p.rates, length, p.mu)
    return float(newcomers + size * np.exp(-p.mu * length))


def _exact_quantiles(
    p: Parameters, pieces: Pieces, regimes: Regimes, size: int, mean: float, levels: Floats
) -> Ints | None:
    stop = int(1.5 * mean) + 32
    while stop <= _LARGEST_LATTICE:
        counts = np.arange(stop)
        cells = Cells(pieces, np.zeros_like(counts), np.full(stop, size), counts)
        request = Request(
            "mass", p.initial, np.zeros(stop, np.uint8), filtered=np.tile(p.initial, (stop, 1))
        )
        result = kernels.population(
            request, cells, counts, regimes.rates(p), regimes.jumps(p), p.mu, True
        )
        at_most = np.maximum.accumulate(np.asarray(result["mass"]))
        if at_most[-1] >= levels.max(initial=0):
            return np.searchsorted(at_most, levels)
        stop *= 2
    return None


def _simulated_quantiles(paths: Timeline, p: Parameters, size: int, levels: Floats) -> Ints:
    rng = np.random.default_rng(0)
    stays = draw_stays(paths, *cut(paths, closed=False), p, rng)
    draws = draw_newcomers(stays, p.mu, rng) + rng.binomial(size, np.exp(-p.mu * paths.lengths))
    return np.quantile(draws, levels, method="inverted_cdf")
