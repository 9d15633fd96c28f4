"""What a model that fits badly most likely lacks, by quick tests on the rows alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from modulant.likelihoods.base import Likelihood
from modulant.models.excitation import Excitation
from modulant.models.model import Model
from modulant.utils.typing import Ints

_FEWEST_CYCLES = 4
_MEDIAN_SQUARE = 0.455  # of a standard normal value


class Cause(NamedTuple):
    words: str
    argument: str  # what to try, in Python
    flag: str  # and at the command line


def stays_within_a_bin(data: Likelihood, model: Model) -> bool:
    """Whether some state's mean stay is shorter than a bin, or than the tick of the clock."""
    has_events = data.bin_counts is None and data.sizes is None
    width = data.overhang if has_events else data.record.usual_width
    return bool(model.jumps.sum(axis=1).max() * width > 1)


def likely_causes(data: Likelihood, model: Model) -> Iterator[Cause]:
    """The likeliest first. None for a population, which has no option to try."""
    if data.sizes is not None:
        return
    if cycles := _missing_cycles(data):
        names = " and a ".join({"day": "daily", "week": "weekly"}[name] for name in cycles)
        stated = tuple(cycles) if len(cycles) > 1 else cycles[0]
        yield Cause(f"a {names} cycle", f"period={stated!r}", f"--period {','.join(cycles)}")
    is_excited = model.find(Excitation) is not None
    excitation = "excitation='power'", "--excitation power"
    if data.bin_counts is None:
        if _is_regular(data):
            rival = "GapHMMEstimator(emission='lognormal')"
            yield Cause(
                "events that are more evenly spaced than chance", rival, f"Python's {rival}"
            )
        elif not is_excited:
            yield Cause("clustering, where one event sets off others", *excitation)
        return
    drifts = _drifts(data)
    if "dispersion" not in model.values and _is_noisy(data, or_spiky=not drifts):
        noise = "overdispersion=True", "--overdispersion"
        yield Cause("counts that vary more than Poisson counts do", *noise)
    elif not is_excited and drifts and data.channel_counts is None:
        yield Cause("a level that drifts, with each count following the last", *excitation)


def _missing_cycles(data: Likelihood) -> list[str]:
    record, clock = data.record, data.rows.clock
    if clock.unit is None:
        return []
    counts = data.bin_counts
    counts = np.bincount(data.event_times()[0], minlength=len(record)) if counts is None else counts
    found, day = [], clock.duration("D", "a day")
    for name, length in (("day", day), ("week", 7 * day)):
        is_held = any(abs(p.length / length - 1) < 1e-6 for p in record.periods)
        if is_held or (name == "day" and record.periods) or np.median(record.lengths) > length / 3:
            continue
        if _has_cycle(data, counts, length):
            found.append(name)
    return ["day", "week"] if found == ["week"] and record.periods else found


def _has_cycle(data: Likelihood, counts: Ints, length: float) -> bool:
    """Whether a sizeable wave has the same phase time after time, whatever the other noise."""
    record = data.record
    widths, turns = record.observed / length, record.ends / length
    cycles = np.unique(np.floor(turns - turns.min()), return_inverse=True)[1]
    exposure = np.bincount(cycles, record.exposure)
    is_seen = exposure > 0.5 * exposure.max()
    if is_seen.sum() < _FEWEST_CYCLES:
        return False
    # A trend has the same phase in every cycle too, so the level follows the cycles' means.
    middles, levels = (
        np.bincount(cycles, x)[is_seen] / exposure[is_seen]
        for x in (record.exposure * (turns - widths / 2), counts)
    )
    usual = np.interp(turns - widths / 2, middles, levels) * record.exposure
    even = np.exp(2j * np.pi * (turns - widths / 2)) * np.sinc(widths)
    waves = (
        counts * (np.exp(2j * np.pi * turns) if data.bin_counts is None else even) - usual * even
    )
    sums = (np.bincount(cycles, waves.real) + 1j * np.bincount(cycles, waves.imag))[is_seen]
    agreement = abs(np.exp(1j * np.angle(sums)).sum()) ** 2 / len(sums)  # Rayleigh's statistic
    size, total = abs(sums.sum()), counts.sum()
    return bool(agreement > min(5.5, 0.8 * len(sums)) and size > max(0.03 * total, 2 * total**0.5))


def _drifts(data: Likelihood) -> bool:
    """Whether a count's rank tells that of the next."""
    assert data.bin_counts is not None
    is_seen = data.record.exposure > 0
    ranks = stats.rankdata(data.bin_counts[is_seen] / data.record.exposure[is_seen])
    ranks -= ranks.mean()
    return bool(ranks[1:] @ ranks[:-1] > 0.15 * ranks @ ranks)


def _is_noisy(data: Likelihood, or_spiky: bool) -> bool:
    """Whether most neighbouring bins, or else a few, differ by far more than Poisson's noise."""
    assert data.bin_counts is not None
    is_seen = data.record.exposure > 0
    counts, widths = data.bin_counts[is_seen] * 1.0, data.record.exposure[is_seen]
    totals, shares = counts[1:] + counts[:-1], widths[1:] / (widths[1:] + widths[:-1])
    some = totals > 0
    squares = (counts[1:] - shares * totals)[some] ** 2 / (totals * shares * (1 - shares))[some]
    if squares.size == 0:
        return False
    return bool(squares.mean() > 1.3 and (or_spiky or np.median(squares) > 1.3 * _MEDIAN_SQUARE))


def _is_regular(data: Likelihood) -> bool:
    """Neighbouring gaps of a Poisson process differ by half their sum, at any slow rate."""
    steps, times = data.event_times()
    gaps = np.diff(times)[np.diff(data.record.sequence_of(steps)) == 0]
    totals = gaps[1:] + gaps[:-1]
    contrasts = np.abs(np.diff(gaps))[totals > 0] / totals[totals > 0]
    is_fine = data.overhang < 0.2 * np.median(gaps) if gaps.size else False
    return bool(is_fine and contrasts.size > 20 and contrasts.mean() < 0.43)
