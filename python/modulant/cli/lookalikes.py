"""Counts that look like a running total, like rates, or like a series without its zeros."""

import re
from argparse import Namespace

import numpy as np
import pandas as pd

from modulant.analysis.causes import Cause
from modulant.cli.dataset import Dataset
from modulant.convert._metrics import bin_step
from modulant.data.counts import LARGEST_COUNT
from modulant.data.remedies import InputError, Option, quote
from modulant.utils.typing import Bools, Floats

_SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "day": 86_400.0}
_NAMED_UNITS = {
    "s": r"(?:per[\W_]*|/ ?)s(?:ec|econd)?(?![a-z])|(?<![a-z])(?:[rqte]ps|hz)(?![a-z])",
    "min": r"(?:per[\W_]*|/ ?)m(?:in|inute)?(?![a-z])|(?<![a-z])[rq]pm(?![a-z])",
    "h": r"(?:per[\W_]*|/ ?)h(?:r|our)?(?![a-z])",
    "day": r"(?:per[\W_]*|/ ?)d(?:ay)?(?![a-z])",
}
_FEWEST_RISES = 8


def check_counts(data: Dataset, args: Namespace) -> None:
    """Name the flag that is missing: in an error if the fit would stop, or else in a warning."""
    if data.kind != "counts" or args.bin is not None or args.counter or args.per is not None:
        return
    if isinstance(data.count, list):  # the flags that would help take one column
        return
    keys = [data.table.column(args.group, "group")] if args.group else []
    frame = data.frame.dropna(subset=[c for c in (data.count, data.time) if c])
    frame = frame.sort_values([*keys, data.time] if data.time else keys, kind="stable")
    counts = frame[data.count].to_numpy(float)
    is_first = ~frame.duplicated(keys).to_numpy() if keys else np.arange(len(frame)) == 0
    spacings = np.full(len(frame), np.nan)
    if data.time is not None:
        steps = frame[data.time].diff()
        spacings = (steps.dt.total_seconds() if data.has_dates else steps).to_numpy(float)
        spacings = np.where(is_first | (spacings <= 0), np.nan, spacings)
    if len(counts) and np.isfinite(counts).all():
        _about_totals(data, counts, is_first, bool(args.load or args.auto or args.overdispersion))
        _about_rates(data, counts, spacings)
        if not (args.absent or args.schedule):
            _about_absent_rows(data, counts, spacings)


def flags_for(data: Dataset) -> str:
    """What to give with `--count`, for a table of one series that is taken for events."""
    columns = data.frame.drop(columns=data.time).select_dtypes("number")
    if columns.shape[1] != 1 or len(values := columns.iloc[:, 0].dropna().to_numpy(float)) < 2:
        return ""
    if _rises_as_a_total(str(columns.columns[0]), values, np.arange(len(values)) == 0):
        return ", and --counter for its running total"
    return ", and --per UNIT if it holds rates" * bool((values % 1).any())


def _rises_as_a_total(name: str, counts: Floats, is_first: Bools) -> bool:
    steps = np.diff(counts)[~is_first[1:]]
    n_rises, n_falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    n_resets = np.count_nonzero(steps < -counts[:-1][~is_first[1:]] / 2)
    is_named = re.search("total|cumul|counter", name.lower()) is not None
    return bool(
        n_rises >= _FEWEST_RISES / (1 + is_named) + 8 * n_resets + 30 * (n_falls - n_resets)
    )


def _about_totals(data: Dataset, counts: Floats, is_first: Bools, may_be_large: bool) -> None:
    if not _rises_as_a_total(str(data.count), counts, is_first):
        return
    words = (
        f"column {quote(data.count)} rises and hardly ever falls, so "
        "it looks like a running total; if it is one, give ",
        Option("counter", True),
    )
    if counts.max() > LARGEST_COUNT and not may_be_large:
        raise InputError(*words, ", and if not, ", Option("overdispersion", True))
    data.table.report.warn(*words)
    data.likely_cause = Cause("a running total", "", "--counter")


def _about_rates(data: Dataset, values: Floats, spacings: Floats) -> None:
    name = str(data.count)
    is_spaced = data.has_dates and not np.isnan(spacings).all()
    width = float(np.nanmedian(spacings)) if is_spaced else np.nan
    unit = next((u for u, words in _NAMED_UNITS.items() if re.search(words, name.lower())), None)
    n_fractions = np.count_nonzero(values % 1)
    if n_fractions < max(3, int(np.count_nonzero(values)) / 10):
        if unit and abs(width / _SECONDS[unit] - 1) > 0.15:
            data.table.report.warn(
                f"each value of column {quote(name)} is taken as the count of its whole bin; if it "
                "is a rate, as its name suggests, give ",
                Option("per", unit),
            )
            data.likely_cause = Cause("rates that are taken for counts", "", f"--per {unit}")
        return
    # Short decimals, as means have, come to whole counts by chance.
    fitting = [u for u, size in _SECONDS.items() if _are_whole(values * width / size)]
    unit = unit or (fitting[0] if len(fitting) == 1 and (values.round(2) != values).any() else None)
    fractions = data.frame[name].set_axis(data.table.lines)[lambda column: column % 1 > 0]
    if fractions.empty:  # they are negative, which the fit will say
        return
    line = data.table.report.name(fractions.index[:1])
    raise InputError(
        f"{line} has a fractional value ({fractions.iloc[0]:g}) "
        f"in count column {quote(name)}, and so have {len(fractions) - 1:,} more; these look like "
        "rates, and if they are, say what they are per",
        *((", as in ", Option("per", unit)) if unit else (" with ", Option("per", "UNIT"))),
    )


def _are_whole(counts: Floats) -> bool:
    return bool(np.mean(np.abs(counts - np.rint(counts)) < 0.02 * counts + 1e-9) > 0.95)


def _about_absent_rows(data: Dataset, counts: Floats, spacings: Floats) -> None:
    """Where no row is zero and some are absent, zeros may have been left out."""
    if counts.min() <= 0 or np.count_nonzero(spacings > 0) < 3:
        return
    if (step := bin_step(spacings[spacings > 0])) is None:
        return
    n_bins = np.rint(spacings[spacings > 0] / step)
    n_absent = int(n_bins.sum()) - len(n_bins)
    # Bins that differ in width have counts that differ with it. Large counts are never zero.
    is_small = np.mean(counts <= 2) > 0.02 and not np.all(n_bins == n_bins[0])
    if n_absent == 0 or not is_small or _follow_widths(counts, spacings):
        return
    data.table.report.warn(
        f"no count is zero, and {n_absent:,} of {int(n_bins.sum()) + 1:,} rows are absent; if "
        "nothing happened in them, give ",
        Option("absent", "zero"),
    )
    data.has_whole_bins, data.likely_cause = True, Cause("zeros left out", "", "--absent zero")


def _follow_widths(counts: Floats, spacings: Floats) -> bool:
    known = pd.DataFrame({"count": counts, "width": spacings}).dropna()
    return bool(known["count"].nunique() > 1 and known.corr().iloc[0, 1] > 0.5)
