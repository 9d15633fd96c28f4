"""The fits of one search, each made once and scored by its criterion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from modulant.analysis.stability import charge_for_changes, count_changes
from modulant.data.counts import LARGEST_COUNT
from modulant.data.table import RowError
from modulant.estimators.hidden import HiddenStateEstimator
from modulant.estimators.regimes.structures import Choices, Structure
from modulant.fitting import driver
from modulant.fitting.seeds import carried_over, mean_rate, with_rare_state
from modulant.fitting.starts import splits
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.held import HeldCounts
from modulant.models.model import Model
from modulant.parameters.constraints import ConstraintError
from modulant.utils.typing import Window

_ROUGH, _STALL, _MOST_PASSES = 1e-3, 0.1, 120  # for all but the winner
LONG, _FEW_STARTS = 5000, 4  # rows, beyond which a record gets fewer starts and rungs
_FAR_BEHIND = 0.25  # in the score, by row: more than a rare state makes up
_MUCH_NOISE = 4  # the further variance, over Poisson's
# Poisson counts whose state may switch inside a bin cost about slots × (largest count)^1.5 a pass.
# If no bin spans two slots, a count beyond `_MIXED_FROM` adds only its square root.
_CHEAP, _AFFORDABLE, _MIXED_FROM = 2.5e4, 1e6, 75

Read = tuple[Likelihood, dict[str, Any]]


@dataclass(frozen=True)
class Trial:
    structure: Structure
    model: Model
    log_likelihood: float
    n_parameters: int
    converged: bool
    bic: float
    n_changes: int
    score: float


@dataclass
class Trials:
    estimator: HiddenStateEstimator
    X: Any
    window: Window
    schedule: Any
    criterion: str
    done: dict[tuple[Structure, int], Trial | None] = field(default_factory=dict)
    errors: list[ValueError] = field(default_factory=list)  # of the models that are left out
    _read: dict[Any, Read] = field(default_factory=dict)
    _searched: set[tuple[Structure, int]] = field(default_factory=set)  # from starts of their own

    def __post_init__(self) -> None:
        arguments = self.estimator.get_params(deep=False)
        self.choices = Choices.of(arguments)
        self.data = self._data(self.choices.first(), is_exact=False)[0]
        self.choices = Choices.of(arguments, self.data)

    def all(self) -> list[Trial]:
        return [trial for trial in self.done.values() if trial is not None]

    def best(self) -> Trial:
        if not (trials := self.all()):
            raise self.errors[0]
        return min(trials, key=lambda trial: trial.score)

    def is_plausible(self, structure: Structure) -> bool:
        """False for Poisson's noise, if the best model's is so much more that no fit is needed."""
        model = self.best().model
        if structure.overdispersion or "dispersion" not in model.values:
            return True
        return bool(model["dispersion"] * mean_rate(model, self.data) < _MUCH_NOISE)

    def changed(self, fit: Trial, structure: Structure) -> Trial | None:
        """Another structure with as many states, started from this fit."""
        key = structure, fit.model.n_states
        if key not in self.done:
            self._try(*key, parent=fit)
        return self.done[key]

    def searched(self, structure: Structure, n_states: int, smaller: Trial | None) -> Trial | None:
        """A fit from the estimator's own starts, and from a fit with one state fewer.

        The likeliest fit may follow the noise, so that a rare state is tried by itself too.
        """
        key = structure, n_states
        if key in self._searched:
            return self.done[key]
        self._searched.add(key)
        trial = self._try(*key, like=smaller)
        if smaller is not None and smaller.model.n_states == n_states - 1:
            if trial is not None and trial.log_likelihood < smaller.log_likelihood:
                self._try(*key, list(splits(smaller.model, self.data.facts.span)))
            if smaller.score - self.best().score < _FAR_BEHIND * self.data.rows.n_used:
                for seed in with_rare_state(smaller.model, self.data):
                    self._try(*key, [seed])
        return self.done[key]

    def finish(self) -> tuple[HiddenStateEstimator, list[str]]:
        """The best model, fitted to the estimator's own tolerance, and what its parts warn of.

        A rough fit may still slide to a maximum with a worse score. Then the next takes its place.
        """
        finished = {}
        while (key := ((best := self.best()).structure, best.model.n_states)) not in finished:
            finished[key] = self._finished(best)
        return finished[key]

    def _finished(self, trial: Trial) -> tuple[HiddenStateEstimator, list[str]]:
        structure, model = trial.structure, trial.model
        estimator, cost = self._estimator(structure, model.n_states), self._cost(structure)
        if cost > _AFFORDABLE:  # Poisson's noise with the state held through each bin
            fixed = {**(estimator.fixed or {}), "dispersion": 0.0}
            estimator.set_params(overdispersion=True, fixed=fixed)
            model = model.replace(dispersion=np.array(0.0))
        data, known = self._data(structure, is_exact=cost <= _AFFORDABLE)
        estimator._fit(data, known, seeds=[model])
        model = estimator._fitted_model()
        self.done[structure, model.n_states] = self._judged(structure, data, model, vars(estimator))
        return estimator, [text for part in model.parts for text in part.warnings(model, data)]

    def _try(
        self,
        structure: Structure,
        n_states: int,
        seeds: Sequence[Model] = (),
        parent: Trial | None = None,
        like: Trial | None = None,
    ) -> Trial | None:
        """One fit: from `seeds`, from a `parent`, or from new starts with the cycles of `like`.

        It is kept if it is the best so far of its structure and count.
        """
        key, estimator = (structure, n_states), self._estimator(structure, n_states)
        self.done.setdefault(key, None)
        # With one state, a state that holds through the bin is exact too.
        data = self._data(structure, n_states > 1 and self._cost(structure) <= _CHEAP)[0]
        model, options = estimator._model(n_states), estimator._options()
        options = replace(
            options,
            tol=max(options.tol, _ROUGH),
            max_iter=min(options.max_iter, _MOST_PASSES),
            stall=_STALL,
        )
        if like is not None:
            shared = (p.name for p in like.model.parameters() if p.multiplies and not p.state_axes)
            model = model.replace(**{name: like.model[name] for name in shared})
        if n_states > 1 and data.rows.n_used > LONG and options.n_init == "auto" and not data.marks:
            options = replace(options, n_init=_FEW_STARTS)
        try:
            if parent is not None:
                seeds = carried_over(
                    parent.model, model, data, _renamed(parent.structure, structure)
                )
            found = driver.fit(model, data, options, seeds)
        except ValueError as error:
            # Harmonics may need more of the period than was observed.
            is_ruled_out = isinstance(error, RowError) and bool(estimator.fixed)
            if not (is_ruled_out or isinstance(error, ConstraintError) or structure.cycles()):
                raise
            self.errors.append(error)
            return None
        trial, old = self._judged(structure, data, found.model, found.attributes()), self.done[key]
        if old is None or trial.score < old.score:
            self.done[key] = trial
        return trial

    def _judged(
        self, structure: Structure, data: Likelihood, model: Model, fitted: Mapping[str, Any]
    ) -> Trial:
        total, k = fitted["log_likelihood_"], fitted["n_parameters_"]
        score = bic = k * float(np.log(data.rows.n_used)) - 2 * total
        n_changes = count_changes(data, model)
        if self.criterion == "aic":
            score = 2 * k - 2 * total
        elif self.criterion == "icl":
            score += 2 * (total - data.path_total(model))
        elif self.criterion == "stable_bic":
            score += charge_for_changes(data, model, n_changes)
        if self._needs_lattice(structure) and not isinstance(data, HeldCounts):
            # Its rivals gain where the state changes right on the edges of bins. So may it.
            score -= 2 * max(self._data(structure, False)[0].total(model) - total, 0.0)
        return Trial(structure, model, total, k, fitted["converged_"], bic, n_changes, score)

    def _estimator(self, structure: Structure, n_states: int) -> HiddenStateEstimator:
        return clone(self.estimator).set_params(
            n_states=n_states, **self.choices.arguments(structure)
        )

    def _needs_lattice(self, structure: Structure) -> bool:
        """Whether it is of plain Poisson counts, which the search may fit with the state held."""
        is_plain = not (structure.overdispersion or structure.excitation)
        is_plain = is_plain and self.data.channel_counts is None
        return is_plain and len(self.choices.overdispersions) > 1

    def _cost(self, structure: Structure) -> float:
        if (counts := self.data.bin_counts) is None or not self._needs_lattice(structure):
            return 0.0
        if counts.max() > LARGEST_COUNT:
            return np.inf
        data, largest = self._data(structure, False)[0], float(counts.max())
        pieces, conditions = data.cut
        is_observed = conditions.observed[pieces.conditions] * pieces.durations > 0
        spans_slots = np.count_nonzero(is_observed) > np.count_nonzero(data.record.exposure)
        return (
            len(conditions) * largest**0.5 * (largest if spans_slots else min(largest, _MIXED_FROM))
        )

    def _data(self, structure: Structure, is_exact: bool) -> Read:
        """Unless it `is_exact`, the state of Poisson counts holds through each bin."""
        if not is_exact and len(self.choices.overdispersions) > 1:
            structure = structure._replace(overdispersion=True)
        key = (*structure.cycles(), structure.excitation is None, structure.overdispersion)
        if key not in self._read:
            estimator = self._estimator(structure, self.estimator.n_states)
            self._read[key] = estimator._read_to_fit(self.X, self.window, self.schedule)
        return self._read[key]


def _renamed(old: Structure, new: Structure) -> dict[str, str | None]:
    """The harmonics of each period, whose arrays are named by its place."""
    names = {period: f"harmonic_coefficients {k}" for k, period in enumerate(old.cycles())}
    return {f"harmonic_coefficients {k}": names.get(p) for k, p in enumerate(new.cycles())}
