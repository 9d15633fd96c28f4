"""The rival models and the Bayesian estimators on a clock that ticks once a unit of time.

    python bench/coarse_rivals.py [methods] [poisson] [gaps] [grid] [steps] [mmpp] [renewal] [cost]

Every record begins and ends inside a tick. Times are CPU seconds on one core.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize, special

from common import clocked, show, show_machine
from modulant import GapHMMEstimator, MMPPEstimator, StepPoissonEstimator
from modulant.analysis.uncertainty import objective_at
from modulant.bayes import BayesianMMPP, BayesianRenewal
from modulant.fitting.objective import Objective
from modulant.likelihoods.stamped_gaps import Grid


def stamped(times, rng):
    return np.floor(times + rng.random())


def tied(stamps):
    """The share of events that share their stamp."""
    counts = np.unique(stamps, return_counts=True)[1]
    return counts[counts > 1].sum() / len(stamps)


def lognormal(rate, log_std):
    return GapHMMEstimator.from_parameters([rate], [[1]], log_std=[log_std], resolution=1)


def study(title, cases, run, n_runs):
    """The mean of what `run(*case, rng)` returns, for each case."""
    rng = np.random.default_rng(0)
    rows = {case: pd.DataFrame([run(*case, rng) for _ in range(n_runs)]).mean() for case in cases}
    show(f"{title} ({n_runs} runs each)", pd.DataFrame(rows).T)


def gap_by_gap(stamps):
    """The log_std of greatest likelihood if each gap's two ends were uniform in their ticks."""
    gaps, counts = np.unique(np.diff(stamps), return_counts=True)

    def loss(theta):
        mean, spread = theta[0], np.exp(theta[1])
        edges = np.maximum(gaps[:, None] + [-1, 0, 1], 1e-300)
        z = (np.log(edges) - mean) / spread
        areas = edges * special.ndtr(z) - np.exp(mean + spread**2 / 2) * special.ndtr(z - spread)
        return -counts @ np.log(np.maximum(areas @ [1, -2, 1], 1e-300))

    start = [np.log(gaps @ counts / counts.sum()), -0.5]
    return np.exp(optimize.minimize(loss, start, method="Nelder-Mead").x[1])


def methods():
    def run(rate, rng):
        stamps = stamped(lognormal(rate, 0.5).sample(3000, random_state=rng)[0], rng)
        scattered = np.sort(stamps + rng.random(len(stamps)))
        model = GapHMMEstimator(1, "lognormal", resolution=1).fit(stamps)
        estimates = {
            "filter": model.emission_.log_std_[0],
            "gap by gap": gap_by_gap(stamps),
            "scattered": np.log(np.diff(scattered)).std(),
        }
        return estimates | {f"rms error, {k}": (v - 0.5) ** 2 for k, v in estimates.items()}

    rng, rows = np.random.default_rng(0), {}
    for rate in (0.1, 0.5, 1.6, 5, 20):
        rows[rate] = pd.DataFrame([run(rate, rng) for _ in range(30)]).mean()
        rows[rate].iloc[3:] **= 0.5
    show("Estimates of log_std = 0.5, by events a tick (30 runs each)", pd.DataFrame(rows).T)


def poisson():
    def run(rate, rng):
        stamps = stamped(rng.exponential(1 / rate, 3000).cumsum(), rng)
        steps, gaps = StepPoissonEstimator(1).fit(stamps), GapHMMEstimator(1).fit(stamps)
        rival = GapHMMEstimator(1, "lognormal").fit(stamps)
        results = {
            "tied": tied(stamps),
            "BIC differs": abs(gaps.bic(stamps) - steps.bic(stamps)),
            "lognormal wins": rival.bic(stamps) < steps.bic(stamps),
            "steps found": len(StepPoissonEstimator("auto").fit(stamps).rates_) > 1,
        }
        truths = {
            "gaps": GapHMMEstimator.from_parameters([rate], [[1]]),
            "steps": StepPoissonEstimator.from_parameters([rate]),
        }
        for name, truth in truths.items():
            fit = truth.goodness_of_fit(stamps, random_state=rng)
            results |= {
                f"{name}: KS": fit.pvalue < 0.05,
                f"{name}: serial": fit.serial_pvalue < 0.05,
            }
        return results

    study("Poisson streams of 3,000 events", [(r,) for r in (0.01, 0.1, 1.6, 20)], run, 200)


def gaps():
    def run(emission, scale, rng):
        log_std = [0.3, 0.6] if emission == "lognormal" else None
        matrix = np.array([[0.95, 0.05], [0.02, 0.98]])
        truth = GapHMMEstimator.from_parameters([scale / 6, scale], matrix, log_std=log_std)
        stamps = stamped(truth.sample(2000, random_state=rng)[0], rng)
        model = GapHMMEstimator(2, emission, resolution=1, n_init=2).fit(stamps)
        values = np.r_[matrix.ravel(), truth.emission_.parameters_.ravel()]
        ends = model.confidence_intervals(stamps)
        covers = ((ends["lower"] < values) & (values < ends["upper"])).to_numpy()
        fit = truth.set_params(resolution=1).goodness_of_fit(stamps, random_state=rng)
        results = {"tied": tied(stamps), "covered": covers[[1, 2, *range(4, len(covers))]].mean()}
        results["rejected"] = fit.pvalue < 0.05
        if log_std:
            rival = GapHMMEstimator(2, resolution=1, n_init=2).fit(stamps)
            results["beats exponential"] = model.bic(stamps) < rival.bic(stamps)
        return results

    cases = [("exponential", s) for s in (0.015, 1.6, 20)] + [
        ("lognormal", s) for s in (0.25, 1.6, 10)
    ]
    study("Two states of gaps, by the busy state's events a tick", cases, run, 40)


