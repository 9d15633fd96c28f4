"""Ticks too full for their exact likelihood, whose cost grows with the square of the count.

Their events are placed within them and taken literally. A tick in which the chain jumped then looks
like one at a rate in between.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import special

from modulant.data.events import Events
from modulant.data.period import Period
from modulant.likelihoods.events import EventLikelihood, lay_out_events
from modulant.likelihoods.gaps import BLURRED, GapLikelihood, lay_out_gaps
from modulant.marks import LogNormal
from modulant.marks._evidence import Mark
from modulant.models.marks import Emission
from modulant.models.model import Model
from modulant.records.partial_ticks import partial_ticks
from modulant.utils.typing import Floats, Ints
from modulant.utils.warnings import warn

AnyCrowded = TypeVar("AnyCrowded", bound="Crowded")

_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class Crowded(EventLikelihood):
    original: Events = field(kw_only=True)

    @classmethod
    def of(cls: type[AnyCrowded], plain: EventLikelihood, stamps: Events) -> AnyCrowded:
        return plain.recast(cls, original=stamps)

    @property
    def stamps(self) -> Events:
        return self.original

    @property
    def overhang(self) -> float:
        return self.stamps.tick or 0.0

    def anchors(self) -> Ints:
        """The first event of each sequence's last tick."""
        ticks, groups = self.stamps.ticks, self.stamps.groups
        places = ticks.offsets[ticks.group_offsets[1:] - 1] - groups.offsets[:-1]
        return np.where(groups.sizes > 0, self.record.offsets[:-1] + places, -1)


@dataclass(frozen=True)
class CrowdedEvents(Crowded):
    def predictive(self, model: Model) -> tuple[Floats, Floats]:
        """Uses events placed at random in their ticks, since even gaps would fail every check."""
        record = lay_out_events(placed(self.stamps, at_random=True)).record
        record = replace(
            self.record,
            ends=record.ends,
            stated_lengths=record.stated_lengths,
            unobserved=record.unobserved,
        )
        return EventLikelihood.predictive(replace(self, record=record), model)

    def simulate(self, model: Model, rng: np.random.Generator) -> tuple[EventLikelihood, Ints]:
        return self.recast(EventLikelihood).simulate(model, rng)

    def filtered_rows(self, model: Model, by_step: Floats) -> Floats:
        """A filter does not know how many more events will share a stamp. So the j-th after the
        first weighs the first's law by the chance of at least j more in one tick."""
        ranks = self.stamps.ticks.ranks
        steps, ranks = self.rows.step_of(self.events.groups.rows())[ranks > 0], ranks[ranks > 0]
        heads = steps - ranks
        if self.record.varies:
            pieces, conditions = self.cut
            rates = model.rates_in(conditions)[pieces.conditions[pieces.offsets[heads + 1] - 1]]
            logs = log_at_least(ranks[:, None], rates * self.overhang)
        else:
            distinct = np.arange(1, ranks.max(initial=0) + 1)
            logs = log_at_least(distinct[:, None], model.rates * self.overhang)[ranks - 1]
        if self.marks:
            marks = self.evidence.log_densities(model.marks, self.n_steps)
            logs += pd.DataFrame(marks[steps].clip(-1e300)).groupby(heads).cumsum().to_numpy()
        with np.errstate(divide="ignore"):
            by_step[steps] = special.softmax(logs + np.log(by_step[heads]), axis=1)
        return super().filtered_rows(model, by_step)


@dataclass(frozen=True)
class CrowdedGaps(Crowded, GapLikelihood):
    def warnings(self, model: Model) -> Iterator[str]:
        yield from super().warnings(model)
        if isinstance(self.emission(model), LogNormal):
            yield BLURRED

    def filtered_rows(self, model: Model, by_step: Floats) -> Floats:
        """A tied event repeats the law of the first at its stamp: its gap is not yet known."""
        return self.rows.of(by_step[np.arange(len(self.stamps)) - self.stamps.ticks.ranks])


def log_at_least(count: Ints, mean: Floats) -> Floats:
    """log P(Poisson(mean) >= count), also far in the tail."""
    with np.errstate(all="ignore"):
        in_tail = special.xlogy(count, mean) - mean - special.gammaln(count + 1)
        in_tail += np.log(special.hyp1f1(1, count + 1, np.minimum(mean, count)))
        return np.where(mean < count, in_tail, np.log(special.gammainc(count, mean)))


def lay_out_crowded_events(
    events: Events,
    marks: Sequence[Mark],
    covariates: Floats | None,
    periods: tuple[Period, ...],
    keys: Sequence[Floats],
    is_filtered: bool,
) -> CrowdedEvents:
    """Rows that share a stamp are dealt out over their tick by their `keys`, so that neither their
    order nor a run of similar marks can pass for a regime."""
    if keys and not is_filtered:
        ticks, rows = events.ticks, events.groups.rows()
        owners = np.repeat(np.arange(len(ticks)), ticks.counts)
        rows = rows[np.lexsort([*(key[rows] for key in reversed(keys)), owners])]
        rows = rows[np.lexsort([ticks.ranks * _GOLDEN_RATIO % 1, owners])]
        events = replace(events, groups=replace(events.groups, order=rows))
    literal = events.spread() if is_filtered else placed(events, at_random=False)
    return CrowdedEvents.of(lay_out_events(literal, marks, covariates, periods), events)


def lay_out_crowded_gaps(
    events: Events, emission: Emission, is_continued: bool, is_filtered: bool
) -> CrowdedGaps:
    """Even gaps would pass for a law of no spread, but a filter needs a tick's first in place."""
    literal = events.spread() if is_filtered else placed(events, at_random=True)
    return CrowdedGaps.of(lay_out_gaps(literal, emission, is_continued), events)


def placed(events: Events, at_random: bool) -> Events:
    """A tick in which observed time begins or ends keeps the rate of its neighbour, if that is
    faster, or it would look like a quiet spell. The same data are always placed alike."""
    ticks, (opens, closes) = events.ticks, partial_ticks(events)
    neighbours = np.where(opens, np.roll(ticks.counts, -1), np.roll(ticks.counts, 1))
    widths = ticks.widths * np.where(opens ^ closes, (ticks.counts / neighbours).clip(max=1), 1)
    ticks = replace(ticks, starts=ticks.starts + opens * (ticks.widths - widths), widths=widths)
    if at_random:
        times = ticks.scatter(np.random.default_rng(1), events.ends)
    else:
        times = ticks.spread(np.repeat(ticks.starts, ticks.counts), events.ends)
    return replace(events, times=times, waits=None)


def warn_of_crowding(most: int, limit: int) -> None:
    warn(
        f"{most} events share one stamp, and this model's exact likelihood takes {limit}. Ties "
        "were spread over their ticks instead, which draws the rates together, and may fail the "
        "checks and make BIC add states. Use finer times, or a random share of the rows"
    )
