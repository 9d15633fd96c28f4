"""Whole hidden paths of an MMPP, given its events and known parameters."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from modulant.engine import _jumps
from modulant.sampling.jumps import Jumps
from modulant.sampling.sequences import EventSequences, Paths
from modulant.utils.random import as_rng
from modulant.utils.typing import Floats, Seed

# Sweeps that make a path all but independent of the one before.
SWEEPS_PER_PATH = 25
_WARMUP_SWEEPS = 200
_MOST_PATHS, _MOST_STAYS = 2**24, 2**26  # of one call


def check_n_paths(n_paths: Any) -> int:
    if not isinstance(n_paths, Integral) or isinstance(n_paths, bool) or n_paths < 1:
        raise ValueError(f"n_paths must be a whole number, at least 1; got {n_paths!r}")
    if int(n_paths) > _MOST_PATHS:
        raise ValueError(f"n_paths is {n_paths:,}, and the limit is 2^24")
    return int(n_paths)


def sample_mmpp_paths(
    sequences: EventSequences,
    rates: Floats,
    generator: Floats,
    initial: Floats,
    n_paths: int,
    random_state: Seed,
    log_marks: Floats | None = None,
) -> pd.DataFrame:
    """Paths of the hidden chain given the events and known parameters, with a row per stay.

    `log_marks` has each event's log density in each state, in the order of the record.
    """
    n_paths = check_n_paths(n_paths)
    events, jumps = sequences.events, Jumps.where(generator > 0)
    stamps = events.groups.offsets, sequences.times
    marks = None if log_marks is None else (stamps, np.arange(len(events)), log_marks)
    sampler = _jumps.mmpp(
        sequences.spans,
        sequences.arrivals,
        sequences.holes,
        marks=marks,
        rates=rates,
        rates_prior=None,
        graph=jumps.graph,
        jump_rates=jumps.pick(generator),
        jump_prior=None,
        initial=initial,
        method="auto",
        seed=int(as_rng(random_state).integers(2**63)),
        ticks=sequences.ticks,
    )
    sequences.start(sampler, marks is not None).advance(1, _WARMUP_SWEEPS, adapting=True)

    def draw() -> Paths:
        sampler.advance(1, SWEEPS_PER_PATH)
        return sampler.paths()

    # However short a path is, it takes the memory of eight stays.
    if (n_stays := n_paths * (len(sampler.paths()[1]) + 8)) > _MOST_STAYS:
        raise ValueError(
            f"{n_paths:,} paths would take the room of {n_stays:.2g} stays, and the limit is 2^26; "
            "lower n_paths"
        )
    return sequences.frame(draw() for _ in range(n_paths))
