"""The settings that decide what a file leaves open."""

import codecs
from dataclasses import dataclass
from typing import Literal

from modulant.data.dates import check_timezone
from modulant.data.remedies import InputError
from modulant.utils.typing import Column

TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass
class ReadOptions:
    """The keywords of `read_table`, checked."""

    time: Column | tuple[Column, Column] | Literal[False] | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    timezone: str | None = None
    unix: str | Literal[False] | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    sheet: Column | None = None
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.time, list):
            self.time = tuple(self.time)
        if self.time is True or (isinstance(self.time, tuple) and len(self.time) != 2):
            raise InputError(f"time must be a column, or a pair (date, time); got {self.time!r}")
        if self.separator is not None:
            mark = self.separator = _SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise InputError(f"separator must be one mark, 'tab' or 'space'; got {mark!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ','; got {self.decimal!r}")
        if self.unix not in (None, False, *TICKS_PER_SECOND):
            raise InputError(f"unix must be 's', 'ms', 'us', 'ns' or False; got {self.unix!r}")
        line = self.header_line
        if line is not None and (not isinstance(line, int) or line < 0):
            raise InputError(f"header_line counts from 1, and 0 means no header; got {line!r}")
        check_timezone(self.timezone)
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError as error:
            raise InputError(
                f"there is no encoding {self.encoding!r}; use one like 'utf-8' or 'cp1252'"
            ) from error
