"""What the renewal and Matérn estimators share: an intensity to sample, report and simulate."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import ceil
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from modulant.bayes._base import BayesianEstimator, interval_quantiles
from modulant.bayes.points._chain import PointChain
from modulant.bayes.points._intensity import (
    ConstantIntensity,
    GaussianIntensity,
    Intensity,
    KnownIntensity,
    Process,
)
from modulant.bayes.points._priors import POSITIVE, Pair, log_normal_prior, positive
from modulant.data.columns import as_input, feature_attributes
from modulant.data.input_warnings import about_bare_columns
from modulant.data.table import Table
from modulant.utils.typing import Column, Floats
from modulant.utils.warnings import warn

_KEPT_DRAWS = 1000  # of the Gaussian process, over all chains
_KEPT_VALUES = 1 << 24
_BLOCK_VALUES = 1 << 21
_LINK = ("bound", "length_scale", "amplitude", "offset")


class PointProcess(BayesianEstimator):
    """Base of the estimators whose intensity may be a sigmoid Gaussian process."""

    group: Column | None = None
    length_scale: Any
    amplitude: float | None
    amplitude_prior: Pair

    _intensity: Intensity

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **BayesianEstimator._parameter_constraints,
        "amplitude": [POSITIVE, None],
    }

    def _note_columns(self, table: Table, columns: list[Any], more: Iterable[str] = ()) -> None:
        for message in (*about_bare_columns(table, columns), *more):
            warn(message)
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(feature_attributes(table))

    def _as_input(self, columns: Mapping[Column, Any]) -> Any:
        return as_input(columns, self.group, vars(self))

    def _kernel_priors(self, length_scale: Any, prior: Any) -> tuple[Pair, Pair]:
        return (
            log_normal_prior(length_scale, prior, "length_scale"),
            log_normal_prior(self.amplitude, self.amplitude_prior, "amplitude"),
        )

    def _stride(self, n_probes: int) -> int:
        """How many sweeps lie between the draws of the process that are kept."""
        n_kept = min(_KEPT_DRAWS, _KEPT_VALUES // max(n_probes, 1))
        return ceil(self.n_chains * self.n_draws / n_kept)

    def _keep_process(
        self, process: Process, axes: Sequence[Floats], chains: Sequence[PointChain]
    ) -> None:
        every = np.arange(self.n_chains * self.n_draws).reshape(self.n_chains, -1)
        rows = every[:, :: chains[0].stride].ravel()
        z = np.stack([draw for chain in chains for draw in chain.kept], axis=-1)
        parameters = {name: self._pooled(name)[rows] for name in _LINK}
        shaped = z.reshape(*map(len, axes), len(rows))
        self._intensity = GaussianIntensity(process, rows, parameters, axes, shaped)

    def _assume(
        self,
        values: dict[str, float],
        intensity: float | Callable[..., Any] | None,
        bound: float | None,
        offset: float,
        process: Process,
        length_scale: float | None,
    ) -> None:
        """Become a fitted model with a single draw, of known values."""
        if intensity is None:
            if bound is None or length_scale is None or self.amplitude is None:
                raise ValueError(
                    "give an intensity, or else the bound, length_scale and amplitude of a "
                    "Gaussian process"
                )
            if not (isinstance(offset, Real) and np.isfinite(offset)):
                raise ValueError(f"offset must be a finite number; got {offset!r}")
            known = positive(bound, "bound"), positive(length_scale, "length_scale")
            values |= dict(zip(_LINK, (*known, self.amplitude, offset), strict=True))
            parameters = {name: np.array([values[name]], dtype=float) for name in _LINK}
            self._intensity = GaussianIntensity(process, np.arange(1), parameters)
        elif callable(intensity):
            if bound is None:
                raise ValueError("an intensity function needs a bound that it never exceeds")
            values["bound"] = positive(bound, "bound")
            self._intensity = KnownIntensity(np.array([values["bound"]]), intensity)
        else:
            values["intensity"] = positive(intensity, "intensity")
            self._intensity = ConstantIntensity(np.array([values["intensity"]]))
        self.draws_ = {name: np.full((1, 1), value, dtype=float) for name, value in values.items()}

    def _band(self, points: Floats, level: float, labels: dict[str, Any]) -> pd.DataFrame:
        """The posterior of the intensity at each point, a block of points at a time."""
        quantiles = interval_quantiles(level)
        rng = np.random.default_rng(0)  # for what lies beyond the data, so that calls agree
        band = np.empty((len(points), 4))
        size = max(1, _BLOCK_VALUES // len(self._intensity.rows))
        for first in range(0, len(points), size):
            x = self._intensity.at(points[first : first + size], rng)
            columns = x.mean(axis=1), x.std(axis=1), *np.quantile(x, quantiles, axis=1)
            band[first : first + size] = np.column_stack(columns)
        return pd.DataFrame(
            labels | dict(zip(("mean", "sd", "lower", "upper"), band.T, strict=True))
        )

    def _pick_draw(self, rng: np.random.Generator) -> tuple[Intensity, dict[str, float]]:
        """One of the draws of the intensity, and the parameters that came with it."""
        check_is_fitted(self, "draws_")
        k = int(rng.integers(len(self._intensity.rows)))
        draw = {name: self._pooled(name)[self._intensity.rows[k]] for name in self.draws_}
        return self._intensity.only(k), draw
