"""The families that can be given by name."""

import copy
from collections.abc import Mapping
from typing import Any

from modulant.marks._categorical import Categorical
from modulant.marks._family import Family
from modulant.marks._multivariate import MultivariateNormal
from modulant.marks._negative_binomial import NegativeBinomial
from modulant.marks._scalar import Exponential, Gamma, LogNormal, Normal, Poisson
from modulant.utils.typing import Column

FAMILIES: dict[str, type[Family]] = {
    "normal": Normal,
    "lognormal": LogNormal,
    "exponential": Exponential,
    "gamma": Gamma,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "categorical": Categorical,
    "multivariate_normal": MultivariateNormal,
}


def new_family(column: Any, family: Any) -> Family:
    """A family of our own to work on, from a name or from the caller's object."""
    if isinstance(family, Family):
        return copy.deepcopy(family)
    name = family.lower().replace(" ", "_") if isinstance(family, str) else None
    if name == "normal" and isinstance(column, tuple):
        return MultivariateNormal()
    if name not in FAMILIES:
        raise ValueError(
            f"the family of mark {column!r} is {family!r}; give one of {', '.join(FAMILIES)}, "
            "or an instance of modulant.marks.Family"
        )
    return FAMILIES[name]()


def flatten(key: Any) -> tuple[Column, ...]:
    return key if isinstance(key, tuple) else (key,)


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
        family._require_stated(len(flatten(key)))
    return known
