"""The vector θ that solvers move, and the way from it to a model's values and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from modulant.parameters.constraints import ConstraintError, Constraints
from modulant.parameters.layout import Layout
from modulant.parameters.parameter import Parameter, Values
from modulant.parameters.sums import Sums
from modulant.utils.typing import Floats, Ints


def new_space(parameters: Sequence[Parameter], constraints: Constraints, n_states: int) -> "Space":
    layout = Layout(parameters)
    # Free weights could slip under a floor, by taking over the scale of what they multiply.
    floored = {p.name for p in parameters if p.has_floor}
    if constraints or any(
        p.is_limit or (_n_sums(p) and p.multiplies in floored) for p in parameters
    ):
        return ConstrainedSpace(layout, constraints, n_states)
    return Space(layout)


class Space:
    """θ is the entries that are free. Methods take flat vectors of the `layout`."""

    constrained: frozenset[str] = frozenset()  # the arrays whose M-step the constraints change
    _is_checked = False  # whether the caller has stated any
    names_states = False  # whether renumbering the states would break a constraint

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.listed = np.flatnonzero(layout.by_entry("is_free"))  # as `standard_errors` has them
        self.owners: Ints = np.arange(len(self.listed))  # their places in θ; -1 if they are fixed
        self.n_parameters = len(self.listed) - sum(map(_n_sums, layout.parameters.values()))

    def theta(self, flat: Floats) -> Floats:
        return flat[self.listed]

    def flat(self, theta: Floats, template: Floats) -> Floats:
        """`template` has the entries that are not free."""
        flat = template.copy()
        flat[self.listed] = theta
        return flat

    def bounds(self, stated: Mapping[str, tuple[Any, Any]]) -> tuple[Floats, Floats]:
        """The bounds of θ, from the least and the greatest value of each array."""
        low, high = self._bounds_by_entry(stated)
        return low[self.listed], high[self.listed]

    def feasible(self, theta: Floats, template: Floats) -> Floats:
        """θ is within its bounds. This meets whatever else is asked of it."""
        return theta

    def pull_back(
        self, theta: Floats, template: Floats, gradient: Floats, information: Floats
    ) -> tuple[Floats, Floats]:
        """From a gradient and an information by entry, to those by θ."""
        return gradient[self.listed], information[self.listed]

    def require(self, values: Values) -> None:
        """Refuse values that break the constraints."""
        if not self._is_checked:
            return
        flat = self.layout.flatten(values)
        nearest = self.flat(self.feasible(self.theta(flat), flat), flat)
        for place in np.flatnonzero(~np.isclose(nearest, flat, rtol=1e-6, atol=0)):
            raise ConstraintError(
                f"{self.layout.label(place)} is {flat[place]:g}, which does not agree with fixed, "
                "tied or min_stay; if those were set after the fit, fit again"
            )

    def _bounds_by_entry(self, stated: Mapping[str, tuple[Any, Any]]) -> Floats:
        bounds = np.zeros((2, self.layout.size))
        arrays = [self.layout.unflatten(side) for side in bounds]
        for name, (least, most) in stated.items():
            arrays[0][name][...], arrays[1][name][...] = least, most
        return bounds


class ConstrainedSpace(Space):
    """θ has one value for each class of tied entries, and none for a fixed one; see `Sums` too."""

    def __init__(self, layout: Layout, constraints: Constraints, n_states: int) -> None:
        super().__init__(layout)
        fixed, classes = constraints.resolve(layout)
        self.names_states = not _is_symmetric(layout, fixed, classes, n_states)
        _hold_unused_factors(layout, fixed, classes)
        is_bound = ~np.isnan(fixed) | (np.bincount(classes)[classes] > 1)
        parameters = layout.parameters.values()
        names = {p.name for p in parameters if p.is_limit or is_bound[layout.spans[p.name]].any()}
        # A sum that shares its scale with a constrained array can no longer leave that to it.
        self._is_checked = bool(names)
        held = names | {p.name for p in parameters if p.has_floor}
        names |= {p.name for p in parameters if p.sums is not None and p.multiplies in held}
        summed = [p for p in parameters if p.name in names and _n_sums(p)]
        self._sums = Sums(layout, summed) if summed else None
        n_slacks = 0 if self._sums is None else self._sums.n_slacks
        self._fixed = np.r_[fixed, np.full(n_slacks, np.nan)]
        self._classes = np.r_[classes, layout.size + np.arange(n_slacks)]
        n_sums = sum(_n_sums(p) for p in parameters if p.name not in names)
        if self._sums is not None:
            self._sums.settle(self._fixed, self._classes)
            n_sums += self._sums.n_constraints
            names |= set(layout.spans) if self._sums.varies else set()
        self.constrained = frozenset(names)

        self._free = np.r_[self.listed, layout.size + np.arange(n_slacks)]
        self._free = self._free[np.isnan(self._fixed[self._free])]
        self._homes = np.full(len(self._fixed), -1)
        self._homes[self._free] = np.unique(self._classes[self._free], return_inverse=True)[1]
        self._sizes = np.bincount(self._homes[self._free])
        self.owners, self.n_parameters = self._homes[self.listed], len(self._sizes) - n_sums

    def theta(self, flat: Floats) -> Floats:
        """Tied entries that differ, as in a start, take their mean."""
        return self._pool(flat if self._sums is None else self._sums.weights(flat)) / self._sizes

    def flat(self, theta: Floats, template: Floats) -> Floats:
        weights = self._weights(theta, template)
        return weights if self._sums is None else self._sums.values(weights)[: self.layout.size]

    def bounds(self, stated: Mapping[str, tuple[Any, Any]]) -> tuple[Floats, Floats]:
        low, high = self._bounds_by_entry(stated)
        if (sums := self._sums) is not None:
            if sums.shared.size:
                high[sums.shared] = np.minimum(high[sums.shared], sums.ceilings(self._classes))
            least = min(
                (np.min(stated[p.name][0]) for p in self.layout.parameters.values() if p.is_limit),
                default=0,
            )
            low = np.r_[low, np.full(sums.n_slacks, least)]
            high = np.r_[high, np.full(sums.n_slacks, np.inf)]
        bounds = np.full(len(self._sizes), -np.inf), np.full(len(self._sizes), np.inf)
        np.maximum.at(bounds[0], self._homes[self._free], low[self._free])
        np.minimum.at(bounds[1], self._homes[self._free], high[self._free])
        return bounds

    def feasible(self, theta: Floats, template: Floats) -> Floats:
        if self._sums is None or not self._sums.shared.size:
            return theta
        theta = theta.copy()
        theta[self._homes[self._sums.shared]] /= self._sums.excess(self._weights(theta, template))
        return theta

    def pull_back(
        self, theta: Floats, template: Floats, gradient: Floats, information: Floats
    ) -> tuple[Floats, Floats]:
        """For tied rates this pools the expected counts and the exposures."""
        if self._sums is not None:
            weights = self._weights(theta, template)
            gradient, information = self._sums.pull_back(weights, gradient, information)
        return self._pool(gradient), self._pool(information)

    def _weights(self, theta: Floats, template: Floats) -> Floats:
        weights = self._fixed.copy()
        np.copyto(weights[: len(template)], template, where=np.isnan(weights[: len(template)]))
        weights[self._free] = theta[self._homes[self._free]]
        return weights

    def _pool(self, by_entry: Floats) -> Floats:
        return np.bincount(self._homes[self._free], by_entry[self._free]) * 1.0


def _n_sums(parameter: Parameter) -> int:
    if parameter.sums is None:
        return 0
    numbers = parameter.by_entry(parameter.sums)[parameter.by_entry(parameter.is_free)]
    return int(np.count_nonzero(np.bincount(numbers + 1)[1:]))


def _is_symmetric(layout: Layout, fixed: Floats, classes: Ints, n_states: int) -> bool:
    """A swap and a rotation of the states together make every other order."""
    states = np.arange(n_states)
    for order in (np.r_[states[1::-1], states[2:]], np.roll(states, 1)):
        places = layout.renumbered(order)
        keeps_ties = len(np.unique(np.c_[classes, classes[places]], axis=0)) == classes.max() + 1
        if not (keeps_ties and np.array_equal(fixed, fixed[places], equal_nan=True)):
            return False
    return True


def _hold_unused_factors(layout: Layout, fixed: Floats, classes: Ints) -> None:
    """Fix the coefficients of a rate that is fixed at zero, since they have no effect."""
    is_unused = np.zeros(layout.size, bool)
    for p in layout.parameters.values():
        if p.multiplies and p.state_axes:
            is_zero = fixed[layout.places(p.multiplies)] == 0
            is_zero = is_zero.all(axis=tuple(range(p.state_axes, is_zero.ndim)))
            is_unused[layout.places(p.name)[is_zero]] = True
    is_unused &= np.isnan(fixed) & (np.bincount(classes, ~is_unused)[classes] == 0)
    fixed[is_unused] = layout.by_entry("start")[is_unused]
