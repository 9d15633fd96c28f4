"""Speed and accuracy of the samplers of jump processes, on the experiments of Rao (2012).

Usage: python bench/bayes_jumps.py [STUDY ...] [--data DIR]

Times are CPU seconds. A run's effective size is the median over its statistics, as in the thesis.
"""

import argparse
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from modulant import MMPPEstimator
from modulant.bayes import CTBN, BayesianMJP, BayesianMMPP, BayesianSemiMarkov
from modulant.bayes._diagnostics import bulk_ess

RUN = {"n_draws": 3000, "n_warmup": 300, "n_chains": 1, "random_state": 0}
REPEATS = 3


def seconds(model, X, **keywords):
    began = time.process_time()
    model.fit(X, **keywords)
    return time.process_time() - began


def speed(model, X, names=("time_in_state", "n_jumps"), **keywords):
    """Effective samples per second of a whole fit, warm-up and checks included."""
    elapsed = seconds(model, X, **keywords)
    kept = [x.reshape(*x.shape[:2], -1) for name, x in model.draws_.items() if name.endswith(names)]
    sizes = [bulk_ess(x) for x in np.moveaxis(np.concatenate(kept, axis=2), 2, 0)[:60]]
    return np.nanmedian(sizes) / elapsed


def sweep_seconds(model, X, n_sweeps=2000, **keywords):
    """The cost of one more sweep, which leaves out reading the data and finding a start."""
    model.set_params(n_chains=1, n_draws=1, random_state=0)
    short, long = (
        min(seconds(model.set_params(n_warmup=50 + extra), X, **keywords) for _ in range(REPEATS))
        for extra in (0, n_sweeps)
    )
    return (long - short) / n_sweeps


def show(title, values, measure, unit="effective samples/s"):
    """Print the mean of `measure(value, rng)` over a few random problems."""
    means = [
        np.mean([measure(x, np.random.default_rng(i)) for i in range(REPEATS)]) for x in values
    ]
    cells = "  ".join(f"{x}: {mean:,.0f}" for x, mean in zip(values, means, strict=True))
    print(f"{title} ({unit})\n    {cells}", flush=True)


def random_generator(d, rng):
    jumps = rng.exponential(size=(d, d)) * (1 - np.eye(d))
    jumps *= rng.exponential(size=(d, 1)) / jumps.sum(axis=1, keepdims=True)
    return jumps - np.diag(jumps.sum(axis=1))


def mmpp(_):
    def measure(d, n_events, span, rng, initial="stationary"):
        # An exponential leaving rate, split among the other states.
        priors = {"rates_prior": (np.arange(1, d + 1), 1), "generator_prior": (1, d - 1)}
        model = BayesianMMPP(d, initial=initial, **priors, **RUN)
        return speed(
            model, rng.uniform(0, span, n_events), ("rates", "generator"), window=(0, span)
        )

    show(
        "Figure 3.7, events in a span of 10", [10, 100, 1000], lambda n, rng: measure(5, n, 10, rng)
    )
    show("Figure 3.7, span with 10 events", [1, 10, 100], lambda t, rng: measure(5, 10, t, rng))
    show("Figure 3.7, span and events alike", [10, 100], lambda t, rng: measure(5, t, t, rng))
    for initial in ("stationary", "uniform"):
        show(
            f"Figure 3.8, states, {initial} start",
            [2, 5, 10, 20],
            lambda d, rng, initial=initial: measure(d, 10, 10, rng, initial),
        )


def events(_):
    generator, costs = np.array([[-0.5, 0.5], [2, -2]]), []
    for factor in (1, 10, 100, 1000):
        known = {"rates": np.array([2, 15]) * factor, "generator": generator}
        times, _ = MMPPEstimator.from_parameters(**known).sample(duration=250, random_state=0)
        costs.append(sweep_seconds(BayesianMMPP(**known), times, 5000))
        ratio = costs[-1] / costs[0]
        print(f"{len(times):>9,} events: {costs[-1] * 1e6:.0f} µs a sweep, {ratio:.2f} times")


