"""Entries that must add up to a total, or stay below one, while some of them are fixed or tied.

In each sum the fixed entries come first. An entry that is tied to one elsewhere is *shared*, and
has its own value. The others are *weights*, which divide what is left in proportion. A sum that may
stay below its total has one more weight, its *slack*. So a limit that is reached is only a weight
of zero, which solvers already know how to approach.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from modulant.parameters.constraints import ConstraintError
from modulant.parameters.layout import Layout
from modulant.parameters.parameter import Parameter
from modulant.utils.typing import Floats, Ints

_TYPED_DIGITS = 1e-4  # by which stated values may miss their total, as when they were rounded
_ROOM = 1e-9  # of a total, which shared entries leave to the weights


class Sums:
    """Works on the flat vector followed by the slacks. `settle` must be called first."""

    def __init__(self, layout: Layout, parameters: Sequence[Parameter]) -> None:
        self._layout = layout
        self._sums = [
            (p, number, places) for p in parameters for number, places in _sums(layout, p)
        ]
        self._limits = np.flatnonzero([p.is_limit for p, _, _ in self._sums])
        self.n_slacks = len(self._limits)
        self.varies = any(callable(p.total) for p, _, _ in self._sums)

    def settle(self, fixed: Floats, classes: Ints) -> None:
        """Sort the entries into weights and shared ones. Fixes, in place, those with no choice."""
        while any(self._force(p, places, fixed, classes) for p, _, places in self._sums):
            pass
        self._taken = np.array([np.nansum(fixed[places]) for _, _, places in self._sums])
        members = [places[np.isnan(fixed[places])] for _, _, places in self._sums]
        for slack, k in enumerate(self._limits, self._layout.size):
            if members[k].size:
                members[k] = np.r_[members[k], slack]
            else:
                fixed[slack] = 0.0
        self._places = np.concatenate(members)
        self._rows = np.repeat(np.arange(len(members)), [len(some) for some in members])

        # Sums that hold the same classes are one sum. A weight's class lies in no other.
        kinds: dict[object, int] = {}
        homes = np.full(len(classes), -1)
        for some, taken in zip(members, self._taken, strict=True):
            if some.size:
                homes[some] = kinds.setdefault(
                    (np.sort(classes[some]).tobytes(), taken), len(kinds)
                )
        n_homes = np.bincount(np.unique(np.c_[classes, homes], axis=0)[:, 0])
        self._is_weight = n_homes[classes[self._places]] == 1
        self.n_constraints = len(kinds)
        self.shared = self._places[~self._is_weight]
        if self.varies and self.shared.size:
            raise ConstraintError(f"with min_stay, {self._describe(self.shared)} cannot be tied")
        for row in np.setdiff1d(self._rows, self._rows[self._is_weight]):
            raise ConstraintError(
                f"{self._describe(self._sums[row][2])} must keep their sum, so they cannot all be "
                "tied to different parameters; leave one of them free"
            )

    def weights(self, flat: Floats) -> Floats:
        """The slacks, appended to values. One that is over its limit begins a little inside."""
        slacks = np.zeros(self.n_slacks)
        used = self._add(np.r_[flat, slacks][self._places])
        rest = self._available(flat) - used
        return np.r_[flat, np.where(rest > -1e-9 * used, rest, 0.1 * used)[self._limits].clip(0)]

    def values(self, weights: Floats) -> Floats:
        flat = weights.copy()
        flat[self._places] *= self._scales(weights)
        return flat

    def excess(self, weights: Floats) -> float:
        """By what factor the shared entries are too large for some sum, or 1."""
        shared = self._add(weights[self._places] * ~self._is_weight)
        room = np.maximum(self._available(weights) * (1 - _ROOM), 1e-300)
        return float(max((shared / room).max(), 1))

    def ceilings(self, classes: Ints) -> Floats:
        """The most that each of the `shared` entries can be."""
        rows = self._rows[~self._is_weight]
        _, pairs, repeats = np.unique(
            np.c_[rows, classes[self.shared]], axis=0, return_inverse=True, return_counts=True
        )
        return (
            self._available(np.zeros(len(classes)))[rows] * (1 - 2 * _ROOM) / repeats[pairs.ravel()]
        )

    def pull_back(
        self, weights: Floats, gradient: Floats, information: Floats
    ) -> tuple[Floats, Floats]:
        """From derivatives by the values, to those by the weights."""
        places, rows, is_weight = self._places, self._rows, self._is_weight
        gradient, information = (np.r_[x, np.zeros(self.n_slacks)] for x in (gradient, information))
        scales, own = self._scales(weights), weights[places] * is_weight
        if self.n_slacks:  # as a rate with the exposure of those beside it
            values, sizes = weights[places] * scales, np.bincount(rows, minlength=len(self._sums))
            exposures = self._add(information[places] * values) / np.maximum(sizes - 1, 1)
            is_slack = places >= self._layout.size
            information[places[is_slack]] = exposures[rows[is_slack]] / values[is_slack]
        by_total = self._add(gradient[places] * own) / np.maximum(self._add(own), 1e-300)
        gradient[places] = scales * (gradient[places] - by_total[rows])
        information[places] *= scales**2
        for place in np.setdiff1d(np.arange(self._layout.size), places) if self.varies else ():
            step = np.zeros(len(weights))
            step[place] = 1e-6 * (abs(weights[place]) or 1)
            rise = self._available(weights + step) - self._available(weights - step)
            gradient[place] += by_total @ rise / (2 * step[place])
        return gradient, information

    def _scales(self, weights: Floats) -> Floats:
        own, is_weight = weights[self._places], self._is_weight
        rest = (self._available(weights) - self._add(own * ~is_weight)).clip(1e-100)
        return np.where(
            is_weight, (rest / self._add(own * is_weight).clip(1e-200))[self._rows], 1.0
        )

    def _available(self, flat: Floats) -> Floats:
        """Each total, less its fixed entries."""
        values = self._layout.unflatten(flat) if self.varies else {}
        limits = {
            p.name: p.total(values) for p in self._layout.parameters.values() if callable(p.total)
        }
        totals = [limits[p.name][k] if callable(p.total) else p.total for p, k, _ in self._sums]
        return np.array(totals) - self._taken

    def _add(self, by_member: Floats) -> Floats:
        return np.bincount(self._rows, by_member, len(self._sums)) * 1.0

    def _force(self, p: Parameter, places: Ints, fixed: Floats, classes: Ints) -> bool:
        """Returns whether any entry of this sum became fixed."""
        free, taken = places[np.isnan(fixed[places])], np.nansum(fixed[places])
        if callable(p.total):
            if taken:
                raise ConstraintError(
                    f"with min_stay, {self._describe(places)} can be fixed only at 0"
                )
            return False
        rest, slack = p.total - taken, _TYPED_DIGITS * p.total
        if rest < -slack or (rest > slack and not free.size and not p.is_limit):
            need = f"min_stay allows {p.total:g}" if p.is_limit else f"they must make {p.total:g}"
            raise ConstraintError(
                f"{self._describe(places)} are fixed at a sum of {taken:g}, but {need}"
            )
        has_choice = p.is_limit or len(set(classes[free])) > 1
        if not free.size or (has_choice and rest > 1e-12 * p.total):
            return False
        fixed[np.isin(classes, classes[free])] = np.maximum(rest, 0) / free.size
        return True

    def _describe(self, places: Ints) -> str:
        return ", ".join(map(self._layout.label, places[:4])) + ", ..." * (len(places) > 4)


def _sums(layout: Layout, parameter: Parameter) -> Iterator[tuple[int, Ints]]:
    members = defaultdict(list)
    numbers = np.where(
        parameter.by_entry(parameter.is_free), parameter.by_entry(parameter.sums), -1
    )
    for place, number in enumerate(numbers.tolist(), layout.spans[parameter.name].start):
        members[number].append(place)
    return ((number, np.array(places)) for number, places in members.items() if number >= 0)
