"""Simulated columns, laid out as an estimator's parameters expect them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from modulant._typing import Column


def as_table(columns: Mapping[Column, Any]) -> Any:
    """A flat sequence or an array where one will do, and a frame for names or mixed types."""
    if set(columns) in ({0}, {-1}):
        return next(iter(columns.values()))
    positions = [column for column in columns if not isinstance(column, str)]
    names = [column for column in columns if isinstance(column, str)]
    width = max([0, *(p + 1 for p in positions)]) - min([0, *positions])
    width = max(width, len(columns))
    placed = {position % width: position for position in positions}
    labels = [placed[i] if i in placed else names.pop(0) if names else i for i in range(width)]
    frame = pd.DataFrame(dict(columns)).reindex(columns=labels)
    is_plain = len(positions) == len(columns) and (frame.dtypes == np.float64).all()
    return frame.to_numpy(copy=True) if is_plain else frame
