"""Warnings that point at the caller's line, and come once for each call."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# What may stand between the caller and us, as a pipeline does.
_GO_BETWEENS = ("modulant", "sklearn", "joblib", "contextlib")
_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    if (said := _said.get()) is not None:
        if str(message) in said:
            return
        said.add(str(message))
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _GO_BETWEENS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """A decorator for the calls that read their data more than once."""
    said = _said.get()
    token = _said.set(set() if said is None else said)
    try:
        yield
    finally:
        _said.reset(token)
