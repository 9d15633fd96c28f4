"""The events in a block of lines.

With their digits set to zero, the heads of a log's lines are of few kinds. The grammar reads each
kind once, and all else is done for the whole block at a time.
"""

import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from modulant.data import characters
from modulant.data.characters import Characters
from modulant.data.date_layouts import Fields, no_fields, split_characters
from modulant.data.files.logs.forms import layout_of
from modulant.data.files.logs.grammar import HEAD, Grammar, Head, Line
from modulant.data.remedies import InputError
from modulant.utils.typing import Bools, Ints

MAX_EVENT_BYTES = 1 << 26
MARGIN = 5  # of sharp bytes after a stamp, which show that no part of it was blurred
_COLOUR = re.compile(rb"\x1b\[[0-9;]*[mK]")
_PLAIN = {"\ufeff": b"", "\u00a0": b" ", "\u202f": b" "}
_PADDING = bytes(HEAD + 8)


class Events(NamedTuple):
    lines: Ints  # of the stamps, counted from 1
    fields: Fields
    levels: Ints
    messages: list[str]  # of the kept events, if they were asked for
    is_kept: Bools
    n_bytes: int  # of the messages, about


def cleaned(data: bytes) -> bytes:
    """With plain spaces, and without colours, byte-order marks or a crash's zero bytes."""
    if b"\x1b" in data:
        data = _COLOUR.sub(b"", data)
    for odd, plain in () if data.isascii() else _PLAIN.items():
        data = data.replace(odd.encode(), plain)
    return data.replace(b"\0", b"") if b"\0" in data else data


def _by_name(columns: Any) -> Any:
    """A `Head` whose fields are arrays, with an entry for each line."""
    return Head(*columns)


def blur(heads: Characters, start: int, stop: int) -> None:
    """So that names and hashes around a stamp do not make each head a kind of its own."""
    for part in (heads[:, :start], heads[:, stop:]):
        part += (ord("a") - part) * ((part - ord("a") < 26) | (part == ord("0")))


