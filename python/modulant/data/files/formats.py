"""Which format the files are in, and the cells of them all."""

import re
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from modulant.data.files.cells import is_value
from modulant.data.files.delimited import read_delimited
from modulant.data.files.excel import read_excel
from modulant.data.files.inputs import Input
from modulant.data.files.json_records import is_json, read_json
from modulant.data.files.logs.detect import find_grammar, first_lines
from modulant.data.files.logs.events import cleaned
from modulant.data.files.logs.grammar import Grammar
from modulant.data.files.logs.reader import read_logs
from modulant.data.files.logs.verdict import Verdict, has_plain_header, judge
from modulant.data.files.names import is_unnamed, means_time
from modulant.data.files.options import ReadOptions
from modulant.data.files.parquet import read_parquet, read_parquet_folder
from modulant.data.files.report import BadRowsError, Report
from modulant.data.files.source import PARQUET, ZIP
from modulant.data.files.stamps import as_text
from modulant.data.files.table import Cells
from modulant.data.files.values import is_text
from modulant.data.remedies import InputError, InputWarning, Option, quote

_LONG = 1 << 18  # bytes
_ONE_LINE_COMMITS = re.compile(rb"(?:(?=\d*[a-f])[0-9a-f]{7,40} \D[^\n]*\n){3}")


class Look(NamedTuple):
    """What the first lines of a file show."""

    verdict: Verdict
    grammar: Grammar | None = None


def read_cells(files: list[Input], options: ReadOptions, report: Report) -> Cells:
    looks, is_several = {}, len(files) > 1
    for file in files:
        with file.naming_errors(is_several):
            if is_several and not file.is_folder and not file.head.strip():
                report.notes.append(f"passed over {quote(file.name, 200)}, which is empty")
            else:
                looks[file] = _look_into(file, options)
    if not looks:
        raise InputError("the files are empty")
    verdicts = {look.verdict for look in looks.values()}
    if Verdict.LOG not in verdicts:
        is_sure = Verdict.TABLE in verdicts or (
            options.skip_bad_rows and Verdict.SPACED not in verdicts
        )
        trial = report if is_sure else Report(notes=[*report.notes])
        try:
            cells = _read_tables(list(looks), options, trial)
        except InputError:
            if is_sure:
                raise
        else:
            if is_sure or not (trial.has_short_rows and Verdict.SPACED in verdicts):
                vars(report).update(vars(trial), skip_bad_rows=report.skip_bad_rows)
                return cells
    logs = [(file, look.grammar) for file, look in looks.items() if look.grammar is not None]
    if others := [file for file, look in looks.items() if look.grammar is None]:
        raise InputError(
            f"{quote(others[0].name, 200)} is a table or has no stamps, but "
            f"{quote(logs[0][0].name, 200)} is a log; name files of one kind"
        )
    return read_logs(logs, options, report)


def is_long_and_spaced(file: Input, options: ReadOptions) -> bool:
    """Whether it has stamps, and fields that are parted by spaces, and no header."""
    is_long = not file.is_folder and len(file.head) > _LONG
    return is_long and _look_into(file, replace(options, time=None)).verdict == Verdict.SPACED


def _look_at(head: bytes, options: ReadOptions) -> Look:
    """`head` is the beginning of a text."""
    is_laid_out = options.separator is not None or options.header_line is not None
    if not options.log and (options.log is False or is_laid_out or is_json(cleaned(head))):
        return Look(Verdict.TABLE)
    if has_plain_header(lines := first_lines(head)) and not options.log:
        return Look(Verdict.TABLE)
    if (grammar := find_grammar(lines, options)) is None:
        if options.log:
            raise InputError(
                "no stamp was found in the first lines; give its form, as in ",
                Option("date_format", "%d %m %Y %H:%M"),
            )
        return Look(Verdict.TABLE)
    verdict = Verdict.LOG if options.log else judge(lines, grammar, options)
    is_coloured = verdict == Verdict.SPACED and b"\x1b[" in head[:1000]
    if is_coloured or (verdict != Verdict.TABLE and _counts_on_a_log(options)):
        verdict = Verdict.LOG
    elif verdict == Verdict.LOG and not options.log and _names_fields(options):
        verdict = Verdict.SPACED
    return Look(verdict, grammar)


