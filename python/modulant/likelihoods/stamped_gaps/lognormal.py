"""Lognormal gaps between ticks that are cut into cells: see cpp/sampling/points/tabulated_gaps.hpp.

An event is taken to be uniform in its cell. A gap of g cells then leads K cells on with the chance
max(1 - |g - K|, 0). That keeps the mean gap, and adds about a sixth of a cell² to its variance.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from modulant.engine import _points
from modulant.likelihoods.stamped_gaps.steps import GAP, Steps
from modulant.marks import LogNormal
from modulant.utils.typing import Floats, Ints

MOST_CELLS = 256

_TIE, _FLAT = 0, 1  # the first two kernels
_WIDTH_STEPS = 64  # widths are rounded to this many in each factor of e
_NARROW, _WIDE = special.roots_sh_legendre(6), special.roots_sh_legendre(40)


class Grid(NamedTuple):
    """How finely ticks are cut, and from how many ticks on a gap's density is flat across them."""

    n_cells: int
    far: float = 128.0

    @classmethod
    def of_at_least(cls, n_cells: float, far: float = 128.0) -> "Grid":
        return cls(8 * int(np.ceil(np.clip(n_cells, 1, MOST_CELLS) / 8)), far)

    @classmethod
    def suiting(cls, emission: LogNormal, transitions: Floats, tick: float) -> "Grid":
        """The grid for a model. It ignores the data, so no row's result depends on later rows."""
        sharpness = cls.sharpness(emission, transitions, tick)
        far = 2 ** np.ceil(np.log2(100 / np.clip(emission.log_std_.min(), 1e-3, 1)))
        return cls.of_at_least(max(12 * np.sqrt(sharpness), 2 * sharpness), float(far))

    @staticmethod
    def sharpness(emission: LogNormal, transitions: Floats, tick: float) -> float:
        """How many times the spread of a gap goes into a tick, in the state where it is least.

        Errors add up over a stay, so a state that is soon left needs no more than the whole chain.
        """
        with np.errstate(over="ignore", divide="ignore"):
            own = tick / (np.exp(emission.log_mean_) * np.minimum(emission.log_std_, 1))
            stays = 1 / np.maximum(1 - transitions.diagonal(), 0)
            return float(
                np.minimum(own, np.maximum(4 * stays, 2 * tick / emission.mean_.max())).max()
            )


@dataclass(frozen=True)
class Kernels:
    """The distinct gaps of a record, in cells."""

    entries: Ints  # by step
    offsets: Floats  # by kernel: from the start of one tick to that of the other
    widths: Floats  # by kernel: of a tick, which an uneven clock stretches

    @classmethod
    def of(cls, steps: Steps, grid: Grid) -> "Kernels":
        is_near = (steps.actions == GAP) & (steps.ticks < grid.far)
        offsets = np.round(steps.ticks[is_near] * grid.n_cells)
        levels = np.round(np.log(steps.widths_before[is_near]) * _WIDTH_STEPS)
        codes, keys = pd.factorize(np.r_[0, grid.far * grid.n_cells + 1, offsets + 1j * levels])
        entries = np.full(len(is_near), _FLAT)
        entries[is_near] = codes[2:]
        return cls(entries, keys.real, np.exp(keys.imag / _WIDTH_STEPS))


