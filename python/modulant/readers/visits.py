"""A table of visits, each with the state that was seen."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from modulant.data.events import Events, read_events
from modulant.data.groups import read_groups
from modulant.data.table import Field, Table, listed
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.events import lay_out_events
from modulant.likelihoods.visits.layout import entered_states, exact_targets, from_first_values
from modulant.likelihoods.visits.likelihood import VisitLikelihood
from modulant.likelihoods.visits.passes import MISSING
from modulant.parameters.coding import Coding
from modulant.parameters.states import label_codes, state_field, tabulator
from modulant.parameters.stored import Stored
from modulant.readers.base import Reader, Reading
from modulant.utils.arrays import ragged_range
from modulant.utils.typing import Column, Floats, Ints
from modulant.utils.warnings import warn


@dataclass(frozen=True, kw_only=True)
class VisitReader(Reader):
    state: Column = 1
    window_columns: Sequence[Column] | None = None
    coding: Coding = field(default_factory=Coding)  # as the arguments state it

    def read(self, table: Table, reading: Reading) -> VisitLikelihood:
        column = self._state_field(table) if reading.learns else table.field(self.state, "state")
        fitted = None if reading.learns else self.fitted
        coding = self.coding.restored(Stored(fitted)) if fitted else self.coding.learned(column)
        if self.time is None and coding.is_exact.any():
            raise ValueError("exact_states need the time of each entry; set time")
        codes, stated = _coded(column, coding)
        targets = exact_targets(codes, coding)
        is_over = (targets != MISSING) & coding.is_final[targets]
        covariates = self.variation.read_covariates(table, reading.schedule, fitted, is_over)
        keys = [_ranks_in_ties(codes, targets, stated, coding)]
        if reading.purpose != "filter":  # which takes them as they come
            keys += [codes, *(() if covariates.by_row is None else covariates.by_row.T)]
        events = self._visits(table, reading, keys)
        blank = events.blank_rows
        column.refuse(blank[codes[blank] != MISSING], "a value ({}) with no time", "fill it in")
        if events.schedule is not None:
            events = replace(events, schedule=covariates.added_to(events.schedule))
        if covariates.by_row is not None:
            events.require_rows(covariates.row_columns[0])
            starts, ends = events.spans()  # a closing step keeps the last row's covariates
            events = replace(events, starts=starts, ends=ends)

        laid = lay_out_events(events, (), covariates.by_row)
        by_step, steps = np.full(laid.n_steps, MISSING), laid.rows.step_of(np.arange(table.n_rows))
        by_step[steps] = codes
        record = from_first_values(laid.record, by_step) if coding.is_conditional else laid.record
        entered = entered_states(record, by_step, coding)
        data = VisitLikelihood(
            record, laid.rows, coding=coding, codes=by_step, stated=stated, entered=entered
        )
        if reading.purpose == "fit":
            _require_information(data, column)
            _refuse_impossible_changes(data, column, steps)
            _warn_of_repeated_entries(data)
        return self.variation.finished(data, covariates, False)

    def columns(self) -> list[Any]:
        return [self.state, *super().columns(), *listed(self.window_columns)]

    def attributes(self, data: Likelihood) -> dict[str, Any]:
        return super().attributes(data) | cast(VisitLikelihood, data).coding.attributes()

    def stated(self) -> dict[str, Any]:
        return {}

    def restore(self, stored: Stored) -> None:
        """The model has asked for the labels by now."""

    def survey(self, table: Table) -> pd.Series:
        return self._state_field(table).values.drop_duplicates()

    def for_parts(self, surveys: Sequence[pd.Series]) -> "VisitReader":
        coding = self.coding.learned(Field(pd.concat(surveys), "state", self.state))
        return replace(self, coding=coding)

    @property
    def needs_whole_sequences(self) -> bool:
        return True

    def _state_field(self, table: Table) -> Field:
        return state_field(table, self.state, self.time, self.group)

    def _visits(self, table: Table, reading: Reading, keys: Sequence[Any]) -> Events:
        """Without a column of times, the rows of a group lie one unit apart."""
        time, group, edges = self.time, self.group, self.window_columns
        if time is None:
            if edges is not None:
                raise ValueError("window_columns need a column of times; set time")
            groups = read_groups(
                None if group is None else table.field(group, "group"), table.n_rows
            )
            owners, times = np.empty((2, table.n_rows), np.intp)
            owners[groups.rows()], times[groups.rows()] = ragged_range(groups.sizes)
            labels = owners if groups.labels is None else groups.labels[owners]
            table = Table(pd.DataFrame({"time": times + reading.first_row, "group": labels}))
            time, group = "time", None if group is None else "group"
        return read_events(
            table,
            time=time,
            time_unit=self.time_unit,
            group=group,
            resolution=0,
            window_columns=edges,
            window=reading.window,
            schedule=reading.schedule,
            tie_breakers=keys,
        )


def _coded(column: Field, coding: Coding) -> tuple[Ints, Floats]:
    """Each row's code, and the likelihoods of the codes that have no column of the emission."""
    stated, censored = coding.sets, pd.Index(list(coding.censored or ()), tupleize_cols=False)
    if not callable(coding.emission):
        known = coding.values.append(censored) if len(censored) else coding.values
        return label_codes(column, known), 1.0 * stated
    sets = censored.get_indexer(column.values) if len(censored) else np.full(len(column.values), -1)
    codes, tabulate = tabulator(
        replace(column, values=column.values.mask(sets >= 0)), coding.emission
    )
    table = np.exp(tabulate(coding.states.to_numpy()))
    return np.where(sets >= 0, len(table) + sets, codes), np.vstack([table, stated])


