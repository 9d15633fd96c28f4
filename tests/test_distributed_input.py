"""Partitions of a Dask frame that spell the same thing in different ways."""

import numpy as np
import pandas as pd
import pytest

from modulant import MMPPCountEstimator, MMPPEstimator, distributed

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")


@pytest.mark.parametrize("is_sorted", [True, False])
def test_a_label_that_a_merge_made_a_float_in_one_partition(is_sorted):
    X = pd.DataFrame({"t": np.random.default_rng(0).exponential(size=90).cumsum()})
    X = X.assign(k=np.arange(90) % 3).sample(frac=1, random_state=0)
    X = (X.sort_index() if is_sorted else X).reset_index(drop=True)
    X.loc[80, "k"] = 9
    labels = pd.DataFrame({"k": [0, 1, 2], "g": [10, 11, 12]})
    frame = dd.from_pandas(X, 2).merge(labels, on="k", how="left").dropna()
    with dask.config.set(scheduler="synchronous"):
        found = distributed.fit(MMPPEstimator(1, time="t", group="g"), frame)
        expected = MMPPEstimator(1, time="t", group="g").fit(frame.compute())
    assert found.log_likelihood_ == pytest.approx(expected.log_likelihood_, rel=1e-10)


@pytest.mark.parametrize(
    ("options", "cause"), [({"time": "at"}, "hole from 2024-03-01 19:00"), ({}, "index holds")]
)
def test_a_hole_between_partitions(options, cause):
    hours = np.arange(40) + 500 * (np.arange(40) >= 20)
    times = pd.Timestamp("2024-03-01") + pd.to_timedelta(hours, unit="h")
    frame = dd.from_pandas(
        pd.DataFrame({"n": 5, "at": times}, times + pd.to_timedelta(hours**2, unit="s")), 2
    )
    with dask.config.set(scheduler="synchronous"), pytest.warns(UserWarning, match=cause) as caught:
        distributed.fit(MMPPCountEstimator(1, count="n", **options), frame)
    assert len(caught) == 1
