"""The files that a call names. Each can be looked into first, and then read whole or in blocks."""

import datetime as dt
import glob
import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from modulant.data.files.encoding import is_narrow, to_utf8
from modulant.data.files.options import ReadOptions
from modulant.data.files.report import Report
from modulant.data.files.source import ZIP, Source, read_blocks, read_bytes
from modulant.data.remedies import InputError, quote

_BLOCK, _HEAD = 1 << 21, 1 << 19


class Input:
    """A file on disk is opened for each use. Of anything else the bytes are kept."""

    def __init__(self, source: Source) -> None:
        self._source = source
        is_path = isinstance(source, str | os.PathLike) and source != "-"
        self.name = os.fspath(source) if isinstance(source, str | os.PathLike) else "a stream"
        self.path = Path(self.name).expanduser() if is_path else None
        self._file = self.path if self.path and self.path.is_file() else None

    @property
    def is_folder(self) -> bool:
        return self.path is not None and self.path.is_dir()

    @property
    def modified(self) -> dt.datetime:
        """When it was last written. A build or an archive may have set that to its zero."""
        seconds = self._file.stat().st_mtime if self._file else 0
        return dt.datetime.fromtimestamp(seconds) if 4e8 < seconds < 1e10 else dt.datetime.now()

    @cached_property
    def head(self) -> bytes:
        """The first bytes, unpacked."""
        if self._file and not (head := next(read_blocks(self._file, _HEAD), b"")).startswith(ZIP):
            return head
        self._file = None
        return self.read()[:_HEAD]

    def read(self) -> bytes:
        return read_bytes(self._file) if self._file else self._bytes

    def encoding(self, options: ReadOptions) -> str | None:
        """That of `blocks`, if it is known."""
        is_decoded = isinstance(self._source, io.TextIOBase) or not self._is_plain(options)
        return None if is_decoded else options.encoding

    def text(self, options: ReadOptions, report: Report) -> bytes:
        """All of it, as UTF-8."""
        is_decoded = isinstance(self._source, io.TextIOBase)
        return to_utf8(self.read(), "utf-8" if is_decoded else options.encoding, report)

    def blocks(self, options: ReadOptions, report: Report) -> Iterator[bytes]:
        """Text in which ASCII is ASCII and line feeds end the lines, cut anywhere."""
        is_plain = self._is_plain(options)
        if is_plain and self._file:
            return read_blocks(self._file, _BLOCK)
        data = self.read() if is_plain else self.text(options, report)
        return (data[start : start + _BLOCK] for start in range(0, len(data), _BLOCK))

    def first_bytes(self, options: ReadOptions) -> bytes:
        """Of `blocks`."""
        return self.head if self._is_plain(options) else next(self.blocks(options, Report()))

    @contextmanager
    def naming_errors(self, is_one_of_several: bool) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if is_one_of_several:
                error.args = (f"in {quote(self.name, 200)}, ", *error.args)
            raise

    @cached_property
    def _bytes(self) -> bytes:
        return read_bytes(self._source)

    def _is_plain(self, options: ReadOptions) -> bool:
        has_line_feeds = b"\n" in self.head or b"\r" not in self.head
        return has_line_feeds and is_narrow(self.head, options.encoding)


Sources: TypeAlias = Source | Sequence[Source | Input]


def find_inputs(sources: Sources) -> list[Input]:
    """A name with `*` stands for all that fit it, unless a file has that very name."""
    inputs: dict[object, Input] = {}
    several: Any = sources if isinstance(sources, list | tuple) else [sources]
    for source in several:
        if isinstance(source, Input):
            inputs[source] = source
            continue
        file = Input(source)
        is_pattern = file.path and not file.path.exists() and re.search(r"[*?\[]", file.name)
        fitting = sorted(glob.glob(str(file.path)), key=by_number) if is_pattern else []
        for one in map(Input, fitting) if fitting else [file]:
            inputs.setdefault(one.path.resolve() if one.path else id(source), one)
    if not inputs:
        raise InputError("the list of files is empty")
    return list(inputs.values())


def by_number(name: str) -> str:
    """So that `log.2` comes before `log.10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
