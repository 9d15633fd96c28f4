"""New values at the visits of a record."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from modulant.likelihoods.paths import Stays, draw_stays
from modulant.likelihoods.visits.passes import MISSING
from modulant.models.model import Model
from modulant.models.visits import coding_of, emission_of
from modulant.records.record import RESTART, Rows
from modulant.utils.typing import Floats, Ints

if TYPE_CHECKING:
    from modulant.likelihoods.visits.likelihood import VisitLikelihood


def redraw_visits(
    data: "VisitLikelihood", model: Model, rng: np.random.Generator
) -> tuple["VisitLikelihood", Ints]:
    """The same visits, and a row for each entry. Nothing is seen after an entry that is final.

    A first row that the likelihood takes as given is kept. A censored row says whether or not the
    state is in its set.
    """
    coding, record, chances = coding_of(model), data.record, data.chances(model)
    if callable(coding.emission):
        raise ValueError("emission is a function, from which no values can be drawn")
    weights = np.tile(model.initial, (len(record.offsets) - 1, 1))
    weights[record.sequence_of(data.given)] = chances[data.codes[data.given]]
    stays = draw_stays(record, *data.cut, model, rng, draw_columns(weights, rng))

    is_head = record.has(RESTART)[stays.steps] & (np.diff(stays.steps, prepend=-1) != 0)
    has_jumped = ~is_head & (np.diff(stays.states, prepend=-1) != 0)
    is_entry = has_jumped & coding.is_exact[stays.states] & stays.is_observed
    entries = Stays._make(values[is_entry] for values in stays)
    depths = record.lengths[entries.steps] - entries.remaining - entries.lengths
    new, split = data.split(entries.steps, depths)
    states, entered = np.full((2, new.n_steps), MISSING)
    states[split.ends] = stays.last_states
    states[split.cuts] = entered[split.cuts] = entries.states

    is_censored = (new.codes >= len(coding.values)) & ~coding.is_exact[states]
    sets = new.codes + len(data.stated) * (chances[new.codes, states] == 0)
    codes = np.where(is_censored, sets, draw_columns(emission_of(model)[states], rng))
    is_over = np.roll(coding.is_final[states], 1) & ~new.record.has(RESTART)
    codes[((new.codes == MISSING) & (entered == MISSING)) | is_over] = MISSING
    codes[split.ends[data.given]] = data.codes[data.given]
    seen, stated = np.flatnonzero(codes != MISSING), np.vstack([data.stated, 1 - data.stated])
    rows = Rows(len(seen), data.rows.clock, steps=seen)
    return replace(new, rows=rows, codes=codes, stated=stated, entered=entered), states


def draw_columns(weights: Floats, rng: np.random.Generator) -> Ints:
    """A column for each row, with probabilities in proportion to its weights."""
    sums = weights.cumsum(axis=1)
    return (sums[:, :-1] <= rng.random(len(sums))[:, None] * sums[:, -1:]).sum(axis=1)
