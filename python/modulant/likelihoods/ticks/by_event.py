"""What the steps' results say of each event."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from modulant.likelihoods.ticks.marks import TickMarks
from modulant.likelihoods.ticks.steps import TickSteps
from modulant.likelihoods.ticks.table import CLOSES, OPENS, TickTable
from modulant.models.model import Model
from modulant.records.record import RESTART
from modulant.utils.typing import Floats, Ints


class _Block(NamedTuple):
    """Some events, each with its tick's matrix, in arrays whose last axis is the events."""

    events: slice
    ticks: Ints
    log_scale: Floats
    pairs: Floats  # the law at the tick's start times the matrix, over e^log_scale
    cells: Ints


def laws_before(likelihood: TickSteps, model: Model, by_step: Floats) -> Floats:
    """The law at each tick's start, from that at each step's end."""
    laws = np.take(by_step, likelihood.ticks - 1, axis=0)
    laws[likelihood.record.has(RESTART)[likelihood.ticks]] = model.initial / model.initial.sum()
    return laws


def ranks(likelihood: TickSteps) -> Ints:
    """Each event's place in its tick, from 1."""
    offsets = likelihood.offsets
    return np.arange(1, offsets[-1] + 1) - np.repeat(offsets[:-1], np.diff(offsets))


def running_table(
    likelihood: TickSteps, width: float | None, covariates: Floats | None
) -> TickTable:
    """For each event, its tick as if the record stopped there."""
    steps = likelihood.outcome_steps
    record = likelihood.record
    widths = record.lengths[steps]
    edges = likelihood.edges[steps] & OPENS | CLOSES
    if not record.varies:
        widths = widths if width is None else np.full(len(steps), width)
        return TickTable.of_widths(widths, ranks(likelihood), edges)
    record = record.take(steps)
    if width is not None:
        ends, widths = record.ends + (width - widths), np.full(len(steps), width)
        record = replace(record, ends=ends, stated_lengths=widths, covariates=covariates)
    return TickTable.of_record(record, ranks(likelihood), edges)


def log_masses(
    likelihood: TickSteps, model: Model, before: Floats, table: TickTable, marks: Floats | None
) -> Floats:
    """For a `running_table`: the log density of each event's tick so far, given the past."""
    masses = np.empty(likelihood.offsets[-1])
    for block in _blocks(likelihood, model, before, table, marks, is_running=True):
        with np.errstate(divide="ignore"):
            masses[block.events] = block.log_scale + np.log(block.pairs.sum(axis=(0, 1)))
    return masses


def emitting_laws(
    likelihood: TickSteps, model: Model, before: Floats, after: Floats | None, table: TickTable
) -> Floats:
    """The probability that each state emitted each event.

    `before` is the law at each tick's start given the past, and `after` that at its end given all.
    With no `after`, `table` is a `running_table`, and later events are not looked at.
    """
    marks = likelihood.log_densities(model) if likelihood.evidence.marks else None
    shares = np.ascontiguousarray(np.moveaxis(table.emitting_states(model), 0, -1))
    laws = np.empty((likelihood.offsets[-1], model.n_states))
    for block in _blocks(likelihood, model, before, table, marks, is_running=after is None):
        pairs, own = block.pairs, np.take(shares, block.cells, axis=-1)
        if after is not None:
            # For where `before` underflowed.
            pairs = pairs + 1e-300 * np.eye(model.n_states)[:, :, None]
            pairs *= np.take(after, block.ticks, axis=0).T / pairs.sum(axis=0)
        if marks is not None:
            logs = marks[block.events].T
            own *= np.exp(logs - logs.max(axis=0)) + 1e-300
            own /= np.maximum(own.sum(axis=2, keepdims=True), 1e-320)
        law = np.einsum("ije,ijke->ke", pairs, own)
        laws[block.events] = (law / law.sum(axis=0)).T
    return laws


def _blocks(
    likelihood: TickSteps,
    model: Model,
    before: Floats,
    table: TickTable,
    marks: Floats | None,
    is_running: bool,
) -> Iterator[_Block]:
    logs, offsets, d = table.logs(model), likelihood.offsets, model.n_states
    tops = logs.max(axis=(1, 2)).clip(-1e300)
    matrices = np.ascontiguousarray(np.moveaxis(np.exp(logs - tops[:, None, None]), 0, -1))
    owners = np.repeat(np.arange(len(before)), np.diff(offsets))
    all_cells = table.entries if is_running else table.entries[owners]
    if marks is not None:
        mark_logs = TickMarks(table, model, marks, offsets, all_cells).logs(is_running)
    size = 2**17 // d**3 + 1
    for first in range(0, len(owners), size):
        events = slice(first, first + size)
        ticks, cells = owners[events], all_cells[events]
        starts = np.take(before, ticks, axis=0).T[:, None]
        if marks is None:
            yield _Block(events, ticks, tops[cells], starts * np.take(matrices, cells, -1), cells)
            continue
        weights = np.moveaxis(logs[cells] + mark_logs[events if is_running else ticks], 0, -1)
        with np.errstate(divide="ignore"):
            weights = weights + np.log(starts)
        top = weights.max(axis=(0, 1)).clip(-1e300)
        yield _Block(events, ticks, top, np.exp(weights - top), cells)
