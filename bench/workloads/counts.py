"""Counts per bin and population sizes: large counts beside hmmlearn, and jittered times."""

from functools import cache, partial

import numpy as np
import pandas as pd

from common import best_time, best_times, em_fit, iteration_times, workload
from modulant import MMISEstimator, MMPPCountEstimator, StateCountSearch
from workloads import Row

STATES = range(1, 5)
N_ROWS, JITTER, DEPARTURE_RATE = 10_000, 0.3, 0.6


def search_over_hmmlearn(folder, **options):
    """hmmlearn has one start, and runs to its own tolerance, which its default of 10 iterations
    does not reach."""
    try:
        from hmmlearn.hmm import PoissonHMM
    except ImportError:
        return None
    if folder is None:
        return None
    counts = pd.read_csv(folder / "nab_nyc_taxi.csv")[["value"]].to_numpy()

    def peer():
        return [PoissonHMM(d, n_iter=1000, random_state=0).fit(counts) for d in STATES]

    search = StateCountSearch(MMPPCountEstimator(**options), STATES)
    return best_time(partial(search.fit, counts), 1) / best_time(peer, 2)


@cache
def observed(kind, jitter, scale=1):
    """Koslik's model of two states, and its rows at 0.5 · (1 ± jitter) apart."""
    rng, (rates, generator) = np.random.default_rng(0), workload(2)
    values = scale * rates, generator
    times = np.cumsum(0.5 * (1 + jitter * rng.uniform(-1, 1, N_ROWS)))
    # The path of the chain, with the integral of its rate as a clock for unit-rate arrivals.
    states = np.arange(4 * N_ROWS) % 2
    stays = rng.exponential(-1 / generator.diagonal()[states])
    knots, clock = np.r_[0, np.cumsum(stays)], np.r_[0, np.cumsum(stays * values[0][states])]
    if kind == "counts":
        rows = rng.poisson(np.diff(np.interp(times, knots, clock), prepend=0))
        return MMPPCountEstimator.from_parameters(*values, time=1), np.column_stack([rows, times])
    born = np.interp(np.sort(rng.uniform(0, clock[-1], rng.poisson(clock[-1]))), clock, knots)
    gone = np.sort(born + rng.exponential(1 / DEPARTURE_RATE, len(born)))
    rows = np.searchsorted(born, times) - np.searchsorted(gone, times)
    model = MMISEstimator.from_parameters(*values, departure_rate=DEPARTURE_RATE, time=1)
    return model, np.column_stack([rows, times])


def jittered_over_even(work, kind, scale, folder):
    cases = {jitter: observed(kind, jitter, scale) for jitter in (0, JITTER)}
    if work == "EM iteration":
        seconds = iteration_times({key: em_fit(*case) for key, case in cases.items()})
    elif work == "likelihood":
        seconds = best_times({key: partial(m.log_likelihood, X) for key, (m, X) in cases.items()})
    else:
        fits = {key: partial(type(m)(time=1).fit, X) for key, (m, X) in cases.items()}
        seconds = best_times(fits, 2)
    return seconds[JITTER] / seconds[0]


ROWS = [
    Row(
        "exact counts of taxi rides, 1-4 states, over hmmlearn", "at most", 20, search_over_hmmlearn
    ),
    Row(
        "noisy counts of taxi rides, 1-4 states, over hmmlearn",
        "at most",
        1,
        partial(search_over_hmmlearn, overdispersion=True),
    ),
    *(
        Row(
            f"{work}, 10^4 jittered {name}, over even ones",
            "at most",
            10,
            partial(jittered_over_even, work, kind, scale),
        )
        for name, kind, scale in [
            ("bins", "counts", 1),
            ("bins of hundreds", "counts", 100),
            ("sizes", "sizes", 1),
        ]
        for work in ("likelihood", "EM iteration", "fit")
    ),
]
