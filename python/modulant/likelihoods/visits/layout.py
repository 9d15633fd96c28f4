"""What a value means where it stands in its sequence: the first one, or an entry."""

from dataclasses import replace

import numpy as np

from modulant.likelihoods.visits.passes import MISSING
from modulant.parameters.coding import Coding
from modulant.records.record import RESTART, Record
from modulant.utils.arrays import ragged_range
from modulant.utils.typing import Ints


def first_values(record: Record, codes: Ints) -> Ints:
    """The step of each sequence's first value, if no time has passed before it."""
    firsts, heads = _firsts(record, codes)
    n_long = np.r_[0, np.cumsum(record.lengths > 0)]
    return firsts[n_long[firsts + 1] == n_long[heads]]


def from_first_values(record: Record, codes: Ints) -> Record:
    """The record, but that the steps before a sequence's first value lie at its time."""
    firsts, heads = _firsts(record, codes)
    owners, places = ragged_range(firsts + 1 - heads)
    if not record.lengths[early := heads[owners] + places].any():
        return record
    ends, lengths = record.ends.copy(), record.lengths.copy()
    ends[early], lengths[early] = ends[firsts[owners]], 0.0
    return replace(record, ends=ends, stated_lengths=lengths)


def value_pairs(record: Record, codes: Ints, coding: Coding) -> Ints:
    """Of shape (2, pairs): the step of each value that is not censored, and that of the next."""
    seen = np.flatnonzero((codes != MISSING) & (codes < len(coding.values)))
    return np.array([seen[:-1], seen[1:]])[:, np.diff(record.sequence_of(seen)) == 0]


def exact_targets(codes: Ints, coding: Coding) -> Ints:
    """The exact state that each code names, or `MISSING`."""
    targets = np.full(len(codes), MISSING)
    for code, state in coding.exact_values.items():
        targets[codes == code] = state
    return targets


def entered_states(record: Record, codes: Ints, coding: Coding) -> Ints:
    """By step. A row of an exact state is no entry if it opens its sequence, or if it repeats a
    state to which the chain cannot have returned without a row in between."""
    entered, (earlier, later) = exact_targets(codes, coding), value_pairs(record, codes, coding)
    repeats = later[(codes[earlier] == codes[later]) & (entered[later] != MISSING)]
    entered[repeats[~coding.returns_unseen[entered[repeats]]]] = MISSING
    entered[first_values(record, codes)] = MISSING
    return entered


def _firsts(record: Record, codes: Ints) -> tuple[Ints, Ints]:
    """For each sequence that has a value: the step of the first, and the sequence's first step."""
    seen = np.flatnonzero(codes != MISSING)
    heads = np.maximum.accumulate(np.arange(len(record)) * record.has(RESTART))[seen]
    is_first = np.diff(heads, prepend=-1) != 0
    return seen[is_first], heads[is_first]
