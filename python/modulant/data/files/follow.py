"""A text that arrives a few lines at a time, and is read as a file of it all would be."""

import datetime as dt
import io
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from modulant.data import date_layouts as layouts
from modulant.data.files.cells import is_value
from modulant.data.files.conversion import matching_rows
from modulant.data.files.json_records import is_json
from modulant.data.files.logs.detect import find_grammar, first_lines
from modulant.data.files.logs.events import Scanner, cleaned
from modulant.data.files.logs.forms import DAY
from modulant.data.files.logs.grammar import Grammar
from modulant.data.files.logs.reader import level_names
from modulant.data.files.logs.verdict import Verdict, judge
from modulant.data.files.names import means_time
from modulant.data.files.options import ReadOptions
from modulant.data.files.partial_dates import Stamps
from modulant.data.files.reader import load_table
from modulant.data.files.report import Report
from modulant.data.files.separator import DELIMITERS, NONE, SPACES, find_separator, split_line
from modulant.data.files.table import FileTable
from modulant.utils.typing import Bools

_N_EXAMPLES = 20  # early rows that are read again with each batch, to settle what they settled
_N_SAMPLED = 200
_LOG_COLUMNS = {"level", "message"}


class Batch(NamedTuple):
    table: FileTable
    is_kept: Bools  # by `match`


class Follower:
    """Bad rows are skipped. `columns` are those that will be used, besides the time."""

    def __init__(self, options: ReadOptions, columns: Collection[str]) -> None:
        self._options = replace(options, skip_bad_rows=True, columns=list(columns))
        self._names = {str(name).casefold() for name in (options.time, *columns)}
        self._can_be_log = {str(name).casefold() for name in columns} <= _LOG_COLUMNS
        self._format: _Log | _Table | None = None
        self._waiting = b""  # the lines from which the format could not yet be told
        self._last: Any = pd.NaT
        self.n_lines = 0

    def take(self, data: bytes) -> Batch | None:
        """`data` is whole lines. None if they hold no row."""
        self.n_lines += data.count(b"\n")
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b" ")
        if self._format is None:
            data = self._waiting + data
            self._waiting = b"".join(data.splitlines(keepends=True)[-_N_EXAMPLES:])
            if (chosen := self._choose(cleaned(data))) is None:
                return None
            self._format, self._waiting = chosen, b""
        batch = self._format.take(data, self.n_lines - data.count(b"\n"))
        if batch is not None and (time := batch.table.time) and self._options.timezone:
            batch.table.frame[time] = self._in_zone(batch.table.frame[time], self._options.timezone)
        return batch

    def _choose(self, data: bytes) -> "_Log | _Table | None":
        """The first lines may be the end of a trace, so a header needs a row below it."""
        options = replace(self._options, timezone=None)
        if is_json(data) and not options.log:
            return _Table(options, None)
        texts = [text for text in data.decode(errors="replace").split("\n") if text.strip()]
        for line, below in pairwise(texts[:_N_EXAMPLES]):
            if any(self._is_header(line, below, mark) for mark in (*DELIMITERS, SPACES, NONE)):
                return _Table(options, line.encode())
        lines = _telling_lines(data)
        grammar = None if options.log is False else find_grammar(lines, options)
        if grammar is not None and grammar.form == DAY and len(texts) < 3:
            return None
        if grammar and (self._can_be_log or judge(lines, grammar, options) == Verdict.LOG):
            return _Log(grammar, options)
        rows = [
            split_line(text.strip(), mark) for text in texts[:1] for mark in (*DELIMITERS, SPACES)
        ]
        is_row = any(sum(map(is_value, row)) > len(row) / 2 * (not grammar) for row in rows)
        return _Table(replace(options, header_line=0), None) if is_row else None

    def _is_header(self, line: str, below: str, mark: str) -> bool:
        names, cells = (split_line(text.strip(" #"), mark) for text in (line, below))
        is_known = any(name.strip().casefold() in self._names or means_time(name) for name in names)
        is_row = len(cells) == len(names) and any(map(is_value, cells))
        return is_known and is_row and not any(map(is_value, names))

    def _in_zone(self, times: pd.Series, zone: str) -> pd.Series:
        """An hour that comes twice is the second one once the clock has gone back."""
        if times.dtype.kind != "M" or times.empty:
            return times
        if times.dt.tz is not None:
            return times.dt.tz_convert(zone)
        earlier, later = (
            times.dt.tz_localize(
                zone, ambiguous=np.full(len(times), x), nonexistent="shift_forward"
            )
            for x in (True, False)
        )
        earlier = earlier.copy()
        for row in np.flatnonzero(earlier != later):
            before = earlier.iloc[row - 1] if row else self._last
            if before - earlier.iloc[row] > (later.iloc[row] - earlier.iloc[row]) / 4:
                earlier.iloc[row] = later.iloc[row]
        self._last = earlier.iloc[-1]
        return earlier


