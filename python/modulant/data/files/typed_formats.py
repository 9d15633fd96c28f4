"""JSON and Parquet, whose cells come with names and types."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.calendars import period_edges
from modulant.data.files.json_layouts import records_of_pandas
from modulant.data.files.names import tidy_names
from modulant.data.files.options import ReadOptions
from modulant.data.files.report import Report
from modulant.data.files.source import check_size
from modulant.data.files.table import Cells
from modulant.data.files.values import EXACT_INTEGERS, from_objects
from modulant.data.remedies import InputError, quote
from modulant.utils.extras import require

# After any comments, an object or an array; not the bracketed date of a log.
_JSON_START = re.compile(
    rb"(?:[ \t]*(?:(?:#|//).*)?\n)*[ \t]*"
    rb'(?:\{\s*["}]|\[\s*(?:[\[{\]"]|'
    rb"(?:-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|null|NaN)\s*(?:,|\]\s*(?:\n|\Z))))"
)


def is_json(data: bytes) -> bool:
    return _JSON_START.match(data[: 1 << 16]) is not None


def read_json(data: bytes, options: ReadOptions, report: Report) -> Cells:
    """JSON Lines, or one array of records. Nested objects give columns like `event.time`."""
    records = _document(data, report) or _lines(data, report)
    rows = [dict(_flatten(record)) for record in records.values()]
    keys = list(dict.fromkeys(key for row in rows for key in row))
    check_size(8 * len(keys) * len(rows))
    columns, texts = {}, set()
    for name, key in zip(tidy_names(keys, len(keys)), keys, strict=True):
        cells = [row.get(key) for row in rows]
        columns[name] = from_objects(cells)
        if set(map(type, cells)) - {type(None)} == {str}:
            texts.add(name)
    frame = pd.DataFrame(columns)
    if keys:
        frame.index = pd.Index(list(records))
    return Cells(frame, options.decimal, frozenset(texts))


def _document(data: bytes, report: Report) -> dict[int, Any] | None:
    """The records of a file that is a single JSON value, if it is one."""
    try:
        document = json.loads(data)
    except json.JSONDecodeError as error:
        if re.match(rb"\s*(?:[\[{]\s*\n|\[\s*\{)", data):
            raise InputError(
                f"line {error.lineno} is not valid JSON ({error.msg}); correct it"
            ) from error
        return None
    except (RecursionError, ValueError):
        return None
    if isinstance(document, dict) and (records := records_of_pandas(document)) is not None:
        document = records
    elif isinstance(document, dict):
        lists = {key: value for key, value in document.items() if isinstance(value, list)}
        tables = [key for key, value in lists.items() if value and isinstance(value[0], dict)]
        if len(tables) == 1:
            report.notes.append(f"read the records under {quote(tables[0])}")
            document = lists[tables[0]]
        elif lists == document and len(set(map(len, lists.values()))) == 1:
            rows = zip(*lists.values(), strict=True)
            document = [dict(zip(lists, row, strict=True)) for row in rows]
        else:
            document = [document]
    report.row_word = "record"
    return dict(enumerate(document, start=1)) or {1: {}}


def _lines(data: bytes, report: Report) -> dict[int, Any]:
    records, bad, example = {}, [], ""
    for line, text in enumerate(map(str.strip, data.decode().split("\n")), start=1):
        if text and not text.startswith(("#", "//")):
            try:
                records[line] = json.loads(text.removesuffix(","))
            except (ValueError, RecursionError):
                bad.append(line)
                example = example or text
    report.reject(bad, f"is not valid JSON: {quote(example)}")
    return records


def _flatten(record: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if not isinstance(record, dict):
        cells = record if isinstance(record, list) else [record]
        yield from ((f"column_{position}", cell) for position, cell in enumerate(cells))
        return
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < 8:
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def read_parquet(data: bytes, options: ReadOptions, report: Report) -> Cells:
    pyarrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    report.row_word = "row"
    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(data))
        about = file.metadata
        check_size(8 * about.num_rows * about.num_columns)
        check_size(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
        table = file.read()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(
            f"the Parquet file is damaged or cut short ({quote(error)}); copy it again"
        ) from error
    fields = [
        field
        for field in zip(table.schema, table.columns, strict=True)
        if not (_is_index(field[0]) and pyarrow.types.is_integer(field[0].type))
        or _frequency(field[0])
    ]
    names = tidy_names(["" if _is_index(field) else field.name for field, _ in fields], len(fields))
    columns, texts, periods = {}, set(), {}
    for name, (field, column) in zip(names, fields, strict=True):
        if frequency := _frequency(field):
            columns[name], periods[name] = _period_starts(column, frequency, pyarrow), frequency
            continue
        columns[name] = _from_arrow(column, pyarrow)
        if "string" in str(field.type):
            texts.add(name)
    frame = pd.DataFrame(columns)
    frame.index = pd.Index(np.arange(1, len(frame) + 1))
    return Cells(frame, options.decimal, frozenset(texts), periods)


def _is_index(field: Any) -> bool:
    """Whether a column is the unnamed index of a pandas frame."""
    return bool(field.name.startswith("__index_level_"))


def _frequency(field: Any) -> str | None:
    """That of pandas periods, which are integers to Arrow until pandas has registered them."""
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(about[b"ARROW:extension:metadata"])["freq"])
    is_known = getattr(field.type, "extension_name", None) == "pandas.period"
    return field.type.freq if is_known else None


def _period_starts(column: Any, frequency: str, pyarrow: Any) -> pd.Series:
    ordinals = column.cast(pyarrow.int64()).fill_null(pd.NaT.value).to_numpy()
    return period_edges(pd.Series(pd.PeriodIndex.from_ordinals(ordinals, freq=frequency)))[0]


def _from_arrow(column: Any, pyarrow: Any) -> pd.Series:
    values: pd.Series = column.to_pandas()
    rounded = pyarrow.types.is_integer(column.type) and values.abs().max() >= EXACT_INTEGERS
    if values.dtype.kind in "fiumM" and not (rounded and column.null_count):
        return values
    return from_objects(column.to_pylist())
