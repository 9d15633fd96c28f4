"""The facts and the words of `report`, for states seen at visits."""

from typing import Any

import numpy as np
import pandas as pd

from modulant.cli import report
from modulant.cli.dataset import Dataset
from modulant.cli.layout import columns, figure, instants, span
from modulant.cli.report import Facts
from modulant.data.files import printable
from modulant.models.rates import shown_rates
from modulant.utils.warnings import warn

_ATTRIBUTES = (
    *("states", "generator", "initial", "values", "emission", "jump_coefficients"),
    *("covariate_levels", "log_likelihood", "n_parameters", "converged"),
)
_REMARKS = {"ok": "", "boundary": "at its limit", "not identified": "the data cannot tell"}


def of_model(model: Any) -> Facts:
    with np.errstate(divide="ignore"):
        stays = 1 / np.abs(model.generator_.diagonal())
    fitted = {name: vars(model)[f"{name}_"] for name in _ATTRIBUTES if f"{name}_" in vars(model)}
    return {"n_states": len(stays), "mean_stays": stays} | fitted | report.of_constraints(model)


def of_estimates(model: Any, data: Dataset, with_intervals: bool) -> Facts:
    """Tables by the states' labels. It gives the fit's warnings, which a search keeps back."""
    likelihood, fitted = data.apply(model._load)
    for message in likelihood.warnings(fitted):
        warn(message)
    tables = {"jump_rates": model.jump_rates, "stays": model.mean_stays}
    if model.jump_covariates:
        tables["hazard_ratios"] = model.hazard_ratios
    found = {name: data.apply(f) if with_intervals else f() for name, f in tables.items()}
    time = likelihood.facts.span  # a rate at its floor is 0, and the stay that it ends has no end
    rates, stays = found["jump_rates"]["estimate"], found["stays"]["estimate"]
    found["jump_rates"]["estimate"] = shown_rates(rates.to_numpy(), time)
    found["stays"]["estimate"] = stays.mask(shown_rates(1 / stays.to_numpy(), time) == 0, np.inf)
    return {name: table.reset_index() for name, table in found.items()}


def fit_in_words(facts: Facts, model: Any) -> str:
    unit = facts["time_unit"]
    parts = [report.data_in_words(facts), report.choice_in_words(facts)]
    stays = facts["stays"].copy()
    for name in stays.columns.intersection(["estimate", "lower", "upper"]):
        stays[name] = [
            "-" if np.isnan(x) else span(x, unit) if unit else figure(x) for x in stays[name]
        ]
    parts += [_table(stays, "mean stay" + " (units)" * (unit is None)), _never_left(facts)]
    parts.append(_table(facts["jump_rates"], f"jumps per {unit}" if unit else "rate of jumps"))
    parts += report.conditions_in_words(facts)
    if "hazard_ratios" in facts:
        table = _table(facts["hazard_ratios"], "hazard ratio")
        parts.append(f"By what each covariate multiplies the rates:\n\n{table}")
    if "emission" in facts:
        names = [f"seen as {value}" for value in facts["values" if "values" in facts else "states"]]
        table = pd.DataFrame(facts["emission"], pd.Index(facts["states"], name="true state"), names)
        parts.append(columns(table.map("{:.1%}".format).reset_index()))
    parts += [report.check_in_words(facts), report.intervals_in_words(facts)]
    return "\n\n".join(filter(None, parts))


def decoding_in_words(facts: Facts) -> str:
    return report.data_in_words(facts)


def forecast_in_words(facts: Facts) -> str:
    table, unit = facts["forecast"], facts["time_unit"]
    laws, words = table.filter(like="state_"), "The probability of each state at each horizon"
    if facts["n_groups"] > 1:
        table = laws.groupby(table["horizon"]).sum().reset_index()
        words = (
            f"How many of the {facts['n_groups']:,} groups are expected in each state, each at "
            "this horizon from its own end (--output lists them)"
        )
    else:
        table = table.assign(time=instants(table["time"]), **laws.map("{:.1%}".format))
    table = table.assign(horizon=[span(length, unit) for length in table["horizon"]])
    table = table.rename(columns=lambda name: name.replace("state_", "state ", 1))
    return f"{decoding_in_words(facts)}\n\n{words}:\n\n{columns(table)}"


def _table(table: pd.DataFrame, title: str) -> str:
    if table.empty:
        return ""
    if "status" in table:
        remarks = table["status"].replace(_REMARKS)
        table = table.drop(columns="status").assign(**{"": remarks} if any(remarks) else {})
    names = {"estimate": title, "lower": "95% from", "upper": "up to"}
    return columns(table.rename(columns=names))


def _never_left(facts: Facts) -> str:
    if not (final := [str(s) for s in facts["states"][np.isinf(facts["mean_stays"])]]):
        return ""
    subject, verb = ("States", "are") if len(final) > 1 else ("State", "is")
    return printable(f"{subject} {', '.join(final)} {verb} never left.")