def _look_into(file: Input, options: ReadOptions) -> Look:
    if file.is_folder or file.head.startswith((ZIP, PARQUET)) or _is_markup(file.head):
        return Look(Verdict.TABLE)
    look = _look_at(head := file.first_bytes(options), options)
    if look.grammar is None and options.time is None and _are_bare_commits(head):
        raise InputError(
            "the lines look like those of git log --oneline, which has no dates; use "
            "git log --format='%h %ad %s'"
        )
    return look


def _are_bare_commits(head: bytes) -> bool:
    """Lines of a hash and a subject. In a table, each would have a number or a date."""
    lines = first_lines(head[:2000])[:-1] if _ONE_LINE_COMMITS.match(head) else []
    return not all(any(map(is_value, line.split()[1:])) for line in lines)


def _counts_on_a_log(options: ReadOptions) -> bool:
    """A pattern is meant for whole lines, and a table without a header has no such names."""
    is_named = isinstance(options.time, str) and means_time(options.time)
    return options.match is not None or is_named


def _names_fields(options: ReadOptions) -> bool:
    """Whether the caller counts on the columns of a table without a header."""
    times = options.time if isinstance(options.time, tuple) else [options.time]
    wanted = map(str, [*times, *(options.columns or ())])
    return any(is_unnamed(name) or name.lstrip("-").isdigit() for name in wanted)


def _is_markup(data: bytes) -> bool:
    return data[:100].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<table"))


def _read_table(file: Input, options: ReadOptions, report: Report) -> Cells:
    if file.path is not None and file.is_folder:
        return read_parquet_folder(file.path, options, report)
    if file.head.startswith(ZIP):
        return read_excel(file.read(), options, report)
    if file.head.startswith(PARQUET):
        return read_parquet(file.read(), options, report)
    data = file.text(options, report)
    if _is_markup(data):
        raise InputError("the file is HTML or XML; save the table as CSV or xlsx")
    if options.separator is None and is_json(data):
        return read_json(data, options, report)
    try:
        return read_delimited(data, options, report)
    except BadRowsError as error:
        if find_grammar(first_lines(data[: 1 << 18]), options) is not None:
            error.args += (". If it is a log, keep every line with ", Option("log", True))
        raise


def _read_tables(files: list[Input], options: ReadOptions, report: Report) -> Cells:
    """One after another, with their lines counted on."""
    if len(files) == 1:
        return _read_table(files[0], options, report)
    parts: list[Cells] = []
    n_lines = 0
    for file in files:
        own = Report(report.skip_bad_rows)
        with file.naming_errors(True):
            cells = _read_table(file, options, own)
            if parts and len(cells.frame) and set(cells.frame) != set(parts[0].frame):
                name = min(set(cells.frame) ^ set(parts[0].frame))
                raise InputError(
                    f"the columns are not those of {quote(report.files[0][0], 200)}: only one of "
                    f"them has {quote(name)}"
                )
        report.row_word = own.row_word
        report.has_short_rows |= own.has_short_rows
        report.notes += [note for note in own.notes if note not in report.notes]
        report.warnings += [
            InputWarning(f"in {quote(file.name, 200)}, ", *warning.args) for warning in own.warnings
        ]
        report.skipped += [n_lines + line for line in own.skipped]
        report.files.append((file.name, n_lines))
        if len(cells.frame):
            parts.append(cells._replace(frame=cells.frame.set_axis(cells.frame.index + n_lines)))
        n_lines += max([0, *cells.frame.index[-1:], *own.skipped])
    if not parts:
        return cells
    report.notes.append(f"read {len(files)} files as one")
    return _joined(parts)


def _joined(parts: list[Cells]) -> Cells:
    """A column whose type differs between the files is read again from its text."""
    decimal = next((part.decimal for part in parts if part.decimal), None)
    columns = {}
    for name in parts[0].frame:
        pieces = [part.frame[name] for part in parts]
        types = {piece.dtype for piece in pieces}
        if len(types) > 1 and not all(dtype.kind in "fiu" for dtype in types):
            pieces = [_written(piece, decimal) for piece in pieces]
        columns[name] = pd.concat(pieces)
    texts = frozenset().union(*(part.texts for part in parts))
    return Cells(pd.DataFrame(columns), decimal, texts, parts[0].periods)


def _written(column: pd.Series, decimal: str | None) -> pd.Series:
    text = as_text(column).astype(object)
    is_number = not is_text(column) and column.dtype.kind == "f" and column.notna().any()
    return text.str.replace(".", decimal) if is_number and decimal else text
