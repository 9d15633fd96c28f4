"""Rates that vary with the clock and with covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils._param_validation import Interval

from modulant._typing import Bools, Column, Floats
from modulant._warn import warn
from modulant.data.clock import Clock
from modulant.data.parameters import check_shaped
from modulant.data.period import Period, read_period
from modulant.data.table import Table, listed
from modulant.estimators._base import COLUMN, DURATION, ContinuousTimeEstimator
from modulant.estimators._model import Purpose
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters

Known = TypeVar("Known", bound="VaryingEstimator")

_MANY_SLOTS = 1 << 20
_FIELDS = ("profile", "rate_coefficients", "jump_coefficients")


class VaryingEstimator(ContinuousTimeEstimator):
    """λᵢ(t) = rates_[i] · profile_[slot(t)] · exp(rate_coefficients_[i] · covariates(t))."""

    period: Any
    period_slots: int | None
    covariates: Sequence[Column] | None
    jump_covariates: Sequence[Column] | None
    profile_: Floats

    _observed_slots: Bools | None = None  # None: the factors tell, as they nearly always do

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **ContinuousTimeEstimator._parameter_constraints,
        "period": DURATION,
        "period_slots": [Interval(Integral, 1, 10_080, closed="both"), None],
        "covariates": [*COLUMN, "array-like", None],
        "jump_covariates": [*COLUMN, "array-like", None],
    }

    @classmethod
    def from_parameters(
        cls: type[Known],
        rates: Any,
        generator: Any,
        initial: Any = "stationary",
        *,
        profile: Any = None,
        rate_coefficients: Any = None,
        jump_coefficients: Any = None,
        **parameters: Any,
    ) -> Known:
        """A fitted model from known values, with its states in the order given.

        The values have the shapes of the attributes of the same names. `parameters` go to the
        constructor; families in `marks` must hold their own values.
        """
        model, p = cls._stated(rates, generator, initial, **parameters)
        model._adopt(*model._with_variation(p, profile, rate_coefficients, jump_coefficients))
        return model

    @property
    def profile_observed_(self) -> Bools:
        """Which slots of `profile_` the fit observed. The others have a factor of 1."""
        if self._observed_slots is not None:
            return self._observed_slots.copy()
        is_one = self.profile_ == 1
        return ~is_one | is_one.all() | (not hasattr(self, "log_likelihood_"))

    @property
    def _covariate_columns(self) -> list[Column]:
        return listed(self.covariates) + listed(self.jump_covariates)

    def _read_covariates(self, table: Table, purpose: Purpose) -> Floats | None:
        columns = []
        for column in self._covariate_columns:
            field = table.field(column, "covariate")
            columns.append(field.numbers())
            field.refuse_missing(np.isnan(columns[-1]))
            if purpose == "fit" and np.ptp(columns[-1]) == 0:
                raise ValueError(
                    f"{field.label} is constant, so its effect cannot be told; drop it"
                )
        return np.column_stack(columns) if columns else None

    def _read_period(self, clock: Clock, purpose: Purpose) -> Period | None:
        if self.period is None:
            return None
        if purpose in ("fit", "part"):
            return read_period(self.period, self.period_slots, clock)
        if clock.timezone is not None and self._clock.timezone is not None:
            clock = replace(clock, origin=clock.origin.tz_convert(self._clock.timezone))
        period = read_period(self.period, len(self.profile_), clock)
        assert period is not None
        return replace(period, unobserved=tuple(np.flatnonzero(~self.profile_observed_).tolist()))

    def _shapes(self, d: int, n_slots: int) -> dict[str, tuple[int, ...]]:
        on_rates, on_jumps = len(listed(self.covariates)), len(listed(self.jump_covariates))
        return dict(zip(_FIELDS, [(n_slots,), (d, on_rates), (d, d, on_jumps)], strict=True))

    def _blank(self, likelihood: Likelihood, n_states: int) -> Parameters:
        period = likelihood.timeline.period
        if period is not None:
            n_slots = likelihood.timeline.observed.sum() / period.slot_width
            if n_slots > max(_MANY_SLOTS, 100 * likelihood.n_steps):
                warn(
                    f"the record spans {n_slots:,.0f} slots of the period, far more than it has "
                    "rows, so the fit will be slow; check the period's unit, or lower period_slots"
                )
        shapes = self._shapes(n_states, 0 if period is None else period.n_slots)
        blank = {name: np.full(shape, float(name == "profile")) for name, shape in shapes.items()}
        return super()._blank(likelihood, n_states)._replace(**blank)

    def _parameters(self) -> Parameters:
        known = {name: getattr(self, f"{name}_") for name in _FIELDS if hasattr(self, f"{name}_")}
        return super()._parameters()._replace(**known)

    def _keep(self, p: Parameters, likelihood: Likelihood | None) -> None:
        super()._keep(p, likelihood)
        for name in _FIELDS:
            self.__dict__.pop(f"{name}_", None)
            if getattr(p, name).size:
                setattr(self, f"{name}_", getattr(p, name).copy())
        self.__dict__.pop("_observed_slots", None)
        if likelihood is not None and (is_one := p.profile == 1).any():
            regimes = likelihood.regimes
            is_seen = np.bincount(regimes.slots, regimes.observed, p.profile.size) > 0
            if (is_one & is_seen).any():
                self._observed_slots = is_seen | ~is_one

    def _with_variation(self, p: Parameters, *stated: Any) -> tuple[Parameters, int]:
        """Add a stated profile and coefficients, and count all the free parameters so far."""
        d, profile = p.n_states, stated[0]
        if (self.period is None) != (profile is None):
            raise ValueError("period and profile go together: give both, or neither")
        shapes = self._shapes(d, 0 if profile is None else self.period_slots or np.size(profile))
        for (name, shape), values in zip(shapes.items(), stated, strict=True):
            if values is not None or 0 not in shape:
                p = p._replace(**{name: check_shaped(values, name, shape)})
        if (p.profile < 0).any():
            raise ValueError("profile has a negative value")
        n_jumps = self._n_rates(d) - d
        extra = max(p.profile.size - 1, 0) + p.rate_coefficients.size
        return p, d + n_jumps * (1 + p.jump_coefficients.shape[2]) + extra

    def _stated_covariates(
        self, values: Mapping[Column, Any] | None, n_rows: int
    ) -> dict[Column, Floats]:
        """The covariates of a sample, each 0 unless stated."""
        values = {} if values is None else dict(values)
        if unknown := set(values) - set(self._covariate_columns):
            raise ValueError(f"the model has no covariate {unknown.pop()!r}")
        return {
            column: check_shaped(
                np.broadcast_to(values.get(column, 0.0), n_rows), f"covariate {column!r}", (n_rows,)
            )
            for column in self._covariate_columns
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables()
        if hasattr(self, "rate_coefficients_"):
            tables["Effects on the log rates"] = pd.DataFrame(
                self.rate_coefficients_, columns=listed(self.covariates)
            )
        for k, column in enumerate(listed(self.jump_covariates)):
            tables[f"Effect of {column} on the log jump rates"] = pd.DataFrame(
                self.jump_coefficients_[..., k]
            )
        if hasattr(self, "profile_"):
            seen = np.flatnonzero(self.profile_observed_)
            slots = seen[[self.profile_[seen].argmin(), self.profile_[seen].argmax()]]
            title = f"Profile of {len(self.profile_)} slots"
            if n_unseen := len(self.profile_) - len(seen):
                title += f", of which {n_unseen} were never observed"
            extremes = {"slot": slots, "factor": self.profile_[slots]}
            tables[title] = pd.DataFrame(extremes, ["lowest", "highest"])
        return tables
