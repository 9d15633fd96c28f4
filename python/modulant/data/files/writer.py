"""Writing tables: whole or not at all, never over the input, and with text that stays text."""

import gzip
import json
import os
import re
import secrets
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from modulant.data.files.values import EXACT_INTEGERS
from modulant.data.remedies import InputError, quote
from modulant.utils.extras import require

PathLike: TypeAlias = str | os.PathLike[str]

_SHEET_ROWS, _CELL_LENGTH = 2**20 - 1, 2**15 - 1
_FORMULA = re.compile(r"[\t\r]|\s*[=@]|\s*[-+](?![\d.]*(?:[eE][-+]?\d+)?$)")
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_table(frame: pd.DataFrame, path: PathLike, *, inputs: Iterable[PathLike] = ()) -> None:
    """Write a frame, without its index, in the format that the name's ending gives.

    The endings are .csv, .tsv and .jsonl, each also with .gz, and .xlsx and .parquet.
    ``"-"`` writes CSV to standard output. `inputs` are the files that must not be replaced.
    """
    frame = frame.rename(columns=str)
    if path == "-":
        shown = _map_text(frame, printable) if sys.stdout.isatty() else frame
        _map_text(shown, _defuse).to_csv(sys.stdout, index=False, lineterminator="\n")
        return
    write, packed = _choose_format(path)
    with atomic_output(path, inputs=inputs) as file:
        packer: Any = gzip.GzipFile("", "wb", 6, file, mtime=0) if packed else nullcontext(file)
        with packer as stream:
            write(frame, stream)


def check_output(path: PathLike, *, inputs: Iterable[PathLike] = (), table: bool = False) -> None:
    """Refuse a path that cannot or must not be written, so that no long fit is made in vain."""
    if path == "-":
        return
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{quote(path)} is a folder; name a file in it")
    if not target.resolve().parent.is_dir():
        raise InputError(f"the folder {quote(target.parent)} does not exist; create it first")
    if target.is_file() and any(_is_same_file(target, source) for source in inputs):
        raise InputError(f"{quote(path)} is the input; choose another name for the output")
    if not os.access(target if target.exists() else target.resolve().parent, os.W_OK):
        raise InputError(f"{quote(path)} may not be written; choose another place")
    if table:
        _choose_format(path)


@contextmanager
def atomic_output(path: PathLike, *, inputs: Iterable[PathLike] = ()) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` once the block has ended without an error."""
    check_output(path, inputs=inputs)
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
        with target.open("wb") as file:
            yield file
        return
    target = target.resolve()
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def printable(text: str) -> str:
    """Text for a terminal, with the characters that would steer it spelled out."""
    return _CONTROLS.sub(_spell_out, text)


def _spell_out(match: re.Match[str]) -> str:
    return match[0].encode("unicode_escape").decode()


def _is_same_file(target: Path, source: PathLike) -> bool:
    try:
        found = os.fstat(sys.stdin.fileno()) if source == "-" else Path(source).expanduser().stat()
    except (OSError, ValueError):
        return False
    return os.path.samestat(target.stat(), found)


def _choose_format(path: PathLike) -> tuple[Callable[[pd.DataFrame, IO[bytes]], None], bool]:
    name = Path(path).name.lower()
    ending, packed = Path(name.removesuffix(".gz")).suffix, name.endswith(".gz")
    if ending in _TEXT_WRITERS:
        return _TEXT_WRITERS[ending], packed
    if ending == ".xlsx" and not packed:
        require("openpyxl", "excel")
        return _write_excel, False
    if ending == ".parquet" and not packed:
        require("pyarrow", "parquet")
        return lambda frame, file: frame.to_parquet(file, index=False), False
    raise InputError(
        f"the name {quote(path)} gives no table format; end it in .csv, .tsv, .jsonl, .xlsx or "
        ".parquet"
    )


def _map_text(frame: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    """A frame in which the names and every cell of text are changed."""
    frame = frame.rename(columns=change)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            cells = frame.iloc[:, position].astype(object)
            changed = [change(cell) if isinstance(cell, str) else cell for cell in cells]
            frame.isetitem(position, np.fromiter(changed, dtype=object))
    return frame


def _defuse(text: str) -> str:
    """A spreadsheet runs a cell of CSV that begins like a formula, unless an apostrophe leads."""
    return f"'{text}" if _FORMULA.match(text) else text


def _write_delimited(frame: pd.DataFrame, file: IO[bytes], separator: str) -> None:
    # With CR LF as the line end, cells that hold either character are quoted.
    _map_text(frame, _defuse).to_csv(file, sep=separator, index=False, lineterminator="\r\n")


def _plain_rows(frame: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    """Rows of Python objects, with None for what is missing."""
    columns = (column.astype(object).where(column.notna(), None) for _, column in frame.items())
    return zip(*columns, strict=True)


def _write_json_lines(frame: pd.DataFrame, file: IO[bytes]) -> None:
    def spell(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        return value.isoformat() if isinstance(value, pd.Timestamp) else str(value)

    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=spell).encode
    names = list(frame.columns)
    for row in _plain_rows(frame):
        cells = (str(cell) if cell in (np.inf, -np.inf) else cell for cell in row)
        file.write(f"{encode(dict(zip(names, cells, strict=True)))}\n".encode())


def _write_excel(frame: pd.DataFrame, file: IO[bytes]) -> None:
    if len(frame) > _SHEET_ROWS:
        raise InputError(
            f"a sheet holds {_SHEET_ROWS:,} rows, and the table has {len(frame):,}; "
            "write .csv or .parquet"
        )
    rows = [[_for_sheet(value) for value in row] for row in (frame.columns, *_plain_rows(frame))]
    openpyxl = require("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = openpyxl.cell.WriteOnlyCell(sheet, value)
        text.data_type = "s"  # or "=1+1" would be a formula, and "#N/A" an error
        return text

    for row in rows:
        sheet.append([cell(value) for value in row])
    book.save(file)


def _for_sheet(value: Any) -> Any:
    """A value as a sheet can hold it: as text, if it would lose its zone or its last digits."""
    if isinstance(value, str):
        value = _NOT_XML.sub(_spell_out, value)
        if len(value) > _CELL_LENGTH:
            raise InputError(f"{quote(value)} is too long for a cell; write .csv or .parquet")
    elif isinstance(value, pd.Timestamp):
        if value.tz or value.year < 1900 or value.microsecond % 1000 or value.nanosecond:
            return value.isoformat()
    elif isinstance(value, pd.Timedelta):
        if value.microseconds % 1000 or value.nanoseconds:
            return str(value)
    elif value in (np.inf, -np.inf) or (isinstance(value, int) and abs(value) > EXACT_INTEGERS):
        return str(value)
    return value


_TEXT_WRITERS: dict[str, Callable[[pd.DataFrame, IO[bytes]], None]] = {
    **dict.fromkeys((".csv", ".txt"), lambda frame, file: _write_delimited(frame, file, ",")),
    ".tsv": lambda frame, file: _write_delimited(frame, file, "\t"),
    **dict.fromkeys((".jsonl", ".ndjson"), _write_json_lines),
}
