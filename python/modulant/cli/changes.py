"""The changes of state that a model sees in rows as they come, and in the silences between."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from modulant.data.clock import Clock
from modulant.engine.expm import expm
from modulant.utils.typing import Bools, Floats

_N_HALVINGS = 10  # of a silence, to find when the state changed in it
_N_DRAWN = 5000
_NONE = -1  # the state before one is clear


class Change(NamedTuple):
    time: float
    group: Any
    state: int
    previous: int | None
    probability: float
    silence: float | None  # since the last event, if the change came in one


@dataclass
class _Group:
    time: float  # of the last row
    law: Floats
    state: int = _NONE
    changed: float = -np.inf


def usual_confidences(model: Any) -> Floats:
    """For each state 0.99, or less if the model is seldom so sure of it in its own draws."""
    reach = np.ones(model.n_states)
    with suppress(ValueError), warnings.catch_warnings():  # covariates cannot be drawn
        warnings.simplefilter("ignore")
        rows, states = model.sample(_N_DRAWN, random_state=0)
        laws = model.transform(rows)
        for state in np.flatnonzero(np.bincount(states) >= 20):
            reach[state] = np.quantile(laws[states == state, state], 0.6)
    if "interval_" not in vars(model):  # a silence tells of the quietest
        values, vectors = np.linalg.eig((model.generator_ - np.diag(model.rates_)).T)
        limit = np.abs(vectors[:, values.real.argmax()].real)
        state, share = limit.argmax(), limit.max() / limit.sum()
        near = share / (share + 3 * (1 - share))
        reach[state] = near if reach[state] == 1 else max(near, reach[state])
    return np.clip(reach, 0.6, 0.99)


class Tracker:
    """A state gives way when another has its confidence as a share of their joint probability.

    One stream takes each chunk whole. A second follows it, and stops where a silence may matter.
    """

    def __init__(self, model: Any, clock: Clock, confidences: Floats, has_silences: bool) -> None:
        self._ahead, self._behind = model.stream(), model.stream()
        self._clock, self._confidences, self._has_silences = clock, confidences, has_silences
        self._groups: dict[Any, _Group] = {}
        # A silence says no more than it would where the rates are at their highest.
        factor = 1e3 if vars(model).get("covariates") or vars(model).get("jump_covariates") else 1.0
        if (profile := vars(model).get("profile_")) is not None:
            factor *= np.prod(
                [np.max(p) for p in (profile if np.ndim(model.period) else [profile])]
            )
        decay = model.generator_ - np.diag(factor * model.rates_)
        self._decay = decay - np.linalg.eigvals(decay).real.max() * np.eye(len(decay))

    def take(self, rows: pd.DataFrame, times: Floats, labels: list[Any]) -> list[Change]:
        """If the rows are refused, nothing has changed."""
        laws = self._ahead.update(rows)
        yields, may_yield = self._yielding(laws).tolist(), self._before_rows(laws, times, labels)
        changes: list[Change] = []
        n_followed = 0
        for row, (time, label) in enumerate(zip(times.tolist(), labels, strict=True)):
            if (group := self._groups.get(label)) is None:
                group = self._groups[label] = _Group(time, laws[row])
            elif may_yield[row][group.state]:
                self._behind.update(rows.iloc[n_followed:row])
                changes += self._in_silence(label, time)
                n_followed = row
            group.time, group.law = time, laws[row]
            if yields[row][group.state]:
                changes.append(self._change(label, time, laws[row], None))
        for label in set(labels):  # so that no group holds on to the whole chunk
            self._groups[label].law = self._groups[label].law.copy()
        if self._has_silences:
            self._behind.update(rows.iloc[n_followed:])
        return changes

    def wait(self, now: float) -> list[Change]:
        """No row has come up to `now`."""
        if not (self._has_silences and self._groups):
            return []
        groups = list(self._groups.values())
        gaps = now - np.array([group.time for group in groups])
        may_yield = self._after_silence(np.array([group.law for group in groups]), gaps)
        return [
            change
            for (label, group), flags in zip(self._groups.items(), may_yield, strict=True)
            if flags[group.state]
            for change in self._in_silence(label, now)
        ]

    def _yielding(self, laws: Floats, slack: float = 1.0) -> Bools:
        """Whether each state, and last of all none, gives way under each law."""
        best = laws.max(axis=-1, keepdims=True)
        rivals = np.concatenate([laws, laws.sum(axis=-1, keepdims=True) - best], axis=-1)
        is_other = np.concatenate([laws < best, best > 0], axis=-1)
        share = self._confidences[laws.argmax(axis=-1)][..., None]
        return is_other & (slack * (1 - share) * best >= share * rivals)

    def _after_silence(self, laws: Floats, gaps: Floats) -> Bools:
        """Whether each state may give way in a silence. The stream then decides."""
        lengths = np.clip(gaps, 0, 1e6 / max(np.abs(self._decay).max(), 1e-300))
        later = np.einsum("ki,kij->kj", laws, expm(lengths[:, None, None] * self._decay))
        return self._yielding(later, slack=1.5) & (gaps > 0)[:, None]

    def _before_rows(self, laws: Floats, times: Floats, labels: list[Any]) -> list[list[bool]]:
        if not self._has_silences:
            return [[False] * (laws.shape[1] + 1)] * len(laws)
        known = pd.DataFrame(np.column_stack([times, laws]))
        before = known.groupby(pd.factorize(pd.Series(labels, dtype=object))[0]).shift()
        values = before.to_numpy(copy=True)
        for row in np.flatnonzero(np.isnan(values[:, 0])):
            group = self._groups.get(labels[row]) or _Group(times[row], laws[row])
            values[row] = [group.time, *group.law]
        flags: list[list[bool]] = self._after_silence(values[:, 1:], times - values[:, 0]).tolist()
        return flags

    def _in_silence(self, label: Any, end: float) -> Iterator[Change]:
        group = self._groups[label]

        def law_at(time: float) -> Floats:
            stamp = self._clock.stamps(np.array([time]))[0]
            return self._behind.state_probabilities(stamp, group=label)

        last = law_at(end)
        while end > group.changed and self._yielding(last)[group.state]:
            low, high, law = max(group.time, group.changed), end, last
            for _ in range(_N_HALVINGS + int(np.log2(1 + (high - low) * -self._decay.min() / 16))):
                if self._yielding(found := law_at(middle := (low + high) / 2))[group.state]:
                    high, law = middle, found
                else:
                    low = middle
            yield self._change(label, high, law, high - group.time)

    def _change(self, label: Any, time: float, law: Floats, silence: float | None) -> Change:
        group, state = self._groups[label], int(law.argmax())
        previous = None if group.state == _NONE else group.state
        group.state, group.changed = state, time
        return Change(time, label, state, previous, float(law[state]), silence)
