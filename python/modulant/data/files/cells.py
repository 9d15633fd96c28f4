"""What a single cell looks like. The searches for separator and header rest on this."""

import re
from enum import Enum, auto
from functools import lru_cache

from modulant.data import date_layouts as layouts
from modulant.data.characters import ZEROS

MISSING = frozenset(word.lower() for word in (*layouts.MISSING_WORDS, "-", "?", "\\N"))


def _number_pattern(decimal: str, grouping: str) -> str:
    grouped = f"[1-9][0-9]{{0,2}}(?:[{grouping}'’ \u00a0\u202f][0-9]{{3}})+"
    digits = f"(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return f"[-+−]?(?:(?:{digits})(?:[eE][-+]?[0-9]+)?|[iI]nf)"


NUMBER_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
CLOCK_PATTERN = r"\d{1,3}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[aApP]\.?[mM]\.?)?"
_NUMBER = re.compile("|".join(NUMBER_PATTERNS.values()))
_CLOCK = re.compile(rf"(?:\d+ days?,? )?{CLOCK_PATTERN}(?:\s*(?:[A-Z]{{1,4}}|[-+]\d\d:?\d*))?")
_WITHOUT_YEAR = re.compile(r"[A-Z][a-z]{2} +\d\d? \d\d:\d\d:\d\d")  # as in syslog


class Kind(Enum):
    EMPTY = auto()
    TEXT = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()


VALUES = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    cell = cell.strip()
    if cell.lower() in MISSING:
        return Kind.EMPTY
    if _NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if _CLOCK.fullmatch(cell):
        return Kind.CLOCK
    dated = len(cell) < 80 and layouts.is_dated(cell.translate(ZEROS))
    return Kind.DATE if dated or _WITHOUT_YEAR.fullmatch(cell) else Kind.TEXT


def is_value(cell: str) -> bool:
    return kind_of(cell) in VALUES
