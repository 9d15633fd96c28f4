import json

import pandas as pd
import pytest

from modulant import MMPPEstimator, load


def test_a_file_keeps_the_unit_that_it_was_fitted_with(tmp_path):
    dates, path = pd.date_range("2024-03-01", periods=9, freq="h"), tmp_path / "model.json"
    model = MMPPEstimator(1, time_unit="3600ns").fit(dates)
    model.save(path)
    document = json.loads(path.read_text("utf-8"))
    document["parameters"]["time_unit"] = 3600
    path.write_text(json.dumps(document))
    with pytest.warns(UserWarning, match="fitted with time_unit=3600 taken as"):
        assert load(path).score(dates) == model.score(dates)
