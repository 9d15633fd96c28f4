"""Where the table begins among titles and comments, and which row names its columns."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from modulant.data.files.cells import VALUES, Kind, is_value, kind_of
from modulant.data.files.names import means_time, tidy_names
from modulant.data.files.report import Report
from modulant.data.remedies import InputError, Option, quote

N_SAMPLED_ROWS = 1000
_SHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A)")
_COMMENT = re.compile(rf"\s*(?!{_SHEET_ERROR.pattern})(?:#+|//|%)\s*")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Header(NamedTuple):
    names: list[str]
    last_line: int  # of all that stands above the data


def is_comment(cells: Sequence[str], width: int) -> bool:
    """`# note` is a comment, but `#17,2021-03-04` is a row if the table has two columns."""
    mark = _COMMENT.match(cells[0]) if cells else None
    if mark is None:
        return False
    is_label = not mark[0].endswith(" ") and kind_of(cells[0][mark.end() :]) != Kind.DATE
    return not (is_label and len(cells) == width and any(map(is_value, cells[1:])))


def find_header(rows: list[Row], header_line: int | None, report: Report) -> Header:
    """The header, given the first rows of a file."""
    rows = [row for row in rows if _filled(row)]
    if not rows:
        raise InputError("the file is empty")
    valued = [row for row in rows if any(map(is_value, row.cells))]
    width = Counter(len(row.cells) for row in reversed(valued or rows)).most_common(1)[0][0]
    plain = [row for row in rows if not is_comment(row.cells, width)]
    if header_line:
        header = next((row for row in rows if row.line == header_line), None)
        if header is None:
            raise InputError(f"{report.name([header_line])} is empty, so it cannot be the header")
    elif not plain:
        raise InputError("the file has comments, but no rows")
    elif header_line == 0:
        return Header(tidy_names([], width), 0)
    else:
        start = _first_data_row(plain, width)
        header = _choose(plain[:start], width, start < len(plain)) if start else None
        if header is None and start < len(plain):
            above = [row for row in rows if row.line < plain[start].line]
            header = _commented_header(above, width) or _doubtful_header(plain[start:], report)
            if header is None:
                _note_titles(above, report)
                report.notes.append("the file has no header")
                return Header(tidy_names([], width), plain[start].line - 1)
        header = header or plain[0]
        if _may_be_data(header, plain, width):
            _warn_of_header(header, report)
    _note_titles([row for row in rows if row.line < header.line], report)
    return Header(tidy_names(header.cells, len(header.cells)), header.line)


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _usual_kinds(rows: list[Row]) -> dict[int, Kind]:
    """The kind of each column that mostly holds values. Later rows break ties."""
    counts: dict[int, Counter[Kind]] = {}
    for row in reversed(rows):
        kinds = [kind_of(cell) for cell in row.cells]
        if any(kind in VALUES for kind in kinds):
            for position, kind in enumerate(kinds):
                if kind != Kind.EMPTY:
                    counts.setdefault(position, Counter())[kind] += 1
    usual = {position: count.most_common(1)[0][0] for position, count in counts.items()}
    return {position: kind for position, kind in usual.items() if kind in VALUES}


def _is_wordy(cell: str) -> bool:
    """Whether a cell could be a name or a title, as a mistyped value such as 1.2.3 could not."""
    if _SHEET_ERROR.match(cell):
        return False
    digits, letters = sum(map(str.isdigit, cell)), sum(map(str.isalpha, cell))
    return kind_of(cell) == Kind.TEXT and not (cell.strip()[0].isdigit() and digits > letters)


def _first_data_row(rows: list[Row], width: int) -> int:
    usual = _usual_kinds(rows)

    def is_data(row: Row) -> bool:
        cells = [(cell, usual.get(position)) for position, cell in enumerate(row.cells)]
        if any(kind_of(cell) == kind for cell, kind in cells):
            return True
        return not any(map(_is_wordy, row.cells))

    start = next((k for k, row in enumerate(rows) if is_data(row)), len(rows))
    # Settings such as "Station,12" look like data, but the real header follows them.
    for k in range(start, len(rows) - 1):
        row = rows[k]
        if not is_data(row) and _filled(row) >= max(width, 2) and is_data(rows[k + 1]):
            has_header = any(_filled(above) >= width for above in rows[:start])
            if not has_header or any(map(means_time, row.cells)) > _names_time(rows[:start]):
                return k + 1
        if not _is_wordy(row.cells[0]) or (_filled(row) > 2 and is_data(row)):
            break
    return start


def _names_time(rows: list[Row]) -> bool:
    return any(means_time(cell) for row in rows for cell in row.cells)


def _choose(above: list[Row], width: int, found_data: bool) -> Row | None:
    """The header among the rows above the data. Whatever follows it is read as data."""
    fitting = [row for row in above if len(row.cells) >= width and 2 * _filled(row) >= width]
    fitting = [row for row in fitting if _filled(row) > 1 or width == 1 or not row.cells[0]]
    fitting = [row for row in fitting if not any(map(is_value, row.cells))]
    if not fitting:
        last = above[-1]
        names = [cell for cell in last.cells if cell.strip()]
        terse = len(names) > 1 and all(len(name.split()) == 1 for name in names)
        short = terse or any(map(means_time, names))
        return last if short and not any(map(is_value, names)) else None
    ranked = fitting[::-1] if found_data else fitting  # a table of text has its header on top
    return max(ranked, key=lambda row: (_names_time([row]), min(_filled(row), width)))


def _may_be_data(header: Row, rows: list[Row], width: int) -> bool:
    """Whether the header could be a bad row: "about 0.25", or one just below another like it."""
    if width == 1 and any(map(is_value, header.cells[0].split())):
        return True
    rivals = [row for row in rows if row.line == header.line - 1 and _filled(row) == width]
    terse = any(all(len(cell.split()) <= 1 for cell in row.cells) for row in rivals)
    return terse and not _names_time([header])


def _commented_header(above: list[Row], width: int) -> Row | None:
    """A last comment such as `# time,count`, which is how NumPy writes a header."""
    if not above or not is_comment(above[-1].cells, width):
        return None
    line, cells = above[-1]
    first = _COMMENT.sub("", cells[0], count=1)
    names = [first or cells[0], *cells[1:]] if first or len(cells) == width else cells[1:]
    terse = all(len(name.split()) == 1 for name in names) or any(map(means_time, names))
    return Row(line, names) if len(names) == width and terse and _is_wordy(names[-1]) else None


def _doubtful_header(rows: list[Row], report: Report) -> Row | None:
    """A first row such as `time,1,2`: it has values, but also a word above a column of values."""
    first, usual = rows[0], _usual_kinds(rows[1:])
    if not any(_is_wordy(cell) and position in usual for position, cell in enumerate(first.cells)):
        return None
    _warn_of_header(first, report)
    return first


def _warn_of_header(row: Row, report: Report) -> None:
    report.warn(
        f"{report.name([row.line])} ({quote(', '.join(row.cells))}) was taken as the header; "
        "if it is data, give the header's line, or for none pass ",
        Option("header_line", 0),
    )


def _note_titles(rows: list[Row], report: Report) -> None:
    if rows:
        report.notes.append(
            f"passed over {report.name([row.line for row in rows])} above the table"
        )
