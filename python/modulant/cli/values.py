"""The small languages of the flags' values."""

import math
import re
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from modulant.data.clock import parse_duration
from modulant.data.remedies import quote
from modulant.engine._core import MAX_STATES

# The parameters that are per unit of time.
RATES = ("D0", "D1", "rates", "channel_rates", "generator", "departure_rate")
_UNIT_WORDS = {
    "nanosecond": "ns",
    "microsecond": "us",
    "millisecond": "ms",
    "second": "s",
    "minute": "min",
    "hour": "h",
    "day": "D",
    "week": "7D",
    "year": "365.25D",
}
_SPELLINGS = _UNIT_WORDS | {"d": "D", "daily": "D", "w": "7D", "weekly": "7D", "y": "365.25D"}


class Condition(NamedTuple):
    column: str
    relation: str
    value: str


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(args: Namespace, names: Iterable[str]) -> list[str]:
    return [name for name in names if getattr(args, name, None) is not None]


def state_counts(text: str) -> list[int]:
    """`3`, `1:4` with both ends, or `2,3,6`."""
    counts: set[int] = set()
    for part in text.split(","):
        if not (ends := re.fullmatch(r"\s*(\d+)(?:(?::|-|\.\.)(\d+))?\s*", part)):
            raise ArgumentTypeError(f"{quote(text)} is not like 3, 1:4 or 2,3,6")
        low, high = int(ends[1]), int(ends[2] or ends[1])
        if not 1 <= low <= high <= MAX_STATES:
            raise ArgumentTypeError(f"{quote(part)} must rise, within 1 to {MAX_STATES} states")
        counts.update(range(low, high + 1))
    return sorted(counts)


def whole(least: int, most: float = math.inf) -> Callable[[str], int]:
    def read(text: str) -> int:
        value = number(text)
        if value % 1 or not least <= value <= most:
            span = f"from {least} " + ("up" if most == math.inf else f"to {most}")
            raise ArgumentTypeError(f"{quote(text)} is not a whole number {span}")
        return int(value)

    return read


def jobs(text: str) -> int:
    if (count := whole(-1)(text)) == 0:
        raise ArgumentTypeError("give a number of threads, or -1 for all cores")
    return count


def number(text: str) -> float:
    """An integer stays exact."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{quote(text)} is not a number")
    return int(text) if re.fullmatch(r"[-+]?\d+", text) else value


def amount(text: str) -> float:
    if (value := number(text)) < 0:
        raise ArgumentTypeError(f"{quote(text)} is negative")
    return float(value)


def numbers(text: str) -> list[float]:
    """`2,15`."""
    return [float(number(part)) for part in re.split(r"\s*,\s*|\s+", text.strip())]


def matrix(text: str) -> list[list[float]]:
    """`-0.5,0.5;2,-2`."""
    return [numbers(row) for row in text.split(";")]


def unit(text: str) -> str:
    """A length of time such as `h`, `5min` or `2years`, spelled as the estimators take it."""
    parts = re.fullmatch(r"(\d+\.?\d*|\.\d+)? ?([^\W\d]+)", text.strip())
    spelled = text
    if parts and (code := _SPELLINGS.get(parts[2].lower().removesuffix("s"))):
        days = float(parts[1] or 1) * float(code[:-1]) if code[0].isdigit() else None
        spelled = f"{parts[1] or ''}{code}" if days is None else f"{days:.12g}D"
    try:
        parse_duration(spelled if re.search(r"[^\d\s.]", spelled) else None, "")
    except ValueError:
        raise ArgumentTypeError(
            f"{quote(text)} is not a length of time like 30s, 5min, h, 2D, week or year"
        ) from None
    return spelled


def duration(text: str) -> float | str:
    """A number in the unit of the rates, or a length of time with its own unit."""
    try:
        float(text)
    except ValueError:
        return unit(text)
    return amount(text)


def durations(text: str) -> list[float | str]:
    return [duration(part) for part in text.split(",")]


def one_or_several(read: Callable[[str], Any]) -> Callable[[str], Any]:
    """`day`, or `day,week`."""
    return lambda text: [read(part) for part in text.split(",")] if "," in text else read(text)


def assignment(text: str) -> tuple[str, Any]:
    """`rates[0]=0`, or for a whole array `rates=2,15` and `generator=0,1;2,0`."""
    name, _, value = text.rpartition("=")
    if not name.strip():
        raise ArgumentTypeError(f"{quote(text)} is not like 'rates[0]=0'")
    rows = matrix(value)
    return name.strip(), rows if len(rows) > 1 else rows[0] if len(rows[0]) > 1 else rows[0][0]


def equal_names(text: str) -> str | tuple[str, ...]:
    """`rates`, or `rates[0]=rates[2]`."""
    names = tuple(name.strip() for name in re.split(r"=(?![^(]*\))", text))
    if not all(names):
        raise ArgumentTypeError(f"{quote(text)} is not like rates or 'rates[0]=rates[2]'")
    if len(names) == 1 and "[" in text:
        raise ArgumentTypeError(
            f"{quote(text)} is equal to what? Write it like 'rates[0]=rates[2]'"
        )
    return names if len(names) > 1 else names[0]


def labels(text: str) -> list[str]:
    """`dead`, or `dead,lost`."""
    if not all(parts := [part.strip() for part in text.split(",")]):
        raise ArgumentTypeError(f"{quote(text)} has an empty label")
    return parts


def pairs(text: str) -> list[tuple[str, str]]:
    """`well>ill,ill>dead`. `well>ill>dead` is the same, and `well<>ill` goes both ways."""
    found = []
    for part in labels(text):
        words = [word.strip() for word in re.split("(<>|>)", part)]
        if len(words) < 3 or not all(words):
            raise ArgumentTypeError(
                f"{quote(part)} is not like 'well>ill' or 'well<>ill', in quotes"
            )
        for source, arrow, target in zip(words[::2], words[1::2], words[2::2], strict=False):
            found += [(source, target), (target, source)][: len(arrow)]
    return found


def labelled_set(text: str) -> tuple[str, list[str]]:
    """`alive=well,ill`."""
    value, sign, states = text.partition("=")
    if not (sign and value.strip()):
        raise ArgumentTypeError(f"{quote(text)} is not like alive=well,ill")
    return value.strip(), labels(states)


def unit_name(time_unit: object) -> str:
    """`hour`, or `5min`."""
    length = parse_duration(time_unit, "time_unit")
    names = (name for name, code in _UNIT_WORDS.items() if parse_duration(code, "") == length)
    return next(names, str(time_unit))


def condition(text: str) -> Condition:
    """`site=north`, `mag>=2.5`."""
    if not (parts := re.fullmatch(r"(.+?)(==|!=|<=|>=|=|<|>)(.*)", text, re.DOTALL)):
        raise ArgumentTypeError(f"{quote(text)} is not like site=north or 'size>=10'")
    return Condition(parts[1].strip(), parts[2].replace("==", "="), parts[3].strip())
