"""The cost of fitting counts and populations.

python bench/populations.py [--data DIR]
"""

import argparse
import resource
import time
import warnings
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg
from threadpoolctl import threadpool_limits

from common import best_time, show, show_machine, with_diagonal
from modulant import MMISEstimator, MMPPCountEstimator, StateCountSearch

GENERATOR = [[-0.3, 0.3], [0.9, -0.9]]
PAPER = MMISEstimator.from_parameters([4, 18], GENERATOR, departure_rate=0.6, interval=0.05)


def dense_likelihood(model, sizes):
    """By SciPy's exponential of the capped generator, and a NumPy loop."""
    d, cap = len(model.rates_), sizes.max() + 10
    moves = np.kron(np.eye(cap + 1), model.generator_) + np.kron(
        np.eye(cap + 1, k=1), np.diag(model.rates_)
    )
    moves += np.kron(np.diag(model.departure_rate_ * np.arange(1, cap + 1), k=-1), np.eye(d))
    step = linalg.expm(with_diagonal(moves) * model.interval).reshape(cap + 1, d, cap + 1, d)
    alpha, total = model.initial_, 0.0
    for before, after in pairwise(sizes):
        alpha = alpha @ step[before, :, after]
        scale = alpha.sum()
        alpha, total = alpha / scale, total + np.log(scale)
    return total


def papers_setting():
    sizes, _ = PAPER.sample(4000, random_state=0)
    assert np.isclose(dense_likelihood(PAPER, sizes), PAPER.log_likelihood(sizes), rtol=1e-10)
    dense = best_time(partial(dense_likelihood, PAPER, sizes), 20)
    for name, mu in [("given", 0.6), ("estimated", None)]:
        seconds = best_time(partial(MMISEstimator(2, mu, interval=0.05).fit, sizes))
        print(f"n = 4000, μ {name}: a fit takes {seconds / dense:.1f} dense likelihoods")
    lengths = {n: PAPER.sample(n, random_state=0)[0] for n in (10**4, 10**5, 10**6)}
    per_row = {n: 1e9 * best_time(partial(PAPER.score, x), 3) / n for n, x in lengths.items()}
    show("A likelihood", pd.Series(per_row, name="ns per row").to_frame())


def large_population():
    truth = MMISEstimator.from_parameters([40, 80], np.divide(GENERATOR, 10), departure_rate=0.005)
    sizes, _ = truth.sample(2000, random_state=0)
    start = time.perf_counter()
    model = MMISEstimator().fit(sizes)
    gain = model.log_likelihood_ - truth.log_likelihood(sizes)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"A population near {sizes.mean():.0f}, n = 2000: {time.perf_counter() - start:.1f} s, "
        f"{peak:.0f} MB in all; log-likelihood {gain:.1f} above the truth's"
    )


def public_data(folder):
    stamps = {"time_unit": "h"}
    cases = {
        "wwwusage": (MMISEstimator(count="users"), None),
        "parking_birmingham": (
            MMISEstimator(count="Occupancy", time="LastUpdated", **stamps),
            "SystemCodeNumber == 'BHMBCCMKT01'",
        ),
        "calit2_counts": (MMPPCountEstimator(count="count", group="flow_id"), None),
        "nab_twitter_aapl": (MMPPCountEstimator(count="value", time="timestamp", **stamps), None),
    }
    rows = {}
    for name, (model, query) in cases.items():
        X = pd.read_csv(folder / f"{name}.csv")
        start = time.perf_counter()
        results = StateCountSearch(model, range(1, 5)).fit(X.query(query) if query else X).results_
        rows[name] = [
            time.perf_counter() - start,
            results["converged"].all(),
            *results["log_likelihood"].round(),
        ]
    show(
        "A search over 1 to 4 states",
        pd.DataFrame.from_dict(rows, "index", columns=["seconds", "converged", 1, 2, 3, 4]).astype(
            dict.fromkeys(range(1, 5), int)
        ),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    data = parser.parse_args().data
    warnings.simplefilter("ignore")
    show_machine()
    with threadpool_limits(1):
        large_population()
        papers_setting()
        if data:
            public_data(data)
