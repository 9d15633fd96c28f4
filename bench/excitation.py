"""What a pass with excitation or noise costs, over one of the plain model on the same rows."""

from functools import partial

import pandas as pd

from common import best_times, show, show_machine, workload
from modulant import MMPPCountEstimator, MMPPEstimator

EXPONENTIAL = {"excitation": "exponential", "branching_ratio": 0.5, "excitation_time": 0.1}
POWER = EXPONENTIAL | {"excitation": "power", "excitation_exponent": 1.3}


def pass_over(model, X):
    """A pass that gives the likelihood and its gradient, on data that has been read."""
    data, fitted = model._load(X)
    return partial(data.run, fitted, "expect")


def events(n):
    plain, *others = (
        MMPPEstimator.from_parameters(*workload(2), **x) for x in ({}, EXPONENTIAL, POWER)
    )
    X = others[0].sample(n, random_state=0)[0]
    names = ("plain", "exponential", "power")
    seconds = best_times({k: pass_over(m, X) for k, m in zip(names, (plain, *others), strict=True)})
    return {"plain, ns an event": 1e9 * seconds["plain"] / n} | {
        f"{name}, over plain": seconds[name] / seconds["plain"] for name in names[1:]
    }


def counts(size, n=20_000):
    rates, generator = workload(2)
    calls = {}
    for name, more in (("noise", {}), ("noise and power law", POWER)):
        model = MMPPCountEstimator.from_parameters(
            size * rates / 15, generator / 50, dispersion=0.02, **more
        )
        calls[name] = pass_over(model, model.sample(n, random_state=0)[0])
    return {f"{name}, ns a row": 1e9 * t / n for name, t in best_times(calls).items()}


def main():
    show_machine()
    show("Events, by their number", pd.DataFrame({n: events(n) for n in (10**4, 10**5, 10**6)}))
    show("Counts, by their size", pd.DataFrame({f"{x:g}": counts(x) for x in (10, 1e5, 1e11)}))


if __name__ == "__main__":
    main()
