"""Results as facts, which `--json` prints, and the same facts in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from modulant import RegimeSearch
from modulant.analysis.checks import MISFIT_LEVEL, GoodnessOfFit
from modulant.cli import findings
from modulant.cli.dataset import Dataset
from modulant.cli.layout import columns, figure, instants, span
from modulant.cli.values import RATES, unit_name
from modulant.data.files import printable
from modulant.data.remedies import counted, quote
from modulant.fitting.growth import CLOSE
from modulant.models.rates import shown_rates
from modulant.utils.typing import Floats

Facts = dict[str, Any]

_ROW_NOUNS = {
    "events": "event",
    "counts": "count",
    "population": "population size",
    "visits": "visit",
    "map": "event",
}
_MOST_EPISODES, _MOST_NAMES = 10, 5
_CLOSE_CALL = 2.0  # a difference in BIC or AIC that is "not worth more than a bare mention"
_SLIGHT_MISFIT = 0.05


def of_data(data: Dataset, model: Any) -> Facts:
    times = data.frame[data.time] if model._reader().sorts_by_time else None
    has_values = data.frame[data.counts or [data.time]].notna().any(axis=1)
    return {
        "file": data.name,
        "model": data.kind,
        "n_rows": int(has_values.sum()),
        "n_groups": 1 if model.group is None else data.count_groups(model.group),
        "time_column": data.time,
        "count_column": data.count,
        **({} if data.state is None else {"state_column": data.state}),
        "time_unit": time_unit_of(model, data),
        "first_time": None if times is None else times.min(),
        "last_time": None if times is None else times.max(),
        "skipped_lines": data.table.report.skipped,
        "notes": data.table.report.notes,
    }


def of_search(search: Any) -> Facts:
    facts = {"criterion": search.criterion, "results": search.results_}
    return facts | ({"auto": search.best_params_} if isinstance(search, RegimeSearch) else {})


def of_model(model: Any) -> Facts:
    with np.errstate(divide="ignore"):
        stays = 1 / np.abs(model.generator_.diagonal())
    facts = {"n_states": model.n_states, "mean_stays": stays}
    for name in (
        *("rates", "stationary", "initial", "generator", "departure_rate", "interval", "profile"),
        *("rate_coefficients", "jump_coefficients", "log_likelihood", "n_parameters", "converged"),
        *("harmonic_coefficients", "covariate_levels", "channels", "channel_rates"),
    ):
        if f"{name}_" in vars(model):
            facts[name] = vars(model)[f"{name}_"]
    if hasattr(model, "D0_"):
        facts |= {"D0": model.D0_, "D1": model.D1_}
    facts |= of_constraints(model)
    if families := model._fitted_model().families():
        facts["marks"] = [
            {"column": column, "family": type(family).__name__, **family._arguments()}
            for column, family in families.items()
        ]
    return facts | findings.of_structure(model)


def of_constraints(model: Any) -> Facts:
    return {k: v for k in ("fixed", "tied", "min_stay") if (v := getattr(model, k)) is not None}


def of_check(check: GoodnessOfFit) -> Facts:
    names = ("statistic", "pvalue", "serial_correlation", "serial_pvalue")
    return {name: getattr(check, name) for name in names}


def fit_in_words(facts: Facts, model: Any) -> str:
    told: tuple[str, ...] = ("States", "Departures", "Jump rates", "Clustering", "Noise")
    if is_auto := "auto" in facts:
        parts = [data_in_words(facts), findings.found(facts, model), _states(facts), _moves(facts)]
        told += ("Profile",) * ("period" in facts["auto"])
    else:
        parts = [data_in_words(facts), choice_in_words(facts), _states(facts), _moves(facts)]
        parts.append("\n".join(map(findings.paragraph, findings.structure(facts, model))))
    for title, table in model._fitted_model().tables().items():
        if not title.startswith(told):
            rows = "channel" if table.index.name == "channel" else "state"
            table = table.rename_axis("" if title.startswith("Profile") else rows)
            parts.append(f"{printable(title)}:\n\n{columns(table.reset_index())}")
    parts += [findings.incidents(facts), _episodes(facts)]
    if is_auto:
        parts.append(findings.models_tried(facts))
    parts += [check_in_words(facts), findings.advice(facts), intervals_in_words(facts)]
    if "posterior" in facts:
        table = facts["posterior"].drop(columns=["mcse", "ess_tail"])
        table = table.assign(r_hat=table["r_hat"].map("{:.3f}".format))
        parts.append(f"The posterior, with 95% credible intervals:\n\n{columns(table)}")
    return "\n\n".join(filter(None, parts))


def decoding_in_words(facts: Facts) -> str:
    return f"{data_in_words(facts)}\n\n{_states(facts)}"


def forecast_in_words(facts: Facts) -> str:
    table = facts["forecast"].assign(time=instants(facts["forecast"]["time"]))
    table = table.rename(columns=lambda c: f"{100 * float(c[1:]):g}%" if c[0] == "q" else c)
    table["horizon"] = [span(length, facts["time_unit"]) for length in table["horizon"]]
    what = "The population at" if facts["model"] == "population" else "Events from the end up to"
    return f"{decoding_in_words(facts)}\n\n{what} each horizon:\n\n{columns(table)}"


def time_unit_of(model: Any, data: Dataset) -> str | None:
    if model.time_unit is not None:
        return unit_name(model.time_unit)
    is_timed = data.has_dates or (data.time is None and isinstance(model.interval, str))
    return "second" if is_timed else None


def data_in_words(facts: Facts) -> str:
    noun = "bin" if "channels" in facts else _ROW_NOUNS[facts["model"]]
    opening = f"{facts['file']}: {counted(facts['n_rows'], noun)}"
    if facts["n_groups"] > 1:
        opening += f" in {facts['n_groups']:,} groups"
    if facts["first_time"] is not None:
        first, last = instants(pd.Series([facts["first_time"], facts["last_time"]]), zone=True)
        opening += f" from {first} to {last}"
    time, count = facts["time_column"], facts["count_column"]
    taken = [f"times from column {quote(time)}"]
    if time is None:
        taken = [f"the rows as {span(facts['interval'], facts['time_unit'])} apart"]
    elif facts["first_time"] is None:
        taken = [f"waiting {taken[0]}"]
    if isinstance(count, list):
        names = ", ".join(map(quote, count[:_MOST_NAMES])) + ", ..." * (len(count) > _MOST_NAMES)
        taken.append(f"counts from {counted(len(count), 'channel')} ({names})")
    elif count is not None:
        taken.append(f"{'counts' if facts['model'] == 'counts' else 'sizes'} from {quote(count)}")
    elif "state_column" in facts:
        taken.append(f"states from {quote(facts['state_column'])}")
    unit = facts["time_unit"] or f"unit of {quote(time) if time else 'time'}"
    lines = [opening, f"Took {' and '.join(taken)}. Rates are per {unit}."]
    lines += [f"{note[0].upper()}{note[1:]}." for note in facts["notes"]]
    return "\n".join(map(printable, lines))


def choice_in_words(facts: Facts) -> str:
    return "\n\n".join(filter(None, [_comparison(facts), _verdict(facts)]))


def _comparison(facts: Facts) -> str:
    results, criterion = facts["results"], facts["criterion"]
    has_lost = results[criterion] > results[criterion].min() + CLOSE
    unfinished = np.where(has_lost, "stopped far behind", "did not converge")
    remarks = np.where(results["converged"], "", unfinished).astype(object)
    if len(results) > 1:
        best = results[criterion].argmin()
        remarks[best] = ", ".join(filter(None, ["<- best", remarks[best]]))
    table = {
        "states": results["n_states"],
        "log-likelihood": results["log_likelihood"].map("{:.3f}".format),
        "parameters": results["n_parameters"],
        "AIC": results["aic"].map("{:.2f}".format),
        "BIC": results["bic"].map("{:.2f}".format),
        **({"ICL": results["icl"].map("{:.2f}".format)} if "icl" in results else {}),
        "": remarks,
    }
    return columns(pd.DataFrame(table))


def _verdict(facts: Facts) -> str:
    results, criterion, best = facts["results"], facts["criterion"], facts["n_states"]
    if len(results) == 1:
        return ""
    first, second = results.sort_values(criterion, kind="stable").iloc[:2].to_dict("records")
    lead, rival = second[criterion] - first[criterion], counted(second["n_states"], "state")
    verdict = f"The best model has {counted(best, 'state')}: its {criterion.upper()} is "
    verdict += f"{'only ' * (lead < _CLOSE_CALL)}{lead:,.1f} below that of {rival}."
    if best == results["n_states"].max():
        verdict += "\nThat is the most that were tried; a wider --states may find a better one."
    return verdict


def _states(facts: Facts) -> str:
    unit, rate = facts["time_unit"], "arrival rate" if facts["model"] == "population" else "rate"
    rate = "background rate" if "excitation" in facts else rate
    stays = facts["mean_stays"]
    if "observed_time" in facts:
        stays = np.where(_shown(1 / stays, facts) == 0, np.inf, stays)
    table = {
        "state": range(facts["n_states"]),
        f"{rate} per {unit}" if unit else rate: _shown(facts["rates"], facts),
        **_durations("mean stay", stays, facts),
        "share of time": [f"{share:.1%}" for share in facts["stationary"]],
    }
    if "excitation" in facts and "episodes" in facts:
        table["observed rate"] = _observed_rates(facts["episodes"], facts["n_states"])
    parts = [columns(pd.DataFrame(table))]
    parts += conditions_in_words(facts)
    if (mu := facts.get("departure_rate")) is not None and not _shown(mu, facts):
        parts.append("No member leaves.")
    elif mu:
        per = f" per {unit}" if unit else ""
        parts.append(
            f"Each member leaves at rate {figure(mu)}{per}, after {span(1 / mu, unit)} on average."
        )
    return "\n\n".join(parts)


def conditions_in_words(facts: Facts) -> list[str]:
    """Where the rates hold, and what was asked of them."""
    parts = []
    if "rate_coefficients" in facts or "jump_coefficients" in facts:
        firsts = [
            f"{c} is {quote(labels[0])}" for c, labels in facts.get("covariate_levels", {}).items()
        ]
        rest = f"{'any other' if firsts else 'every'} covariate is 0"
        parts.append(printable(f"These hold where {' and '.join([*firsts, rest])}."))
    if held := _constraints(facts):
        parts.append(printable(f"As asked, {'; '.join(held)}."))
    return parts


def _durations(title: str, lengths: Floats, facts: Facts) -> dict[str, list[str]]:
    """A column. A unit that has no name stands in its title."""
    shown = [span(length, facts["time_unit"]) for length in lengths]
    if facts["time_unit"] is not None:
        return {title: shown}
    return {f"{title} (units)": [text.partition(" unit")[0] for text in shown]}


def _observed_rates(episodes: pd.DataFrame, n_states: int) -> Floats:
    """Over each state's episodes, with the offspring."""
    lengths = episodes["end"] - episodes["start"]
    lengths = lengths.dt.total_seconds() if lengths.dtype.kind == "m" else lengths
    totals = pd.DataFrame({"amount": episodes["observed_rate"] * lengths, "time": lengths})
    totals = totals.groupby(episodes["state"]).sum().reindex(range(n_states))
    return (totals["amount"] / totals["time"]).to_numpy()


