"""A fit on Dask is the local fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import twins
from modulant import (
    GapHMMEstimator,
    MJPEstimator,
    MMISEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    distributed,
    marks,
)
from modulant.distributed._cluster import Cluster

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

START = {"rates_init": [3, 10], "generator_init": [[-1, 1], [1, -1]], "tol": 1e-13}
KNOWN = {
    "y": marks.Normal([0, 2], [1, 2]),
    "c": marks.Categorical(["a", "b"], [[0.9, 0.1], [0.4, 0.6]]),
}
N = 1200
X = MMPPEstimator.from_parameters(**twins.KOSLIK, time="t", marks=KNOWN).sample(N, random_state=0)[
    0
]
X["n"] = MMISEstimator.from_parameters(**twins.DE_GUNST, interval=0.3).sample(N, random_state=0)[0]
X = X.assign(
    g=np.arange(N) // 70 * (np.arange(N) < 700),
    gap=X["t"].diff().fillna(0.1),
    stamp=X["t"].round(1),
    phase=X["t"] // 3 % 3,
    whole_gap=(X["t"] // 2 * 2).diff().fillna(0),
)
X["g"] = np.where(np.arange(N) < 700, X["g"], -1)
X["holed"] = X["n"].mask(np.arange(N) % 100 > 96).mask(np.arange(N) % 300 == 0)
X["from"], X["to"] = (
    X.groupby("g")["t"].transform(end) + k for end, k in [("min", -1), ("max", 1)]
)


def assert_same(remote, local):
    assert remote.log_likelihood_ == pytest.approx(local.log_likelihood_, rel=1e-11)
    for name, values in local._fitted_model().values.items():
        assert_allclose(remote._fitted_model()[name], values, rtol=1e-8, atol=1e-12)
    assert remote.n_parameters_ == local.n_parameters_
    assert getattr(remote, "resolution_", 0) == pytest.approx(getattr(local, "resolution_", 0))


@pytest.mark.parametrize(
    "model",
    [
        MMPPEstimator(time="t", **START),
        MMPPEstimator(time="gap", gaps=True, **START),
        MMPPEstimator(time="stamp", **START),
        MMPPEstimator(time="t", resolution=2, **START),
        MMPPEstimator(time="stamp", group="g", max_gap=1.05, period=7, period_slots=3, **START),
        MMPPEstimator(time="whole_gap", gaps=True, **START),
        MMPPEstimator(time="t", group="g", window_columns=("from", "to"), max_gap=1.5, **START),
        MMPPEstimator(time="t", marks=KNOWN, period=7, period_slots=3, **START),
        MMPPEstimator(time="t", marks=KNOWN, tied=["generator"], min_stay=1, **START),
        MMPPEstimator(time="t", period=(7, 30), harmonics=(2, 1), fixed={"rates[0]": 2}, **START),
        MMPPCountEstimator(count="holed", period=7, period_slots=2, **START),
        MMPPCountEstimator(count="n", time="t", stamp="start", group="g", max_iter=3, **START),
        MMISEstimator(count="holed", interval=0.3, departure_rate_init=1, **START),
    ],
)
@pytest.mark.filterwarnings("ignore:the fit did not converge")
def test_from_the_same_start_the_fits_are_the_same(model):
    with dask.config.set(scheduler="synchronous"):
        remote = distributed.fit(clone(model), dd.from_pandas(X, npartitions=4))
    assert_same(remote, clone(model).fit(X))


@pytest.mark.parametrize(
    ("model", "order"),
    [
        (MMPPEstimator(time="t", marks={"c": "categorical"}), slice(None, None, -1)),
        (MMPPEstimator(time="t", group="g"), np.random.default_rng(0).permutation(N)),
        (MMPPEstimator(time="t", resolution=2, marks=KNOWN, n_init=3), slice(None)),
        (GapHMMEstimator(time="t"), slice(None)),
        (MJPEstimator(time="t", state="phase", group="g"), slice(None)),
        (
            MMPPEstimator(time="t", marks=KNOWN, tied=["y.std"], fixed={"c.p(a)[0]": 0.9}),
            slice(None),
        ),
        (MMISEstimator(count="n", interval=0.3, tied=["generator"], n_init=2), slice(None)),
    ],
)
def test_default_starts_reach_the_same_maximum_from_rows_in_any_order(model, order):
    frame = dd.from_pandas(X.iloc[order].reset_index(drop=True), npartitions=3)
    with dask.config.set(scheduler="synchronous"):
        remote = distributed.fit(clone(model), frame)
    assert remote.log_likelihood_ == pytest.approx(clone(model).fit(X).log_likelihood_, rel=1e-10)
    assert remote.log_likelihood(X) == pytest.approx(remote.log_likelihood_, rel=1e-12)


def test_a_stamp_may_fill_many_partitions():
    frame = pd.DataFrame({"t": np.repeat([0.0, 1, 2, 4, 5, 6], [3, 2, 30, 1, 6, 2])})
    with dask.config.set(scheduler="synchronous"):
        remote = distributed.fit(MMPPEstimator(1), dd.from_pandas(frame, npartitions=11))
    assert remote.log_likelihood_ == pytest.approx(MMPPEstimator(1).fit(frame).log_likelihood_)


def test_one_crowded_tick_is_read_alike_by_every_part():
    frame = pd.DataFrame({"t": np.repeat(np.arange(7.0), [4000, 3000, 5000, 900, 11_000, 50, 70])})
    with pytest.warns(UserWarning, match="11000 events share one stamp"):
        local = MMPPEstimator(1).fit(frame)
    with dask.config.set(scheduler="synchronous"), pytest.warns(UserWarning, match="11000 events"):
        remote = distributed.fit(MMPPEstimator(1), dd.from_pandas(frame, npartitions=9))
    assert remote.log_likelihood_ == pytest.approx(local.log_likelihood_, rel=1e-12)
    assert vars(remote).keys() == vars(local).keys()


def test_rows_out_of_order_are_no_ties():
    frame = X[["t"]].assign(g=np.arange(N) % 3).sample(frac=1, random_state=0, ignore_index=True)
    with dask.config.set(scheduler="synchronous"):
        remote = distributed.fit(MMPPEstimator(1, time="t", group="g"), dd.from_pandas(frame, 2))
    assert remote.resolution_ == 0


def test_a_worker_may_be_restarted_midway(monkeypatch):
    from distributed import Client, LocalCluster

    model, passes, run = MMPPEstimator(time="t", **START), [], Cluster.run
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:

        def run_with_an_accident(self, p, task):
            passes.append(task)
            if len(passes) == 4:
                client.restart_workers([max(client.has_what().items(), key=lambda w: len(w[1]))[0]])
            return run(self, p, task)

        monkeypatch.setattr(Cluster, "run", run_with_an_accident)
        remote = distributed.fit(clone(model), dd.from_pandas(X, npartitions=4))
    assert len(passes) > 4
    assert_same(remote, model.fit(X))


@pytest.mark.parametrize(
    ("model", "frame", "message"),
    [
        (MMPPEstimator(time="t", covariates=["y"]), X, "cannot take covariates"),
        (MMPPEstimator(time="t"), X[:0], "no rows"),
        (MMPPEstimator(time="gap", gaps=True, group="c"), X, "consecutive partitions"),
        (MMPPEstimator(), pd.DataFrame({"t": [0, 1, 2, np.nan]}), "no value"),
    ],
)
def test_what_cannot_be_fitted(model, frame, message):
    with dask.config.set(scheduler="synchronous"), pytest.raises(ValueError, match=message):
        distributed.fit(model, dd.from_pandas(frame, npartitions=2))
