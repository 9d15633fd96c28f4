"""Fits to data that a model has simulated."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from modulant.fitting.objective import Objective
from modulant.fitting.options import Options
from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model
from modulant.utils.typing import Floats


def bootstrap(
    replicate: Callable[[np.random.Generator], Any],
    n_bootstrap: int,
    rng: np.random.Generator,
    options: Options,
) -> Floats:
    if not (isinstance(n_bootstrap, Integral) and n_bootstrap > 0):
        raise ValueError(f"n_bootstrap must be a positive whole number, got {n_bootstrap!r}")
    if n_bootstrap > 2**20:
        raise ValueError(f"n_bootstrap is {n_bootstrap:,}, and the limit is 2^20")
    tasks = (delayed(replicate)(stream) for stream in rng.spawn(n_bootstrap))
    # The bar counts tasks as they are handed out, since not every backend can yield results.
    return np.array(
        Parallel(options.n_jobs)(tqdm(tasks, "bootstrap", n_bootstrap, disable=not options.verbose))
    )


def refit(
    likelihood: Likelihood, model: Model, options: Options, rng: np.random.Generator
) -> tuple[Likelihood, Model]:
    """New data over the same spans, and a fit to it whose states match those of `model`."""
    data, template = likelihood.on(1).simulate(model, rng)[0], model.adapted(likelihood)
    objective = Objective(template, data)
    race = replace(options.race(), tol=max(options.tol, 1e-6), n_workers=1)
    if (climb := options.climb(race, objective, [template])) is None:
        raise ValueError("the simulated counts are beyond the limits of the exact likelihood")
    fit = climb.point.model.normalised()
    return data, fit if objective.names_states else fit.take(fit.order()[model.order().argsort()])
