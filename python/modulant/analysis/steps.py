"""A step-function rate, held against the data."""

from typing import Any

import numpy as np
import pandas as pd

from modulant.analysis.checks import GoodnessOfFit, examine
from modulant.analysis.segments import episode_table, read_min_duration
from modulant.likelihoods.step_record import StepLikelihood
from modulant.models.model import Model


def step_episodes(likelihood: StepLikelihood, model: Model, min_duration: Any) -> pd.DataFrame:
    """A row for each step within each observed stretch."""
    shortest, runs = read_min_duration(likelihood, min_duration), likelihood.trace(model).runs
    if shortest == 0:
        return episode_table(likelihood, runs, np.ones(len(runs.states)))
    states = runs.absorbing_states(shortest)
    own = (runs.ends - runs.starts) * (states == runs.states)
    runs = runs._replace(states=states, time_in_state=own[:, None]).joined()
    lengths = runs.ends - runs.starts
    shares = np.divide(runs.time_in_state[:, 0], lengths, np.ones(len(lengths)), where=lengths > 0)
    return episode_table(likelihood, runs, shares)


def step_goodness_of_fit(
    likelihood: StepLikelihood, model: Model, rng: np.random.Generator
) -> GoodnessOfFit:
    events = likelihood.spells
    values, states = map(
        events.groups.arrange, (likelihood.residuals(model, rng), likelihood.states(model))
    )
    own = values
    if events.tick is None:
        own = np.where(np.isnan(values), np.nan, -np.expm1(-model.rates[states] * events.gaps()))
    return examine(values, events.groups.codes(), states, [own] * model.n_states)
