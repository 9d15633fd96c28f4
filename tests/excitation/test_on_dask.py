"""Excitation and noise on Dask: the local fit, or a refusal that names the cause."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from modulant import MMPPCountEstimator, MMPPEstimator, distributed

dd = pytest.importorskip("dask.dataframe")

CHAIN = {"rates": [2.0, 20], "generator": [[-0.05, 0.05], [0.1, -0.1]], "time": "t"}
CLUSTERS = {"excitation": "exponential", "branching_ratio": 0.4, "excitation_time": 1.0}
SIZES = {
    "productivity": "m",
    "productivity_coefficient": 1,
    "productivity_law": [[0, 0.8], [1, 0.2]],
}
CYCLE = {"period": 8, "period_slots": 2, "profile": [0.5, 1.5]}
EVENTS = MMPPEstimator.from_parameters(**CHAIN, **CLUSTERS, **SIZES)
COUNTS = MMPPCountEstimator.from_parameters(**CHAIN, **CLUSTERS, **CYCLE, count="n", dispersion=0.1)


def assert_as_local(estimator, X, n_partitions):
    found = distributed.fit(clone(estimator), dd.from_pandas(X, npartitions=n_partitions))
    assert found.log_likelihood_ == pytest.approx(found.log_likelihood(X), abs=1e-8)
    assert found.log_likelihood_ == pytest.approx(clone(estimator).fit(X).log_likelihood_, abs=1e-5)


@pytest.mark.parametrize("truth", [EVENTS, COUNTS], ids=["events", "counts"])
def test_groups_are_gathered_and_one_record_is_refused(truth):
    parts = [truth.sample(300, random_state=k)[0].assign(g=k) for k in range(4)]
    estimator = clone(truth).set_params(n_init=2)
    assert_as_local(clone(estimator).set_params(group="g"), pd.concat(parts, ignore_index=True), 3)
    with pytest.raises(ValueError, match="excitation cannot be fitted across slices"):
        distributed.fit(estimator, dd.from_pandas(parts[0], npartitions=2))


@pytest.mark.filterwarnings("error:the rows have a hole")
def test_noisy_counts_are_joined_across_slices():
    X = COUNTS.sample(600, random_state=0)[0]
    X.loc[np.arange(len(X)) % 97 == 5, "n"] = np.nan
    assert_as_local(clone(COUNTS).set_params(excitation=None, n_init=2), X, 3)
