"""The matrix of each distinct tick.

With P(m) the probability of m events and the end state, a tick of width h that holds n has

    P(n) n! / hⁿ                        if it was observed in whole,
    Σ P(m) n! / hⁿ, over m >= n         if the record stops at its last event,
    the same times h / E[m | start]     if the record starts at its first, which is given,

and if both, each P(m) counts m - n + 1 times. As h → 0 these tend to Λⁿ, Λⁿ and Λⁿ⁻¹.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from modulant.data.counts import snap
from modulant.engine import Cells, Pieces, Request, kernels
from modulant.likelihoods.population import distinct_cells
from modulant.models.model import Model
from modulant.records.conditions import Conditions, cut
from modulant.records.record import Record
from modulant.utils.arrays import ragged_range
from modulant.utils.typing import Floats, Ints

OPENS, CLOSES = 1, 2  # the bits of a tick at which observation starts, and stops

_TILT = 1e-5


class TickStatistics(NamedTuple):
    """Expectations within the ticks, by condition."""

    events: Floats
    time: Floats
    jump_counts: Floats


@dataclass(frozen=True)
class TickTable:
    """After the cells of the ticks come those of the mean counts, one for each that opens."""

    entries: Ints  # the cell of each tick
    cells: Cells
    tails: Ints  # see cpp/models/population.hpp
    opening: Ints
    widths: Floats
    conditions: Conditions

    @classmethod
    def of_pieces(
        cls, pieces: Pieces, conditions: Conditions, counts: Ints, edges: Ints
    ) -> "TickTable":
        (stretches, intervals, edges, counts), entries = distinct_cells(pieces, edges, counts)
        opens, closes = edges & OPENS != 0, edges & CLOSES != 0
        widths = np.add.reduceat(stretches.durations, stretches.offsets[:-1])[intervals]
        opening = np.flatnonzero(opens)
        ends = np.r_[counts, np.ones_like(opening)]
        cells = Cells(stretches, np.r_[intervals, intervals[opening]], np.zeros_like(ends), ends)
        tails = np.r_[opens * 1 + closes, np.full(len(opening), 2)]
        return cls(entries, cells, tails, opening, widths, conditions)

    @classmethod
    def of_widths(cls, widths: Floats, counts: Ints, edges: Ints) -> "TickTable":
        """The table for constant rates. It hashes equal ticks, since there may be millions."""
        keys = counts * 4 + edges
        if widths.size and widths.min() < widths.max():
            keys = keys + pd.factorize(widths)[0] * (keys.max() + 1)
        codes, distinct = pd.factorize(keys)
        examples = np.empty(len(distinct), np.intp)
        examples[codes] = np.arange(len(codes))
        pieces = Pieces(np.arange(len(examples) + 1), widths[examples], np.zeros_like(examples))
        table = cls.of_pieces(pieces, Conditions.plain(1), counts[examples], edges[examples])
        return replace(table, entries=table.entries[codes])

    @classmethod
    def of_record(cls, record: Record, counts: Ints, edges: Ints) -> "TickTable":
        """Each step of `record` is a tick."""
        if not record.varies:
            return cls.of_widths(record.lengths, counts, edges)
        pieces, conditions = cut(record, closed=False)
        return cls.of_pieces(snapped(pieces, record), conditions, counts, edges)

    def __len__(self) -> int:
        return len(self.widths)

    @property
    def counts(self) -> Ints:
        return self.cells.ends[: len(self)]

    @cached_property
    def main_conditions(self) -> Ints:
        """The condition of each cell's longest piece."""
        pieces = self.cells.pieces
        owners, _ = ragged_range(np.diff(pieces.offsets))
        longest = np.lexsort((-pieces.durations, owners))[pieces.offsets[:-1]]
        return pieces.conditions[longest[self.cells.intervals[: len(self)]]]

    @cached_property
    def _log_factors(self) -> Floats:
        logs = special.gammaln(self.counts + 1) - self.counts * np.log(self.widths)
        logs[self.opening] += np.log(self.widths[self.opening])
        return logs

    def logs(self, model: Model) -> Floats:
        """The logarithm of each cell's matrix, of shape (cells, d, d)."""
        return self.logs_and_divisors(model)[0]

    def logs_and_divisors(self, model: Model) -> tuple[Floats, Floats]:
        """Also each end state's share in the mean counts that the opening cells are divided by."""
        logs = self._call(kernels.tick_table, model, -1, 0.0)["logs"]
        own, terms = logs[: len(self)], logs[len(self) :]
        means = np.logaddexp.reduce(terms, axis=2, keepdims=True)
        means[means == -np.inf] = 0.0
        own[self.opening] -= means
        return own + self._log_factors[:, None, None], np.exp(terms - means)

    def statistics(self, model: Model, uses: Floats, divisors: Floats) -> TickStatistics:
        """`uses` is how often the record is expected to take each entry of each cell's matrix."""
        taken = uses[self.opening].sum(axis=2, keepdims=True) * divisors
        uses = np.concatenate([uses, -taken])
        return TickStatistics(**self._call(kernels.tick_statistics, model, uses))

    def emitting_states(self, model: Model) -> Floats:
        """For each cell, start state and end state: the share of its events from each state."""
        means = np.stack(
            [self.mean_counts(model, state) for state in range(model.n_states)], axis=-1
        )
        return means / np.maximum(means.sum(axis=-1, keepdims=True), 1e-300)

    def mean_counts(self, model: Model, state: int = -1) -> Floats:
        """For each cell, start state and end state: its events from one state, or from all.

        With a weight e^θ on those events, the logarithm of the table is their cumulant generating
        function, so a central difference gives their mean.
        """
        high, low = (
            self._call(kernels.tick_table, model, state, tilt)["logs"][: len(self)].clip(-1e300)
            for tilt in (_TILT, -_TILT)
        )
        return np.maximum(high - low, 0.0) / (2 * _TILT)

    def n_products(self, model: Model) -> float:
        return self._call(kernels.tick_table, model, -1, 0.0)["n_products"]

    def _call(self, kernel: Any, model: Model, *more: Any) -> Any:
        request = Request("likelihood", model.initial, np.zeros(1, np.uint8))
        rates, jumps = model.rates_in(self.conditions), model.jumps_in(self.conditions)
        return kernel(request, self.cells, self.tails, rates, jumps, *more)


def snapped(pieces: Pieces, record: Record) -> Pieces:
    """Where a period or a schedule cuts ticks, parts that differ only by rounding become equal."""
    if not (record.periods or record.schedule) or pieces.durations.size == 0:
        return pieces
    return pieces._replace(durations=snap(pieces.durations, np.abs(record.ends).max()))
