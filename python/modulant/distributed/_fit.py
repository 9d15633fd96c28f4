"""The usual fit, on data whose passes run on the workers."""

from typing import Any, TypeVar

from modulant.distributed._cluster import Cluster
from modulant.estimators.hidden import HiddenStateEstimator
from modulant.utils.extras import require
from modulant.utils.warnings import each_warning_once, warn

Model = TypeVar("Model", bound=HiddenStateEstimator)


@each_warning_once()
def fit(estimator: Model, dask_frame: Any) -> Model:
    """Fit an estimator to a Dask frame, with the result that `estimator.fit` would give.

    The partitions stay on the workers of the current client, and are read again if one is lost.
    They may hold whole groups, consecutive slices of one long record, or both. Rows that lie
    otherwise are first shuffled by group, or sorted by time, on the cluster.

    Parameters
    ----------
    estimator : an estimator with a hidden chain, such as MMPPEstimator
        Without covariates, the approximate departure update, or marks that are multivariate,
        negative binomial or user-defined. With `excitation`, and for `MJPEstimator`, each record
        must fit one partition.
    dask_frame : dask.dataframe.DataFrame or Series

    Returns
    -------
    estimator
        The same object, fitted.
    """
    if not isinstance(estimator, HiddenStateEstimator):
        raise TypeError(f"{type(estimator).__name__} cannot be fitted on Dask")
    estimator._validate_params()
    reader = estimator._reader()
    for what in filter(None, [*reader.reject_parts(), estimator._options().needs_rows]):
        raise ValueError(
            f"a fit on Dask cannot take {what}, whose statistics are as large as the data"
        )
    dask = require("dask", "dask")
    if not (dask.is_dask_collection(dask_frame) and hasattr(dask_frame, "to_delayed")):
        raise TypeError(
            f"expected a Dask frame, not {type(dask_frame).__name__}; use estimator.fit"
        )
    cluster = Cluster(dask, reader, dask_frame if dask_frame.ndim == 2 else dask_frame.to_frame())
    for message in estimator._fit(cluster, cluster.attributes()):
        warn(message)
    return estimator
