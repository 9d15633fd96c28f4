"""Draws of an intensity, in time or in the plane. Points are rows of one or two coordinates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import expit

from modulant import _points
from modulant._typing import Bools, Floats, Ints
from modulant.bayes._chains import native_seed
from modulant.simulate._poisson import _bounded_rates

Process = type[_points.StateSpaceProcess]


class Intensity(Protocol):
    """Draw k belongs to row `rows[k]` of the pooled draws, and never exceeds `bounds[k]`."""

    @property
    def rows(self) -> Ints: ...

    @property
    def bounds(self) -> Floats: ...

    def at(self, points: Floats, draws: slice, rng: np.random.Generator) -> Floats:
        """Values shaped (points, draws)."""


@dataclass(frozen=True)
class ConstantIntensity:
    bounds: Floats

    @property
    def rows(self) -> Ints:
        return np.arange(len(self.bounds))

    def at(self, points: Floats, draws: slice, rng: np.random.Generator) -> Floats:
        return np.tile(self.bounds[draws], (len(points), 1))


@dataclass(frozen=True)
class KnownIntensity(ConstantIntensity):
    """The caller's function, which takes an array for each coordinate."""

    function: Callable[..., Any]

    def at(self, points: Floats, draws: slice, rng: np.random.Generator) -> Floats:
        return _bounded_rates(self.function, self.bounds[0], *points.T)[:, None]


@dataclass(frozen=True)
class GaussianIntensity:
    """bound * sigmoid(offset + amplitude * z), with z recorded on a lattice.

    Between the nodes z is interpolated. Beyond them it is drawn from the process, given the nodes.
    With no lattice, all of it is.
    """

    process: Process
    rows: Ints
    parameters: Mapping[str, Floats]  # each shaped (draws,)
    axes: Sequence[Floats] = ()
    z: Floats | None = None  # shaped (*lattice, draws)

    @property
    def bounds(self) -> Floats:
        return self.parameters["bound"]

    def at(self, points: Floats, draws: slice, rng: np.random.Generator) -> Floats:
        chosen = range(len(self.rows))[draws]
        z = np.empty((len(points), len(chosen)))
        inside = self._covers(points)
        if self.z is not None:
            z[inside] = RegularGridInterpolator(self.axes, self.z[..., draws])(points[inside])
        if not inside.all():
            z[~inside] = self._extend(points[~inside], chosen, rng)
        return link(z, {name: values[draws] for name, values in self.parameters.items()})

    def _covers(self, points: Floats) -> Bools:
        inside = np.full(len(points), self.z is not None)
        for axis, x in zip(self.axes, points.T, strict=False):
            inside &= (axis[0] <= x) & (x <= axis[-1])
        return inside

    def _extend(self, points: Floats, chosen: range, rng: np.random.Generator) -> Floats:
        places = points
        anchors: Floats = np.empty((0, len(self.rows)))
        if self.z is not None:
            picks = [_anchors(len(axis), len(self.axes)) for axis in self.axes]
            nodes = lattice([axis[pick] for axis, pick in zip(self.axes, picks, strict=True)])
            places = np.concatenate([points, nodes])
            anchors = self.z[np.ix_(*picks)].reshape(len(nodes), -1)
        order = np.argsort(places[:, 0])
        known = np.full(len(places), np.nan)
        z = np.empty((len(places), len(chosen)))
        for column, k in enumerate(chosen):
            known[len(points) :] = anchors[:, k]
            process = self.process(places[order], self.parameters["length_scale"][k])
            z[order, column] = process.draw(known[order], native_seed(rng))
        return z[: len(points)]


def link(z: Floats, parameters: Mapping[str, Floats]) -> Floats:
    """The intensity, from the process. The last axis runs over draws."""
    return parameters["bound"] * expit(parameters["offset"] + parameters["amplitude"] * z)


def lattice(axes: Sequence[Floats]) -> Floats:
    """Every combination of the axes' values, as rows, with the last axis changing fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _anchors(n_nodes: int, n_axes: int) -> Ints:
    """The nodes of one axis that say most of what lies beyond; on a line, those near its ends."""
    if n_axes > 1:
        return np.unique(np.linspace(0, n_nodes - 1, 14).round().astype(int))
    depths = np.geomspace(1, n_nodes, 24).round().astype(int)
    return np.union1d(depths - 1, n_nodes - depths)
