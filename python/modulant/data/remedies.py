"""Errors whose remedy reads as a Python argument or as a command-line flag."""

import shlex
from dataclasses import dataclass


@dataclass(frozen=True)
class Option:
    """A setting that a message recommends."""

    name: str
    value: object
    in_python: str = ""  # what stands for it there, if that is no keyword

    def __str__(self) -> str:
        return self.in_python or f"{self.name}={self.value!r}"

    def as_flag(self) -> str:
        """`--skip-bad-rows`, `--no-header` or `--timezone Europe/Berlin`."""
        flag = self.name.replace("_", "-")
        if isinstance(self.value, bool):
            return f"--{flag}" if self.value else f"--no-{flag}"
        values = self.value if isinstance(self.value, tuple) else (self.value,)
        return " ".join([f"--{flag}", *(shlex.quote(str(value)) for value in values)])


class _Message(Exception):
    """Built from pieces of text and `Option`s, so that the user's own text is never a template."""

    def __str__(self) -> str:
        return "".join(map(str, self.args))

    def with_flags(self) -> str:
        """The message for someone at a command line."""
        return "".join(part.as_flag() if isinstance(part, Option) else part for part in self.args)


class InputError(_Message, ValueError):
    """Input that cannot be read as it stands."""


class InputWarning(_Message, UserWarning):
    """Input that was read on an assumption, or only in part."""


def spells_option(columns: tuple[str, ...]) -> Option:
    return Option("spells", columns, "modulant.convert.population_from_spells")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def quote(value: object, limit: int = 60) -> str:
    """A value for a message: on one short line, with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")
