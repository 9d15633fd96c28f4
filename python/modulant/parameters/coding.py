"""What each value in a column of states says about the true state."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.table import Field, listed
from modulant.parameters.checks import check_generator, check_transitions, require
from modulant.parameters.states import (
    count_states,
    infer_labels,
    name_states,
    read_emission,
    read_labels,
    stated_labels,
)
from modulant.parameters.stored import Stored
from modulant.utils.matrices import dense, reachable
from modulant.utils.typing import Bools, Floats
from modulant.utils.warnings import warn


@dataclass(frozen=True)
class Coding:
    """The fields are the arguments of `MJPEstimator`. `labelled` sets the first two."""

    states: Any = None
    values: Any = None  # the labels of the emission matrix's columns; none for a function
    n_states: int | None = None
    initial: Any = "uniform"
    transitions: Any = None
    generator: Any = None
    emission: Any = None
    misclassification: Any = None
    exact_states: Any = None
    censored: Mapping[Any, Any] | None = None

    def labelled(self, states: Any, values: Any = None) -> "Coding":
        """Without an emission, the values are the states."""
        states = name_states(states)
        if self.n_states not in (None, len(states)):
            raise ValueError(f"n_states is {self.n_states}, but the model has {len(states)} states")
        if not self._has_values:
            return replace(self, states=states, values=states[: 0 if self.emission else None])
        return replace(self, states=states, values=name_states(values, "values"))

    def learned(self, field: Field | None) -> "Coding":
        """With the labels that the arguments state, or else those that the column shows."""
        if self.values is not None:
            return self
        field = Field(pd.Series([], dtype=int), "state") if field is None else self._plain(field)
        emission = None if self.estimates_emission else self._emission
        chain = {"generator": self.generator, "transitions": self.transitions}
        errors = {"misclassification": self.misclassification}
        states = stated_labels(self.states, **chain, **errors, emission=emission)
        d = count_states(self.n_states, *chain.values(), *errors.values(), emission, self.initial)
        if not self.estimates_emission:
            coding = self.labelled(*read_labels(field, states, d, emission))
            if not isinstance(emission, pd.DataFrame) and (
                states is None or not coding.shows_states
            ):
                _warn_of_guessed_labels(field, coding.values)
            return coding
        if states is None and d is None:
            raise ValueError("emission='estimate' hides the states, so give n_states or states")
        states, values = name_states(d if states is None else states), infer_labels(field, None)
        return self.labelled(states, states if set(values) == set(states) else values)

    def attributes(self) -> dict[str, Any]:
        values = {"values_": self.values.to_numpy()} if self._has_values else {}
        return {"states_": self.states.to_numpy(), **values}

    def restored(self, stored: Stored) -> "Coding":
        """With the labels of `attributes`."""
        stored.needs_version(5)
        names = ["states_", "values_"][: 1 + self._has_values]
        return self.labelled(*(stored.value(name, _check_labels) for name in names))

    @property
    def is_conditional(self) -> bool:
        """Whether each sequence's first row is taken as given."""
        return isinstance(self.initial, str) and self.initial == "uniform" and self.emission is None

    @property
    def has_matrix(self) -> bool:
        return self._has_values or self._misreads

    @property
    def estimates_emission(self) -> bool:
        return isinstance(self.emission, str)

    @property
    def is_noisy(self) -> bool:
        return self.emission is not None or self._misreads

    @cached_property
    def is_exact(self) -> Bools:
        return self._among_states(self.exact_states, "exact_states")

    @cached_property
    def allowed(self) -> Bools:
        """The jumps. Unless an argument says otherwise, an exact state is never left."""
        allowed = check_transitions(dense(self.transitions), len(self.states))
        if self.fixed_jumps is None:
            return allowed if self.transitions is not None else allowed & ~self.is_exact[:, None]
        for i, j in np.argwhere((self.fixed_jumps > 0) & ~allowed):
            raise ValueError(
                f"generator has a jump from state {self.name(i)} to {self.name(j)}, which "
                "transitions forbids; set that rate to zero, or leave transitions out"
            )
        return self.fixed_jumps > 0

    @cached_property
    def fixed_jumps(self) -> Floats | None:
        if self.generator is None:
            return None
        return check_generator(dense(self.generator), "generator", len(self.states)).clip(0)

    @cached_property
    def is_absorbing(self) -> Bools:
        return self.allowed.sum(axis=1) == 0

    @property
    def is_final(self) -> Bools:
        return self.is_exact & self.is_absorbing

    @cached_property
    def returns_unseen(self) -> Bools:
        """The exact states that can be left and entered again, with no other row in between."""
        unseen = reachable(self.allowed & ~self.is_exact)
        return self.is_exact & (unseen & self.allowed.T).any(axis=1)

    @property
    def values_for_staying(self) -> dict[int, Any]:
        """By state, a censored value that stands for it alone."""
        pairs = zip(self.sets, self.censored or (), strict=True)
        return {int(states.argmax()): value for states, value in pairs if states.sum() == 1}

    @cached_property
    def sets(self) -> Bools:
        """For each censored value, the states that it may stand for."""
        rows = []
        for value, states in (self.censored or {}).items():
            if pd.isna(value) is True or value in self.values:
                raise ValueError(
                    f"censored has the key {value!r}; each must be a value of its own, which is "
                    "neither a state nor missing"
                )
            rows.append(self._among_states(states, f"censored[{value!r}]"))
            if not rows[-1].any():
                raise ValueError(f"censored[{value!r}] is empty; list the states that it may be")
        return np.array(rows, bool).reshape(len(rows), len(self.states))

    @cached_property
    def exact_values(self) -> pd.Series:
        """By the column of each exact state's value, that state."""
        states = np.flatnonzero(self.is_exact)
        columns = self.values.get_indexer(self.states[states])
        for state in states[columns < 0]:
            raise ValueError(
                f"exact_states has {self.name(state)}, but no value has that label; an exact state "
                "is seen as itself, so name it in states and among the columns of emission"
            )
        return pd.Series(states, columns)

    @cached_property
    def chances(self) -> Floats:
        """Each state's probability of each value. If that is estimated, 1 where it may be."""
        d, m, exact = len(self.states), len(self.values), self.exact_values
        if self.emission is not None and self._misreads:
            raise ValueError("give emission or misclassification, which is one form of it")
        own, is_bound = np.zeros((d, m), bool), np.zeros((d, m), bool)
        own[exact, exact.index] = is_bound[exact] = is_bound[:, exact.index] = True
        if callable(self.emission):
            return np.empty((d, 0))
        if self.estimates_emission or (self._misreads and np.ndim(self.misclassification) == 0):
            return 1.0 * (own | ~is_bound)
        if self.emission is None:
            chances = np.eye(d) + self._errors()
        else:
            chances = read_emission(self._emission, d)
            if chances.shape != (d, m):
                raise ValueError(f"emission must have a column for each of the {m} values")
        for i, j in np.argwhere((chances > 0) & is_bound & ~own):
            raise ValueError(
                f"state {self.name(i)} may be seen as {self.values.tolist()[j]!r}, but an exact "
                "state is always seen as itself, and no other state is seen as it"
            )
        return chances

    @cached_property
    def is_free(self) -> Bools:
        """The `chances` that are estimated."""
        may_show = self.chances > 0
        is_estimated = self.estimates_emission or self._misreads
        return may_show & (may_show.sum(axis=1, keepdims=True) > 1) & is_estimated

    @cached_property
    def shows_states(self) -> bool:
        """Whether each value is the name of a state."""
        return bool(self.values.equals(self.states))

    @property
    def names_states(self) -> bool:
        """Hidden states that only the fit tells apart may be put in any order."""
        is_plain = not (self.censored or self.is_exact.any()) and self.generator is None
        return self.shows_states or not (self.estimates_emission and is_plain)

    def name(self, state: int) -> str:
        return repr(self.states.tolist()[state])

    @cached_property
    def can_reach(self) -> Bools:
        return reachable(self.allowed)

    def _plain(self, field: Field) -> Field:
        """The column without its censored values."""
        if not self.censored:
            return field
        values = field.values[~field.values.isin(list(self.censored))].infer_objects()
        if isinstance(values.dtype, pd.CategoricalDtype):
            unused = values.cat.categories.intersection(list(self.censored))
            values = values.cat.remove_categories(unused)
        return replace(field, values=values)

    @property
    def _has_values(self) -> bool:
        return self.emission is not None and not callable(self.emission)

    @property
    def _emission(self) -> Any:
        if not isinstance(self.emission, Mapping):
            return self.emission
        rows = {state: pd.Series(row, dtype=float) for state, row in self.emission.items()}
        return pd.concat(rows, axis=1).T.fillna(0.0)

    @property
    def _misreads(self) -> bool:
        return np.ndim(self.misclassification) > 0 or bool(self.misclassification)

    def _errors(self) -> Any:
        if not self._misreads:
            return 0.0
        return check_transitions(self.misclassification, len(self.states), "misclassification")

    def _among_states(self, labels: Any, name: str) -> Bools:
        labels = list(labels) if isinstance(labels, set | frozenset) else listed(labels)
        for label in labels:
            if label not in self.states:
                raise ValueError(
                    f"{name} has {label!r}, which is no state; the states are "
                    f"{self.states.tolist()}, and states= can list others"
                )
        return np.asarray(self.states.isin(labels))


def _warn_of_guessed_labels(field: Field, labels: pd.Index) -> None:
    """Numbers from 0 were chosen, but those from 1 would do as well."""
    seen = field.values.dropna()
    if len(seen) and labels.equals(pd.RangeIndex(max(len(labels), 1))) and not (seen == 0).any():
        warn(
            f"{field.label} lacks some of the model's {len(labels)} values, which were taken to "
            f"be 0 to {len(labels) - 1}; if they are not, give states, or emission as a frame"
        )


def _check_labels(labels: Any, name: str) -> Any:
    require(np.iterable(labels), name, "a list of labels")
    return name_states(labels, name).to_numpy()
