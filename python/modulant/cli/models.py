"""From flags to an estimator: a new one for a file, a saved one, or one with stated rates."""

import re
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

import modulant
from modulant import (
    MAPEstimator,
    MJPEstimator,
    MMISEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    marks,
)
from modulant.cli import visits
from modulant.cli.channels import saved_channels, split_names
from modulant.cli.console import UsageError
from modulant.cli.conversions import kind_of_rows
from modulant.cli.dataset import Dataset
from modulant.cli.input_warnings import warn_of_input
from modulant.cli.schedule import naming_the_schedule
from modulant.cli.selection import join_windows
from modulant.cli.values import RATES, amount, flag, given, number
from modulant.data.clock import parse_duration
from modulant.data.covariates import is_text
from modulant.data.files import FileTable, ReadOptions, load_table
from modulant.data.files.cells import Kind
from modulant.data.files.values import column_kind
from modulant.data.remedies import InputError, quote
from modulant.data.table import listed
from modulant.marks._names import FAMILIES, flatten
from modulant.parameters.checks import with_diagonal

ESTIMATORS: dict[str, Any] = {
    "events": MMPPEstimator,
    "counts": MMPPCountEstimator,
    "population": MMISEstimator,
    "visits": MJPEstimator,
    "map": MAPEstimator,
}

# Flags and the parameters that they set. A model that lacks the parameter refuses the flag.
_PARAMETERS = {
    **{name: name for name in ("time_unit", "interval", "departure_rate", "gaps", "count")},
    **{name: name for name in ("group", "window_columns", "max_gap", "resolution", "stamp")},
    **{name: name for name in ("width", "period", "period_slots", "initial", "max_iter")},
    **{name: name for name in ("harmonics", "min_stay", "excitation", "productivity")},
    "overdispersion": "overdispersion",
    "fix": "fixed",
    "tie": "tied",
    "mark": "marks",
    "covariate": "covariates",
    "jump_covariate": "jump_covariates",
    "starts": "n_init",
    "seed": "random_state",
    "jobs": "n_jobs",
}
_FIXED_BY_SAVING = (
    *("states", "criterion", "time_unit", "departure_rate", "mark", "period", "period_slots"),
    *("covariate", "jump_covariate", "initial", "starts", "max_iter", "rates", "stays"),
    *("generator", "harmonics", "fix", "tie", "min_stay"),
    *("auto", "excitation", "productivity", "overdispersion", *visits.FLAGS[1:]),
)
_IN_THE_UNIT = (
    *("max_gap", "resolution", "width", "period", "interval", "departure_rate", "horizon"),
    "min_stay",
)


def settle_kind(args: Namespace) -> Any:
    """Decide `args.model`, refuse flags that do not suit it, and give the saved model if any."""
    saved = args.saved = None if args.load is None else _load(args)
    implied = kind_of_rows(args)
    usual = "counts" if given(args, ["count"]) else "visits" if given(args, ["state"]) else "events"
    args.model = args.model or implied or usual
    visits.check_flags(args)
    for name in given(args, _PARAMETERS):
        if name == "interval" and args.model == "visits" and args.files is None:
            continue  # between simulated visits
        kinds = [k for k, cls in ESTIMATORS.items() if _PARAMETERS[name] in cls().get_params()]
        if args.model not in kinds:
            raise UsageError(f"{flag(name)} is for --model {' or '.join(kinds)}, not {args.model}")
    if len(given(args, ["time", "interval"])) == 2:
        raise UsageError("--interval is for rows that have no times; give it or --time, not both")
    for name in given(args, ["period_slots", "harmonics"]):
        if args.period is None:
            raise UsageError(f"{flag(name)} needs --period")
    if given(args, ["productivity"]) and not given(args, ["excitation", "auto"]):
        raise UsageError("--productivity needs --excitation, or --auto")
    if getattr(args, "criterion", None) == "stable_bic" and not args.auto:
        raise UsageError("--criterion stable_bic needs --auto")
    if args.schedule and (others := given(args, ["window", "window_columns", "windows"])):
        raise UsageError(
            f"--schedule says what was observed, and so does {flag(others[0])}; give one"
        )
    if saved is not None and args.files is not None:
        _default_to_saved_columns(args, saved)
    if args.channel is not None and args.bin is None:
        raise UsageError("--channel needs --bin; for columns of counts, give --count A,B,C")
    if saved is not None and given(args, ["bin"]):
        _check_binned_channels(args)
    args.estimator = ESTIMATORS[args.model]
    if args.model == "map":  # whose rows are events, and are read as such
        if given(args, ["auto"]):
            raise UsageError("--auto is not for --model map")
        if args.command == "watch":
            raise UsageError("watch follows regimes, and a MAP's states need be none")
        args.model = "events"
    if args.windows and not (args.group and args.window_columns):
        raise UsageError("--windows needs --group, and --window-columns START END")
    return saved


