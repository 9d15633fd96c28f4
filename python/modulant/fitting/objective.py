"""The log-likelihood as a function of one flat vector θ of free values."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from modulant.engine import Result, Task
from modulant.models.data import Data
from modulant.models.model import Model, Part, Slope
from modulant.parameters.parameter import Values
from modulant.utils.typing import Bools, Floats


class Evaluator(Data, Protocol):
    """Data that can be passed over: a `Likelihood`, or its parts on the workers of a cluster."""

    def run(self, model: Model, task: Task) -> Result: ...

    def warnings(self, model: Model) -> Iterator[str]: ...


class Objective:
    """`template` is `adapted` to the data, and has the values that are not free."""

    def __init__(self, template: Model, data: Evaluator) -> None:
        if not 1e-150 < data.facts.span < 1e150:  # the information of a rate goes as its square
            raise ValueError(
                f"the record lasts {data.facts.span:.3g} units of time, which is beyond what "
                "doubles can fit; rescale the times"
            )
        self.template, self.data, self.space = template, data, template.space()
        self.layout, self._parts = self.space.layout, template.parts
        self._start = self.layout.flatten(template.values)
        self._bound({k: v for part in self._parts for k, v in part.bounds(template, data).items()})
        self.names_states = self.space.names_states or any(p.names_states for p in self._parts)
        # Modifiers are updated first, so that the rates follow from their new values.
        self.updated, self.stepped = self._divide(
            [*template.modifiers, template.law, template.chain]
        )
        self.rounding = 1e-14 * data.facts.n_terms  # of the log-likelihood, roughly
        self.on_pass: Callable[[], Any] | None = None

    def theta(self, model: Model) -> Floats:
        return self.inside(self.space.theta(self.layout.flatten(model.values)))

    def inside(self, theta: Floats) -> Floats:
        return self.space.feasible(np.minimum(np.maximum(theta, self.low), self.high), self._start)

    def on(self, data: Evaluator) -> "Objective":
        """The same θ, within the same bounds, for a part of the data."""
        other = copy.copy(self)
        other.data = data
        return other

    def with_floor(self, name: str, least: float) -> "Objective":
        """The same, but that no entry of this array may fall below `least`."""
        other, (_, most) = copy.copy(self), self._bounds[name]
        other._bound(self._bounds | {name: (least, most)})
        return other

    def roots(self, theta: Floats) -> Floats:
        """θ, with each positive value as the square root of its excess over the floor.

        A maximum on the boundary is then an ordinary one, at a root of zero.
        """
        return np.where(self.is_positive, np.sqrt(np.abs(theta - self.low)), theta)

    def from_roots(self, roots: Floats) -> Floats:
        return self.inside(np.where(self.is_positive, self.low + roots * roots, roots))

    def roots_inside(self, roots: Floats) -> Floats:
        return np.minimum(np.maximum(roots, self._lowest_roots), self._highest_roots)

    def model(self, theta: Floats) -> Model:
        model = self.template.replace(**self.layout.unflatten(self.space.flat(theta, self._start)))
        return self.template.chain.completed(model)

    def listed(self, model: Model) -> Floats:
        """The values that `standard_errors` lists."""
        return self.layout.flatten(model.values)[self.space.listed]

    def at(self, theta: Floats, expect: bool = True) -> "Point":
        """One pass over the data. Where there is no likelihood to be had, it is -∞."""
        model = self.model(theta)
        if self.on_pass:
            self.on_pass()
        try:
            result = self.data.run(model, "expect" if expect else "likelihood")
        except (OverflowError, np.linalg.LinAlgError):
            result = Result({"log_likelihood": -np.inf})
        return Point(self, theta, model, result)

    def slope(self, theta: Floats, model: Model, expected: Result, parts: Sequence[Part]) -> Slope:
        slopes = {
            k: v for part in parts for k, v in part.slopes(model, self.data, expected).items()
        }
        return self.pull_back(
            theta, *({name: s[k] for name, s in slopes.items()} for k in range(2))
        )

    def pull_back(self, theta: Floats, gradient: Values, information: Values) -> Slope:
        by_entry = self.layout.gather(gradient), self.layout.gather(information)
        return Slope(*self.space.pull_back(theta, self._start, *by_entry))

    def _bound(self, bounds: dict[str, tuple[Any, Any]]) -> None:
        self._bounds, (self.low, self.high) = bounds, self.space.bounds(bounds)
        self.is_positive = self.low >= 0
        self._highest_roots = self.roots(self.high)
        self._lowest_roots = np.where(self.is_positive, -self._highest_roots, self.low)

    def _divide(self, parts: list[Part]) -> tuple[list[Part], list[Part]]:
        """The parts that keep their own M-step, and those that have none or are constrained."""
        bound, d = self.space.constrained, self.template.n_states
        stepped = [
            part
            for part in parts
            if not part.has_m_step or (bound and any(p.name in bound for p in part.parameters(d)))
        ]
        return [part for part in parts if not any(part is other for other in stepped)], stepped


@dataclass(frozen=True)
class Point:
    """A value of θ, and what one pass has told about it."""

    objective: Objective
    theta: Floats
    model: Model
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
        """Where one step of EM leads.

        Constrained parts move by gradient over information. For rates that is their M-step, with
        the counts of tied ones pooled. For others it has the same fixed point, but may overshoot.
        """
        objective, model = self.objective, self.model
        for part in objective.updated:
            model = model.replace(**part.update(model, objective.data, self.expected))
        if not objective.stepped:
            return objective.theta(model)
        gradient, information = objective.slope(self.theta, model, self.expected, objective.stepped)
        is_stepped = information > 0
        moved = self.theta + gradient / np.where(is_stepped, information, 1.0)
        moved = np.where(objective.is_positive & (moved < 0), self.theta / 4, moved)
        return objective.inside(np.where(is_stepped, moved, objective.theta(model)))

    @cached_property
    def slope(self) -> Slope:
        return self.objective.slope(self.theta, self.model, self.expected, self.model.parts)

    @cached_property
    def ascent(self) -> "Ascent":
        objective, theta, (gradient, information) = self.objective, self.theta, self.slope
        roots, is_positive = objective.roots(theta), objective.is_positive
        # A root passes through its floor, and so is never stopped by it.
        is_free = np.where(gradient > 0, ~self.is_at_ceiling, is_positive | (theta > objective.low))
        gradient = np.where(is_positive, 2 * roots, 1.0) * gradient * is_free
        variances = 1 / (np.where(is_positive, 4 * theta, 1.0) * information)
        return Ascent(roots, gradient, variances, is_free, float(gradient**2 @ variances / 2))

    @cached_property
    def chart(self) -> "Chart":
        data = self.objective.data
        information: dict[str, Floats] = {}
        for part in self.model.parts:
            information |= part.information(self.model, data, self.expected)
        return Chart(self, self.objective.pull_back(self.theta, {}, information).information)


class Ascent(NamedTuple):
    """The way uphill from a point, by its roots."""

    roots: Floats
    gradient: Floats
    variances: Floats  # if the hidden path were known
    is_free: Bools  # False where a value presses against its bound
    gain: float  # of a step of EM, to second order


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
