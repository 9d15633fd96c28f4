"""The arguments `fixed` and `tied`, read against a model's parameters."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from modulant.parameters.layout import Layout
from modulant.parameters.parameter import label
from modulant.utils.typing import Floats, Ints

_INDEX = re.compile(r"\[[-\d, ]+\]$")


class ConstraintError(ValueError):
    """`fixed`, `tied` or `min_stay` does not suit the model."""


@dataclass(frozen=True)
class Constraints:
    """The arguments as they were stated. `resolve` finds their names in a model."""

    fixed: tuple[tuple[str, Any], ...] = ()
    tied: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of(cls, fixed: Mapping[str, Any] | None, tied: Any) -> "Constraints":
        ties = () if tied is None else [tied] if isinstance(tied, str) else tied
        groups = tuple(
            tuple(g) if np.iterable(g) and not isinstance(g, str) else (g,) for g in ties
        )
        for name in (*(fixed or ()), *(name for group in groups for name in group)):
            if not isinstance(name, str):
                raise ValueError(f"fixed and tied take names such as 'rates[0]'; got {name!r}")
        return cls(tuple((fixed or {}).items()), groups)

    def __bool__(self) -> bool:
        return bool(self.fixed or self.tied)

    def mention(self, title: str) -> bool:
        names = [name for name, _ in self.fixed] + [name for group in self.tied for name in group]
        return any(name.partition("[")[0].strip() == title for name in names)

    def facts(self) -> dict[str, str]:
        """The lines that `summary` prints about them."""
        lines = {
            "fixed": ", ".join(name for name, _ in self.fixed),
            "tied": "; ".join(map(" = ".join, self.tied)),
        }
        return {title: line for title, line in lines.items() if line}

    def for_any_states(self) -> "Constraints":
        """Only those on whole arrays, which name no state."""
        fixed = tuple((n, x) for n, x in self.fixed if not (_is_entry(n) or np.ndim(x)))
        return Constraints(fixed, tuple(g for g in self.tied if not any(map(_is_entry, g))))

    def resolve(self, layout: Layout) -> tuple[Floats, Ints]:
        """By entry: its fixed value or NaN, and a number that it shares with those tied to it."""
        names, values = _Names(layout), np.full(layout.size, np.nan)
        links = [(tie[0], k) for group in self.tied for tie in names.ties(group) for k in tie]
        sources, targets = np.reshape(links, (-1, 2)).astype(int).T
        graph = sparse.coo_array((np.ones(len(links)), (sources, targets)), (layout.size,) * 2)
        classes = csgraph.connected_components(graph, directed=False)[1]
        for name, stated in self.fixed:
            for place, value in names.assignments(name, stated):
                members = classes == classes[place]
                if (clash := members & (values != value) & ~np.isnan(values)).any():
                    raise ConstraintError(
                        f"{layout.label(place)} cannot be fixed at {value:g}: it, or a parameter "
                        f"that is tied to it, is already fixed at {values[clash][0]:g}"
                    )
                values[members] = value
        _check_ranges(layout, values)
        return values, classes


class _Names:
    """A name is that of an entry, of an array, or of a mark with all its arrays."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.is_free = layout, layout.by_entry("is_free")
        self.state_axes, self.starts = layout.by_entry("state_axes"), layout.by_entry("start")
        self.places: dict[str, list[int]] = defaultdict(list)
        for place, (title, index) in enumerate(layout.entries):
            for name in {title, label(title, index)}:
                self.places[_without_spaces(name)].append(place)

    def find(self, name: str, argument: str) -> list[int]:
        key, entries = _without_spaces(name), self.layout.entries
        # A mark's parameters are "column.parameter", or in a family of arrays "column.array(i)".
        start = re.compile(re.escape(name) + r"(\.\w+)?(\(.*\))?")
        places = self.places.get(key) or [
            k for k, (t, _) in enumerate(entries) if start.fullmatch(t)
        ]
        if places:
            return places
        known = [self.layout.label(k) for k in np.flatnonzero(self.is_free)]
        shown = known if len(known) <= 12 else difflib.get_close_matches(name, known[:2000], 8, 0)
        raise ConstraintError(
            f"{argument} names {name!r}, which is no parameter of this model; "
            f"it has {', '.join(shown)}{', ...' * (len(shown) < len(known))}"
        )

    def ties(self, group: tuple[str, ...]) -> Iterator[list[int]]:
        """An array's entries are tied if only their states differ. Those of several names are
        tied in the order in which they come."""
        by_name = [self._across_states(name) for name in group]
        if len(group) == 1 and _is_entry(group[0]):
            raise ConstraintError(
                f"tied has {group[0]!r} by itself; put those that are equal in one tuple, as in "
                "tied=[('rates[0]', 'rates[1]')]"
            )
        if len({len(ties) for ties in by_name}) > 1:
            raise ConstraintError(f"tied has {group!r}, whose arrays differ in size")
        for ties in zip(*by_name, strict=True):
            yield [place for tie in ties for place in tie]

    def assignments(self, name: str, stated: Any) -> Iterator[tuple[int, float]]:
        """For an array: one value, or one for each entry with NaN or None for those left free."""
        places = self.find(name, "fixed")
        titles, indices = zip(*(self.layout.entries[k] for k in places), strict=True)
        if len(set(titles)) > 1:
            raise ConstraintError(
                f"fixed names several arrays with {name!r}; name one of its parameters, "
                f"such as {titles[0]!r}"
            )
        shape = () if _is_entry(name) else tuple(np.max(indices, axis=0).astype(int) + 1)
        try:
            values = np.array(stated, float)
            is_lone_nan = not values.ndim and np.isnan(values)
            if values.shape not in ((), shape) or np.isinf(values).any() or is_lone_nan:
                raise ValueError
        except (TypeError, ValueError):
            need = f", or an array of shape {tuple(map(int, shape))}" * bool(shape)
            raise ConstraintError(
                f"fixed[{name!r}] must be a finite number{need}; got {stated!r}"
            ) from None
        for place, index in zip(places, indices, strict=True):
            value = float(values[index] if values.ndim else values)
            is_diagonal = self.state_axes[place] == 2 and index[0] == index[1]
            if np.isnan(value):
                continue
            if self.is_free[place]:
                yield place, value
                continue
            # A whole array may repeat what is set already, and its diagonal is passed over.
            differs = not is_diagonal and value != self.starts[place]
            if (differs and values.ndim) or (not shape and (differs or is_diagonal)):
                raise self._not_free(place, "fixed")

    def _across_states(self, name: str) -> list[list[int]]:
        places, ties = self.find(name, "tied"), defaultdict(list)
        for place in places:
            title, index = self.layout.entries[place]
            if self.is_free[place]:
                n_axes = self.state_axes[place] or len(index)
                is_diagonal = self.state_axes[place] == 2 and index[0] == index[1]
                ties[title, index[n_axes:], is_diagonal].append(place)
        if not ties and _is_entry(name):
            raise self._not_free(places[0], "tied")
        return list(ties.values())

    def _not_free(self, place: int, argument: str) -> ConstraintError:
        return ConstraintError(
            f"{argument} names {self.layout.label(place)}, which is not estimated: it follows from "
            "other parameters, or from an argument such as initial or transitions"
        )


def _is_entry(name: str) -> bool:
    return bool(_INDEX.search(name))


def _without_spaces(name: str) -> str:
    return _INDEX.sub(lambda index: index[0].replace(" ", ""), name)


def _check_ranges(layout: Layout, values: Floats) -> None:
    may_be_zero = layout.by_entry("may_be_zero")
    is_low = layout.by_entry("is_positive") & np.where(may_be_zero, values < 0, values <= 0)
    for place in np.flatnonzero(is_low):
        need = "0 or more" if may_be_zero[place] else "positive"
        raise ConstraintError(
            f"{layout.label(place)} must be {need}; it is fixed at {values[place]:g}"
        )
