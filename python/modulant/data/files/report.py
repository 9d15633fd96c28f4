"""What the reader has to tell: choices that it made, warnings, and bad rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from modulant.data.remedies import InputError, InputWarning, Option, quote
from modulant.utils.typing import Ints

SKIP = Option("skip_bad_rows", True)
_MOST_NAMED, _FEW = 8, 5


class BadRowsError(InputError):
    """Rows that `skip_bad_rows` would drop."""


@dataclass
class Report:
    """Rows are named as the user sees them: by the lines of a text, or the rows of a sheet."""

    skip_bad_rows: bool = False
    row_word: str = "line"
    notes: list[str] = field(default_factory=list)
    warnings: list[InputWarning] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    has_short_rows: bool = False
    n_before: int = 0  # lines of the text that came before those that are read
    # Lines are counted on through several files. Each has its name and the lines before it.
    files: list[tuple[str, int]] = field(default_factory=list)

    def name(self, lines: Sequence[int] | Ints) -> str:
        """`line 7`, or `lines 7, 9 and 12`."""
        named = [self._place(line) for line in lines[:_MOST_NAMED]]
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
        among: int | None = None,
    ) -> None:
        """Stop at bad rows, or record that they are skipped. `problem` describes the first.

        If they are a large share `among` all rows, the rest would give a wrong answer, and so
        skipping is not advised.
        """
        if len(lines) == 0:
            return
        problem = f"{self.name(lines[:1])} {problem}"
        if len(lines) > 1:
            problem += f" (likewise {self.name(lines[1:])})"
        rows = "1 row" if len(lines) == 1 else f"{len(lines):,} rows"
        if not self.skip_bad_rows:
            is_few = among is None or len(lines) < max(_FEW, among / 10)
            way_out = (f", or skip {rows} with ", SKIP) if is_few else ()
            raise BadRowsError(f"{problem}; ", *remedy, *way_out)
        self.skipped = sorted([*self.skipped, *map(int, lines)])
        self.warn(f"skipped {rows}: {problem}")

    def note_matches(self, pattern: str, n_kept: int, n_rows: int) -> None:
        if n_kept == 0:
            raise InputError(f"none of the {n_rows:,} rows has text that matches {quote(pattern)}")
        self.notes.append(f"kept the {n_kept:,} of {n_rows:,} rows that match {quote(pattern)}")

    def _place(self, line: int) -> str:
        for name, n_before in reversed(self.files):
            if line > n_before:
                return f"{line - n_before} of {quote(name, 200)}"
        return str(line + self.n_before)
