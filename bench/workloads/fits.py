"""Whole fits: searches, many states, a stated start beside R, and many labels."""

import shutil
from functools import partial

import numpy as np

from common import clocked, simulate, with_diagonal
from modulant import MMPPEstimator, StateCountSearch, marks
from r_peers import run_r, stated_start
from workloads import Row


def cpu_time(estimator, X, repeats=1):
    return min(clocked(estimator.fit, X)[0] for _ in range(repeats))


def search(_):
    return cpu_time(StateCountSearch(MMPPEstimator(), range(1, 7)), simulate(3, 100_000)[1])


def many_states(_):
    return cpu_time(MMPPEstimator(16), simulate(16, 10_000)[1])


def over_hidden_markov(d, _):
    if not shutil.which("Rscript"):
        return None
    truth, times = simulate(d, 100_000)
    start = stated_start(truth)
    if (theirs := run_r("HiddenMarkov", times, truth, start, budget=60)) is None:
        return None
    return theirs[2] / cpu_time(MMPPEstimator(d, **start), times, 30)


def with_labels(n_labels, solver):
    shares = np.random.default_rng(0).dirichlet(np.full(n_labels, 2.0), 4)
    family = marks.Categorical(list(range(n_labels)), shares)
    chain = [200, 400, 600, 800], with_diagonal(np.ones((4, 4)))
    truth = MMPPEstimator.from_parameters(*chain, time="t", marks={"unit": family})
    model = MMPPEstimator(4, time="t", marks={"unit": "categorical"}, solver=solver)
    return cpu_time(model, truth.sample(10_000, random_state=0)[0], 2)


ROWS = [
    Row("search over 1-6 states, 100,000 events", "times faster", 8, search),
    Row("default fit, 16 states, 10,000 events", "times faster", 5, many_states),
    Row("whole fit, 2 states, over HiddenMarkov", "at least", 300, partial(over_hidden_markov, 2)),
    Row("whole fit, 3 states, over HiddenMarkov", "at least", 700, partial(over_hidden_markov, 3)),
    Row(
        "whole fit with 200 labels, default solver over EM",
        "at most",
        1.5,
        lambda _: with_labels(200, "auto") / with_labels(200, "em"),
    ),
    Row(
        "whole fit with 200 labels, over 50",
        "at most",
        4,
        lambda _: with_labels(200, "auto") / with_labels(50, "auto"),
    ),
]
