"""Hidden paths: records and jumps as the samplers take them, and paths in the caller's terms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from modulant import _jumps
from modulant._random import as_generator
from modulant._typing import Floats, Ints, Seed
from modulant.data.events import Events
from modulant.data.table import RowError

Stamps = tuple[Ints, Floats]
Paths = tuple[Ints, Floats, Ints]

# Sweeps that make a path all but independent of the one before.
SWEEPS_PER_PATH = 25
_WARMUP_SWEEPS = 200
_MOST_PATHS, _MOST_STAYS = 2**24, 2**26  # of one call


@dataclass(frozen=True)
class Jumps:
    """The allowed jumps, sorted by target and then by source."""

    n_states: int
    sources: Ints
    targets: Ints

    @classmethod
    def where(cls, mask: Any) -> "Jumps":
        """The true entries of a dense or sparse square matrix."""
        sources, targets = mask.nonzero()
        order = np.lexsort((sources, targets))
        return cls(mask.shape[0], sources[order], targets[order])

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def graph(self) -> tuple[int, Ints, Ints]:
        return self.n_states, self.sources, self.targets

    @property
    def rivals(self) -> Ints:
        """For each jump, how many leave its source."""
        return np.bincount(self.sources, minlength=self.n_states)[self.sources]

    def pick(self, matrix: Any) -> Floats:
        """A value per jump, from a sparse matrix or from matrices of shape (..., d, d)."""
        if sparse.issparse(matrix):
            return np.ravel(matrix[self.sources, self.targets]) if len(self) else np.empty(0)
        return matrix[..., self.sources, self.targets]

    def sparse(self, values: Floats) -> Any:
        """A sparse matrix from a value per jump."""
        return sparse.csr_array((values, (self.sources, self.targets)), (self.n_states,) * 2)

    def spread(self, values: Floats) -> Floats:
        """Matrices of shape (..., d, d) from a value per jump, with zeros elsewhere."""
        matrices = np.zeros((*values.shape[:-1], self.n_states, self.n_states))
        matrices[..., self.sources, self.targets] = values
        return matrices


class Record:
    """Sequences on clocks of their own that start at 0, which spares the samplers a large origin.

    `starts` and `ends` may widen the span of each beyond what was observed.
    """

    def __init__(self, events: Events, starts: Floats | None = None, ends: Floats | None = None):
        self.events = events
        first, last = events.spans()
        self.starts = first if starts is None else starts
        self.spans = (last if ends is None else ends) - self.starts
        self.times = events.times - np.repeat(self.starts, events.groups.sizes)

    def stamps(self, codes: Ints, times: Floats) -> tuple[Stamps, Ints]:
        """Times on the sequences' clocks, sorted for a sampler, and the order that sorts them."""
        order = np.lexsort((times, codes))
        offsets = np.searchsorted(codes[order], np.arange(len(self.spans) + 1))
        return (offsets, times[order]), order

    def row_stamps(self) -> tuple[Stamps, Ints]:
        """Every row's time, and the row of each. One with no time is at its window's start."""
        events, blank = self.events, self.events.blank_groups
        if len(blank) == 0:
            return (events.groups.offsets, self.times), events.groups.rows()
        codes = np.concatenate([events.groups.codes(), blank])
        stamps, order = self.stamps(codes, np.concatenate([self.times, np.zeros(len(blank))]))
        return stamps, np.concatenate([events.groups.rows(), events.blank_rows])[order]

    def frame(
        self, draws: Iterable[Paths], labels: Sequence[Any] = (None,), nodes: Sequence[str] = ()
    ) -> pd.DataFrame:
        """A row per stay, numbered by `path`.

        `labels` has each track's state names, or None, and `nodes` names the tracks of a network.
        """
        offsets, starts, states = zip(*draws, strict=True)
        sizes = np.concatenate([np.diff(cuts) for cuts in offsets])
        shape = (len(offsets), len(labels), len(self.spans))
        path, track, group = np.unravel_index(np.repeat(np.arange(sizes.size), sizes), shape)
        start, state = np.concatenate(starts), np.concatenate(states)
        end, last = np.roll(start, -1), np.cumsum(sizes) - 1
        end[last] = self.spans[group[last]]

        columns = {"path": path} | self.group_column(group)
        if nodes:
            columns["node"] = np.array(nodes, dtype=object)[track]
        if labels[0] is not None:
            firsts = np.cumsum([0, *map(len, labels)])
            state = labels[0].append(list(labels[1:])).to_numpy()[firsts[track] + state]
        start, end = (self.events.clock.stamps(x + self.starts[group]) for x in (start, end))
        return pd.DataFrame(columns | {"start": start, "end": end, "state": state})

    def group_column(self, codes: Ints) -> dict[str, Any]:
        labels = self.events.groups.labels
        return {} if labels is None else {"group": labels[codes]}


