"""What a model may have besides its states, and which of that suits an estimator and its data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from modulant.likelihoods.base import Likelihood
from modulant.models.excitation import KERNELS
from modulant.parameters.constraints import Constraints

# The harmonics that are tried. A week's 6th, 8th, 13th and 15th give weekends another daily shape.
_DAILY, _WEEKLY, _BY_DAYS = (1, 2, 4, 6, 10), (2, 8, 16, 24, 32), (1, 2, 3)
_FEWEST_CYCLES, _MOST_DAYS = 2.5, 50_000
_OF_EXCITATION = "branching_ratio", "excitation_time"
_DAILY_SLOTS = (288, 144, 96, 72, 48, 24, 12, 8, 6, 4, 3)


class Structure(NamedTuple):
    daily: int = 0  # harmonics
    weekly: int = 0
    excitation: str | None = None
    overdispersion: bool = False

    def cycles(self) -> dict[str, int]:
        return {name: n for name, n in (("D", self.daily), ("W", self.weekly)) if n}


@dataclass(frozen=True)
class Choices:
    """An option that the estimator sets, or does not have, has one value."""

    free: Sequence[str]  # the arguments that the estimator leaves to the search, besides cycles
    excitations: Sequence[str | None]
    overdispersions: Sequence[bool]
    daily: Sequence[int] = ()
    weekly: Sequence[int] = ()
    slots: int = 1  # in a day

    @classmethod
    def of(cls, arguments: dict[str, Any], data: Likelihood | None = None) -> "Choices":
        """Without `data` there are no cycles."""
        held = Constraints.of(arguments.get("fixed"), arguments.get("tied")).mention
        excitations: list[str | None] = [arguments.get("excitation")]
        if arguments.get("excitation", "") is None:
            is_needed = arguments.get("productivity") is not None or any(map(held, _OF_EXCITATION))
            excitations = [*([] if is_needed else [None]), *KERNELS]
            excitations = ["power"] if held("excitation_exponent") else excitations
        if data is not None and data.channel_counts is not None:
            excitations = [None]
        noise = arguments.get("overdispersion")
        noises = (
            [False] if noise is None else [True] if noise or held("dispersion") else [True, False]
        )
        free = [name for name in ("excitation", "overdispersion") if not arguments.get(name, True)]
        is_open = arguments.get("period", "") is None and not arguments.get("gaps")
        # A unit is enough to look for cycles, since a harmonic finds its own phase.
        if data is None or not is_open or data.rows.clock.unit is None:
            return cls(free, excitations, noises)
        return cls(free, excitations, noises, *_cycles(data))

    def first(self) -> Structure:
        return Structure(0, 0, self.excitations[0], self.overdispersions[0])

    def arguments(self, structure: Structure) -> dict[str, Any]:
        """What sets this structure in the estimator."""
        arguments = {name: getattr(structure, name) for name in self.free}
        if cycles := structure.cycles():
            slots = tuple(self.slots * (7 if name == "W" else 1) for name in cycles)
            own = {"period": tuple(cycles), "period_slots": slots, "harmonics": (*cycles.values(),)}
            arguments |= {name: x if len(cycles) > 1 else x[0] for name, x in own.items()}
        return arguments

    def simplified(self, structure: Structure) -> Structure:
        """A week's harmonics hold some of the day's, so several structures are one."""
        held = structure.weekly // 7
        least = next((n for n in self.daily if n >= held), 0) if held else 0
        return structure._replace(daily=max(structure.daily, least))

    def options(self) -> Iterator[tuple[str, Sequence[Any]]]:
        """Each field of a structure, with its values."""
        yield "excitation", self.excitations
        yield "daily", (0, *self.daily)
        yield "weekly", (0, *self.weekly)
        yield "overdispersion", self.overdispersions


def _cycles(data: Likelihood) -> tuple[list[int], list[int], int]:
    record, day = data.record, data.rows.clock.duration("D", "a day")
    n_days = record.sequence_lengths.sum() / day
    if data.bin_counts is not None:
        grain = record.usual_width
    else:  # finer slots would cost more than they tell
        grain = max(data.overhang, min(day / 24, 20 * record.span / data.rows.n_used), day / 96)
    if n_days > _MOST_DAYS or grain > 1.5 * day:
        return [], [], 1
    slots = next((n for n in _DAILY_SLOTS if n * grain < 1.01 * day), 1)
    daily = [n for n in _DAILY if 2 * n < slots and n_days >= _FEWEST_CYCLES]
    weekly = [n for n in (_WEEKLY if slots > 1 else _BY_DAYS) if 2 * n < 7 * slots]
    return daily, weekly if n_days >= 7 * _FEWEST_CYCLES else [], slots
