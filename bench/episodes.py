"""How much of the time `segments` labels rightly, and what it costs.

python bench/episodes.py [accuracy] [speed]

The targets: within one point of the argmax of `state_probabilities`, and at most 5 times the CPU
time of `predict_proba` on 10^6 events.
"""

import sys

import numpy as np
import pandas as pd

from common import clocked, show, show_machine, with_diagonal, workload
from modulant import MMISEstimator, MMPPCountEstimator, MMPPEstimator

MODELS = {
    "Jones": (
        np.array([0.01, 0.5, 2]),
        with_diagonal([[0, 1 / 60, 1 / 30], [0.1, 0, 1 / 30], [0.1, 1 / 60, 0]]),
    ),
    "Koslik, 2 states": workload(2),
    "Koslik, 3 states": workload(3),
    "on/off": (np.array([0, 10.0]), with_diagonal([[0, 0.2], [0.5, 0]])),
    "on/off, short bursts": (np.array([0, 100.0]), with_diagonal([[0, 0.2], [5, 0]])),
}
N_STAYS, N_PROBES, N_RANDOM = 600, 4999, 12


def random_model(rng):
    """A stay holds 1 to 50 events at the top rate, so a gap may hold several switches."""
    d = rng.integers(2, 6)
    rates = np.sort(10 ** rng.uniform(-1.2, 1.2, d))
    jumps = rng.exponential(size=(d, d)) * (rng.random((d, d)) < 0.7) + np.roll(np.eye(d), 1, 1)
    return rates, with_diagonal(jumps * rates.max() * 10 ** rng.uniform(-1.7, 0) / d)


def draw(rates, generator, rng):
    """The edges and states of a path, and its events, by NumPy alone."""
    states = [0]
    for _ in range(N_STAYS - 1):
        jumps = generator[states[-1]].clip(0)
        states.append(rng.choice(len(rates), p=jumps / jumps.sum()))
    stays = rng.exponential(-1 / generator.diagonal()[states])
    edges, counts = np.r_[0, stays.cumsum()], rng.poisson(rates[states] * stays)
    times = edges[:-1].repeat(counts) + stays.repeat(counts) * rng.random(counts.sum())
    return edges, np.array(states), np.sort(times)


def records(rates, generator, times, span, rng):
    """The same arrivals as events, stamps, counts in narrow and wide bins, and a population."""
    stay = span / N_STAYS
    yield "events", MMPPEstimator.from_parameters(rates, generator), times, (0, span)
    tick = stay / 2
    model = MMPPEstimator.from_parameters(rates, generator, resolution=tick)
    yield "stamps", model, np.floor(times / tick) * tick, (0, np.ceil(span / tick) * tick)
    for name, width in [("counts", stay / 2), ("wide bins", 3 * stay)]:
        edges = np.arange(0, span, width)
        X = np.column_stack([np.histogram(times, edges)[0], edges[1:]])
        yield name, MMPPCountEstimator.from_parameters(rates, generator, time=1), X, None
    looks, exits = np.arange(0, span, stay / 2), times + rng.exponential(stay, len(times))
    sizes = np.searchsorted(times, looks) - np.searchsorted(np.sort(exits), looks)
    model = MMISEstimator.from_parameters(rates, generator, departure_rate=1 / stay, time=1)
    yield "sizes", model, np.column_stack([sizes, looks]), None


def shares_right(rates, generator, rng):
    edges, states, times = draw(rates, generator, rng)
    for kind, model, X, window in records(rates, generator, times, edges[-1], rng):
        episodes = model.segments(X, window=window)
        probes = np.arange(rng.random(), N_PROBES) * edges[-1] / N_PROBES
        probes = probes[probes < episodes["end"].iloc[-1]]
        truth = states[np.searchsorted(edges, probes) - 1]
        shown = episodes["state"].to_numpy()[np.searchsorted(episodes["end"], probes)]
        best = model.state_probabilities(X, probes, window=window).argmax(axis=1)
        yield kind, 100 * (shown == truth).mean(), 100 * (best == truth).mean()


def accuracy():
    rng = np.random.default_rng(0)
    models = [*MODELS.items(), *(("random", random_model(rng)) for _ in range(N_RANDOM))]
    rows = [(name, *row) for name, model in models for row in shares_right(*model, rng)]
    frame = pd.DataFrame(rows, columns=["model", "data", "segments", "argmax"])
    frame["worst shortfall"] = frame["argmax"] - frame["segments"]
    summary = {"segments": "mean", "argmax": "mean", "worst shortfall": "max"}
    show("Percent of the time right", frame.groupby(["model", "data"], sort=False).agg(summary))


def speed():
    models = MODELS | {f"{d} states": workload(d) for d in (4, 8)}
    models = {name: MMPPEstimator.from_parameters(*values) for name, values in models.items()}
    models["counts"] = MMPPCountEstimator.from_parameters(*workload(2), interval=0.25)
    models["sizes"] = MMISEstimator.from_parameters(*workload(2), departure_rate=1, interval=0.25)
    for tick in (0.01, 0.25, 5):
        models[f"tick of {tick}"] = MMPPEstimator.from_parameters(*workload(2), resolution=tick)
    rows = {}
    for name, model in models.items():
        X = model.sample(10**6, random_state=0)[0]
        if name.startswith("tick"):
            X = np.floor(X / model.resolution) * model.resolution
        methods = model.segments, model.predict_proba
        rounds = [[clocked(method, X)[0] for method in methods] for _ in range(5)]
        ours, base = np.min(rounds, axis=0)
        rows[name] = [len(model.segments(X)), 1e3 * ours, 1e3 * base, ours / base]
    columns = ["episodes", "segments, ms", "predict_proba, ms", "ratio"]
    show("10^6 rows", pd.DataFrame.from_dict(rows, orient="index", columns=columns, dtype=float))


if __name__ == "__main__":
    show_machine()
    for study in sys.argv[1:] or ["accuracy", "speed"]:
        {"accuracy": accuracy, "speed": speed}[study]()
