"""`BayesianMJP` with finitely many states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from modulant.bayes._chains import Draws
from modulant.bayes._hidden import FEW_STATES, describe_paths, state_axes
from modulant.bayes._parameters import read_initial, read_jump_prior, read_jumps, scattered
from modulant.bayes._sightings import Panel, encoder
from modulant.data.table import Field
from modulant.engine import _jumps
from modulant.parameters.checks import with_diagonal
from modulant.parameters.states import (
    count_states,
    logarithms,
    read_emission,
    read_labels,
    stated_labels,
)
from modulant.utils.typing import Floats


class FiniteProcess:
    """The checked settings of an estimator, and the translation to and from its sampler."""

    candidate_factor = 2.0  # this and the next, for older pickles too
    leaving_shapes: Floats | None = None

    def __init__(self, settings: Any, panel: Panel, field: Field) -> None:
        if settings.birth_death_prior is not None:
            raise ValueError("birth_death_prior needs birth_death; a generator has generator_prior")
        emission, self.pseudocounts = settings.emission, None
        if settings.emission_prior is not None:
            if emission is not None:
                raise ValueError("give emission to fix the noise or emission_prior to sample it")
            emission = settings.emission_prior
            self.pseudocounts = _read_pseudocounts(emission)
        sized = settings.generator, settings.transitions, emission, settings.initial
        d = count_states(settings.n_states, *sized)
        matrices = {"generator": settings.generator, "transitions": settings.transitions}
        states = stated_labels(settings.states, **matrices, emission=emission)
        self.labels, self.symbols = read_labels(field, states, d, emission)
        d = len(self.labels)
        if self.pseudocounts is not None:
            shares = self.pseudocounts / self.pseudocounts.sum(axis=1, keepdims=True)
            emission = read_emission(shares, d, "emission_prior")
        else:
            emission = read_emission(emission, d)
        self.emission, self.method = emission, settings.method
        self.candidate_factor = settings.candidate_factor
        self.initial = read_initial(settings.initial, d)
        self.jumps, self.rates = read_jumps(settings.generator, settings.transitions, d)
        self.is_sparse = sparse.issparse(settings.generator) or sparse.issparse(
            settings.transitions
        )
        self.prior = None
        if self.rates is None:
            self.exposures = panel.typical_gap() * self.jumps.rivals
            self.prior, self.leaving_shapes = read_jump_prior(
                settings, self.jumps, panel.typical_gap()
            )

    def sight(self, panel: Panel, field: Field) -> None:
        panel.sight(field, encoder(self.labels, self.emission, self.symbols))

    def guess(self, rng: np.random.Generator) -> Floats:
        rates = scattered(0.3 / self.exposures, rng) if self.rates is None else self.rates
        return rates if self.pseudocounts is None else np.r_[rates, self.emission.T.ravel()]

    def sampler(self, panel: Panel, parameters: Floats, seed: int, held: bool) -> _jumps.Sampler:
        rates, emission = np.split(parameters, [len(self.jumps)])
        stamps, codes, table = panel.tracks[0].arrays
        pseudocounts = None
        if self.pseudocounts is not None:
            pseudocounts, table = self.pseudocounts.T, logarithms(emission.reshape(table.shape))
        chain = self.jumps.graph, rates, None if held else self.prior, self.initial, self.method
        more = self.candidate_factor, None if held else self.leaving_shapes
        return _jumps.mjp(panel.spans, (stamps, codes, table), pseudocounts, *chain, seed, *more)

    def describe(self, parameters: Floats, time_in_state: Floats, jump_counts: Floats) -> Draws:
        rates, emission = np.split(parameters, [len(self.jumps)], axis=1)
        draws = {}
        if self.rates is None and self.jumps.n_states > FEW_STATES:
            draws["jump_rates"] = rates
        elif self.rates is None:
            draws["generator"] = with_diagonal(self.jumps.spread(rates))
        if self.pseudocounts is not None:
            draws["emission"] = emission.reshape(-1, *self.emission.T.shape).swapaxes(1, 2)
        return draws | describe_paths(self.jumps, time_in_state, jump_counts)

    def parameters(self, draw: Draws) -> Floats:
        rates = draw.get("jump_rates", self.rates)
        rates = self.jumps.pick(draw["generator"]) if rates is None else rates
        return np.r_[rates, draw["emission"].T.ravel()] if "emission" in draw else rates

    def axes(self, name: str, draws: Floats) -> dict[str, Sequence[Any]]:
        if name == "emission":
            return {"state": self.labels, "observed": self.symbols}
        if name == "jump_rates":
            ends = self.labels[self.jumps.sources], self.labels[self.jumps.targets]
            return {"jump": [f"{i} -> {j}" for i, j in zip(*ends, strict=True)]}
        return state_axes(draws, self.labels)

    def fitted(self, means: Draws, time_in_state: Floats, jump_counts: Floats) -> dict[str, Any]:
        rates = self.jumps.sparse(self.parameters(means)[: len(self.jumps)])
        generator = rates - sparse.diags_array(rates.sum(axis=1))
        counts = self.jumps.sparse(jump_counts)
        return {
            "states_": self.labels.to_numpy(),
            "generator_": generator if self.is_sparse else generator.toarray(),
            "time_in_state_": time_in_state,
            "jump_counts_": counts if self.is_sparse else counts.toarray(),
        }


def _read_pseudocounts(prior: Any) -> Floats:
    try:
        counts = np.array(prior, dtype=float)
    except (TypeError, ValueError):
        counts = np.empty(0)
    is_valid = counts.ndim == 2 and ((counts >= 0) & (counts < np.inf)).all()
    if not (is_valid and counts.any(axis=1).all()):
        raise ValueError(
            "emission_prior must be a matrix of pseudocounts, with a row per state and a column "
            "per observed value, none negative and some positive in each row"
        )
    return counts
