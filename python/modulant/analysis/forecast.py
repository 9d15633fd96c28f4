"""The coming count or population, in the caller's terms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from modulant.analysis.unobserved import warn_of_unobserved_hours
from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model
from modulant.utils.typing import Floats
from modulant.utils.warnings import each_warning_once


@each_warning_once()
def forecast_table(
    likelihood: Likelihood, model: Model, horizon: Any, quantiles: Sequence[float]
) -> pd.DataFrame:
    horizons = read_horizons(likelihood, horizon)
    levels = np.atleast_1d(np.asarray(quantiles, dtype=float))
    if not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"quantiles must lie between 0 and 1, got {quantiles!r}")
    means, values = likelihood.forecast(model, horizons, levels)
    warn_of_unobserved_hours(likelihood.record, likelihood.rows.clock, float(horizons.max()))
    columns = {f"q{level:g}": values[:, k] for k, level in enumerate(levels)}
    return horizon_table(likelihood, horizons, {"mean": means} | columns)


def read_horizons(likelihood: Likelihood, horizon: Any) -> Floats:
    stated = horizon if np.ndim(horizon) else [horizon]
    horizons = np.array([likelihood.rows.clock.duration(h, "horizon") for h in stated])
    if not (horizons.size and (horizons > 0).all() and np.isfinite(horizons).all()):
        raise ValueError(f"horizon must be positive and finite, got {horizon!r}")
    return horizons


def horizon_table(
    likelihood: Likelihood, horizons: Floats, columns: Mapping[str, Any]
) -> pd.DataFrame:
    """The `columns` are by sequence, and then by horizon."""
    ends = likelihood.record.ends[likelihood.record.offsets[1:] - 1]
    sequences, which = np.divmod(np.arange(len(ends) * len(horizons)), len(horizons))
    times = likelihood.rows.clock.stamps(ends[sequences] + horizons[which])
    table = pd.DataFrame({"horizon": horizons[which], "time": times, **columns})
    return likelihood.rows.with_groups(table, sequences)
