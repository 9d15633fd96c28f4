"""Columns of text as numbers, booleans, dates or trimmed text."""

import datetime as dt
import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.files.cells import MISSING, NUMBER_PATTERNS, Kind, kind_of
from modulant.data.files.report import Report
from modulant.data.remedies import InputError, Option, quote

EXACT_INTEGERS = 2**53
_N_SAMPLED_CELLS = 200
_NUMBERS = {mark: re.compile(pattern) for mark, pattern in NUMBER_PATTERNS.items()}
_SPACES = "'’ \u00a0\u202f"
_PLAIN = {
    ".": str.maketrans("−", "-", f",{_SPACES}"),
    ",": str.maketrans("−,", "-.", f".{_SPACES}"),
}


def is_text(column: pd.Series) -> bool:
    return column.dtype == object or isinstance(column.dtype, pd.StringDtype)


def sample_of(column: pd.Series) -> pd.Series:
    """Some values from all along a column."""
    sample = column.iloc[:: len(column) // _N_SAMPLED_CELLS + 1].dropna()
    return sample if len(sample) else column.dropna().iloc[:_N_SAMPLED_CELLS]


def column_kind(column: pd.Series) -> Kind:
    """What most of a column holds."""
    sample = sample_of(column)
    if sample.empty:
        return Kind.EMPTY
    if not is_text(column):
        kinds = {"M": Kind.DATE, "m": Kind.CLOCK, **dict.fromkeys("fiu", Kind.NUMBER)}
        return kinds.get(column.dtype.kind, Kind.TEXT)
    found: list[Kind] = [kind for kind in map(kind_of, sample) if kind != Kind.EMPTY]
    if not found:
        return Kind.EMPTY
    return max((Kind.DATE, Kind.NUMBER, Kind.CLOCK, Kind.TEXT), key=found.count)


def shown_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some cells show it and none another: 1,5 does, and 1,500 does not."""
    shown = set()
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark, number in _NUMBERS.items() if number.fullmatch(cell.strip())]
            if len(marks) == 1 and marks[0] in cell:
                shown.add(marks[0])
    return shown.pop() if len(shown) == 1 else None


def is_doubtful(cell: str) -> bool:
    """Whether a number such as 1.234 could be either of two, a thousand times apart."""
    return re.fullmatch(r"\s*[-+−]?[1-9]\d{0,2}\.\d{3}\s*", cell) is not None


def from_objects(values: Sequence[Any]) -> pd.Series:
    """A column of a sheet or of JSON: numbers if it holds nothing else, or else text."""
    types = set(map(type, values)) - {type(None)}
    if types and types <= {int, float}:
        return _numbers(values)
    return pd.Series([_as_text(value) for value in values], dtype=object)


def read_numbers(
    column: pd.Series, decimal: str | None, report: Report
) -> tuple[pd.Series, pd.Series]:
    """The numbers, and the cells that are none. `decimal` decides what the column leaves open."""
    if not is_text(column):
        return column, column.iloc[:0]
    codes, distinct = pd.factorize(column)
    cells = [cell.strip() for cell in distinct.tolist()]
    fits = {
        mark: np.array([number.fullmatch(cell) is not None for cell in cells], dtype=bool)
        for mark, number in _NUMBERS.items()
    }
    lead = int(fits["."].sum()) - int(fits[","].sum())
    mark = "." if lead > 0 else "," if lead < 0 else decimal or "."
    grouping = "." if decimal == "," else ","
    doubtful = (code for code in np.flatnonzero(fits["."]) if grouping in cells[code])
    if lead == 0 and (code := next((k for k in doubtful if fits[","][k]), None)) is not None:
        example = f"{quote(cells[code])} in {report.name([column.index[np.argmax(codes == code)]])}"
        if decimal is None:
            raise InputError(
                f"column {quote(column.name)} is ambiguous: {example} may have a decimal comma or "
                "a thousands separator; pass ",
                *(Option("decimal", ","), " or ", Option("decimal", ".")),
            )
        report.notes.append(f"{example} was read with a thousands separator")
    plain = (cell.translate(_PLAIN[mark]) for cell in cells)
    parsed = [_parse(text) if fit else None for text, fit in zip(plain, fits[mark], strict=True)]
    bad = ~fits[mark] & np.array([cell.lower() not in MISSING for cell in cells], dtype=bool)
    if (codes < 0).any():  # the code of a missing cell is -1
        parsed.append(None)
    numbers = _numbers(parsed).iloc[codes].set_axis(column.index).rename(column.name)
    return numbers, column[np.append(bad, False)[codes]]


def spelled_twice(column: pd.Series, numbers: pd.Series) -> tuple[str, str] | None:
    """Two texts that gave one number, as 1.1 and 1.10 do."""
    if not is_text(column):
        return None
    pairs = pd.DataFrame({"text": column.array, "number": numbers.array}).dropna().drop_duplicates()
    pairs = pairs.assign(text=pairs["text"].str.strip()).drop_duplicates()
    twins = pairs[pairs["number"].duplicated(keep=False)].sort_values("number", kind="stable")
    return (twins["text"].iloc[0], twins["text"].iloc[1]) if len(twins) else None


def trimmed(column: pd.Series) -> pd.Series:
    """Text without the spaces around it, missing where nothing else is left."""
    codes, distinct = pd.factorize(column)
    written = distinct.tolist()
    if all(cell and cell == cell.strip() for cell in written) and column.dtype != object:
        return column
    cells = pd.Series([*(cell.strip() or np.nan for cell in written), np.nan])
    return cells.take(codes).set_axis(column.index).rename(column.name)


def as_booleans(column: pd.Series) -> pd.Series | None:
    """The column if it holds only true and false, in any letter case."""
    if not is_text(column) or not all(
        cell.lower() in ("true", "false") for cell in sample_of(column)
    ):
        return None
    values = column.str.lower().map({"true": True, "false": False})
    if (values.isna() != column.isna()).any():
        return None
    return values.astype("boolean" if values.hasnans else bool)


def _parse(text: str) -> int | float:
    return int(text) if len(text) < 100 and text.lstrip("+-").isdigit() else float(text)


def _numbers(values: Sequence[int | float | None]) -> pd.Series:
    """Integers stay exact, even beside a missing value."""
    present = [value for value in values if value is not None]
    if present and all(type(value) is int for value in present):
        largest = max(max(present), -min(present))
        if largest < 2**63 and len(present) == len(values):
            return pd.Series(values, dtype=np.int64)
        if EXACT_INTEGERS <= largest < 2**63:
            missing = np.array([value is None for value in values])
            filled = np.array([value or 0 for value in values], dtype=np.int64)
            return pd.Series(pd.arrays.IntegerArray(filled, missing))
    return pd.Series(np.array(values, dtype=float))


def _as_text(value: Any) -> str | None:
    if value is None or value == "":
        return None
    if isinstance(value, dt.datetime):
        return value.isoformat(" ")
    if isinstance(value, dt.timedelta):
        return str(pd.Timedelta(value))
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    return f"{value}0" if isinstance(value, float) and is_doubtful(str(value)) else str(value)
