"""Time cut into pieces, within each of which all rates are constant."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from modulant import _core
from modulant._engine import Pieces
from modulant._typing import Floats, Ints
from modulant._warn import warn
from modulant.data.parameters import with_diagonal
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.timeline import Timeline

_MOST_CUTS = 1 << 26  # of steps by the edges of slots; each takes about 100 bytes


@dataclass(frozen=True)
class Regimes:
    """The distinct conditions that occur. Without a period or covariates there are two at most."""

    observed: Floats  # 1, or 0 where events are not recorded
    slots: Ints
    covariates: Floats

    @classmethod
    def single(cls) -> "Regimes":
        return cls(np.ones(1), np.zeros(1, np.intp), np.empty((1, 0)))

    def __len__(self) -> int:
        return len(self.observed)

    def take(self, index: Ints) -> "Regimes":
        return Regimes(self.observed[index], self.slots[index], self.covariates[index])

    def on_rates(self, p: Parameters) -> Floats:
        return self.covariates[:, : p.rate_coefficients.shape[1]]

    def on_jumps(self, p: Parameters) -> Floats:
        return self.covariates[:, p.rate_coefficients.shape[1] :]

    def rate_factors(self, p: Parameters) -> Floats:
        """What multiplies each state's rate in each regime."""
        factors = (self.observed * p.profile[self.slots] if p.profile.size else self.observed)[
            :, None
        ]
        if p.rate_coefficients.size:
            factors = factors * _bounded_exp(self.on_rates(p) @ p.rate_coefficients.T)
        return factors

    def jump_factors(self, p: Parameters) -> Floats:
        if not p.jump_coefficients.size:
            return np.ones((1, 1, 1))
        return _bounded_exp(np.einsum("rc,ijc->rij", self.on_jumps(p), p.jump_coefficients))

    def rates(self, p: Parameters) -> Floats:
        return self.rate_factors(p) * p.rates

    def jumps(self, p: Parameters) -> Floats:
        """Of shape (regimes, d, d), or (1, d, d) if all regimes share them."""
        return self.jump_factors(p) * p.jumps


def _bounded_exp(x: Floats) -> Floats:
    return np.exp(np.clip(x, -300, 300))


def carry(timeline: Timeline, p: Parameters, laws: Floats, steps: Ints, lengths: Floats) -> Floats:
    """The laws after these lengths of time without evidence, under those steps' conditions."""
    jumps = p.jumps
    if timeline.covariates is not None:
        none = np.zeros(len(steps), np.intp)
        jumps = Regimes(none * 1.0, none, timeline.covariates[steps]).jumps(p)
    return np.einsum("ki,kij->kj", laws, _core.expm(with_diagonal(jumps) * lengths[:, None, None]))


def ragged_range(sizes: Ints) -> tuple[Ints, Ints]:
    """For the runs 0 .. size - 1 laid end to end: each element's run, and its place in it."""
    owners = np.repeat(np.arange(len(sizes)), sizes)
    return owners, np.arange(len(owners)) - (np.cumsum(sizes) - sizes)[owners]


