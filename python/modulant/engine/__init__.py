"""The compiled kernels for this processor, and the form of a call to them."""

import os
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from modulant.engine import _core
from modulant.utils.typing import Bools, Floats, Ints

Task = Literal["likelihood", "score", "filter", "expect", "smooth", "viterbi", "mass"]


class Lookup(NamedTuple):
    """Step k has the values `table[rows[k]]`, one for each state. No rows: all take the first."""

    table: Floats
    rows: Ints | None = None


class Parabola(NamedTuple):
    """A log density in each state that is at most quadratic in each step's value."""

    values: Floats
    coefficients: Floats  # (states, 4): centre, constant, slope and sharpness


@dataclass
class Request:
    """What to compute, and all about a record that is not its model's affair.

    cpp/inference/record.hpp and evidence.hpp say what the fields mean.
    """

    task: Task
    initial: Floats
    kinds: NDArray[np.uint8]
    n_threads: int = 1
    features: Floats | None = None
    coefficients: Floats | None = None
    log_densities: Floats | None = None
    log_entry: Floats | None = None
    log_terminal: Floats | None = None
    filtered: Floats | None = None  # for "mass"
    keeps_filtered: bool = False  # whether "smooth" gives the filtered laws too
    for_gradient: bool = False  # whether the caller asked for "expect", whatever `task` has become
    labels: tuple[Lookup, ...] = ()
    parabolas: tuple[Parabola, ...] = ()
    rates: Lookup | None = None
    added: Floats | None = None


class Result:
    """What a kernel returns. Beyond the first four, each field belongs to one task."""

    log_likelihood: float
    log_last: Floats  # the filtered law after the last step
    n_exact_chunks: int  # that the fast path could not vouch for
    n_products: float  # of blocks, in the lattices of a population
    scores: Floats
    filtered: Floats
    smoothed: Floats
    states: Ints
    mass: Floats
    # Posterior expectations, from "expect" and "smooth". The last six are by condition.
    starts: Floats
    feature_sums: Floats
    label_sums: list[Floats]  # with `for_gradient`: the derivatives by those fields of the request
    by_rates: Floats
    by_added: Floats
    mark_sums: list[Floats]  # added by `Likelihood.run`
    event_counts: Floats  # of a MAP: from the state before an event to the state after it
    uses: Floats  # of each entry of a table of ticks
    departure_score: float  # the derivative of the log-likelihood by log μ
    # Added where there is excitation or noise: derivatives, and what stands for information.
    by_weight: Floats
    by_decay: Floats
    by_productivity: float
    by_dispersion: float
    offspring: float
    dispersion_information: float
    profile_counts: Floats  # if a profile acts on more than the background, by condition
    profile_means: Floats
    value_counts: Floats  # of states seen at visits
    # Added where there are channels: by state and channel, and by state.
    channel_events: Floats
    channel_exposures: Floats
    state_exposures: Floats
    events: Floats
    observed_time: Floats
    time_in_state: Floats
    jump_counts: Floats

    def __init__(self, fields: dict[str, object]) -> None:
        vars(self).update(fields)


class Pieces(NamedTuple):
    """Stretch i of time is the pieces `offsets[i]:offsets[i + 1]`, each in one condition."""

    offsets: Ints
    durations: Floats
    conditions: Ints


class Cells(NamedTuple):
    """The distinct steps of a population: from `starts` to `ends` over one of the stretches."""

    pieces: Pieces
    intervals: Ints
    starts: Ints
    ends: Ints


class Routes(NamedTuple):
    """The ways through a tick; cpp/models/tick_marks.hpp says what the fields mean."""

    times: Floats
    blends: Ints
    ends: Ints
    rates: Floats
    chances: Floats