class EventRecord(Record):
    """A record of Poisson events: those that have a rate factor, and the unobserved holes."""

    ticks: Any = None  # of a coarse clock, as `_jumps.mmpp` takes them

    def __init__(self, events: Events, starts: Floats | None = None, ends: Floats | None = None):
        super().__init__(events, starts, ends)
        groups = events.groups
        unobserved = events.gaps() > events.max_gap
        counted = ~unobserved  # the event that ends a hole is given, like a first event
        if events.starts is None:
            counted[groups.offsets[:-1]] = False
        self.counted = groups.keeping(counted)
        self.arrivals = self.counted.offsets, self.times[counted]
        self.holes = self._find_holes(np.flatnonzero(unobserved))

    @property
    def exposure(self) -> float:
        """The time that was observed."""
        return float(self.spans.sum() - np.diff(self.holes[1])[::2].sum())

    def _find_holes(self, closing: Ints) -> Stamps:
        """The gaps that the events `closing` end, overlong tails, and any widening of the spans."""
        events, offsets = self.events, self.events.groups.offsets
        first, last = (edge - self.starts for edge in events.spans())

        def before(positions: Ints, codes: Ints) -> Floats:
            times = first[codes]
            inner = positions > offsets[codes]
            times[inner] = self.times[positions[inner] - 1]
            return times

        codes = np.searchsorted(offsets, closing, side="right") - 1
        tails = np.flatnonzero(events.tails() > events.max_gap)
        early, late = np.flatnonzero(first > 0), np.flatnonzero(last < self.spans)
        edges = [
            (codes, before(closing, codes), self.times[closing]),
            (tails, before(offsets[tails + 1], tails), last[tails]),
            (early, np.zeros(len(early)), first[early]),
            (late, last[late], self.spans[late]),
        ]
        owners, lows, highs = map(np.concatenate, zip(*edges, strict=True))
        return self.stamps(np.tile(owners, 2), np.concatenate([lows, highs]))[0]

    def start(self, sampler: _jumps.Sampler, has_marks: bool = False) -> _jumps.Sampler:
        """Give the sampler its first paths, or name the event that rules out every path."""
        if failure := sampler.start():
            row = (self.events.groups if has_marks else self.counted).rows()[failure[1]]
            raise RowError(
                f"the model cannot produce the event in row {row}: every state that it can be in "
                "by then rules it out; check the rates, the allowed jumps and initial",
                row,
            )
        return sampler


def check_n_paths(n_paths: Any) -> int:
    if not isinstance(n_paths, Integral) or isinstance(n_paths, bool) or n_paths < 1:
        raise ValueError(f"n_paths must be a whole number, at least 1; got {n_paths!r}")
    if int(n_paths) > _MOST_PATHS:
        raise ValueError(f"n_paths is {n_paths:,}, and the limit is 2^24")
    return int(n_paths)


def sample_mmpp_paths(
    record: EventRecord,
    rates: Floats,
    generator: Floats,
    initial: Floats,
    n_paths: int,
    random_state: Seed,
    log_marks: Floats | None = None,
) -> pd.DataFrame:
    """Paths of the hidden chain given the events and known parameters, with a row per stay.

    `log_marks` has each event's log density in each state, in the order of the record.
    """
    n_paths = check_n_paths(n_paths)
    events, jumps = record.events, Jumps.where(generator > 0)
    stamps = events.groups.offsets, record.times
    marks = None if log_marks is None else (stamps, np.arange(len(events)), log_marks)
    sampler = _jumps.mmpp(
        record.spans,
        record.arrivals,
        record.holes,
        marks=marks,
        rates=rates,
        rates_prior=None,
        graph=jumps.graph,
        jump_rates=jumps.pick(generator),
        jump_prior=None,
        initial=initial,
        method="auto",
        seed=int(as_generator(random_state).integers(2**63)),
        ticks=record.ticks,
    )
    record.start(sampler, marks is not None).advance(1, _WARMUP_SWEEPS, adapting=True)

    def draw() -> Paths:
        sampler.advance(1, SWEEPS_PER_PATH)
        return sampler.paths()

    # However short a path is, it takes the memory of eight stays.
    if (n_stays := n_paths * (len(sampler.paths()[1]) + 8)) > _MOST_STAYS:
        raise ValueError(
            f"{n_paths:,} paths would take the room of {n_stays:.2g} stays, and the limit is 2^26; "
            "lower n_paths"
        )
    return record.frame(draw() for _ in range(n_paths))
