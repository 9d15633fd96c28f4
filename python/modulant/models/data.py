"""What the parts of a model may ask of the data that is fitted, wherever that data is."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from modulant.data.period import Period
from modulant.marks._evidence import Evidence, Mark
from modulant.records.conditions import Conditions
from modulant.records.record import Rows
from modulant.utils.typing import Floats


class Facts(NamedTuple):
    span: float  # all observed time
    fastest_rate: float  # beyond any that these data can tell apart
    n_terms: int  # about how many roundings the log-likelihood is the sum of
    has_event_steps: bool  # whether a step ends in an event, at the rate of its last instant
    periods: tuple[Period, ...]
    sums: Mapping[str, float] = {}  # for parts of a model's own; Dask adds them up
    least: Mapping[str, float] = {}  # likewise, but Dask takes the smallest
    tables: Mapping[str, Floats] = {}  # likewise, but Dask stacks their rows

    @classmethod
    def of_parts(cls, parts: Sequence["Facts"]) -> "Facts":
        return cls(
            sum(part.span for part in parts),
            max(part.fastest_rate for part in parts),
            sum(part.n_terms for part in parts),
            any(part.has_event_steps for part in parts),
            parts[0].periods,
            {name: sum(part.sums[name] for part in parts) for name in parts[0].sums},
            {name: min(part.least[name] for part in parts) for name in parts[0].least},
            {name: np.vstack([part.tables[name] for part in parts]) for name in parts[0].tables},
        )


class Data(Protocol):
    @property
    def facts(self) -> Facts: ...

    @property
    def rows(self) -> Rows: ...

    @property
    def conditions(self) -> Conditions:
        """The conditions that index the first axis of the expected statistics."""

    @property
    def evidence(self) -> Evidence: ...

    @property
    def marks(self) -> Sequence[Mark]:
        """The marks that are columns of X. A model of gaps has evidence, and no such marks."""

    def covariate_means(self) -> Floats: ...
