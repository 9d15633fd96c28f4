"""The commands, their flags and their help."""

import re
from argparse import Action, ArgumentParser, BooleanOptionalAction, RawDescriptionHelpFormatter
from typing import Any, NoReturn

import modulant
from modulant.cli import values
from modulant.cli.console import UsageError
from modulant.data.table import listed

_HELP = {
    "fit": (
        "find the states behind a file of events, counts or population sizes",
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


class _OneOrSeveral(Action):
    """A list, once the flag is repeated."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: Any = None) -> None:
        earlier = getattr(namespace, self.dest)
        setattr(namespace, self.dest, value if earlier is None else [*listed(earlier), value])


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
        _kind(command.add_argument_group("what the rows are").add_argument)
        if has_file:
            files = "tables or logs, which are read as one, or - for standard input"
            command.add_argument("files", nargs="+", metavar="FILE", help=files)
            _columns(command.add_argument_group("rows and columns").add_argument)
            conversions = command.add_argument_group("rows that are not yet counts").add_argument
            _conversions(conversions)
            conversions("--channel", metavar="COLUMN", help="with --bin, count each label apart")
            _spells(conversions)
            _model(command.add_argument_group("the model").add_argument)
        _results(command.add_argument_group("results").add_argument)
        if has_file:
            reading = command.add_argument_group("reading a file that is ambiguous").add_argument
            _whole_files(reading)
            _reading(reading)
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
        default=[0.05, 0.5, 0.95],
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
    _rows(command.add_argument_group("rows and columns").add_argument)
    _conversions(command.add_argument_group("rows that are not yet counts").add_argument)
    _reading(command.add_argument_group("reading lines that are ambiguous").add_argument)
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


def _kind(add: Any) -> None:
    add(
        "--model",
        choices=["events", "counts", "population"],
        help="event times (default), counts per interval (default with --count), or sizes",
    )
    add(
        "--time-unit",
        type=values.unit,
        metavar="UNIT",
        help="what rates are per, such as s, 5min, h, day or year; for times that are numbers, "
        "what they count",
    )
    add("--interval", type=values.duration, metavar="SPAN", help="between rows that have no times")
    add(
        "--departure-rate",
        type=values.amount,
        metavar="RATE",
        help="at which each member of a population leaves (a fit estimates it by default)",
    )


def _rows(add: Any) -> None:
    add(
        "--time",
        nargs="+",
        metavar="COLUMN",
        help="the times, or the columns of their parts (default: the only plausible column)",
    )
    add(
        "--count",
        action=_OneOrSeveral,
        metavar="COLUMN",
        help="the counts or sizes (default: the only plausible one); A,B,C or all for channels, "
        "such as neurons or services; may be repeated",
    )
    add("--group", metavar="COLUMN", help="names separate sequences that share one model")
    add(
        "--where",
        type=values.condition,
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep only these rows; also !=, <, <=, >, >=; may be repeated",
    )
    add("--match", metavar="REGEX", help="keep only the events whose message has this")


def _columns(add: Any) -> None:
    _rows(add)
    add("--gaps", action="store_true", default=None, help="the times are waiting times")
    add("--window", nargs=2, metavar=("START", "END"), help="the span that was observed")
    add("--window-columns", nargs=2, metavar=("START", "END"), help="each group's span")
    add("--windows", metavar="FILE", help="the table with those columns, a row for each group")
    add(
        "--schedule",
        metavar="FILE",
        help="the spells that were observed: start, end, and any group and covariates",
    )
    add("--max-gap", type=values.duration, metavar="SPAN", help="a longer gap was not observed")
    add(
        "--resolution",
        type=values.duration,
        metavar="SPAN",
        help="the clock's tick: a stamp means that the event fell in the tick that begins at it; "
        "0 takes times literally",
    )
    add("--stamp", choices=["start", "end"], help="the edge of its bin that a time marks (end)")
    add("--width", type=values.duration, metavar="SPAN", help="of every bin of counts")


def _conversions(add: Any) -> None:
    add("--bin", type=values.duration, metavar="SPAN", help="count the events in bins this wide")
    add("--counter", action="store_true", default=None, help="the column is a running total")
    add("--per", type=values.duration, metavar="SPAN", help="the column is a rate per this time")
    add("--absent", choices=["zero"], help="a bin that has no row had no events")


def _spells(add: Any) -> None:
    add(
        "--spells",
        nargs=2,
        metavar=("START", "END"),
        help="each row is a stay: count those present, at every --interval",
    )


def _model(add: Any) -> None:
    add(
        "--auto",
        action="store_true",
        default=None,
        help="look for daily and weekly cycles, clustering and extra noise too, and keep what pays",
    )
    add(
        "--states",
        type=values.state_counts,
        metavar="N",
        help="how many states: 3, or several to compare, as 2,3,6 or 1:4 (the default; 1:6 with "
        "--auto)",
    )
    add(
        "--criterion",
        choices=["bic", "aic", "icl", "stable_bic"],
        help="what chooses among them (default: bic, or with --auto stable_bic)",
    )
    add(
        "--excitation",
        choices=["exponential", "power"],
        help="each event or count raises the rate after it, which then fades in this way",
    )
    add("--productivity", metavar="COLUMN", help="scales an event's offspring, as a magnitude does")
    add(
        "--overdispersion",
        action="store_true",
        default=None,
        help="counts vary more than Poisson counts do",
    )
    add(
        "--mark",
        "--marks",
        action="append",
        metavar="COLUMN[:FAMILY]",
        help="a value whose law depends on the state: normal (default for numbers), lognormal, "
        "gamma, poisson, negative_binomial, exponential[:THRESHOLD] or categorical[:UNSEEN] "
        "(default for text); A,B is jointly normal; may be repeated",
    )
    add(
        "--period",
        type=values.one_or_several(values.duration),
        metavar="SPAN,...",
        help="a cycle in the rates: day, week, or both as day,week",
    )
    for_each_period = values.one_or_several(values.whole(1, 10_080))
    add("--period-slots", type=for_each_period, metavar="N,...", help="steps in each cycle")
    add(
        "--harmonics",
        type=for_each_period,
        metavar="N,...",
        help="make each cycle smooth, with so many pairs of sine and cosine",
    )
    for flag, target in (("--covariate", "event"), ("--jump-covariate", "jump")):
        add(
            flag,
            f"{flag}s",
            action="append",
            metavar="COLUMN",
            help=f"acts log-linearly on the {target} rates; numbers or text, from the rows or "
            "from --schedule; may be repeated",
        )
    add(
        "--fix",
        type=values.assignment,
        action="append",
        metavar="NAME=VALUE",
        help="hold a parameter that --intervals names, as in 'rates[0]=0'; may be repeated",
    )
    add(
        "--tie",
        type=values.equal_names,
        action="append",
        metavar="NAME[=NAME...]",
        help="make parameters equal: rates for all states, or 'rates[0]=rates[2]'; may be repeated",
    )
    add("--min-stay", type=values.duration, metavar="SPAN", help="no state's mean stay is shorter")
    add("--initial", choices=["stationary", "estimate"], help="the law of the first state")
    add("--starts", type=values.whole(1), metavar="N", help="how many starting points to try")
    add("--max-iter", type=values.whole(1), metavar="N", help="passes for each (default: 2000)")


def _results(add: Any) -> None:
    add(
        "--output",
        "-o",
        metavar="FILE",
        help="write the rows to .csv, .tsv, .jsonl, .xlsx or .parquet, or - for standard output",
    )
    add("--json", action="store_true", help="print the results as JSON")
    add("--save", metavar="FILE", help="write the model, for --load or modulant.load")
    add("--plot", metavar="FILE", help="draw the results to .png, .pdf or .svg")
    add("--seed", type=values.whole(0, 2**32 - 1), metavar="N", help="for the random draws")
    add("--jobs", "-j", type=values.jobs, metavar="N", help="threads; -1 for all cores")
    add("--quiet", "-q", action="store_true", help="show no progress")


def _reading(add: Any) -> None:
    add("--dayfirst", action=BooleanOptionalAction, help="whether 03/04/2021 is in April")
    add("--yearfirst", action=BooleanOptionalAction, help="whether 23/05/08 is in 2023")
    add("--year", type=values.whole(1000, 9000), help="of the earliest stamp, if stamps have none")
    add("--date-format", metavar="FORMAT", help="such as '%%d %%m %%Y'")
    add("--timezone", metavar="ZONE", help="of dates that state none, such as Europe/Berlin")
    add("--unix", choices=["s", "ms", "us", "ns"], help="the times are Unix stamps in this unit")
    add("--no-unix", dest="unix", action="store_false", default=None, help="they are plain numbers")
    add("--serial-days", action=BooleanOptionalAction, help="the times are a spreadsheet's days")
    add("--log", action=BooleanOptionalAction, help="whether the text is a log or a table")
    add("--separator", metavar="MARK", help="between fields; also tab or space")
    add("--decimal", metavar="MARK", help=". or ,")
    add("--encoding", metavar="NAME", help="such as cp1250")


def _whole_files(add: Any) -> None:
    add("--skip-bad-rows", action="store_true", help="name such rows and go on without them")
    add("--header-line", type=values.whole(0), metavar="N", help="counted from 1; 0 for none")
    add("--sheet", metavar="NAME", help="of a workbook")
