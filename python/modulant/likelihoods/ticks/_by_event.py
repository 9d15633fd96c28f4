"""What the steps' results say of each event."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from modulant._typing import Floats, Ints
from modulant.likelihoods.parameters import Parameters
from modulant.likelihoods.ticks._marks import TickMarks
from modulant.likelihoods.ticks._steps import TickSteps
from modulant.likelihoods.ticks._table import CLOSES, OPENS, TickTable
from modulant.likelihoods.timeline import RESTART


class _Block(NamedTuple):
    """Some events, each with its tick's matrix, in arrays whose last axis is the events."""

    events: slice
    ticks: Ints
    log_scale: Floats
    pairs: Floats  # the law at the tick's start times the matrix, over e^log_scale
    cells: Ints


def laws_before(record: TickSteps, p: Parameters, by_step: Floats) -> Floats:
    """The law at each tick's start, from that at each step's end."""
    laws = np.take(by_step, record.ticks - 1, axis=0)
    laws[record.timeline.has(RESTART)[record.ticks]] = p.initial / p.initial.sum()
    return laws


def ranks(record: TickSteps) -> Ints:
    """Each event's place in its tick, from 1."""
    offsets = record.offsets
    return np.arange(1, offsets[-1] + 1) - np.repeat(offsets[:-1], np.diff(offsets))


def running_table(record: TickSteps, width: float | None, covariates: Floats | None) -> TickTable:
    """For each event, its tick as if the record stopped there."""
    steps = record.outcome_steps
    timeline = record.timeline
    widths = timeline.lengths[steps]
    edges = record.edges[steps] & OPENS | CLOSES
    if not timeline.varies:
        widths = widths if width is None else np.full(len(steps), width)
        return TickTable.of_widths(widths, ranks(record), edges)
    timeline = timeline.take(steps)
    if width is not None:
        ends, widths = timeline.ends + (width - widths), np.full(len(steps), width)
        timeline = replace(timeline, ends=ends, stated_lengths=widths, covariates=covariates)
    return TickTable.of_timeline(timeline, ranks(record), edges)


def log_masses(
    record: TickSteps, p: Parameters, before: Floats, table: TickTable, marks: Floats | None
) -> Floats:
    """For a `running_table`: the log density of each event's tick so far, given the past."""
    masses = np.empty(record.offsets[-1])
    for block in _blocks(record, p, before, table, marks, is_running=True):
        with np.errstate(divide="ignore"):
            masses[block.events] = block.log_scale + np.log(block.pairs.sum(axis=(0, 1)))
    return masses


def emitting_laws(
    record: TickSteps, p: Parameters, before: Floats, after: Floats | None, table: TickTable
) -> Floats:
    """The probability that each state emitted each event.

    `before` is the law at each tick's start given the past, and `after` that at its end given all.
    With no `after`, `table` is a `running_table`, and later events are not looked at.
    """
    marks = record.log_densities(p) if record.evidence.marks else None
    shares = np.ascontiguousarray(np.moveaxis(table.emitting_states(p), 0, -1))
    laws = np.empty((record.offsets[-1], p.n_states))
    for block in _blocks(record, p, before, table, marks, is_running=after is None):
        pairs, own = block.pairs, np.take(shares, block.cells, axis=-1)
        if after is not None:
            pairs = pairs + 1e-300 * np.eye(p.n_states)[:, :, None]  # where `before` underflowed
            pairs *= np.take(after, block.ticks, axis=0).T / pairs.sum(axis=0)
        if marks is not None:
            logs = marks[block.events].T
            own *= np.exp(logs - logs.max(axis=0)) + 1e-300
            own /= np.maximum(own.sum(axis=2, keepdims=True), 1e-320)
        law = np.einsum("ije,ijke->ke", pairs, own)
        laws[block.events] = (law / law.sum(axis=0)).T
    return laws


def _blocks(
    record: TickSteps,
    p: Parameters,
    before: Floats,
    table: TickTable,
    marks: Floats | None,
    is_running: bool,
) -> Iterator[_Block]:
    logs, offsets, d = table.logs(p), record.offsets, p.n_states
    tops = logs.max(axis=(1, 2)).clip(-1e300)
    matrices = np.ascontiguousarray(np.moveaxis(np.exp(logs - tops[:, None, None]), 0, -1))
    owners = np.repeat(np.arange(len(before)), np.diff(offsets))
    all_cells = table.entries if is_running else table.entries[owners]
    if marks is not None:
        mark_logs = TickMarks(table, p, marks, offsets, all_cells).logs(is_running)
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
