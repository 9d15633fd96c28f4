"""`fit`: starts, the race between them, and an honest account of how it ended."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from modulant._random import as_generator
from modulant._typing import Floats, Window
from modulant._warn import warn
from modulant.data.parameters import check_generator, check_rates
from modulant.data.table import Table
from modulant.estimators._model import HiddenModel, long_run_law
from modulant.estimators._rollback import rolls_back
from modulant.fitting.clusters import clustered
from modulant.fitting.collapse import spike_gains
from modulant.fitting.moves import pair_merges
from modulant.fitting.objective import Objective, Point
from modulant.fitting.race import Race, is_degenerate
from modulant.fitting.regroup import MOST_STATES, Regrouping
from modulant.fitting.solvers import Climb, em
from modulant.fitting.starts import data_driven, merges
from modulant.likelihoods.base import Likelihood
from modulant.likelihoods.parameters import Parameters

Fitted = TypeVar("Fitted", bound="Fitting")

_FEWEST_TO_REGROUP = 30  # iterations: with fewer, the caller asks for a rough fit


class Fitting(HiddenModel):
    rates_init: Any = None
    generator_init: Any = None

    @rolls_back
    def fit(self: Fitted, X: Any, y: Any = None, *, window: Window = None) -> Fitted:
        """Find the parameters of greatest likelihood.

        Parameters
        ----------
        X : sequence, array or frame
            One row per observation, in any order.
        y : ignored
        window : (start, end), optional
            The observed span. By default a record lasts from its first row to its last.

        Returns
        -------
        self
        """
        likelihood = self._prepare(X, window)
        self._report(self._fit(likelihood, None, effective_n_jobs(self.n_jobs)))
        return self

    def _prepare(self, X: Any, window: Window) -> Likelihood:
        self._validate_params()
        table = Table(X)
        likelihood = self._read(table, window, "fit")
        self._note_columns(table)
        return likelihood

    def _fit(self, data: Likelihood, seeds: list[Parameters] | None, n_workers: int) -> Point:
        """Fit from the `seeds`, or else from starts of our own, and keep the result."""
        # Threads serve one long record better than they serve several starts at once.
        likelihood, centre = data.on(n_workers if data.is_long else 1).centred()
        objective = self._objective(likelihood, self._blank(likelihood, self.n_states))
        seeds = seeds or self._warm_starts(objective.like)
        with self._progress(objective):
            starts = [p.shifted(centre) for p in seeds] or self._starts(likelihood, objective.like)
            starts = self._shortlist(objective, starts, n_workers, regroups=not seeds)
            climb = self._climb(self._race(1 if data.is_long else n_workers), objective, starts)
        if climb is None:
            likelihood.infer(objective.parameters(objective.theta(starts[0])), "likelihood")
            raise ValueError("no start gives these data a likelihood")
        self._keep_in_order(_from_centre(objective.normalise(climb.point.parameters), centre), data)
        self._keep_account(climb)
        return climb.point

    @contextmanager
    def _progress(self, objective: Objective) -> Iterator[None]:
        if not self.verbose:
            yield
            return
        with tqdm(desc=f"{self.n_states} states", unit=" passes") as bar:
            objective.on_pass = bar.update
            yield
        objective.on_pass = lambda: None

    def _race(self, n_workers: int = 1) -> Race:
        return Race(self.solver, self.max_iter, self.tol, n_workers, self._states_have_names)

    def _shortlist(
        self, objective: Objective, starts: list[Parameters], n_workers: int, regroups: bool = True
    ) -> list[Parameters]:
        """The starts that are worth their passes over the data."""
        if len(starts) <= 3:
            return starts
        race, regroups = self._race(n_workers), regroups and _has_marks(self)
        if (stand_in := objective.likelihood.stand_in) is not None:
            cheap = self._objective(stand_in.on(objective.likelihood.n_threads), objective.like)
            climbs = race.heats(cheap, self._shortlist(cheap, starts, n_workers, regroups))
            return [climb.point.parameters for climb in climbs[:2]] or starts
        if isinstance(self.n_init, str) and objective.likelihood.is_dear(starts[0]):
            glance = replace(race, max_iter=min(self.max_iter, 6))
            return [
                climb.point.parameters for climb in glance.heats(objective, starts[:4])[:1]
            ] or starts
        if (sketch := objective.likelihood.sketch(objective.like)) is None:
            return (
                self._finalists(race, objective, starts, True)[:1] if regroups else []
            ) or starts
        # The best on the sketch, and for what the sketch may have missed, the best as it stands.
        small = self._objective(sketch.on(1), objective.like)
        finalists = self._finalists(race, small, starts, regroups)
        return race.likeliest(objective, finalists)[:2] + race.likeliest(objective, starts)[:1]

    def _finalists(
        self, race: Race, objective: Objective, starts: list[Parameters], regroups: bool
    ) -> list[Parameters]:
        climbs = race.heats(objective, starts)
        points = [climb.point for climb in climbs]
        if regroups and climbs and self.max_iter >= _FEWEST_TO_REGROUP:
            free = copy.copy(self)
            free.transitions, free.initial = (
                None,
                "stationary" if self._starts_with("stationary") else "estimate",
            )
            unconstrained = partial(free._objective, objective.likelihood)
            points[0] = Regrouping(race, unconstrained, self._generator(None)).improve(points[0])
        return [point.parameters for point in points]

    def _keep_in_order(self, p: Parameters, likelihood: Likelihood) -> None:
        if not self._states_have_names:
            p = p.take(np.argsort(self._pace(p, likelihood), kind="stable"))
        self._keep(p, likelihood)

    def _keep_account(self, climb: Climb) -> None:
        self.log_likelihood_ = climb.point.log_likelihood
        self.n_parameters_ = climb.point.objective.n_parameters
        self.history_, self.n_iter_ = np.array(climb.history), len(climb.history)
        self.converged_ = bool(climb.converged)

    def _climb(self, race: Race, objective: Objective, starts: list[Parameters]) -> Climb | None:
        return race.run(objective, starts)

    def _pace(self, p: Parameters, likelihood: Likelihood) -> Floats:
        """What the states are numbered by."""
        return p.rates

    def _warm_starts(self, like: Parameters) -> list[Parameters]:
        if not (self.warm_start and hasattr(self, "rates_")):
            return []
        p = self._parameters()
        if [field.shape for field in p] != [field.shape for field in like]:
            raise ValueError(
                "warm_start needs the same n_states, marks, period and covariates as the last fit"
            )
        return [p]

    def _starts(self, likelihood: Likelihood, like: Parameters) -> list[Parameters]:
        d, stated = like.n_states, {}
        if self.rates_init is not None:
            stated["rates"] = check_rates(self.rates_init, "rates_init", d)
        if self.generator_init is not None:
            stated["jumps"] = check_generator(self.generator_init, "generator_init", d).clip(0)
        if isinstance(self.n_init, str):
            n_starts = 1 if d == 1 or len(stated) == 2 else min(6 * d - 4, 256 // d)
            n_stated = n_starts
        else:
            n_starts, n_stated = self.n_init, 1
        if n_starts == 1 and len(stated) == 2 and not like.marks.size:
            return [like._replace(**stated)]
        # A fixed seed by default, so that the same data give the same model.
        rng = as_generator(0 if self.random_state is None else self.random_state)
        by_rate = data_driven(likelihood, self._likes(like), rng, self._states_have_names)
        found = list(islice(by_rate, (n_starts + 2) // 3 if _has_marks(self) else n_starts))
        found += islice(clustered(likelihood, found[0], rng), n_starts - len(found))
        return [p._replace(**stated) if k < n_stated else p for k, p in enumerate(found)]

    def _likes(self, like: Parameters) -> list[Parameters]:
        """What the starts take in turn for the values that the local rate does not tell."""
        return [like]

    def _report(self, point: Point) -> None:
        if not self.converged_:
            warn(
                f"the fit did not converge in {self.n_iter_} iterations; raise max_iter or tol, "
                "or lower n_states",
                ConvergenceWarning,
            )
        if is_degenerate(point):
            warn("a state's rate grew without bound to explain tied times; set resolution")
        elif point.parameters.rates.max() > 0.999 * point.objective.fastest_rate:
            warn(
                "a state's rate stopped at the highest that is tried: its bursts are far shorter "
                "than the time between rows, so only their sizes are known; use finer data"
            )
        elif self._has_spare_state(point):
            warn(
                f"n_states={self.n_states} is more states than the data support: fewer fit about "
                "as well, so some estimates mean little; compare with StateCountSearch"
            )
        elif _has_marks(self) and spike_gains(point.with_statistics()).any():
            warn(
                "a state holds only a few marks, and its law has shrunk onto them; drop them if "
                "they are outliers, or lower n_states"
            )

    def _has_spare_state(self, point: Point) -> bool:
        """Whether a model with two states merged has an AIC that is no worse."""
        p, likelihood = point.parameters, point.objective.likelihood
        if p.n_states > 1 and self.n_parameters_ >= likelihood.rows.n_used:
            return True
        if p.n_states == 1 or self._states_have_names or not self.converged_:
            return False
        candidates = list(merges(p, long_run_law(p.jumps, p.initial)))
        if _has_marks(self) and p.n_states <= MOST_STATES:  # their rates need not be neighbours
            candidates = pair_merges(point.with_statistics())
        fewer = self._objective(likelihood, candidates[0])
        target = point.log_likelihood - (self.n_parameters_ - fewer.n_parameters)
        points = [fewer.at(fewer.theta(candidate), expect=False) for candidate in candidates]
        best = max(points, key=lambda merged: merged.log_likelihood)
        if target - 20 < best.log_likelihood < target:
            climb = Climb(fewer.at(best.theta))
            em(climb, 12, 1e-3)
            best = climb.point
        return best.log_likelihood >= target


def _has_marks(model: Fitting) -> bool:
    return bool(getattr(model, "marks", None))


def _from_centre(p: Parameters, centre: Floats) -> Parameters:
    at_zero = p.shifted(-centre)
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.abs(np.log(at_zero.flat() / p.flat()))
    if centre.size and (change > 250).any():
        raise ValueError(
            "the rates cannot be stated for covariates of zero, which is too far from their "
            "values; subtract each covariate's mean"
        )
    return at_zero
