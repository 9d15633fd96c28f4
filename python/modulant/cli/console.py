"""Standard error: errors and warnings on one line each, and progress when a run is long."""

import io
import re
import shutil
import sys
import threading
import time
import warnings
from contextlib import ExitStack, redirect_stderr
from typing import TextIO

from modulant.data.files import printable
from modulant.data.remedies import InputError, InputWarning, quote

PATIENCE = 3.0  # seconds before a run counts as long
_REFRESH, _LOG_EVERY = 0.25, 30.0

# The estimators advise in Python's terms. Quoted text is the user's own, and stays as it is.
_QUOTED = re.compile(r"""((?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"))""")
_REWORDINGS = {
    r"\. If cross-validation cut it.*| \(NaN\)| \(\d samples?\)": "",
    r"compare with StateCountSearch": "compare several, as with --states 1:4",
    r", and see summary\(\)| or tol\b": "",
    r"n_warmup and n_draws": "--draws",
    r"modulant\.marks\.Exponential\(threshold=\.\.\.\)": "--mark COLUMN:exponential:THRESHOLD",
    r"list all labels with modulant\.marks\.Categorical.*": (
        "fit the model to data that has it, or with --mark COLUMN:categorical:0.01"
    ),
    r", or an instance of modulant\.marks\.Family": "",
    r"(\d) event\(s\)": r"\1 events",
    r"\b(set|in|with|or) (misclassification|transitions)\b": r"\1 --\2",
    r"censored, as in \{'still there': \['?(.*?)'?\]\}": r"--censored, as in still=\1",
    r"\bexact_states\b": "--exact-states",
    r"^X has": "the file has",
    r"\bgaps=True": "--gaps",
    r"set overdispersion=True": "give --overdispersion or --auto",
    r"\bn_states=?": "--states ",
    r"\b([Ss]et|lower|change) (resolution|width|group|stamp|count)\b=?": r"\1 --\2",
    r"^(fix|tie)e?d (?=names|has)": r"--\1 ",
    r"\b(lower|with) harmonics\b": r"\1 --harmonics",
    r"give it in a schedule": "give it in a file of spells, with --schedule",
    r"\bmin_stay\b=?": "--min-stay ",
    r"\b(max|time|period|window|departure)_(gap|iter|unit|slots|columns|rate)\b=?": r"--\1-\2 ",
    r"^(period|horizon|interval|width|resolution|duration)=": r"--\1 ",
    r"(--[a-z-]+) ([ ,.;])": r"\1\2",
}


class UsageError(ValueError):
    """Flags that make no sense, whatever the file holds."""


def say(label: str, message: object) -> None:
    """One line on standard error."""
    print(f"modulant: {label}: {printable(wording(message))}", file=sys.stderr, flush=True)


def wording(message: object) -> str:
    """An error or a warning, for someone at a command line."""
    if isinstance(message, InputError | InputWarning):
        return message.with_flags()
    if isinstance(message, UsageError | ImportError | str):
        return str(message)
    if isinstance(message, OSError) and message.strerror:
        place = f"{quote(message.filename, 200)}: " if message.filename else ""
        return place + message.strerror.lower()
    if isinstance(message, MemoryError):
        return "out of memory; use fewer rows or fewer states"
    text = with_flags(" ".join(str(message).splitlines()))
    if isinstance(message, ValueError | OSError | Warning):
        return text
    return f"unexpected {type(message).__name__}: {text} (MODULANT_TRACEBACK=1 shows where)"


def with_flags(text: str) -> str:
    """Advice about an estimator's parameters, as advice about flags."""
    parts = _QUOTED.split(text)
    for pattern, replacement in _REWORDINGS.items():
        parts[::2] = [re.sub(pattern, replacement, part) for part in parts[::2]]
    return "".join(parts).strip()


class Console(io.TextIOBase):
    """While open it stands in for standard error, and keeps what the estimators' bars last drew.

    Warnings wait until it closes, so that a run that fails has one line to show.
    """

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.warnings: list[str] = []
        self._stage = self._detail = ""
        self._done, self._stack = threading.Event(), ExitStack()

    def stage(self, name: str) -> None:
        self._stage, self._detail = printable(name), ""

    def warn(self, message: object) -> None:
        if (text := wording(message)) not in self.warnings:
            self.warnings.append(text)

    def write(self, text: str) -> int:
        if bar := re.search(r"(\d+ states): (\d+ passes)|(\d+%)\|", text):
            self._detail = ", ".join(filter(None, bar.groups()))
        return len(text)

    def __enter__(self) -> "Console":
        if not self.quiet:
            ticker = threading.Thread(target=self._show_progress, args=[sys.stderr], daemon=True)
            ticker.start()
            self._stack.callback(ticker.join)
            self._stack.callback(self._done.set)
        self._stack.enter_context(redirect_stderr(self))
        self._stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: self.warn(message)
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._stack.close()
        for text in self.warnings if kind is None else ():
            say("warning", text)

    def _show_progress(self, stream: TextIO) -> None:
        """A terminal gets one line that is redrawn and at last erased; a log gets a few lines."""
        began, drawn, logged, due = time.monotonic(), 0, None, 0.0
        self._done.wait(PATIENCE)
        while not self._done.is_set():
            elapsed = time.monotonic() - began
            detail = f" ({self._detail})" if self._detail else ""
            line = f"modulant: {self._stage}{detail}, {elapsed:.0f} s"
            if stream.isatty():
                line = line[: shutil.get_terminal_size().columns - 1]
                print(f"\r{line:{drawn}}", end="", file=stream, flush=True)
                drawn = len(line)
            elif self._stage != logged or elapsed > due:
                print(line, file=stream, flush=True)
                logged, due = self._stage, elapsed + _LOG_EVERY
            self._done.wait(_REFRESH)
        if drawn:
            print(f"\r{'':{drawn}}\r", end="", file=stream, flush=True)
