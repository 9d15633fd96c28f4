from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture(scope="session")
def archive():
    """Files of format version 1. Every release must read them, so they are never rewritten."""
    return Path(__file__).parent / "version_1"


@pytest.fixture(scope="session")
def rows(archive):
    """Events over a change of the clocks, with a column for every use."""
    frame = pd.read_csv(archive / "rows.csv")
    return frame.assign(when=pd.to_datetime(frame["when"], utc=True).dt.tz_convert("Europe/Berlin"))
