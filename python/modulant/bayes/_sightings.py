"""A column that shows a state, exactly or through noise, as the samplers take it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.events import read_events
from modulant.data.input_warnings import about_times_in_index
from modulant.data.table import Field, RowError, Table
from modulant.engine._jumps import Sampler
from modulant.parameters.states import label_codes, logarithms, state_field, tabulator
from modulant.sampling.sequences import Sequences, Stamps
from modulant.utils.typing import Column, Ints, Window
from modulant.utils.warnings import warn


@dataclass(frozen=True)
class Sightings:
    """The rows of `field` that have a value, in the order of the record."""

    field: Field
    rows: Ints
    stamps: Stamps
    codes: Ints
    table: Any = None  # log p(code | state), by code; None if a code is the state

    @property
    def arrays(self) -> tuple[Stamps, Ints, Any]:
        return self.stamps, self.codes, self.table


class Panel(Sequences):
    """A record of visits, with the sightings of each track."""

    def __init__(self, estimator: Any, X: Any, window: Window, schedule: Any) -> None:
        self.table = Table(X)
        names = ("time", "time_unit", "group", "window_columns")
        options = {name: getattr(estimator, name) for name in names}
        super().__init__(
            read_events(self.table, window=window, schedule=schedule, resolution=0, **options)
        )
        for message in about_times_in_index(self.table, estimator.time):
            warn(message)
        self._time_and_group = estimator.time, estimator.group
        self.tracks: list[Sightings] = []

    def typical_gap(self) -> float:
        """The mean time between visits, which scales the default priors."""
        if not self.spans.any():
            raise ValueError(
                "no time was observed, since no sequence has two different times (1 sample); "
                "nothing can be learned of the rates"
            )
        n_gaps = np.count_nonzero(self.events.gaps()) + np.count_nonzero(self.events.tails())
        return float(self.spans.sum() / n_gaps)

    def state_field(self, column: Column) -> Field:
        return state_field(self.table, column, *self._time_and_group)

    def sight(self, field: Field, encode: Callable[[Field], tuple[Ints, Any]]) -> None:
        """Add a track. `encode` gives each row's code, -1 if it has no value, and the table."""
        codes, table = encode(field)
        groups, blank = self.events.groups, self.events.blank_rows
        field.refuse(blank[codes[blank] >= 0], "a value ({}) with no time", "fill in the time")
        seen = codes[groups.rows()] >= 0
        kept = groups.keeping(seen)
        stamps = kept.offsets, self.times[seen]
        self.tracks.append(Sightings(field, kept.rows(), stamps, codes[kept.rows()], table))

    def start(self, sampler: Sampler, verdict: str = "the model cannot produce") -> Sampler:
        """Give the sampler its first paths, or name the row that rules out every path."""
        if failure := sampler.start():
            track, position = self.tracks[failure[0]], failure[1]
            remedy = "check the data, the allowed jumps, the emission and initial"
            if position >= 0:
                problem = f"a value ({{}}) that {verdict}, given the other rows,"
                track.field.refuse(track.rows[[position]], problem, remedy)
            raise RowError(
                f"{track.field.label} must make a jump that its parents forbid; {remedy}"
            )
        return sampler


def encoder(
    states: pd.Index, emission: Any = None, symbols: pd.Index | None = None
) -> Callable[[Field], tuple[Ints, Any]]:
    """For `Panel.sight`. `emission` is None, a function, or a checked matrix over `symbols`."""

    def encode(field: Field) -> tuple[Ints, Any]:
        if callable(emission):
            codes, tabulate = tabulator(field, emission)
            return codes, tabulate(states.to_numpy())
        codes = label_codes(field, states if symbols is None else symbols)
        return codes, None if emission is None else logarithms(emission.T)

    return encode