def _check_binned_channels(args: Namespace) -> None:
    if saved_channels(args) is None:
        if args.channel is not None:
            raise UsageError("the model has no channels; drop --channel")
    elif args.command == "watch":
        raise UsageError("the model has channels, so watch needs their counts; drop --bin")
    elif args.channel is None:
        raise UsageError("the model has channels; name the column of their labels with --channel")


def new_model(args: Namespace, data: Dataset) -> Any:
    """An estimator for the file, not yet fitted."""
    settings = _settings(args) | _columns(args, data)
    if args.mark:
        settings["marks"] = dict(_read_mark(text, data.table) for text in args.mark)
    if data.state is not None:
        settings |= visits.state_settings(args, data)
    settings["time_unit"] = args.time_unit or _natural_unit(args, data)
    model = args.estimator(**settings)
    warn_of_input(model, data)
    return model


def adapt(saved: Any, args: Namespace, data: Dataset) -> Any:
    """A saved model, with its columns named as the file spells them."""
    if data.has_dates and saved.time_unit is None and saved._clock.unit is None:
        raise InputError("the file has dates, but the model is for plain numbers in no known unit")
    settings = _settings(args) | _columns(args, data)
    saved.set_params(**{name: value for name, value in settings.items() if name != "marks"})
    if isinstance(data.count, list):
        saved.channels_ = data.count
    if families := vars(saved).get("marks_"):
        saved.marks = saved.marks_ = {
            _mark_columns(key, family, data.table): family for key, family in families.items()
        }
    warn_of_input(saved, data)
    return saved


def stated_model(args: Namespace) -> Any:
    if args.estimator in (MAPEstimator, MJPEstimator):
        raise UsageError("this model is simulated from a saved one; give --load FILE")
    if args.rates is None:
        raise UsageError("give a model to simulate: --load FILE, or --rates with --stays")
    d, generator = len(args.rates), args.generator
    if len(given(args, ["stays", "generator"])) != 1 and (d > 1 or generator):
        raise UsageError("--rates needs either --stays or --generator")
    if generator is None:
        stays = np.array(args.stays or [1.0])
        if len(stays) != d or (stays <= 0).any():
            raise UsageError(f"--stays must be {d} positive numbers, one for each of --rates")
        generator = with_diagonal((1 - np.eye(d)) / (stays[:, None] * max(d - 1, 1)))
    if args.model == "population" and args.departure_rate is None:
        raise UsageError("--model population needs --departure-rate")
    if isinstance(args.interval, str) and args.time_unit is None:
        raise UsageError(f"--interval {args.interval} needs --time-unit, which the rates are per")
    columns: dict[str, Any] = {"time": "time"}
    if args.model != "events":
        columns["count"] = "count" if args.model == "counts" else "population"
    if len(set(map(np.shape, args.rates))) > 1:
        raise UsageError("each row of --rates must have a rate for every channel")
    if (rates := np.array(args.rates)).ndim == 2:
        if args.model != "counts":
            raise UsageError("--rates with a row for each state is for --model counts")
        columns["count"] = [f"channel_{k}" for k in range(rates.shape[1])]
    return args.estimator.from_parameters(rates, generator, **_settings(args), **columns)


