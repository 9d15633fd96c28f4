"""From the first lines of a text: how its stamps are written, and whether it is a log at all."""

import re
from collections import Counter
from dataclasses import replace
from enum import Enum, auto
from statistics import mode
from typing import NamedTuple

import numpy as np

from modulant.data.characters import ZEROS
from modulant.data.files.cells import Kind, is_value, kind_of
from modulant.data.files.header import N_SAMPLED_ROWS, is_comment
from modulant.data.files.logs import forms
from modulant.data.files.logs.events import cleaned
from modulant.data.files.logs.forms import Form
from modulant.data.files.logs.grammar import (
    CLUE,
    COMMIT,
    DATE_LINE,
    HEAD,
    Grammar,
    Line,
    find_level,
    find_stamp,
    words_before,
)
from modulant.data.files.names import means_time
from modulant.data.files.options import ReadOptions
from modulant.data.files.separator import DELIMITERS, NONE, SPACES, split_line

_MOST_BYTES = 1 << 18
_N_SEARCHED = 100  # lines, in each of which every form is sought


class Verdict(Enum):
    TABLE = auto()
    DELIMITED = auto()  # a table unless some rows are too long
    SPACED = auto()  # a table if all rows are alike
    LOG = auto()


class _Found(NamedTuple):
    form: Form
    match: re.Match[str]
    line: str

    @property
    def stamp(self) -> str:
        return self.line[slice(*self.match.span("stamp"))]


def first_lines(head: bytes) -> list[str]:
    """With a character for each byte. A last line that may be cut short is left out."""
    lines = cleaned(head).decode("latin-1").split("\n", N_SAMPLED_ROWS)
    is_whole = len(lines) <= N_SAMPLED_ROWS and len(head) < _MOST_BYTES
    return [
        line.rstrip("\r").replace("\r", " ")[:10_000]
        for line in (lines if is_whole else lines[:-1] or lines)
    ]


