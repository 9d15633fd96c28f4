"""JSON, as lines of records or as one document."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from modulant.data.files.json_layouts import records_of_pandas
from modulant.data.files.names import means_time, tidy_names
from modulant.data.files.options import ReadOptions
from modulant.data.files.report import Report
from modulant.data.files.source import check_size
from modulant.data.files.table import Cells
from modulant.data.files.values import from_objects
from modulant.data.remedies import InputError, quote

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
        elif len(set(map(len, lists.values()))) == 1 and _are_columns(lists, document):
            rows = zip(*lists.values(), strict=True)
            document = [dict(zip(lists, row, strict=True)) for row in rows]
        else:
            document = [document]
    report.row_word = "record"
    return dict(enumerate(document, start=1)) or {1: {}}


def _are_columns(lists: dict[str, Any], document: dict[str, Any]) -> bool:
    """Or else the lists are cells of a single record."""
    return lists == document or any(map(means_time, lists)) > any(
        map(means_time, document.keys() - lists.keys())
    )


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
