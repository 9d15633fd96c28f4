"""From the flags for states seen at visits to the arguments of `MJPEstimator`."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from modulant.cli.console import UsageError
from modulant.cli.dataset import Dataset
from modulant.cli.selection import typed_as
from modulant.cli.values import flag, given
from modulant.data.remedies import InputError, quote
from modulant.parameters.states import MOST_INFERRED_STATES

FLAGS = ("state", "exact_states", "censored", "transitions", "misclassification", "first_state")
_NOT_FOR_VISITS = ("auto", "bayes", "incidents", "rates", "quantiles")
_NAME_STATES = FLAGS[1:]


def check_flags(args: Namespace) -> None:
    if args.model != "visits":
        for name in given(args, [*FLAGS, "groups"]):
            raise UsageError(f"{flag(name)} is for --model visits, not {args.model}")
        return
    if args.command == "watch":
        raise UsageError("watch follows rates, and this model is of states seen at visits")
    for name in _NOT_FOR_VISITS:
        if getattr(args, name, None):
            raise UsageError(f"{flag(name)} is not for --model visits")
    if args.load is None and args.files is not None and args.state is None:
        raise UsageError("--model visits needs --state COLUMN")
    for name in given(args, _NAME_STATES if given(args, ["states"]) else ()):
        raise UsageError(
            f"--states looks for hidden states behind the values, and {flag(name)} takes the "
            "values for the states; give one"
        )
    if len(given(args, ["first_state", "initial"])) == 2:
        raise UsageError("give --first-state or --initial, not both")


def state_column(args: Namespace, data: Dataset) -> str:
    """Whole numbers stay whole, even beside a missing one. True and False are labels."""
    if str(args.state).isdigit() and args.state not in data.frame and args.load is None:
        raise UsageError(f"--state takes a column's name; did you mean --states {args.state}?")
    name = data.table.column(args.state, "state")
    if data.frame[name].dtype.kind == "f":
        data.frame[name] = data.frame[name].convert_dtypes()
    if pd.api.types.infer_dtype(data.frame[name]) == "boolean":
        data.frame[name] = data.frame[name].astype(object).map(str, na_action="ignore")
    return name


def state_settings(args: Namespace, data: Dataset) -> dict[str, Any]:
    if args.states is not None:
        return {"emission": "estimate", "n_states": args.states[0]}
    column = data.frame[data.state]

    def label(text: str, name: str) -> Any:
        value = typed_as(column, text, flag(name))
        if name != "transitions" and value not in states:
            known = ", ".join(map(quote, states))
            raise InputError(f"{flag(name)} has {quote(text)}, but the states are {known}")
        return value

    def mask(name: str) -> Any:
        pairs, allowed = getattr(args, name), np.zeros((len(states),) * 2, bool)
        for pair in pairs:
            allowed[tuple(states.index(label(text, name)) for text in pair)] = True
        return allowed

    censored = {typed_as(column, key, "--censored"): texts for key, texts in args.censored or ()}
    seen = [value for value in column.dropna().unique().tolist() if value not in censored]
    named = [label(text, "transitions") for pair in args.transitions or () for text in pair]
    states = list(dict.fromkeys(named + sorted(seen)))
    states = sorted(states) if pd.api.types.is_numeric_dtype(column) else states
    if len(states) > MOST_INFERRED_STATES or not all(isinstance(x, str | int) for x in states):
        raise InputError(
            f"column {quote(data.state)} has {len(seen):,} different values, which do not look "
            "like states; name another with --state"
        )
    if unnamed := [state for state in states if named and state not in named]:
        raise InputError(
            f"column {quote(data.state)} has {quote(unnamed[0])}, which no jump of --transitions "
            "leads to or from; add one, or give it to --censored"
        )
    for state in (state for state in states if state not in seen):
        if state not in named[1::2]:
            raise InputError(
                f"--transitions has {quote(state)}, which no row has and no jump leads to; check "
                "its spelling"
            )
        data.table.report.warn(f"--transitions has {quote(state)}, but no row has that state")
    settings: dict[str, Any] = {"states": states}
    if args.transitions:
        settings["transitions"] = mask("transitions")
    if args.misclassification is not None:
        settings["misclassification"] = args.misclassification is True or mask("misclassification")
    if args.exact_states:
        settings["exact_states"] = [label(text, "exact_states") for text in args.exact_states]
    if censored:
        settings["censored"] = {k: [label(x, "censored") for x in v] for k, v in censored.items()}
    if args.first_state is not None:
        first = label(args.first_state, "first_state")
        settings["initial"] = [float(state == first) for state in states]
    return settings
