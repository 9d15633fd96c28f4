"""An estimator's arguments, on their way to the values that use them."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import cache
from inspect import signature
from typing import Any, TypeVar

Value = TypeVar("Value")


def from_arguments(kind: Callable[..., Value], arguments: Mapping[str, Any], **more: Any) -> Value:
    """A dataclass whose fields take the arguments of the same names."""
    return kind(**{name: arguments[name] for name in _fields(kind) & arguments.keys()} | more)


@cache
def defaults(kind: Any) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in signature(kind).parameters.items()}


@cache
def _fields(kind: Any) -> set[str]:
    return {field.name for field in fields(kind)}
