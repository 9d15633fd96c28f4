"""The cost of every path, as ratios from one run on one thread, beside its target.

python bench/speed.py [--data DIR] [--earlier PYTHON] [WORD ...]

PYTHON is an interpreter that has an earlier build of modulant. Only the rows that hold one of the
WORDs are measured. Rows that need data, an earlier build or a peer are skipped without it.
"""

import argparse
import os
import subprocess
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

from common import show_machine
from workloads import counts, fits, passes, peers, streams

ROWS = [row for module in (fits, passes, counts, streams, peers) for row in module.ROWS]


def earlier_seconds(row, options):
    data = ["--data", options.data] if options.data else []
    command = [options.earlier, __file__, "--seconds", *data, row.work]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return float(
        subprocess.run(command, stdout=subprocess.PIPE, env=environment, check=True).stdout
    )


def outcome(row, options):
    if (value := row.measure(options.data)) is None:
        return "skipped"
    if row.kind == "times faster":
        if options.earlier is None:
            return f"{value:.3g} s"
        value = earlier_seconds(row, options) / value
    is_met = value <= row.target if row.kind == "at most" else value >= row.target
    return (
        f"{value:7.{0 if value >= 100 else 1 if value >= 3 else 2}f}{'' if is_met else '  missed'}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--data", type=Path, help="the folder of public data")
    parser.add_argument("--earlier", metavar="PYTHON")
    parser.add_argument("--seconds", action="store_true", help="print one row's time alone")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = [r for r in ROWS if not options.words or any(w in r.work for w in options.words)]
    with threadpool_limits(1):
        if options.seconds:
            print(rows[0].measure(options.data))
            return
        show_machine()
        width = max(len(row.work) for row in rows)
        for row in rows:
            target = (
                f"{row.target:g} {row.kind}"
                if "times" in row.kind
                else f"{row.kind} {row.target:g}"
            )
            print(f"{row.work:{width}}  {target:16}  {outcome(row, options)}", flush=True)


if __name__ == "__main__":
    main()
