from typing import Any

from numpy.typing import ArrayLike, NDArray

from modulant.utils.typing import Floats, Ints

_Two = tuple[float, float]
# By step, as in cpp/sampling/points/stamped_gaps.hpp: moves, actions, ranks, ticks, widths before
# and widths. Then the transition matrix, the initial law, and the weights of states and places.
_GapRecord = tuple[Ints, Ints, Ints, Floats, Floats, Floats, Floats, Floats, Floats]

class StateSpaceRenewalChain:
    def __init__(
        self,
        waits: ArrayLike,
        shape: float | None,
        shape_prior: float,
        bound_prior: _Two,
        kernel_priors: tuple[_Two, _Two],
        seed: int,
        ticks: ArrayLike | None = None,
        stride: int = 1,
    ) -> None: ...
    def advance(
        self, n_sweeps: int, warmup: bool, probes: ArrayLike
    ) -> dict[str, NDArray[Any]]: ...

class DenseRenewalChain(StateSpaceRenewalChain): ...

class MaternChain:
    def __init__(
        self,
        points: ArrayLike,
        corner: _Two,
        is_soft: bool,
        radius: float,
        max_radius: float | None,
        probability: float,
        samples_probability: bool,
        intensity_prior: _Two,
        kernel_priors: tuple[_Two, _Two] | None,
        seed: int,
    ) -> None: ...
    def advance(
        self, n_sweeps: int, warmup: bool, probes: ArrayLike
    ) -> dict[str, NDArray[Any]]: ...
    def marks(self) -> list[list[float]]: ...

class StateSpaceProcess:
    def __init__(self, points: ArrayLike, length_scale: float) -> None: ...
    def draw(self, known: ArrayLike, seed: int) -> Floats: ...
    def regress(self, y: ArrayLike, noise: ArrayLike, amplitude: float) -> tuple[float, Floats]: ...

class DenseProcess(StateSpaceProcess): ...
class PlanarProcess(StateSpaceProcess): ...

def thin_renewal(
    times: ArrayLike, levels: ArrayLike, shape: float, follows_event: bool
) -> Ints: ...
def thin_pattern(
    points: ArrayLike, radii: ArrayLike, corner: _Two, probability: float, seed: int
) -> Ints: ...
def exponential_gaps(
    record: _GapRecord, task: str, rates: Floats, ceiling: float
) -> dict[str, Any]: ...
def tabulated_gaps(
    record: _GapRecord,
    task: str,
    entries: Ints,
    log_scales: Floats,
    kernels: Floats,
    tails: Floats,
) -> dict[str, Any]: ...
def gamma_hazard(age: float, shape: float) -> tuple[float, float]: ...
def polya_gamma(logits: ArrayLike, seed: int) -> Floats: ...
