"""What the estimators share whose rates can follow the clock, covariates and the past."""

from numbers import Integral
from typing import Any

import numpy as np

from modulant.estimators.base import COLUMN, DURATION
from modulant.estimators.hidden import Hidden, HiddenStateEstimator
from modulant.models.excitation import KERNELS, grid
from modulant.parameters.checks import check_amount
from modulant.readers.variation import Variation
from modulant.utils.arguments import from_arguments
from modulant.utils.sklearn import Interval, StrOptions

_FOR_EACH_PERIOD = [Interval(Integral, 1, 10_080, closed="both"), "array-like", None]

CONSTRAINTS = {
    "period": DURATION,
    "period_slots": _FOR_EACH_PERIOD,
    "harmonics": _FOR_EACH_PERIOD,
    "covariates": [*COLUMN, "array-like", None],
    "jump_covariates": [*COLUMN, "array-like", None],
    "excitation": [StrOptions(set(KERNELS)), None],
    "generator_init": ["array-like", None],
}


def from_parameters(
    cls: type[Hidden],
    rates: Any,
    generator: Any,
    initial: Any = "stationary",
    *,
    profile: Any = None,
    harmonic_coefficients: Any = None,
    rate_coefficients: Any = None,
    jump_coefficients: Any = None,
    covariate_levels: Any = None,
    branching_ratio: float | None = None,
    excitation_time: float | None = None,
    excitation_exponent: float | None = None,
    excitation_decays: Any = None,
    productivity_coefficient: float | None = None,
    productivity_law: Any = None,
    dispersion: float | None = None,
    **parameters: Any,
) -> Hidden:
    """A fitted model from known values, with its states in the order given.

    The values have the shapes of the attributes of the same names. `parameters` go to the
    constructor; families in `marks` must hold their own values. A `dispersion` implies
    `overdispersion`. By default a power law reaches to 10⁵ times `excitation_time`. For counts
    in channels, `rates` has a column for each.
    """
    if dispersion is not None:
        parameters.setdefault("overdispersion", True)
    if parameters.get("excitation") == "power" and excitation_decays is None and excitation_time:
        time = check_amount(excitation_time, "excitation_time")
        excitation_decays = grid(time / 3, 1e5 * time)
    variation = from_arguments(Variation, parameters)
    if variation.harmonics is not None:
        if profile is not None:
            raise ValueError(
                "with harmonics the profile follows from harmonic_coefficients; give those"
            )
        periods = variation.periods(cls(**parameters)._stored({}).clock, None)
        flat = [np.ones(period.n_slots) for period in periods]
        profile = flat if np.ndim(variation.period) or not flat else flat[0]
    elif (variation.period is None) != (profile is None):
        raise ValueError("period and profile go together: give both, or neither")
    stated = {
        "profile": profile,
        "harmonic_coefficients": harmonic_coefficients,
        "rate_coefficients": rate_coefficients,
        "jump_coefficients": jump_coefficients,
        "covariate_levels": covariate_levels,
        "branching_ratio": branching_ratio,
        "excitation_time": excitation_time,
        "excitation_exponent": excitation_exponent,
        "excitation_decays": excitation_decays,
        "productivity_coefficient": productivity_coefficient,
        "productivity_law": productivity_law,
        "dispersion": dispersion,
    }
    entries = {name: value for name, value in stated.items() if value is not None and _size(value)}
    estimator = cls._from_values(rates, generator, entries, initial=initial, **parameters)
    if variation.harmonics is not None:
        estimator.profile_ = estimator._fitted_model().attributes()["profile_"]
    return estimator


def profile_observed(self: HiddenStateEstimator) -> Any:
    """Which slots of `profile_` the fit observed. The others have a factor of 1."""
    if "profile_" not in vars(self):
        raise AttributeError("only a model that was fitted with a period has profile_observed_")
    variation = self._variation()
    masks = variation.observed_slots(vars(self))
    return masks if np.ndim(variation.period) else masks[0]


def _size(value: Any) -> int:
    return value.size if isinstance(value, np.ndarray) else 1
