"""The renewal and Matérn samplers: posteriors, mixing beside Rao (2012), and growth with size.

    python bench/bayes_points.py --data DIR [posteriors] [mixing] [kernels] [growth]

DIR holds coal.csv, grasshopper_spikes.csv, swedishpines.csv and redwood.csv. Times are CPU seconds
on one core, and effective sample sizes (ESS) are the bulk ESS of Vehtari et al. (2021).
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logit

from modulant.bayes import BayesianMatern, BayesianRenewal
from modulant.bayes._diagnostics import bulk_ess

SQUARE = {"window": ((0, 5), (0, 5)), "intensity_prior": (1, 1)}
SYNTHETIC = {  # the function, its bound, and the end of the window
    "synthetic 1": (lambda t: 2 * np.exp(-t / 15) + np.exp(-(((t - 25) / 10) ** 2)), 2.1, 50),
    "synthetic 2": (lambda t: 5 * np.sin(t**2) + 6, 11, 5),
    "synthetic 3": (lambda t: np.interp(t, [0, 25, 50, 75, 100], [2, 3, 1, 2.5, 3]), 3, 100),
}


class TracedMatern(BayesianMatern):
    """Also records each point's birth time and radius."""

    def _sample_posterior(self, start):
        self.marks = []

        def traced(rng):
            chain = start(rng)
            advance = chain.advance

            def one_by_one(n_sweeps, warmup):
                sweeps = []
                for _ in range(n_sweeps):
                    sweeps.append(advance(1, warmup))
                    self.marks.append(chain.native.marks())
                return {name: np.concatenate([s[name] for s in sweeps]) for name in sweeps[0]}

            chain.advance = one_by_one
            return chain

        return super()._sample_posterior(traced)


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).to_string(index=False, float_format='{:.4g}'.format)}")


def sweep_seconds(model, X, **options):
    began = time.process_time()
    model.fit(X, **options)
    return (time.process_time() - began) / (model.n_chains * (model.n_warmup + model.n_draws))


def ess(draws):
    """Per 1,000 sweeps, for each row of one chain's draws."""
    return np.array([1000 * bulk_ess(row[None]) / len(row) for row in np.atleast_2d(draws)])


def intensity_draws(model, points):
    return model._intensity.at(points, np.random.default_rng(0))


def synthetic(name, seed):
    function, bound, end = SYNTHETIC[name]
    truth = BayesianRenewal.from_parameters(shape=3, intensity=function, bound=bound, base_rate=1)
    return truth.sample(window=(0, end), random_state=seed)[0], (0, end)


def trees(data):
    return {
        "redwood": (pd.read_csv(data / "redwood.csv") + np.array([0, 1])) * 5,
        "pines": pd.read_csv(data / "swedishpines.csv") * [5 / 96, 5 / 100],
    }


def long_record(n_events):
    truth = BayesianRenewal.from_parameters(shape=3, bound=2, length_scale=50, amplitude=1)
    times, values = truth.sample(window=(0, 1.2 * n_events), random_state=0)
    return times[:n_events], values[:n_events]


def interval(draws):
    return "{:.3g} ({:.3g}-{:.3g})".format(draws.mean(), *np.quantile(draws, [0.025, 0.975]))


def posteriors(data):
    rows = []
    for name in SYNTHETIC:
        model = BayesianRenewal(base_rate=1, n_chains=1, n_warmup=200, random_state=0)
        sets = [synthetic(name, seed) for seed in range(20)]
        shapes = np.array([model.fit(X, window=span).draws_["shape"][0] for X, span in sets])
        low, high = np.quantile(shapes, [0.025, 0.975], axis=1)
        size, covered = np.mean([len(X) for X, _ in sets]), ((low < 3) & (high > 3)).sum()
        rows.append({"data": name, "events": size, "mean": shapes.mean(), "cover 3": covered})
    show("Shape 3, over 20 simulated sets each", rows)

    coal = pd.read_csv(data / "coal.csv")
    records = {
        "coal": coal,
        "coal, events 1, 3, 5...": coal[::2],
        "coal, events 2, 4, 6...": coal[1::2],
        "grasshopper": pd.read_csv(data / "grasshopper_spikes.csv"),
    }
    model = BayesianRenewal(random_state=0)
    shapes = {name: interval(model.fit(X).draws_["shape"]) for name, X in records.items()}
    show("Shape: mean and 95% interval", {"data": shapes.keys(), "shape": shapes.values()})

    rows = []
    for options in (
        {"kind": "hardcore"},
        {"kind": "hardcore", "thinning_probability": None},
        {"kind": "softcore"},
        {"kind": "softcore", "radius": 2.5, "n_draws": 4000},
    ):
        model = BayesianMatern(**options, **SQUARE, random_state=0).fit(trees(data)["pines"])
        rows.append({"model": options} | {k: interval(v) for k, v in model.draws_.items()})
    show("Pines: mean and 95% interval", rows)


