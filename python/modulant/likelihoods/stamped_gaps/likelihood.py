"""The likelihood of the stamps, from a filter over the state and the place within the tick."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import special

from modulant.data.events import Events
from modulant.engine import Request, Result, Task, kernels
from modulant.likelihoods.base import joint_total
from modulant.likelihoods.gaps import (
    BLURRED,
    GapLikelihood,
    draw_chain,
    lay_out_gaps,
    transition_matrix,
)
from modulant.likelihoods.stamped_gaps.exponential import MOST_PER_TICK, ExponentialFilter
from modulant.likelihoods.stamped_gaps.lognormal import Grid, Kernels, LogNormalFilter
from modulant.likelihoods.stamped_gaps.steps import Filtered, Spacing, Steps
from modulant.marks import Exponential, LogNormal
from modulant.marks._evidence import Evidence
from modulant.models.marks import Emission
from modulant.models.model import Model
from modulant.records.partial_ticks import even_shares, placed
from modulant.records.record import NO_EVENT, RESTART
from modulant.utils.typing import Floats, Ints

_KERNEL_TASKS = {
    "likelihood": "likelihood",
    "score": "filter",
    "filter": "filter",
    "expect": "smooth",
    "smooth": "smooth",
    "viterbi": "pairs",
}


@dataclass(frozen=True)
class StampedGaps(GapLikelihood):
    """Each row has the chance that its event falls in its tick, given the rows before, times its
    rank in that tick over the tick's width. The record and the gaps only serve as guides."""

    tick: float = field(kw_only=True)
    spacing: Spacing = field(kw_only=True)
    grid: Grid | None = field(default=None, kw_only=True)  # None: whichever suits the parameters

    @property
    def has_grid(self) -> bool:
        return isinstance(self.evidence.marks[0].family, LogNormal)

    def grid_for(self, model: Model) -> Grid:
        return Grid.suiting(
            cast(LogNormal, self.emission(model)), transition_matrix(model), self.tick
        )

    @property
    def resolution(self) -> float:
        return self.tick

    def warnings(self, model: Model) -> Iterator[str]:
        """Whether even the finest grid adds a tenth to the variance of some state's gaps."""
        emission = cast(LogNormal, self.emission(model))
        if self.has_grid and Grid.sharpness(emission, transition_matrix(model), self.tick) > 200:
            yield BLURRED

    def rough(self) -> "StampedGaps":
        """The same data with one fixed grid, on which starts can be compared."""
        return replace(self, grid=Grid.of_at_least(max(4 * np.median(self._steps.counts), 16)))

    def adapted(self) -> "StampedGaps":
        """Stamps bound the likelihood, so the limits on a state only bound the work."""
        super().adapted()
        fastest = min(100 + 10 * self._steps.counts.max(), 0.99 * MOST_PER_TICK) / self.tick
        cast(Emission, self.evidence.marks[0].family)._floor = (
            1e-4 if self.has_grid else 1 / fastest
        )
        return self

    def take(self, steps: Ints) -> "StampedGaps":
        part = super().take(steps)
        is_cut = part.record.has(RESTART) & (self.record.kinds[steps] & RESTART == 0)
        return replace(cast(StampedGaps, part), spacing=self.spacing.take(steps, is_cut))

    def run(self, model: Model, task: Task, **more: Any) -> Result:
        entry = more.get("log_entry")
        steps = self._steps if entry is None else self._lay_out(getattr(entry, "rank", 1), True)
        if task == "score":  # how wide a row's own tick is, only the next row tells
            steps = steps._replace(widths=np.ones(len(steps.widths)))
        out = self._pass(model, steps, _KERNEL_TASKS[task], entry)
        factors = np.where(self.spacing.opens, 0.0, np.log(steps.counts / self.tick))
        total = out["total"] + factors.sum()
        fields: dict[str, object] = {"log_likelihood": float(total) if total > -np.inf else -np.inf}
        if task == "score":
            fields["scores"] = np.where(
                self.spacing.opens, 0, _log_chances(out, steps)[0] + factors
            )
        elif total > -np.inf and task == "filter":
            fields["filtered"] = special.softmax(out["log_masses"][steps.rows], axis=1)
        elif total > -np.inf and task == "viterbi":
            path = self._likeliest(out["pairs"][steps.rows])
            fields |= {"states": path.states, "log_share": joint_total(path)}
        elif task in ("expect", "smooth"):
            fields["smoothed"] = out["smoothed"][steps.rows]
            fields |= {"starts": out["start_counts"], "mark_sums": [out["sums"]]}
            fields["jump_counts"] = np.array([0 * out["move_counts"], out["move_counts"]])
        if "log_entry" in more and task == "likelihood":
            fields["log_last"] = self._last(model, entry)
        return Result(fields)

    def path_total(self, model: Model) -> float:
        result = self.run(model, "viterbi")
        return result.log_likelihood + float(vars(result).get("log_share", 0.0))

    def predictive(self, model: Model) -> tuple[Floats, Floats]:
        self.infer(model, "likelihood")
        steps = self._steps
        out = self._pass(model, steps, "filter", None)
        log_chances, log_later = _log_chances(out, steps)
        log_chances += out["log_widths"][steps.rows]  # which each chance was divided by
        below = np.where(self.spacing.distances == 0, 0.0, -np.expm1(np.minimum(log_later, 0)))
        below[self.spacing.opens] = np.nan
        return below, np.minimum(below + np.exp(log_chances), 1.0)

    def after_silence(self, model: Model, log_law: Floats, length: float) -> Floats:
        """Until the last row's tick is over, more rows of its stamp may come."""
        if not self.tick <= length <= self.events.max_gap:
            return super().after_silence(model, np.asarray(log_law), 0.0)
        no, moves = np.zeros(1, bool), np.array([not self.awaits_first_gap])
        spacing = Spacing.even(np.array([length / self.tick]), no)
        steps = Steps.of(spacing, no, moves, getattr(log_law, "rank", 1), closes=False)
        return special.softmax(self._pass(model, steps, "filter", log_law)["log_waiting"][0])

    def simulate(self, model: Model, rng: np.random.Generator) -> tuple["StampedGaps", Ints]:
        restarts, opens = self.record.has(RESTART), self.spacing.opens
        states = draw_chain(model, restarts, self.moves, rng)
        gaps = self.emission(model).sample(states, rng) / self.tick
        gaps[opens] = rng.random(opens.sum())
        runs = np.split(gaps, np.flatnonzero(opens | restarts)[1:])
        distances = np.concatenate([np.diff(np.floor(run.cumsum()), prepend=0.0) for run in runs])
        return replace(self, spacing=Spacing.even(distances, opens)), states

    @cached_property
    def _steps(self) -> Steps:
        return self._lay_out(1, closes=True)

    @cached_property
    def _own_kernels(self) -> Kernels:
        return Kernels.of(self._steps, cast(Grid, self.grid))

    def _lay_out(self, rank: int, closes: bool) -> Steps:
        return Steps.of(self.spacing, self.record.has(RESTART), self.moves, rank, closes)

    def _pass(self, model: Model, steps: Steps, task: str, entry: Any) -> dict[str, Any]:
        emission, initial = self.emission(model), model.initial / model.initial.sum()
        law: ExponentialFilter | LogNormalFilter
        if isinstance(emission, Exponential):
            law = ExponentialFilter(emission, self.tick)
        elif self.grid is not None and steps is self._steps:
            law = LogNormalFilter(emission, self.tick, self.grid, self._own_kernels)
        else:
            grid = self.grid or self.grid_for(model)
            law = LogNormalFilter(emission, self.tick, grid, Kernels.of(steps, grid))
        places: Floats = np.zeros((model.n_states, law.n_places))
        if isinstance(entry, Filtered):
            places = entry.places
        elif entry is not None:  # only the state's law was kept
            places += np.exp(entry)[:, None] / law.n_places
        else:
            places[:, 0] = initial
        with np.errstate(over="ignore", invalid="ignore"):  # far from any fit, which gives -∞
            return law.run(steps, task, transition_matrix(model), initial, places)

    def _last(self, model: Model, entry: Any) -> Filtered:
        steps = self._lay_out(getattr(entry, "rank", 1), closes=False)
        out = self._pass(model, steps, "filter", entry)
        log_law = special.log_softmax(out["log_masses"][-1])
        return Filtered(log_law, out["alpha"], int(steps.counts[-1]))

    def _likeliest(self, pairs: Floats) -> Result:
        """Given the stamps the states are no Markov chain. This is the likeliest path of the one
        that has the same law for each pair of neighbours."""
        restarts = self.record.has(RESTART)
        pairs[restarts] = pairs[restarts].sum(axis=1, keepdims=True)
        pairs /= np.maximum(pairs.sum(axis=2, keepdims=True), 1e-300)
        d = pairs.shape[1]
        request = Request(
            "viterbi",
            np.full(d, 1 / d),
            self.record.kinds & np.uint8(RESTART),
            log_entry=np.zeros(d),
        )
        return Result(kernels.chain(request, pairs, np.arange(len(pairs))))


