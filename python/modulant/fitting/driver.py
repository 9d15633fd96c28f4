"""The one way from a model and its data to a fit, whether the data is here or on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import numpy as np
from joblib import effective_n_jobs
from tqdm import tqdm

from modulant.fitting.objective import Evaluator, Objective
from modulant.fitting.options import Options
from modulant.fitting.screening import best_of, make_starts, shortlist
from modulant.fitting.solvers import Climb
from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model

Found = TypeVar("Found")

OTHER_SHAPES = "warm_start needs the same n_states, marks, period and covariates as the last fit"
_FINALISTS = 3  # among the starts that several parts propose


class Parted(Evaluator, Protocol):
    """Data that is held elsewhere, in parts."""

    def on_samples(self, work: Callable[[Likelihood], Found]) -> Sequence[Found]:
        """The results of work on a few of the largest parts, each taken by itself."""


class Fit(NamedTuple):
    model: Model  # as it is reported
    climb: Climb

    @property
    def log_likelihood(self) -> float:
        return self.climb.point.log_likelihood

    def attributes(self) -> dict[str, Any]:
        climb = self.climb
        return self.model.attributes() | {
            "log_likelihood_": self.log_likelihood,
            "n_parameters_": climb.point.objective.space.n_parameters,
            "history_": np.array(climb.history),
            "n_iter_": len(climb.history),
            "converged_": bool(climb.converged),
        }


def fit(
    model: Model, data: Likelihood | Parted, options: Options, seeds: Sequence[Model] = ()
) -> Fit:
    """Fit from the `seeds`, which are earlier fits, or else from starts of our own."""
    race, local = options.race(), data if isinstance(data, Likelihood) else None
    if local is None or local.is_long:  # one pass keeps all workers busy, so starts take turns
        race = replace(race, n_workers=1)
    if local is not None:
        data = local = local.on(effective_n_jobs(options.n_jobs) if local.is_long else 1)
    objective = Objective(model.adapted(data), data)
    if any(_shapes(seed) != _shapes(objective.template) for seed in seeds):
        raise ValueError(OTHER_SHAPES)
    starts = [objective.template.adopt(seed) for seed in seeds]
    with _progress(objective, options.verbose):
        if local is None:
            starts = _proposed_by_parts(objective, cast(Parted, data), starts, options)
        else:
            starts = starts or make_starts(objective, local, options)
            starts = shortlist(objective, local, starts, options, regroups=not seeds)
        climb = options.climb(race, objective, starts)
    if climb is None:
        if local is not None:  # which can name the row
            with suppress(np.linalg.LinAlgError):
                local.infer(objective.model(objective.theta(starts[0])), "likelihood")
        raise ValueError(
            "no start gives these data a likelihood; check initial, transitions and fixed. If "
            "part of a covariance is fixed, give its family starting values that agree"
        )
    found = climb.point.model.normalised()
    return Fit(found if objective.names_states else found.take(found.order()), climb)


def _proposed_by_parts(
    objective: Objective, data: Parted, seeds: list[Model], options: Options
) -> list[Model]:
    options = replace(options, n_jobs=1)
    proposals = data.on_samples(partial(_propose_for_whole, objective.template, options, seeds))
    if len(proposals[0]) == 1:
        return proposals[0]
    return options.race().likeliest(objective, list(chain(*proposals)))[:_FINALISTS]


def _propose_for_whole(
    template: Model, options: Options, seeds: list[Model], part: Likelihood
) -> list[Model]:
    """The stated start, or else the best fits to one part."""
    objective = Objective(template, part)
    starts = seeds or make_starts(objective, part, options)
    if len(starts) == 1:
        return starts
    return [
        *best_of(options.race(), objective, shortlist(objective, part, starts, options))[:2],
        starts[0],
    ]


def _shapes(model: Model) -> dict[str, tuple[int, ...]]:
    return {name: values.shape for name, values in model.values.items()}


@contextmanager
def _progress(objective: Objective, verbose: int) -> Iterator[None]:
    if not verbose:
        yield
        return
    with tqdm(desc=f"{objective.template.n_states} states", unit=" passes") as bar:
        objective.on_pass = bar.update
        yield
    objective.on_pass = None
