"""How accurate the log-likelihood is on random models, and how often a default fit finds the top.

python bench/accuracy.py [events] [periods] [counts] [populations] [long] [long_periods] [fits]
    [--jobs N]

Case k of a study is the same on every run. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import precise
from common import show, show_machine
from modulant import MMISEstimator, MMPPCountEstimator, MMPPEstimator

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from twins import SHAPES, random_model, with_diagonal

WORST_ERROR, LEAST_REACHED = 1e-9, 0.99


def draw_model(k, rng, most_states):
    """The shapes and the numbers of states take turns, so that every pair is met equally often."""
    shape, d = SHAPES[k % len(SHAPES)], 1 + k // len(SHAPES) % most_states
    return shape, random_model(rng, d, shape, decades=rng.choice([1, 3, 6, 9]))


def compare(shape, found, expected):
    return {"shape": shape, "error": abs(found / expected - 1)}


def events(k, has_period=False):
    """Twelve gaps from the model. Two records in three get a tie, a tiny gap and a long one.

    The others show the errors that the large log-likelihood of a long gap would hide.
    """
    rng = np.random.default_rng([0, k])
    shape, values = draw_model(k, rng, 8)
    model = MMPPEstimator.from_parameters(*values, gaps=True, resolution=0)
    gaps = np.ravel(model.sample(12, random_state=rng)[0]).copy()
    if kind := rng.integers(3):
        longest = 1e6 if kind == 1 else 10 ** rng.uniform(1, 6)
        gaps[rng.choice(12, 3, replace=False)] = gaps.mean() * np.array([0, 1e-7, longest])
    if has_period:  # a flat profile, which changes the path through the engine and nothing else
        flat = {"period": gaps.sum() / 12.3, "profile": [1, 1]}
        model = MMPPEstimator.from_parameters(*values, resolution=0, **flat)
        times = np.r_[0, np.cumsum(gaps)]
        return compare(shape, model.log_likelihood(times), precise.events(np.diff(times), *values))
    return compare(shape, model.log_likelihood(gaps), precise.events(gaps, *values))


def draw_lengths(rng, rates, generator, most):
    """Four uneven times, in which the busiest state expects from 0.01 to `most` moves."""
    scale = 10 ** rng.uniform(-2, np.log10(most)) / (rates - generator.diagonal()).max()
    return np.r_[0, np.cumsum(scale * rng.uniform(0.3, 1, 4))]


def counts(k):
    """Four unequal bins, of which one has a count that may be far in the tail."""
    rng = np.random.default_rng([1, k])
    shape, values = draw_model(k, rng, 5)
    edges = draw_lengths(rng, *values[:2], most=60)
    seen = rng.poisson(rng.choice(values[0], 4) * np.diff(edges))
    seen[rng.integers(4)] = rng.integers(30)
    model = MMPPCountEstimator.from_parameters(*values, time=1)
    found = model.log_likelihood(np.column_stack([seen, edges[1:]]), window=(0, edges[-1]))
    return compare(shape, found, precise.sizes([0] * 4, seen, np.diff(edges), *values, 0))


def populations(k):
    """Five sizes up to 12 that owe nothing to the model, at uneven times."""
    rng = np.random.default_rng([2, k])
    shape, values = draw_model(k, rng, 4)
    times, sizes = draw_lengths(rng, *values[:2], most=6), rng.integers(13, size=5)
    mu = 10 ** rng.uniform(-4, 0.3) / np.diff(times).max()
    model = MMISEstimator.from_parameters(*values, departure_rate=mu, time=1)
    expected = precise.sizes(sizes[:-1], sizes[1:], np.diff(times), *values, mu)
    return compare(shape, model.log_likelihood(np.column_stack([sizes, times])), expected)


def long(k, has_period=False):
    """100,000 events, where the fast path allows itself the widest tolerance."""
    rng = np.random.default_rng([3, k])
    shape, d = SHAPES[k % len(SHAPES)], (2, 3, 4, 8)[k // len(SHAPES)]
    values = random_model(rng, d, shape)
    model = MMPPEstimator.from_parameters(*values, gaps=True, resolution=0)
    # The gaps are drawn from the state's own rate, as simulating a stiff chain takes too long.
    stays = np.repeat(rng.integers(d, size=2000), 50)
    gaps = rng.exponential(1 / values[0][stays])
    if shape != "stiff":
        gaps = np.ravel(model.sample(100_000, random_state=rng)[0])
    if has_period:
        flat, times = (
            {"period": gaps.sum() / 123.4, "profile": np.ones(24)},
            np.r_[0, np.cumsum(gaps)],
        )
        found = MMPPEstimator.from_parameters(*values, resolution=0, **flat).log_likelihood(times)
        return compare(shape, found, precise.many_events(np.diff(times), *values))
    return compare(shape, model.log_likelihood(gaps), precise.many_events(gaps, *values))


def draw_record(k):
    """A true model and its data. Neighbouring rates are 1.5 to 10 times apart, a stay holds 2 to
    300 events, some jumps are impossible, and the unit of time is anything."""
    rng = np.random.default_rng([4, k])
    kind, d = (["events"] * 8 + ["counts", "populations"])[k // 5 % 10], 1 + k % 5

    def between(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    steepest = 10 if kind == "events" else 3
    rates = between(1e-3, 1e3) * np.cumprod(between(1.5, steepest, d))
    ring = np.roll(np.eye(d), 1, axis=1)
    routes = rng.exponential(size=(d, d)) * (rng.random((d, d)) < 0.7) * (1 - np.eye(d)) + ring / 5
    leaving = rates / between(4, 150) / between(0.5, 2, d)
    values = rates, with_diagonal(routes * (leaving / routes.sum(axis=1))[:, None])
    if kind == "events":
        truth, options, n_rows = MMPPEstimator.from_parameters(*values), {}, between(100, 10_000)
    else:
        options, n_rows = {"interval": between(0.3, 5) / np.median(rates)}, between(100, 1500)
        if kind == "counts":
            truth = MMPPCountEstimator.from_parameters(*values, **options)
        else:
            mu = between(0.02, 0.5) / options["interval"]
            truth = MMISEstimator.from_parameters(*values, departure_rate=mu, **options)
    return kind, truth, options, truth.sample(int(n_rows), random_state=rng)[0]


def fits(k):
    kind, truth, options, X = draw_record(k)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of states that a short record hardly visits
        warnings.simplefilter("error", RuntimeWarning)
        model = type(truth)(len(truth.rates_), **options).fit(X)
    numbers = [model.log_likelihood_, model.rates_, model.generator_, model.predict_proba(X)]
    return {
        "kind": kind,
        "finite": all(np.isfinite(x).all() for x in numbers),
        "converged": model.converged_,
        "lead": model.log_likelihood(X) - truth.log_likelihood(X),
    }


def judge_errors(name, cases):
    errors = cases["error"].fillna(np.inf)
    show(name, errors.groupby(cases["shape"]).agg(["size", "median", "max", "idxmax"]))
    print(f"relative error: median {errors.median():.1e}, worst {errors.max():.1e}")
    return errors.max() < WORST_ERROR


def judge_fits(name, cases):
    cases = cases.assign(fits=1, reached=cases["lead"] > -1e-6)
    show(name, cases.groupby("kind")[["fits", "finite", "converged", "reached"]].sum())
    if not cases["reached"].all():
        show("below the likelihood of the true parameters", cases[~cases["reached"]])
    return cases["finite"].all() and cases["reached"].mean() >= LEAST_REACHED


STUDIES = {
    "events": (events, 2016, judge_errors),
    "periods": (partial(events, has_period=True), 672, judge_errors),
    "counts": (counts, 120, judge_errors),
    "populations": (populations, 72, judge_errors),
    "long": (long, 24, judge_errors),
    "long_periods": (partial(long, has_period=True), 24, judge_errors),
    "fits": (fits, 500, judge_fits),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help="by default, all")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    arguments, missed = parser.parse_args(), []
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"no study is called {unknown.pop()}; choose from {', '.join(STUDIES)}")
    show_machine()
    for name in arguments.studies or STUDIES:
        (case, size, judge), start = STUDIES[name], time.perf_counter()
        if not judge(name, pd.DataFrame(Parallel(arguments.jobs)(map(delayed(case), range(size))))):
            missed.append(name)
        print(f"{time.perf_counter() - start:.0f} s", flush=True)
    sys.exit(f"missed the target: {', '.join(missed)}" if missed else 0)
