"""Streams: one row at a time, and chunks over many groups."""

from functools import partial

import numpy as np
import pandas as pd

from common import clocked, simulate, workload
from modulant import GapHMMEstimator, MMISEstimator, MMPPCountEstimator, MMPPEstimator
from modulant.marks import Normal
from workloads import Row

MARKS = {"y": Normal([0, 1, 2], [1, 1, 2])}
CYCLE = {"period": 4, "profile": [0.5, 1.5]}
EFFECTS = {"rate_coefficients": [[0.1], [0.2], [0.3]]}
CLUSTERS = {"excitation": "exponential", "branching_ratio": 0.4, "excitation_time": 0.5}


def one_row(estimator, rows_of, options):
    """The seconds of an update once a stream is under way. `rows_of` makes a chunk of each time."""
    model, rows = estimator.from_parameters(*workload(3), **options), rows_of(simulate(3, 600)[1])

    def updates(stream, chunks):
        for chunk in chunks:
            stream.update(chunk)

    seconds = []
    while sum(seconds) < 0.5:  # long enough to outlast a slow spell of the machine
        stream = model.stream()
        seconds += [clocked(updates, stream, rows[k : k + 100])[0] for k in range(0, 600, 100)]
    return min(seconds) / 100


def slowest(cases, _):
    """The released build takes about as long for each of a row's cases."""
    return max(one_row(*case) for case in cases)


def lists(*columns):
    return [[list(row)] for row in zip(*(values.tolist() for values in columns), strict=True)]


def frames(times):
    X = pd.DataFrame({"t": times})
    return [X[k : k + 1] for k in range(len(X))]


def timestamps(times):
    return [[stamp] for stamp in pd.Timestamp("2020-01-01") + pd.to_timedelta(times, unit="s")]


def marked_in_groups(times):
    return lists(times, np.arange(len(times)) % 3 / 2, np.arange(len(times)) % 5)


def whole_seconds(times):
    return timestamps(np.floor(times))


def stamps_in_groups(times):
    return lists(np.floor(times), np.arange(len(times)) % 5)


def with_flag(times):
    return lists(times, np.arange(len(times)) // 3 % 2)


def counts(times):
    return lists(np.random.default_rng(0).poisson(8, len(times)))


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


def over_transform(estimator, options):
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


def worst_over_transform(cases, _):
    return max(over_transform(*case) for case in cases)


ONE_ROW = {
    "one plain event": [
        (MMPPEstimator, lists, {}),
        (MMPPEstimator, frames, {"time": "t"}),
        (MMPPEstimator, timestamps, {}),
    ],
    "one event with a mark and a group": [
        (MMPPEstimator, marked_in_groups, {"marks": {1: MARKS["y"]}, "group": 2})
    ],
    "one event on a coarse clock": [
        (MMPPEstimator, whole_seconds, {"resolution": 1}),
        (MMPPEstimator, stamps_in_groups, {"resolution": 1, "group": 1}),
    ],
    "one event with a period or a covariate": [
        (MMPPEstimator, lists, CYCLE),
        (MMPPEstimator, with_flag, {"covariates": [1], **EFFECTS}),
    ],
    "one count": [(MMPPCountEstimator, counts, {})],
}
MANY_GROUPS = {
    "events": [
        (MMPPEstimator, {"time": "t"}),
        (MMPPEstimator, {"time": "t", "marks": MARKS}),
        (MMPPEstimator, {"time": "t", **CYCLE}),
        (MMPPEstimator, {"time": "t", "covariates": ["x"], **EFFECTS}),
        (MMPPEstimator, {"time": "stamp", "resolution": 0.25}),
        (MMPPEstimator, {"time": "t", **CLUSTERS}),
    ],
    "counts and sizes": [
        (MMPPCountEstimator, {"count": "n"}),
        (MMPPCountEstimator, {"count": "n", **CLUSTERS}),
        (MMISEstimator, {"count": "n", "departure_rate": 1.0}),
    ],
    "gaps": [
        (GapHMMEstimator, {"time": "t"}),
        (GapHMMEstimator, {"time": "stamp", "resolution": 0.25}),
    ],
}
ROWS = [
    *(
        Row(f"stream: {name}", "times faster", 40, partial(slowest, cases))
        for name, cases in ONE_ROW.items()
    ),
    *(
        Row(
            f"stream, 1,000 groups, over transform: {name}",
            "at most",
            3,
            partial(worst_over_transform, cases),
        )
        for name, cases in MANY_GROUPS.items()
    ),
]
