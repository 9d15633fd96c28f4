from numpy.typing import ArrayLike

from modulant._typing import Floats, Ints

MAX_STATES: int

def instruction_sets() -> list[str]: ...
def expm(stack: ArrayLike) -> Floats: ...
def stationary(generator: ArrayLike) -> Floats | None: ...
def stationary_gradient(generator: ArrayLike, weights: ArrayLike) -> Floats: ...
def stationary_update(
    rates: ArrayLike, jumps: ArrayLike, exposure: ArrayLike, starts: ArrayLike, floor: ArrayLike
) -> Floats: ...
def simulate_chain(
    generators: ArrayLike,
    durations: ArrayLike,
    regimes: ArrayLike,
    first_states: ArrayLike,
    seed: int,
) -> tuple[Ints, Ints, Floats, Floats]: ...
