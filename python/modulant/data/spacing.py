"""Stamps of counts or sizes whose spacing casts doubt on how they are read."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from modulant.data.clock import Clock
from modulant.data.counts import Counts
from modulant.data.durations import nanoseconds
from modulant.data.files.names import stated_unit
from modulant.data.remedies import InputWarning, Option
from modulant.utils.typing import Bools, Floats

# How many times the usual spacing makes a hole.
_AMONG_BINS, _AMONG_SIZES, _AMONG_UNEVEN = 2.5, 10.0, 20.0


def about_wide_bins(counts: Counts, stamp: str) -> Iterator[InputWarning]:
    """Bins that reach across a hole, and hold far too few events for that."""
    widths = np.roll(counts.spacings, -1) if stamp == "start" else counts.spacings
    is_known = ~np.isnan(widths + counts.values)
    usual, is_long = _holes(np.where(is_known, widths, np.nan), _AMONG_BINS)
    if not is_long.any():
        return
    is_usual = is_known & ~is_long
    rate = counts.values[is_usual].sum() / widths[is_usual].sum()
    is_long &= counts.values < 0.5 * rate * widths
    if is_long.any():
        worst = np.where(is_long, widths, 0).argmax()
        start = counts.times[worst] - widths[worst] * (stamp == "end")
        yield InputWarning(
            f"{_describe(counts.clock, is_long, start, widths[worst], usual)}, and one bin is "
            "taken to cover all of it. If that time was not observed, give the bins' ",
            Option("width", spelled(counts.clock, usual)),
            ", or ",
            Option("max_gap", spelled(counts.clock, 2 * usual)),
            "; if nothing happened in it, add its rows of zero",
        )


def about_holes_in_sizes(counts: Counts) -> Iterator[InputWarning]:
    is_known = ~np.isnan(counts.values)
    times, codes = counts.times[is_known], counts.groups.codes()[is_known]
    lengths = np.where(np.diff(codes) == 0, np.diff(times), np.nan)
    usual, is_long = _holes(lengths, _AMONG_SIZES)
    if (limit := max_gap_of_sizes(lengths)) is not None:
        worst = np.where(is_long, lengths, 0).argmax()
        yield InputWarning(
            f"{_describe(counts.clock, is_long, times[worst], lengths[worst], usual)}, and the "
            "model fills it with arrivals and episodes. If that time was not observed, give ",
            Option("max_gap", spelled(counts.clock, limit)),
        )


def max_gap_of_sizes(lengths: Floats) -> float | None:
    """One that leaves out just the holes among these times between sizes, if there are any."""
    _, is_long = _holes(lengths, _AMONG_SIZES)
    if not is_long.any():
        return None
    longest_kept = np.nanmax(lengths[~is_long])
    return float(min(2 * longest_kept, (longest_kept + lengths[is_long].min()) / 2))


def about_calendar_stamps(counts: Counts, stamp: str, name: object) -> Iterator[InputWarning]:
    """Stamps that are taken for one edge of their months or years, and look like the other."""
    if counts.widths is not None:
        return
    if counts.clock.kind == "number":
        if stamp == "end" and counts.starts is None and _are_years(counts.times, name):
            yield InputWarning(
                f"year {counts.times[0]:.0f} is taken to end its bin, which then is the year "
                "before; if each row counts the year that it names, give ",
                Option("stamp", "start"),
            )
    elif counts.day_of_month == {"end": 1, "start": -1}[stamp] and not _follow_widths(
        counts, stamp
    ):
        date, other = counts.clock.stamps(counts.times[:1])[0], {"end": "start", "start": "end"}
        yield InputWarning(
            f"every stamp is the {'first' if stamp == 'end' else 'last'} of a month, and is taken "
            f"to {stamp} its bin, so {date.date()} counts the time "
            f"{'before' if stamp == 'end' else 'after'} it. If it stands for its own month, "
            "quarter or year, give ",
            Option("stamp", other[stamp]),
        )


def _are_years(times: Floats, name: object) -> bool:
    """Whether numbers are calendar years, by their values and the name of their column."""
    is_named = isinstance(name, str) and stated_unit(name) == "365.25D"
    return is_named and bool(((times % 1 == 0) & (times >= 1000) & (times <= 2500)).all())


def _follow_widths(counts: Counts, stamp: str) -> bool:
    """Whether the counts plainly rise and fall with the lengths that `stamp` gives their months."""
    with np.errstate(divide="ignore", invalid="ignore"):
        before, after = (np.diff(np.log(np.roll(counts.spacings, -k))) for k in (0, 1))
        change = np.diff(np.log(counts.values))
        lead = np.abs(change - after) - np.abs(change - before)
    votes = np.sign(lead[np.abs(lead) > 0.01]) * (1 if stamp == "end" else -1)
    return bool(votes.sum() > 2 * np.sqrt(len(votes)))


def _holes(lengths: Floats, factor: float) -> tuple[float, Bools]:
    """The usual length, and which are far longer. Uneven lengths must stand out more."""
    known = lengths[~np.isnan(lengths)]
    if len(known) < 4 or known.max() <= factor * known.min():
        return np.nan, np.zeros(len(lengths), bool)
    usual, long = np.quantile(known, [0.5, 0.9], method="lower")
    is_even = (np.abs(known / usual - 1) < 0.15).mean() > 0.5
    return usual, lengths > (factor * usual if is_even else _AMONG_UNEVEN * long)


def _describe(clock: Clock, is_long: Bools, start: float, length: float, usual: float) -> str:
    first, last = (
        f"{time:.10g}" if clock.kind == "number" else str(time.round("ms"))
        for time in clock.stamps(np.array([start, start + length]))
    )
    more = f" (the longest of {is_long.sum():,})" * bool(is_long.sum() > 1)
    if clock.kind == "number" and start % 100 == 12 and length == 89:
        more += " (unless these are months, which must be given as dates)"
    return (
        f"the rows have a hole{more} from {first} to {last}, "
        f"{length / usual:,.0f} times their usual spacing"
    )


def spelled(clock: Clock, length: float) -> str | float:
    """A length as the parameters and the flags take it."""
    if clock.kind == "number" or clock.unit is None:
        return float(f"{length:.9g}")
    size = length * nanoseconds(clock.unit)
    units = {code: pd.Timedelta(1, code).value for code in ("D", "h", "min", "s", "ms")}
    code = next(
        (code for code, unit in units.items() if round(size / unit, 6) % 1 == 0 and size >= unit),
        "s",
    )
    return f"{size / units[code]:.9g}{code}"