def cut(timeline: Timeline, closed: bool) -> tuple[Pieces, Regimes]:
    """Each step's pieces: first what was not observed of it, then the rest, slot by slot.

    With `closed`, a step's last piece is in the regime of its final instant, even if that leaves
    it no length. An event needs that.
    """
    n, period = len(timeline), timeline.period
    watched = timeline.observed
    blind = np.zeros(n) if timeline.blind is None else timeline.blind
    has_watched = (watched > 0) | (closed & (blind == 0))
    if period is None:
        steps: Ints = np.flatnonzero(has_watched)
        durations, slots = watched[steps], np.zeros(len(steps), np.intp)
    else:
        begins, ends = timeline.ends - watched, timeline.ends
        edges, edge_slots = period.slots(begins.min(), ends.max())
        near = 1e-9 * period.slot_width  # rounding must not cut slivers off aligned bins
        first = np.searchsorted(edges, begins + near) - 1
        last = np.maximum(np.searchsorted(edges, ends + (near if closed else -near)) - 1, first)
        sizes = (last - first + 1) * has_watched
        if (n_cuts := sizes.sum() - has_watched.sum()) > _MOST_CUTS:
            raise ValueError(
                f"the sequences together span {n_cuts:,} slots of the period, and the limit is "
                f"{_MOST_CUTS:,}; lower period_slots, or check the period's unit"
            )
        steps, place = ragged_range(sizes)
        edge = first[steps] + place
        low = np.where(place == 0, 0.0, edges[edge] - begins[steps])
        high = np.where(edge == last[steps], watched[steps], edges[edge + 1] - begins[steps])
        durations, slots = np.maximum(high - low, 0.0), edge_slots[edge]
        if period.unobserved and np.isin(slots[durations > 1e3 * near], period.unobserved).any():
            warn(
                f"the fit never observed {len(period.unobserved)} of the {period.n_slots} slots of "
                "the period, and this result takes the average rate for them; keep to the hours "
                "that were observed, or fit rows for the rest too, with counts of zero if nothing "
                "happens then"
            )

    hidden = np.flatnonzero(blind > 0)
    at = np.searchsorted(steps, hidden)
    steps, durations = np.insert(steps, at, hidden), np.insert(durations, at, blind[hidden])
    slots = np.insert(slots, at, -1)

    covariates, settings = np.empty((1, 0)), np.zeros(n, np.intp)
    if timeline.covariates is not None:
        covariates, settings = np.unique(timeline.covariates, axis=0, return_inverse=True)
    width = 2 if period is None else period.n_slots + 1
    keys = settings.ravel()[steps] * width + slots + 1
    distinct, regimes = np.unique(keys if keys.size else [1], return_inverse=True)
    setting, slot = np.divmod(distinct, width)
    pieces = Pieces(np.searchsorted(steps, np.arange(n + 1)), durations, regimes[: len(keys)])
    return pieces, Regimes((slot > 0) * 1.0, np.maximum(slot - 1, 0), covariates[setting])


def with_probes(
    pieces: Pieces, regimes: Regimes, steps: Ints, depths: Floats, instant: float
) -> tuple[Pieces, Regimes]:
    """Insert a piece that lasts an `instant` at each depth into its step, in a regime of its own.

    The expected time that each state spends in that regime tells the state's probability there.
    """
    n_steps, n_probes = len(pieces.offsets) - 1, len(steps)
    owners, _ = ragged_range(np.diff(pieces.offsets))
    reach = pd.Series(pieces.durations).groupby(owners).cumsum().to_numpy()
    lengths = np.zeros(n_steps)
    lengths[owners] = reach
    # A probe ends the part of a piece that lies before it. Sort all ends, probes first on a tie.
    step = np.r_[steps, owners]
    depth = np.r_[np.clip(depths, 0, lengths[steps]), reach]
    order = np.lexsort((depth, step))
    step, depth, is_probe = step[order], depth[order], order < n_probes
    durations = depth - np.where(np.diff(step, prepend=-1) == 0, np.roll(depth, 1), 0.0)
    codes = np.r_[pieces.regimes, 0][np.cumsum(~is_probe) - ~is_probe]

    at = np.flatnonzero(is_probe) + 1
    hosts = np.empty(n_probes, np.intp)
    hosts[order[is_probe]] = codes[is_probe]
    probed = regimes.take(np.r_[np.arange(len(regimes)), hosts])
    probed.observed[len(regimes) :] = 0.0
    offsets = np.searchsorted(np.insert(step, at, step[is_probe]), np.arange(n_steps + 1))
    codes = np.insert(codes, at, len(regimes) + order[is_probe])
    return Pieces(offsets, np.insert(durations, at, instant), codes), probed
