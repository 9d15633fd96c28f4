"""Starting values for counts in several channels, whose states may differ only in their pattern.

Windows are sorted into states as in k-means, with Poisson's log density as the distance.
"""

from typing import NamedTuple

import numpy as np

from modulant.utils.typing import Floats, Ints

_MOST_WINDOWS, _RUN = 2048, 64
_SEEDS_PER_STATE, _MOVES, _SWAPS = 6, 4, 2


class Windows(NamedTuple):
    counts: Floats  # (channels, windows)
    times: Floats  # likewise; or in one row, if no channel is ever missing alone

    @classmethod
    def running(cls, counts: Floats, times: Floats) -> "Windows":
        """The totals before each step that was observed, and after the last."""
        counts, times = counts[times > 0].T, times[times > 0][None]
        if (is_missing := np.isnan(counts)).any():
            counts, times = np.where(is_missing, 0.0, counts), times * ~is_missing
        return cls._make(np.insert(x.cumsum(axis=1), 0, 0.0, axis=1) for x in (counts, times))

    def of_width(self, width: int) -> "Windows":
        """From `running` totals: all windows of so many steps, or runs across a long record."""
        n = self.times.shape[1] - 1
        starts = np.arange(n // (width := min(width, n))) * width
        if len(starts) > _MOST_WINDOWS:
            firsts = np.linspace(0, n - width * _RUN, _MOST_WINDOWS // _RUN).astype(np.intp)
            starts = (firsts[:, None] + width * np.arange(_RUN)).ravel()
        return Windows(*(x[:, starts + width] - x[:, starts] for x in self))

    def sorted_into(self, d: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Each window's state, and each state's rates.

        It begins with d windows that between them explain the rest. Later the state that is least
        needed gives way to another such window, for as long as that gains.
        """
        times = self.times.sum(axis=1)
        means = (self.counts.sum(axis=1) + 0.5) / np.where(times > 0, times, times.max())
        seeds = rng.integers(self.times.shape[1], size=_SEEDS_PER_STATE * d)
        by_seed = self._logs(_shrunk(self.counts[:, seeds].T, self.times[:, seeds].T, means))

        def with_best_seed(logs: Floats) -> Floats:
            gains = np.maximum(by_seed, logs.max(axis=0)).sum(axis=1)
            return np.vstack([logs, by_seed[gains.argmax()]])

        logs = by_seed[:1]
        while len(logs) < d:
            logs = with_best_seed(logs)
        rates, logs = self._moved(logs, means)
        for _ in range(_SWAPS * (d > 2)):
            second, best = np.sort(logs, axis=0)[-2:]
            spare = np.bincount(logs.argmax(axis=0), best - second, d).argmin()
            others = self._moved(with_best_seed(np.delete(logs, spare, axis=0)), means)
            if others[1].max(axis=0).sum() <= best.sum():
                break
            rates, logs = others
        # Equal states would never part.
        return logs.argmax(axis=0), rates * rng.uniform(0.95, 1.05, rates.shape)

    def _moved(self, logs: Floats, means: Floats) -> tuple[Floats, Floats]:
        for _ in range(_MOVES):
            members = 1.0 * (logs == logs.max(axis=0))
            rates = _shrunk(members @ self.counts.T, members @ self.times.T, means)
            logs = self._logs(rates)
        return rates, logs

    def _logs(self, rates: Floats) -> Floats:
        """The log density of each window under each row of rates, but for a common term."""
        losses = rates if len(self.times) > 1 else rates.sum(axis=1, keepdims=True)
        return np.log(rates) @ self.counts - np.dot(losses, self.times)


def _shrunk(counts: Floats, times: Floats, means: Floats) -> Floats:
    """Rates that are drawn to their `means`, as by half an event in the average channel."""
    prior = 0.5 / means.mean()
    return (counts + prior * means) / (times + prior)
