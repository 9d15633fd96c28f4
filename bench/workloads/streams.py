"""Streams: one event at a time, and chunks over many groups."""

from functools import partial

import numpy as np
import pandas as pd

from common import clocked, simulate, workload
from modulant import GapHMMEstimator, MMISEstimator, MMPPCountEstimator, MMPPEstimator
from modulant.marks import Normal
from workloads import Row

MARKS = {"y": Normal([0, 1, 2], [1, 1, 2])}
CLUSTERS = {"excitation": "exponential", "branching_ratio": 0.4, "excitation_time": 0.5}


def one_event(rows_of, options, _):
    """The seconds of an update. `rows_of` makes a chunk of each time."""
    model = MMPPEstimator.from_parameters(*workload(3), **options)
    first, *rest = rows_of(simulate(3, 301)[1])

    def updates(stream):
        for chunk in rest:
            stream.update(chunk)

    def seconds():
        stream = model.stream()
        stream.update(first)
        return clocked(updates, stream)[0] / len(rest)

    return min(seconds() for _ in range(3))


def lists(times):
    return [[time] for time in times.tolist()]


def frames(times):
    X = pd.DataFrame({"t": times})
    return [X[k : k + 1] for k in range(len(X))]


def timestamps(times):
    return [[stamp] for stamp in pd.Timestamp("2020-01-01") + pd.to_timedelta(times, unit="s")]


def marked_in_groups(times):
    return [[[time, k % 3 / 2, k % 5]] for k, time in enumerate(times.tolist())]


def chunks(rows_in_group):
    """Four chunks over 1,000 groups each. In each later one, 100 of the groups are new."""
    rng, shape = np.random.default_rng(0), (4 * rows_in_group, 1000)
    times, rounds = rng.exponential(0.2, shape).cumsum(axis=0), np.arange(shape[0])[:, None]
    groups = np.arange(1000) + 1000 * (np.arange(1000) < 100) * (rounds // rows_in_group)
    columns = {"t": times, "stamp": np.floor(4 * times) / 4, "g": groups}
    columns |= {
        "y": rng.normal(size=shape),
        "x": rng.random(shape) < 0.5,
        "n": rng.poisson(5, shape),
    }
    X = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return [X.iloc[rows] for rows in np.split(np.arange(len(X)), 4)]


def over_transform(estimator, options, _):
    """The worst ratio among first and later chunks, with 1 and with 30 rows in a group."""
    rates, generator = workload(3)
    chain = np.eye(3) + generator / 4 if estimator is GapHMMEstimator else generator
    model, ratios = estimator.from_parameters(rates, chain, group="g", **options), []
    for parts in map(chunks, (1, 30)):
        rounds = [
            [(clocked(stream.update, X)[0], clocked(model.transform, X)[0]) for X in parts]
            for stream in (model.stream() for _ in range(3))
        ]
        ours, plain = np.min(rounds, axis=0).T
        ratios += [ours[0] / plain[0], ours[1:].sum() / plain[1:].sum()]
    return max(ratios)


ONE_EVENT = {
    "a number": (lists, {}),
    "a frame": (frames, {"time": "t"}),
    "a timestamp": (timestamps, {}),
    "a mark and a group": (marked_in_groups, {"marks": {1: MARKS["y"]}, "group": 2}),
}
MANY_GROUPS = {
    "events": (MMPPEstimator, {"time": "t"}),
    "marks": (MMPPEstimator, {"time": "t", "marks": MARKS}),
    "a period": (MMPPEstimator, {"time": "t", "period": 4, "profile": [0.5, 1.5]}),
    "a covariate": (
        MMPPEstimator,
        {"time": "t", "covariates": ["x"], "rate_coefficients": [[0.1], [0.2], [0.3]]},
    ),
    "a coarse clock": (MMPPEstimator, {"time": "stamp", "resolution": 0.25}),
    "excitation": (MMPPEstimator, {"time": "t", **CLUSTERS}),
    "counts": (MMPPCountEstimator, {"count": "n"}),
    "excited counts": (MMPPCountEstimator, {"count": "n", **CLUSTERS}),
    "sizes": (MMISEstimator, {"count": "n", "departure_rate": 1.0}),
    "gaps": (GapHMMEstimator, {"time": "t"}),
    "gaps on a coarse clock": (GapHMMEstimator, {"time": "stamp", "resolution": 0.25}),
}
ROWS = [
    *(
        Row(f"stream, one event: {name}", "times faster", 40, partial(one_event, *case))
        for name, case in ONE_EVENT.items()
    ),
    *(
        Row(
            f"stream, 1,000 groups, over transform: {name}",
            "at most",
            3,
            partial(over_transform, *case),
        )
        for name, case in MANY_GROUPS.items()
    ),
]
