"""Help, progress, Ctrl-C and pipes."""

import io
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import modulant
from modulant.cli import commands, console, parser

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(modulant.__file__).parents[1])}
DOCS = Path(__file__).parents[2] / "docs" / "command-line.md"


def start(*arguments):
    command = [sys.executable, "-m", "modulant", *arguments]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    return subprocess.Popen(command, env=ENVIRONMENT, text=True, **pipes)


@pytest.mark.parametrize("command", ["", *commands.COMMANDS, "watch"])
def test_help_has_examples_that_parse_and_flags_that_are_documented(command, run):
    status, out, _ = run(f"{command} --help")
    examples = re.findall(r"^  (?:\w[^|\n]*\| )??modulant ((?:'[^']*'|[^|\n])*)", out, re.MULTILINE)
    assert status == 0
    assert len(examples) >= 2
    for example in examples:
        parser.build_parser().parse_args(shlex.split(example))
    flags = set(re.findall(r"^  (--[\w-]+)", out, re.MULTILINE))
    assert flags <= set(re.findall(r"--[\w-]+", DOCS.read_text(encoding="utf-8")))


def test_the_manuals_commands_run_and_print_what_it_shows(run):
    pytest.importorskip("matplotlib")
    text = DOCS.read_text(encoding="utf-8")
    blocks = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    results = [run(line.removeprefix("modulant ")) for line in blocks.splitlines()]
    assert [result.err for result in results if result.status] == []
    shown = re.search(r"```text\n(.*?)```", text, re.DOTALL)[1]
    overfitted = r"(?m)^ +[34] +-.*\n"  # their last digits may differ between processors
    assert re.sub(overfitted, "", results[0].out) == re.sub(overfitted, "", shown)


def test_a_long_run_shows_progress_unless_it_is_quiet(run, monkeypatch):
    def slow(args):
        time.sleep(0.3)
        return read(args)

    read = commands.read_dataset
    monkeypatch.setattr(commands, "read_dataset", slow)
    monkeypatch.setattr(console, "PATIENCE", 0.1)
    assert "modulant: reading visits.csv, " in run("fit visits.csv --states 1").err
    assert run("fit visits.csv --states 1 --quiet").err == ""


def test_a_terminals_progress_line_is_erased(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(console, "PATIENCE", 0)
    with console.Console() as shown:
        shown.stage("fitting")
        modulant.MMPPEstimator(verbose=1).fit([1, 2, 2.1, 2.2, 2.3, 7, 12, 12.5, 20])
        time.sleep(0.6)
        shown.warnings.clear()
    assert re.search(r"\rmodulant: fitting \(2 states, \d+ passes\)", terminal.getvalue())
    assert re.search(r"\r +\r$", terminal.getvalue())


def test_a_bug_is_one_line_too(run, monkeypatch):
    monkeypatch.setattr(commands, "read_dataset", lambda args: {}["key"])
    assert run("fit visits.csv") == (
        1,
        "",
        "modulant: error: unexpected KeyError: 'key' (MODULANT_TRACEBACK=1 shows where)\n",
    )


def test_a_closed_pipe_ends_the_run_in_silence():
    with start("simulate", "--rates", "2", "--rows", "100000", "--quiet") as process:
        assert process.stdout.readline() == "time,state\n"
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (141, "")


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_fit_and_leaves_no_file(run):
    run("simulate --rates 2,15 --stays 20,5 --rows 50000 --seed 0 --output long.csv")
    with start("fit", "long.csv", "--states", "30:31", "--jobs", "2", "-o", "rows.csv") as process:
        try:
            while "fitting" not in (line := process.stderr.readline()):
                assert line
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=20)
        finally:
            process.kill()
    assert (process.returncode, out, err) == (130, "", "modulant: error: interrupted\n")
    assert not list(Path().glob("*rows*"))
