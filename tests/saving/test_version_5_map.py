"""A MAP in format version 5. Every release must read the stored file, so it is never rewritten."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import arrival_twins as slow
import modulant

ARCHIVE = Path(__file__).parent / "version_5"
ROWS = pd.read_csv(ARCHIVE / "map_rows.csv")


def test_the_stored_model_means_what_it_did():
    model = modulant.load(ARCHIVE / "map.json")
    total, _, _ = slow.smooth(model.initial_, slow.steps(model, ROWS["t"].to_numpy()))
    assert model.log_likelihood(ROWS) == pytest.approx(total, rel=1e-9)
    assert model.log_likelihood_ == pytest.approx(total, rel=1e-9)


def test_a_model_comes_back_whole(tmp_path):
    model = modulant.MAPEstimator(time="t", fixed={"D1[0, 0]": 0}).fit(ROWS)
    model.save(path := tmp_path / "a")
    loaded = modulant.load(path)
    assert json.loads(path.read_text())["version"] == 5
    assert loaded.get_params() == model.get_params()
    for name in (name for name in vars(model) if name.endswith("_")):
        assert_array_equal(getattr(loaded, name), getattr(model, name), name)


@pytest.mark.parametrize(
    ("entry", "value", "message"),
    [
        ("D1", [[1, -1], [0, 1]], "negative"),
        ("D0", [[-1, 1]], "shape"),
        ("D0", [[-1, 1], [1, -1]], "sum to zero"),
        ("rates", [1, 2], "row sums of D1"),
    ],
)
def test_damage_is_named(entry, value, message, tmp_path):
    document = json.loads((ARCHIVE / "map.json").read_text())
    document["fitted"][entry] = value
    (tmp_path / "a").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"is damaged.*{message}"):
        modulant.load(tmp_path / "a")
