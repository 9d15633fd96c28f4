"""The layouts in which pandas' `to_json` writes a frame or a series, as records."""

import re
from typing import Any

from modulant.data.files.cells import Kind, kind_of


def records_of_pandas(document: dict[str, Any]) -> list[dict[str, Any]] | None:
    """The records of the layouts "split", "columns" and "index", if the document has one."""
    if document.keys() - {"index"} in ({"columns", "data"}, {"name", "data"}):
        return _split(document)
    parts = list(document.values())
    if parts and all(isinstance(part, dict) for part in parts):
        keys = list(dict.fromkeys(key for part in parts for key in part))
        # Where both are numbered the default layout is meant, which lists the columns first.
        if _is_index(keys):
            rows = [{name: part.get(key) for name, part in document.items()} for key in keys]
            return _indexed(keys, rows)
    if not _is_index(list(document)):
        return None
    return _indexed(list(document), [p if isinstance(p, dict) else {"value": p} for p in parts])


def _split(document: dict[str, Any]) -> list[dict[str, Any]] | None:
    names, rows = document.get("columns", [document.get("name") or "value"]), document["data"]
    if not (isinstance(names, list) and isinstance(rows, list)):
        return None
    rows = rows if "columns" in document else [[value] for value in rows]
    keys = document.get("index", list(range(len(rows))))
    is_table = all(isinstance(row, list) and len(row) == len(names) for row in rows)
    if not (is_table and isinstance(keys, list) and len(keys) == len(rows)):
        return None
    if len(set(map(str, names))) < len(names):
        names = [f"{name}.{k}" if name in names[:k] else name for k, name in enumerate(names)]
    records = [dict(zip(map(str, names), row, strict=True)) for row in rows]
    return _indexed(list(map(str, keys)), records)


def _is_index(keys: list[str]) -> bool:
    return bool(keys) and all(kind_of(key) in (Kind.NUMBER, Kind.DATE) for key in keys)


def _indexed(keys: list[str], rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The index becomes a first column without a name, unless it counts the rows from 0."""
    if set(keys) == set(numbers := list(map(str, range(len(keys))))):
        by_key = dict(zip(keys, rows, strict=True))
        return [by_key[key] for key in numbers]  # an object's keys have no order
    index = [int(key) if re.fullmatch(r"-?[1-9]\d{0,18}|0", key) else key for key in keys]
    return [{"": key, **row} for key, row in zip(index, rows, strict=True)]
