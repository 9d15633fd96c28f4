"""What the reader has to tell: choices that it made, warnings, and bad rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from modulant.data.remedies import InputError, InputWarning, Option
from modulant.utils.typing import Ints

SKIP = Option("skip_bad_rows", True)
_MOST_NAMED = 8


@dataclass
class Report:
    """Rows are named as the user sees them: by the lines of a text, or the rows of a sheet."""

    skip_bad_rows: bool = False
    row_word: str = "line"
    notes: list[str] = field(default_factory=list)
    warnings: list[InputWarning] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)

    def name(self, lines: Sequence[int] | Ints) -> str:
        """`line 7`, or `lines 7, 9 and 12`."""
        named = [str(line) for line in lines[:_MOST_NAMED]]
        if len(named) == 1:
            return f"{self.row_word} {named[0]}"
        last = f"{len(lines) - _MOST_NAMED:,} more" if len(lines) > _MOST_NAMED else named.pop()
        return f"{self.row_word}s {', '.join(named)} and {last}"

    def warn(self, *parts: str | Option) -> None:
        self.warnings.append(InputWarning(*parts))

    def reject(
        self,
        lines: Sequence[int] | Ints,
        problem: str,
        remedy: tuple[str | Option, ...] = ("correct it",),
    ) -> None:
        """Stop at bad rows, or record that they are skipped. `problem` describes the first."""
        if len(lines) == 0:
            return
        problem = f"{self.name(lines[:1])} {problem}"
        if len(lines) > 1:
            problem += f" (likewise {self.name(lines[1:])})"
        rows = "1 row" if len(lines) == 1 else f"{len(lines):,} rows"
        if not self.skip_bad_rows:
            raise InputError(f"{problem}; ", *remedy, f", or skip {rows} with ", SKIP)
        self.skipped = sorted([*self.skipped, *map(int, lines)])
        self.warn(f"skipped {rows}: {problem}")