@dataclass
class Scanner:
    """Takes one log piece by piece, and counts what it passes."""

    grammar: Grammar
    match: re.Pattern[str] | None = None
    encoding: str | None = None
    keeps_messages: bool = True
    n_lines: int = 0
    n_above: int = 0  # lines before the first event
    n_continued: int = 0
    n_odd: int = 0
    first_odd: int = 0
    first_undecoded: int = 0
    example: str = ""

    def __post_init__(self) -> None:
        self._read = lru_cache(maxsize=1 << 14)(self.grammar.read)
        self._layout_of = partial(layout_of, forms=self.grammar.forms)

    def scan(self, pieces: Iterable[bytes]) -> Iterable[Events]:
        """The pieces may be cut anywhere."""
        rest = b""
        for piece in pieces:
            events, rest = self.take(rest + piece, is_whole=False)
            yield events
        yield self.take(rest + b"\n" * (not rest.endswith(b"\n")), is_whole=True)[0]

    def take(self, data: bytes, is_whole: bool) -> tuple[Events, bytes]:
        """The events, and the bytes that are left: unless `is_whole`, the last event may go on."""
        data = cleaned(data)
        octets = np.frombuffer(data + _PADDING, np.uint8)
        ends = np.flatnonzero(octets == ord("\n"))
        starts = np.append(0, ends + 1)
        heads = self._heads(octets, starts[:-1], ends - starts[:-1])
        stamped = firsts = np.flatnonzero(heads.line == Line.STAMPED)
        if len(openers := np.flatnonzero(heads.line == Line.OPENS)):
            opener = np.append(-1, openers)[openers.searchsorted(stamped)]
            is_first = opener > np.append(-1, stamped[:-1])  # a message may have a date line too
            stamped, firsts = stamped[is_first], opener[is_first]
        n_lines = len(ends)
        if not is_whole and len(stamped):
            n_lines, stamped, firsts = int(firsts[-1]), stamped[:-1], firsts[:-1]
        elif not is_whole and len(openers):
            n_lines = int(openers[-1])
        if len(data) - starts[n_lines] > MAX_EVENT_BYTES:
            raise InputError(
                f"the event in line {self.n_lines + n_lines + 1} is longer than the limit of "
                f"{MAX_EVENT_BYTES:,} bytes"
            )
        lines = self.n_lines + 1 + stamped
        self._count(heads.line[:n_lines], firsts)
        own, origins = _by_name([values[stamped] for values in heads]), starts[stamped]
        fields, messages, is_kept = no_fields(0), [], np.ones(len(lines), bool)
        if len(lines):
            stamps = characters.of_spans(octets, origins + own.start, own.stop - own.start)
            self.example = self.example or stamps[0].tobytes().rstrip(b"\0").decode("latin-1")
            fields = split_characters(stamps, self._layout_of)
        if self.keeps_messages or self.match:
            edges = starts[np.append(firsts, n_lines)]
            messages = self._messages(octets, edges, origins + own.cut, origins + own.resume, lines)
        if self.match:
            is_kept = np.array([self.match.search(text) is not None for text in messages], bool)
            messages = [messages[k] for k in np.flatnonzero(is_kept & self.keeps_messages).tolist()]
        n_bytes = len(data) * len(messages) // max(len(lines), 1)
        events = Events(lines, fields, own.level.astype(np.int8), messages, is_kept, n_bytes)
        return events, data[starts[n_lines] :]

    def _heads(self, octets: NDArray[np.uint8], starts: Ints, lengths: Ints) -> Any:
        """Each field for all lines. Short, blurred heads are of fewer kinds, so they come first."""
        table = np.zeros((len(Head._fields), len(starts)), np.int16)
        rows, grammar = np.arange(len(starts)), self.grammar
        for width, sharp in ((grammar.width, grammar.sharp), (HEAD, (0, HEAD))):
            if len(rows) == 0:
                break
            heads = characters.of_spans(octets, starts[rows], np.minimum(lengths[rows], width))
            characters.take_digits(heads)
            blur(heads, *sharp)
            texts, codes = characters.distinct_texts(heads)
            found = np.array(list(map(self._read, texts)), np.int16).T.take(codes, axis=1)
            table[:, rows if len(rows) < len(starts) else slice(None)] = found
            own = _by_name(found)
            rows = rows[(own.n_decisive > width) | (own.stop + MARGIN > sharp[1])]
        return _by_name(table)

    def _count(self, kinds: Ints, firsts: Ints) -> None:
        start = firsts[0] if len(firsts) else len(kinds)
        n_above = int(np.count_nonzero(kinds[:start]))
        self.n_above += n_above
        self.n_continued += int(np.count_nonzero(kinds)) - n_above - len(firsts)
        start = start if not self.example else 0  # a heading may have any stamp
        if len(odd := start + np.flatnonzero(kinds[start:] == Line.HAS_ODD_STAMP)):
            self.n_odd += len(odd)
            self.first_odd = self.first_odd or int(self.n_lines + 1 + odd[0])
        self.n_lines += len(kinds)

    def _messages(
        self, octets: NDArray[np.uint8], edges: Ints, cuts: Ints, resumes: Ints, lines: Ints
    ) -> list[str]:
        """Zero bytes are put where the text is to be split, which is far quicker than slicing."""
        has_prefixes = bool((cuts > edges[:-1]).any())
        marked = octets.copy()
        marked[edges[1:] - 1] = marked[resumes - 1] = 0
        if has_prefixes:
            marked[cuts] = 0
        data = marked[edges[0] : edges[-1]].tobytes()
        data, n_pieces = data.replace(b"\r\n", b"\n") if b"\r" in data else data, 2 + has_prefixes
        try:
            pieces = data.decode(self.encoding or "utf-8").split("\0")
        except UnicodeError:
            places = np.append(lines.repeat(n_pieces), 0).tolist()
            pieces = list(map(self._decoded, data.split(b"\0"), places))
        messages: Iterable[str] = pieces[n_pieces - 1 :: n_pieces]
        if has_prefixes:
            messages = map(operator.add, pieces[::3], messages)
        return list(map(str.strip, messages))

    def _decoded(self, piece: bytes, line: int) -> str:
        try:
            return piece.decode(self.encoding or "utf-8")
        except UnicodeError:
            self.first_undecoded = self.first_undecoded or line
            return piece.decode("cp1252", "replace")
