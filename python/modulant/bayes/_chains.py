"""Run Markov chains side by side: seeds, threads, progress and Ctrl-C."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, Protocol, TypeVar

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray
from tqdm import tqdm

from modulant.utils.random import as_rng
from modulant.utils.typing import Seed

Draws = dict[str, NDArray[Any]]

# How long a chain may run before it reports progress and looks for Ctrl-C.
_BATCH_SECONDS = 0.1


class Chain(Protocol):
    """One Markov chain, which remembers where it stands."""

    def advance(self, n_sweeps: int, warmup: bool, /) -> Mapping[str, NDArray[Any]]:
        """Sweep, and return each recorded quantity with one leading row per sweep.

        Batches are sized by the clock, so the draws must not depend on how the sweeps are divided
        among calls. What is returned during warm-up is dropped.
        """


AnyChain = TypeVar("AnyChain", bound=Chain)


def native_seed(rng: np.random.Generator) -> int:
    """A seed for the generator in C++."""
    return int(rng.integers(2**63))


def run_chains(
    start: Callable[[np.random.Generator], AnyChain],
    *,
    n_draws: int,
    n_warmup: int,
    n_chains: int = 1,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> tuple[Draws, list[AnyChain]]:
    """The draws, shaped (chains, draws, ...), and the chains as they ended.

    `start` makes a chain from a generator that is that chain's alone, which is why `n_jobs` cannot
    change the result.
    """
    streams = as_rng(random_state).spawn(n_chains)
    draws: Draws = {}
    stop, lock = threading.Event(), threading.Lock()

    def run(index: int) -> AnyChain:
        chain = start(streams[index])
        for total, warmup in ((n_warmup, True), (n_draws, False)):
            for done, size in _batches(total, stop):
                batch = chain.advance(size, warmup)
                with lock:
                    progress.update(size)
                    for name, rows in () if warmup else batch.items():
                        if name not in draws:
                            shape = (n_chains, n_draws, *rows.shape[1:])
                            draws[name] = np.empty(shape, rows.dtype)
                        draws[name][index, done : done + size] = rows
        return chain

    n_threads = min(effective_n_jobs(n_jobs), n_chains)
    with tqdm(total=n_chains * (n_warmup + n_draws), unit="sweep", disable=not verbose) as progress:
        if n_threads == 1:
            return draws, [run(index) for index in range(n_chains)]
        pool = ThreadPoolExecutor(n_threads)
        try:
            futures = [pool.submit(run, index) for index in range(n_chains)]
            running = set(futures)
            while running:  # with a timeout, since Windows delivers no signal to an endless wait
                finished, running = wait(running, _BATCH_SECONDS, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
            return draws, [future.result() for future in futures]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _batches(total: int, stop: threading.Event) -> Iterator[tuple[int, int]]:
    """Offsets and sizes that cover `total`, adapting to how long the caller spends on each."""
    done, size = 0, 1
    while done < total and not stop.is_set():
        size = min(size, total - done)
        began = time.perf_counter()
        yield done, size
        done += size
        room = _BATCH_SECONDS / max(time.perf_counter() - began, 1e-9)
        size = max(1, int(size * min(room, 4)))
