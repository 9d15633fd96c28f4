"""The `marks` parameter, read against a table."""

from collections.abc import Mapping
from typing import Any

from modulant._typing import Column
from modulant.data.table import Table
from modulant.likelihoods.evidence import Mark
from modulant.marks import Exponential, Family
from modulant.marks._names import new_family


def flatten(key: Any) -> tuple[Column, ...]:
    return key if isinstance(key, tuple) else (key,)


def read_marks(
    table: Table, families: Mapping[Any, Any] | None, learn: bool, n_states: int
) -> list[Mark]:
    """The marks by the caller's rows, with families that are ours to change."""
    marks = []
    for key, stated in (families or {}).items():
        family = new_family(key, stated)
        fields = [table.field(column, "mark") for column in flatten(key)]
        marks.append(Mark(key, family, family._read(fields, learn)))
        if learn and not marks[-1].present.any():
            raise ValueError(f"{fields[0].label} has no values")
        if learn and len(getattr(family, "parameters_", range(n_states))) != n_states:
            del family.parameters_  # values for another number of states are no start
    return marks


def known_families(families: Mapping[Any, Any] | None, n_states: int) -> dict[Any, Family]:
    known = {key: new_family(key, stated) for key, stated in (families or {}).items()}
    for key, family in known.items():
        if not hasattr(family, "parameters_"):
            raise ValueError(
                f"the family of mark {key!r} must hold its values, "
                "as modulant.marks.Normal(mean=[0, 5], std=[1, 2]) does"
            )
        if len(family.parameters_) != n_states:
            raise ValueError(
                f"the family of mark {key!r} has values for {len(family.parameters_)} state(s), "
                f"but the model has {n_states}"
            )
        if isinstance(family, Exponential):
            family._require_stated()
    return known
