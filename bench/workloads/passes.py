"""A pass with each option, over a plain one on as many events of Koslik's 3-state model."""

from functools import cache, partial

import numpy as np
import pandas as pd

from common import best_times, em_fit, iteration_times, simulate, with_diagonal, workload
from modulant import MMPPEstimator, marks
from workloads import Row

N = 100_000


@cache
def plain():
    return simulate(3, N)


def period():
    return simulate(3, N, period=240, profile=1 + 0.6 * np.sin(np.arange(24) * np.pi / 12))


def covariate(is_continuous):
    model = simulate(3, 1, covariates=[1], rate_coefficients=np.full((3, 1), 0.1))[0]
    noise = np.random.default_rng(0).normal(size=N)
    return model, np.column_stack([plain()[1], noise if is_continuous else noise > 0])


def left_to_right(n_trials):
    """Each trial spends about a third of its events in each state."""
    rates, n = workload(3)[0], N // n_trials
    generator = with_diagonal(np.diag(3 * rates[:2] / n, 1))
    options = {"transitions": generator > 0, "group": "trial", "time": "time"}
    model = MMPPEstimator.from_parameters(rates, generator, [1, 0, 0], **options)
    trials = (model.sample(n, random_state=k)[0].assign(trial=k) for k in range(n_trials))
    return model, pd.concat(trials, ignore_index=True)


def labels(n):
    laws = np.random.default_rng(0).dirichlet(np.full(n, 2.0), 3)
    return simulate(3, N, marks={1: marks.Categorical(list(range(n)), laws)})


def power_law():
    shape = {"branching_ratio": 0.5, "excitation_time": 0.1, "excitation_exponent": 1.3}
    return simulate(3, N, excitation="power", **shape)


def stamps():
    """Half of the events share their tick with the one before."""
    times = plain()[1]
    ticks = np.geomspace(0.01, 1, 100)
    tick = min(ticks, key=lambda h: abs((np.diff(times // h) == 0).mean() - 0.5))
    return simulate(3, 1, resolution=tick)[0], times // tick * tick


def iteration(case, _):
    seconds = iteration_times({"case": em_fit(*case()), "plain": em_fit(*plain())}, 7)
    return seconds["case"] / seconds["plain"]


def one_normal_mark(_):
    marked = simulate(3, 10 * N, marks={1: marks.Normal([-5, 0, 5], [2, 1, 2])})
    cases = {"marked": marked, "plain": simulate(3, 10 * N)}
    seconds = best_times({name: partial(model.score, X) for name, (model, X) in cases.items()}, 20)
    return seconds["marked"] / seconds["plain"]


ITERATIONS = [
    ("a period", 4, period),
    ("a covariate of two values", 4, partial(covariate, False)),
    ("a continuous covariate", 30, partial(covariate, True)),
    ("a left-to-right chain, one record", 8, partial(left_to_right, 1)),
    ("a left-to-right chain, 200 trials", 8, partial(left_to_right, 200)),
    ("200 labels", 2.5, partial(labels, 200)),
    ("power-law excitation", 6, power_law),
    ("stamps with half the events tied", 4, stamps),
]
ROWS = [
    *(
        Row(f"EM iteration over a plain one: {name}", "at most", most, partial(iteration, case))
        for name, most, case in ITERATIONS
    ),
    Row("likelihood with one normal mark, over a plain one", "at most", 2.5, one_normal_mark),
]
