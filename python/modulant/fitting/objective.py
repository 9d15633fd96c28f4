"""The log-likelihood as a function of one flat vector θ of free values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from modulant._engine import Result
from modulant._typing import Bools, Floats
from modulant.fitting.blocks import Block, Slope
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters


class Objective:
    """`like` gives the shapes, and the values that no block sets free."""

    def __init__(self, likelihood: Likelihood, blocks: Sequence[Block], like: Parameters) -> None:
        self.likelihood, self.blocks, self.like = likelihood, blocks, like
        stops = np.cumsum([field.size for field in like])
        self._spans = {
            name: (slice(stop - field.size, stop), field.shape)
            for name, field, stop in zip(like._fields, like, stops.tolist(), strict=True)
        }
        self._fixed = like.flat()
        low, high = np.full((2, len(self._fixed)), np.nan)
        for block in blocks:
            for name, (least, most) in block.bounds().items():
                self._field(low, name)[...], self._field(high, name)[...] = least, most
        self.fastest_rate = float(self._field(high, "rates")[0])  # NaN if no rate is free
        self.free = np.flatnonzero(~np.isnan(low))
        self.low, self.high = low[self.free], high[self.free]
        self.is_positive = self.low >= 0
        self.n_parameters = len(self.free) - sum(block.n_constraints for block in blocks)
        self.rounding = 1e-14 * likelihood.n_terms  # of the log-likelihood, roughly
        self.on_pass: Callable[[], Any] = lambda: None

    def theta(self, p: Parameters) -> Floats:
        return self.inside(p.flat()[self.free])

    def inside(self, theta: Floats) -> Floats:
        return np.minimum(np.maximum(theta, self.low), self.high)

    def parameters(self, theta: Floats) -> Parameters:
        flat = self._fixed.copy()
        flat[self.free] = theta
        p = Parameters._make([flat[span].reshape(shape) for span, shape in self._spans.values()])
        for block in self.blocks:
            p = block.complete(p)
        return p

    def normalise(self, p: Parameters) -> Parameters:
        for block in self.blocks:
            p = block.normalise(p)
        return p

    def at(self, theta: Floats, expect: bool = True) -> "Point":
        """One pass over the data. Where there is no likelihood to be had, it is -∞."""
        p = self.parameters(theta)
        self.on_pass()
        try:
            result = self.likelihood.run(p, "expect" if expect else "likelihood")
        except (OverflowError, np.linalg.LinAlgError):
            result = Result({"log_likelihood": -np.inf})
        return Point(self, theta, p, result)

    def gather(self, fields: dict[str, Floats]) -> Floats:
        """The free entries of these fields of `Parameters`."""
        flat = np.zeros(len(self._fixed))
        for name, values in fields.items():
            flat[self._spans[name][0]] = values.ravel()
        return flat[self.free]

    def _field(self, flat: Floats, name: str) -> Floats:
        span, shape = self._spans[name]
        return flat[span].reshape(shape)


@dataclass(frozen=True)
class Point:
    """A value of θ, and what one pass has told about it."""

    objective: Objective
    theta: Floats
    parameters: Parameters
    expected: Result

    @property
    def log_likelihood(self) -> float:
        return self.expected.log_likelihood

    @property
    def is_at_ceiling(self) -> Bools:
        return self.theta >= self.objective.high * (1 - 1e-9)

    def with_statistics(self) -> "Point":
        """The same point, after another pass if the first gathered none."""
        return self if hasattr(self.expected, "starts") else self.objective.at(self.theta)

    @cached_property
    def update(self) -> Floats:
        """Where one step of EM leads."""
        fields: dict[str, Floats] = {}
        for block in self.objective.blocks:
            fields |= block.update(self.parameters, self.expected)
        return self.objective.inside(self.objective.gather(fields))

    @cached_property
    def slope(self) -> Slope:
        slopes: dict[str, Slope] = {}
        for block in self.objective.blocks:
            slopes |= block.slopes(self.parameters, self.expected)
        gradient, information = ({name: s[k] for name, s in slopes.items()} for k in range(2))
        return Slope(self.objective.gather(gradient), self.objective.gather(information))

    @cached_property
    def chart(self) -> "Chart":
        information: dict[str, Floats] = {}
        for block in self.objective.blocks:
            information |= block.information(self.parameters, self.expected)
        return Chart(self, self.objective.gather(information))


class Chart:
    """Coordinates x in which the complete-data information near a point is about the identity.

    They have no unit, and a step along the gradient is a step of EM. A positive value is its floor
    plus a square, so a maximum on the boundary becomes an ordinary one at x = 0.
    """

    def __init__(self, point: Point, information: Floats) -> None:
        objective = point.objective
        self._objective, self._is_square = objective, objective.is_positive
        self._origin = np.where(self._is_square, objective.low, point.theta)
        self._scale = np.sqrt(np.where(self._is_square, 4 * point.theta, 1.0) * information)

    def x(self, theta: Floats) -> Floats:
        excess = theta - self._origin
        return np.where(self._is_square, np.sqrt(np.abs(excess)), excess) * self._scale

    def theta(self, x: Floats) -> Floats:
        y = x / self._scale
        return self._objective.inside(self._origin + np.where(self._is_square, y * y, y))

    def gradient(self, x: Floats, by_theta: Floats) -> Floats:
        return by_theta * np.where(self._is_square, 2 * x / self._scale, 1.0) / self._scale

    def box(self, x: Floats) -> tuple[Floats, Floats]:
        """Bounds for a search from x. They are finite, to keep it near where the chart holds."""
        high = self.x(self._objective.high)
        low = np.where(self._is_square, -high, self.x(self._objective.low))
        reach = 10 * np.abs(x) + 1e3
        return np.maximum(low, -reach), np.minimum(high, reach)
