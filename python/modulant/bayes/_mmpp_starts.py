"""The scale of an MMPP's rates, for its priors, and where its chains start."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from modulant.bayes._parameters import Prior, scattered
from modulant.estimators.mmpp import MMPPEstimator
from modulant.sampling.jumps import Jumps
from modulant.sampling.sequences import EventSequences
from modulant.utils.typing import Floats

Rates = tuple[Floats, Floats]  # of the events by state, and of the jumps


class RateSurvey(NamedTuple):
    """A low, the mean, a high and the peak event rate."""

    low: float = 1.0
    mean: float = 1.0
    high: float = 1.0
    peak: float = 1.0

    def start(
        self, rates_prior: Prior, jumps: Jumps, best: Rates | None, rng: np.random.Generator
    ) -> Rates:
        """Rates about the `best`, but off the extremes that a chain would be slow to leave.

        Without those, event rates from low to high, in the order of their priors' means, and slow
        jumps.
        """
        if best is not None:
            events = best[0].clip(self.low / 100, 10 * self.peak)
            by_edge = jumps.pick(best[1]).clip(self.mean / 1e6, self.peak)
            return scattered(events, rng), scattered(by_edge, rng)
        levels = self.low * np.geomspace(1, self.high / self.low, jumps.n_states)
        rising = np.sort(scattered(levels, rng))
        ranks = np.argsort(np.argsort(np.divide(*rates_prior), kind="stable"))
        return rising[ranks], scattered(self.mean / (20 * jumps.rivals), rng)


def survey_rates(sequences: EventSequences) -> RateSurvey:
    """From short runs of events."""
    gaps = sequences.events.by_spell().scattered(np.random.default_rng(1)).gaps()
    gaps = gaps[(gaps > 0) & (gaps <= sequences.events.max_gap)]
    if len(gaps) == 0 and not sequences.exposure > 0:
        raise ValueError("every gap is longer than max_gap, so no time was observed; raise it")
    mean = max(len(sequences.arrivals[1]), 1) / sequences.exposure
    run = min(20, len(gaps) // 4)
    if run < 3:
        return RateSurvey(mean / 2, mean, 2 * mean, 2 * mean)
    local = 1 / gaps[: len(gaps) - len(gaps) % run].reshape(-1, run).mean(axis=1)
    low, high, peak = np.quantile(local, [0.05, 0.9, 0.99])
    return RateSurvey(min(low, mean), mean, max(high, mean), max(peak, mean))


def best_start(
    n_states: int, options: dict[str, Any], X: Any, **spells: Any
) -> tuple[Rates, Floats]:
    """The rates, the generator and the table of the marks at the likelihood's maximum.

    Marks give the posterior many local maxima, and that fit is made to look among them.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the data have been warned of, and this is only a start
        best = MMPPEstimator(n_states, max_iter=100, tol=0.01, **options).fit(X, **spells)
    table = np.hstack([law.parameters_ for law in best.marks_.values()])
    return (best.rates_, best.generator_), table
