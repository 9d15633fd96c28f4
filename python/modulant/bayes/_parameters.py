"""The states, jumps, initial laws and priors that a caller states for a jump process."""

from typing import Any

import numpy as np
from scipy import sparse

from modulant.parameters.checks import check_distribution, check_generator, check_transitions
from modulant.sampling.jumps import Jumps
from modulant.utils.typing import Floats

Prior = tuple[Floats, Floats]


def read_jumps(generator: Any, transitions: Any, n_states: int) -> tuple[Jumps, Floats | None]:
    """The allowed jumps, and their rates if a generator fixes them."""
    if sparse.issparse(transitions):
        transitions = transitions.toarray()
    if generator is None:
        return Jumps.where(check_transitions(transitions, n_states)), None
    jumps, rates = read_generator(generator, "generator", n_states)
    if transitions is not None:
        allowed = jumps.pick(check_transitions(transitions, n_states))
        if not allowed.all():
            i, j = jumps.sources[allowed.argmin()], jumps.targets[allowed.argmin()]
            raise ValueError(
                f"generator has a jump from state {i} to {j}, which transitions forbids; "
                "set that rate to zero, or leave transitions out"
            )
    return jumps, rates


def read_generator(generator: Any, name: str, n_states: int) -> tuple[Jumps, Floats]:
    """The jumps of a generator and their rates. A sparse one is made dense only to be refused."""
    if sparse.issparse(generator):
        matrix = sparse.csr_array(generator, dtype=float)
        if matrix.shape == (n_states, n_states) and np.isfinite(matrix.data).all():
            jumps = Jumps.where(matrix > 0)
            rates = jumps.pick(matrix)
            leaving = np.bincount(jumps.sources, rates, n_states)
            is_tidy = (matrix < 0).sum() == (matrix.diagonal() < 0).sum()
            if is_tidy and np.allclose(-matrix.diagonal(), leaving, rtol=1e-4, atol=0):
                return jumps, rates
        generator = matrix.toarray()
    matrix = check_generator(generator, name, n_states)
    jumps = Jumps.where(matrix > 0)
    return jumps, jumps.pick(matrix)


def read_initial(initial: Any, n_states: int) -> Floats | None:
    """The initial law, or None for the stationary one."""
    is_stationary = isinstance(initial, str) and initial == "stationary"
    return None if is_stationary else read_law(initial, n_states)


def read_law(initial: Any, n_states: int) -> Floats:
    if isinstance(initial, str) and initial == "uniform":
        return np.full(n_states, 1 / n_states)
    return check_distribution(initial, "initial", n_states)


def read_prior(
    prior: Any, name: str, over: Jumps | int, default: Any, form: str = "(shape, rate)"
) -> Prior:
    """A pair of positive values for each of the jumps, or for each of so many states."""
    if prior is None:
        first, second = (np.full(over if isinstance(over, int) else len(over), x) for x in default)
        return first.astype(float), second.astype(float)
    try:
        first, second = prior
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair {form}; got {prior!r}") from None
    return read_positive(first, name, over), read_positive(second, name, over)


def read_jump_prior(settings: Any, jumps: Jumps, mean_stay: float) -> tuple[Prior, Floats | None]:
    """A shape and a rate for each jump and, for the gamma-Dirichlet prior, a shape for each state.

    The jumps' shapes are then the Dirichlet's, and their rates those of their sources. By default
    a leaving rate has the mean 1 / `mean_stay`.
    """
    if settings.leaving_prior is None and settings.destination_prior is None:
        default = 1, mean_stay * jumps.rivals
        return read_prior(settings.generator_prior, "generator_prior", jumps, default), None
    if settings.generator_prior is not None:
        raise ValueError(
            "generator_prior is a prior on each jump rate, and leaving_prior and destination_prior "
            "are another on the same rates; give one or the other"
        )
    d = jumps.n_states
    shapes, rates = read_prior(settings.leaving_prior, "leaving_prior", d, (1, mean_stay))
    weights = 1 if settings.destination_prior is None else settings.destination_prior
    return (read_positive(weights, "destination_prior", jumps), rates[jumps.sources]), shapes


def read_positive(values: Any, name: str, over: Jumps | int) -> Floats:
    """A number, or an array with one for each jump or state, as one for each."""
    shape = (over,) if isinstance(over, int) else (over.n_states, over.n_states)
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers; got {values!r}") from None
    if array.shape not in ((), shape):
        raise ValueError(
            f"{name} takes a number or an array of shape {shape}; got shape {array.shape}"
        )
    array = np.broadcast_to(array, shape)
    array = array.copy() if isinstance(over, int) else over.pick(array)
    if (bad := ~((array > 0) & (array < np.inf))).any():
        raise ValueError(f"{name} must be positive and finite; it has {array[bad][0]}")
    return array


def scattered(values: Floats, rng: np.random.Generator) -> Floats:
    """Starting values that differ among chains, so that R-hat can tell if they have met."""
    return values * np.exp(0.5 * rng.standard_normal(np.shape(values)))
