"""The gaps and the counts of a Markovian arrival process in the long run.

With π the stationary law of Q = D₀ + D₁, the state after an event has the law φ = π D₁ / π D₁ 1.
M = (-D₀)⁻¹ holds the mean times in each state before the next event, and P = M D₁ moves the state
from one event to the next.
"""

import numpy as np

from modulant.engine import _core
from modulant.utils.matrices import off_diagonal
from modulant.utils.typing import Floats, Ints


class StationaryProcess:
    def __init__(self, d0: Floats, d1: Floats) -> None:
        if (law := _core.stationary(d0 + d1)) is None:
            raise ValueError(
                "the chain has several closed classes of states, so its events have no single law "
                "in the long run"
            )
        kept = np.ix_(law > 0, law > 0)  # a state that is left for good may never have an event
        self._d0, self._d1, self._law = d0[kept], d1[kept], law[law > 0]
        self._rate = float(self._law @ self._d1.sum(axis=1))
        if self._rate == 0:
            raise ValueError("the chain falls silent for good, so it has no gaps in the long run")
        self._after_event = self._law @ self._d1 / self._rate
        self._times = np.linalg.inv(-self._d0)

    def gap_moments(self, orders: Ints) -> Floats:
        """k! φ Mᵏ 1."""
        moments, row = [1.0], self._after_event
        for k in range(1, orders.max(initial=0) + 1):
            row = k * row @ self._times
            moments.append(row.sum())
        return np.array(moments)[orders]

    def gap_autocorrelation(self, lags: Ints) -> Floats:
        """φ M (P - 1 φ)ᵏ M 1, over the variance. Without 1 φ, far lags would keep no digit."""
        times = self._times * self._rate  # in mean gaps
        before, after = self._after_event @ times, times.sum(axis=1)
        moves = self._times @ self._d1 - self._after_event
        covariances = np.array([before @ np.linalg.matrix_power(moves, k) @ after for k in lags])
        return np.where(lags == 0, 1.0, covariances / (2 * before @ after - 1))

    def index_of_dispersion(self, durations: Floats) -> Floats:
        """1 + 2 ∫₀ᵗ (1 - u / t) φ exp(Q u) v du, where v is each state's rate less the mean.

        On v, Q acts as A = Q - c 1 π does, whose modes all decay, so the limit is 1 - 2 φ A⁻¹ v.
        """
        d, excess = len(self._law), self._d1.sum(axis=1) - self._rate
        jumps = off_diagonal(self._d0 + self._d1)
        leaving = jumps.sum(axis=1)
        drift = jumps - np.diag(leaving) - (self._law @ leaving or 1.0) * self._law
        limit, lag = -np.linalg.solve(drift, excess), np.linalg.inv(drift)
        slowest = 1 / np.abs(np.linalg.eigvals(drift).real).min()

        def integral(t: float) -> Floats:
            if t > 50 * slowest:
                return limit + lag @ limit / t
            # The corner of this exponential is ∫₀¹ (1 - s) exp(A t s) ds v.
            block, unit = np.zeros((1, d + 2, d + 2)), np.abs(excess).max() or 1.0
            block[0, :d, :d], block[0, :d, d], block[0, d, d + 1] = drift * t, excess / unit, 1.0
            return t * unit * _core.expm(block)[0, :d, -1]

        return np.array([1 + 2 * self._after_event @ integral(t) for t in durations])
