"""How the cost of a pass grows with events, states, groups and threads.

python bench/scaling.py [--largest 100000000]
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from common import best_times, em_fit, iteration_times, show, show_machine, simulate, with_diagonal
from modulant import MMPPEstimator
from modulant.engine import kernels


def costs(cases, repeats=7):
    """Nanoseconds per event, for each named (model, X)."""
    scores = {name: partial(model.score, X) for name, (model, X) in cases.items()}
    fits = {name: em_fit(*case) for name, case in cases.items()}
    seconds = pd.DataFrame(
        {
            "likelihood": best_times(scores, 3 * repeats),
            "EM iteration": iteration_times(fits, repeats),
        }
    )
    return 1e9 * seconds.div([len(X) for _, X in cases.values()], axis=0)


def compare(title, cases, repeats=7):
    frame = costs(cases, repeats)
    show(
        f"{title}: ns per event, and over the first row",
        frame.join(frame / frame.iloc[0], rsuffix=" ratio"),
    )


def variants(n=1_000_000):
    model, times = simulate(3, n)
    cyclic = MMPPEstimator.from_parameters(
        [4, 5, 6], with_diagonal(5 * np.roll(np.eye(3), 1, axis=1))
    )
    cyclic.set_params(transitions=cyclic.generator_ > 0)
    assert np.iscomplex(np.linalg.eigvals(cyclic.generator_ - np.diag(cyclic.rates_))).any()
    groups = pd.DataFrame({"time": times, "group": np.arange(n) // 100})
    grouped, threaded, both = (
        simulate(3, 1, **options)[0]
        for options in ({"group": 1}, {"n_jobs": 2}, {"group": 1, "n_jobs": 2})
    )
    cases = {
        "one record": (model, times),
        "complex eigenvalues": (cyclic, cyclic.sample(n, random_state=0)[0]),
        "one record, two threads": (threaded, times),
        "10,000 groups": (grouped, groups),
        "10,000 groups, two threads": (both, groups),
    }
    compare("3 states", cases)


def states():
    compare("States", {d: simulate(d, 500_000) for d in (2, 4, 8, 16, 32)}, 2)


def the_limit(n=1_000_000):
    """The engine's own exponential, on an array that stays in the cache."""
    x = -np.random.default_rng(0).exponential(size=8000)
    calls = {"exp": lambda: [kernels.powers_of_two(x) for _ in range(n // len(x))]}
    for d in (2, 3, 8):
        model, times = simulate(d, n)
        calls[d] = partial(model.score, times)
    seconds = best_times(calls, 40)
    one = seconds.pop("exp")
    rows = {d: [1e9 * (d - 1) * one / n, whole / ((d - 1) * one)] for d, whole in seconds.items()}
    show("The d - 1 exponentials of an event", pd.DataFrame(rows, ["ns", "likelihood over that"]).T)


def long_record(path, n):
    """Blocks of simulated gaps, repeated, in a file."""
    gaps = np.diff(simulate(3, 1_000_001)[1])
    times = np.lib.format.open_memmap(path, "w+", float, (n,))
    for first in range(0, n, len(gaps)):
        start = times[first - 1] if first else 0.0
        times[first : first + len(gaps)] = start + np.cumsum(gaps + 1e-7)[: n - first]


def whole_fit(path):
    """In a new process: seconds, and peak memory over the input's size, the input included."""
    times, start = np.load(path, mmap_mode="r"), time.perf_counter()
    model = MMPPEstimator(3).fit(times)
    assert model.converged_
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, peak / times.nbytes


def events(largest):
    model = simulate(3, 1)[0]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "times.npy")
        long_record(path, largest)
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            seconds, memory = pool.submit(whole_fit, path).result()
        times = np.load(path, mmap_mode="r")
        sizes = [n for n in (10**6, 10**7, 10**8, 10**9) if n <= largest]
        frame = costs({f"{n:,}": (model, times[:n]) for n in sizes}, 2)
    show("Events, at 3 states: ns per event", frame)
    print(
        f"A default fit to the longest: {seconds:.0f} s, peak memory {memory:.2f} times the input"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=10**8, help="events in the longest record")
    largest = parser.parse_args().largest
    warnings.simplefilter("ignore")
    show_machine()
    with threadpool_limits(1):
        variants()
        states()
        the_limit()
        events(largest)
