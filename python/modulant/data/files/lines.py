"""The records of a delimited text: where each lies, and how many fields it has.

pandas pads short rows, may take a long one for an index, and does not tell which line a row came
from. So the structure is read here, and pandas is given regular rows only.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from modulant.data.files.separator import NONE
from modulant.utils.typing import Bools, Ints

_QUOTE, _LINE_FEED = ord('"'), ord("\n")
_BLOCK = 1 << 18


@dataclass
class Records:
    starts: Ints
    ends: Ints  # of each record's line feed
    lines: Ints
    n_fields: Ints
    unclosed: Ints  # the records in which a quote opens that is never closed


def find_records(data: bytes, separator: str, first_line: int) -> Records:
    octets = np.frombuffer(data, dtype=np.uint8)
    ends = _positions(octets, _LINE_FEED)
    marks = _positions(octets, ord(separator)) if separator != NONE else ends[:0]
    lines = np.arange(first_line, first_line + len(ends))
    unclosed = ends[:0]
    if b'"' in data:
        quotes = _positions(octets, _QUOTE)
        if not _are_regular(octets, quotes, separator):
            quotes, unclosed = _follow_quotes(data, separator)
        outside = _outside(ends, quotes)
        ends, lines = ends[outside], lines[np.r_[True, outside[:-1]]]
        marks = marks[_outside(marks, quotes)]
    starts = np.zeros_like(ends)
    np.add(ends[:-1], 1, out=starts[1:])
    return Records(starts, ends, lines, _count_fields(marks, ends), np.searchsorted(ends, unclosed))


def find_odd_records(data: bytes, records: Records, separator: str, width: int) -> Bools:
    """Those that need a closer look: for their width or quotes, or as comments or empty rows."""
    octets = np.frombuffer(data, dtype=np.uint8)
    first = octets.take(records.starts)
    odd: Bools = records.n_fields != width
    blanks = f" \t\n{separator}".encode()
    may_be_empty = np.zeros_like(odd)
    for sign in b"#%/":
        odd |= first == sign
    for sign in blanks:
        may_be_empty |= first == sign
    if b'"' in data:
        may_be_empty |= (first == _QUOTE) & (octets.take(records.starts + 1, mode="clip") == _QUOTE)
    if len(rows := np.flatnonzero(may_be_empty)):
        odd[rows] |= np.isin(octets[records.ends[rows] - 1], [*blanks, _QUOTE])
    odd[records.unclosed] = True
    return odd


def count_regular_rows(data: bytes, start: int, separator: str, width: int) -> int | None:
    """The number of rows from `start` on, if each is one line and none is odd.

    Most large files are like that, and a check block by block spares them arrays of their size.
    """
    stop, n_rows = len(data), 0
    while stop > start and data.endswith(b"\n\n", 0, stop):
        stop -= 1
    while start < stop:
        end = data.index(b"\n", min(start + _BLOCK, stop - 1)) + 1
        block = data[start:end]
        records = find_records(block, separator, 0)
        if find_odd_records(block, records, separator, width).any():
            return None
        if b'"' in block and block.count(b"\n") != len(records.ends):
            return None
        start, n_rows = end, n_rows + len(records.ends)
    return n_rows


def _positions(octets: NDArray[np.uint8], value: int) -> Ints:
    return np.flatnonzero(octets == value)


def _outside(positions: Ints, quotes: Ints) -> Bools:
    """Which positions have an even number of quotes before them."""
    runs = np.diff(np.searchsorted(positions, quotes), prepend=0, append=len(positions))
    return np.repeat(np.arange(len(runs)) % 2 == 0, runs)


def _count_fields(marks: Ints, ends: Ints) -> Ints:
    each, left_over = divmod(len(marks), max(len(ends), 1))
    if not left_over and (
        each == 0
        or ((marks[each - 1 :: each] < ends).all() and (marks[each::each] > ends[:-1]).all())
    ):
        return np.broadcast_to(each + 1, len(ends))
    return np.diff(np.searchsorted(marks, ends), prepend=0) + 1


def _are_regular(octets: NDArray[np.uint8], quotes: Ints, separator: str) -> bool:
    """Whether the quotes open and close fields in turn."""
    edges = [_QUOTE, _LINE_FEED, ord(separator)]
    before, after = octets[quotes[::2] - 1], octets[quotes[1::2] + 1]  # the last byte ends a line
    return bool(len(quotes) % 2 == 0 and np.isin(before, edges).all() & np.isin(after, edges).all())


def _follow_quotes(data: bytes, separator: str) -> tuple[Ints, Ints]:
    """The quotes that open and close fields, and those that open one in vain."""
    mark = re.escape(separator).encode()
    field = re.compile(
        rb'(?<![^\n%b]) *(")(?:[^"]*(?:""[^"]*)*(")(?= *[\n%b])|[^"\n]*(?:""[^"\n]*)*(")(?!"))?'
        % (mark, mark)
    )
    quotes, unclosed = [], []
    for match in field.finditer(data):
        if match.lastindex == 1:
            unclosed.append(match.start(1))
        else:
            quotes += [match.start(1), match.end() - 1]
    return np.array(quotes, dtype=np.intp), np.array(unclosed, dtype=np.intp)
