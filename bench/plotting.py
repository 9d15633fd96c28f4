"""CPU time to draw and save each plot as PNG, against Matplotlib's own plot of the raw events.

python bench/plotting.py [--rows 1000000]
"""

import argparse
import io
import time
from functools import partial

import matplotlib.pyplot as plt
import numpy as np

from modulant import MMISEstimator, MMPPCountEstimator, MMPPEstimator, plot

CHAIN = {"rates": [2, 15], "generator": [[-0.01, 0.01], [0.03, -0.03]]}


def seconds(draw):
    start = time.process_time()
    draw().figure.savefig(io.BytesIO(), format="png")
    plt.close("all")
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**6)
    n_rows = parser.parse_args().rows
    plt.switch_backend("agg")
    events = MMPPEstimator.from_parameters(**CHAIN)
    counts = MMPPCountEstimator.from_parameters(**CHAIN)
    sizes = MMISEstimator.from_parameters(**CHAIN, departure_rate=0.6, interval=0.05)
    X = {model: model.sample(n_rows, random_state=0)[0] for model in (events, counts, sizes)}
    seconds(lambda: plot.report(events, X[events][:100]))  # loads the fonts
    cases = {
        "states, events": partial(plot.states, events, X[events]),
        "states, counts": partial(plot.states, counts, X[counts]),
        "states, sizes": partial(plot.states, sizes, X[sizes]),
        "probabilities": partial(plot.probabilities, events, X[events]),
        "residuals": partial(plot.residuals, events, X[events]),
        "forecast": partial(plot.forecast, events, X[events], 100),
        "report": partial(plot.report, events, X[events]),
    }
    raw = seconds(lambda: plt.plot(X[events][1:], np.diff(X[events]))[0])
    print(f"{'plt.plot of the gaps':24}{raw:6.2f} s")
    for name, draw in cases.items():
        ours = seconds(draw)
        print(f"{name:24}{ours:6.2f} s  ratio {ours / raw:.2f}", flush=True)


if __name__ == "__main__":
    main()
