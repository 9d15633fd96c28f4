"""Event times, as the gaps between them."""

from dataclasses import dataclass

from modulant.data.table import Table
from modulant.likelihoods.crowded import lay_out_crowded_gaps
from modulant.likelihoods.gaps import GapLikelihood, lay_out_gaps
from modulant.likelihoods.stamped_gaps import lay_out_stamped_gaps
from modulant.marks import Exponential, LogNormal
from modulant.models.marks import Emission
from modulant.readers.base import Reading
from modulant.readers.events import EventReader


@dataclass(frozen=True, kw_only=True)
class GapReader(EventReader):
    emission: str = "exponential"
    most_in_tick: int = 200

    def family(self) -> Emission:
        return Exponential() if self.emission == "exponential" else LogNormal()

    def read(self, table: Table, reading: Reading) -> GapLikelihood:
        if reading.window is not None:
            raise ValueError("GapHMMEstimator models whole gaps, so it takes no window")
        events = self.events(table, reading)
        if events.schedule is not None:
            table.field(self.time, "time").refuse_missing(events.blank_rows)
            events = events.whole_gaps()
        is_fit, is_continued = reading.purpose == "fit", reading.first_row > 0
        arguments = events, self.family(), is_continued, reading.purpose == "filter"
        data: GapLikelihood
        if events.tick is None:
            data = lay_out_gaps(*arguments[:3])
        elif self.is_crowded(events, reading):
            data = lay_out_crowded_gaps(*arguments)
        else:
            stamped = lay_out_stamped_gaps(*arguments)
            data = stamped.rough() if is_fit else stamped
        return data.adapted() if is_fit else data
