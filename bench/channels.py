"""Counts in channels, against hmmlearn's PoissonHMM, on the spikes of 31 units.

    python bench/channels.py linear_track_spikes.csv

The file has the columns `time` and `unit`, from nelpy's example data. Each model is fitted to half
of the bins and scored on the rest. hmmlearn runs with its defaults, which stop after 10 iterations,
and on request until it converges, which is slow. `gain` is modulant's lead in the held-out
log-likelihood, in percent of hmmlearn's, and `speed` is hmmlearn's CPU time over modulant's.
"""

import argparse
import logging
import warnings
from itertools import product

import numpy as np
import pandas as pd
from hmmlearn.hmm import PoissonHMM

from common import clocked, show, show_machine
from modulant import MMPPCountEstimator, convert

N_BLOCKS = {"halves": 2, "blocks": 20}
ITERATIONS = {"default": 10, "converged": 1000}


def split(bins, n_blocks):
    """Blocks go to the training and the test set in turn, each as a sequence of its own."""
    bins = bins.assign(block=np.arange(len(bins)) * n_blocks // len(bins))
    return bins[bins["block"] % 2 == 0], bins[bins["block"] % 2 == 1]


def for_hmmlearn(bins):
    return bins.drop(columns="block").to_numpy(int), bins.groupby("block").size().to_numpy()


def compare(train, test, width, n_states, rivals):
    ours = MMPPCountEstimator(n_states, count="all", interval=width, group="block")
    seconds, _ = clocked(ours.fit, train)
    score = ours.log_likelihood(test)
    row = {"seconds": seconds, "held out": score}
    for name in rivals:
        theirs = PoissonHMM(n_states, n_iter=ITERATIONS[name], random_state=0)
        their_seconds, _ = clocked(theirs.fit, *for_hmmlearn(train))
        row[f"{name}: speed"] = their_seconds / seconds
        row[f"{name}: gain"] = 100 * (1 - score / theirs.score(*for_hmmlearn(test)))
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spikes")
    parser.add_argument("--widths", type=float, nargs="+", default=[0.05, 0.1, 0.25, 0.5, 1.0])
    parser.add_argument("--states", type=int, nargs="+", default=[2, 3, 5, 7, 10])
    parser.add_argument("--rivals", nargs="+", choices=ITERATIONS, default=["default"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable()
    show_machine()
    spikes, rows = pd.read_csv(args.spikes), {}
    for width in args.widths:
        bins = convert.counts_from_events(spikes, width, time="time", channel="unit")
        bins = bins.drop(columns="time").dropna()[1:-1]  # the bins at the ends may be cut short
        for (name, n_blocks), d in product(N_BLOCKS.items(), args.states):
            rows[width, name, d] = compare(*split(bins, n_blocks), width, d, args.rivals)
    table = pd.DataFrame(rows).T.rename_axis(["width", "split", "states"])
    show("modulant against hmmlearn", table.astype({"held out": int}))
    show("Over all cases", table.filter(like=":").agg(["min", "median", "max"]))


if __name__ == "__main__":
    main()
