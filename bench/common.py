"""Workloads and timing that the benchmarks share."""

import platform
import time
from functools import partial
from pathlib import Path

import numpy as np

import modulant
from modulant import MMPPEstimator


def with_diagonal(jumps):
    jumps = np.array(jumps, dtype=float) * (1 - np.eye(len(jumps)))
    return jumps - np.diag(jumps.sum(axis=1))


def workload(d):
    """Koslik's models of 2 and 3 states; for more, rates from 1 to 128 and even jump rates."""
    if d == 2:
        return np.array([2.0, 15]), with_diagonal([[0, 0.5], [2, 0]])
    if d == 3:
        return np.array([1.0, 5, 20]), with_diagonal([[0, 0.3, 0.2], [0.7, 0, 0.3], [1, 1, 0]])
    return np.geomspace(1, 128, d), with_diagonal(np.full((d, d), 0.35 / (d - 1)))


def simulate(d, n_events, **options):
    model = MMPPEstimator.from_parameters(*workload(d), **options)
    return model, model.sample(n_events, random_state=0)[0]


def clocked(work, *arguments):
    """The CPU time of a call, in seconds, and its result."""
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def best_time(call, repeats=5):
    """The shortest wall time of a call, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def best_times(calls, repeats=5):
    """The same for a dict of calls. They take turns, so that a slow spell hits them all."""
    rounds = [{key: best_time(call, 1) for key, call in calls.items()} for _ in range(repeats)]
    return {key: min(times[key] for times in rounds) for key in calls}


def iteration_times(fits, repeats=3):
    """The time of one iteration of each fit(n_iterations), without what a fit does only once."""
    calls = {(key, n): partial(fit, n) for key, fit in fits.items() for n in (2, 12)}
    seconds = best_times(calls, repeats)
    return {key: (seconds[key, 12] - seconds[key, 2]) / 10 for key in fits}


def em_fit(model, X):
    """A function that runs so many iterations of EM from the model's values."""
    start = {"rates_init": model.rates_, "generator_init": model.generator_}
    options = {**model.get_params(), **start, "solver": "em", "tol": 0, "n_init": 1}
    return lambda n: type(model)(**{**options, "max_iter": n}).fit(X)


def show(title, frame):
    table = frame.to_string(float_format=lambda x: f"{x:.3g}" if x < 100 else f"{x:.0f}")
    print(f"\n{title}\n{table}", flush=True)


def show_machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    print(f"{names[0] if names else platform.machine()}, {modulant.instruction_set} kernels")
