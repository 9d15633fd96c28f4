"""Steps that only hold a place in a record."""

from dataclasses import replace

import numpy as np

from modulant.records.record import NO_EVENT, RESTART, Record
from modulant.utils.typing import Ints


def blank_steps(record: Record, steps: Ints) -> Record:
    """The record, but these steps have no length and no event."""
    if record.stated_lengths is None and (record.kinds[steps] == RESTART | NO_EVENT).all():
        return record
    kinds, lengths = record.kinds.copy(), record.lengths.copy()
    kinds[steps], lengths[steps] = kinds[steps] & RESTART | NO_EVENT, 0.0
    unobserved = None if record.unobserved is None else np.minimum(record.unobserved, lengths)
    return replace(record, kinds=kinds, stated_lengths=lengths, unobserved=unobserved)
