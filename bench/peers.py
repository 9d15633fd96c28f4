"""modulant beside hmmlearn, and beside R's HiddenMarkov and mapfit where they are installed.

python bench/peers.py [--budget SECONDS]

Everything runs on one thread, and modulant and hmmlearn through their public methods.
"""

import argparse
import logging
import shutil
import warnings
from functools import partial

import numpy as np
import pandas as pd
from hmmlearn.hmm import GaussianHMM
from threadpoolctl import threadpool_limits

from common import (
    best_time,
    best_times,
    em_fit,
    iteration_times,
    show,
    show_machine,
    simulate,
    with_diagonal,
)
from modulant import MMPPEstimator
from r_peers import run_r, stated_start

STATES = (2, 3, 8)


def gaussian_hmm(d, n_iter=1):
    model = GaussianHMM(d, implementation="scaling", n_iter=n_iter, tol=-np.inf, init_params="")
    model.startprob_, model.transmat_ = np.full(d, 1 / d), 0.9 * np.eye(d) + 0.1 / d
    model.means_, model.covars_ = 2.0 * np.arange(d)[:, None], np.ones((d, 1))
    return model


def against_hmmlearn(n=1_000_000):
    rows = {}
    for d in STATES:
        model, times = simulate(d, n)
        rng, rival = np.random.default_rng(0), gaussian_hmm(d)
        values = 2.0 * np.repeat(rng.integers(d, size=n // 10), 10)[:, None] + rng.normal(
            size=(n, 1)
        )
        pairs = {"modulant": (model, times), "hmmlearn": (rival, values)}
        fits = {
            "modulant": em_fit(model, times),
            "hmmlearn": lambda k, d=d, values=values: gaussian_hmm(d, k).fit(values),
        }
        scores = {name: partial(m.score, X) for name, (m, X) in pairs.items()}
        paths = {name: partial(m.predict, X) for name, (m, X) in pairs.items()}
        rows[d, "likelihood"] = best_times(scores, 20)
        rows[d, "EM iteration"] = iteration_times(fits)
        rows[d, "Viterbi"] = best_times(paths, 20)
    frame = pd.DataFrame(rows).T * 1e9 / n
    show(f"ns per row, {n:,} rows", frame.assign(ratio=frame["hmmlearn"] / frame["modulant"]))
    return frame["modulant"]


def against_r(ours, budget, n=100_000):
    """A peer's fit is stopped after `budget` seconds, which makes the ratio a lower bound."""
    passes, fits = {}, {}
    for d in STATES:
        truth, times = simulate(d, n)
        start = stated_start(truth)
        model = MMPPEstimator(d, **start)
        seconds = best_time(partial(model.fit, times))
        fits[d, "modulant"] = [seconds, model.n_iter_, model.converged_, 0.0, 1.0]
        for peer in ("HiddenMarkov", "mapfit") if shutil.which("Rscript") else ():
            if (found := run_r(peer, times, truth, start, budget)) is None:
                continue
            for task, time in zip(["likelihood", "EM iteration"], found[:2] * 1e9 / n, strict=True):
                passes[d, task, peer] = [time, time / ours[d, task]]
            theirs = MMPPEstimator.from_parameters(
                found[5 : 5 + d], with_diagonal(found[5 + d :].reshape(d, d))
            )
            shortfall = model.log_likelihood_ - theirs.log_likelihood(times)
            fits[d, peer] = [found[2], int(found[3]), bool(found[4]), shortfall, found[2] / seconds]
    if passes:
        show(
            f"R peers, ns per event, {n:,} events",
            pd.DataFrame(passes, ["peer", "ratio"]).T.dropna(),
        )
    columns = ["seconds", "iterations", "converged", "log-likelihood below ours", "ratio"]
    frame = pd.DataFrame(list(fits.values()), pd.MultiIndex.from_tuples(fits), columns)
    show(f"whole fits from one start, {n:,} events", frame)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=60, help="seconds for one fit in R")
    budget = parser.parse_args().budget
    warnings.simplefilter("ignore")
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    show_machine()
    with threadpool_limits(1):
        against_r(against_hmmlearn(), budget)
