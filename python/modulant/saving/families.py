"""Mark families as JSON, and back. A user's own is never looked up by its name."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from modulant.data.remedies import quote
from modulant.marks import Categorical, Family
from modulant.marks._names import FAMILIES
from modulant.parameters.checks import check_shaped
from modulant.saving.values import decode, encode

_NAMES = {cls: name for name, cls in FAMILIES.items()}
# What a family noted of the fitted values. Densities are computed about this centre and spread.
_SCALES = ("centre", "spread", "floor", "largest_shape", "spreads", "floors")


class OwnFamilyError(ValueError):
    """The file is sound, but the caller has not supplied the family that it needs."""


def encode_marks(marks: Mapping[Any, Any]) -> list[dict[str, Any]]:
    return [{"column": encode(column), **encode_family(family)} for column, family in marks.items()]


def decode_marks(entries: Any, own: Mapping[Any, Family]) -> dict[Any, Any]:
    columns = [decode(entry["column"]) for entry in entries]
    return {c: decode_family(e, c, own.get(c)) for c, e in zip(columns, entries, strict=True)}


def encode_family(family: str | Family) -> dict[str, Any]:
    if isinstance(family, str):
        return {"family": family}
    if type(family) in _NAMES:
        entry, arguments = {"family": _NAMES[type(family)]}, family._arguments()
    else:
        entry = {"family": "own", "class": type(family).__name__}
        arguments = Family._arguments(family)
    if type(family) is Categorical and "probabilities" in arguments:
        arguments["probabilities"] = family.parameters_  # dividing by their sum again would round
    scales = {name: vars(family)[f"_{name}"] for name in _SCALES if f"_{name}" in vars(family)}
    parts = {"arguments": arguments} | ({"scales": scales} if scales else {})
    return entry | {key: {k: encode(v) for k, v in part.items()} for key, part in parts.items()}


def decode_family(entry: Any, column: Any = None, own: Family | None = None) -> Any:
    name = entry["family"]
    if "arguments" not in entry:
        return name
    arguments = {key: decode(value) for key, value in entry["arguments"].items()}
    if name == "own":
        family = _own_family(own, column, entry["class"], arguments)
    elif name in FAMILIES:
        family = FAMILIES[name](**arguments)
        if isinstance(family, Categorical) and "probabilities" in arguments:
            family.parameters_ = np.array(arguments["probabilities"], dtype=float, ndmin=2)
    else:
        raise ValueError(f"there is no family {quote(name)}")
    for key, value in entry.get("scales", {}).items():
        if key not in _SCALES:
            raise ValueError(f"there is no scale {quote(key)}")
        scale = check_shaped(value, key, (len(column),) if key in ("spreads", "floors") else ())
        if key != "centre" and (scale <= 0).any():
            raise ValueError(f"the scale {key} must be positive")
        setattr(family, f"_{key}", scale if scale.ndim else float(scale))
    return family


def _own_family(own: Family | None, column: Any, name: str, values: dict[str, Any]) -> Family:
    if not isinstance(own, Family):
        raise OwnFamilyError(
            f"mark {column!r} has the family {quote(name)}, which is not part of modulant; pass an "
            f"instance of it, as in modulant.load(path, marks={{{column!r}: ...}})"
        )
    family = copy.deepcopy(own)
    if values and set(values) != set(family.parameter_names):
        raise OwnFamilyError(
            f"mark {column!r} was saved with the parameters {tuple(values)} of {quote(name)}, but "
            f"{type(own).__name__} has {family.parameter_names}"
        )
    vars(family).pop("parameters_", None)
    if values:
        family._set_known(np.column_stack([values[key] for key in family.parameter_names]))
    return family