def _settings(args: Namespace) -> dict[str, Any]:
    settings = {_PARAMETERS[name]: getattr(args, name) for name in given(args, _PARAMETERS)}
    if "fixed" in settings:
        settings["fixed"] = dict(args.fix)
        if len(settings["fixed"]) < len(args.fix):
            raise UsageError("--fix names one parameter twice")
    return settings


def _columns(args: Namespace, data: Dataset) -> dict[str, Any]:
    table = data.table
    columns: dict[str, Any] = {"time": data.time}
    if data.count is not None:
        columns["count"] = data.count
    if data.state is not None:
        columns["state"] = data.state
    if args.group is not None:
        columns["group"] = table.column(args.group, "group")
    for name in given(args, ["covariate", "jump_covariate"]):
        wanted = split_names(getattr(args, name), table)
        columns[_PARAMETERS[name]] = [_covariate(c, data) for c in wanted]
    if args.productivity is not None:
        columns["productivity"] = table.require_numbers(args.productivity, "productivity")
    if args.windows:
        options = ReadOptions(time=False, dayfirst=args.dayfirst, timezone=args.timezone)
        spans = load_table(args.windows, options)
        table.report.warnings += spans.report.warnings
        columns["window_columns"] = join_windows(
            table, spans, columns["group"], args.window_columns
        )
    elif args.window_columns:
        columns["window_columns"] = [table.column(c, "window") for c in args.window_columns]
    return columns


def _covariate(wanted: Any, data: Dataset) -> str:
    """The schedule's column if it has one of that name. Text stays text."""

    def find(table: FileTable) -> str:
        name = table.column(wanted, "covariate")
        return name if is_text(table.frame[name]) else table.require_numbers(name, "covariate")

    if data.schedule and str(wanted).casefold() in map(str.casefold, data.schedule.frame):
        with naming_the_schedule():
            return find(data.schedule)
    return find(data.table)


def _read_mark(text: str, table: FileTable) -> tuple[Any, Any]:
    """`COLUMN`, `COLUMN:FAMILY`, `COLUMN:exponential:THRESHOLD[:ROUNDING]`,
    `COLUMN:categorical:UNSEEN` or `A,B`."""
    family: Any = None
    if text not in table.frame and ":" in text.replace("=", ":"):
        if parts := re.fullmatch(r"(?is)(.*)[:=]exponential[:=]([^:=]*)(?::([^:=]*))?", text):
            text, family = parts[1], _exponential(parts[2], parts[3])
        elif parts := re.fullmatch(r"(?is)(.*)[:=]categorical[:=]([^:=]*)", text):
            text, family = parts[1], _categorical(parts[2])
        else:
            cut = max(text.rfind(":"), text.rfind("="))
            text, family = text[:cut], text[cut + 1 :].lower()
            if family not in FAMILIES:
                raise UsageError(f"--mark: {quote(family)} is none of {', '.join(FAMILIES)}")
    names = [table.column(name, "mark") for name in split_names(text, table)]
    if family is None:
        family = "normal" if column_kind(table.frame[names[0]]) == Kind.NUMBER else "categorical"
    return _mark_columns(names[0] if len(names) == 1 else tuple(names), family, table), family


def _categorical(unseen: str) -> marks.Categorical:
    try:
        return marks.Categorical(unseen=number(unseen))
    except (ArgumentTypeError, ValueError):
        raise UsageError(
            f"--mark: the share of unseen labels is {quote(unseen)}; give one below 1, such as 0.01"
        ) from None


def _exponential(threshold: str, rounding: str | None) -> marks.Exponential:
    def read(name: str, text: str, parse: Callable[[str], float]) -> Any:
        try:
            return "auto" if text.lower() == "auto" else parse(text)
        except ArgumentTypeError as error:
            raise UsageError(f"--mark: the {name} {error}") from error

    step = 0.0 if rounding is None else read("rounding", rounding, amount)
    return marks.Exponential(read("threshold", threshold, number), rounding=step)


