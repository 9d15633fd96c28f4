"""Values that events carry, whose law depends on the state; and gaps, taken as such values."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from modulant.engine import Result
from modulant.marks import Exponential, Family, LogNormal
from modulant.marks._evidence import Mark
from modulant.marks._names import known_families
from modulant.marks._starts import first_law
from modulant.models.data import Data
from modulant.models.model import Guess, Law, Model, Part, Slope
from modulant.parameters.checks import require
from modulant.parameters.parameter import Parameter, Values
from modulant.parameters.stored import Stored
from modulant.utils.typing import Floats

AnyMarks = TypeVar("AnyMarks", bound="Marks")
Emission = Exponential | LogNormal


@dataclass(frozen=True)
class Marks(Part):
    """The parameters of all families lie side by side, in one array with a row for each state."""

    families: Mapping[Any, Any] = field(default_factory=dict)  # by column

    def parameters(self, n_states: int) -> list[Parameter]:
        families = self.families.values()
        sizes = [len(family.parameter_names) for family in families]
        is_summed = np.repeat([family._n_constraints > 0 for family in families], sizes)
        sums = np.repeat(np.arange(len(sizes)), sizes) + len(sizes) * np.arange(n_states)[:, None]
        return [
            Parameter(
                "marks",
                np.zeros((n_states, sum(sizes))),
                state_axes=1,
                is_positive=np.concatenate([family._is_positive() for family in families]),
                may_be_zero=is_summed,
                is_share=is_summed,
                sums=np.where(is_summed, sums, -1) if is_summed.any() else None,
                columns=self._titles,
            )
        ]

    def fitted(self, values: Values) -> Iterator[tuple[Any, Family]]:
        """Each column, and its family with these values."""
        first = 0
        for column, family in self.families.items():
            stop = first + len(family.parameter_names)
            yield column, family._with(values["marks"][:, first:stop])
            first = stop

    def adapted(self: AnyMarks, model: Model, data: Data) -> AnyMarks:
        return replace(self, families={mark.column: mark.family for mark in data.evidence.marks})

    def start(self, model: Model, guess: Guess) -> Model:
        """Starts take turns: one law for all states, or a band of the values for each state."""
        k, states, marks = guess.number, np.arange(model.n_states), guess.data.evidence.marks
        orders = None, states, states[::-1], guess.rng.permutation(states)
        order = orders[k if k < 3 else 3 * (k % 4 > 0)]
        if order is None:
            return model.replace(marks=np.hstack([first_law(m, len(states), None) for m in marks]))
        return model.replace(
            marks=np.hstack([first_law(m, len(states), guess.rng)[order] for m in marks])
        )

    def bounds(self, model: Model, data: Data) -> dict[str, tuple[Any, Any]]:
        low, high = np.hstack([family._bounds() for family in self.families.values()])
        return {"marks": (low, high)}

    def update(self, model: Model, data: Data, expected: Result) -> Values:
        return {"marks": _for_each(Mark.update, model, data, expected)}

    def slopes(self, model: Model, data: Data, expected: Result) -> dict[str, Slope]:
        gradient = _for_each(Mark.gradient, model, data, expected)
        return {"marks": Slope(gradient, _for_each(Mark.information, model, data, expected))}

    def information(self, model: Model, data: Data, expected: Result) -> Values:
        return {"marks": _for_each(Mark.information, model, data, expected)}

    def normalised(self, model: Model) -> Model:
        return model.replace(
            marks=np.hstack([f._normalised() for _, f in self.fitted(model.values)])
        )

    def sort_keys(self, model: Model) -> list[Floats]:
        return [family._sort_key() for _, family in self.fitted(model.values)]

    def laws(self, model: Model) -> dict[Any, Family]:
        return {c: f._with(f.parameters_.copy()) for c, f in self.fitted(model.values)}

    def attributes(self, model: Model) -> dict[str, Any]:
        return {"marks_": self.laws(model)}

    def restored(self: AnyMarks, stored: Stored, n_states: int) -> tuple[AnyMarks, Values]:
        def check(entries: Any, name: str) -> Any:
            families = known_families(entries, n_states)
            if list(families) != list(self.families):
                raise ValueError("the fitted marks are not those of the parameter marks")
            return families

        return self._restored(stored, stored.value("marks_", check))

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        return {f"Mark {c} ({type(f).__name__})": _table(f) for c, f in self.fitted(model.values)}

    def _restored(
        self: AnyMarks, stored: Stored, families: Mapping[Any, Family]
    ) -> tuple[AnyMarks, Values]:
        for family in (*self.families.values(), *families.values()):
            stored.needs_version(family._file_version if isinstance(family, Family) else 1)
        values = np.hstack([family.parameters_ for family in families.values()])
        return replace(self, families=families), {"marks": values}

    def _titles(self) -> list[str]:
        return [
            f"{c}.{name}" for c, family in self.families.items() for name in family.parameter_names
        ]


@dataclass(frozen=True)
class Gaps(Marks, Law):
    """Each state emits a waiting time. It is the one mark, and its column is "gap"."""

    def emission(self, values: Values) -> Emission:
        return cast(Emission, self.families["gap"]._with(values["marks"]))

    def mean_gaps(self, values: Values) -> Floats:
        return self.emission(values).mean_

    def rates(self, model: Model) -> Floats:
        return 1 / self.mean_gaps(model.values)

    def with_rates(self, model: Model, rates: Floats) -> Model:
        return model.replace(
            marks=self.emission(model.values)._with_means(1 / rates.clip(1e-6 * rates.max()))
        )

    def start(self, model: Model, guess: Guess) -> Model:
        """Every other start sorts the gaps by their size, and not by the local rate."""
        if guess.number % 2:
            return super().start(model, guess)
        return self.with_rates(model.replace(marks=np.ones_like(model["marks"])), guess.rates)

    def sort_keys(self, model: Model) -> list[Floats]:
        return [self.rates(model), model["marks"][:, -1]]

    def attributes(self, model: Model) -> dict[str, Any]:
        return {"emission_": self.laws(model)["gap"], "rates_": self.rates(model)}

    def restored(self, stored: Stored, n_states: int) -> tuple["Gaps", Values]:
        def check(entry: Any, name: str) -> Family:
            family = known_families({"gap": entry}, n_states)["gap"]
            expected = type(self.families["gap"])
            require(type(family) is expected, "the fitted emission", expected.__name__.lower())
            return family

        return self._restored(stored, {"gap": stored.value("emission_", check)})

    def tables(self, model: Model) -> dict[str, pd.DataFrame]:
        emission = self.emission(model.values)
        return {"States": _table(emission).assign(**{"mean gap": emission.mean_})}


def _table(family: Family) -> pd.DataFrame:
    return pd.DataFrame(family.parameters_, columns=family.parameter_names)


def _for_each(
    method: Callable[[Mark, Floats, Floats], Floats], model: Model, data: Data, expected: Result
) -> Floats:
    parts = zip(data.evidence.split(model["marks"]), expected.mark_sums, strict=True)
    return np.hstack([method(mark, table, sums) for (mark, table), sums in parts])
