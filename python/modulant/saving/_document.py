"""A fitted estimator as one JSON document."""

import json
import os
from dataclasses import fields
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from modulant.data.files import atomic_output
from modulant.saving._families import encode_family, encode_marks, version_for
from modulant.saving._values import encode

FORMAT, VERSION = "modulant-model", 2  # the newest; a file has the oldest that can hold its model
LARGEST_FILE = 2**26  # bytes

_PRIVATE = ("_cuts", "_start")  # exact, where `change_points_` is rounded to the clock's ticks


class Saveable:
    """Gives an estimator `save`."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model as JSON, which `modulant.load` reads.

        The file appears whole or not at all. It holds no code, and none of the rows.

        Parameters
        ----------
        path : str or path
        """
        content = (_lay_out(_document(self)) + "\n").encode()
        if len(content) > LARGEST_FILE:
            raise ValueError(
                f"this model takes {len(content) / 2**20:,.0f} MiB, and a model file holds at most "
                f"{LARGEST_FILE // 2**20}; pool the rare labels of its marks, or pickle it"
            )
        with atomic_output(path) as file:
            file.write(content)


def _document(model: Any) -> dict[str, Any]:
    check_is_fitted(model, "rates_")
    name = type(model).__name__
    if not type(model).__module__.startswith("modulant."):
        raise TypeError(f"{name} is not one of modulant's estimators, so no file could restore it")
    if model.n_states not in ("auto", len(model.rates_)):
        raise ValueError("n_states has changed since the fit; fit again, or set it back")
    parameters = model.get_params(deep=False)
    if isinstance(parameters["random_state"], np.random.Generator | np.random.RandomState):
        parameters["random_state"] = None
    fitted = {
        key.strip("_"): value
        for key, value in vars(model).items()
        if key in _PRIVATE or (key.endswith("_") and key != "change_points_")
    }
    clock = {field.name: getattr(model._clock, field.name) for field in fields(model._clock)}
    parts = {"parameters": parameters, "fitted": dict(sorted(fitted.items())), "clock": clock}
    return {"format": FORMAT, "version": _version(model), "estimator": name} | {
        title: {key: _encode_entry(key, value) for key, value in part.items()}
        for title, part in parts.items()
    }


def _version(model: Any) -> int:
    marks = [getattr(model, name, None) or {} for name in ("marks", "marks_")]
    return max((version_for(family) for some in marks for family in some.values()), default=1)


def _encode_entry(name: str, value: Any) -> Any:
    try:
        if name == "marks" and value is not None:
            return encode_marks(value)
        if name == "emission" and not isinstance(value, str):
            return encode_family(value)
        return encode(value)
    except ValueError as error:
        raise ValueError(f"{name} cannot be saved: {error}") from error


def _lay_out(value: Any, depth: int = 0) -> str:
    """JSON with a line for each parameter and each attribute."""
    if depth == 2 or not isinstance(value, dict):
        return json.dumps(value, allow_nan=False)
    indent = "  " * depth
    lines = (f'{indent}  "{key}": {_lay_out(item, depth + 1)}' for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
