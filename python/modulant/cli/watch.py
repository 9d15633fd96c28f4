"""`watch`: follow standard input, and print each change of state."""

import json
import os
import queue
import re
import sys
import threading
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from modulant.cli.console import UsageError, say
from modulant.cli.json import plain
from modulant.cli.layout import figure, span
from modulant.cli.watcher import Watcher
from modulant.data.files import printable
from modulant.data.files.source import MAX_LINE_BYTES
from modulant.data.remedies import quote

_POLL, _GRACE = 0.25, 0.5  # seconds: between looks at the clock, and that a line may be under way
_READ, _MOST_READS = 1 << 16, 8  # bytes, and the reads that may wait
_MOST_KINDS = 100


def watch(args: Namespace) -> None:
    if args.confidence is not None and not 0.5 <= args.confidence < 1:
        raise UsageError("--confidence must be at least 0.5, and below 1")
    warn = _once_for_each_kind()
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: warn(message)
        watcher, heard = Watcher(args, warn), time.monotonic()
        for data in _batches():
            if data is None:
                changes = watcher.wait(time.monotonic() - heard - _GRACE)
            else:
                before, changes = watcher.now, watcher.take(data)
                heard = heard if watcher.now == before else time.monotonic()
            for facts in changes:
                print(json.dumps(plain(facts)) if args.json else _in_words(facts))
            sys.stdout.flush()
        watcher.finish()


def _in_words(facts: dict[str, Any]) -> str:
    when, unit = facts.get("time"), facts["time_unit"]
    if isinstance(when, pd.Timestamp):
        when = when.isoformat(" ", "milliseconds" if unit == "millisecond" else "seconds")
    place = (
        f"line {facts['line']}"
        if when is None
        else f"{when:.10g}"
        if isinstance(when, float)
        else when
    )
    group = f"  {quote(facts['group'])}" if "group" in facts else ""
    was = "at first" if facts["previous"] is None else f"was {facts['previous']}"
    rate = figure(facts["rate"]) + (f" per {unit}" if unit else "")
    words = f"state {facts['state']}, {was}: rate {rate}, probability {facts['probability']:.2f}"
    if facts["silence"] is not None:
        words += f", after a silence of {span(facts['silence'], unit)}"
    return printable(f"{place}{group}  {words}")


def _once_for_each_kind() -> Callable[[object], None]:
    """A fault that comes back with every line would bury the changes."""
    seen: set[str] = set()

    def warn(message: object) -> None:
        kind = re.sub(r"'.*'|[\d,]+|s\b", "", str(message))[:32]
        if kind not in seen and len(seen) < _MOST_KINDS:
            seen.add(kind)
            say("warning", message)

    return warn


def _batches() -> Iterator[bytes | None]:
    """The whole lines that have come, or None whenever nothing has for a while."""
    reads: queue.Queue[bytes | OSError] = queue.Queue(_MOST_READS)
    threading.Thread(target=_read_into, args=[reads], daemon=True).start()
    rest, has_ended = b"", False
    while not has_ended:
        try:
            pieces = [reads.get(timeout=_POLL)]
        except queue.Empty:
            yield None
            continue
        pieces += [reads.get() for _ in range(reads.qsize())]
        if isinstance(last := pieces[-1], OSError):
            raise last
        data, has_ended = rest + b"".join(p for p in pieces if isinstance(p, bytes)), not last
        lines, end, rest = (data + b"\n" * (has_ended and bool(data))).rpartition(b"\n")
        rest = rest[:MAX_LINE_BYTES]  # of an endless line, the beginning is enough
        yield lines + end or None


def _read_into(reads: "queue.Queue[bytes | OSError]") -> None:
    stream = getattr(sys.stdin, "buffer", sys.stdin)
    read: Callable[[], Any] = partial(stream.read, _READ)
    with suppress(OSError, AttributeError):  # a buffer's lock, held here, would block the exit
        read = partial(os.read, stream.fileno(), _READ)
    try:
        while piece := read():
            reads.put(piece.encode() if isinstance(piece, str) else piece)
        reads.put(b"")
    except OSError as error:
        reads.put(error)
