"""Results as strict JSON. What is missing or infinite is null, and dates are ISO 8601."""

import json
import math
from textwrap import indent
from typing import Any

import numpy as np
import pandas as pd


def as_json(facts: dict[str, Any]) -> str:
    entries = (f"{json.dumps(key)}: {_value(value)}" for key, value in facts.items())
    return "{\n" + ",\n".join("  " + entry.replace("\n", "\n  ") for entry in entries) + "\n}"


def _value(value: Any) -> str:
    if isinstance(value, pd.DataFrame) and not value.empty:
        return _records(value)
    return json.dumps(plain(value), indent=2, allow_nan=False)


def _records(table: pd.DataFrame) -> str:
    """Column by column, since `json` is several times slower on a long table."""
    keys = (json.dumps(str(name)).replace("%", "%%") for name in table.columns)
    record = indent("{\n" + ",\n".join(f"  {key}: %s" for key in keys) + "\n}", "  ")
    rows = zip(*(_cells(column) for _, column in table.items()), strict=True)
    return "[\n" + ",\n".join(record % row for row in rows) + "\n]"


def _cells(column: pd.Series) -> list[str]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return [repr(cell) if math.isfinite(cell) else "null" for cell in column.tolist()]
    if column.dtype.kind == "M" and column.notna().all():
        return _dates(column)
    return [json.dumps(plain(cell)) for cell in column]


def _dates(column: pd.Series) -> list[str]:
    """As `isoformat` writes them, with no, six or nine decimals."""
    local = column.dt.tz_localize(None)
    texts = np.datetime_as_string(values := local.to_numpy()).astype(object)
    for unit in ("us", "s"):
        is_whole = (rounded := values.astype(f"M8[{unit}]")) == values
        texts[is_whole] = np.datetime_as_string(rounded[is_whole])
    if column.dt.tz is not None:
        offsets = (local - column.dt.tz_convert(None)).to_numpy()
        _, firsts, places = np.unique(offsets, return_index=True, return_inverse=True)
        endings = [column.iloc[k].isoformat().removeprefix(texts[k]) for k in firsts]
        texts += np.array(endings, object)[places]
    return [f'"{text}"' for text in texts]


def plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if pd.isna(value) or (isinstance(value, float) and math.isinf(value)):
        return None
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return value.isoformat()
    return value if isinstance(value, str | int | float) else str(value)
