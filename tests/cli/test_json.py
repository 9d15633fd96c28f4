import json

import numpy as np
import pandas as pd
import pytest

from modulant.cli.json import as_json


def test_a_table_is_written_as_the_standard_library_writes_its_records():
    table = pd.DataFrame(
        {
            "100%": [0.1, np.inf, np.nan],
            7: [1, -2, 2**62],
            'a "b"': ["%s", "two\nlines", None],
            "when": pd.to_datetime(["2020-01-02 03:04:05", None, "2021-01-01 00:00:00"]),
            "flag": [True, False, True],
            "some": pd.array([1, None, 3], "Int64"),
        }
    )
    records = [
        dict(zip(map(str, table.columns), row, strict=True))
        for row in [
            (0.1, 1, "%s", "2020-01-02T03:04:05", True, 1),
            (None, -2, "two\nlines", None, False, None),
            (None, 2**62, None, "2021-01-01T00:00:00", True, 3),
        ]
    ]
    facts = {"rates": np.array([1.5, np.nan]), "rows": table, "none": table[:0]}
    expected = {"rates": [1.5, None], "rows": records, "none": []}
    assert as_json(facts) == json.dumps(expected, indent=2)


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Berlin", "Asia/Kolkata"])
@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_dates_are_written_as_isoformat_does(zone, unit):
    texts = [
        "1960-01-01 00:00:00.5",
        "2021-01-01",
        "2021-07-01 12:00:00.000000001",
        "2021-07-02 00:00:01.000002",
    ]
    dates = pd.Series(pd.to_datetime(texts, format="ISO8601")).dt.as_unit(unit).dt.tz_localize(zone)
    rows = json.loads(as_json({"rows": dates.to_frame("t")}))["rows"]
    assert [row["t"] for row in rows] == [date.isoformat() for date in dates]
