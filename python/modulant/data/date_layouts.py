"""Split written dates into their fields.

With its digits set to zero, a column of dates has only a few distinct *layouts*, such as
``00/Oct/0000:00:00:00 -0000``. Each is matched against the grammar once. Its fields then stand at
known positions, and are read for all its rows together.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from modulant.data.characters import ZEROS, Characters, distinct_texts, of_texts, take_digits
from modulant.utils.typing import Ints

MISSING_WORDS = ("", "NA", "N/A", "#N/A", "<NA>", "NaN", "NaT", "null", "None")

# What a text turned out to be. From OPEN_ORDER on, day and month may have to trade places.
UNREADABLE, MISSING, DATED, OPEN_ORDER, DOTTED = range(5)
NO_OFFSET = 10**6

Fields: TypeAlias = dict[str, Ints]  # each of FIELDS, for every text
FIELDS = {
    **dict.fromkeys(("kind", "month", "day", "hour", "minute", "second"), np.int8),
    **dict.fromkeys(("year_digits", "has_day", "is_label"), np.int8),
    **{"year": np.int16, "nanosecond": np.int32, "offset": np.int32},
}
_LONGEST = 80
_BLOCK = 1 << 14

_MONTH_NAMES = (
    "january januar janvier janv enero ene gennaio januari janeiro",
    "february februar février févr febrero febbraio februari fevereiro fev",
    "march märz mär mrz mars marzo maart mrt março",
    "april avril avr abril abr aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet juil julio luglio julho",
    "august août agosto ago augustus",
    "september sept septembre septiembre settembre setembro",
    "october oktober okt octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember dez décembre déc diciembre dic dicembre dezembro",
)
MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in (names[:3], *names.split())
}
# The zones of RFC 2822, and others whose abbreviation has one meaning in the IANA database.
ZONE_HOURS = {
    **{"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2},
    **{"eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"bst": 1, "msk": 3, "hkt": 8, "sgt": 8, "kst": 9, "akdt": -8, "akst": -9, "hst": -10},
    **{"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_NAME = rf"(?P<name>{'|'.join(MONTHS)})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>0000|00)"
_FRACTION = r"(?:[.,](?P<nanosecond>0{1,9})0*)?"
_CLOCK = (
    r"(?P<hour>00?)(?:(?P<colon>[:.])(?P<minute>00)"
    rf"(?:(?P=colon)(?P<second>00){_FRACTION})?|(?=\s*[ap]\.?m))(?:\s*(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    rf"(?:\s*(?:(?:utc|gmt)?(?P<sign>[-+−])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?"
    rf"(?:\s+\(.*\)|\s+[a-z]{{3,4}})?|(?P<zone>{'|'.join(ZONE_HOURS)})))?"
)
_TIME = rf"(?:(?:[t_]|(?<=0000):|,?\s+(?:at\s+|-\s+)?){_CLOCK}{_ZONE})?"
_GRAMMAR = [
    re.compile(rf"\s*\[?{_WEEKDAY}{pattern}\]?\s*", re.IGNORECASE)
    for pattern in (
        rf"(?P<year>0000)(?P<mark>[-/.])(?P<month>00?)(?P=mark)(?P<day>00?){_TIME}",
        rf"(?P<month>00?)(?P<open>[-/.]) ?(?P<day>00?)(?P=open) ?{_YEAR}{_TIME}",
        rf"{_DAY}[-/\s]*{_NAME}[-/,\s]*{_YEAR}{_TIME}",
        rf"{_NAME}[-/\s]+{_DAY}[-/,\s]+{_YEAR}{_TIME}",
        rf"(?P<year>0000)[-/\s]{_NAME}[-/\s]{_DAY}{_TIME}",
        rf"{_NAME}\s+{_DAY}\s+{_CLOCK}{_ZONE}\s+(?P<year>0000)",
        rf"{_NAME}\s+{_DAY}\s+{_CLOCK}\s+(?P<year>0000){_ZONE}",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)"
        rf"(?:[t\s_-]?(?P<hour>00):?(?P<minute>00)(?::?(?P<second>00){_FRACTION})?{_ZONE})?",
        r"(?P<year>0000)-(?P<month>00)",
        rf"{_NAME}[-\s](?P<year>0000)",
    )
]
# These may as well be labels or serial numbers, so they do not make a column one of dates.
_LABELS = [
    re.compile(rf"\s*{pattern}\s*", re.IGNORECASE)
    for pattern in (
        r"(?P<year>0000)(?:[-/]|-?m)(?P<month>00?)",
        r"(?P<month>00?)[-/](?P<year>0000)",
        rf"{_NAME}[/,\s]*(?P<year>0000)",
        rf"(?P<year>0000)[-/\s]*{_NAME}",
        r"(?P<year>0000)[-/\s]?q(?P<quarter>0)",
        r"q(?P<quarter>0)[-/\s](?P<year>0000)",
        r"(?P<year>0000)[-\s]?w(?P<week>00?)",
    )
]
_MISSING = {word.lower() for word in MISSING_WORDS}


class Layout(NamedTuple):
    kind: int
    spans: dict[str, tuple[int, int]]
    words: dict[str, str]
    is_label: bool = False

    @classmethod
    def of(cls, match: re.Match[str], is_label: bool = False) -> "Layout":
        """From a pattern whose groups are named for the fields."""
        words = {name: text.casefold() for name, text in match.groupdict().items() if text}
        kind = {None: DATED, ".": DOTTED}.get(words.get("open"), OPEN_ORDER)
        return cls(kind, {name: match.span(name) for name in words}, words, is_label)


Matcher: TypeAlias = Callable[[str], Layout]


def split_dates(texts: pd.Series, match: Matcher | None = None) -> Fields:
    """The fields as they were written: not yet checked against the calendar."""
    fields = no_fields(len(texts))
    for start in range(0, len(texts), _BLOCK):
        block = slice(start, start + _BLOCK)
        part = split_characters(of_texts(texts.iloc[block], _LONGEST), match or _match)
        for name, values in part.items():
            fields[name][block] = values
    if fields["is_label"].any() and fields["has_day"].any():  # then they are dates cut short
        fields["kind"][fields["is_label"] == 1] = UNREADABLE
    return fields


def split_characters(characters: Characters, match: Matcher) -> Fields:
    digits, fields = take_digits(characters), no_fields(len(characters))
    texts, codes = distinct_texts(characters)
    groups: list[Any] = [slice(None)]
    if len(texts) > 1:
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for text, rows in zip(texts, groups, strict=True):
        if (layout := match(text)).kind != UNREADABLE:
            for name, values in _read_fields(layout, digits[rows]).items():
                fields[name][rows] = values
    return fields


def no_fields(n_rows: int) -> Fields:
    return {name: np.zeros(n_rows, dtype) for name, dtype in FIELDS.items()}


def full_years(years: Any) -> Any:
    """From two digits, by the rule of POSIX."""
    return years + np.where(years < 69, 2000, 1900)


def calendar_of(days: Ints) -> tuple[Ints, Ints, Ints]:
    """The year, the month and the day of the month, so many days after 1970 began."""
    month = (dates := days.astype("M8[D]")).astype("M8[M]")
    years, months = np.divmod(month.view(np.int64), 12)
    return years + 1970, months + 1, (dates - month).view(np.int64) + 1


def is_dated(layout: str) -> bool:
    """Whether a text, with its digits set to zero, is written like a date."""
    return _match(layout).kind >= DATED and not _match(layout).is_label


def frequency(text: str) -> str | None:
    """What a date names: "Q", "M", "W", or "D" for a day or less. None if the text is no date."""
    kind, _, words, _ = _match(text.translate(ZEROS))
    parts = {"day": "D", "week": "W", "quarter": "Q", "year": "M"}
    return next(parts[name] for name in parts if name in words) if kind >= DATED else None


def is_missing(text: str) -> bool:
    return text.strip().lower() in _MISSING


@lru_cache(maxsize=4096)
def _match(layout: str) -> Layout:
    if is_missing(layout):
        return Layout(MISSING, {}, {})
    for pattern in _GRAMMAR + _LABELS:
        if match := pattern.fullmatch(layout):
            return Layout.of(match, pattern in _LABELS)
    return Layout(UNREADABLE, {}, {})


def _read_fields(layout: Layout, digits: Characters) -> Fields:
    """The fields of texts that share a layout."""
    kind, spans, words, is_label = layout

    def number(name: str, dtype: Any = np.int32) -> Ints:
        total: Ints = np.zeros(len(digits), dtype)
        for position in range(*spans.get(name, (0, 0))):
            total *= 10
            total += digits[:, position].astype(dtype)
        return total

    field: dict[str, Any] = {name: number(name) for name in FIELDS}
    field["kind"] += kind
    field["has_day"] += "day" in words or "epoch" in words
    field["year_digits"] += 4 if "epoch" in words else len(words.get("year", ""))
    field["is_label"] += is_label
    field["nanosecond"] *= 10 ** (9 - len(words.get("nanosecond", "")))
    if "millisecond" in words:  # a number of its own, which may lack its leading zeros
        field["nanosecond"] = 10**6 * number("millisecond")
    if "day" not in words:
        field["day"] += 1
    if "quarter" in words:
        field["month"] = 3 * number("quarter") - 2
    if "week" in words:
        field["year"], field["month"], field["day"] = _mondays(field["year"], number("week"))
    if "name" in words:
        field["month"] += MONTHS.get(words["name"], 0)
    if len(words.get("year", "")) == 2:
        field["year"] = full_years(field["year"])
    if name := next((name for name in ("epoch", "elapsed") if name in words), None):
        days, seconds = np.divmod(number(name, np.int64), 86_400)
        field["year"], field["month"], field["day"] = calendar_of(days)
        minutes, field["second"] = np.divmod(seconds, 60)
        field["hour"], field["minute"] = np.divmod(minutes, 60)
    if "half" in words:
        afternoon = words["half"] == "p"
        field["kind"][field["hour"] > (23 if afternoon else 12)] = UNREADABLE
        field["hour"] = field["hour"] % 12 + 12 * afternoon
    if "sign" in words:
        hours, minutes = number("zone_hour"), number("zone_minute")
        field["kind"][(hours > 18) | (minutes > 59)] = UNREADABLE
        field["offset"] += (3600 * hours + 60 * minutes) * (1 if words["sign"] == "+" else -1)
    elif "epoch" not in words:
        field["offset"] += 3600 * ZONE_HOURS[words["zone"]] if "zone" in words else NO_OFFSET
    return field


def _mondays(years: Ints, weeks: Ints) -> tuple[Ints, Ints, Ints]:
    """The year, month and day on which ISO weeks begin. The month is 0 if there is no such week."""
    year = (years - 1970).astype("M8[Y]")
    fourth = year.astype("M8[D]").view(np.int64) + 3  # of January, which lies in week 1
    mondays = (fourth - (fourth + 3) % 7 + 7 * (weeks - 1)).view("M8[D]")
    exists = (mondays + np.timedelta64(3, "D")).astype("M8[Y]") == year
    years, months, days = calendar_of(mondays.view(np.int64))
    return years, months * exists, days
