"""The law of the coming count or population."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from modulant.data.counts import snap
from modulant.data.period import common_length
from modulant.engine import Cells, Pieces, Request, kernels
from modulant.likelihoods.count_law import CountLaw
from modulant.likelihoods.paths import draw_event_counts, draw_newcomers, draw_stays
from modulant.models.model import Model
from modulant.records.conditions import Conditions, cut
from modulant.records.record import Record
from modulant.simulate._limits import expected_totals
from modulant.utils.typing import Floats, Ints

MOST_EVENTS = 1e18  # at the highest rate; a quantile must fit into 64 bits
_LARGEST_LATTICE, _MOST_PIECES = 4096, 200  # beyond these the characteristic function is quicker
_PATHS, _MOST_STAYS = 40_000, 50  # on each path
_MOST_LOCAL_SLOTS = 1 << 17  # that follow the changes of the local clock
_MEMORY = 45.0  # mean lifetimes, after which nobody is left
_N_AGES = 128
_MOST_ON_PATH = 1 << 16  # bins, slots and jumps, where a forecast has only paths to go by

Future = Callable[[Floats], Record]  # the steps of these lengths that follow a sequence


def forecast(
    ahead: Future, model: Model, length: float, size: int, levels: Floats
) -> tuple[float, Ints]:
    """The mean and the quantiles after this length of time, from `size` and `model.initial`."""
    if model.departure_rate * length > _MEMORY:
        before = _arrivals(ahead, model, length - _MEMORY / model.departure_rate)[0]
        before = replace(before, rates=0 * before.rates)
        model, length, size = (
            model.replace(initial=before.last_law()),
            _MEMORY / model.departure_rate,
            0,
        )
    law, pieces, conditions = _arrivals(ahead, model, length)
    leaving = np.broadcast_to(law.jumps.sum(axis=2), law.rates.shape)
    jumps = replace(law, rates=leaving)
    law = _still_present(law, model.departure_rate, size)
    if not law.bounds()[1] <= MOST_EVENTS:
        raise ValueError(
            f"at the highest rate that horizon holds {law.bounds()[1]:.2g} events, and the limit "
            f"is {MOST_EVENTS:.0e}; check its unit"
        )
    mean = _mean_size(model, length, size) if model.departure_rate > 0 else law.mean()
    # The lattices are those of Poisson counts.
    if law.event_jumps is None and not law.n_cycles and len(law.order) <= _MOST_PIECES:
        with suppress(OverflowError):
            if (
                found := _exact_quantiles(model, pieces, conditions, size, mean, levels)
            ) is not None:
                return mean, found
    found, is_exact = law.quantiles(levels)
    # A law keeps sharp peaks while the chain has hardly jumped, and then paths are cheap.
    if not (is_exact or law.n_cycles) and len(pieces.durations) + jumps.mean() <= _MOST_STAYS:
        found = _simulated_quantiles(ahead(np.full(_PATHS, length)), model, size, levels)
    return mean, found


def _arrivals(ahead: Future, model: Model, length: float) -> tuple[CountLaw, Pieces, Conditions]:
    """The law of all who arrive, and the pieces that follow any whole cycles of the periods."""
    record, n_cycles = ahead(np.array([length])), 0
    if (cycle := common_length(record.periods)) < np.inf:
        is_local = record.periods[0].clock.timezone is not None
        n_slots = sum(cycle / period.slot_width for period in record.periods)
        n_kept = max(_MOST_LOCAL_SLOTS * is_local // round(n_slots), 1)
        if length > (n_kept + 1) * cycle:
            rest = n_kept * cycle + length % cycle
            n_cycles, record = round((length - rest) / cycle), ahead(np.array([rest]))
    pieces, conditions = cut(record, closed=False)
    durations, codes, n_pieces = pieces.durations, pieces.conditions, len(pieces.durations)
    if n_cycles:  # the cycles begin where the data ends, which may be inside a slot
        periods = tuple(period.without_resets(record.begins[0]) for period in record.periods)
        whole, more = cut(replace(ahead(np.array([cycle])), periods=periods), closed=False)
        conditions, places = (conditions + more).distinct()
        codes = places[np.r_[codes, len(places) - len(more) + whole.conditions]]
        durations = np.r_[durations, whole.durations]
    if record.periods:
        durations = snap(durations, np.abs(record.ends).max() + record.lengths[0])
    lengths, length_codes = np.unique(durations, return_inverse=True)
    keys, order = np.unique(codes * len(lengths) + length_codes, return_inverse=True)
    distinct = conditions.take(keys // len(lengths))
    law = CountLaw(
        model.initial,
        model.rates_in(distinct),
        model.all_jumps_in(distinct),
        lengths[keys % len(lengths)],
        order[:n_pieces],
        order[n_pieces:],
        n_cycles,
        event_jumps=model.law.event_jumps(model),
    )
    return law, pieces, conditions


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


def _mean_size(model: Model, length: float, size: int) -> float:
    newcomers = model.initial @ expected_totals(
        model.jumps, model.rates, length, model.departure_rate
    )
    return float(newcomers + size * np.exp(-model.departure_rate * length))


def _exact_quantiles(
    model: Model, pieces: Pieces, conditions: Conditions, size: int, mean: float, levels: Floats
) -> Ints | None:
    stop = int(1.5 * mean) + 32
    while stop <= _LARGEST_LATTICE:
        counts = np.arange(stop)
        cells = Cells(pieces, np.zeros_like(counts), np.full(stop, size), counts)
        request = Request(
            "mass",
            model.initial,
            np.zeros(stop, np.uint8),
            filtered=np.tile(model.initial, (stop, 1)),
        )
        result = kernels.population(
            request,
            cells,
            counts,
            model.rates_in(conditions),
            model.jumps_in(conditions),
            model.departure_rate,
            True,
        )
        at_most = np.maximum.accumulate(np.asarray(result["mass"]))
        if at_most[-1] >= levels.max(initial=0):
            return np.searchsorted(at_most, levels)
        stop *= 2
    return None


def _simulated_quantiles(paths: Record, model: Model, size: int, levels: Floats) -> Ints:
    rng = np.random.default_rng(0)
    pieces = cut(paths, closed=False)
    if model.law.event_jumps(model) is None:
        draws = draw_newcomers(draw_stays(paths, *pieces, model, rng), model.departure_rate, rng)
    else:
        draws = draw_event_counts(paths, *pieces, model, rng)
    draws = draws + rng.binomial(size, np.exp(-model.departure_rate * paths.lengths))
    return np.quantile(draws, levels, method="inverted_cdf")


def check_pieces(n_pieces: float) -> None:
    if not n_pieces <= _MOST_ON_PATH:
        raise ValueError(
            f"that horizon holds {n_pieces:.3g} bins, slots or jumps, and with excitation or "
            f"overdispersion the limit is {_MOST_ON_PATH:,}; check its unit"
        )


def n_paths_for(n_draws: float) -> int:
    """How many paths to simulate, if each takes so many draws."""
    return int(np.clip(4e6 / max(n_draws, 1), 400, 20_000))
