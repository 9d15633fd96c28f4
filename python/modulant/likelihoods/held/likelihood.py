"""The likelihood of negative-binomial counts. The chain moves by exp(QΔ) from one bin to the next,
and each count is evidence on the state at its bin's end."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from modulant.engine import Pieces, Request, Result, kernels
from modulant.likelihoods.base import Likelihood, carry
from modulant.likelihoods.held.alike import AlikeBins
from modulant.likelihoods.held.bins import Bins, Means, Past, kernel_of
from modulant.likelihoods.held.simulation import Outlook, draw_counts
from modulant.likelihoods.paths import draw_stays
from modulant.likelihoods.population import PopulationLikelihood
from modulant.models.data import Facts
from modulant.models.model import Model
from modulant.records.conditions import Conditions
from modulant.records.record import RESTART
from modulant.records.runs import Trace
from modulant.utils.negative_binomial import at_most, log_peak, log_peak_slope, size_of
from modulant.utils.typing import Floats, Ints


@dataclass(frozen=True)
class HeldCounts(PopulationLikelihood):
    """The statistics are those of Fisher scoring: a bin counts less, the more of its variance is
    not Poisson's. They give the exact gradient, but a step of EM may overshoot."""

    past: Past | None = field(default=None, kw_only=True)  # see `resumed`

    summed: ClassVar[tuple[str, ...]] = (
        *("starts", "offspring", "by_weight", "by_decay"),
        *("by_dispersion", "dispersion_information"),
    )

    @property
    def n_terms(self) -> int:
        return 10 * self.n_steps + int(np.sqrt(self.after).sum() / 30)

    @cached_property
    def facts(self) -> Facts:
        counts, widths = self._counts, self._bins_seen.widths
        rates, spreads = counts / widths, 1 / widths[1:] + 1 / widths[:-1]
        means = (rates[1:] + rates[:-1]) / 2
        sums = {
            "counts": float(counts.sum()),
            "excess_squares": float((np.diff(rates) ** 2 / spreads - means).sum()),
            "squares_over_time": float(means @ means),
        }
        longest = self.record.sequence_lengths.max()
        least = {"delay": float(np.median(widths)) / 10, "inverse_length": 1 / longest}
        return super().facts._replace(sums=sums, least=least)

    def fastest_rate(self) -> float:
        return 1e3 * super().fastest_rate()

    def is_expensive(self, model: Model) -> bool:
        return False

    # The passes.

    def _call(self, request: Request, model: Model) -> Result:
        cut = self.cut if model.jump_factors(self.conditions).size > 1 else None
        return self._pass(request, model, cut)

    def _call_on(
        self, request: Request, model: Model, pieces: Pieces, conditions: Conditions
    ) -> Result:
        return self._pass(request, model, (pieces, conditions))

    def _pass(
        self, request: Request, model: Model, cut: tuple[Pieces, Conditions] | None
    ) -> Result:
        result = self._pass_alike(request, model, cut) or self._pass_by_bin(request, model, cut)
        has_statistics = request.for_gradient and result.log_likelihood > -np.inf
        if has_statistics and cut is None and len(self.conditions) > 1:
            # The jumps are alike in all conditions, so the first has them all.
            others = np.zeros((len(self.conditions) - 1, *model.jumps.shape))
            result.time_in_state = np.concatenate([result.time_in_state, others[:, 0]])
            result.jump_counts = np.concatenate([result.jump_counts, others])
        return result

    def _pass_alike(
        self, request: Request, model: Model, cut: tuple[Pieces, Conditions] | None
    ) -> Result | None:
        is_total = request.task in ("likelihood", "expect")
        if not is_total or kernel_of(model) is not None or (alike := self._alike) is None:
            return None
        size = float(size_of(model.values.get("dispersion", 0.0), alike.width))
        if (lines := alike.lines(model.rates_in(self.conditions), size)) is None:
            return None
        result = self._move_chain(alike.with_lines(request, lines), model, cut)
        result.log_likelihood += lines.shared
        if request.task == "expect" and result.log_likelihood > -np.inf:
            alike.add_statistics(result, lines, len(self.conditions))
            result.offspring, result.by_weight, result.by_decay = 0.0, np.zeros(1), np.zeros(1)
        return result

    def _pass_by_bin(
        self, request: Request, model: Model, cut: tuple[Pieces, Conditions] | None
    ) -> Result:
        means, sizes = self._means(model), self._bins_seen.sizes(model)
        logs = self._by_step(self._log_ratios(model, means, sizes))
        task = "smooth" if request.task == "expect" else request.task
        result = self._move_chain(replace(request, task=task, log_densities=logs), model, cut)
        counts, widths, places, repeats = self._distinct
        distinct_sizes = size_of(model.values.get("dispersion", 0.0), widths)
        peaks = log_peak(counts, distinct_sizes)
        result.log_likelihood += float(peaks @ repeats)
        if task == "score":
            result.scores += self._by_step(peaks[places])
        if request.for_gradient and result.log_likelihood > -np.inf:
            self._add_statistics(result, model, means, sizes)
            result.by_dispersion += float(log_peak_slope(counts, distinct_sizes) / widths @ repeats)
        return result

    def _log_ratios(self, model: Model, means: Means, sizes: Floats) -> Floats:
        return kernels.count_log_ratios(self._counts, means.total, sizes)

    def _move_chain(
        self, request: Request, model: Model, cut: tuple[Pieces, Conditions] | None
    ) -> Result:
        """The engine's pass, for a request that holds the counts as evidence."""
        lengths = self.record.lengths
        # The engine's fast form needs the mass to fall. An even loss is easily undone.
        loss = len(lengths) / ((total := lengths.sum()) or 1.0)
        pieces, jumps = (
            (None, model.jumps[None]) if cut is None else (cut[0], model.jumps_in(cut[1]))
        )
        losses = np.full((1 if cut is None else len(cut[1]), model.n_states), loss)
        result = Result(kernels.events(request, lengths, False, pieces, losses, jumps, True))
        result.log_likelihood += loss * total
        if request.task == "score":
            result.scores += loss * lengths
        return result

    def _add_statistics(self, result: Result, model: Model, means: Means, sizes: Floats) -> None:
        bins, ones = self._bins_seen, np.ones(model.n_states)
        posterior = result.smoothed if self._is_whole else result.smoothed[bins.steps]
        # The derivative by a mean is ratios - weights.
        weights, ratios, by_size = kernels.count_slopes(self._counts, means.total, sizes, posterior)
        damped = (weights * means.total) @ ones / bins.widths
        result.by_dispersion = float(by_size @ (1 / bins.widths))
        result.dispersion_information = float(damped @ damped) / 2
        result.offspring, result.by_weight, result.by_decay = 0.0, np.zeros(1), np.zeros(1)
        if (kernel := kernel_of(model)) is not None:
            firsts, rest, weight = bins.firsts, 1 - model["branching_ratio"], weights @ ones
            slope = ratios @ ones - weight
            (result.by_weight, result.by_decay), by_exposure = kernels.count_averages_gradient(
                *bins.arguments(kernel, self._counts, means.profile), slope * means.profile
            )
            result.by_weight += (
                (ratios[firsts] - weights[firsts]) * means.total[firsts]
            ).sum() / rest
            result.offspring = float(weight @ (means.profile * means.levels))
            ratios[firsts] /= rest
            weights[firsts] /= rest
            if self.record.periods:
                factors = bins.factors(model)
                pull = factors * (bins.times_by_condition @ (slope * means.levels + by_exposure))
                mean = factors * (bins.times_by_condition @ (weight * means.levels))
                result.profile_counts, result.profile_means = (
                    mean + pull.clip(0),
                    mean - pull.clip(max=0),
                )
        result.events = model.rates_in(self.conditions) * self._by_condition(model, ratios)
        result.observed_time = self._by_condition(model, weights)

    def _by_condition(self, model: Model, by_bin: Floats) -> Floats:
        """The integral over the observed time."""
        return self._bins_seen.times_by_condition @ by_bin

    def _means(self, model: Model) -> Means:
        return self._bins_seen.means(model, self._counts)

    def _by_step(self, by_bin: Floats, otherwise: float = 0.0) -> Floats:
        if self._is_whole:
            return by_bin
        by_step = np.full((self.n_steps, *by_bin.shape[1:]), otherwise)
        by_step[self._bins_seen.steps] = by_bin
        return by_step

    @cached_property
    def _bins_seen(self) -> Bins:
        return Bins(self.record, *self.cut, self.past)

    @property
    def _is_whole(self) -> bool:
        return len(self._bins_seen.steps) == self.n_steps

    @cached_property
    def _counts(self) -> Floats:
        return self.after[self._bins_seen.steps].astype(float)

    @cached_property
    def _alike(self) -> AlikeBins | None:
        return AlikeBins.of(self._bins_seen, self._counts)

    @cached_property
    def _distinct(self) -> tuple[Floats, Floats, Ints, Floats]:
        """The distinct counts, their widths or the one of all, each bin's place, and repeats."""
        keys = self._counts + 1j * self._bins_seen.widths
        distinct, places, repeats = np.unique(keys, return_inverse=True, return_counts=True)
        widths = distinct.imag[:1] if np.ptp(keys.imag if keys.size else 0) == 0 else distinct.imag
        return distinct.real.copy(), widths.copy(), places, repeats * 1.0

    # Parts of the record.

    def take(self, steps: Ints) -> "HeldCounts":
        part = super().take(steps)
        assert isinstance(part, HeldCounts)
        return replace(part, past=None)

    def handed_on(self, model: Model, step: int) -> Floats | None:
        past = self._bins_seen.past_at(model, self._counts, step)
        return None if past is None else past.packed()

    def resumed(self, past: Floats | None) -> "HeldCounts":
        return self if past is None else replace(self, past=Past.of(past))

    # What the rows say, and what follows them.

    def _laws_before(self, model: Model) -> Floats:
        """Of each observed bin's state, given the bins before it."""
        record, steps = self.record, self._bins_seen.steps
        if model.n_states == 1:
            return np.ones((len(steps), 1))
        before = np.where(
            record.has(RESTART)[steps, None], model.initial, self.filtered(model)[steps - 1]
        )
        return carry(record, model, before, steps, record.lengths[steps])

    def predictive(self, model: Model) -> tuple[Floats, Floats]:
        laws = self._laws_before(model)
        means, sizes = self._means(model).total, self._bins_seen.sizes(model)[:, None]
        below, upto = (
            self._by_step((laws * at_most(counts[:, None], means, sizes)).sum(axis=1), np.nan)
            for counts in (self._counts - 1, self._counts)
        )
        return below, upto

    def trace(self, model: Model, edges: Floats | None = None) -> Trace:
        return Likelihood.trace(self, model, edges)

    def _mean_rates(self, model: Model, laws: Floats) -> Floats:
        means = (laws * self._by_step(self._means(model).total)).sum(axis=1)
        return means / np.maximum(self.record.observed, 1e-300)

    def smoothed_at(self, model: Model, steps: Ints, depths: Floats) -> Floats:
        """Only in unobserved time does the state move between the rows."""
        laws, record = self.smoothed_outcomes(model)[steps], self.record
        if (in_hole := depths < (record.lengths - record.observed)[steps]).any():
            laws[in_hole] = super().smoothed_at(model, steps[in_hole], depths[in_hole])
        return laws

    def laws_at(self, model: Model, times: Floats, sequence: int) -> tuple[Floats, Floats]:
        laws, rates = super().laws_at(model, times, sequence)
        if kernel_of(model) is None:
            return laws, rates
        part = self.between(*self.record.offsets[sequence : sequence + 2])
        bins, ahead = part._bins_seen, times - part.record.ends[-1]
        means = part._means(model)
        # Unobserved time has the level of the next bin.
        places = np.searchsorted(part.record.ends[bins.steps], times).clip(max=len(bins.steps) - 1)
        added = (means.profile * means.levels / bins.widths)[places]
        rates[(places == 0) & (ahead <= 0)] /= 1 - model["branching_ratio"]
        if (ahead > 0).any():
            outlook = self._outlook(model, self.filtered(model), sequence)
            added[ahead > 0] = outlook.added_rates(ahead[ahead > 0])
        return laws, rates + added[:, None]

    def forecast(self, model: Model, horizons: Floats, levels: Floats) -> tuple[Floats, Ints]:
        filtered, sequences = self.filtered(model), range(len(self.record.offsets) - 1)
        found = [self._outlook(model, filtered, k).counts(horizons, levels) for k in sequences]
        means, quantiles = map(np.concatenate, zip(*found, strict=True))
        return means, quantiles

    def _outlook(self, model: Model, filtered: Floats, sequence: int) -> Outlook:
        step, bins = self.record.offsets[sequence + 1] - 1, self._bins_seen
        return Outlook(
            self.ahead(step, np.zeros(1)),
            model.replace(initial=filtered[step] / filtered[step].sum()),
            float(np.median(bins.widths if bins.widths.size else self.record.lengths)),
            bins.past_at(model, self._counts, step),
        )

    def simulate(self, model: Model, rng: np.random.Generator) -> tuple["HeldCounts", Ints]:
        states, bins = draw_stays(self.record, *self.cut, model, rng).last_states, self._bins_seen
        counts = draw_counts(bins, model, states[bins.steps, None], rng)[:, 0]
        return replace(self, after=self._by_step(counts).astype(np.int64)), states
