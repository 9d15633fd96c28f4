"""Does RegimeSearch name the truth, and do the intervals of the new parameters cover it?

    python bench/regimes.py [--records 50] [--intervals 200]

Exits with 1 if a truth is named in under 90% of its records.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone

from common import clocked, show, show_machine
from modulant import MMPPCountEstimator, MMPPEstimator, RegimeSearch

N_ROWS, TARGET = 3000, 0.9
ONE = {"rates": [1.0], "generator": [[0]]}
TWO = {"rates": [1.0, 4.0], "generator": [[-1 / 100, 1 / 100], [1 / 33, -1 / 33]]}
FAST = {"rates": [2.0, 15.0], "generator": [[-0.5, 0.5], [2, -2]]}
THREE = {"rates": [1.0, 4, 16], "generator": np.full((3, 3), 0.02) - 0.06 * np.eye(3)}
CLUSTERS = {"excitation": "exponential", "branching_ratio": 0.6, "excitation_time": 0.5}
POWER = CLUSTERS | {"excitation": "power", "excitation_time": 0.05, "excitation_exponent": 1.5}
SIZES = {
    "time": "t",
    "productivity": "m",
    "productivity_coefficient": 1.0,
    "productivity_law": [[4, 0.7], [5, 0.25], [6, 0.05]],
}
DAILY = {"period": "D", "period_slots": 288, "harmonics": 1, "harmonic_coefficients": [[0.6, 0.3]]}
NOISE = {"dispersion": 0.2}


def events(*parts, factor=1):
    return stated(MMPPEstimator, parts, factor)


def counts(*parts, factor=30):
    return stated(MMPPCountEstimator, parts, factor)


def stated(kind, parts, factor):
    """Time is in hours, so every search looks for cycles."""
    values = {name: value for part in parts for name, value in part.items()}
    values["rates"] = factor * np.array(values["rates"])
    return kind.from_parameters(**values, time_unit="h")


TRUTHS = {
    "regimes alone": events(TWO),
    "clustering alone": events(ONE, CLUSTERS),
    "regimes and clustering": events(TWO, CLUSTERS),
    "a cycle alone": events(ONE, DAILY, factor=5),
    "noisy counts, one level": counts(ONE, NOISE),
    "noisy counts, two levels": counts(TWO, NOISE),
    "a steady rate": events(ONE),
    "regimes of a few events": events(FAST),
    "regimes and slow clustering": events(TWO, CLUSTERS | {"excitation_time": 1}),
    "three regimes": events(THREE),
    "clustering by a power law": events(ONE, POWER),
    "Poisson counts, two levels": counts(TWO, factor=5),
    "Poisson counts, a cycle alone": counts(ONE, DAILY),
    "noisy counts that drift": counts(ONE, NOISE, CLUSTERS | {"excitation_time": 3}),
}
COVERED = {
    "regimes and clustering": events(TWO, CLUSTERS),
    "power law, with productivity": events(ONE, POWER, SIZES),
    "noisy counts, two levels": counts(TWO, NOISE),
    "noisy counts that drift": TRUTHS["noisy counts that drift"],
}


def structure(model):
    has_noise = getattr(model, "dispersion_", 0) > 0
    return model.n_states, model.period, model.excitation is not None, has_noise


def search_one(truth, seed):
    warnings.simplefilter("ignore")
    X = truth.sample(N_ROWS, random_state=seed)[0]
    seconds, search = clocked(RegimeSearch(type(truth)(time_unit="h")).fit, X)
    found = search.best_estimator_
    return {
        "right": structure(found) == structure(truth),
        "with its kernel": structure(found) == structure(truth)
        and found.excitation == truth.excitation,
        "seconds": seconds,
        "found": str(structure(found)),
    }


def cover_one(truth, seed):
    """Whether each interval holds the truth. One that is not given counts as a miss."""
    warnings.simplefilter("ignore")
    X = truth.sample(N_ROWS, random_state=seed)[0]
    table = clone(truth).fit(X).confidence_intervals(X)
    values = truth.standard_errors(X)["estimate"]
    return (table["lower"] <= values) & (values <= table["upper"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--records", type=int, default=50)
    parser.add_argument("--intervals", type=int, default=200)
    args = parser.parse_args()
    show_machine()
    rows = {}
    for name, truth in TRUTHS.items() if args.records else ():
        tasks = (delayed(search_one)(truth, 1000 + seed) for seed in range(args.records))
        runs = pd.DataFrame(Parallel(-1)(tasks))
        misses = runs["found"][~runs["right"]].value_counts().to_dict()
        rows[name] = runs.drop(columns="found").mean().to_dict() | {"misses": misses}
    show("Share of records; misses are (states, period, clustering, noise)", pd.DataFrame(rows).T)
    for name, truth in COVERED.items() if args.intervals else ():
        tasks = (delayed(cover_one)(truth, 1000 + seed) for seed in range(args.intervals))
        show(f"Coverage of 95% intervals: {name}", pd.DataFrame(Parallel(-1)(tasks)).mean())
    return int(any(row["right"] < TARGET for row in rows.values()))


if __name__ == "__main__":
    sys.exit(main())
