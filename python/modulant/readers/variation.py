"""The arguments that make rates vary with the clock and with covariates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from modulant.data.clock import Clock
from modulant.data.covariates import Covariates, code, read_covariates
from modulant.data.period import Period, read_periods
from modulant.data.table import Field, Table, listed
from modulant.likelihoods.base import Likelihood
from modulant.models.covariates import JumpCovariates, RateCovariates
from modulant.models.model import Part
from modulant.models.profiles import HarmonicProfiles, SlotProfiles, observed_slots
from modulant.parameters.checks import check_shaped
from modulant.utils.typing import Bools, Column, Floats
from modulant.utils.warnings import warn

AnyLikelihood = TypeVar("AnyLikelihood", bound=Likelihood)
Fitted = Mapping[str, Any]

_MANY_SLOTS = 1 << 20


@dataclass(frozen=True)
class Variation:
    """λᵢ(t) = rates_[i] · profile_[slot(t)] · exp(rate_coefficients_[i] · covariates(t)).

    Where a method takes `fitted`, None means that a fit follows.
    """

    period: Any = None
    period_slots: Any = None
    harmonics: Any = None
    covariates: Sequence[Column] | None = None
    jump_covariates: Sequence[Column] | None = None
    transitions: Any = None
    min_stay: Any = None

    @property
    def columns(self) -> list[Column]:
        return listed(self.covariates) + listed(self.jump_covariates)

    def modifiers(self) -> Iterator[Part]:
        if self.harmonics is not None and self.period is None:
            raise ValueError("harmonics shape the profile of a period; set period too")
        if self.harmonics is not None:
            yield HarmonicProfiles(self.period, self.period_slots, harmonics=self.harmonics)
        elif self.period is not None:
            yield SlotProfiles(self.period, self.period_slots)
        if on_rates := listed(self.covariates):
            yield RateCovariates(on_rates)
        if on_jumps := listed(self.jump_covariates):
            has_min_stay = self.min_stay is not None
            yield JumpCovariates(
                on_jumps, on_rates, transitions=self.transitions, has_min_stay=has_min_stay
            )

    def read_covariates(
        self, table: Table, schedule: Any, fitted: Fitted | None, is_unused: Bools | None = None
    ) -> Covariates:
        levels = None if fitted is None else fitted.get("covariate_levels_", {})
        return read_covariates(table, schedule, self.columns, levels, is_unused)

    def periods(self, clock: Clock, fitted: Fitted | None) -> tuple[Period, ...]:
        if self.period is None:
            return ()
        if fitted is None:
            return read_periods(self.period, self.period_slots, self.harmonics, clock)
        zone = fitted.get("_clock", Clock()).timezone
        if clock.timezone is not None and zone is not None:
            clock = replace(clock, origin=clock.origin.tz_convert(zone))
        observed = self.observed_slots(fitted)
        periods = read_periods(self.period, list(map(len, observed)), self.harmonics, clock)
        pairs = zip(periods, observed, strict=True)
        return tuple(
            replace(p, unobserved=tuple(np.flatnonzero(~seen).tolist())) for p, seen in pairs
        )

    def observed_slots(self, fitted: Fitted) -> list[Bools]:
        return observed_slots(fitted, self.period, "log_likelihood_" in fitted)

    def finished(self, data: AnyLikelihood, covariates: Covariates, is_fit: bool) -> AnyLikelihood:
        """The data with its covariates' labels. Warns if the slots will make a fit slow."""
        for period in data.record.periods if is_fit else ():
            n_slots = data.record.span / period.slot_width
            if n_slots > max(_MANY_SLOTS, 100 * data.n_steps):
                warn(
                    f"the record spans {n_slots:,.0f} slots of the period, far more than it has "
                    "rows, so the fit will be slow; check the period's unit, or lower period_slots"
                )
        if not covariates.levels:
            return data
        return replace(data, rows=replace(data.rows, levels=covariates.levels))

    def sample_columns(
        self, stated: Mapping[Column, Any] | None, n_rows: int, fitted: Fitted
    ) -> dict[Column, Any]:
        """The covariates of a sample. Unless stated, each is 0 or has its first label."""
        values, levels = {} if stated is None else dict(stated), fitted.get("covariate_levels_", {})
        if unknown := set(values) - set(self.columns):
            raise ValueError(f"the model has no covariate {unknown.pop()!r}")
        columns = {}
        for column in self.columns:
            value, name = values.get(column, levels.get(column, [0.0])[0]), f"covariate {column!r}"
            if np.shape(value) not in ((), (1,), (n_rows,)):
                need = "one value" + f", or {n_rows:,} of them" * (n_rows > 1)
                raise ValueError(f"{name} must be {need}; got shape {np.shape(value)}")
            rows, is_text = np.broadcast_to(value, n_rows), column in levels
            columns[column] = (
                rows.astype(object) if is_text else check_shaped(rows, name, (n_rows,))
            )
        return columns

    def coded(self, columns: Mapping[Column, Any], fitted: Fitted) -> Floats | None:
        """The result of `sample_columns` as numbers, with text coded."""
        levels = fitted.get("covariate_levels_", {})
        tables = [
            code(Field(pd.Series(columns[c]), "covariate", c), levels.get(c)) for c in self.columns
        ]
        return np.hstack(tables) if tables else None
