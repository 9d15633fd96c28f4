"""What a kind of model must state, and how its numbers are kept as attributes."""

from abc import abstractmethod
from typing import Any, ClassVar, Literal

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.validation import check_is_fitted

from modulant import _core
from modulant._typing import Bools, Floats, Window
from modulant.data.parameters import check_distribution, check_transitions, with_diagonal
from modulant.data.table import Table
from modulant.estimators._tabular import TabularEstimator
from modulant.fitting.blocks import Block, EventRates, InitialLaw, JumpRates, MarkLaws
from modulant.fitting.objective import Objective
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters

# Why data is read: to learn from, or from a part of; to evaluate; or to filter as it comes.
Purpose = Literal["fit", "part", "evaluate", "filter"]


class HiddenModel(TabularEstimator):
    """The parameters below are described in `MMPPEstimator`. The fitted attributes are the model:
    every method starts from them."""

    n_states: int
    time_unit: Any
    max_gap: Any
    initial: Any
    transitions: Any
    solver: str
    n_init: int | str
    max_iter: int
    tol: float
    warm_start: bool
    n_jobs: int | None
    verbose: int

    rates_: Floats
    initial_: Floats
    stationary_: Floats

    _parameter_constraints: ClassVar[dict[str, list[Any]]]

    @abstractmethod
    def _read(
        self, table: Table, window: Window, purpose: Purpose, first_row: int = 0
    ) -> Likelihood:
        """The data as steps. `first_row` is how many rows of a stream came before these."""

    def _blank(self, likelihood: Likelihood, n_states: int) -> Parameters:
        """Parameters of the right shapes, with what is fixed filled in."""
        p = Parameters.plain(np.ones(n_states), np.zeros((n_states, n_states)))
        if not isinstance(self.initial, str):
            p = p._replace(initial=check_distribution(self.initial, "initial", n_states))
        width = sum(len(mark.family.parameter_names) for mark in likelihood.evidence.marks)
        return p._replace(marks=np.zeros((n_states, width)))

    def _blocks(self, likelihood: Likelihood, like: Parameters, span: float) -> list[Block]:
        """The free parameters that are this model's own."""
        fastest, allowed = likelihood.fastest_rate(), self._allowed(like.n_states)
        return [
            EventRates(likelihood, like, span, fastest),
            JumpRates(likelihood, like, span, fastest, allowed, self._starts_with("stationary")),
        ]

    def _parameters(self) -> Parameters:
        check_is_fitted(self, "rates_")
        generator = np.asarray(self.generator_, dtype=float)
        jumps = generator - np.diag(generator.diagonal())
        return Parameters.plain(np.asarray(self.rates_, dtype=float), jumps)._replace(
            initial=np.asarray(self.initial_, dtype=float)
        )

    def _keep(self, p: Parameters, likelihood: Likelihood | None) -> None:
        """The reverse of `_parameters`. `likelihood` is the data that was fitted, if any."""
        self._keep_chain(p, likelihood)
        self.initial_ = p.initial / p.initial.sum()
        self.stationary_ = long_run_law(p.jumps, self.initial_)

    def _keep_chain(self, p: Parameters, likelihood: Likelihood | None) -> None:
        self.rates_, self.generator_ = p.rates.copy(), with_diagonal(p.jumps)

    def _objective(self, likelihood: Likelihood, like: Parameters) -> Objective:
        span = likelihood.span(like)
        if not 1e-150 < span < 1e150:  # the information of a rate goes as the span's square
            raise ValueError(
                f"the record lasts {span:.3g} units of time, which is beyond what doubles can "
                "fit; rescale the times"
            )
        blocks = self._blocks(likelihood, like, span)
        if self._starts_with("estimate"):
            blocks.append(InitialLaw())
        if like.marks.size:
            blocks.append(MarkLaws(likelihood, like.n_states))
        return Objective(likelihood, blocks, like)

    def _starts_with(self, rule: str) -> bool:
        return isinstance(self.initial, str) and self.initial == rule

    def _allowed(self, n_states: int, check: bool = True) -> Bools:
        allowed = check_transitions(self.transitions, n_states)
        if check and self._starts_with("stationary"):
            stationary_law(allowed * 1.0, "transitions")
        return allowed

    @property
    def _states_have_names(self) -> bool:
        is_masked = self.transitions is not None
        return is_masked or not isinstance(self.initial, str)

    def _load(
        self, X: Any, window: Window, purpose: Purpose = "evaluate"
    ) -> tuple[Likelihood, Parameters]:
        """New data, and the fitted model to meet it."""
        p = self._parameters()
        table = Table(X)
        self._check_columns(table)
        return self._read(table, window, purpose).on(effective_n_jobs(self.n_jobs)), p


def stationary_law(jumps: Floats, name: str) -> Floats:
    law = _core.stationary(jumps)
    if law is None:
        raise ValueError(
            f"{name} splits the states into closed classes, so there is no single stationary law; "
            "set initial to a vector of probabilities, or to 'estimate'"
        )
    return law


def long_run_law(jumps: Floats, initial: Floats) -> Floats:
    """The stationary law, or where there are several, the one that `initial` leads to."""
    law = _core.stationary(jumps)
    if law is not None:
        return law
    # A chain that restarts from δ at a vanishing rate has one stationary law, with this limit.
    slowest = jumps.min(initial=1.0, where=jumps > 0)
    return stationary_law(jumps + 1e-30 * slowest * initial, "generator")
