"""The `modulant` command. Nothing else imports this package.

flags (`_parser`, `_values`) → rows (`_dataset`, `_selection`) → columns and an estimator
(`_models`) → results (`_commands`) → words (`_report`) and files (`_outputs`).
"""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from modulant.cli._commands import COMMANDS
from modulant.cli._console import Console, UsageError, say
from modulant.cli._outputs import check_outputs, deliver
from modulant.cli._parser import build_parser

__all__ = ["main"]

FAILED, MISUSED, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line on `argv`, by default the process's own, and give its exit status."""
    try:
        _run(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        say("error", "interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # the reader has seen enough, as `head` soon has
        _abandon_output()
        return PIPE_CLOSED
    except Exception as error:
        if os.environ.get("MODULANT_TRACEBACK"):
            raise
        say("error", error)
        if isinstance(error, OSError) and error.filename is None:
            _abandon_output()
        return MISUSED if isinstance(error, UsageError) else FAILED
    return 0


def _run(argv: Sequence[str]) -> None:
    if hasattr(sys.stdout, "reconfigure"):  # a label must not fail for a terminal's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = build_parser().parse_args(argv or ["--help"])
    except SystemExit:  # after the help or the version
        return
    check_outputs(args)
    with Console(quiet=args.quiet) as console:
        finish = deliver(COMMANDS[args.command](args, console), args, console)
    finish()


def _abandon_output() -> None:
    """Python flushes standard output as it exits, and would report a failure a second time."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
