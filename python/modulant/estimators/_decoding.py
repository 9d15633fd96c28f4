"""Scores and states for the rows of X."""

from typing import Any, Literal

import pandas as pd

from modulant._typing import Floats, Ints, Window
from modulant.analysis.segments import episodes
from modulant.estimators._fitting import Fitting
from modulant.estimators._scoring import Scoring
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters

Algorithm = Literal["viterbi", "posterior", "approximate"]


class Decoding(Scoring, Fitting):
    """Every method takes X and `window` as `fit` does, and answers in the order of X's rows."""

    def score_samples(self, X: Any, *, window: Window = None) -> Floats:
        """Each row's log density given the past, of shape (n_rows,).

        They sum to the log-likelihood, less the silence that ends a window.
        """
        likelihood, p = self._load(X, window)
        scores = likelihood.by_row(likelihood.scores(p))
        scores[likelihood.rows.without_outcome] = 0.0
        return scores

    def predict_states(
        self, X: Any, algorithm: Algorithm = "viterbi", *, window: Window = None
    ) -> Ints:
        """The state at each row, of shape (n_rows,).

        Parameters
        ----------
        algorithm : {"viterbi", "posterior", "approximate"}, default="viterbi"
            The most probable sequence of states at the rows; the most probable state at each row
            by itself; or, for events, Jones's algorithm 6, which takes a gap to be spent wholly in
            the state that ends it.
        """
        if algorithm not in ("viterbi", "posterior", "approximate"):
            raise ValueError(
                f"algorithm is {algorithm!r}; use 'viterbi', 'posterior' or 'approximate'"
            )
        likelihood, p = self._load(X, window)
        if algorithm == "posterior":
            return likelihood.smoothed_rows(p).argmax(axis=1)
        if algorithm == "approximate":
            states = self._approximate_states(likelihood, p)
        else:
            states = likelihood.states(p)
        states, loose = likelihood.by_row(states), likelihood.rows.loose
        if loose.size:
            states[loose] = likelihood.smoothed_rows(p)[loose].argmax(axis=1)
        return states

    def predict(self, X: Any, *, window: Window = None) -> Ints:
        """The states of the Viterbi path, of shape (n_rows,)."""
        return self.predict_states(X, window=window)

    def predict_proba(self, X: Any, *, window: Window = None) -> Floats:
        """The state probabilities at each row given all rows, of shape (n_rows, n_states)."""
        likelihood, p = self._load(X, window)
        return likelihood.smoothed_rows(p)

    def transform(self, X: Any, *, window: Window = None) -> Floats:
        """The state probabilities at each row given it and the rows before, of shape
        (n_rows, n_states). They hold nothing of the future, so they are safe as features."""
        likelihood, p = self._load(X, window, "filter")
        return likelihood.filtered_rows(p, likelihood.filtered(p))

    def segments(self, X: Any, *, window: Window = None, min_duration: Any = None) -> pd.DataFrame:
        """The episodes: the spans of time in which one state is the most probable, given all of X.

        They begin and end anywhere, also between two events or inside a bin, and tile the observed
        time. Unobserved time belongs to no episode.

        Parameters
        ----------
        min_duration : duration, optional
            A number in the unit of the rates, a timedelta, or text such as "5min". A shorter
            episode becomes part of a neighbour.

        Returns
        -------
        pandas.DataFrame
            Each episode's `start`, `end` and `state`, its `events` (for a population, the expected
            arrivals), their `observed_rate`, and the `mean_probability` of the state over its
            time; after its `group`, if there are groups.
        """
        likelihood, p = self._load(X, window)
        frame, sequences = episodes(likelihood, p, min_duration)
        return self._with_groups(frame, likelihood, sequences)

    def _total(self, X: Any, window: Window) -> tuple[float, int]:
        likelihood, p = self._load(X, window)
        return likelihood.total(p), likelihood.rows.n_used

    def _approximate_states(self, likelihood: Likelihood, p: Parameters) -> Ints:
        raise ValueError(f"algorithm='approximate' is for MMPPEstimator, not {type(self).__name__}")
