"""Event times, on the clock that a model's change points are on."""

from dataclasses import dataclass

from modulant.data.table import Table
from modulant.likelihoods.step_record import StepLikelihood, lay_out_steps
from modulant.readers.base import Reading
from modulant.readers.events import EventReader


@dataclass(frozen=True, kw_only=True)
class StepReader(EventReader):
    def read(self, table: Table, reading: Reading) -> StepLikelihood:
        is_free = reading.learns or not self.fitted["_cuts"].size  # one rate suits any clock
        return lay_out_steps(
            self.events(table, reading, (), None if is_free else self.fitted["_clock"])
        )
