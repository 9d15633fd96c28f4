"""Counts in several channels, which one state sets together.

Given the state they are independent Poisson counts. With overdispersion, one gamma factor for each
bin scales all their means. Either way the total of those that were observed has the law of a single
count, and the channels share it as a multinomial law does. So all that concerns the total is left
to `HeldCounts`, and the pattern is further evidence.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from modulant.engine import Pieces, Request, Result, kernels
from modulant.likelihoods.held.bins import Means
from modulant.likelihoods.held.likelihood import HeldCounts
from modulant.likelihoods.paths import LARGEST_VALUE, draw_stays
from modulant.models.data import Facts
from modulant.models.model import Model
from modulant.models.rates import state_exposures
from modulant.records.conditions import Conditions
from modulant.simulate._limits import check_draws
from modulant.utils.negative_binomial import draw_factors, log_peak
from modulant.utils.typing import Floats, Ints

_LOG_ZERO = -1e200  # which a count of zero cancels


class _Features(NamedTuple):
    """Plain Poisson counts have the log density `table` · (log λ, -λ) + `constant`."""

    table: Floats  # by step: the counts, and then the observed time of all channels or of each
    constant: float


@dataclass(frozen=True)
class ChannelCounts(HeldCounts):
    values: Floats = field(kw_only=True)  # by step and channel, NaN where missing
    names: tuple[Any, ...] = field(kw_only=True)

    summed: ClassVar[tuple[str, ...]] = (
        *("starts", "by_dispersion", "dispersion_information"),
        *("channel_events", "channel_exposures", "state_exposures"),
    )

    @property
    def channel_counts(self) -> Floats:
        return self.values

    @property
    def n_terms(self) -> int:
        return 10 * self.n_steps + int(self.after.sum())

    @cached_property
    def facts(self) -> Facts:
        events = self._by_channel.sum(axis=0, keepdims=True)
        times = self._bins_seen.widths @ self._is_seen * np.ones_like(events)
        return super().facts._replace(tables={"channel_events": events, "channel_times": times})

    def take(self, steps: Ints) -> "ChannelCounts":
        part = super().take(steps)
        assert isinstance(part, ChannelCounts)
        return replace(part, values=self.values[steps])

    # The observed bins.

    @cached_property
    def _by_channel(self) -> Floats:
        values = self.values[self._bins_seen.steps]
        return np.where(np.isnan(values), 0.0, values)

    @cached_property
    def _is_seen(self) -> Floats:
        """By channel; or in one column, if none is ever missing."""
        is_seen = ~np.isnan(self.values[self._bins_seen.steps])
        return 1.0 * (is_seen[:, :1] if is_seen.all() else is_seen)

    @cached_property
    def _log_factorials(self) -> Floats:
        rows, channels = np.nonzero(self._by_channel > 1)
        logs = special.gammaln(self._by_channel[rows, channels] + 1)
        return np.bincount(rows, logs, len(self._by_channel)) * 1.0

    @cached_property
    def _log_orders(self) -> Floats:
        """The multinomial coefficients."""
        return special.gammaln(self._counts + 1) - self._log_factorials

    def _shares_seen(self, model: Model) -> Floats:
        """Of each state's rate, in the channels that were observed."""
        if self._is_seen.shape[1] == 1:
            return self._is_seen
        return self._is_seen @ _shares(model).T

    def _means(self, model: Model) -> Means:
        means = super()._means(model)
        return means._replace(total=means.total * self._shares_seen(model))

    def _patterns(self, model: Model) -> Floats:
        """The log probability of the channels' counts, given their total."""
        shares = _shares(model).T
        logs = self._by_channel @ np.where(shares > 0, np.log(shares.clip(1e-300)), _LOG_ZERO)
        logs += self._log_orders[:, None]
        if self._is_seen.shape[1] > 1:
            logs -= self._counts[:, None] * np.log(self._shares_seen(model).clip(1e-300))
        logs[logs < _LOG_ZERO / 2] = -np.inf
        return logs

    # The passes.

    def _log_ratios(self, model: Model, means: Means, sizes: Floats) -> Floats:
        return super()._log_ratios(model, means, sizes) + self._patterns(model)

    def _add_statistics(self, result: Result, model: Model, means: Means, sizes: Floats) -> None:
        """A channel's exposure counts with the posterior mean of the bin's gamma factor."""
        super()._add_statistics(result, model, means, sizes)
        bins = self._bins_seen
        posterior = result.smoothed[bins.steps]
        gains = (self._counts + sizes)[:, None] / (means.total + sizes[:, None])
        times = bins.times @ model.rate_factors(self.conditions)
        result.channel_events = posterior.T @ self._by_channel
        result.channel_exposures = (posterior * gains * times).T @ self._is_seen
        result.state_exposures = state_exposures(model, self, result)

    def _by_condition(self, model: Model, by_bin: Floats) -> Floats:
        return super()._by_condition(model, by_bin * self._shares_seen(model))

    @cached_property
    def _features(self) -> _Features:
        bins = self._bins_seen
        table = np.hstack([self._by_channel, bins.widths[:, None] * self._is_seen])
        constant = self._counts @ np.log(bins.widths) - self._log_factorials.sum()
        return _Features(self._by_step(table), float(constant))

    def _pass_alike(
        self, request: Request, model: Model, cut: tuple[Pieces, Conditions] | None
    ) -> Result | None:
        """Two products of matrices do all but move the chain, and no logarithm is taken by bin."""
        rates, n_channels = model["rates"].T, len(self.names)
        is_plain = not model.modifiers and request.task in ("likelihood", "expect")
        if not is_plain or rates.min() <= 0:
            return None
        features = self._features
        losses = rates if self._is_seen.shape[1] > 1 else model.rates[None]
        logs = features.table @ np.vstack([np.log(rates), -losses])
        task = "smooth" if request.task == "expect" else request.task
        result = self._move_chain(replace(request, task=task, log_densities=logs), model, cut)
        result.log_likelihood += features.constant
        if request.task == "expect" and result.log_likelihood > -np.inf:
            sums = result.smoothed.T @ features.table
            result.channel_events = sums[:, :n_channels]
            result.channel_exposures = sums[:, n_channels:]
            result.by_dispersion = result.dispersion_information = 0.0
            result.state_exposures = np.zeros(model.n_states)
        return result

    # What the rows say, and what follows them.

    def pattern_logs(self, model: Model) -> Floats:
        return self._by_step(self._patterns(model))

    def observed_shares(self, model: Model) -> Floats:
        return self._by_step(self._shares_seen(model) * np.ones(model.n_states), 1.0)

    def count_scores(self, model: Model) -> Floats:
        sizes = self._bins_seen.sizes(model)
        ratios = kernels.count_log_ratios(self._counts, self._means(model).total, sizes)
        logs = special.logsumexp(ratios, axis=1, b=self._laws_before(model))
        return self._by_step(logs + log_peak(self._counts, sizes))

    def simulate(self, model: Model, rng: np.random.Generator) -> tuple["ChannelCounts", Ints]:
        states, bins = draw_stays(self.record, *self.cut, model, rng).last_states, self._bins_seen
        own = states[bins.steps]
        totals = bins.background(model)[np.arange(len(own)), own]
        totals *= draw_factors(bins.sizes(model), rng)
        check_draws(totals.max(initial=0), "events in one row", LARGEST_VALUE)
        counts = np.where(self._is_seen, rng.poisson(totals[:, None] * _shares(model)[own]), np.nan)
        values = self._by_step(counts, np.nan)
        after = np.nansum(values, axis=1).astype(np.int64)
        return replace(self, after=after, values=values), states


def _shares(model: Model) -> Floats:
    """Of each state's rate, by channel. A silent state has even ones."""
    rates = model["rates"] + (model.rates == 0)[:, None]
    return rates / rates.sum(axis=1, keepdims=True)
