"""Other libraries' time over ours, on the models that they share with us.

    pip install tick hawkesbook H2MM_C

Each row first checks that both reach the same log-likelihood.
"""

import importlib
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import optimize

from common import clocked
from modulant import MMPPEstimator
from modulant.marks import Categorical
from workloads import Row

RATE, BRANCHING_RATIO, DECAY = 1.0, 0.5, 4.0


def installed(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def lead(ours, rivals, tolerance, repeats):
    """The time of the fastest rival over ours. Each call gives a log-likelihood."""
    if not rivals:
        return None
    rounds = np.array([[clocked(call) for call in (ours, *rivals)] for _ in range(repeats)])
    seconds, totals = rounds[:, :, 0].min(axis=0), rounds[0, :, 1]
    if np.ptp(totals) > tolerance:
        raise RuntimeError(f"the log-likelihoods differ; ours is the first of {totals}")
    return seconds[1:].min() / seconds[0]


# A Hawkes process with an exponential kernel, watched from time 0 to its last event.


@cache
def hawkes():
    model = MMPPEstimator.from_parameters(
        [RATE],
        [[0.0]],
        excitation="exponential",
        branching_ratio=BRANCHING_RATIO,
        excitation_time=1 / DECAY,
    )
    return model, model.sample(100_000, random_state=0)[0]


def tick_model(tick, times, decay):
    return tick.ModelHawkesExpKernLogLik(decay).fit([times], end_times=times[-1])


def tick_total(times, loss):
    """Its loss is by the event, and relative to a Poisson process of rate 1."""
    return -loss * len(times) - times[-1]


def tick_likelihood(tick, times):
    loss = tick_model(tick, times, DECAY).loss(np.array([RATE, BRANCHING_RATIO]))
    return tick_total(times, loss)


def tick_fit(tick, times):
    """It takes the decay as known, so SciPy searches for that, and fits the rest at each value."""
    values = np.array([len(times) / times[-1] / 2, 0.5])

    def profile(log_decay):
        model, bounds = tick_model(tick, times, np.exp(log_decay)), [(1e-9, None)] * 2
        best = optimize.minimize(model.loss_and_grad, values, jac=True, bounds=bounds, tol=1e-9)
        values[:] = best.x
        return best.fun

    best = optimize.minimize_scalar(profile, bounds=(-2, 5), options={"xatol": 1e-3})
    return tick_total(times, best.fun)


def hawkesbook_fit(book, fit, times):
    return book.exp_log_likelihood(times, times[-1], fit(times, times[-1]))


def hawkes_likelihood(_):
    (model, times), rivals = hawkes(), []
    if tick := installed("tick.hawkes"):
        rivals.append(partial(tick_likelihood, tick, times))
    if book := installed("hawkesbook"):
        values = np.array([RATE, BRANCHING_RATIO * DECAY, DECAY])
        rivals.append(partial(book.exp_log_likelihood, times, times[-1], values))
    return lead(partial(model.log_likelihood, times, window=(0, times[-1])), rivals, 1e-5, 10)


def hawkes_fit(_):
    times, rivals = hawkes()[1], []
    if tick := installed("tick.hawkes"):
        rivals.append(partial(tick_fit, tick, times))
    if book := installed("hawkesbook"):
        fits = book.exp_mle, book.exp_mle_with_grad
        rivals += [partial(hawkesbook_fit, book, fit, times) for fit in fits]

    def ours():
        model = MMPPEstimator(1, excitation="exponential")
        return model.fit(times, window=(0, times[-1])).log_likelihood_

    return lead(ours, rivals, 0.01, 3)


# Photons of two colours in bursts. All states are equally bright, so only the colours tell.


def photon_fit(n_states, data):
    h2mm = installed("H2MM_C")
    if h2mm is None or data is None or not (path := data / "fret_photons.csv.gz").exists():
        return None
    X = pd.read_csv(path)
    edges = np.flatnonzero(np.diff(X["burst"])) + 1
    colours, ticks = (np.split(X[column].to_numpy(), edges) for column in ("colour", "tick"))
    shares = np.linspace(0.2, 0.7, n_states)
    emissions = np.column_stack([1 - shares, shares])
    generator = 1e-5 * (1 - n_states * np.eye(n_states))  # per tick
    columns = {"time": "tick", "group": "burst"}
    of_times = MMPPEstimator(1, **columns).fit(X)

    def ours():
        model = MMPPEstimator(
            n_states,
            marks={"colour": Categorical([0, 1], emissions)},
            tied=["rates"],
            initial="estimate",
            rates_init=of_times.rates_.repeat(n_states),
            generator_init=generator,
            **columns,
        )
        return model.fit(X).log_likelihood_ - of_times.log_likelihood_

    def theirs():
        """With its acceleration on, and a tolerance far looser than its default."""
        initial, moves = np.full(n_states, 1 / n_states), np.eye(n_states) + generator
        options = {"num_cores": 1, "squarem": True, "converged_min": 1e-4, "print_func": None}
        start = h2mm.h2mm_model(initial, moves, emissions)
        return h2mm.EM_H2MM_C(start, colours, ticks, **options).loglik

    return lead(ours, [theirs], 0.01, 3)


ROWS = [
    Row("Hawkes likelihood: tick or hawkesbook, over ours", "at least", 1, hawkes_likelihood),
    Row("Hawkes fit: tick or hawkesbook, over ours", "at least", 1, hawkes_fit),
    Row("photon fit, 2 states: H2MM_C over ours", "at least", 1, partial(photon_fit, 2)),
]
