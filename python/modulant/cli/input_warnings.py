"""Warnings for a file that looks like something other than what it is taken for."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from modulant.cli.dataset import Dataset
from modulant.cli.layout import span
from modulant.cli.lookalikes import flags_for
from modulant.cli.selection import look_alike
from modulant.cli.values import unit_name
from modulant.data.remedies import quote
from modulant.data.spacing import about_calendar_stamps, about_wide_bins

_FEWEST_STEPS, _MOST_EVENTS = 10, 5000  # that say whether times are evenly spaced


def warn_of_input(model: Any, data: Dataset) -> None:
    for check in (_about_the_unit, _about_labels, _about_spacing):
        for message in check(model, data):
            data.table.report.warn(message)
    is_saved = "log_likelihood_" in vars(model)  # the estimator says it only as it is fitted
    if is_saved and not data.is_stamp_stated and (counts := data.series_of_counts()) is not None:
        data.table.report.warnings += about_calendar_stamps(counts, model.stamp, data.time)


def _about_the_unit(model: Any, data: Dataset) -> Iterator[str]:
    unit, stated = model.time_unit or model._clock.unit, data.table.stated_time_unit
    if unit is None or data.time is None or data.has_dates:
        return
    taken = f"each 1 in column {quote(data.time)} is taken as one {unit_name(unit)}"
    if stated and unit_name(stated) != unit_name(unit):
        yield f"{taken}, though its name suggests {unit_name(stated)}s"
    elif not stated and model._clock.kind != "number":
        yield f"the model was fitted to dates or durations; {taken}"


def _about_labels(model: Any, data: Dataset) -> Iterator[str]:
    frames = [table.frame for table in (data.table, data.schedule) if table]
    marks = vars(model).get("marks") or ()
    for name in (model.group, data.state, *marks, *model._variation().columns):
        texts = [
            f[name]
            for f in frames
            if isinstance(name, str) and name in f and f[name].dtype.kind == "O"
        ]
        if texts and (twins := look_alike(pd.concat(texts))):
            yield (
                f"{quote(twins[0])} and {quote(twins[1])} in column {quote(name)} count as two "
                "labels; spell them alike if they are one"
            )


def _about_spacing(model: Any, data: Dataset) -> Iterator[str]:
    if not model._reader().sorts_by_time or model.group is not None or data.table.is_log:
        return
    times = data.frame[data.time]
    if data.kind == "events":
        times = times.iloc[:_MOST_EVENTS]
        steps = _steps(times)
        is_even = len(steps) > max(len(times) / 3, _FEWEST_STEPS) and (
            ((steps / steps.median() - 1).abs() < 1e-6).mean() > 0.9
        )
        names = {
            name.lower() for name in data.frame if name not in (vars(model).get("marks") or ())
        }
        if is_even or names & {"count", "counts"}:
            yield (
                "each row is taken as one event, but the file looks like a series of counts; if "
                "so, use --model counts or --model population, with --count COLUMN"
                + flags_for(data)
            )
    elif data.kind == "counts" and not (
        model.width or model.max_gap or data.schedule or data.has_whole_bins
    ):
        steps = _steps(times)
        n_wide = int((steps > 1.5 * steps.median()).sum()) if len(steps) > 2 else 0
        if n_wide and not _is_left_to_estimator(model, data):
            usual = span(steps.median(), model.time_unit)
            yield (
                f"{n_wide:,} bin(s) are taken to be far wider than the usual {usual}; if rows are "
                "missing there, give the bins' --width, or if they are zeros, --absent zero"
            )


def _is_left_to_estimator(model: Any, data: Dataset) -> bool:
    """Whether the stamps name their own bins, or the estimator will warn of a hole."""
    if (counts := data.series_of_counts()) is None:
        return False
    return counts.widths is not None or any(about_wide_bins(counts, model.stamp))


def _steps(times: pd.Series) -> pd.Series:
    return times.dropna().drop_duplicates().sort_values().diff().dropna()