def _shown(rates: Any, facts: Facts) -> Any:
    return shown_rates(rates, facts.get("observed_time"))


def intervals_in_words(facts: Facts) -> str:
    if (table := facts.get("intervals")) is None:
        return ""
    names, estimates = table["parameter"], table["estimate"]
    is_rate = names.str.startswith(RATES)
    is_zero = np.where(is_rate, _shown(estimates, facts) == 0, estimates.abs() < 1e-7)
    table = table.assign(
        estimate=estimates.mask(is_zero & (is_rate | (table["status"] == "boundary")), 0.0)
    )
    return f"95% confidence intervals{_units(facts, names)}:\n\n{columns(table)}"


def _units(facts: Facts, names: pd.Series) -> str:
    if (unit := facts["time_unit"]) is None:
        return ""
    times = f"{unit}s" if unit.isalpha() else f"units of {unit}"
    return f", with rates per {unit}" + f" and times in {times}" * ("excitation_time" in set(names))


def _constraints(facts: Facts) -> list[str]:
    fixed = dict(facts.get("fixed", ()))
    if facts.get("dispersion") == 0:  # as --auto holds it for large Poisson counts
        fixed.pop("dispersion", None)
    held = [f"{name} is fixed" for name in fixed]
    for tie in facts.get("tied", ()):
        held.append(f"all states share {tie}" if isinstance(tie, str) else " = ".join(tie))
    if (stay := facts.get("min_stay")) is not None:
        shown = span(stay, facts["time_unit"]) if isinstance(stay, float | int) else stay
        held.append(f"no mean stay is below {shown}")
    return held


