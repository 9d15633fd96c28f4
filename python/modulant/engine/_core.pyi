from numpy.typing import ArrayLike

from modulant.utils.typing import Floats, Ints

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
    conditions: ArrayLike,
    first_states: ArrayLike,
    seed: int,
) -> tuple[Ints, Ints, Floats, Floats]: ...
def step_bounds(
    exposure: ArrayLike, events: ArrayLike, reach: ArrayLike, n_steps: int, penalty: float
) -> Ints: ...

class EventStep:
    def __init__(self, rates: ArrayLike, jumps: ArrayLike) -> None: ...
    # Changes `log_law` in place and returns the law as one row; None if the event is impossible.
    def advance(
        self, log_law: Floats, gap: float, kind: int, added_rate: float, evidence: Floats | None
    ) -> Floats | None: ...
