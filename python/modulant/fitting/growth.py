"""The fit of a model that has more states than one that is already fitted."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from modulant.fitting.driver import Fit, fit
from modulant.fitting.options import Options
from modulant.fitting.starts import split, splits
from modulant.likelihoods.base import Likelihood
from modulant.models.chains import long_run_law
from modulant.models.model import Model

CLOSE = 20  # in the criterion: a fit that is so near the best is converged as the best is
_ROUGHNESS = 3  # by which a rough fit may fall short of its maximum
_USUAL_GAIN = 2  # at least, of a state that only fits noise
_FEW_ROWS = 1000  # with fewer, it costs next to nothing to finish the best climb all the same
_SAME = 1e-6  # log-likelihoods that are closer than this


class Standard(NamedTuple):
    """The lowest criterion so far, -2 log L + price × parameters. By default no fit can lose."""

    best: float = np.inf
    price: float = 0.0

    def cutoff(self, n_parameters: int) -> float:
        """The log-likelihood below which a rough fit has lost."""
        return (self.price * n_parameters - self.best - CLOSE) / 2 - _ROUGHNESS


class Smaller(NamedTuple):
    model: Model
    log_likelihood: float
    has_lost: bool


def grow(model: Model, data: Likelihood, options: Options, smaller: Smaller) -> Fit:
    """A fit that is no worse than the `smaller`. Below the cutoff it may be a rough one."""
    base, span, least = smaller.model, data.facts.span, smaller.log_likelihood
    in_full = replace(options, cutoff=-np.inf)
    while base.n_states < model.n_states - 1:
        base = next(splits(base, span))
    best = fit(model, data, options) if _needs_own_starts(model, data, options, smaller) else None
    if best is not None and best.log_likelihood >= least and data.is_expensive(base):
        return best
    if best is None or best.log_likelihood < options.cutoff:
        best = _better(best, _fit_noise(model, data, options, base, least))
        if least <= best.log_likelihood < options.cutoff:
            if best.climb.converged or data.rows.n_used >= _FEW_ROWS:
                return best
            return _better(fit(model, data, in_full, [best.model]), best)
        if best.log_likelihood >= options.cutoff:  # it has not lost after all
            best = _better(fit(model, data, in_full), best)
    seeds = list(splits(base, span))
    grown = fit(model, data, options, seeds)
    if grown.log_likelihood < least - _SAME:  # a race ranks by more than that
        grown = fit(model, data, options, seeds[:1])
    return _better(best, grown, _SAME * (best.log_likelihood >= least))


def _fit_noise(model: Model, data: Likelihood, options: Options, base: Model, least: float) -> Fit:
    """What a needless state gains. It mostly does so as half of a common one.

    The halves begin about as far apart as chance could make them seem. They first pass into each
    other slowly, and if that gains less than is usual, fast.
    """
    shares, best = long_run_law(base.all_jumps, base.initial), None
    ratios = 1 + np.maximum(shares * data.rows.n_used, 16) ** -0.25
    for speed, n_splits in ((0.1, 4), (3.0, 2)):
        states = np.argsort(-shares, kind="stable")[:n_splits]
        seeds = [split(base, state, ratios[state], speed, data.facts.span) for state in states]
        best = _better(best, fit(model, data, replace(options, starts_are_close=True), seeds))
        if best.log_likelihood > least + _USUAL_GAIN:
            break
    return cast(Fit, best)


def _needs_own_starts(model: Model, data: Likelihood, options: Options, smaller: Smaller) -> bool:
    """On a long record they are compared on a subsample, and so find only what is really there.

    If one state fewer has lost, nothing is. What is left to fit is noise, which splits fit better.
    """
    is_next = smaller.model.n_states == model.n_states - 1
    if not (smaller.has_lost and is_next and options.n_init == "auto") or data.marks:
        return True
    return data.subsample(model) is None


def _better(old: Fit | None, new: Fit, margin: float = _SAME) -> Fit:
    return new if old is None or new.log_likelihood > old.log_likelihood + margin else old
