"""One or several logs as the columns `time`, `level` and `message`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.date_layouts import FIELDS, Fields
from modulant.data.dates import assemble
from modulant.data.files.inputs import Input
from modulant.data.files.logs.events import Events, Scanner, cleaned
from modulant.data.files.logs.grammar import LEVELS, Grammar
from modulant.data.files.options import ReadOptions
from modulant.data.files.partial_dates import Stamps
from modulant.data.files.report import Report
from modulant.data.files.source import check_size
from modulant.data.files.table import Cells
from modulant.data.remedies import InputError, Option, counted, quote
from modulant.utils.typing import Ints

_BYTES_AN_EVENT = 32


def read_logs(logs: Sequence[tuple[Input, Grammar]], options: ReadOptions, report: Report) -> Cells:
    """The files follow one another in the order of their first stamps."""
    parts: list[Events] = []
    scanners, messages, sizes, n_lines, n_bytes = [], [], [], 0, 0
    for file, grammar in logs:
        scanner = Scanner(
            grammar, options.pattern, file.encoding(options), options.wants("message")
        )
        report.files += [(file.name, n_lines)] * (len(logs) > 1)
        sizes.append(0)
        with file.naming_errors(len(logs) > 1):
            for events in scanner.scan(file.blocks(options, report)):
                messages += [pd.Series(events.messages)] if events.messages else []
                parts.append(events._replace(lines=events.lines + n_lines, messages=[]))
                sizes[-1] += len(events.lines)
                n_bytes += _BYTES_AN_EVENT * len(events.lines) + events.n_bytes
                check_size(n_bytes)
        scanners.append(scanner)
        n_lines += scanner.n_lines
    if not sum(sizes):
        raise InputError("no line of the log has a stamp")
    lines = np.concatenate([part.lines for part in parts])
    is_kept = np.concatenate([part.is_kept for part in parts])
    levels = np.concatenate([part.levels for part in parts])
    fields = {name: np.concatenate([part.fields.pop(name) for part in parts]) for name in FIELDS}
    _note_forms(scanners, report)
    firsts = np.cumsum([0] + [scanner.n_lines for scanner in scanners])
    for scanner, size, n_before in zip(scanners, sizes, firsts.tolist(), strict=False):
        _warn_of_lines(scanner, size, n_before, report)

    def text_of(row: int) -> str:
        k = int(firsts.searchsorted(lines[row])) - 1
        return _line_of(logs[k][0], int(lines[row] - firsts[k]), options)

    has_levels = any(grammar.has_levels for _, grammar in logs)
    stamps = Stamps(fields, lines, text_of, "the log", options, report)
    edges = np.cumsum([0, *sizes])
    stamps.complete(max(file.modified for file, _ in logs), edges[1:-1], has_levels)
    order = _in_order_of_time(fields, edges)
    times = stamps.times(order)
    columns = {"time": times}
    if has_levels and options.wants("level"):
        columns["level"] = level_names(levels)
    frame = pd.DataFrame(columns, index=pd.Index(lines), copy=False)
    if not is_kept.all():
        frame = frame[is_kept].copy()
        order = None if order is None else (np.cumsum(is_kept) - 1)[order[is_kept[order]]]
    if messages:
        frame["message"] = pd.concat(messages, ignore_index=True).array
    frame = frame if order is None else frame.take(order)
    frame = frame.dropna(subset="time") if report.skipped else frame
    if options.pattern:
        report.note_matches(options.pattern.pattern, len(frame), len(lines))
    return Cells(frame, time="time", span=(times.min(), times.max()))


def level_names(levels: Ints) -> Any:
    return pd.Series([*LEVELS, np.nan]).array.take(levels)


def _in_order_of_time(fields: Fields, edges: Ints) -> Ints | None:
    """The rows, with whole files moved. None if they are in order."""
    files = np.flatnonzero(np.diff(edges))
    firsts = assemble({name: values[edges[files]] for name, values in fields.items()})
    if firsts.is_monotonic_increasing or firsts.hasnans:
        return None
    files = files[firsts.argsort(kind="stable")]
    return np.concatenate([np.arange(edges[k], edges[k + 1]) for k in files])


def _line_of(file: Input, line: int, options: ReadOptions) -> str:
    """Texts are not kept, so a message's example is read again."""
    rest = b""
    for block in file.blocks(options, Report()):
        *texts, rest = (rest + block).split(b"\n")
        if line <= len(texts):
            rest = texts[line - 1]
            break
        line -= len(texts)
    return cleaned(rest).decode(errors="replace").strip()


def _note_forms(scanners: list[Scanner], report: Report) -> None:
    examples = {scanner.grammar.form.name: scanner.example for scanner in reversed(scanners)}
    forms = " and ".join(f"{name} stamps, like {quote(x.strip())}" for name, x in examples.items())
    what = "a log" if len(scanners) == 1 else f"{len(scanners)} logs as one,"
    continued = counted(sum(scanner.n_continued for scanner in scanners), "line")
    report.notes.append(f"read {what} with {forms}; {continued} continued another")
    if n_above := sum(scanner.n_above for scanner in scanners):
        report.notes.append(f"passed over {counted(n_above, 'line')} before the first stamp")


def _warn_of_lines(scanner: Scanner, n_events: int, n_before: int, report: Report) -> None:
    if scanner.n_above > n_events:
        report.warn(f"{scanner.n_above:,} lines without a stamp stand before the first event")
    if scanner.n_odd:
        words = (
            f"{scanner.n_odd:,} line(s), such as {report.name([n_before + scanner.first_odd])}, "
            "have a time in another place or form, and were taken to continue an event"
        )
        (report.warn if 20 * scanner.n_odd > n_events else report.notes.append)(words)
    if scanner.first_undecoded:
        report.warn(
            f"text that is not {scanner.encoding or 'UTF-8'}, as in "
            f"{report.name([n_before + scanner.first_undecoded])}, was read as cp1252; if it "
            "looks wrong, pass another code page in place of ",
            Option("encoding", "cp1252"),
        )
