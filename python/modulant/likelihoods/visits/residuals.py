"""Where each visit's outcome lies in its law given the past.

The outcomes are in this order: an entry into an exact state, by its time, and then the values. So
the place of an entry needs no knowledge of the visit that it forestalled.
"""

from typing import TYPE_CHECKING

import numpy as np

from modulant.likelihoods.visits.passes import MISSING
from modulant.likelihoods.visits.simulation import draw_columns
from modulant.models.model import Model
from modulant.models.visits import coding_of, emission_of
from modulant.utils.typing import Floats

if TYPE_CHECKING:
    from modulant.likelihoods.visits.likelihood import VisitLikelihood


def predictive_bounds(
    data: "VisitLikelihood", model: Model, rng: np.random.Generator | None = None
) -> tuple[Floats, Floats]:
    """A censored row has bounds only with `rng`, which draws its value given its set of states."""
    coding, steps, emission = coding_of(model), np.arange(data.n_steps), emission_of(model)
    if callable(coding.emission):
        return (np.full(data.n_steps, np.nan),) * 2
    data.infer(model, "likelihood")
    probed, split = data.split(steps, data.record.lengths)
    laws = (probed.filtered(model) * np.exp(probed.scores(model))[:, None])[split.cuts]
    codes, is_censored = data.codes, data.codes >= len(coding.values)
    if rng is not None:
        drawn = draw_columns(laws * data.chances(model)[codes] @ emission, rng)
        codes, is_censored = np.where(is_censored, drawn, codes), np.zeros(len(codes), bool)
    codes = np.where(is_censored, MISSING, codes)

    chances = laws * ~coding.is_final @ emission
    entering = 1 - chances.sum(axis=1)
    at_most = entering + chances.cumsum(axis=1)[steps, codes]
    below = at_most - chances[steps, codes]
    is_entry = data.entered != MISSING
    is_over = (coding.is_final @ emission > 0)[codes] & ~is_entry  # it was entered at some time
    below = np.select([is_entry, is_over], [entering, 0.0], below)
    at_most = np.where(is_entry | is_over, entering, at_most)
    has_outcome = (codes != MISSING) & (data.record.lengths > 0)
    return np.where(has_outcome, below.clip(0, 1), np.nan), np.where(
        has_outcome, at_most.clip(0, 1), np.nan
    )
