"""The rows of the table that bench/speed.py prints. They use only the public API."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple


class Row(NamedTuple):
    """`measure` takes the folder of public data, and gives None if something is not installed.

    It gives a ratio that should be "at most" or "at least" the target. For "times faster" it gives
    seconds, which are compared with those of an earlier build.
    """

    work: str
    kind: Literal["at most", "at least", "times faster"]
    target: float
    measure: Callable[[Path | None], float | None]