class Kernels(Protocol):
    """The type of every `_kernels_*` extension module."""

    def events(
        self,
        request: Request,
        clock: Floats,
        cumulative: bool,
        pieces: Pieces | None,
        rates: Floats,
        generators: Floats,
        silent: bool = False,  # whether the rates' factors at the events are left to the evidence
    ) -> dict[str, object]: ...

    def arrival_process(
        self,
        request: Request,
        clock: Floats,
        cumulative: bool,
        pieces: Pieces | None,
        rates: Floats,
        generators: Floats,
        d1: Floats,
    ) -> dict[str, object]: ...

    def changes(
        self,
        request: Request,
        pieces: Pieces,
        rates: Floats,
        generators: Floats,
        sources: Ints,
        targets: Ints,
        counts: Floats,
    ) -> dict[str, object]: ...

    # cpp/models/excitation.hpp has the equations of these four.

    def event_sums(
        self,
        gaps: Floats,
        restarts: Bools,
        observed: Bools,
        sizes: Floats,
        terms: Floats,
        with_masses: bool,
    ) -> tuple[Floats, Floats, float]: ...

    def event_sums_gradient(
        self,
        gaps: Floats,
        restarts: Bools,
        observed: Bools,
        sizes: Floats,
        terms: Floats,
        by_rate: Floats,
        with_sizes: bool,
        with_decays: bool,
    ) -> tuple[Floats, Floats]: ...

    def count_averages(
        self, gaps: Floats, restarts: Bools, counts: Floats, exposures: Floats, terms: Floats
    ) -> Floats: ...

    def count_averages_gradient(
        self,
        gaps: Floats,
        restarts: Bools,
        counts: Floats,
        exposures: Floats,
        terms: Floats,
        by_level: Floats,
    ) -> tuple[Floats, Floats]: ...

    # And cpp/models/negative_binomial.hpp those of these three.

    def count_log_ratios(self, counts: Floats, means: Floats, sizes: Floats) -> Floats: ...

    def count_slopes(
        self, counts: Floats, means: Floats, sizes: Floats, posterior: Floats
    ) -> tuple[Floats, Floats, Floats]: ...

    def count_totals(
        self, counts: Floats, repeats: Floats, mean: float, size: float
    ) -> tuple[float, float, float]: ...

    def population(
        self,
        request: Request,
        cells: Cells,
        entries: Ints,
        rates: Floats,
        generators: Floats,
        departure_rate: float,
        at_most: bool,
    ) -> dict[str, object]: ...

    def arrivals(
        self,
        request: Request,
        cells: Cells,
        entries: Ints,
        rates: Floats,
        generators: Floats,
        departure_rate: float,
    ) -> Floats: ...

    def tick_table(
        self,
        request: Request,
        cells: Cells,
        tails: Ints,
        rates: Floats,
        generators: Floats,
        state: int,
        tilt: float,
    ) -> dict[str, object]: ...

    def tick_statistics(
        self,
        request: Request,
        cells: Cells,
        tails: Ints,
        rates: Floats,
        generators: Floats,
        uses: Floats,
    ) -> dict[str, Floats]: ...

    def ticks(
        self,
        request: Request,
        gaps: Floats,
        pieces: Pieces | None,
        logs: Floats,
        entries: Ints,
        rates: Floats,
        generators: Floats,
    ) -> dict[str, object]: ...

    def mark_logs(
        self, routes: Routes, log_densities: Floats, offsets: Ints, cells: Ints, running: bool
    ) -> Floats: ...

    def mark_weights(
        self, routes: Routes, log_densities: Floats, offsets: Ints, cells: Ints, uses: Floats
    ) -> tuple[Floats, Floats]: ...

    def trace(
        self, record: object, bins: object | None, edges: Floats, tolerance: float
    ) -> dict[str, Any]: ...

    def powers_of_two(self, exponents: Floats) -> Floats: ...

    def chain(self, request: Request, matrices: Floats, entries: Ints) -> dict[str, object]: ...


def _choose_instruction_set() -> str:
    usable = _core.instruction_sets()
    wanted = os.environ.get("MODULANT_INSTRUCTION_SET", "").strip().lower() or usable[-1]
    if wanted not in usable:
        raise ImportError(
            f"MODULANT_INSTRUCTION_SET is {wanted!r}, but this processor runs only {usable}"
        )
    return wanted


instruction_set = _choose_instruction_set()
kernels: Kernels = import_module(f"modulant.engine._kernels_{instruction_set}")