def _ranks_in_ties(codes: Ints, targets: Ints, stated: Floats, coding: Coding) -> Ints:
    """Of rows at one time, an entry follows the values before it. Then come the rows that allow
    for a final state: those with no value, or with a censored one."""
    may_be_final = np.r_[np.zeros(len(coding.values), bool), stated @ coding.is_final > 0, True]
    return np.where(targets != MISSING, 1, 2 * may_be_final[codes])


def _warn_of_repeated_entries(data: VisitLikelihood) -> None:
    coding, (before, after, steps) = data.coding, data.pairs
    states, counts = np.unique(data.entered[steps[1][before == after]], return_counts=True)
    for state, count in zip(states, counts, strict=True):
        if state != MISSING and state not in coding.values_for_staying:
            name = coding.name(state)
            warn(
                f"{count:,} row(s) have {name} after {name}, and each is taken as a new entry. For "
                f"a visit that finds the subject still there, use another value and give it to "
                f"censored, as in {{'still there': [{name}]}}"
            )


def _require_information(data: VisitLikelihood, column: Field) -> None:
    if (data.codes == MISSING).all():
        raise ValueError(f"{column.label} has no values")
    if not data.record.lengths.any():
        raise ValueError(
            "no time was observed, since no sequence has two different times (1 sample); "
            "nothing can be learned of the rates"
        )


def _refuse_impossible_changes(data: VisitLikelihood, column: Field, steps: Ints) -> None:
    """The engine would find these too, but could not say what is wrong with them."""
    coding, (before, after, (earlier, later)) = data.coding, data.pairs
    if coding.is_noisy:
        return
    is_tie = (data.record.ends[earlier] == data.record.ends[later]) & (before != after)
    is_tie &= data.entered[later] == MISSING
    for k in np.flatnonzero(is_tie | ~coding.can_reach[before, after])[:1]:
        last, is_same = coding.name(before[k]), (before == before[k]) & (after == after[k])
        if is_tie[k]:
            problem = f"{{}} at the same time as {last},"
            remedy, is_same = "correct one of the two, or set misclassification", is_same & is_tie
        else:
            problem = f"{{}} after {last}, from which no allowed jumps lead there,"
            remedy = "correct that row, allow the jump in transitions, or set misclassification"
        if data.rows.labels is None:
            remedy = f"set group if the rows are of several subjects; or {remedy}"
        column.refuse(np.isin(steps, later[is_same]), problem, remedy)
