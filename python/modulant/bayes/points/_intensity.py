"""Draws of an intensity, in time or in the plane. Points are rows of one or two coordinates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import expit

from modulant.bayes._chains import native_seed
from modulant.engine import _points
from modulant.simulate._poisson import _bounded_rates
from modulant.utils.typing import Bools, Floats, Ints

Process = type[_points.StateSpaceProcess]


class Intensity(Protocol):
    """Draw k belongs to row `rows[k]` of the pooled draws, and never exceeds `bounds[k]`."""

    @property
    def rows(self) -> Ints: ...

    @property
    def bounds(self) -> Floats: ...

    def at(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Values shaped (points, draws)."""

    def only(self, k: int) -> "Intensity":
        """Draw k alone."""

    def pinned(self, times: Floats, rng: np.random.Generator) -> tuple[Floats, "Intensity"]:
        """The values of a single draw at rising times, and that draw as it goes on from them."""


@dataclass(frozen=True)
class ConstantIntensity:
    bounds: Floats

    @property
    def rows(self) -> Ints:
        return np.arange(len(self.bounds))

    def at(self, points: Floats, rng: np.random.Generator) -> Floats:
        return np.tile(self.bounds, (len(points), 1))

    def only(self, k: int) -> Intensity:
        return replace(self, bounds=self.bounds[[k]])

    def pinned(self, times: Floats, rng: np.random.Generator) -> tuple[Floats, Intensity]:
        return self.at(times[:, None], rng)[:, 0], self


@dataclass(frozen=True)
class KnownIntensity(ConstantIntensity):
    """The caller's function, which takes an array for each coordinate."""

    function: Callable[..., Any]

    def at(self, points: Floats, rng: np.random.Generator) -> Floats:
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

    def at(self, points: Floats, rng: np.random.Generator) -> Floats:
        return link(self._z_at(points, rng), self.parameters)

    def only(self, k: int) -> Intensity:
        parameters = {name: values[[k]] for name, values in self.parameters.items()}
        z = None if self.z is None else self.z[..., [k]]
        return replace(self, rows=self.rows[[k]], parameters=parameters, z=z)

    def pinned(self, times: Floats, rng: np.random.Generator) -> tuple[Floats, Intensity]:
        z = self._z_at(times[:, None], rng)
        nodes, first = np.unique(np.concatenate([times, *self.axes]), return_index=True)
        known = z if self.z is None else np.concatenate([z, self.z])
        return link(z, self.parameters)[:, 0], replace(self, axes=[nodes], z=known[first])

    def _z_at(self, points: Floats, rng: np.random.Generator) -> Floats:
        z = np.empty((len(points), len(self.rows)))
        inside = self._covers(points)
        if self.z is not None:
            z[inside] = RegularGridInterpolator(self.axes, self.z)(points[inside])
        if not inside.all():
            z[~inside] = self._extend(points[~inside], rng)
        return z

    def _covers(self, points: Floats) -> Bools:
        inside = np.full(len(points), self.z is not None)
        for axis, x in zip(self.axes, points.T, strict=False):
            inside &= (axis[0] <= x) & (x <= axis[-1])
        return inside

    def _extend(self, points: Floats, rng: np.random.Generator) -> Floats:
        places = points
        anchors: Floats = np.empty((0, len(self.rows)))
        if self.z is not None:
            picks = [_anchors(len(axis), len(self.axes)) for axis in self.axes]
            nodes = lattice([axis[pick] for axis, pick in zip(self.axes, picks, strict=True)])
            places = np.concatenate([points, nodes])
            anchors = self.z[np.ix_(*picks)].reshape(len(nodes), -1)
        order = np.argsort(places[:, 0])
        known = np.full(len(places), np.nan)
        z = np.empty((len(places), len(self.rows)))
        for k, length_scale in enumerate(self.parameters["length_scale"]):
            known[len(points) :] = anchors[:, k]
            process = self.process(places[order], length_scale)
            z[order, k] = process.draw(known[order], native_seed(rng))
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