def _log_chances(out: dict[str, Any], steps: Steps) -> tuple[Floats, Floats]:
    """Each row's log chance, given the past, of falling in its tick and of falling no earlier."""
    with np.errstate(invalid="ignore"):
        masses = np.logaddexp.reduce(out["log_masses"], axis=1)
        before = np.r_[0.0, masses[:-1]]
        own = out["log_scales"] + masses - before
        later = np.logaddexp.reduce(out["log_waiting"], axis=1) - before
    return np.where(own > -np.inf, own, -np.inf)[steps.rows], later[steps.rows]


def lay_out_stamped_gaps(
    events: Events, emission: Emission, is_continued: bool, is_filtered: bool
) -> StampedGaps:
    """With `is_filtered` nothing depends on later rows, and the record is that of the stamps."""
    tick, ticks = cast(float, events.tick), events.ticks
    plain = lay_out_gaps(replace(events, tick=None), Exponential(), is_continued)
    opens, heads = plain.record.has(NO_EVENT), ticks.offsets[:-1]
    widths = np.repeat(ticks.widths / tick, ticks.counts)
    distances, before = (
        np.zeros(len(events)),
        np.ones(len(events)) if is_filtered else widths.copy(),
    )
    distances[heads] = events.gaps()[heads] / tick
    is_next = (distances > 0) & (distances < 1.5)
    before[distances > 0] = 1.0
    before[is_next] = np.where(plain.record.has(RESTART), distances, np.roll(widths, 1))[is_next]
    distances[is_next] = 1.0
    spacing = Spacing(distances, before, np.ones(len(events)) if is_filtered else widths, opens)

    record = plain.record
    if not is_filtered:
        record = placed(record, events, even_shares(events))
    gaps = np.where(opens, np.nan, record.lengths if is_filtered else _guessed_gaps(events))
    evidence = Evidence([replace(plain.evidence.marks[0], family=emission, values=gaps)])
    fields = {name: getattr(plain, name) for name in ("events", "moves", "awaits_first_gap")}
    return StampedGaps(record, plain.rows, evidence=evidence, tick=tick, spacing=spacing, **fields)


def _guessed_gaps(events: Events) -> Floats:
    """For starting values. The seed is fixed, so that the same data give the same model."""
    gaps = events.scattered(np.random.default_rng(1)).gaps()
    return np.maximum(gaps, 1e-6 * cast(float, events.tick))
