"""Time cut into pieces, within each of which all rates are constant."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.period import Period
from modulant.engine import Pieces
from modulant.records.record import NO_EVENT, Record
from modulant.records.spans import Spans
from modulant.utils.arrays import numbered, ragged_range
from modulant.utils.typing import Bools, Floats, Ints
from modulant.utils.warnings import warn

_MOST_CUTS = 1 << 26  # of steps by the edges of slots; each takes about 100 bytes


@dataclass(frozen=True)
class Conditions:
    """What the rates depend on besides the state, with a row for each distinct case.

    Without a period or covariates there are two at most: observed time, and unobserved time.
    """

    observed: Floats  # 1, or 0 where events are not recorded
    slots: Ints  # (conditions, periods)
    covariates: Floats  # (conditions, coded columns)

    @classmethod
    def plain(cls, *observed: float) -> "Conditions":
        n = len(observed)
        return cls(np.array(observed, float), np.empty((n, 0), np.intp), np.empty((n, 0)))

    @classmethod
    def at(cls, record: Record, steps: Ints, times: Floats) -> "Conditions":
        """The conditions at these times within these steps, as if they were observed."""
        slots = np.empty((len(times), len(record.periods)), np.intp)
        for k, period in enumerate(record.periods):
            edges, numbers = period.slots(times.min(), times.max())
            slots[:, k] = numbers[np.searchsorted(edges, times + 1e-9 * period.slot_width) - 1]
        return cls(np.ones(len(times)), slots, record.covariates_at(steps, times))

    @classmethod
    def over_cycle(cls, periods: tuple[Period, ...], covariates: Floats) -> "Conditions":
        """The conditions at even times through the longest period, for each row of `covariates`."""
        n = max((period.n_slots for period in periods), default=1)
        rows, places = np.divmod(np.arange(n * len(covariates)), n)
        times = (places + 0.5) / n * max((period.length for period in periods), default=0)
        slots = np.array([times // p.slot_width % p.n_slots for p in periods], np.intp)
        return cls(np.ones(len(rows)), slots.T.reshape(len(rows), len(periods)), covariates[rows])

    def __len__(self) -> int:
        return len(self.observed)

    def __add__(self, other: "Conditions") -> "Conditions":
        return Conditions(*map(np.concatenate, zip(self._arrays, other._arrays, strict=True)))

    def take(self, index: Ints) -> "Conditions":
        return Conditions(*(values[index] for values in self._arrays))

    def distinct(self) -> tuple["Conditions", Ints]:
        """The distinct rows in a fixed order, and the place of each row among them."""
        table = np.column_stack(self._arrays)
        _, firsts, places = np.unique(table, return_index=True, return_inverse=True, axis=0)
        return self.take(firsts), places.ravel()

    @property
    def _arrays(self) -> tuple[Any, ...]:
        return self.observed, self.slots, self.covariates


def cut(record: Record, closed: bool) -> tuple[Pieces, Conditions]:
    """Each step's pieces: what was not observed of it, and the rest, by spell and by slot.

    With `closed`, a step's last piece is in the condition of its final instant, even if that leaves
    it no length. An event needs that.
    """
    spans, observed = _observed_or_not(record, closed)
    settings = [_settings(record.covariates, spans.owners)]
    if (schedule := record.schedule) is not None:
        assert record.groups is not None
        spans, parents, spells = spans.by_schedule(schedule, record.groups[spans.owners])
        observed = observed[parents] & schedule.observed[spells]
        settings = [_settings(record.covariates, spans.owners)]
        settings.append(_settings(schedule.covariates, spells))
    codes: list[Any] = [observed, *(code for _, code in settings)]
    for period in record.periods:
        spans, parents, slots = _by_slot(spans, codes[0], period)
        codes = [*(code[parents] for code in codes), slots]

    shape = (2, *(len(table) for table, _ in settings), *(p.n_slots for p in record.periods))
    keys = np.ravel_multi_index(codes, shape)
    distinct, conditions = numbered(keys if keys.size else np.zeros(1, np.intp))
    is_observed, *rest = np.unravel_index(distinct, shape)
    tables = [table[code] for (table, _), code in zip(settings, rest, strict=False)]
    covariates = sum((t for t in tables if t.size), np.zeros((len(distinct), record.n_covariates)))
    slots = np.array(rest[len(settings) :], np.intp).T.reshape(len(distinct), len(record.periods))
    offsets = np.r_[0, np.bincount(spans.owners, minlength=len(record)).cumsum()]
    pieces = Pieces(offsets, spans.lengths, conditions[: len(keys)])
    return pieces, Conditions(is_observed * 1.0, slots, covariates)


def _observed_or_not(record: Record, closed: bool) -> tuple[Spans, Bools]:
    lengths = record.observed
    is_empty = lengths == 0 if record.unobserved is None else record.lengths == 0
    steps = np.flatnonzero((lengths > 0) | (closed & is_empty))
    ends, lengths, observed = record.ends[steps], lengths[steps], np.ones(len(steps), bool)
    if record.unobserved is not None:
        holes = np.flatnonzero(record.unobserved > 0)
        at = np.searchsorted(steps, holes)
        steps, observed = np.insert(steps, at, holes), np.insert(observed, at, False)
        ends = np.insert(ends, at, (record.ends - record.observed)[holes])
        lengths = np.insert(lengths, at, record.unobserved[holes])
    is_closed = observed & closed & ~record.has(NO_EVENT)[steps]
    return Spans(steps, ends - lengths, ends, lengths, is_closed), observed


def _settings(covariates: Floats | None, rows: Ints) -> tuple[Floats, Ints]:
    """The distinct rows of covariates, and the place among them of each of `rows`."""
    if covariates is None:
        return np.empty((1, 0)), np.zeros(len(rows), np.intp)
    places: Ints = np.zeros(len(covariates), np.intp)
    for column in covariates.T:  # far quicker than a sort of whole rows
        codes, values = pd.factorize(column + 0.0, use_na_sentinel=False)
        places = numbered(places * len(values) + codes)[1]
    examples = np.empty(places.max(initial=-1) + 1, np.intp)
    examples[places] = np.arange(len(places))
    return covariates[examples], places[rows]


def _by_slot(spans: Spans, observed: Bools, period: Period) -> tuple[Spans, Ints, Ints]:
    """Unobserved time has no rates to change, so it stays whole."""
    if not observed.any():
        return spans, np.arange(len(observed)), np.zeros(len(observed), np.intp)
    edges, numbers = period.slots(spans.starts[observed].min(), spans.ends[observed].max())
    near = 1e-9 * period.slot_width  # rounding must not cut slivers off aligned bins
    first = np.maximum(np.searchsorted(edges, spans.starts + near) - 1, 0)
    last = np.searchsorted(edges, spans.ends + np.where(spans.is_closed, near, -near)) - 1
    last = np.where(observed, np.maximum(last, first), first)
    if (n_cuts := (last - first).sum()) > _MOST_CUTS:
        raise ValueError(
            f"the sequences together span {n_cuts:,} slots of the period, and the limit is "
            f"{_MOST_CUTS:,}; lower period_slots, or check the period's unit"
        )
    spans, parents, places = spans.divided(edges, first, last)
    slots, is_seen = numbers[places] * observed[parents], observed[parents]
    is_used = is_seen & (spans.lengths > 1e3 * near)
    if period.unobserved and np.isin(slots[is_used], period.unobserved).any():
        warn(
            f"the fit never observed {len(period.unobserved)} of the {period.n_slots} slots of "
            "the period, and this result takes the average rate for them; keep to the hours "
            "that were observed, or fit rows for the rest too, with counts of zero if nothing "
            "happens then"
        )
    return spans, parents, slots


def with_probes(
    pieces: Pieces, conditions: Conditions, steps: Ints, depths: Floats, instant: float
) -> tuple[Pieces, Conditions]:
    """At each depth into its step, insert a piece of an `instant`, in a condition of its own.

    The expected time that each state spends in that condition tells the state's probability there.
    """
    n_steps, n_probes = len(pieces.offsets) - 1, len(steps)
    owners, _ = ragged_range(np.diff(pieces.offsets))
    reach = pd.Series(pieces.durations).groupby(owners).cumsum().to_numpy()
    lengths = np.zeros(n_steps)
    lengths[owners] = reach
    # A probe ends the part of a piece that lies before it. Sort all ends, probes first on a tie.
    step = np.r_[steps, owners]
    depth = np.r_[np.clip(depths, 0, lengths[steps]), reach]
    order = np.lexsort((depth, step))
    step, depth, is_probe = step[order], depth[order], order < n_probes
    durations = depth - np.where(np.diff(step, prepend=-1) == 0, np.roll(depth, 1), 0.0)
    codes = np.r_[pieces.conditions, 0][np.cumsum(~is_probe) - ~is_probe]

    at = np.flatnonzero(is_probe) + 1
    hosts = np.empty(n_probes, np.intp)
    hosts[order[is_probe]] = codes[is_probe]
    probed = conditions.take(np.r_[np.arange(len(conditions)), hosts])
    probed.observed[len(conditions) :] = 0.0
    offsets = np.searchsorted(np.insert(step, at, step[is_probe]), np.arange(n_steps + 1))
    codes = np.insert(codes, at, len(conditions) + order[is_probe])
    return Pieces(offsets, np.insert(durations, at, instant), codes), probed
