"""A fitted estimator as one JSON document, and back. `Stored` says which entries it has."""

import json
import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.clock import Clock
from modulant.data.files import atomic_output
from modulant.data.remedies import quote
from modulant.marks import Family
from modulant.parameters.stored import Stored
from modulant.saving.families import decode_family, decode_marks, encode_family, encode_marks
from modulant.saving.values import decode, encode

FORMAT, VERSION = "modulant-model", 5  # the newest; a file has the oldest that can hold its model
LARGEST_FILE = 2**26  # bytes
# The version that each came with. They are None or False by default, and are then left out.
LATER_ARGUMENTS = {
    **dict.fromkeys(["fixed", "tied", "min_stay", "harmonics"], 3),
    **dict.fromkeys(["excitation", "productivity", "overdispersion"], 4),
}

_ORIGINS = {"number": int, "datetime": pd.Timestamp, "timedelta": pd.Timedelta}


def write_model(
    path: str | os.PathLike[str], name: str, arguments: dict[str, Any], stored: Stored, clock: Clock
) -> None:
    unset = {k for k, v in arguments.items() if v is None or v is False or v is np.False_}
    arguments = {k: v for k, v in arguments.items() if k not in unset & LATER_ARGUMENTS.keys()}
    if isinstance(arguments.get("random_state"), np.random.Generator | np.random.RandomState):
        arguments["random_state"] = None
    if arguments.get("fixed"):  # NaN leaves an entry free, and so does None, which JSON has
        arguments["fixed"] = {
            k: np.where(pd.isna(np.array(v)), None, v) for k, v in arguments["fixed"].items()
        }
    parts = {
        "parameters": arguments,
        "fitted": dict(sorted((key.strip("_"), value) for key, value in stored.used.items())),
        "clock": {field.name: getattr(clock, field.name) for field in fields(clock)},
    }
    version = max(stored.version, *(LATER_ARGUMENTS.get(key, 1) for key in arguments))
    document = {"format": FORMAT, "version": version, "estimator": name} | {
        title: {key: _encode_entry(key, value) for key, value in part.items()}
        for title, part in parts.items()
    }
    content = (_lay_out(document) + "\n").encode()
    if len(content) > LARGEST_FILE:
        raise ValueError(
            f"this model takes {len(content) / 2**20:,.0f} MiB, and a model file holds at most "
            f"{LARGEST_FILE // 2**20}; pool the rare labels of its marks, or pickle it"
        )
    with atomic_output(path) as file:
        file.write(content)


def read_document(path: Path, name: str) -> dict[str, Any]:
    """The JSON of a file in a format that we know. `name` is the file's in messages."""
    with path.open("rb") as file:
        content = file.read(LARGEST_FILE)
    foreign = f"{name} is not a model that modulant saved"
    try:
        document = json.loads(content, parse_constant=_refuse_number, parse_float=_finite)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() not in content[:200]:
            why = "it is empty" if not content.strip() else "it is not JSON of that format"
            raise ValueError(f"{foreign}: {why}") from error
        raise ValueError(f"{name} is truncated or damaged: {error}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'{foreign}: it lacks "format": "{FORMAT}"')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{name} is damaged: its version is {quote(version)}")
    if version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, which is newer than the {VERSION} that this "
            "modulant reads; upgrade modulant"
        )
    return document


def decode_entries(entries: Mapping[str, Any], own: Mapping[Any, Family]) -> dict[str, Any]:
    """`own` has the caller's families, by column."""

    def decoded(name: str, entry: Any) -> Any:
        if name == "marks" and entry is not None:
            return decode_marks(entry, own)
        return (
            decode_family(entry) if isinstance(entry, dict) and "family" in entry else decode(entry)
        )

    return {name: decoded(name, entry) for name, entry in entries.items()}


def decode_clock(entries: Mapping[str, Any]) -> Clock:
    kind, origin, unit = (decode(entries[name]) for name in ("kind", "origin", "unit"))
    has_unit = isinstance(unit, pd.Timedelta) and unit > pd.Timedelta(0)
    if not isinstance(origin, _ORIGINS.get(kind, ())):
        raise ValueError("the clock's origin does not suit its kind")
    if not (has_unit or (unit is None and kind == "number")):
        raise ValueError("the clock's unit must be a positive duration")
    return Clock(kind, origin, unit)


def _encode_entry(name: str, value: Any) -> Any:
    try:
        if name == "marks" and value is not None:
            return encode_marks(value)
        return encode_family(value) if isinstance(value, Family) else encode(value)
    except ValueError as error:
        raise ValueError(f"{name} cannot be saved: {error}") from error


def _lay_out(value: Any, depth: int = 0) -> str:
    """JSON with a line for each parameter and each attribute."""
    if depth == 2 or not isinstance(value, dict):
        return json.dumps(value, allow_nan=False)
    indent = "  " * depth
    lines = (f'{indent}  "{key}": {_lay_out(item, depth + 1)}' for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _refuse_number(text: str) -> float:
    raise ValueError(f"it holds {text}, which is not a finite number")


def _finite(text: str) -> float:
    return value if np.isfinite(value := float(text)) else _refuse_number(text)
