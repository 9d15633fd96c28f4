"""The grammar of a log, from its first lines."""

import re
from collections import Counter
from dataclasses import replace
from statistics import mode
from typing import NamedTuple

import numpy as np
import pandas as pd

from modulant.data.characters import ZEROS, distinct_texts, of_texts
from modulant.data.files.header import N_SAMPLED_ROWS
from modulant.data.files.logs import forms
from modulant.data.files.logs.events import MARGIN, blur, cleaned
from modulant.data.files.logs.forms import Form
from modulant.data.files.logs.grammar import (
    CLUE,
    COMMIT,
    DATE_LINE,
    HEAD,
    Grammar,
    find_level,
    find_stamp,
    words_before,
)
from modulant.data.files.options import ReadOptions

_MOST_BYTES = 1 << 18
_N_SEARCHED = 100  # lines, in each of which every form is sought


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
    n_lines, lines = len(lines), [line for line in lines if CLUE.search(line.translate(ZEROS))]
    has_plain_lines = len(lines) < n_lines
    lines = lines[:: len(lines) // _N_SEARCHED + 1]
    found = [stamps for line in lines if (stamps := _stamps_in(line, candidates))]
    if not found:
        return None
    own = _usual_stamps(found)
    n_words = np.array([words_before(stamp.match) for stamp in own])
    most = mode(n_words.tolist())
    if most and own[0].form != forms.UNIX:  # where no line continues another, all are events
        most = max(most + 1, int(np.quantile(n_words, 0.95))) if has_plain_lines else HEAD
    indents = [len(stamp.line) - len(stamp.line.lstrip()) for stamp in own]
    has_levels = not is_git and mostly([find_level(stamp.match)[0] >= 0 for stamp in own])
    grammar = Grammar(
        own[0].form,
        n_words=most,
        indent=int(np.median(indents)) + 2 * (most > 0),
        has_spaced_zone=mostly(
            [bool(re.search(r" ([-+]\d+:?\d*|[A-Z]{3,4}\S*|Z)$", s.stamp)) for s in own]
        ),
        has_levels=has_levels or "level" in map(str.casefold, map(str, options.columns or ())),
        is_git=is_git,
    )
    return _tuned(grammar, [stamp.match.string for stamp in own])


def _tuned(grammar: Grammar, texts: list[str]) -> Grammar:
    """With the shortest and most blurred head that reads these lines as they are."""
    heads = list(map(grammar.read, texts))
    width = min(int(np.quantile([head.n_decisive for head in heads], 0.9)) + 2, HEAD)
    start = 0 if grammar.form == forms.TIME_OF_DAY else min(head.cut for head in heads)
    stop = max(head.stop for head in heads) + MARGIN
    for sharp in ((start, stop), (0, stop), (start, HEAD)):
        blur(matrix := of_texts(pd.Series(texts, dtype=object), HEAD), *sharp)
        blurred, codes = distinct_texts(matrix)
        if [grammar.read(blurred[code]) for code in codes] == heads:
            return replace(grammar, width=width, sharp=sharp)
    return replace(grammar, width=width)


def _stamps_in(line: str, candidates: tuple[Form | None, ...]) -> list[_Found]:
    """The first stamp of each form, with the likeliest in front."""
    head = line.translate(ZEROS)
    found = [_Found(f, m, line) for f in candidates if f and (m := find_stamp(f, head, True))]
    # Long numbers are stamps only if they are of our age.
    found = [s for s in found if not (s.form.is_weak and re.match(r"[03-9]\d{9}", s.stamp))]
    # Half of a stamp in an unknown form must not pass for the whole.
    if "0:00" in head:
        found = [stamp for stamp in found if stamp.form != forms.DAY]
    if re.search(r"0:00\S* +(?:0+[-/. ]\w+[-/. ]00|\w+ 0+, 0000)", head):
        found = [stamp for stamp in found if stamp.form != forms.TIME_OF_DAY]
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
        firsts = later if mostly([not stamp.form.is_weak for stamp in later]) else firsts
    firsts = [stamp for stamp in firsts if not stamp.line.startswith(("  ", "\t"))] or firsts
    leading = [stamp for stamp in firsts if words_before(stamp.match) == 0]
    firsts = leading if 5 * len(leading) >= len(firsts) else firsts
    form = Counter(stamp.form for stamp in firsts).most_common(1)[0][0]
    return [stamp for stamp in firsts if stamp.form == form]


def mostly(flags: list[bool]) -> bool:
    return 2 * sum(flags) > len(flags)
