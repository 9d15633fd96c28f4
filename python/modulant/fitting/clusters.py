"""Starting values from the marks and the rate together.

A record is cut into windows, and each window is taken to lie in one state. That is a mixture, whose
components are seeded by single windows and then moved as in k-means. The distance is the family's
own log density, so this serves any marks.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from modulant.fitting.starts import from_labels, widths
from modulant.likelihoods.base import Likelihood
from modulant.marks._evidence import Mark
from modulant.marks._starts import mark_law
from modulant.models.model import Model
from modulant.utils.typing import Bools, Floats, Ints

_MOST_VALUES, _RUNS = 8192, 32
_SEEDS_PER_STATE, _MOVES = 4, 3


def clustered(likelihood: Likelihood, template: Model, rng: np.random.Generator) -> Iterator[Model]:
    """Starts without end, from windows of many lengths. A mark that has no values among the steps
    that are looked at keeps the first law of `template`."""
    n, d = likelihood.n_steps, template.n_states
    size = max(_MOST_VALUES * n // max(len(likelihood.outcome_steps), 1), _RUNS)
    (n_events,), (span,) = likelihood.activity(template, np.array([n]))
    mean_rate = max(n_events, 1) / span
    narrowest = 2 * n / max(n_events, 1)
    widest = max(min(n, size) / (8 * d), 1)
    for width in widths(np.clip(narrowest, 1, widest), widest):
        windows = _Windows(_some_runs(likelihood, size, rng), template, width, mean_rate)
        labels = windows.seed(d, rng)
        for _ in range(_MOVES):
            labels = windows.log_densities(labels[:, None] == np.arange(d)).argmax(axis=1)
        rates, marks = windows.estimate(labels[:, None] == np.arange(d))
        _, jumps = from_labels(windows.counts, windows.times, labels, d, mean_rate)
        yield template.replace(jumps=jumps, marks=marks).with_rates(rates)


def _some_runs(likelihood: Likelihood, size: int, rng: np.random.Generator) -> Likelihood:
    """About `size` steps, in runs across the record."""
    stride, length = likelihood.n_steps // _RUNS, size // _RUNS
    if stride <= length:
        return likelihood
    firsts = stride * np.arange(_RUNS) + rng.integers(stride - length + 1, size=_RUNS)
    return likelihood.take((firsts[:, None] + np.arange(length)).ravel())


class _Windows:
    """The events, the time and the marks in each run of `width` steps.

    `members`, of shape (windows, components), says which windows each component is fitted to.
    """

    def __init__(
        self, likelihood: Likelihood, template: Model, width: int, mean_rate: float
    ) -> None:
        n = likelihood.n_steps
        edges = np.r_[np.arange(0, max(n - width // 2, 1), width), n]
        counts, times = map(np.diff, likelihood.activity(template, edges))
        self.counts, self.times = counts.clip(0), times.clip(1e-6 / mean_rate)
        self.evidence, self.template, self.mean_rate = likelihood.evidence, template, mean_rate
        self.of_value = np.minimum(likelihood.outcome_steps // width, len(counts) - 1)
        n_values = len(self.of_value)
        self.add_up = sparse.csr_array(
            (np.ones(n_values), (self.of_value, np.arange(n_values))), (len(counts), n_values)
        )

    def seed(self, d: int, rng: np.random.Generator) -> Ints:
        """Each window's label: the nearest of d windows that between them explain the rest."""
        n_windows = len(self.counts)
        seeds = rng.integers(n_windows, size=_SEEDS_PER_STATE * d)
        logs, chosen = self.log_densities(np.arange(n_windows)[:, None] == seeds), [0]
        while len(chosen) < d:
            best = logs[:, chosen].max(axis=1, keepdims=True)
            chosen.append(int(np.maximum(logs, best).sum(axis=0).argmax()))
        return logs[:, chosen].argmax(axis=1)

    def estimate(self, members: Bools) -> tuple[Floats, Floats]:
        """Each component's rate and laws. Half an average event keeps a small one from collapse."""
        rates = (self.counts @ members + 0.5) / (self.times @ members + 0.5 / self.mean_rate)
        weights = members[self.of_value] + 0.5 / max(len(self.of_value), 1)
        tables = self.evidence.split(self.template["marks"])
        return rates, np.hstack([_law(mark, weights, table[0]) for mark, table in tables])

    def log_densities(self, members: Bools) -> Floats:
        """The log density of each window in each component."""
        rates, marks = self.estimate(members)
        by_value = np.zeros((len(self.of_value), len(rates)))
        for mark, table in self.evidence.split(marks):
            mark.add_log_density(table, by_value)
        if ("rates",) in self.template.constraints.tied:  # so only the marks tell states apart
            rates = np.full(len(rates), self.mean_rate)
        by_rate = np.outer(self.counts, np.log(rates)) - np.outer(self.times, rates)
        return by_rate + self.add_up @ by_value.clip(-1e100)


def band_law(
    mark: Mark, is_taken: Bools, share: float, default: Floats, rng: np.random.Generator
) -> Floats:
    """The law of this share of the values that are taken: those nearest to a random one."""
    mark = replace(mark, values=mark.values[is_taken][:: is_taken.sum() // _MOST_VALUES + 1])
    n, weights = len(mark.seen), np.zeros((len(mark.values), 1))
    if n:
        ranks = mark.seen.reshape(n, -1).argsort(axis=0).argsort(axis=0)
        distances = np.abs(ranks - ranks[rng.integers(n)]).max(axis=1)
        is_near = distances <= np.quantile(distances, min(share + 3 / n, 1))
        weights[mark.present, 0] = is_near + 0.01 / n
    return _law(mark, weights, default)[0]


def _law(mark: Mark, weights: Floats, default: Floats) -> Floats:
    if mark.seen.size == 0:
        return np.tile(default, (weights.shape[1], 1))
    family = copy.copy(mark.family)
    vars(family).pop("parameters_", None)  # stated ones are for another number of states
    return mark_law(family, mark.seen, weights[mark.present])
