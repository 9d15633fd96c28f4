"""Channels and unseen labels, of format version 5. The stored files are never rewritten."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import channel_twins as slow
import modulant
import twins

ARCHIVE = Path(__file__).parent / "version_5"
ROWS = pd.read_csv(ARCHIVE / "channels.csv")


def test_the_stored_channels_mean_what_they_did(tmp_path):
    model = modulant.load(ARCHIVE / "channels.json")
    steps = slow.steps(model, ROWS[model.channels_].to_numpy(float), np.full(len(ROWS), 0.5))
    total, _ = twins.dense_filter(model.initial_, steps)
    assert model.log_likelihood(ROWS) == pytest.approx(total, rel=1e-10)
    assert model.log_likelihood_ == pytest.approx(total, rel=1e-10)
    model.save(tmp_path / "a")
    assert json.loads((tmp_path / "a").read_text())["version"] == 5


def test_the_stored_share_of_unseen_labels_means_what_it_did():
    model = modulant.load(ARCHIVE / "unseen_labels.json")
    scores = model.score_samples(pd.DataFrame({"t": [0, 1, 2], "s": ["ok", "ok", "lost"]}))
    assert np.exp(scores[1:] + 1) == pytest.approx([0.9 * 0.75, 0.1])


@pytest.mark.parametrize(
    ("entry", "value", "message"),
    [
        ("channels", ["a", "a", "b"], "distinct names"),
        ("channels", ["a", "b"], "shape"),
        ("channel_rates", [[1, 1, -1], [1, 1, 1]], "negative"),
        ("rates", [1, 2], "the sums of channel_rates"),
    ],
)
def test_damage_is_named(entry, value, message, tmp_path):
    document = json.loads((ARCHIVE / "channels.json").read_text())
    document["fitted"][entry] = value
    (tmp_path / "a").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"is damaged.*{message}"):
        modulant.load(tmp_path / "a")
