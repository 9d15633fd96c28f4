"""The commands, their help, and the flags that each has to itself."""

import re
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from typing import Any, NoReturn

import modulant
from modulant.cli import flags, values
from modulant.cli.console import UsageError

_HELP = {
    "fit": (
        "find the states behind a file of events, counts, population sizes or visits",
        """modulant fit examples/coal.csv --time date --states 1:4
  modulant fit app.log app.log.1.gz --match ERROR --bin 1min --auto
  modulant fit metrics.csv --count errors_total --counter
  modulant fit visits.csv --spells arrived left
  modulant fit requests.csv --count requests --auto
  modulant fit services.csv --count web,api,db
  modulant fit spikes.csv --bin 0.25 --channel unit --states 2:6
  modulant fit quakes.csv --mark mag --time-unit day --plot report.png --save model.json
  modulant fit door.csv --model counts --count people --where door=north --period week
  modulant fit users.csv --model population --count users --output states.csv
  modulant fit patients.csv --time year --group id --state stage --exact-states dead
  modulant fit examples/coal.csv --states 2 --bayes""",
    ),
    "decode": (
        "give each row its state, under a saved model or a new fit",
        """modulant decode today.csv --load model.json --output states.xlsx
  modulant decode examples/coal.csv --states 2 --episodes""",
    ),
    "forecast": (
        "predict the coming count or population, under a saved model or a new fit",
        """modulant forecast today.csv --load model.json --horizon 1h,6h,1D
  modulant forecast examples/coal.csv --states 2 --horizon 10 --quantiles 0.1,0.9""",
    ),
    "simulate": (
        "draw data from a saved model or from stated rates",
        """modulant simulate --load model.json --rows 1000 --seed 1 --output drawn.csv
  modulant simulate --rates 2,15 --stays 20,5 --duration 500 | modulant fit -
  modulant simulate --model population --rates 4,18 --stays 3,1 --departure-rate 0.6""",
    ),
    "watch": (
        "follow standard input, and print each change of state under a saved model",
        """tail -F app.log | modulant watch --load model.json
  journalctl -f | modulant watch --load errors.json --match failed --json""",
    ),
}


class Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=RawDescriptionHelpFormatter, allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1,1;2,-2 is a value

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.removeprefix('argument ')}; see {self.prog} --help")


def build_parser() -> Parser:
    firsts = "\n  ".join(examples.splitlines()[0] for _, examples in _HELP.values())
    parser = Parser(
        prog="modulant",
        description=modulant.__doc__,
        epilog=f"examples:\n  {firsts}\n\nEach command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"modulant {modulant.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    own_flags = {"fit": _fit, "decode": _decode, "forecast": _forecast, "simulate": _simulate}
    for name, (purpose, examples) in _HELP.items():
        has_file = name not in ("simulate", "watch")
        command = commands.add_parser(
            name,
            prog=f"modulant {name}",
            help=purpose,
            usage=f"%(prog)s {'FILE... ' * has_file}[options]",
            description=f"{purpose.capitalize()}.\n\nexamples:\n  {examples}",
            epilog="A SPAN is a number in the unit of the rates, or like 30s, 5min, 6h, 2D, week.",
        )
        command.set_defaults(files=None, load=None, saved=None, windows=None, schedule=None)
        command.set_defaults(channel=None)
        if name == "watch":
            _watch(command)
            continue
        own_flags[name](command.add_argument)
        if name != "fit":
            command.add_argument("--load", metavar="MODEL", help="use a model that --save wrote")
        flags.kind(command.add_argument_group("what the rows are").add_argument)
        if has_file:
            files = "tables or logs, which are read as one, or - for standard input"
            command.add_argument("files", nargs="+", metavar="FILE", help=files)
            flags.columns(command.add_argument_group("rows and columns").add_argument)
            conversions = command.add_argument_group("rows that are not yet counts").add_argument
            flags.conversions(conversions)
            conversions("--channel", metavar="COLUMN", help="with --bin, count each label apart")
            flags.spells(conversions)
            flags.model(command.add_argument_group("the model").add_argument)
            flags.visits(command.add_argument_group("states seen at visits").add_argument)
        flags.results(command.add_argument_group("results").add_argument)
        if has_file:
            reading = command.add_argument_group("reading a file that is ambiguous").add_argument
            flags.whole_files(reading)
            flags.reading(reading)
    return parser


def _fit(add: Any) -> None:
    add("--intervals", action="store_true", help="give 95%% confidence intervals")
    add("--bayes", action="store_true", help="sample the posterior of the best model (events)")
    add("--draws", type=values.whole(10), metavar="N", help="for each of 4 chains (default: 4000)")
    _min_duration(add)


def _min_duration(add: Any) -> None:
    add(
        "--min-duration",
        type=values.duration,
        metavar="SPAN",
        help="a shorter episode becomes part of a neighbour",
    )


def _decode(add: Any) -> None:
    add("--episodes", action="store_true", help="write a row for each stay in a state")
    add("--incidents", action="store_true", help="or for each unusual one, strongest first")
    _min_duration(add)
    add(
        "--algorithm",
        choices=["viterbi", "posterior"],
        default="viterbi",
        help="the most probable path (default), or the most probable state of each row",
    )


def _forecast(add: Any) -> None:
    add(
        "--horizon",
        type=values.durations,
        required=True,
        metavar="SPAN,...",
        help="how far beyond the end of the data",
    )
    add(
        "--quantiles",
        type=values.numbers,
        metavar="P,...",
        help="default: 0.05,0.5,0.95",
    )


def _simulate(add: Any) -> None:
    add(
        "--rates",
        type=lambda text: values.matrix(text) if ";" in text else values.numbers(text),
        metavar="R,...",
        help="each state's rate of events; for counts in channels, a row for each: '1,5,2;4,1,2'",
    )
    add("--stays", type=values.numbers, metavar="T,...", help="each state's mean stay")
    add("--generator", type=values.matrix, metavar="Q", help="or all jump rates: '-1,1;2,-2'")
    add("--rows", "-n", type=values.whole(1, 10**9), metavar="N", help="default: 1000")
    add("--groups", type=values.whole(1), metavar="N", help="for visits; each has --rows of them")
    add("--duration", type=values.duration, metavar="SPAN", help="or the time to cover")


def _watch(command: ArgumentParser) -> None:
    add = command.add_argument
    add("--load", required=True, metavar="MODEL", help="a model that --save wrote")
    add(
        "--confidence",
        type=values.number,
        metavar="P",
        help="a state's probability, against the present one alone, at which it takes over "
        "(default: up to 0.99, as the model allows); 0.5 follows the most probable state",
    )
    add("--json", action="store_true", help="print each change as a line of JSON")
    flags.rows(command.add_argument_group("rows and columns").add_argument)
    flags.conversions(command.add_argument_group("rows that are not yet counts").add_argument)
    flags.reading(command.add_argument_group("reading lines that are ambiguous").add_argument)
    unused: tuple[str, ...] = (
        "model",
        "time_unit",
        "interval",
        "gaps",
        "spells",
        "stamp",
        "width",
        "output",
    )
    unused += ("skip_bad_rows", "header_line", "sheet", "max_gap")
    command.set_defaults(files=["-"], window=None, window_columns=None, **dict.fromkeys(unused))
