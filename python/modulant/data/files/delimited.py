"""CSV, TSV, columns aligned with spaces, and one value a line."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from modulant.data import date_layouts as layouts
from modulant.data.files.header import N_SAMPLED_ROWS, Row, find_header, is_comment
from modulant.data.files.lines import Records, count_regular_rows, find_odd_records, find_records
from modulant.data.files.options import ReadOptions
from modulant.data.files.report import Report
from modulant.data.files.separator import SPACED_FIELD, SPACES, find_separator, split_line
from modulant.data.files.table import Cells
from modulant.data.files.values import EXACT_INTEGERS, is_doubtful, shown_decimal
from modulant.data.remedies import Option, quote
from modulant.utils.typing import Bools

# Before 3.1, pandas rounds the last digit of a float correctly only on request.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_SAMPLED_BYTES = 1 << 21


def read_delimited(data: bytes, options: ReadOptions, report: Report) -> Cells:
    """The cells, indexed by line. Columns of plain numbers are converted, the others are text."""
    lines = _first_lines(data, options)
    separator = find_separator(lines, options)
    if separator == SPACES:
        data, separator = _spaces_to_tabs(data), "\t"
        lines = _first_lines(data, options)
    rows = _split_rows(lines, separator)
    names, last_line = find_header(rows, options.header_line, report)
    first_line = next((row.line for row in rows if row.line > last_line), len(lines) + 1)
    start = sum(len(line.encode()) + 1 for line in lines[: first_line - 1])
    index: pd.Index
    if (n_rows := count_regular_rows(data, start, separator, len(names))) is not None:
        index = pd.RangeIndex(first_line, first_line + n_rows)
    else:
        data, start = data[start:], 0
        records = find_records(data, separator, first_line)
        data, keep = _regular_rows(data, records, separator, len(names), report)
        index = pd.Index(records.lines[keep])
    if index.empty:
        return Cells(pd.DataFrame(columns=names))
    sample = [row.cells for row in rows if row.line >= first_line and len(row.cells) == len(names)]
    decimal = options.decimal or _find_decimal(sample, separator, report)
    frame = _parse(data, start, (len(index), len(names)), separator, decimal or ".", sample)
    frame.columns, frame.index = names, index
    return Cells(frame, decimal)


def _find_decimal(sample: list[list[str]], separator: str, report: Report) -> str | None:
    cells = [cell for row in sample for cell in row]
    if (shown := shown_decimal(cells)) or separator != ";":
        return shown
    if doubtful := next(filter(is_doubtful, cells), None):
        report.warn(
            f"{quote(doubtful)} was read with a decimal point; if the point parts thousands, pass ",
            Option("decimal", ","),
        )
        return "."
    return ","


def _first_lines(data: bytes, options: ReadOptions) -> list[str]:
    wanted = N_SAMPLED_ROWS + (options.header_line or 0)
    lines, size = [], 0
    for line in io.BytesIO(data):
        lines.append(line[:-1].decode())
        size += len(line)
        wanted -= bool(line.strip()) and not line.startswith(b"#")
        if wanted == 0 or (size > _SAMPLED_BYTES and len(lines) > (options.header_line or 0) + 20):
            break
    return lines


def _split_rows(lines: list[str], separator: str) -> list[Row]:
    """The sampled lines as rows. A quoted cell, such as a wrapped name, may span a few lines."""
    mark = re.escape(separator)
    opens = re.compile(rf'(?:^|{mark}) *"(?:[^"]|"")*$')
    closes = re.compile(rf'(?:[^"]|"")*"(?:{mark}|$)')
    rows, k = [], 0
    while k < len(lines):
        end = k + 1
        while (text := "\n".join(lines[k:end])).count('"') % 2 and opens.search(text):
            later = (j for j, line in enumerate(islice(lines, end, None), end) if '"' in line)
            if (j := next(later, None)) is None or not closes.match(lines[j]):
                break
            end = j + 1
        if not (k == 0 and re.match(r'"?sep=', text, re.IGNORECASE)):
            rows.append(Row(k + 1, split_line(text, separator)))
        k = end
    return rows


def _spaces_to_tabs(data: bytes) -> bytes:
    fields: Callable[[bytes], list[bytes]] = bytes.split
    if b'"' in data or b"[" in data:
        fields = re.compile(rf"{SPACED_FIELD}|[^ \t\n]+".encode()).findall
    return b"".join(b"\t".join(fields(line)) + b"\n" for line in io.BytesIO(data))


def _regular_rows(
    body: bytes, records: Records, separator: str, width: int, report: Report
) -> tuple[bytes, Bools]:
    """The body with exactly `width` fields in every row, and which records it still holds."""
    odd = find_odd_records(body, records, separator, width)
    unclosed = set(records.unclosed.tolist())
    keep = np.ones(len(odd), dtype=bool)
    found: dict[str, list[int]] = {"comment": [], "unclosed": [], "long": [], "short": []}
    # Alone in its line, "" is how pandas writes a missing value.
    blanks = f' \t{separator}"' if width > 1 else " \t"
    pieces, done, example = [], 0, ""
    for k in np.flatnonzero(odd).tolist():
        start, end, surplus = records.starts[k], records.ends[k], records.n_fields[k] - width
        text, line = body[start:end].decode(), int(records.lines[k])
        pieces.append(body[done:start])
        done = end + 1
        if not text.strip(blanks):
            keep[k] = False
        elif is_comment(split_line(text, separator), width):
            keep[k] = False
            found["comment"].append(line)
        elif k in unclosed:
            keep[k] = False
            found["unclosed"].append(line)
        elif surplus <= 0:
            pieces.append(f"{text}{separator * -surplus}\n".encode())
            found["short"] += [line] * bool(surplus)
        elif any(cell.strip(' "') for cell in text.rsplit(separator, surplus)[1:]):
            keep[k] = False
            found["long"].append(line)
            example = example or f"has {width + surplus} fields, not {width}: {quote(text)}"
        else:
            pieces.append(f"{text.rsplit(separator, surplus)[0]}\n".encode())

    report.reject(found["unclosed"], "opens a quote that is never closed", ("close it",), len(odd))
    remedy = ("put cells that hold the separator in quotes",)
    report.reject(found["long"], example, remedy, len(odd))
    if found["short"]:
        report.has_short_rows = True
        report.warn(
            f"fewer than {width} fields stand in {report.name(found['short'])}; "
            "the last columns were taken to be the empty ones"
        )
    if found["comment"]:
        report.warn(f"passed over comments among the rows, in {report.name(found['comment'])}")
    _warn_of_swallowed_rows(body, records, separator, width, report)
    return (b"".join([*pieces, body[done:]]) if pieces else body), keep


def _warn_of_swallowed_rows(
    body: bytes, records: Records, separator: str, width: int, report: Report
) -> None:
    """Two stray quotes make one valid cell of all the rows between them."""
    if b'"' not in body:
        return
    last = records.lines[-1] + body.count(b"\n", records.starts[-1])
    n_lines = np.diff(records.lines, append=last)
    mark = separator.encode()
    lines = [
        records.lines[k]
        for k in np.flatnonzero(n_lines > 1)
        if all(
            line.count(mark) >= width - 1
            for line in body[records.starts[k] : records.ends[k]].split(b"\n")
        )
    ]
    if lines:
        report.warn(
            f"a quoted cell that begins in {report.name(lines)} runs over lines that look like "
            "rows; if they are rows, remove the stray quote"
        )


class _Undecoded:
    """A file whose bytes reach the parser as they are. pandas would decode a BytesIO, and back."""

    def __init__(self, data: bytes, start: int) -> None:
        self._stream = io.BytesIO(data)
        self._stream.seek(start)
        self.read = self._stream.read

    def __iter__(self) -> Iterator[bytes]:
        return self._stream


def _parse(
    data: bytes,
    start: int,
    shape: tuple[int, int],
    separator: str,
    decimal: str,
    sample: list[list[str]],
) -> pd.DataFrame:
    n_rows, width = shape

    def read(**arguments: Any) -> pd.DataFrame:
        stream: Any = _Undecoded(data, start)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # such columns are read again
            frame: pd.DataFrame = pd.read_csv(
                stream,
                nrows=n_rows,
                sep=separator,
                decimal=decimal,
                names=range(width),
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                keep_default_na=False,
                **_EXACT,
                **arguments,
            )
        return frame

    plain = re.compile(rf"\s*(?:[-+]?(?:0|[1-9]\d*)?(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?|NA)\s*")
    numeric = [j for j in range(width) if all(plain.fullmatch(cells[j]) for cells in sample)]
    numeric = numeric if decimal != separator else []
    # pandas is much quicker with text that it recognises itself than with text that it is told of.
    frame = read(
        na_values={j: layouts.MISSING_WORDS if j in numeric else [""] for j in range(width)}
    )
    again = [
        j
        for j in range(width)
        if not (_is_faithful(frame[j]) if j in numeric else infer_dtype(frame[j]) == "string")
    ]
    if again:
        frame[again] = read(usecols=again, dtype=str, na_values=[""])
    return frame


def _is_faithful(column: pd.Series) -> bool:
    """Whether pandas found numbers only, and rounded no long integer to make room for a NaN."""
    if column.dtype.kind != "f":
        return column.dtype.kind in "iu"
    values = column.to_numpy()
    return not max(np.fmax.reduce(values), -np.fmin.reduce(values)) >= EXACT_INTEGERS
