"""States whose law has shrunk onto a few marks.

Any record has a few values that lie close together by chance. A narrow law on them gains without
bound, but for the floor on its spread, so the greatest likelihood is often such a spike. It is no
regime, and the starts are compared without that gain.
"""

import numpy as np

from modulant.fitting.objective import Point
from modulant.marks import Categorical
from modulant.utils.typing import Floats

_FEW, _NARROW = 4, np.log(10)  # marks beyond one for each column; a tenth of the usual spread


def spike_gains(point: Point) -> Floats:
    """By state, what a narrow law on a few marks gains over one of the usual width."""
    model, gains = point.model, np.zeros(point.model.n_states)
    if not point.objective.data.marks:
        return gains
    tables = point.objective.data.evidence.split(model.marks)
    for (mark, table), sums in zip(tables, point.expected.mark_sums, strict=True):
        weight = mark.weight(sums)
        is_few = weight < _FEW + np.prod(mark.values.shape[1:])
        if isinstance(mark.family, Categorical) or not is_few.any() or is_few.all():
            continue
        logs = mark.expected_log_density(table, sums)
        gain = logs - weight * logs[~is_few].sum() / weight[~is_few].sum()
        gains += np.where(is_few & (gain > _NARROW * weight), gain, 0.0)
    return gains