def mixing(data):
    rows, coal = [], pd.read_csv(data / "coal.csv")["date"].to_numpy()
    records = {
        "synthetic 1": (*synthetic("synthetic 1", 0), "93 / 51"),
        "coal": (coal, (coal.min(), coal.max()), "54 / 25"),
    }
    for name, (X, span, thesis) in records.items():
        for kernel in ("squared_exponential", "matern"):
            runs = []
            for seed in range(3):
                model = BayesianRenewal(kernel=kernel, n_chains=1, n_warmup=200, random_state=seed)
                seconds = 1000 * sweep_seconds(model, X, window=span)
                values = intensity_draws(model, np.linspace(*span, 200)[:, None])
                latent, rate = ess(logit(values / model.draws_["bound"][0])), ess(values)
                runs.append([latent.mean(), latent.min(), rate.mean(), rate.min(), seconds])
            columns = "process mean", "process min", "intensity mean", "intensity min", "seconds"
            figures = dict(zip(columns, np.mean(runs, axis=0), strict=True))
            rows.append({"data": name, "kernel": kernel, "thesis": thesis} | figures)
    show("Table 5.3: ESS at 200 times, and seconds, per 1,000 sweeps", rows)

    soft = {"kind": "softcore", "kernel": "squared_exponential", "n_draws": 1000}
    table_8_2 = {"redwood": "314 / 995 / 53", "pines": "370 / 988 / 627"}
    grid = np.stack(np.meshgrid(*[np.linspace(0.25, 4.75, 10)] * 2), axis=-1).reshape(-1, 2)
    for title, options, thesis in (
        (
            "Table 8.1: hard core",
            {"max_radius": 5, "n_draws": 10_000},
            {"redwood": "474 / 1000 / 989", "pines": "345 / 989 / 955"},
        ),
        ("Table 8.2: soft core, radii uniform on (0, 5)", soft | {"radius": 2.5}, table_8_2),
        ("Table 8.2: soft core, the radii's limit sampled", soft, table_8_2),
    ):
        rows = []
        for name, X in trees(data).items():
            model = TracedMatern(**options, **SQUARE, n_chains=1, n_warmup=300, random_state=0)
            seconds = 1000 * sweep_seconds(model, X)
            births, radii = np.array(model.marks[model.n_warmup :]).T
            figures = {
                "radius": ess(radii.mean(axis=0))[0],
                "births": ess(births).mean(),
                "intensity": np.median(ess(intensity_draws(model, grid))),
            }
            rows.append({"data": name, "thesis": thesis[name]} | figures | {"seconds": seconds})
        show(f"{title}. ESS and seconds per 1,000 sweeps", rows)


def kernels(n_dense):
    """The dense chain runs briefly, so its ESS is also given at its ideal of one per sweep."""
    times, _ = long_record(2000)
    grid = np.linspace(times[0], times[-1], 200)[:, None]
    rows = []
    for kernel, n_warmup, n_draws in (
        ("matern", 300, 1000),
        ("squared_exponential", n_dense // 4, n_dense - n_dense // 4),
    ):
        sweeps = {"n_chains": 1, "n_warmup": n_warmup, "n_draws": n_draws}
        model = BayesianRenewal(kernel=kernel, random_state=0, **sweeps)
        seconds = sweep_seconds(model, times)
        per_sweep = {"intensity": ess(intensity_draws(model, grid)).mean() / 1000}
        per_sweep |= {name: ess(draws)[0] / 1000 for name, draws in model.draws_.items()}
        per_second = {name: value / seconds for name, value in per_sweep.items()}
        rows.append({"kernel": kernel, "s / sweep": seconds} | per_second)
    show("2,000 events: ESS per second", rows)
    fast, dense = rows
    ideal = {name: fast[name] * dense["s / sweep"] for name in per_second}
    measured = {name: fast[name] / dense[name] for name in per_second}
    show("Ratios", [{"dense ESS": "measured"} | measured, {"dense ESS": "one per sweep"} | ideal])


def growth():
    rows, sweeps = [], {"n_chains": 1, "n_warmup": 150, "n_draws": 100, "random_state": 0}
    for n in (10**3, 10**4, 10**5):
        times, values = long_record(n)
        model = BayesianRenewal(base_rate=1, **sweeps)
        row = {"events": n, "ms / sweep": 1000 * sweep_seconds(model, times)}
        band = model.intensity(times[:: n // 1000]).assign(truth=values[:: n // 1000])
        row |= {name: model.draws_[name].mean() for name in ("shape", "length_scale")}
        rows.append(row | {"95% band covers": band.eval("lower < truth < upper").mean()})
    show("Renewal, with shape 3 and length scale 50", rows)

    rows = []
    for kind in ("hardcore", "softcore"):
        for n in (10**3, 10**4, 10**5):
            options = {"kind": kind, "window": ((0, n**0.5),) * 2}
            truth = BayesianMatern.from_parameters(intensity=2, radius=0.5, **options)
            X, model = truth.sample(random_state=0)[0], BayesianMatern(**options, **sweeps)
            seconds = sweep_seconds(model, X)
            row = {"kind": kind, "points": len(X), "ms / sweep": 1000 * seconds}
            means = {name: model.draws_[name].mean() for name in ("intensity", "radius")}
            rows.append(row | {"µs / point": 1e6 * seconds / len(X)} | means)
    show("Matérn, with intensity 2 and radius 0.5", rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help="posteriors, mixing, kernels, growth; default all")
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--dense-sweeps", type=int, default=40)
    arguments = parser.parse_args()
    parts = {
        "posteriors": lambda: posteriors(arguments.data),
        "mixing": lambda: mixing(arguments.data),
        "kernels": lambda: kernels(arguments.dense_sweeps),
        "growth": growth,
    }
    chosen = arguments.parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {min(unknown)!r}; choose from {', '.join(parts)}")
    if arguments.data is None and {"posteriors", "mixing"} & set(chosen):
        parser.error("posteriors and mixing need --data")
    warnings.filterwarnings("ignore", "the chains disagree|.*will be slow")
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
