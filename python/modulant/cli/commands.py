"""`fit`, `decode`, `forecast` and `simulate`."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

import modulant
from modulant import MAPEstimator, MJPEstimator, RegimeSearch, StateCountSearch
from modulant.analysis.incidents import incidents_among
from modulant.analysis.segments import episode_runs, episode_table
from modulant.cli import findings, map_report, report, visit_report
from modulant.cli.console import Console, UsageError
from modulant.cli.conversions import CONVERSIONS
from modulant.cli.dataset import Dataset
from modulant.cli.models import adapt, new_model, settle_kind, stated_model
from modulant.cli.outputs import Results
from modulant.cli.reading import read_dataset
from modulant.cli.values import flag, given

_MOST_CHECKED = 200_000  # rows; beyond this a check would cost more than reading them
_NOT_FOR_BAYES = (
    *("period", "covariate", "jump_covariate", "fix", "tie", "min_stay"),
    *("auto", "excitation", "productivity"),
)
_FREE_PARAMETERS = (
    r"^rates\[|^generator\[(\d+), (?!\1\])|\.\w+\["  # the diagonal follows from the rest
)


def fit(args: Namespace, console: Console) -> Results:
    _check_bayes(args)
    if args.min_duration is not None and (args.state or args.model in ("visits", "map")):
        raise UsageError("for this model, --min-duration goes with decode --episodes")
    data, model, search = _model_of_file(args, console)
    facts = report.of_data(data, model) | report.of_search(search) | _report(args).of_model(model)
    is_checked = len(data.frame) <= _MOST_CHECKED
    if has_regimes := _report(args) is report:
        console.stage("finding the episodes")
        history = data.apply(partial(_history, model, args.min_duration))
        facts["episodes"], facts["incidents"] = history
    else:
        facts |= _report(args).of_estimates(model, data, is_checked or args.intervals)
    if is_checked:
        console.stage("checking the fit")
        facts["goodness_of_fit"] = report.of_check(data.apply(model.goodness_of_fit))
    if has_regimes:
        facts |= findings.of_faults(facts, data, model)
    if args.intervals:
        console.stage("finding the intervals")
        facts["intervals"] = data.apply(model.confidence_intervals).reset_index()
    decoder = model
    if args.bayes:
        console.stage("sampling the posterior")
        decoder = data.apply(_sampler_for(model, args).fit)
        summary = decoder.summary().filter(regex=_FREE_PARAMETERS, axis=0)
        facts["posterior"] = summary.rename_axis("parameter").reset_index()

    def figure() -> Any:
        if args.estimator is MAPEstimator:
            with suppress(ValueError):  # the record is too short for those statistics
                return modulant.plot.burstiness(search, data.frame, **data.observed)
        return modulant.plot.report(search, data.frame, **data.observed)

    return Results(
        model,
        facts,
        rows=lambda: _with_states(data, decoder),
        figure=figure,
        text=_report(args).fit_in_words(facts, model),
    )


def decode(args: Namespace, console: Console) -> Results:
    if args.episodes and args.incidents:
        raise UsageError("give --episodes or --incidents, not both")
    spans = "--episodes" if args.episodes else "--incidents" if args.incidents else None
    if spans and args.algorithm != "viterbi":
        raise UsageError(f"--algorithm is for the states of rows; drop it, or drop {spans}")
    if args.min_duration is not None and not spans:
        raise UsageError("--min-duration needs --episodes or --incidents")
    data, model, search = _model_of_file(args, console)
    console.stage("decoding")
    if spans:
        method = model.segments if args.episodes else model.incidents
        rows = data.apply(method, min_duration=args.min_duration)
    else:
        rows = _with_states(data, model, args.algorithm)
    facts = report.of_data(data, model) | _report(args).of_model(model)
    return Results(
        model,
        facts,
        rows=lambda: rows,
        figure=lambda: modulant.plot.report(search or model, data.frame, **data.observed),
        text=_report(args).decoding_in_words(facts),
        rows_are_the_answer=True,
    )


def forecast(args: Namespace, console: Console) -> Results:
    if not all(0 < level < 1 for level in args.quantiles or ()):
        raise UsageError("--quantiles must lie between 0 and 1, as 0.05,0.95 do")
    if 0 in args.horizon:
        raise UsageError("--horizon must be positive")
    data, model, _ = _model_of_file(args, console)
    console.stage("forecasting")
    table = data.apply(model.forecast, args.horizon, *filter(None, [args.quantiles]))
    facts = report.of_data(data, model) | _report(args).of_model(model) | {"forecast": table}

    def figure() -> Any:
        horizon = table["horizon"].max()
        return modulant.plot.forecast(model, data.frame, horizon, **data.observed).figure

    return Results(model, facts, lambda: table, figure, _report(args).forecast_in_words(facts))


def simulate(args: Namespace, console: Console) -> Results:
    if len(given(args, ["rows", "duration"])) == 2:
        raise UsageError("give --rows or --duration, not both")
    model = settle_kind(args) or stated_model(args)
    console.stage("simulating")
    if args.model == "visits":
        X, states = _sample_visits(model, args)
    elif args.duration is None:
        X, states = model.sample(args.rows or 1000, random_state=args.seed)
    elif args.model == "events":
        X, states = model.sample(duration=args.duration, random_state=args.seed)
    else:
        steps = model._reader().clock.duration(args.duration, "duration") / model.interval_
        n_rows = int(steps + 1e-9) + (args.model == "population")
        X, states = model.sample(max(n_rows, 1), random_state=args.seed)
    frame = pd.DataFrame(X)
    roles = {model.time: "time"}
    if "channels_" in vars(model):
        pairs = zip(model._reader().sample_columns(), model.channels_, strict=True)
        roles |= {column: f"channel_{name}" for column, name in pairs}
    else:
        roles |= {vars(model).get("count"): "count", vars(model).get("state"): "value"}
    frame.columns = [c if isinstance(c, str) else roles.get(c, f"column_{c}") for c in frame]
    return Results(
        model,
        {"model": args.model} | _report(args).of_model(model),
        rows=lambda: _beside(frame, {"state": states}),
        figure=lambda: modulant.plot.report(model, X),
        rows_are_the_answer=True,
    )


COMMANDS: dict[str, Callable[[Namespace, Console], Results]] = {
    command.__name__: command for command in (fit, decode, forecast, simulate)
}


def _report(args: Namespace) -> Any:
    """The module that tells of this kind of model."""
    return {MJPEstimator: visit_report, MAPEstimator: map_report}.get(args.estimator, report)


def _sample_visits(model: Any, args: Namespace) -> tuple[Any, Any]:
    clock = model._reader().clock
    gap, n_visits = clock.duration(args.interval or 1, "interval"), args.rows or 10
    if args.duration is not None:
        n_visits = int(clock.duration(args.duration, "duration") / gap + 1e-9) + 1
    n_groups = args.groups or (1 if model.group is None else 100)
    return model.sample(n_visits, n_groups=n_groups, interval=gap, random_state=args.seed)


def _model_of_file(args: Namespace, console: Console) -> tuple[Dataset, Any, Any]:
    """The rows and a model for them, with the search that chose it unless it was loaded."""
    saved = settle_kind(args)
    console.stage(f"reading {', '.join(args.files)}")
    data, search = read_dataset(args), None
    _check_min_duration(args, data, saved)
    if saved is not None:
        model = adapt(saved, args, data)
        data.apply(model.log_likelihood)  # to meet any bad rows now
    else:
        estimator = new_model(args, data).set_params(verbose=1)
        stated = {"n_states": args.states, "criterion": args.criterion}
        if (labels := vars(estimator).get("states")) is not None:
            stated["n_states"] = [len(labels)]
        kind = RegimeSearch if args.auto else StateCountSearch
        console.stage(f"fitting {len(data.frame):,} rows")
        search = data.apply(kind(estimator, **{k: v for k, v in stated.items() if v}).fit)
        model = search.best_estimator_.set_params(verbose=0)
    earlier, console.warnings = console.warnings, []
    for warning in [*data.input_warnings(), *earlier]:
        console.warn(warning)
    return data, model, search


def _history(model: Any, min_duration: Any, X: Any, **observed: Any) -> tuple[pd.DataFrame, ...]:
    """`segments` and `incidents`, from one pass."""
    data, fitted = model._load(X, **observed)
    runs, probabilities = episode_runs(data, fitted, min_duration)
    episodes = episode_table(data, runs, probabilities)
    return episodes, incidents_among(data, fitted, runs, min_duration)


def _with_states(data: Dataset, model: Any, *algorithm: str) -> pd.DataFrame:
    states = data.apply(model.predict_states, *algorithm)
    laws = data.apply(model.predict_proba)
    labels = vars(model).get("states_", range(laws.shape[1]))
    columns = {f"p_state_{k}": law for k, law in zip(labels, laws.T, strict=True)}
    return _beside(data.frame, {"state": states, **columns})


def _beside(frame: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """Add columns under names that the user's own do not have."""
    prefix = ""
    while any(prefix + name in frame for name in columns):
        prefix += "model_"
    return frame.assign(**{prefix + name: values for name, values in columns.items()})


