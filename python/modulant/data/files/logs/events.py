"""The events in a block of lines.

With their digits set to zero, the heads of a log's lines are of few kinds. The grammar reads each
kind once, and all else is done for the whole block at a time.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modulant.data import characters
from modulant.data.date_layouts import Fields, no_fields, split_characters
from modulant.data.files.logs.forms import layout_of
from modulant.data.files.logs.grammar import HEAD, Grammar, Head, Line
from modulant.data.remedies import InputError
from modulant.utils.typing import Bools, Ints

MAX_EVENT_BYTES = 1 << 26
_COLOUR = re.compile(rb"\x1b\[[0-9;]*[mK]")
_PADDING = bytes(HEAD + 8)


class Events(NamedTuple):
    lines: Ints  # of the stamps, counted from 1
    fields: Fields
    levels: Ints
    messages: list[str]  # of the kept events, if they were asked for
    is_kept: Bools


def cleaned(data: bytes) -> bytes:
    """Without colours, byte-order marks, and the zero bytes that a crash leaves."""
    if b"\x1b" in data:
        data = _COLOUR.sub(b"", data)
    if b"\xef" in data:
        data = data.replace(b"\xef\xbb\xbf", b"")
    return data.replace(b"\0", b"") if b"\0" in data else data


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
    n_late: int = 0
    first_late: int = 0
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
        own, origins = Head(*(values[stamped] for values in heads)), starts[stamped]
        fields, messages, is_kept = no_fields(0), [], np.ones(len(lines), bool)
        if len(lines):
            stamps = characters.of_spans(octets, origins + own.start, own.stop - own.start)
            self.example = self.example or stamps[0].tobytes().rstrip(b"\0").decode("latin-1")
            fields = split_characters(stamps, self._layout_of)
        if self.keeps_messages or self.match:
            edges = starts[np.append(firsts, n_lines)]
            messages = self._messages(data, edges, origins + own.cut, origins + own.resume, lines)
        if self.match:
            is_kept = np.array([self.match.search(text) is not None for text in messages], bool)
            messages = [messages[k] for k in np.flatnonzero(is_kept & self.keeps_messages).tolist()]
        events = Events(lines, fields, own.level.astype(np.int8), messages, is_kept)
        return events, data[starts[n_lines] :]

    def _heads(self, octets: NDArray[np.uint8], starts: Ints, lengths: Ints) -> Head:
        """Each field for all lines. Short heads are of fewer kinds, so they are tried first."""
        table = np.zeros((len(Head._fields), len(starts)), np.int16)
        rows = np.arange(len(starts))
        for width in (self.grammar.width, HEAD):
            if len(rows) == 0:
                break
            heads = characters.of_spans(octets, starts[rows], np.minimum(lengths[rows], width))
            characters.take_digits(heads)
            texts, codes = characters.distinct_texts(heads)
            found = np.array(list(map(self._read, texts)), np.int16).T.take(codes, axis=1)
            table[:, rows if len(rows) < len(starts) else slice(None)] = found
            rows = rows[(Head(*found).n_decisive > width) & (lengths[rows] > width)]
        return Head(*table)

    def _count(self, kinds: Ints, firsts: Ints) -> None:
        start = firsts[0] if len(firsts) else len(kinds)
        n_above = np.count_nonzero(kinds[:start])
        self.n_above += n_above
        self.n_continued += np.count_nonzero(kinds) - n_above - len(firsts)
        if len(late := np.flatnonzero(kinds[start:] == Line.HAS_LATE_STAMP)):
            self.n_late += len(late)
            self.first_late = self.first_late or int(self.n_lines + 1 + start + late[0])
        self.n_lines += len(kinds)

    def _messages(
        self, data: bytes, edges: Ints, cuts: Ints, resumes: Ints, lines: Ints
    ) -> list[str]:
        is_ascii = data.isascii()
        text = data.decode("latin-1")  # so that a byte is a character
        spans = zip(resumes.tolist(), edges[1:].tolist(), strict=True)
        if (cuts == edges[:-1]).all():
            messages = [text[c:d].strip(" \t\r\n") for c, d in spans]
        else:
            wholes = zip(edges[:-1].tolist(), cuts.tolist(), spans, strict=True)
            messages = [(text[a:b] + text[c:d]).strip(" \t\r\n") for a, b, (c, d) in wholes]
        if b"\r" in data:
            messages = [message.replace("\r\n", "\n") for message in messages]
        for k in () if is_ascii else [k for k, own in enumerate(messages) if not own.isascii()]:
            written = messages[k].encode("latin-1")
            try:
                messages[k] = written.decode(self.encoding or "utf-8")
            except UnicodeError:
                messages[k] = written.decode("cp1252", "replace")
                self.first_undecoded = self.first_undecoded or int(lines[k])
        return messages