def _telling_lines(data: bytes) -> list[str]:
    """Without the headings of `journalctl`, whose stamps are in a form of their own."""
    return [line for line in first_lines(data) if not line.startswith("-- ")]


class _Log:
    """The grammar is found anew with each batch, until enough lines have been seen."""

    def __init__(self, grammar: Grammar, options: ReadOptions) -> None:
        self._options, self._sample = options, list[str]()
        self._scanner = self._scanner_of(grammar)
        self._earlier = layouts.no_fields(0)  # examples as written, and the last stamp completed
        self._unmatched = b""  # the last event, whose next lines may yet match

    def take(self, data: bytes, n_before: int) -> Batch | None:
        if len(self._sample) < _N_SAMPLED:
            self._sample += filter(None, _telling_lines(data))
            if (grammar := find_grammar(self._sample, self._options)) is not None:
                self._scanner = self._scanner_of(grammar)
        scanner, data = self._scanner, self._unmatched + data
        scanner.n_lines = n_first = n_before - self._unmatched.count(b"\n")
        events, _ = scanner.take(data, is_whole=True)
        if scanner.n_odd > _N_SAMPLED and not len(events.lines):  # the log has changed its form
            self._sample, scanner.n_odd = [], 0
        if len(events.lines) == 0:
            return None
        texts = data.split(b"\n")
        self._unmatched = b"\n".join(texts[events.lines[-1] - n_first - 1 :])
        if events.is_kept[-1] or len(self._unmatched) > 1 << 20:
            self._unmatched = b""

        n_old, report = len(self._earlier["kind"]), Report(skip_bad_rows=True)
        written = {k: np.append(self._earlier[k], events.fields[k]) for k in layouts.FIELDS}
        fields = {name: values.copy() for name, values in written.items()}
        lines = np.append(np.full(n_old, events.lines[0]), events.lines)

        def text_of(row: int) -> str:
            return texts[lines[row] - n_first - 1].decode(errors="replace")

        stamps = Stamps(fields, lines, text_of, "the log", self._options, report)
        stamps.complete(dt.datetime.now(), has_levels=scanner.grammar.has_levels)
        times = stamps.times()
        if times.notna().any():
            is_open = times.notna() & (written["kind"] >= layouts.OPEN_ORDER)
            examples = np.flatnonzero(is_open)[:_N_EXAMPLES]
            last = np.flatnonzero(times.notna())[-1]
            fields["kind"][last] = layouts.DATED
            self._earlier = {k: np.append(written[k][examples], fields[k][last]) for k in fields}

        frame = pd.DataFrame({"time": times[n_old:], "level": level_names(events.levels)})
        if events.messages:
            frame["message"] = pd.Series(events.messages, np.flatnonzero(events.is_kept))
        lines = pd.Index(events.lines)
        table = FileTable(frame, lines, "time", [("time",)], None, report, is_log=True)
        table.keep(is_timed := frame["time"].notna().to_numpy())
        return Batch(table, events.is_kept[is_timed])

    def _scanner_of(self, grammar: Grammar) -> Scanner:
        options = self._options
        return Scanner(grammar, options.pattern, options.encoding, options.wants("message"))


class _Table:
    def __init__(self, options: ReadOptions, header: bytes | None) -> None:
        self._pattern, self._header = options.pattern, header and header.strip()
        self._options = replace(options, match=None, log=False, columns=None)
        self._examples: list[bytes] = []
        self._last: list[bytes] = []
        self._awaits_header = header is not None

    def take(self, data: bytes, n_before: int) -> Batch | None:
        texts = cleaned(data).split(b"\n")[:-1]
        # What stands above the header is a title, and a file that is begun again repeats it.
        for k, text in enumerate(texts):
            is_header = text.decode(errors="replace").strip().encode() == self._header
            texts[k] = b"" if is_header or self._awaits_header else text
            self._awaits_header &= not is_header
        if not any(text.strip() and not text.startswith(b"#") for text in texts):
            return None
        old = ([self._header] if self._header else []) + self._examples + self._last
        # Alone, a line of JSON would be a document, whose records are not counted by lines.
        content = b"\n".join([*old, *texts, b"#" * (not self._header and is_json(data)), b""])
        if self._header and self._options.separator is None:  # a bad row must not change it
            separator = find_separator(first_lines(content), self._options)
            self._options.separator = separator if separator != NONE else None
        options = replace(self._options, header_line=1) if self._header else self._options
        report = Report(skip_bad_rows=True, n_before=n_before - len(old))
        table = load_table(io.BytesIO(content), options, report)
        table.lines, report.n_before = table.lines + report.n_before, 0
        is_new = np.asarray(table.lines > n_before)
        table.keep(is_new)
        if table.frame.empty:
            return None
        good = [
            texts[line - n_before - 1] for line in table.lines[:: len(is_new) // _N_EXAMPLES + 1]
        ]
        self._examples = self._examples or good
        self._last = [texts[table.lines[-1] - n_before - 1]]
        is_kept = matching_rows(table.frame, self._pattern) if self._pattern else is_new[is_new]
        return Batch(table, is_kept)
