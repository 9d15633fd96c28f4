"""Markov chains over the paths of jump processes. Every sequence runs from 0 to its span."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from modulant.utils.typing import Floats, Ints

# Offsets by sequence, and rising times.
_Stamps: TypeAlias = tuple[Ints, Floats]
# Offsets by track and sequence, then each stay's start and state.
_Paths: TypeAlias = tuple[Ints, Floats, Ints]
# The number of states, then sources and targets, sorted by target and source.
_Graph: TypeAlias = tuple[int, Ints, Ints]
# Gamma shapes and rates. None fixes the values.
_Prior: TypeAlias = tuple[Floats, Floats] | None
# Stamps, codes, and log p(code | state) by code. None: a code is the state. For endless states,
# a function of how many states the table must cover.
_Sightings: TypeAlias = tuple[_Stamps, Ints, Floats | Callable[[int], Floats] | None]
# Starts, ends, numbers of events, and the positions among the holes' stamps of a first and of a
# last event, or -1. With ticks, the times of events, marks and holes are only a start.
_Ticks: TypeAlias = tuple[_Stamps, Floats, Ints, Ints, Ints]
# Graph, rates by the parents' setting and edge, initial law, parents.
_Node: TypeAlias = tuple[_Graph, Floats, Floats, Ints]

class Sampler:
    """One chain, for one thread at a time."""

    def start(self, paths: _Paths | None = None) -> tuple[int, int] | None:
        """Take or find first paths. If there are none, the track and observation to blame."""
    def advance(
        self, n_draws: int, sweeps_per_draw: int = 1, adapting: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """Parameters, time in each state and jumps along each edge, with a row per draw."""
    def hold(self, parameters: Floats) -> None:
        """Fix the parameters, laid out as `advance` gives them."""
    def paths(self) -> _Paths: ...
    def states_at(self, stamps: _Stamps) -> Ints:
        """Shaped (tracks, times)."""
    def states_at_events(self) -> Ints:
        """For an MMPP with ticks: at a draw of the events' times, tick after tick."""
    def mark_counts(self) -> Floats:
        """For an MMPP with marks: how often the paths have each code in each state."""
    def set_marks(self, log_likelihoods: Floats) -> None:
        """Replace their table."""
    def log_posterior(self) -> tuple[float, Floats]:
        """Of the free rates' logarithms, with the paths summed out; and its rough gradient."""
    def move(self) -> Floats:
        """Make only the move with the paths summed out, and give the parameters after it."""

def mmpp(
    spans: Floats,
    events: _Stamps,
    holes: _Stamps,
    marks: _Sightings | None,
    rates: Floats,
    rates_prior: _Prior,
    graph: _Graph,
    jump_rates: Floats,
    jump_prior: _Prior,
    initial: Floats | None,
    method: str,
    seed: int,
    ticks: _Ticks | None = None,
    candidate_factor: float = 2.0,
    leaving_shapes: Floats | None = None,
) -> Sampler: ...
def mjp(
    spans: Floats,
    sightings: _Sightings,
    pseudocounts: Floats | None,
    graph: _Graph,
    jump_rates: Floats,
    jump_prior: _Prior,
    initial: Floats | None,
    method: str,
    seed: int,
    candidate_factor: float = 2.0,
    leaving_shapes: Floats | None = None,
) -> Sampler: ...
def birth_death(
    spans: Floats,
    sightings: _Sightings,
    rates: Floats,
    rates_prior: tuple[Floats, Floats],
    stationary: bool,
    initial: Floats | None,
    method: str,
    highest: int,
    margin: float,
    seed: int,
    candidate_factor: float = 2.0,
) -> Sampler: ...
def semi_markov(
    spans: Floats,
    sightings: _Sightings,
    graph: _Graph,
    shapes: Floats,
    shape_prior: _Prior,
    weights: Floats,
    weight_prior: _Prior,
    units: Floats,
    initial: Floats,
    memory: float,
    seed: int,
) -> Sampler: ...
def ctbn(
    spans: Floats,
    sightings: Sequence[_Sightings],
    nodes: Sequence[_Node],
    method: str,
    seed: int,
    candidate_factor: float = 2.0,
) -> Sampler: ...

class Amalgam:
    """The posterior of a network's joint state, which any number of threads may share."""

    def marginals(self) -> Floats:
        """A row for each of `rows`, with the nodes' laws side by side."""
    def sampler(self, seed: int) -> Sampler: ...

def amalgam(
    spans: Floats,
    sightings: Sequence[_Sightings],
    nodes: Sequence[_Node],
    jump_rates: Floats,
    rows: _Stamps,
) -> Amalgam | None: ...
def simulate_network(nodes: Sequence[_Node], span: float, seed: int) -> _Paths: ...
