"""Drawing excited events: the background first, and then one generation of offspring at a time."""

import numpy as np

from modulant.likelihoods.paths import Stays, draw_events
from modulant.marks import Categorical
from modulant.models.excitation import Excitation
from modulant.models.model import Model
from modulant.models.productivity import Productivity
from modulant.records.record import Record
from modulant.utils.typing import Floats, Ints

_MOST_AT_ONCE = 1 << 25


class Cascade:
    """If the productivity is a mark too, it comes from that `family` and follows the state."""

    def __init__(self, model: Model, rng: np.random.Generator, uses_marks: bool = True) -> None:
        self._model, self._rng, self._part = model, rng, model.find(Productivity)
        self.decays, self.weights = model.part(Excitation).kernel(model)
        family = model.families().get(self._part.column) if self._part and uses_marks else None
        self.family = None if isinstance(family, Categorical) else family

    def draw_values(self, states: Ints) -> Floats:
        if self.family is not None:
            return np.asarray(self.family.sample(states, self._rng), float)
        return (
            np.zeros(len(states)) if self._part is None else self._part.draw(len(states), self._rng)
        )

    def sizes(self, values: Floats) -> Floats:
        return np.ones(len(values)) if self._part is None else self._part.sizes(self._model, values)

    def draw(
        self,
        record: Record,
        stays: Stays,
        given: tuple[Ints, Floats] | None = None,
        past: Floats | None = None,
        most: int | None = None,
    ) -> tuple[Ints, Floats, Floats]:
        """As `draw_events`, with each event's productivity.

        Events that are `given` at the ends of steps excite too, and so do the sums `past` at the
        start of each sequence. With `most`, the record stops after so many events.
        """
        # Times run through all sequences, end to end.
        reach = np.cumsum(stays.lengths)
        step_ends = reach[np.flatnonzero(np.diff(stays.steps, append=-1))]
        limits = step_ends[record.offsets[1:] - 1]
        stay, lead = draw_events(stays, self._rng)
        times: Floats = step_ends[stays.steps[stay]] - lead
        owners = record.sequence_of(stays.steps[stay])
        values = self.draw_values(stays.states[stay])
        found = [(times, stay, values)]
        if given is not None:
            times, values = np.r_[times, step_ends[given[0]]], np.r_[values, given[1]]
            owners = np.r_[owners, record.sequence_of(given[0])]
        born = self._offspring(times, owners, values)
        if past is not None:
            times, owners = self._inherited(past, limits)
            born = np.r_[born[0], times], np.r_[born[1], owners]

        n_drawn = len(stay)
        while len(born[0]):
            if most is not None and n_drawn >= most:
                everything = np.concatenate([own[0] for own in found])
                limits = limits.clip(max=np.partition(everything, most - 1)[most - 1])
                found = [tuple(x[own[0] <= limits[0]] for x in own) for own in found]
                n_drawn = sum(len(own[0]) for own in found)
            times, owners = born
            stay = np.searchsorted(reach, times).clip(max=len(reach) - 1)
            is_kept = (times < limits[owners]) & stays.is_observed[stay]
            times, owners, stay = times[is_kept], owners[is_kept], stay[is_kept]
            found.append((times, stay, self.draw_values(stays.states[stay])))
            self._check(n_drawn := n_drawn + len(times))
            born = self._offspring(times, owners, found[-1][2])
        times, stay, values = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((times, stay))[:most]
        return stay[order], (step_ends[stays.steps[stay]] - times).clip(0)[order], values[order]

    def _offspring(self, times: Floats, owners: Ints, values: Floats) -> tuple[Floats, Ints]:
        means = self.weights.sum() * self.sizes(values)
        self._check(means.sum())
        parents = np.repeat(np.arange(len(times)), self._rng.poisson(means))
        edges = np.cumsum(self.weights)
        terms = np.searchsorted(edges, edges[-1] * self._rng.random(len(parents)))
        delays = self._rng.standard_exponential(len(parents)) / self.decays[terms]
        return times[parents] + delays, owners[parents]

    def _inherited(self, past: Floats, limits: Floats) -> tuple[Floats, Ints]:
        """Only the offspring that come before their sequence ends are drawn."""
        lengths = np.diff(limits, prepend=0.0)
        shares = -np.expm1(-np.outer(lengths, self.decays))
        self._check((means := shares * past * self.weights).sum())
        places = np.repeat(np.arange(means.size), self._rng.poisson(means).ravel())
        owners, terms = np.divmod(places, len(self.decays))
        delays = -np.log1p(-shares[owners, terms] * self._rng.random(len(places)))
        return (limits - lengths)[owners] + delays / self.decays[terms], owners

    def _check(self, n_events: float) -> None:
        if not n_events <= _MOST_AT_ONCE:
            raise ValueError(
                f"the offspring run away, to over 2^{_MOST_AT_ONCE.bit_length() - 1} events at a "
                f"branching ratio of {self.weights.sum():.3g}; simulate a shorter time"
            )


class Continuation:
    """One sequence in portions, each of which feels the events of those before."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self._cascade = Cascade(model, rng)
        self.values: list[Floats] = [np.empty(0)]  # each event's productivity
        self._past = np.zeros_like(self._cascade.decays)
        self.growth = 1 / max(1 - self._cascade.weights.sum(), 0.1)  # events for each of background

    def begin_with_event(self, state: int) -> None:
        self.values.append(self._cascade.draw_values(np.array([state])))
        self._past += self._cascade.sizes(self.values[-1])

    def draw(self, record: Record, stays: Stays, most: int | None) -> tuple[Ints, Floats]:
        cascade = self._cascade
        stay, lead, values = cascade.draw(record, stays, past=self._past, most=most)
        self.values.append(values)
        sizes = cascade.sizes(values)
        self._past *= np.exp(-cascade.decays * record.lengths[0])
        self._past += [sizes @ np.exp(-decay * lead) for decay in cascade.decays]
        return stay, lead
