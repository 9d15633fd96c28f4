"""Whether the data look as the model says that they should."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

from modulant.likelihoods.base import Likelihood
from modulant.models.model import Model
from modulant.utils.typing import Floats, Ints

MISFIT_LEVEL = 0.01  # a p-value below this is reported as misfit


@dataclass(frozen=True)
class GoodnessOfFit:
    """Tests of a model's residuals, which are independent and uniform if it is right.

    Attributes
    ----------
    statistic, pvalue : float
        The Kolmogorov-Smirnov test of uniformity. After a fit to the same data the p-value is too
        large.
    bootstrap_pvalue : float or None
        The p-value of `statistic` among refitted simulations, which corrects that.
    serial_correlation, serial_pvalue : float
        The correlation of successive residuals' normal scores, and its two-sided test.
    by_state : pandas.DataFrame
        Jones's test: for the rows decoded as each state (`n`), the Kolmogorov-Smirnov `statistic`
        and `pvalue` under that state's own law. Decoding selects the rows, so it is only a guide.
    """

    statistic: float
    pvalue: float
    serial_correlation: float
    serial_pvalue: float
    by_state: pd.DataFrame
    bootstrap_pvalue: float | None = None


def uniformity(values: Floats) -> tuple[float, float]:
    values = values[~np.isnan(values)]
    if values.size == 0:
        return np.nan, np.nan
    test = stats.ks_1samp(values, lambda u: u, method="exact" if values.size < 5000 else "asymp")
    return float(test.statistic), float(test.pvalue)


def check_residuals(values: Floats, sequences: Ints) -> tuple[float, float, float, float]:
    """The first four fields of `GoodnessOfFit`, for residuals in order of time."""
    is_seen = ~np.isnan(values)
    if not is_seen.any():
        raise ValueError("X has no residuals to test: no row follows another")
    scores = special.ndtri(values[is_seen].clip(1e-12, 1 - 1e-12))
    scores -= scores.mean()
    is_pair = np.diff(sequences[is_seen]) == 0
    correlation = float(scores[1:][is_pair] @ scores[:-1][is_pair] / max(scores @ scores, 1e-300))
    z = correlation * len(scores) / np.sqrt(max(is_pair.sum(), 1))
    return *uniformity(values), correlation, float(2 * special.ndtr(-abs(z)))


def examine(values: Floats, sequences: Ints, states: Ints, by_state: list[Floats]) -> GoodnessOfFit:
    """Test the residuals, and those under each state's law alone."""
    tests, is_seen = check_residuals(values, sequences), ~np.isnan(values)
    rows = [
        (((states == s) & is_seen).sum(), *uniformity(own[states == s]))
        for s, own in enumerate(by_state)
    ]
    frame = pd.DataFrame(rows, columns=["n", "statistic", "pvalue"]).rename_axis("state")
    return GoodnessOfFit(*tests, frame)


def goodness_of_fit(
    likelihood: Likelihood, model: Model, rng: np.random.Generator
) -> GoodnessOfFit:
    values, by_state = likelihood.residuals(model, rng), []
    for state in range(model.n_states):
        alone = model.take(np.array([state]))
        alone = alone.replace(jumps=model.chain.tidied(np.ones((1, 1))), initial=np.ones(1))
        alone = alone.with_rates(np.maximum(model.rates[[state]], 1e-12 * model.rates.max()))
        if likelihood.marks:  # a label that this state never gives must not rule out its row
            alone = alone.replace(marks=np.where(alone.marks == 0, 1e-100, alone.marks))
        by_state.append(likelihood.residuals(alone, rng))
    sequences = likelihood.record.sequence_of(likelihood.outcome_steps)
    return examine(values, sequences, likelihood.states(model), by_state)