def _moves(facts: Facts) -> str:
    if facts["n_states"] < 3:  # there is no choice
        return ""
    with np.errstate(invalid="ignore"):
        shares = facts["generator"] * facts["mean_stays"][:, None]
    table = pd.DataFrame(shares).map(lambda share: f"{share:.0%}" if share >= 0 else "-")
    table = table.add_prefix("to ").rename_axis("from").reset_index()
    return f"Where a stay leads:\n\n{columns(table)}"


def _episodes(facts: Facts) -> str:
    episodes = facts["episodes"]
    if facts["n_states"] == 1:
        return ""
    opening = f"The most probable history has {counted(len(episodes), 'episode')}"
    if len(episodes) > _MOST_EPISODES:
        return f"{opening}; `modulant decode --episodes` lists them."
    edges = instants(pd.concat([episodes["start"], episodes["end"]]))
    table = episodes.assign(start=edges[: len(episodes)], end=edges[len(episodes) :])
    names = {"start": "from", "end": "to", "observed_rate": "observed rate"}
    if facts["model"] == "population":
        names["events"] = "arrivals"
    return f"{opening}:\n\n{columns(table.drop(columns='mean_probability').rename(columns=names))}"


def check_in_words(facts: Facts) -> str:
    if (check := facts.get("goodness_of_fit")) is None:
        return ""
    uniform, serial = check["pvalue"], check["serial_pvalue"]
    if np.isnan(uniform + serial):
        return ""
    tests = f"uniformity {_p_value(uniform)}, independence {_p_value(serial)}"
    if min(uniform, serial) < MISFIT_LEVEL:
        return f"The residuals show that the model misses something ({tests})."
    if min(uniform, serial) < _SLIGHT_MISFIT:
        return f"The residuals show little misfit ({tests})."
    return f"The residuals show no misfit ({tests})."


def _p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"