@dataclass(frozen=True)
class LogNormalFilter:
    emission: LogNormal
    tick: float
    grid: Grid
    kernels: Kernels

    @property
    def n_places(self) -> int:
        return self.grid.n_cells

    def run(
        self, steps: Steps, task: str, transitions: Floats, initial: Floats, places: Floats
    ) -> dict[str, Any]:
        emission, entries, m = self.emission, self.kernels.entries, self.grid.n_cells
        logs, moments, log_tails = self._tabulate(with_tails=task == "filter")
        tops = logs.max(axis=2)
        kernels = np.where(logs > -np.inf, np.exp(np.maximum(logs - tops[..., None], -345)), 0.0)
        tails = np.exp(log_tails - log_tails[..., -1:])
        kernels[_FLAT], tails[_FLAT], tops[_FLAT] = 1.0, 1.0, 0.0
        far = np.flatnonzero((entries == _FLAT) & (steps.actions == GAP))
        far_gaps = steps.ticks[far] * self.tick
        log_widths = np.log(self.kernels.widths)[:, None]
        log_scales = (tops - log_widths)[entries]
        log_scales[far] = emission.log_density(far_gaps) + np.log(self.tick / m)

        record = steps.record(transitions, initial, places)
        out = _points.tabulated_gaps(record, task, entries, log_scales, kernels, tails)
        if task == "filter":
            waiting = log_tails[entries, :, -1]
            waiting[far] = emission._log_survival(far_gaps - self.tick / 2)
            out["log_waiting"] += waiting
            out["log_widths"] = log_widths[entries, 0]
        if task == "smooth":
            uses = out["kernel_slopes"] * kernels
            uses[_FLAT] = 0.0
            out["sums"] = self._feature_sums(uses.sum(axis=(0, 2)), *(uses * moments).sum((1, 3)))
            out["sums"] += emission._feature_table(far_gaps).T @ out["smoothed"][far]
        return out

    def _tabulate(self, with_tails: bool) -> tuple[Floats, Floats, Floats]:
        """By kernel, state and K: the log of its chance, and the mean z and z² of such gaps. Then
        by kernel, state and cell, the log of the chance of reaching the later tick."""
        emission, m = self.emission, self.grid.n_cells
        spreads = emission.log_std_[:, None]
        log_cells = np.log(self.kernels.widths * self.tick / m)[:, None, None]
        means = emission.log_mean_[:, None] - log_cells
        lows = self.kernels.offsets[:, None, None] + np.arange(-m, m + 1)
        log_scales, falling, rising = _integrate(*np.broadcast_arrays(lows, means, spreads))
        tops = np.maximum(log_scales[..., :-1], log_scales[..., 1:])
        sums = rising[..., :-1] * np.exp(log_scales[..., :-1] - tops)
        sums += falling[..., 1:] * np.exp(log_scales[..., 1:] - tops)
        with np.errstate(divide="ignore"):
            logs = np.where(lows[..., 1:] >= 0, tops + np.log(np.maximum(sums[0], 1e-300)), -np.inf)
            log_tails = np.zeros((*logs.shape[:2], m))
            if with_tails:
                beyond = special.log_ndtr((means - np.log(lows[..., -1:] + 1)) / spreads)
                last = log_scales[..., -1:] + np.log(rising[0, ..., -1:])
                terms = np.concatenate([beyond, last, logs[..., ::-1]], axis=2)
                log_tails = np.logaddexp.accumulate(terms, axis=2)[..., m + 2 :]
        return logs, sums[1:] / np.maximum(sums[0], 1e-300), log_tails

    def _feature_sums(self, count: Floats, first: Floats, second: Floats) -> Floats:
        """The sums of the family's features, from those of 1, z and z² in each state."""
        emission = self.emission
        shift = (emission.log_mean_ - emission._centre) / emission._spread
        scale = emission.log_std_ / emission._spread
        squares = shift**2 * count + 2 * shift * scale * first + scale**2 * second
        return np.array([count, shift * count + scale * first, squares])


def _integrate(lows: Floats, means: Floats, spreads: Floats) -> tuple[Floats, Floats, Floats]:
    """Over gaps g from `lows` to `lows + 1`, where z = (log g - means) / spreads is normal.

    Returns the log of a common factor, and the integrals of 1, z and z² times lows + 1 - g, and
    times g - lows. Closed forms would cancel for long gaps and in the tails; quadrature does not.
    """
    log_scales = np.full(lows.shape, -1e300)
    falling, rising = np.zeros((2, 3, *lows.shape))
    with np.errstate(divide="ignore", invalid="ignore"):
        tops = (np.log(lows + 1) - means) / spreads
        lengths = np.log1p(1 / lows) / spreads
        peaks = np.clip(0, tops - lengths, tops)
        is_narrow = lengths * (1 + np.abs(peaks) + spreads) < 1
    for (nodes, weights), is_own in ((_NARROW, is_narrow), (_WIDE, ~is_narrow)):
        own = np.nonzero(is_own & (lows >= 0))
        top, peak = tops[own], peaks[own]
        reach = np.sqrt(peak**2 + 64)  # beyond which the density is negligible
        least, most = np.maximum(top - reach, 0), np.minimum(top + reach, lengths[own])
        depths = least[:, None] + np.outer(most - least, nodes)
        z = top[:, None] - depths
        density = np.exp((peak[:, None] - z) * (peak[:, None] + z) / 2) * (most - least)[:, None]
        shares = -(lows[own] + 1)[:, None] * np.expm1(-spreads[own][:, None] * depths)
        log_scales[own] = -(peak**2) / 2 - np.log(2 * np.pi) / 2
        for table, share in ((falling, shares), (rising, np.maximum(1 - shares, 0))):
            terms = density * share
            for power in range(3):
                table[power][own] = terms @ weights
                terms *= z
    return log_scales, falling, rising
