"""The settings that decide what a file leaves open."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from modulant.data.dates import check_timezone
from modulant.data.remedies import InputError, quote
from modulant.utils.typing import Column

TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
EVERY_COLUMN = "*"  # among `columns`: a log keeps all that it has
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass
class ReadOptions:
    """The keywords of `read_table`, checked."""

    time: Column | tuple[Column, ...] | Literal[False] | None = None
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
    yearfirst: bool | None = None
    year: int | None = None
    serial_days: bool | None = None
    log: bool | None = None
    match: str | re.Pattern[str] | None = None
    columns: Sequence[Column] | None = None  # a log need not keep its others

    def __post_init__(self) -> None:
        if isinstance(self.time, list):
            self.time = tuple(self.time)
        if self.time is True or (isinstance(self.time, tuple) and not 2 <= len(self.time) <= 6):
            raise InputError(f"time must be a column, or those of its parts; got {self.time!r}")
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
        if self.year is not None and not (isinstance(self.year, int) and 1000 <= self.year <= 9000):
            raise InputError(f"year must have four digits, as 2023 has; got {self.year!r}")
        try:
            _ = self.pattern
        except (re.error, TypeError, OverflowError, RecursionError) as error:
            raise InputError(
                f"match {quote(self.match)} is not a regular expression ({error}); put a backslash "
                "before a mark that is meant as it stands"
            ) from error
        check_timezone(self.timezone)
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError as error:
            raise InputError(
                f"there is no encoding {self.encoding!r}; use one like 'utf-8' or 'cp1252'"
            ) from error

    @property
    def pattern(self) -> re.Pattern[str] | None:
        if self.match is None or isinstance(self.match, re.Pattern):
            return self.match
        return re.compile(self.match, re.MULTILINE)

    def wants(self, name: str) -> bool:
        """Whether `columns` may mean this one of a log's, by its name or in another way."""
        if self.columns is None:
            return True
        wanted = {str(column).strip().casefold() for column in self.columns}
        return name in wanted or bool(wanted - {"time", "level", "message"})
