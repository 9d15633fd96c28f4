"""The families that can be given by name."""

import copy
from typing import Any

from modulant.marks._categorical import Categorical
from modulant.marks._family import Family
from modulant.marks._multivariate import MultivariateNormal
from modulant.marks._scalar import Exponential, Gamma, LogNormal, Normal, Poisson

FAMILIES: dict[str, type[Family]] = {
    "normal": Normal,
    "lognormal": LogNormal,
    "exponential": Exponential,
    "gamma": Gamma,
    "poisson": Poisson,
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
