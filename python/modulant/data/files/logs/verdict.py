"""Whether a text with stamps is a log or a table. What reads as a table stays one, since its fields
are of use, unless it has levels or lines that continue others."""

import re
from enum import Enum, auto
from statistics import mode
from typing import NamedTuple

from modulant.data.characters import ZEROS
from modulant.data.files.cells import Kind, is_value, kind_of
from modulant.data.files.header import is_comment
from modulant.data.files.logs.detect import mostly
from modulant.data.files.logs.forms import DAY
from modulant.data.files.logs.grammar import CLUE, HEAD, Grammar, Line
from modulant.data.files.names import means_time
from modulant.data.files.options import ReadOptions
from modulant.data.files.separator import DELIMITERS, NONE, SPACES, find_separator, split_line
from modulant.data.remedies import InputError


class Verdict(Enum):
    TABLE = auto()
    DELIMITED = auto()  # a table unless some rows are too long
    SPACED = auto()  # a table if all rows are alike
    LOG = auto()


class _Event(NamedTuple):
    before: str
    stamp: str
    after: str


def has_plain_header(lines: list[str]) -> bool:
    """The quick way to know most tables: a first line that names the time among other columns."""
    first = lines[0].strip()
    return not CLUE.search(first.translate(ZEROS)) and any(
        mark in first and any(map(means_time, split_line(first, mark))) for mark in DELIMITERS
    )


def judge(lines: list[str], grammar: Grammar, options: ReadOptions) -> Verdict:
    lines = [line for line in lines if line.strip()]
    events: list[_Event] = []
    above: list[str] = []
    between: list[str] = []
    for line in lines:
        if (head := grammar.read(line[:HEAD].translate(ZEROS))).line == Line.STAMPED:
            events.append(
                _Event(line[: head.start], line[head.start : head.stop], line[head.stop :])
            )
        else:
            (between if events else above).append(line)
    if grammar.is_git or not events:
        return Verdict.LOG if events else Verdict.TABLE
    if _is_table(events, above, between, grammar):
        return Verdict.TABLE
    try:
        mark = find_separator(lines, options)
    except InputError:
        return Verdict.LOG
    rows = [split_line("".join(event), mark) for event in events]
    is_ragged = len(set(map(len, rows))) > 1
    between = [line for line in between if not is_comment([line], 1)]
    if mark == SPACES and mostly([_is_field(*event) for event in events]):
        return Verdict.LOG if grammar.has_levels or between or is_ragged else Verdict.SPACED
    if mark not in DELIMITERS or not mostly([_is_cell(*event, mark) for event in events]):
        return Verdict.LOG
    is_padded = mostly([" " in event.after[:2] for event in events])
    is_quoted = any(f'{mark}"' in event.after for event in events)
    if grammar.has_levels and (is_padded or ((between or is_ragged) and not is_quoted)):
        return Verdict.LOG
    if not mostly([kind_of(row[-1]) == Kind.TEXT for row in rows]):
        return Verdict.TABLE
    is_broken = any(mark not in line for line in between) and '"' not in "".join(between)
    return Verdict.LOG if is_broken else Verdict.DELIMITED


def _is_table(events: list[_Event], above: list[str], between: list[str], grammar: Grammar) -> bool:
    """Beyond doubt: it has a header, or no words, or stamps only in its titles and notes."""
    if len(above + between) >= len(events) and not grammar.has_levels:
        least = 0.5 if len(events) > 2 else 0
        is_rare = grammar.n_words and len(above + between) > 10 * len(events)
        if (
            grammar.form == DAY
            or (grammar.form.is_weak and is_rare)
            or _share_of_rows(above + between) > least
        ):
            return True
    if mostly([is_value(s) and not re.search("[A-Za-z]", a + b) for a, s, b in events]):
        return True
    for mark in DELIMITERS if above else ():
        width = mode(len(split_line("".join(event), mark)) for event in events)
        is_cell = mostly([_is_cell(*event, mark) for event in events])
        if width > 1 and any(_is_header(line, mark, width, is_cell) for line in above):
            return True
    if not above or not mostly([_is_field(*event) for event in events]):
        return False
    names, widths = (
        above[-1].lstrip("#% ").split(),
        {len(split_line("".join(e), SPACES)) for e in events},
    )
    if widths == {len(names)} and all(re.fullmatch(r"[^\W\d][\w./()]*", name) for name in names):
        return True
    return (
        any(map(means_time, names)) and max(widths) <= len(names) and not is_comment(above[-1:], 1)
    )


def _share_of_rows(lines: list[str]) -> float:
    """Of lines with values and with as many fields as each other."""
    n_rows, lines = 0, lines[:200]
    for mark in (NONE, *DELIMITERS, SPACES):
        rows = [split_line(line, mark) for line in lines]
        is_spaced = mark == SPACES
        widths = [len(row) for row in rows if sum(map(is_value, row)) > is_spaced * len(row) / 2]
        n_rows = max(n_rows, widths.count(mode(widths)) if widths else 0)
    return n_rows / len(lines)


def _is_cell(before: str, stamp: str, after: str, mark: str) -> bool:
    """Whether a table with this separator would have the stamp in cells of its own."""
    blanks = " \"'[]" + "\t" * (mark != "\t")
    is_bounded = {before.rstrip(blanks)[-1:], after.lstrip(blanks)[:1]} <= {"", mark}
    return is_bounded and all(map(is_value, stamp.split(mark)))


def _is_field(before: str, stamp: str, after: str) -> bool:
    """The same for columns that are parted by spaces."""
    if before[-1:] + after[:1] in ("[]", '""'):
        return is_value(stamp) and not (before[-2:-1] + after[1:2]).strip()
    kinds = list(map(kind_of, stamp.split()))
    is_read = kinds == [Kind.DATE, Kind.CLOCK] or (len(kinds) == 1 and is_value(stamp))
    return is_read and "," not in stamp and not (before[-1:] + after[:1]).strip()


def _is_header(line: str, mark: str, width: int, is_cell: bool) -> bool:
    names = split_line(line.lstrip("#% "), mark)
    is_terse = all(len(name.split()) <= 2 for name in names)
    fits = len(names) == width and (is_cell or is_terse) and not any(map(is_value, names))
    return fits or (len(names) > 1 and any(map(means_time, names)))