def grid():
    """The fit on the usual grid against the same on one with four times the cells."""
    rng, rows = np.random.default_rng(0), {}
    for rate, log_std in [(0.1, 0.5), (0.3, 0.02), (1.6, 0.5), (20, 0.5), (20, 0.83), (100, 0.83)]:
        stamps = stamped(lognormal(rate, log_std).sample(10_000, random_state=rng)[0], rng)
        model = GapHMMEstimator(1, "lognormal", resolution=1, tol=1e-8).fit(stamps)
        objective = objective_at(*model._load(stamps))
        p = objective.template
        usual = objective.data.grid_for(p)
        finer = replace(objective.data, grid=Grid(4 * usual.n_cells, 4 * usual.far))
        point = model._options().race().run(Objective(p, finer), [p]).point
        rows[rate, log_std] = {
            "cells": usual.n_cells,
            "bias of log_std, %": 100 * (p["marks"][0, 1] / point.model["marks"][0, 1] - 1),
            "its standard error, %": 100 * model.standard_errors(stamps).iloc[-1, 1] / log_std,
            "log-likelihood": model.log_likelihood_ - point.log_likelihood,
        }
    show("The grid's error on 10,000 events, by rate and log_std", pd.DataFrame(rows).T)


def steps():
    def run(rate, rng):
        span = 1500 / rate
        truth = StepPoissonEstimator.from_parameters([rate, 2 * rate], [span])
        times, _ = truth.sample(4000, random_state=rng)
        stamps = np.floor(times)
        model, exact = (StepPoissonEstimator("auto").fit(x) for x in (stamps, times))
        return {
            "tied": tied(stamps),
            "two steps": len(model.rates_) == 2,
            "on exact times": len(exact.rates_) == 2,
            "rejected": truth.goodness_of_fit(stamps, random_state=rng).pvalue < 0.05,
        }

    study("A rate that doubles", [(r,) for r in (0.01, 1.5, 20, 150)], run, 200)


def mmpp():
    def run(busy, rng):
        rates, pace = np.array([busy / 7.5, busy]), min(busy / 50, 0.3)
        generator = pace * np.array([[-1 / 3, 1 / 3], [1, -1]])
        truth = MMPPEstimator.from_parameters(rates, generator)
        n_rows = int(max(3000, 60 * busy))
        stamps = stamped(truth.sample(n_rows, random_state=rng)[0], rng)
        model = BayesianMMPP(resolution=1, n_chains=1, n_warmup=200, n_draws=1000, random_state=rng)
        names = ["rates[0]", "rates[1]", "generator[0, 1]", "generator[1, 0]"]
        table, values = model.fit(stamps).summary().loc[names], [*rates, pace / 3, pace]
        covers = (table["lower"] < values) & (values < table["upper"])
        results = {"tied": tied(stamps), "busy rate / truth": model.rates_[1] / busy}
        return results | {
            "rates": covers[:2].mean(),
            "jumps": covers[2:].mean(),
            "least ESS": table["ess_bulk"].min(),
        }

    study(
        "Coverage of BayesianMMPP, by the busy rate", [(r,) for r in (0.015, 1, 15, 150)], run, 50
    )


def renewal():
    def run(shape, rate, rng):
        stamps = stamped(rng.gamma(shape, 1 / (shape * rate), 300).cumsum(), rng)
        model = BayesianRenewal(
            resolution=1, n_chains=1, n_warmup=300, n_draws=700, random_state=rng
        )
        row = model.fit(stamps).summary().loc["shape"]
        covers = row["lower"] < shape < row["upper"] if shape > 1 else np.nan
        return {
            "tied": tied(stamps),
            "covered": covers,
            **row[["mean", "lower", "upper", "ess_bulk"]],
        }

    cases = [(1, 0.01), (1, 1.6), (1, 5), (3, 0.2), (3, 1.6), (3, 4)]
    study("The shape of BayesianRenewal, by shape and rate", cases, run, 20)


def cost():
    truth = MMPPEstimator.from_parameters([2, 15], [[-0.1, 0.1], [0.3, -0.3]])
    times, _ = truth.sample(10_000, random_state=0)
    brief = {"n_chains": 1, "n_warmup": 0, "n_draws": 100, "random_state": 0}
    models = {
        "exponential gaps": GapHMMEstimator(),
        "lognormal gaps": GapHMMEstimator(emission="lognormal"),
        "steps": StepPoissonEstimator("auto"),
        "BayesianMMPP, 1,000 sweeps": BayesianMMPP(**brief | {"n_draws": 1000}),
        "BayesianRenewal, 100 sweeps": BayesianRenewal(**brief),
    }
    rows = {}
    for tick in (0, 0.001, 0.1, 1):
        stamps = np.floor(times / tick) if tick else times
        rows[tick] = {"tied": tied(stamps)}
        for name, model in models.items():
            rows[tick][name] = clocked(model.fit, stamps)[0]
    show("Seconds to fit 10,000 events at the rates 2 and 15, by tick", pd.DataFrame(rows))


if __name__ == "__main__":
    studies = [methods, poisson, gaps, grid, steps, mmpp, renewal, cost]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*")
    wanted = parser.parse_args().studies
    warnings.simplefilter("ignore")
    show_machine()
    for function in studies:
        if function.__name__ in wanted or not wanted:
            function()