def find_grammar(lines: list[str], options: ReadOptions) -> Grammar | None:
    """None if the lines have no stamps."""
    candidates: tuple[Form | None, ...] = forms.FORMS
    if options.date_format is not None:
        candidates = (forms.stated_form(options.date_format),)
    elif options.unix is not None:
        candidates = tuple(f for f in forms.FORMS if (f == forms.UNIX) == bool(options.unix))
    lines = [line[:HEAD] for line in lines if line.strip()]
    if is_git := bool(lines and COMMIT.match(lines[0].translate(ZEROS))):
        lines = list(filter(DATE_LINE.match, lines))
    lines = [line for line in lines if CLUE.search(line.translate(ZEROS))]
    lines = lines[:: len(lines) // _N_SEARCHED + 1]
    found = [stamps for line in lines if (stamps := _stamps_in(line, candidates))]
    if not found:
        return None
    own = _usual_stamps(found)
    n_words = np.array([words_before(stamp.match) for stamp in own])
    most = mode(n_words.tolist())
    if most and own[0].form != forms.UNIX:
        most = max(most + 1, int(np.quantile(n_words, 0.95)))
    indents = [len(stamp.line) - len(stamp.line.lstrip()) for stamp in own]
    grammar = Grammar(
        own[0].form,
        n_words=most,
        indent=int(np.median(indents)) + 2 * (most > 0),
        has_spaced_zone=_mostly(
            [bool(re.search(r" ([-+]\d+:?\d*|[A-Z]{3,4}\S*|Z)$", s.stamp)) for s in own]
        ),
        has_levels=not is_git and _mostly([find_level(stamp.match)[0] >= 0 for stamp in own]),
        is_git=is_git,
    )
    widths = [grammar.read(stamp.match.string).n_decisive for stamp in own]
    return replace(grammar, width=min(int(np.quantile(widths, 0.9)) + 4, HEAD))


def judge(lines: list[str], grammar: Grammar) -> Verdict:
    """What reads as a table stays one, since its fields are of use. Levels mark a log."""
    lines = [line for line in lines if line.strip()]
    heads = [grammar.read(line[:HEAD].translate(ZEROS)) for line in lines]
    stamped = [k for k, head in enumerate(heads) if head.line == Line.STAMPED]
    if grammar.is_git or not stamped:
        return Verdict.LOG if stamped else Verdict.TABLE
    unstamped = [line for line, h in zip(lines, heads, strict=True) if h.line != Line.STAMPED]
    # A table may have stamps in its titles or its notes.
    if len(unstamped) >= len(stamped) and not grammar.has_levels:
        least = 0.5 if len(stamped) > 2 else 0
        if grammar.form == forms.DAY or _share_of_rows(unstamped) > least:
            return Verdict.TABLE
    above, events = lines[: stamped[0]], [lines[k] for k in stamped]
    is_broken = any(not is_comment([line], 1) for line in unstamped[len(above) :])
    parts = [
        (line[: h.start], line[h.start : h.stop], line[h.stop :])
        for line, h in ((lines[k], heads[k]) for k in stamped)
    ]
    if _mostly([is_value(s) and not re.search("[A-Za-z]", a + b) for a, s, b in parts]):
        return Verdict.TABLE
    for mark in DELIMITERS:
        rows = [split_line(line, mark) for line in events]
        width = mode(map(len, rows))
        is_cell = _mostly([_is_cell(*part, mark) for part in parts])
        if width > 1 and any(_is_header(line, mark, width, is_cell) for line in above):
            return Verdict.TABLE
        if width > 1 and is_cell:
            is_padded = _mostly([" " in after[:2] for _, _, after in parts])
            is_ragged = any(len(row) != width for row in rows)
            if grammar.has_levels and (is_padded or is_broken or is_ragged):
                return Verdict.LOG
            ends_in_text = _mostly([kind_of(row[-1]) == Kind.TEXT for row in rows])
            return Verdict.DELIMITED if ends_in_text else Verdict.TABLE
    if not _mostly([_is_field(*part) for part in parts]):
        return Verdict.LOG
    widths = {len(split_line(line, SPACES)) for line in events}
    if above and len(names := above[-1].split()) >= max(widths) and any(map(means_time, names)):
        return Verdict.TABLE
    return Verdict.LOG if grammar.has_levels or is_broken or len(widths) > 1 else Verdict.SPACED


def _stamps_in(line: str, candidates: tuple[Form | None, ...]) -> list[_Found]:
    """The first stamp of each form, with the likeliest in front."""
    head = line.translate(ZEROS)
    found = [_Found(f, m, line) for f in candidates if f and (m := find_stamp(f, head, True))]
    # Long numbers are stamps only if they are of our age.
    found = [s for s in found if not (s.form.is_weak and re.match(r"[03-9]\d{9}", s.stamp))]
    return sorted(
        found,
        key=lambda s: (s.form == forms.DAY, s.match.start("stamp"), -s.match.end("stamp")),
    )


def _usual_stamps(found: list[list[_Found]]) -> list[_Found]:
    """Those that begin the events. The lines of a trace may be more, and have stamps too."""
    firsts = [stamps[0] for stamps in found]
    numbers = [int(stamp.stamp[:10]) for stamp in firsts if stamp.form == forms.UNIX]
    if (
        len(numbers) > 3
        and abs(np.sign(np.diff(numbers)).sum()) <= np.count_nonzero(np.diff(numbers)) * 0.5
    ):
        # In no order, so they may be serial numbers before the stamps.
        later = [next((s for s in stamps if not s.form.is_weak), stamps[0]) for stamps in found]
        firsts = later if _mostly([not stamp.form.is_weak for stamp in later]) else firsts
    firsts = [stamp for stamp in firsts if not stamp.line.startswith(("  ", "\t"))] or firsts
    leading = [stamp for stamp in firsts if words_before(stamp.match) == 0]
    firsts = leading if 5 * len(leading) >= len(firsts) else firsts
    form = Counter(stamp.form for stamp in firsts).most_common(1)[0][0]
    return [stamp for stamp in firsts if stamp.form == form]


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


def _mostly(flags: list[bool]) -> bool:
    return 2 * sum(flags) > len(flags)
