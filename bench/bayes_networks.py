"""Accuracy of tightly coupled networks, and speed of populations with no upper bound.

python bench/bayes_networks.py [coupled] [sizes] [populations] [--data DIR]
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import expm

from common import clocked, show
from modulant.bayes import CTBN, BayesianMJP


def flip(up, down):
    return [[-up, up], [down, -down]]


def followers(n_nodes, speed, slip=0.05, is_ring=False, **options):
    """Binary nodes that each copy the one before at this speed, and stray at the rate `slip`."""
    names = [f"x{i}" for i in range(n_nodes)]
    parents = {child: [parent] for parent, child in itertools.pairwise(names)}
    generators = {name: [flip(slip, speed), flip(speed, slip)] for name in names}
    if is_ring:
        parents["x0"] = names[-1:]
    else:
        generators["x0"] = flip(0.3, 0.3)
    return CTBN(dict.fromkeys(names, 2), parents, generators, random_state=0, **options)


def visits(network):
    """The last node, seen at every fourth of 21 times."""
    name = list(network.states)[-1]
    X = pd.DataFrame({"time": np.linspace(0, 10, 21), name: np.nan})
    X.loc[::4, name] = [0, 1, 1, 0, 1, 0]
    return X


def exact_marginals(network, X):
    """Each node's chance of state 1 at evenly spaced rows, by SciPy's dense exponential."""
    generator, states = network.amalgamate()
    step = expm(generator.toarray() * X["time"].diff().iloc[1])
    seen = X.iloc[:, [1]].to_numpy()
    likelihoods = np.isnan(seen) | (seen == states[X.columns[1]].to_numpy())
    forward, backward = [1.0 * likelihoods[0]], [np.ones(len(step))]
    for later, earlier in zip(likelihoods[1:], likelihoods[:0:-1], strict=True):
        forward.append(forward[-1] @ step * later)
        backward.insert(0, step @ (earlier * backward[0]))
    joint = np.array(forward) * backward
    return joint @ states.to_numpy() / joint.sum(axis=1, keepdims=True)


def accuracy(network):
    X = visits(network)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        seconds, _ = clocked(network.fit, X)
        tables = network.predict_proba(X)
    found = np.transpose([table[:, 1] for table in tables.values()])
    error = np.abs(found - exact_marginals(network, X)).max()
    size = network.summary()["ess_bulk"].min()
    return {"error": error, "least ESS": size, "fit, s": seconds, "warns": bool(caught)}


def coupled(_):
    shapes = {
        "pair, 20": (2, 20),
        "pair, 200": (2, 200),
        "ring of 3, 20": (3, 20, 0.05, True),
        "chain of 4, 50": (4, 50),
        "chain of 3, 5, no slips": (3, 5, 0),
    }
    rows = {
        (label, method): accuracy(followers(*shape, method=method))
        for label, shape in shapes.items()
        for method in ("auto", "uniformization", "thinning")
    }
    rows["chain of 3, 1e6", "auto"] = accuracy(followers(3, 1e6))
    show("Largest error of a marginal", pd.DataFrame.from_dict(rows, orient="index"))


def sizes(_):
    rows = {n: accuracy(followers(n, 50)) for n in (6, 8, 10, 11)}
    show("A chain of so many nodes, at speed 50", pd.DataFrame.from_dict(rows, orient="index"))


def population_cases(folder):
    users = pd.read_csv(folder / "wwwusage.csv")
    parks = pd.read_csv(folder / "parking_birmingham.csv", parse_dates=["LastUpdated"])
    park = parks[parks["SystemCodeNumber"] == "BHMBCCMKT01"].drop_duplicates("LastUpdated")
    queue = {"birth_death": dict.fromkeys(["immigration", "death"])}
    return {
        "wwwusage": (users, {}),
        "wwwusage, no births": (users, queue),
        "wwwusage, stationary": (users, {"initial": "stationary"}),
        "wwwusage, Poisson noise": (users, {"emission": stats.poisson.pmf}),
        "mmis_simulated": (pd.read_csv(folder / "mmis_simulated.csv"), {}),
        "car park": (park[["LastUpdated", "Occupancy"]], {"time_unit": "1h"}),
    }


def populations(folder):
    if folder is None:
        return
    rows, rates = {}, dict.fromkeys(["immigration", "birth", "death"])
    for label, (X, options) in population_cases(folder).items():
        model = BayesianMJP(**{"birth_death": rates} | options, random_state=0)
        seconds, _ = clocked(model.fit, X)
        summary = model.summary().loc[list(model.birth_death)]
        rows[label] = {
            "fit, s": seconds,
            "R-hat": f"{summary['r_hat'].max():.3f}",
            "least ESS": summary["ess_bulk"].min(),
            "jumps": model.draws_["n_jumps"].mean(),
        }
    show("Populations at the defaults", pd.DataFrame.from_dict(rows, orient="index"))


STUDIES = {study.__name__: study for study in (coupled, sizes, populations)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--data", type=Path, help="the folder that holds wwwusage.csv")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"unknown studies: {', '.join(sorted(unknown))}")
    for name in arguments.studies or STUDIES:
        STUDIES[name](arguments.data)
