"""The `modulant` command. Nothing else imports this package.

flags (`parser`, `flags`, `values`) → rows (`reading`, `selection`, `conversions`, `schedule`) →
columns and an estimator (`models`, `channels`, `visits`) → results (`commands`) → words (`report`,
`visit_report`, `map_report`) and files (`outputs`).

`watch` goes from lines (`watcher`) over rows (`feed`) to changes of state (`changes`).
"""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress

from modulant.cli.console import Console, UsageError, say
from modulant.cli.outputs import Results, check_outputs, deliver
from modulant.cli.parser import build_parser

__all__ = ["main"]

FAILED, MISUSED, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line on `argv`, by default the process's own, and give its exit status."""
    try:
        _run(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        say("error", "interrupted")
        if argv is None:  # an orderly exit would pull the interpreter from under the fit's threads
            os._exit(INTERRUPTED)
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
    if args.command == "watch":
        from modulant.cli.watch import watch

        return watch(args)
    check_outputs(args)
    from modulant.cli.commands import COMMANDS  # slow to load, so not before it is needed

    with Console(quiet=args.quiet) as console:
        results = _in_background(lambda: COMMANDS[args.command](args, console))
        finish = deliver(results, args, console)
    finish()


def _in_background(work: Callable[[], Results]) -> Results:
    """Keep this thread free, so that Ctrl-C acts at once even in the midst of a long pass."""
    outcome: Future[Results] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not outcome.done():
        wait([outcome], timeout=0.1)  # Windows delivers no signal to an endless wait
    return outcome.result()


def _abandon_output() -> None:
    """Python flushes standard output as it exits, and would report a failure a second time."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
