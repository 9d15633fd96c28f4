"""How often a default fit with marks comes within 0.5 of the best of 60 starts.

python bench/marked_fits.py [--first K] [--cases N] [--jobs N]

Each of the 60 starts is followed to its own top, with no race. A law that has shrunk onto a few
marks gains without bound, so fits are compared without that gain, and then also with it.

Case k is the same on every run. The search was developed on the cases below 2,000.
The exit status is 1 if the share is below 99%.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from common import clocked, show, show_machine, with_diagonal
from modulant import MMPPEstimator, marks
from modulant.analysis.uncertainty import objective_at
from modulant.fitting.objective import Objective
from modulant.fitting.race import Race, is_degenerate, merit
from modulant.fitting.screening import make_starts

N_STARTS, NEAR, LEAST_REACHED = 60, 0.5, 0.99
KINDS = (
    *("normal", "categorical", "multivariate_normal", "lognormal"),
    *("gamma", "poisson", "exponential", "normal and categorical"),
)


def between(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def draw_family(name, d, rng):
    """Laws that lie from about half a standard deviation to several apart."""
    places = between(rng, 0.7, 4) * rng.normal(size=(d, 2))
    place, spread = places[:, 0], between(rng, 0.5, 2, d)
    if name == "categorical":
        size = int(between(rng, 3, 30))
        shares = rng.dirichlet(np.full(size, between(rng, 0.2, 2)), d)
        return marks.Categorical(range(size), shares)
    if name == "multivariate_normal":
        roots = np.eye(2) + 0.4 * rng.normal(size=(d, 2, 2))
        return marks.MultivariateNormal(places, roots @ roots.transpose(0, 2, 1) + np.eye(2) / 10)
    return {
        "normal": marks.Normal(place, spread),
        "lognormal": marks.LogNormal(place / 2, spread / 2),
        "gamma": marks.Gamma(4 / spread**2, np.exp(place / 2)),
        "poisson": marks.Poisson(5 * np.exp(place / 3)),
        "exponential": marks.Exponential(rate=np.exp(place / 1.5)),
    }[name]


def draw_record(k):
    """An estimator of 2 to 5 states, and 300 to 5,000 events for it.

    One record in three has up to five more regimes than that, as real ones do. Rates are all the
    same or up to 50 times apart, a stay holds 3 to 200 events, and some jumps are impossible.
    """
    rng = np.random.default_rng([5, k])
    kind, n_states = KINDS[k % len(KINDS)], 2 + k // len(KINDS) % 4
    d = n_states + (k % 3 == 0) * int(rng.integers(1, 6))
    rates = between(rng, 1e-3, 1e3) * between(rng, 1, rng.choice([1, 4, 50]), d)
    ring = np.roll(np.eye(d), 1, axis=1)
    routes = rng.exponential(size=(d, d)) * (rng.random((d, d)) < 0.7) * (1 - np.eye(d)) + ring / 5
    n_rows = int(between(rng, 300, 5000))
    stays = between(rng, 6, min(100, n_rows / d / 5 + 6)) * between(rng, 0.5, 2, d)
    generator = with_diagonal(routes * (rates / stays / routes.sum(axis=1))[:, None])
    names = {
        ("x", "y") if name == "multivariate_normal" else name: name for name in kind.split(" and ")
    }
    families = {column: draw_family(name, d, rng) for column, name in names.items()}
    truth = MMPPEstimator.from_parameters(rates, generator, time="time", marks=families)
    facts = {"kind": kind, "states": n_states, "regimes": d, "rows": n_rows}
    X, _ = truth.sample(n_rows, random_state=rng)
    return facts, MMPPEstimator(n_states, time="time", marks=names), X


def best_of_many(model, X):
    model = MMPPEstimator(**{**model.get_params(), "n_init": N_STARTS, "random_state": 1})
    data, _ = model._read_to_fit(X, None, None)
    objective = Objective(model._model(model.n_states).adapted(data), data)
    race = Race("auto", max_iter=500, tol=1e-4)
    climbs = [race.run(objective, [p]) for p in make_starts(objective, data, model._options())]
    tops = [climb.point for climb in climbs if climb and not is_degenerate(climb.point)]
    return max(merit(top.with_statistics()) for top in tops), max(t.log_likelihood for t in tops)


def default_fit(model, X):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of states that a short record hardly visits
        model.fit(X)
    objective = objective_at(*model._load(X))
    return merit(objective.at(objective.theta(objective.template))), model.log_likelihood_


def case(k):
    facts, model, X = draw_record(k)
    seconds, found = clocked(default_fit, model, X)
    short, with_spikes = np.subtract(best_of_many(model, X), found)
    return {"case": k, **facts, "seconds": seconds, "short": short, "with spikes": with_spikes}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=2000, help="the number of the first case")
    parser.add_argument("--cases", type=int, default=384)
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    arguments = parser.parse_args()
    show_machine()
    numbers = range(arguments.first, arguments.first + arguments.cases)
    cases = pd.DataFrame(Parallel(arguments.jobs)(map(delayed(case), numbers))).set_index("case")
    cases = cases.assign(fits=1, reached=cases["short"] < NEAR, better=cases["short"] < -NEAR)
    for key in ("kind", "states"):
        show(f"by {key}", cases.groupby(key)[["fits", "reached", "better", "seconds"]].sum())
    if not cases["reached"].all():
        show("short of the best", cases[~cases["reached"]].iloc[:, :-3])
    print(f"{cases['reached'].sum()} of {len(cases)} reached it")
    print(f"{(cases['with spikes'] < NEAR).sum()} did if the gains of such spikes count")
    sys.exit(int(cases["reached"].mean() < LEAST_REACHED))
