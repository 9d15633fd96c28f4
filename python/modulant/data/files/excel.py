"""Workbooks in the xlsx format."""

import io
import re
import warnings
import zipfile
import zlib
from bisect import bisect
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

import pandas as pd

from modulant.data.files.cells import is_value
from modulant.data.files.header import N_SAMPLED_ROWS, Row, find_header, is_comment
from modulant.data.files.names import find_column, tidy_names
from modulant.data.files.options import ReadOptions
from modulant.data.files.report import Report
from modulant.data.files.source import check_size
from modulant.data.files.table import Cells
from modulant.data.files.values import from_objects, shown_decimal
from modulant.data.remedies import InputError, Option, quote
from modulant.utils.extras import require

_DAMAGE = (
    *(EOFError, LookupError, OSError, RuntimeError, SyntaxError, TypeError, ValueError),
    *(zipfile.BadZipFile, zlib.error),
)


def read_excel(data: bytes, options: ReadOptions, report: Report) -> Cells:
    report.row_word = "row"
    with _workbook(data, results=True) as book:
        title = _choose_sheet(book, options, report)
        rows, merged = dict(_rows(book[title])), _merged_rows(book[title])
    _reject_uncomputed(data, title, rows, report)
    _fill_merged(rows, merged, report)
    width = max(map(len, rows.values()), default=0)
    check_size(8 * width * len(rows))
    margin = min((_first_filled(cells) for cells in rows.values()), default=0)
    width -= margin
    rows = {line: (*cells[margin:], *[None] * width)[:width] for line, cells in rows.items()}

    n_sampled = N_SAMPLED_ROWS + (options.header_line or 0)
    head = [Row(line, _texts(cells)) for line, cells in islice(rows.items(), n_sampled)]
    names, last_line = find_header(head, options.header_line, report)
    rows = {line: cells for line, cells in rows.items() if line > last_line}
    comments = [
        line
        for line, cells in rows.items()
        if isinstance(cells[0], str) and is_comment(_texts(cells), width)
    ]
    if comments:
        report.warn(f"passed over comments among the rows, in {report.name(comments)}")
    for line in comments:
        del rows[line]
    columns = map(from_objects, zip(*rows.values(), strict=True))
    frame = pd.DataFrame(dict(zip(tidy_names(names, width), columns, strict=False)))
    frame.index = pd.Index(list(rows))
    typed = (cell for cells in islice(rows.values(), N_SAMPLED_ROWS) for cell in cells)
    shown = shown_decimal(cell for cell in typed if isinstance(cell, str))
    return Cells(frame, options.decimal or shown)


@contextmanager
def _workbook(data: bytes, *, results: bool) -> Iterator[Any]:
    """The workbook, with the saved results of its formulas or with the formulas themselves."""
    openpyxl = require("openpyxl", "excel")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
            with closing(book):
                yield book
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"the file is not an xlsx workbook, or is damaged ({quote(error)}); save it again"
        ) from error


def _rows(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """The rows that hold something, by their numbers, without their empty ends."""
    sheet.reset_dimensions()  # some programs declare too few rows
    for line, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
        if (end := len(cells) - _first_filled(cells[::-1])) > 0:
            yield line, tuple(cells[:end])


def _merged_rows(sheet: Any) -> list[tuple[int, int, int]]:
    """The column, from 0, and the first and the last row of each merged cell.

    openpyxl tells them only if it holds the whole sheet in memory, as objects.
    """
    with sheet._get_source() as source:
        ranges = re.findall(rb"mergeCell +ref=.([A-Z]{1,3})(\d+):[A-Z]+(\d+)", source.read())
    position = require("openpyxl.utils", "excel").column_index_from_string
    return [(position(name.decode()) - 1, int(top), int(bottom)) for name, top, bottom in ranges]


def _fill_merged(
    rows: dict[int, tuple[Any, ...]], merged: list[tuple[int, int, int]], report: Report
) -> None:
    """A cell that spans several rows holds for each. One that spans columns stays in the first."""
    lines, filled = list(rows), set()
    for column, top, bottom in merged:
        if column < len(rows.get(top, ())):
            for line in lines[bisect(lines, top) : bisect(lines, bottom)]:
                cells = [*rows[line], *[None] * (column + 1 - len(rows[line]))]
                cells[column] = rows[top][column]
                rows[line] = tuple(cells)
                filled.add(line)
    if filled:
        report.notes.append(f"repeated merged cells in {report.name(sorted(filled))}")


def _first_filled(cells: tuple[Any, ...]) -> int:
    filled = (k for k, cell in enumerate(cells) if cell is not None and str(cell).strip())
    return next(filled, len(cells))


def _texts(cells: tuple[Any, ...]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in cells]


def _choose_sheet(book: Any, options: ReadOptions, report: Report) -> str:
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    known = ", ".join(map(quote, titles))
    if options.sheet is not None:
        try:
            return find_column(titles, options.sheet)
        except InputError:
            raise InputError(f"there is no sheet {options.sheet!r}; there are {known}") from None

    def n_values(title: str) -> int:
        rows = islice(_rows(book[title]), 100)
        return sum(any(map(is_value, _texts(cells))) for _, cells in rows)

    tables = [title for title in titles if n_values(title) > 1] or titles[:1]
    tables.sort(key=lambda title: book[title].sheet_state != "visible")
    if len(tables) > 1:
        report.warn(
            f"read the sheet {quote(tables[0])} of {known}; for another pass, say, ",
            Option("sheet", tables[1]),
        )
    elif len(titles) > 1:
        report.notes.append(f"read the sheet {quote(tables[0])} of {known}")
    return tables[0]


def _reject_uncomputed(
    data: bytes, title: str, rows: dict[int, tuple[Any, ...]], report: Report
) -> None:
    """A formula that a script wrote has no result yet, and would pass for an empty cell."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sheets = (archive.read(name) for name in archive.namelist() if "/worksheets/" in name)
        empty_results = (b"</f><v></v>", b"</f><v/>", b"</f><v />", b"</f></c>")
        if not any(result in sheet for sheet in sheets for result in empty_results):
            return
    with _workbook(data, results=False) as book:
        lines = [
            line
            for line, cells in _rows(book[title])
            if sum(cell is not None for cell in cells)
            > sum(cell is not None for cell in rows.get(line, ()))
        ]
    # A formula whose result is empty text reads as empty too, but its cell is marked as text.
    with _workbook(data, results=True) as book:
        book[title].reset_dimensions()
        computed = {
            line
            for line, cells in enumerate(book[title].iter_rows(), start=1)
            if any(cell.data_type == "str" for cell in cells)
        }
    lines = [line for line in lines if line not in computed]
    remedy = ("open the workbook in a spreadsheet program and save it",)
    report.reject(lines, "has a formula without a saved result", remedy)
    for line in lines:
        rows.pop(line, None)
