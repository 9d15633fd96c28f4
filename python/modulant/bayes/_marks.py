"""The marks of `BayesianMMPP`: their values, their parameters, and a sampler that draws both."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from modulant.bayes._chains import Draws
from modulant.bayes._mark_priors import MarkPrior, new_prior
from modulant.data.events import Events
from modulant.data.table import Table
from modulant.engine._jumps import Sampler
from modulant.marks import Family
from modulant.marks._evidence import Evidence, Mark
from modulant.marks._names import flatten, known_families, new_family
from modulant.utils.typing import Floats, Ints

_MOST_KEPT = 2**26  # values in the draws of the marks' parameters


class MarkValues(NamedTuple):
    """The rows of marks that occur, and which of them each event has."""

    evidence: Evidence
    codes: Ints

    @classmethod
    def of(cls, marks: Sequence[Mark], events: Events) -> "MarkValues":
        """From marks by the caller's rows. On a coarse clock each event keeps a code of its own."""
        rows, codes = events.groups.rows(), np.arange(len(events))
        if events.tick is None:
            values = np.column_stack([mark.values[rows] for mark in marks])
            values = np.where(np.isnan(values), np.inf, values)  # which, unlike NaN, equals itself
            _, firsts, codes = np.unique(values, return_index=True, return_inverse=True, axis=0)
            rows = rows[firsts]
        return cls(Evidence(marks).take(rows), codes.ravel())

    def log_densities(self, table: Floats) -> Floats:
        return self.evidence.log_densities(table, len(self.evidence.marks[0].values))


class MarkModel:
    """The families and their priors. One that holds values is fixed at them, and has no prior.

    All parameters lie side by side in one table, with a row for each state.
    """

    def __init__(self, stated: Mapping[Any, Any], n_states: int) -> None:
        self.n_states = n_states
        self.families = {column: new_family(column, family) for column, family in stated.items()}
        self.families |= known_families(
            {c: f for c, f in self.families.items() if hasattr(f, "parameters_")}, n_states
        )
        self.priors: dict[Any, MarkPrior] = {}

    @property
    def is_symmetric(self) -> bool:
        return len(self.priors) == len(self.families)

    def read(self, table: Table, is_fit: bool) -> list[Mark]:
        """By the caller's rows."""
        return [
            Mark(key, family, family._read([table.field(c, "mark") for c in flatten(key)], is_fit))
            for key, family in self.families.items()
        ]

    def adapt(self, values: MarkValues, n_kept: int) -> None:
        """Set the priors from the marks that are fitted, for so many draws."""
        for mark in values.evidence.take(values.codes).marks:
            if hasattr(mark.family, "parameters_"):
                continue
            if mark.seen.size == 0:
                raise ValueError(f"mark {mark.column!r} has no values")
            try:
                mark.family._adapt(mark.seen)
            except OverflowError as error:
                raise ValueError(f"mark {mark.column!r} has {error}; rescale them") from None
            self.priors[mark.column] = new_prior(mark)
        sizes = {c: self.n_states * len(prior.pooled) for c, prior in self.priors.items()}
        if n_kept * sum(sizes.values()) > _MOST_KEPT:
            column = max(sizes, key=sizes.__getitem__)
            raise ValueError(
                f"mark {column!r} has {sizes[column]:,} parameters, which is too many to keep "
                f"{n_kept:,} draws of; pool its rare labels, or lower n_draws"
            )

    def start(self) -> Floats:
        """Where a family is sampled, the same law in every state."""
        return self._joined(
            {c: np.tile(p.pooled, (self.n_states, 1)) for c, p in self.priors.items()}
        )

    def draw(
        self, table: Floats, values: MarkValues, counts: Floats, rng: np.random.Generator
    ) -> Floats:
        """The next table, given how often each code was seen in each state."""
        parts = ((m, own) for m, own in values.evidence.split(table) if m.column in self.priors)
        return self._joined(
            {m.column: self.priors[m.column].draw(own, m, counts, rng) for m, own in parts}
        )

    def named(self, tables: Floats) -> Draws:
        """What is sampled of tables of shape (draws, states, parameters), as in `draws_`."""
        return {
            f"{_title(column)}.{name}": draws
            for column, own in self._split(tables)
            if column in self.priors
            for name, draws in self.priors[column].named(own).items()
        }

    def table(self, draw: Draws) -> Floats:
        """The reverse of `named`, for one draw."""
        own: dict[Any, Draws] = {column: {} for column in self.priors}
        for key, values in draw.items():
            if found := self._find(key):
                own[found[0]][found[1]] = values
        return self._joined({c: prior.table(own[c]) for c, prior in self.priors.items()})

    def axes(self, key: str) -> dict[str, Sequence[Any]] | None:
        """Those of an array in `draws_`, if it is of marks."""
        if (found := self._find(key)) is None:
            return None
        more = self.priors[found[0]].axes(found[1])
        return {"state": range(self.n_states)} | {
            f"{_title(found[0])}.{axis}": labels for axis, labels in more.items()
        }

    def fitted(self, table: Floats) -> dict[Any, Family]:
        return {column: self.families[column]._with(own) for column, own in self._split(table)}

    def _find(self, key: str) -> tuple[Any, str] | None:
        title, dot, name = key.rpartition(".")
        return next(((c, name) for c in self.priors if dot and _title(c) == title), None)

    def _split(self, tables: Floats) -> Iterator[tuple[Any, Floats]]:
        cuts = np.cumsum([len(family.parameter_names) for family in self.families.values()])
        return zip(self.families, np.split(tables, cuts[:-1], axis=-1), strict=True)

    def _joined(self, sampled: Mapping[Any, Floats]) -> Floats:
        fixed = {c: f.parameters_ for c, f in self.families.items() if c not in sampled}
        return np.hstack([{**sampled, **fixed}[column] for column in self.families])


class MarkedSampler:
    """A native sampler, whose parameters are followed by the table of the marks.

    That is drawn here after each sweep, so that the families' densities are stated only once.
    """

    def __init__(
        self, native: Sampler, model: MarkModel, values: MarkValues, table: Floats, seed: int
    ) -> None:
        self.native, self.model, self.values, self.table = native, model, values, table
        self.rng, self.is_held = np.random.default_rng(seed), False

    def __getattr__(self, name: str) -> Any:
        return getattr(self.native, name)

    def advance(
        self, n_draws: int, sweeps_per_draw: int = 1, adapting: bool = False
    ) -> tuple[Floats, ...]:
        if self.is_held or not self.model.priors:
            return self._with_table(*self.native.advance(n_draws, sweeps_per_draw, adapting))
        draws = []
        for _ in range(n_draws):
            for _ in range(sweeps_per_draw):
                draw = self.native.advance(1, 1, adapting)
                self._set(self.model.draw(self.table, self.values, self.mark_counts(), self.rng))
            draws.append(self._with_table(*draw))
        return tuple(np.concatenate(rows) for rows in zip(*draws, strict=True))

    def hold(self, parameters: Floats) -> None:
        self.is_held = True
        self.native.hold(parameters[: -self.table.size])
        self._set(parameters[-self.table.size :].reshape(self.table.shape))

    def _set(self, table: Floats) -> None:
        self.table = table
        self.native.set_marks(self.values.log_densities(table))

    def _with_table(self, parameters: Floats, *tallies: Floats) -> tuple[Floats, ...]:
        tables = self.table.reshape(1, -1).repeat(len(parameters), axis=0)
        return np.hstack([parameters, tables]), *tallies


def _title(column: Any) -> str:
    return ",".join(map(str, flatten(column)))
