"""Starts that come from the fit of a neighbouring model."""

from collections.abc import Iterator, Mapping

import numpy as np

from modulant.fitting.starts import twinned
from modulant.likelihoods.base import Likelihood
from modulant.models.chains import long_run_law
from modulant.models.excitation import Excitation
from modulant.models.model import Guess, Model
from modulant.models.profiles import Profiles


def carried_over(
    fit: Model, model: Model, data: Likelihood, renamed: Mapping[str, str | None]
) -> list[Model]:
    """Starts for a `model` with other parts, which keep the values that it shares with `fit`.

    `renamed` gives an array's name in `fit` where that differs. Harmonics are added or cut off.
    """
    start = model.adapted(data)
    start = (start.replace(marks=fit.marks) if fit.marks.size else start).normalised()
    for name, own in start.values.items():
        if (old := fit.values.get(renamed.get(name, name) or "")) is None:
            continue
        if old.shape != own.shape:
            old = np.vstack([old, own[len(old) :]])[: len(own)]
        start = start.replace(**{name: old})
    part, had_excitation = start.find(Excitation), fit.find(Excitation) is not None
    guess = Guess(0, start.rates, start.jumps, data, np.random.default_rng(0))
    if part is not None and not had_excitation:
        return [part.start(start, guess._replace(number=k)) for k in range(part.fewest_starts)]
    if part is not None and start.find(Profiles) and not fit.find(Profiles):
        # The excitation may have followed the cycle so well that no background is left to show it.
        without = start.with_rates(start.rates + fit["branching_ratio"] * mean_rate(fit, data))
        return [start, part.start(without, guess._replace(number=1))]
    if part is None and had_excitation:
        return [start.with_rates(start.rates + fit["branching_ratio"] * mean_rate(fit, data))]
    return [start]


def with_rare_state(fit: Model, data: Likelihood) -> Iterator[Model]:
    """The fit with one more state, which is seldom entered: an outage, and then a burst."""
    usual, level = int(long_run_law(fit.jumps, fit.initial).argmax()), mean_rate(fit, data)
    span, n_rows = data.facts.span, data.rows.n_used
    for rate in (1e-4 * min(level, fit.rates.min()), 3 * max(level, fit.rates.max())):
        new = twinned(fit, usual)
        jumps = np.zeros_like(new.jumps)
        jumps[:-1, :-1] = fit.jumps
        jumps[:-1, -1], jumps[-1, :-1] = 1 / span, 0.1 / span
        jumps[-1, usual] = max(n_rows / 30, 3) / span
        new = new.replace(jumps=jumps, initial=np.r_[fit.initial, 1e-3])
        yield new.with_rates(np.r_[fit.rates, rate])


def mean_rate(fit: Model, data: Likelihood) -> float:
    (_, total), (_, span) = data.activity(fit, np.array([0, data.n_steps]))
    return float(total / span)
