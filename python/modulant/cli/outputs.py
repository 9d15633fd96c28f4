"""Where results go: checked before the work starts, and written once it has all succeeded."""

import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from modulant.cli.console import Console, UsageError
from modulant.cli.json import as_json
from modulant.data.files import atomic_output, check_output, printable, write_table
from modulant.data.files.inputs import find_inputs
from modulant.data.remedies import quote
from modulant.utils.extras import require

_PICTURES = ("png", "pdf", "svg", "jpg", "jpeg")


@dataclass
class Results:
    """What a command found. The costly parts are made only if a flag asks for them."""

    model: Any
    facts: dict[str, Any]  # for --json
    rows: Callable[[], pd.DataFrame]
    figure: Callable[[], Any]
    text: str = ""
    rows_are_the_answer: bool = False  # so they go to standard output, unless a file is named


def check_outputs(args: Namespace) -> None:
    paths = {f"--{n}": p for n in ("output", "save", "plot") if (p := getattr(args, n)) is not None}
    if args.json and args.output == "-":
        raise UsageError("--json and --output - both want standard output; name a file for one")
    if len({Path(path).expanduser().resolve() for path in paths.values()}) < len(paths):
        raise UsageError(f"{' and '.join(paths)} must name different files")
    for flag, path in paths.items():
        if path == "-" and flag != "--output":
            raise UsageError(f"{flag} needs the name of a file")
        check_output(path, inputs=_inputs(args), table=flag == "--output")
    if args.plot is not None:
        if _ending(args.plot) not in _PICTURES:
            raise UsageError(f"--plot {quote(args.plot)} must end in .png, .pdf, .svg or .jpg")
        require("matplotlib", "plot")


def deliver(results: Results, args: Namespace, console: Console) -> Callable[[], None]:
    """Write the files, and give what remains to be done once progress has left the screen."""
    rows, written = None, []
    if args.output is not None or results.rows_are_the_answer:
        console.stage("preparing the rows")
        rows = results.rows()
    if args.plot is not None:
        console.stage(f"drawing {args.plot}")
        figure = results.figure()
        with atomic_output(args.plot, inputs=_inputs(args)) as file:
            figure.savefig(file, format=_ending(args.plot), dpi=150)
        written.append(f"the picture to {args.plot}")
    if args.save is not None:
        results.model.save(args.save)
        written.append(f"the model to {args.save}")
    if rows is not None and args.output not in (None, "-"):
        console.stage(f"writing {args.output}")
        write_table(rows, args.output, inputs=_inputs(args))
        written.append(f"{len(rows):,} rows to {args.output}")
        rows = None

    def finish() -> None:
        if args.json:
            facts = results.facts | {"warnings": console.warnings}
            facts |= {} if rows is None else {"rows": rows}
            print(as_json(facts))
            return
        closing = printable(f"Wrote {', '.join(written)}.") if written else None
        if words := "\n\n".join(filter(None, [results.text, closing])):
            print(words, file=sys.stdout if rows is None else sys.stderr)
        if rows is not None:
            write_table(rows, "-")

    return finish


def _inputs(args: Namespace) -> list[str]:
    files = [file.name for file in find_inputs(args.files)] if args.files else []
    return [*files, *filter(None, (args.load, args.windows, args.schedule))]


def _ending(path: str) -> str:
    return Path(path).suffix[1:].lower()
