"""Events on a coarse clock: calibration, the bias of what is approximate, and the cost.

python bench/clocks.py [calibration] [marks] [covariates] [cost] [--runs N]
"""

import argparse
import copy
import warnings

import numpy as np
import pandas as pd

from common import clocked, show, with_diagonal
from modulant import MMPPCountEstimator, MMPPEstimator, StateCountSearch
from modulant.marks import Normal


def one_record(scale, seed, with_search):
    """Rates of 1 and 5 times `scale` a tick, for 2,000 events or 400 ticks, whichever is more."""
    jumps = np.array([0.03, 0.12]) * min(scale, 3)
    truth = MMPPEstimator.from_parameters(
        [scale, 5 * scale], with_diagonal([[0, jumps[0]], [jumps[1], 0]]), resolution=1
    )
    rng = np.random.default_rng(seed)
    t = np.floor(rng.random() + truth.sample(max(2000, int(720 * scale)), random_state=rng)[0])
    model = MMPPEstimator().fit(t)
    intervals, values = model.confidence_intervals(t), np.r_[truth.rates_, jumps]
    covers = (intervals["lower"] <= values) & (values <= intervals["upper"])
    checks = truth.goodness_of_fit(t, random_state=rng)
    row = {
        "tied": (np.diff(t) == 0).mean(),
        "rates covered": covers.iloc[:2].mean(),
        "jumps covered": covers.iloc[2:].mean(),
        "not uniform": checks.pvalue < 0.05,
        "not independent": checks.serial_pvalue < 0.05,
    }
    if with_search:
        counts = np.bincount(t.astype(int))[1:-1]
        for name, kind, X in [("stamps", MMPPEstimator, t), ("counts", MMPPCountEstimator, counts)]:
            row[f"BIC, {name}"] = StateCountSearch(kind(), [1, 2, 3]).fit(X).best_n_states_ == 2
    return row


def calibration(n_runs):
    rows = {
        scale: pd.DataFrame(
            [one_record(scale, [k, run], run < n_runs / 10) for run in range(n_runs)]
        )
        .astype(float)
        .mean()
        for k, scale in enumerate([0.006, 0.07, 0.6, 5, 55])
    }
    title = f"Shares of {n_runs} records, and for BIC of a tenth of them, by the quiet rate a tick"
    show(title, pd.DataFrame(rows).T)


def refit(truth, X):
    return copy.deepcopy(truth).set_params(warm_start=True).fit(X)


def marks(n_runs):
    rows = {}
    for rates in ([1, 12], [1, 4, 12]):
        d = len(rates)
        options = {"time": "t", "marks": {"y": Normal(5 * np.arange(d), np.ones(d))}}
        for stay in (10, 2, 1, 0.5):
            generator = with_diagonal(np.full((d, d), 1 / stay / (d - 1)))
            truth, ratios = MMPPEstimator.from_parameters(rates, generator, **options), []
            for run in range(n_runs // 50):
                X = truth.sample(20_000, random_state=run)[0]
                exact, stamped = refit(truth, X), refit(truth, X.assign(t=np.floor(X["t"])))
                jumps = stamped.generator_.trace() / exact.generator_.trace()
                ratios.append([*(stamped.rates_ / exact.rates_)[[0, -1]], jumps])
            rows[d, stay] = np.mean(ratios, axis=0)
    frame = pd.DataFrame(rows, ["quiet rate", "busy rate", "jump rates"]).T
    show("With marks, stamped over exact, by states and the mean stay in ticks", frame)


def covariates(n_runs):
    rng, rows = np.random.default_rng(0), {}
    for rate in (0.02, 0.1, 0.3, 1):
        for name, hold in [("new at each event", 1), ("held for 20 events", 20)]:
            x = np.repeat(rng.integers(2, size=100_000 // hold), hold) * 1.0
            gaps = rng.exponential(np.exp(-0.5 * x) / rate)
            X = pd.DataFrame({"t": np.floor(np.cumsum(gaps) - gaps), "x": x})
            fit = MMPPEstimator(1, time="t", covariates=["x"]).fit(X)
            mixed = (X.groupby("t")["x"].nunique() > 1).mean()
            rows[name, rate] = [mixed, fit.rate_coefficients_[0, 0] / 0.5]
    frame = pd.DataFrame(rows, ["mixed ticks", "coefficient over truth"]).T.sort_index()
    show("A covariate, by the rate a tick", frame)


def cpu_time(call, *arguments):
    return min(clocked(call, *arguments)[0] for _ in range(3))


def cost(n_runs):
    truth = MMPPEstimator.from_parameters([2, 15], [[-0.05, 0.05], [0.2, -0.2]])
    exact, states = truth.sample(1_000_000, random_state=0)
    y, rows = states + np.random.default_rng(0).normal(size=len(states)), {}
    for tick in (0, 1e-6, 1e-3, 0.1, 1, 10):
        t = np.floor(exact / tick) * tick if tick else exact
        model, marked = MMPPEstimator().fit(t), MMPPEstimator(marks={1: "normal"})
        rows[f"{(np.diff(t) == 0).mean():.4%}"] = {
            "fit": cpu_time(MMPPEstimator().fit, t),
            "predict_proba": cpu_time(model.predict_proba, t),
            "fit with marks": cpu_time(marked.fit, np.c_[t, y]),
        }
    frame = pd.DataFrame(rows).T
    show(
        "CPU time for 10⁶ events over that for exact times, by the share tied",
        frame / frame.iloc[0],
    )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (calibration, marks, covariates, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--runs", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.studies:
        studies[name](arguments.runs)
