"""The study of bench/gatherings.py, on the CalIt2 door counts."""

import runpy
from pathlib import Path


def test_a_weekly_period_spares_a_stated_chain_most_false_alarms(real_data):
    study = runpy.run_path(str(Path(__file__).parents[2] / "bench" / "gatherings.py"))
    X, overlaps = study["read"](real_data)
    # The first gathering, from 11:00 to 14:00, is in the bins that are stamped 11:30 to 14:00.
    assert X["time"][overlaps[0]].dt.strftime("%H:%M").iloc[[0, -1]].tolist() == ["11:30", "14:00"]
    plain, weekly = (study["judge"](study["stated"](X, p), X, overlaps) for p in (None, "W"))
    assert weekly["marked"] - weekly["right"] < (plain["marked"] - plain["right"]) / 4
    assert weekly["right"] / weekly["marked"] > plain["right"] / plain["marked"]
