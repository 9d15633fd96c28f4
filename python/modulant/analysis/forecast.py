"""The coming count or population, in the caller's terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from modulant.analysis.unobserved import warn_of_unobserved_hours
from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model
from modulant.utils.warnings import each_warning_once


@each_warning_once()
def forecast_table(
    likelihood: Likelihood, model: Model, horizon: Any, quantiles: Sequence[float]
) -> pd.DataFrame:
    clock, record = likelihood.rows.clock, likelihood.record
    horizons = np.array(
        [clock.duration(h, "horizon") for h in (horizon if np.ndim(horizon) else [horizon])]
    )
    if not (horizons.size and (horizons > 0).all() and np.isfinite(horizons).all()):
        raise ValueError(f"horizon must be positive and finite, got {horizon!r}")
    levels = np.atleast_1d(np.asarray(quantiles, dtype=float))
    if not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"quantiles must lie between 0 and 1, got {quantiles!r}")
    means, values = likelihood.forecast(model, horizons, levels)
    warn_of_unobserved_hours(record, clock, float(horizons.max()))
    sequences, which = np.divmod(np.arange(len(means)), len(horizons))
    times = record.ends[record.offsets[1:] - 1][sequences] + horizons[which]
    columns = {"horizon": horizons[which], "time": clock.stamps(times), "mean": means}
    columns |= {f"q{level:g}": values[:, k] for k, level in enumerate(levels)}
    return likelihood.rows.with_groups(pd.DataFrame(columns), sequences)