def _mark_columns(key: Any, family: Any, table: FileTable) -> Any:
    is_label = family == "categorical" or isinstance(family, marks.Categorical)
    find = table.column if is_label else table.require_numbers
    return tuple(find(c, "mark") for c in key) if isinstance(key, tuple) else find(key, "mark")


def _natural_unit(args: Namespace, data: Dataset) -> str | None:
    """The unit that a column's name states, or for dates the shortest that holds a usual gap."""
    if data.has_dates:
        times = data.frame[data.time]
        gap = (times.max() - times.min()) / max(len(times) - 1, 1)
        if args.gaps and times.dtype.kind == "m":
            gap = times.mean()
        elif data.kind != "events":  # nights and other holes say nothing of the time between rows
            gap = times.drop_duplicates().sort_values().diff().median()
    elif isinstance(args.interval, str):
        gap = parse_duration(args.interval, "interval")
    else:
        return data.table.stated_time_unit
    for name in given(args, _IN_THE_UNIT):
        value = getattr(args, name)
        for part in value if isinstance(value, list) else [value]:
            if not isinstance(part, str) and part != 0:
                example = "" if name == "departure_rate" else f"write it like {part:g}h, or "
                raise UsageError(f"{flag(name)} {part:g} has no unit; {example}give --time-unit")
    for name, value in args.fix or ():
        if name.partition("[")[0] in RATES and np.any(value):
            raise UsageError(f"--fix {name} is a rate with no unit; give --time-unit")
    return next((unit for unit in ("s", "min", "h") if gap <= pd.Timedelta(1, unit)), "D")


def _load(args: Namespace) -> Any:
    _refuse_changes(args, _FIXED_BY_SAVING)
    model = modulant.load(args.load)
    if args.files is None and not isinstance(model, MJPEstimator):
        _refuse_changes(args, ["interval"])
    kind = next((kind for kind, cls in ESTIMATORS.items() if type(model) is cls), None)
    if kind is None:
        raise InputError(f"{quote(args.load)} holds a {type(model).__name__}; use it from Python")
    if args.model not in (None, kind):
        raise UsageError(f"{quote(args.load)} holds a model of {kind}, not of {args.model}")
    args.model = kind
    return model


def _refuse_changes(args: Namespace, names: Sequence[str]) -> None:
    for name in given(args, names):
        raise UsageError(f"{flag(name)} cannot change a saved model; drop it, or drop --load")


def _default_to_saved_columns(args: Namespace, model: Any) -> None:
    """Flags that were left out follow the model. A position in a bare array names no column."""
    saved = vars(model)
    names = saved.get("feature_names_in_")

    def named(column: Any) -> Any:
        if isinstance(column, str) or column is None:
            return column
        if names is not None:
            return names[column]
        return None if saved.get("n_features_in_", 1) == 1 else column

    args.mark = [named(c) for key in saved.get("marks_") or () for c in flatten(key)] or None
    if args.time is None and args.interval is None and not args.spells:
        if model.time is None and args.model == "visits":
            raise InputError("the model's rows have no times; name a column of them with --time")
        if model.time is None:
            args.interval = model.interval
        elif named(model.time) is not None:
            args.time = [named(model.time)]
    if args.timezone is None and saved.get("period") is not None:
        args.timezone = getattr(model._clock.timezone, "key", None)
    args.gaps = args.gaps or saved.get("gaps")
    if (channels := saved.get("channels_")) is None:
        args.count = args.count or named(saved.get("count"))
    elif args.count is None:
        args.count = channels if all(isinstance(name, str) for name in channels) else "all"
    if args.model == "visits":
        args.state = args.state or named(model.state)
    args.productivity = named(saved.get("productivity"))
    args.group = args.group or named(model.group)
    if args.schedule and args.model in ("events", "map"):
        model.max_gap = None
    if not (args.window or args.window_columns or args.schedule):
        args.window_columns = saved.get("window_columns")
    elif not args.window_columns and "window_columns" in saved:
        model.window_columns = None
    for name in ("covariate", "jump_covariate"):
        if saved.get(f"{name}s") is not None:
            setattr(args, name, [named(c) for c in listed(saved[f"{name}s"])])