def _check_min_duration(args: Namespace, data: Dataset, saved: Any) -> None:
    """Before the fit, which may take long. A saved model's unit is known."""
    length = getattr(args, "min_duration", None)
    if not length or saved is not None or args.time_unit is not None:
        return
    is_timed = data.has_dates or isinstance(args.interval, str)
    if is_timed and not isinstance(length, str):
        raise UsageError(
            f"--min-duration {length:g} has no unit; write it like {length:g}min, "
            "or give --time-unit"
        )
    if isinstance(length, str) and not (is_timed or data.table.stated_time_unit):
        raise UsageError(
            f"--min-duration {length} is a duration, but the times are plain numbers; "
            "give a number, or name their unit with --time-unit"
        )


def _check_bayes(args: Namespace) -> None:
    if not args.bayes:
        if args.draws is not None:
            raise UsageError("--draws needs --bayes")
    elif args.model not in (None, "events") or given(args, ["count", *CONVERSIONS]):
        raise UsageError("--bayes is for --model events")
    elif extra := given(args, _NOT_FOR_BAYES):
        raise UsageError(f"--bayes takes no {flag(extra[0])}")


def _sampler_for(model: Any, args: Namespace) -> Any:
    sampler = modulant.bayes.BayesianMMPP()
    shared = {k: v for k, v in model.get_params().items() if k in sampler.get_params()}
    shared |= {"verbose": 1, "random_state": args.seed or 0}
    if args.initial == "estimate":
        shared["initial"] = "uniform"
    if args.draws is not None:
        shared |= {"n_draws": args.draws, "n_warmup": max(args.draws // 4, 100)}
    return sampler.set_params(**shared)
