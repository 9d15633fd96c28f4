"""A path over a record of visits, and the values that it shows."""

from typing import NamedTuple

import numpy as np

from modulant.engine import Pieces
from modulant.likelihoods.paths import draw_stays
from modulant.likelihoods.visits.passes import MISSING
from modulant.models.model import Model
from modulant.models.visits import coding_of, emission_of
from modulant.records.conditions import Conditions
from modulant.records.record import RESTART, Record
from modulant.records.splits import Split, split_steps
from modulant.utils.typing import Floats, Ints


class Path(NamedTuple):
    split: Split  # the record, cut at each entry into an exact state
    states: Ints  # by its steps
    entered: Ints


def draw_path(
    record: Record,
    cut: tuple[Pieces, Conditions],
    model: Model,
    first_laws: Floats,
    rng: np.random.Generator,
) -> Path:
    stays = draw_stays(record, *cut, model, rng, draw_columns(first_laws, rng))
    is_head = record.has(RESTART)[stays.steps] & (np.diff(stays.steps, prepend=-1) != 0)
    has_jumped = ~is_head & (np.diff(stays.states, prepend=-1) != 0)
    is_entry = has_jumped & coding_of(model).is_exact[stays.states] & stays.is_observed
    depths = record.lengths[stays.steps] - stays.remaining - stays.lengths
    split = split_steps(record, stays.steps[is_entry], depths[is_entry])
    states, entered = np.full((2, len(split.record)), MISSING)
    states[split.ends] = stays.last_states
    states[split.cuts] = entered[split.cuts] = stays.states[is_entry]
    return Path(split, states, entered)


def draw_codes(path: Path, model: Model, old: Ints, sets: Floats, rng: np.random.Generator) -> Ints:
    """New codes in place of the `old` ones, and at the entries. None follows a final state.

    A censored row says whether or not the state is in its set. The codes of the complements come
    after those of the `sets`. Then come those for a visit that finds the chain still in an exact
    state, if the state's own value would mean a new entry.
    """
    coding, states = coding_of(model), path.states
    codes, before = draw_columns(emission_of(model)[states], rng), np.full(len(states), MISSING)
    before[path.split.ends] = old
    censored = np.flatnonzero((before >= len(coding.values)) & ~coding.is_exact[states])
    is_outside = sets[before[censored] - len(coding.values), states[censored]] == 0
    codes[censored] = before[censored] + len(sets) * is_outside
    is_staying = coding.returns_unseen[states] & (path.entered == MISSING)
    codes[is_staying] = len(coding.values) + 2 * len(sets) + states[is_staying]
    is_over = np.roll(coding.is_final[states], 1) & ~path.split.record.has(RESTART)
    codes[((before == MISSING) & (path.entered == MISSING)) | is_over] = MISSING
    return codes


def draw_columns(weights: Floats, rng: np.random.Generator) -> Ints:
    """A column for each row, with probabilities in proportion to its weights."""
    sums = weights.cumsum(axis=1)
    return (sums[:, :-1] <= rng.random(len(sums))[:, None] * sums[:, -1:]).sum(axis=1)
