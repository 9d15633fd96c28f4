"""The law of a Poisson count whose rate follows a Markov chain, over any length of time.

Its characteristic function is φ(θ) = α ∏ₖ exp((Qₖ + (e^{iθ} - 1) Λₖ) τₖ) 1. The work grows with
the number of distinct pieces k, and only with the logarithms of their lengths and their repeats.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from modulant.parameters.checks import with_diagonal
from modulant.utils.typing import Floats, Ints

_ORDER = 12  # of the Taylor series, for a matrix of norm 1/4
_ENTRIES_AT_ONCE = 1 << 19
_WIDTH = 20  # standard deviations on either side of the mean
_FEWEST_ANGLES, _MOST_ANGLES = 64, 4096


class _Moves(NamedTuple):
    """Products by piece and angle, as the chain's own moves plus what the angle changes.

    Held apart, a tiny change survives any number of squarings, and the rows keep their sum of 1.
    """

    plain: Floats  # (pieces, 1, d, d)
    change: Any  # (pieces, angles, d, d), complex

    def __matmul__(self, other: "_Moves") -> "_Moves":
        plain = self.plain @ other.plain
        change = self.change @ (other.plain + other.change) + self.plain @ other.change
        return _Moves(plain / plain.sum(axis=-1, keepdims=True), change)

    def take(self, pieces: Any) -> "_Moves":
        return _Moves(self.plain[pieces], self.change[pieces])


@dataclass(frozen=True)
class CountLaw:
    """Distinct pieces of time, met in the order `cycle` so many times, and then in `order`.

    Those of `size` present at the start add to the count, each with probability `survival`. Of the
    `jumps`, the `event_jumps` come with an event. That adds them to Λ, and leaves its row sums.
    """

    initial: Floats
    rates: Floats  # (pieces, d)
    jumps: Floats  # (pieces or 1, d, d)
    durations: Floats
    order: Ints
    cycle: Ints
    n_cycles: int = 0
    size: int = 0
    survival: float = 0.0
    event_jumps: Floats | None = None

    def bounds(self) -> tuple[float, float]:
        """The mean if the chain were always in its quietest state, and in its busiest."""
        ends = np.sort(self.rates, axis=1)[:, [0, -1]] * self.durations[:, None]
        totals = ends[self.order].sum(axis=0) + float(self.n_cycles) * ends[self.cycle].sum(axis=0)
        low, high = totals + self.size * self.survival
        return low, high

    def mean(self) -> float:
        angle = 1e-9 / max(self.bounds()[1], 1.0)  # φ(θ) = 1 + iθ mean, to rounding
        return float(self.characteristic(np.array([angle]))[0].imag / angle)

    def last_law(self) -> Floats:
        """The law of the state at the end."""
        return self.initial @ self._product(np.zeros(1)).plain[0, 0]

    def characteristic(self, angles: Floats) -> Any:
        n_batches = -(-len(angles) * self.rates.size * len(self.initial) // _ENTRIES_AT_ONCE)
        batches = np.array_split(angles, min(n_batches, len(angles)))
        changes = [self._product(batch).change[0].sum(axis=2) @ self.initial for batch in batches]
        survivors = (1 + self.survival * np.expm1(1j * angles)) ** self.size
        return (1 + np.concatenate(changes)) * survivors

    def quantiles(self, levels: Floats) -> tuple[Ints, bool]:
        """The quantiles, and whether they are exact.

        φ at the angles 2πk/n is the Fourier transform of the law on n whole numbers. Where it has
        not died out by the last angle that can be afforded, the law is blurred to match.
        """
        first, n = self._support()
        work = len(self.durations) * (1 + len(self.initial) ** 3 / 64)
        most = min(n // 2, int(np.clip(2**18 / work, 4 * _FEWEST_ANGLES, _MOST_ANGLES)))
        step, values, is_exact = 2 * np.pi / n, np.empty(0, complex), False
        while len(values) < most and not is_exact:
            more = np.arange(len(values), min(max(2 * len(values), _FEWEST_ANGLES), most)) + 1
            values = np.r_[values, self.characteristic(step * more)]
            is_exact = more[-1] == n // 2 or np.abs(values[-len(values) // 4 :]).max() < 1e-10
        angles = step * np.arange(1, len(values) + 1)
        weights = values * np.exp(-1j * angles * first) / np.expm1(-1j * angles)
        if not is_exact:
            weights *= np.exp(-9 * (angles / angles[-1]) ** 2)

        # Bisect on m, for P(count < first + m).
        low, high = np.zeros(len(levels), np.int64), np.full(len(levels), n)
        while (high - low > 1).any():
            m = (low + high) // 2
            below = (m + 2 * (np.expm1(-1j * np.outer(m, angles)) @ weights).real) / n < levels
            low, high = np.where(below, m, low), np.where(below, high, m)
        return np.maximum(first + high - 1, 0), bool(is_exact)

    def _support(self) -> tuple[int, int]:
        """The first of an odd number of counts that hold all but a trace of the law."""
        low, high = self.bounds()
        low, high = max(low - 9 * low**0.5, 0), high + 9 * high**0.5 + 30
        # |φ(θ)|² is 1 - variance θ² at first, which loses no digits to the square of the mean.
        angles = np.geomspace(0.01 / high, 1, int(np.log(100 * high)) + 1)
        loss = 1 - np.abs(self.characteristic(angles)) ** 2
        if (is_clear := loss > 1e-4).any():
            k, mean = is_clear.argmax(), self.mean()
            reach = _WIDTH * loss[k] ** 0.5 / angles[k] + 1000
            low, high = max(low, mean - reach), min(high, mean + reach)
        margin = 0.02 * (high - low)  # so that no blur wraps around
        return int(low - margin), int(high - low + 2 * margin) | 1

    def _product(self, angles: Floats) -> _Moves:
        moves = self._exponentials(angles)
        product, count = _in_order(moves, self.order), self.n_cycles
        cycle = _in_order(moves, self.cycle) if count else product
        while count:
            count, is_odd = divmod(count, 2)
            product, cycle = cycle @ product if is_odd else product, cycle @ cycle
        return product

    def _exponentials(self, angles: Floats) -> _Moves:
        factors, identity = np.expm1(1j * angles), np.eye(len(self.initial))
        speed = 2 * self.jumps.sum(axis=2).max() + np.abs(factors).max() * self.rates.max()
        n_squarings = max(int(np.frexp(speed)[1] + np.frexp(self.durations.max())[1]) + 2, 0)
        lengths = np.ldexp(self.durations, -n_squarings)[:, None, None, None]
        generators = with_diagonal(self.jumps)[:, None] * lengths
        gains = self.rates[:, None, :, None] * lengths * factors[:, None, None]
        plain, change = identity + 0 * generators, 0 * gains * identity
        for k in range(_ORDER, 0, -1):
            gained = gains * (plain + change)
            if self.event_jumps is not None:
                shifts = with_diagonal(self.event_jumps) * lengths * factors[:, None, None]
                gained += shifts @ (plain + change)
            change = (generators @ change + gained) / k
            plain = identity + generators @ plain / k
        moves = _Moves(plain, change)
        for _ in range(n_squarings):
            moves = moves @ moves
        return moves


def _in_order(moves: _Moves, order: Ints) -> _Moves:
    """Their product. Neighbours are joined level by level, each distinct pair once."""
    rest = None
    while len(order) > 1:
        if len(order) % 2:
            last, order = moves.take(order[-1:]), order[:-1]
            rest = last if rest is None else last @ rest
        n = len(moves.plain)
        pairs, order = np.unique(order[::2] * n + order[1::2], return_inverse=True)
        moves = moves.take(pairs // n) @ moves.take(pairs % n)
    return moves.take(order) if rest is None else moves.take(order) @ rest
