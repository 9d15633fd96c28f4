"""Where each visit's outcome lies in its law given the past.

The outcomes are in this order: an entry into an exact state, by its time, and then the values. So
the place of an entry needs no knowledge of the visit that it forestalled.
"""

import numpy as np

from modulant.models.model import Model
from modulant.models.visits import coding_of, emission_of
from modulant.utils.typing import Bools, Floats, Ints


def outcome_bounds(
    model: Model, laws: Floats, codes: Ints, is_entry: Bools
) -> tuple[Floats, Floats]:
    """The probability of less than each outcome, and of no more; NaN where the code is no value.

    `laws` has the probability of each state just before the row, with no row of an entry so far.
    """
    coding, emission = coding_of(model), emission_of(model)
    is_value = (codes >= 0) & (codes < len(coding.values))
    steps, codes = np.flatnonzero(is_value), codes[is_value]
    chances = laws[steps] * ~coding.is_final @ emission
    entering, places = 1 - chances.sum(axis=1), (np.arange(len(steps)), codes)
    at_most = entering + chances.cumsum(axis=1)[places]
    is_over = (coding.is_final @ emission > 0)[codes]  # if no entry, it was entered at some time
    cases, bounds = [is_entry[steps], is_over], np.full((2, len(laws)), np.nan)
    bounds[0, steps] = np.select(cases, [entering, 0.0], at_most - chances[places])
    bounds[1, steps] = np.select(cases, [entering, entering], at_most)
    return bounds[0].clip(0, 1), bounds[1].clip(0, 1)
