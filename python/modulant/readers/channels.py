"""Counts in several columns, one for each channel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count as numbers
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from modulant.data.counts import SMALLER_COUNTS, Counts
from modulant.data.table import Table, listed
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.held import ChannelCounts
from modulant.likelihoods.population import PopulationLikelihood
from modulant.parameters.checks import require
from modulant.parameters.stored import Stored
from modulant.readers.base import Reading
from modulant.readers.counts import BinReader
from modulant.utils.typing import Column
from modulant.utils.warnings import warn

ALL = "all"
LARGEST_IN_CHANNEL = 10**9
_FEWEST_RISES = 12


def is_all(count: Any) -> bool:
    return isinstance(count, str) and count == ALL


def may_be_channels(count: Any) -> bool:
    return is_all(count) or np.ndim(count) > 0


def _has_numbers(values: pd.Series) -> bool:
    return values.dtype.kind not in "mM" and pd.to_numeric(values, errors="coerce").notna().any()


@dataclass(frozen=True, kw_only=True)
class ChannelReader(BinReader):
    """`count` lists the columns, or is "all" until `for_table` has listed them."""

    def __post_init__(self) -> None:
        if is_all(self.count):
            return
        columns = listed(self.count)
        if not columns or not all(isinstance(c, str | int | np.integer) for c in columns):
            raise ValueError(f"count must list columns, by name or position; got {self.count!r}")
        self._refuse_excitation()

    def for_table(self, table: Table, learns: bool) -> BinReader:
        """A column that is really named "all" is one column of counts."""
        if not is_all(self.count):
            return self
        if ALL in (table.names or ()) if learns else "channels_" not in self.fitted:
            return BinReader(**vars(self))
        return replace(self, count=self._others(table) if learns else self._as_fitted(table))

    def _counts(self, table: Table, reading: Reading) -> Counts:
        try:
            return super()._counts(table, reading)
        except ValueError:
            for column in (table.field(c, "count") for c in self.count if reading.learns):
                if column.values.notna().any() and not _has_numbers(column.values):
                    raise ValueError(
                        f"{column.label} holds no numbers; name it as the time, the group or a "
                        "covariate, or list the channels without it"
                    ) from None
            raise

    def read(self, table: Table, reading: Reading) -> Likelihood:
        if is_all(self.count):
            return self.for_table(table, reading.learns).read(table, reading)
        return super().read(table, reading)

    def about_part(self, table: Table) -> Any:
        if is_all(self.count):
            return self.for_table(table, True).about_part(table)
        return super().about_part(table)

    @property
    def holds_state(self) -> bool:
        return True

    @property
    def largest(self) -> tuple[int, str]:
        return LARGEST_IN_CHANNEL, SMALLER_COUNTS

    def attributes(self, data: Likelihood) -> dict[str, Any]:
        names = {"channels_": list(data.names)} if isinstance(data, ChannelCounts) else {}
        return super().attributes(data) | names

    def restore(self, stored: Stored) -> None:
        super().restore(stored)
        if "channels_" in stored.used:
            self._refuse_excitation()
        if not is_all(self.count):
            n_channels = len(stored.used.get("channels_", ()))
            require(
                n_channels == len(self.count), "count", f"{n_channels} columns, as the rates are"
            )

    def names_for(self, n_channels: int) -> list[Any]:
        """For channels that come without names."""
        if not is_all(self.count):
            return [c if isinstance(c, str) else int(c) for c in self.count]
        taken = self._roles()
        return list(islice((k for k in numbers() if k not in taken), n_channels))

    def sample_columns(self) -> list[Column]:
        if not is_all(self.count) or "channels_" not in self.fitted:
            return super().sample_columns()
        names = self.fitted["channels_"]
        return names if self._are_all_named(names) else self.names_for(len(names))

    def as_input(self, columns: Mapping[Column, Any]) -> Any:
        if is_all(self.count) and self._roles() and self._are_all_named([]):
            group = {} if self.group is None else {self.group: 0}
            return pd.DataFrame({**columns, **group})  # with no column that only fills a position
        return super().as_input(columns)

    def _lay_out(self, table: Table, counts: Counts, reading: Reading) -> PopulationLikelihood:
        names = tuple(column.name for column in counts.channels)
        assert counts.by_channel is not None
        data = super()._lay_out(table, counts, reading)
        data = data.recast(ChannelCounts, values=counts.by_channel, names=names)
        if reading.purpose == "fit" and data.record.observed.any():
            for channel in np.flatnonzero(data.facts.tables["channel_times"][0] == 0).tolist():
                raise ValueError(f"{counts.channels[channel].label} has no values; leave it out")
            for column, values in zip(counts.channels, counts.by_channel.T, strict=True):
                if len(values) >= _FEWEST_RISES and (np.diff(values) > 0).all():
                    warn(
                        f"{column.label} rises in every row, as times and running totals do; if it "
                        "holds no counts, name it as the time or leave it out"
                    )
        return data

    def _refuse_excitation(self) -> None:
        if self.excitation is not None:
            raise ValueError(
                "excitation takes one column of counts, and not channels; leave it out, or fit "
                "the sum of the channels"
            )

    def _roles(self) -> list[Column]:
        return [c for c in (self.time, self.group, *self.variation.columns) if c is not None]

    def _are_all_named(self, channels: Sequence[Any]) -> bool:
        return all(isinstance(c, str) for c in (*self._roles(), *channels))

    def _others(self, table: Table) -> list[Column]:
        """All columns without another role. A covariate may be the schedule's."""
        names = table.names or []
        roles = (c for c in self._roles() if not isinstance(c, str) or c in names)
        taken = {table.position(column, "a") for column in roles}
        if not (positions := [k for k in range(table.n_columns) if k not in taken]):
            raise ValueError("count='all' finds no column besides the time, group and covariates")
        return [names[k] if names and isinstance(names[k], str) else k for k in positions]

    def _as_fitted(self, table: Table) -> list[Column]:
        """By name; or else in order, if either side has no names to go by."""
        channels, names = self.fitted["channels_"], table.names or []
        if names and set(channels) <= set(names):
            return [c if isinstance(c, str) else names.index(c) for c in channels]
        others = self._others(table)
        if any(isinstance(c, str) for c in channels) and any(isinstance(c, str) for c in others):
            missing = next(c for c in channels if c not in names)
            raise ValueError(f"X lacks the channel {missing!r}; if it was not observed, give NaN")
        if len(others) != len(channels):
            raise ValueError(
                f"X has {len(others)} column(s) of counts, but the model has {len(channels)} "
                "channel(s)"
            )
        return others
