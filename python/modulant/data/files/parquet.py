"""Parquet, as one file or as a folder of parts."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.calendars import period_edges
from modulant.data.files.inputs import by_number
from modulant.data.files.names import tidy_names
from modulant.data.files.options import ReadOptions
from modulant.data.files.report import Report
from modulant.data.files.source import PARQUET, check_size
from modulant.data.files.table import Cells
from modulant.data.files.values import EXACT_INTEGERS, from_objects
from modulant.data.remedies import InputError, quote
from modulant.utils.extras import require


def read_parquet(data: bytes, options: ReadOptions, report: Report) -> Cells:
    with _reading() as pyarrow:
        file = require("pyarrow.parquet", "parquet").ParquetFile(pyarrow.BufferReader(data))
        _check_sizes([file.metadata])
        return _cells(file.read(), pyarrow, options, report)


def read_parquet_folder(folder: Path, options: ReadOptions, report: Report) -> Cells:
    """As Spark, Dask and pandas write one. Folders such as `site=north` become columns."""
    paths = sorted(
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(p[0] in "._" for p in path.relative_to(folder).parts)
    )
    parts = [path for path in paths if path.suffix == ".parquet" or _is_parquet(path)]
    if not parts:
        raise IsADirectoryError(
            f"{quote(folder, 200)} is a folder, and not of Parquet files; name the files in it"
        )
    with _reading() as pyarrow:
        open_parts = partial(
            require("pyarrow.dataset", "parquet").dataset,
            sorted(map(str, parts), key=by_number),
            partitioning="hive",
            partition_base_dir=str(folder),
        )
        fragments = list((dataset := open_parts()).get_fragments())
        _check_sizes([fragment.metadata for fragment in fragments])
        # By default the first part alone would decide which columns there are.
        schemas = [dataset.schema, *(fragment.physical_schema for fragment in fragments)]
        schema = pyarrow.unify_schemas(schemas, promote_options="permissive")
        report.notes.append(f"read the {len(parts):,} Parquet file(s) in the folder")
        return _cells(open_parts(schema=schema).to_table(), pyarrow, options, report)


@contextmanager
def _reading() -> Iterator[Any]:
    pyarrow = require("pyarrow", "parquet")
    try:
        yield pyarrow
    except (pyarrow.ArrowException, OSError, UnicodeError, OverflowError) as error:
        raise InputError(
            f"the Parquet file is damaged or cut short ({quote(error)}); copy it again"
        ) from error


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(PARQUET)) == PARQUET


def _check_sizes(files: list[Any]) -> None:
    check_size(sum(8 * about.num_rows * about.num_columns for about in files))
    groups = (about.row_group(k) for about in files for k in range(about.num_row_groups))
    check_size(sum(group.total_byte_size for group in groups))


def _cells(table: Any, pyarrow: Any, options: ReadOptions, report: Report) -> Cells:
    report.row_word = "row"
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