def chain_network(n_nodes, d, span, rng):
    names = [f"x{i}" for i in range(n_nodes)]
    generators = {name: [random_generator(d, rng) for _ in range(d)] for name in names}
    generators["x0"] = generators["x0"][0]
    parents = {name: [names[i]] for i, name in enumerate(names[1:])}
    network = CTBN(dict.fromkeys(names, d), parents, generators, **RUN | {"n_draws": 1000})
    return network, network.sample(times=[0, span], random_state=rng)


def ctbn(_):
    def measure(*shape):
        return speed(*chain_network(*shape))

    show("Figure 4.6, nodes", [2, 5, 10, 20], lambda n, rng: measure(n, 5, 20, rng))
    show("Figure 4.6, states a node", [2, 5, 10, 20], lambda d, rng: measure(5, d, 20, rng))
    show("Figure 4.6, span", [5, 20, 80], lambda t, rng: measure(5, 5, t, rng))
    show(
        "Cost by nodes",
        [10, 40, 160],
        lambda n, rng: 1e6 / n * sweep_seconds(*chain_network(n, 5, 20, rng), 10_000 // n),
        "µs a node and sweep",
    )


def lotka_volterra(_):
    sizes = np.arange(200)

    def steps(up, down):
        jumps = sparse.diags_array([up * sizes[:-1], down * sizes[1:]], offsets=[1, -1])
        return jumps - sparse.diags_array(jumps.sum(axis=1))

    noise = 1 / (2.0 ** abs(sizes[:, None] - sizes) + 1e-6)
    noise /= noise.sum(axis=1, keepdims=True)
    network = CTBN(
        states={"prey": 200, "predator": 200},
        parents={"prey": ["predator"], "predator": ["prey"]},
        generators={
            "prey": lambda predators: steps(5e-4, 1e-4 * predators),
            "predator": lambda prey: steps(1e-4 * prey, 5e-4),
        },
        initial={"prey": 19, "predator": 7},
        emission={"prey": noise, "predator": noise},
        **RUN | {"n_draws": 1000, "n_warmup": 100},
    )
    rng = np.random.default_rng(0)
    truth = network.sample(times=np.arange(100, 1600, 100), random_state=rng)
    X = truth.assign(**{x: [rng.choice(200, p=noise[s]) for s in truth[x]] for x in network.states})
    for method in ("auto", "thinning", "uniformization"):
        elapsed = seconds(network.set_params(method=method), X, window=(0, 3000))
        size = network.summary()["ess_bulk"].median()
        print(f"{method}: 1,100 sweeps in {elapsed:.1f} s, effective size {size:.0f}", flush=True)


def queue(_):
    jumps = np.diag(np.full(50, 10.0), 1) + np.diag(np.arange(1.0, 51), -1)
    capped = {"generator": jumps - np.diag(jumps.sum(axis=1))}
    endless = {"birth_death": {"immigration": 10, "death": 1}}
    for label, options, method in [
        ("50 servers", capped, "uniformization"),
        ("50 servers", capped, "thinning"),
        ("endless", endless, "thinning"),
        ("endless", endless, "auto"),
    ]:

        def measure(span, rng, options=options | {"method": method}):
            model = BayesianMJP(**options, **RUN | {"n_draws": 1000, "random_state": rng})
            return speed(model, [[0, 10], [span / 10, 2], [span, 15]], ("mean_state", "n_jumps"))

        show(f"Figure 7.4, span, {label}, {method}", [1, 5, 20], measure)


def unstable(_):
    for method in ("uniformization", "thinning", "auto"):

        def measure(leaving, rng, method=method):
            forward = rng.uniform(size=(3, 1))
            shares = forward * np.roll(np.eye(3), 1, 1) + (1 - forward) * np.roll(np.eye(3), 2, 1)
            generator = (shares - np.eye(3)) * np.array([[1], [1], [leaving]])
            noise = (1 + 9 * np.eye(3)) / 12  # a factor of 100, at inverse temperature 1/2
            model = BayesianMJP(generator=generator, emission=noise, method=method, **RUN)
            return speed(
                model, np.c_[rng.uniform(0, 10, 5), rng.integers(3, size=5)], window=(0, 10)
            )

        show(f"Figure 7.5, leaving rate, {method}", [1, 5, 20, 100], measure)


def semi_markov(_):
    rng = np.random.default_rng(0)
    known = {
        "shapes": rng.uniform(0.6, 3, (3, 3)),
        "scales": 1,
        "emission": (1 + 9 * np.eye(3)) / 12,
    }
    for memory in (16, None):
        for span in (25, 100, 400) if memory else (25, 100):
            X = np.c_[np.linspace(0, span, span), rng.integers(3, size=span)]
            model = BayesianSemiMarkov(**known, memory=memory)
            cost = sweep_seconds(model, X, 20_000 // span)
            print(
                f"memory={memory}, span {span}: {cost * 1e6 / span:.0f} µs a sweep and unit",
                flush=True,
            )


def real(data):
    folder = Path(__file__).parents[1] / "tests" / "data"
    X = pd.read_csv(folder / "koslik_mmpp.csv")
    best = MMPPEstimator().fit(X)
    model = BayesianMMPP(random_state=0)
    print(f"koslik_mmpp.csv: {seconds(model, X):.1f} s")
    rows = model.summary().loc[["rates[0]", "rates[1]", "generator[0, 1]", "generator[1, 0]"]]
    print(
        rows.assign(maximum=[*best.rates_, *best.generator_[[0, 1], [1, 0]]]).round(3).to_string()
    )
    if data is not None:
        mask = [[0, 1, 0, 1], [1, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 0]]
        columns = {"time": "years", "state": "state", "group": "PTNUM"}
        model = BayesianMJP(transitions=mask, **columns, random_state=0)
        print(f"cav.csv: {seconds(model, pd.read_csv(data / 'cav.csv')):.1f} s")
        print(model.summary().filter(like="generator", axis=0).round(3).to_string())


def describe(label, model, X):
    elapsed, summary = seconds(model, X), model.summary()
    sizes = summary["ess_bulk"]
    print(
        f"{label}: {elapsed:.1f} s, R-hat {summary['r_hat'].max():.3f}, effective draws "
        f"{sizes.min():,.0f}, and of the rates {sizes.filter(regex='^rates|^gen').min():,.0f}",
        flush=True,
    )


def mixing(data):
    """The worst of all the quantities in the summary of a default fit."""
    if data is None:
        return print("needs --data")
    cases = {"phuket": (2, 3, 4), "usgs_all_week": (2, 3, 4), "coal": (2, 3), "bellcore": (2, 3, 4)}
    for name, sizes in cases.items():
        X = pd.read_csv(data / f"{name}.csv")
        column = "time" if "time" in X else 0
        for d, seed in product(sizes, range(REPEATS)):
            model = BayesianMMPP(d, time=column, random_state=seed)
            describe(f"{name}.csv, {d} states, seed {seed}", model, X)


def long_records(_):
    for factor in (10, 100, 1000):
        truth = MMPPEstimator.from_parameters([2 * factor, 15 * factor], [[-0.5, 0.5], [2, -2]])
        times, _ = truth.sample(duration=250, random_state=0)
        describe(f"{len(times):,} events", BayesianMMPP(random_state=0), times)


STUDIES = {
    study.__name__: study
    for study in (
        real,
        mixing,
        long_records,
        events,
        mmpp,
        ctbn,
        lotka_volterra,
        queue,
        unstable,
        semi_markov,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--data", type=Path, help="the folder that holds cav.csv and the others")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"unknown studies: {', '.join(sorted(unknown))}")
    warnings.filterwarnings("ignore", "the chains disagree")
    for name in arguments.studies or STUDIES:
        print(f"\n== {name}", flush=True)
        STUDIES[name](arguments.data)
