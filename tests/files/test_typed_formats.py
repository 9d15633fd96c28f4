"""JSON and Parquet say what is text, and JSON comes in many layouts."""

import json

import pandas as pd
import pytest

FRAME = pd.DataFrame({"time": [1e-5, 1.5, 2.5], "release": ["1.1", "1.10", "2"]})
DATES = pd.date_range("2024-03-01", periods=3, freq="h", tz="UTC")


@pytest.mark.parametrize("orient", ["columns", "index", "split", "records"])
def test_layouts_of_a_frame(read, orient):
    assert read(FRAME.to_json(orient=orient)).to_dict("list") == FRAME.to_dict("list")


@pytest.mark.parametrize("orient", ["index", "split", "records"])
def test_layouts_of_a_series(read, orient):
    assert read(FRAME["time"].to_json(orient=orient)).to_numpy().tolist() == [[1e-5], [1.5], [2.5]]


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("orient", ["columns", "index", "split"])
@pytest.mark.parametrize("date_format", ["iso", "epoch"])
def test_times_in_the_index(read, orient, date_format):
    frame = pd.DataFrame({"calls": [3, 9, 4]}, DATES)
    table = read(frame.to_json(orient=orient, date_format=date_format))
    assert list(table[table.attrs["time"]]) == list(DATES)
    assert list(table["calls"]) == [3, 9, 4]


@pytest.mark.parametrize("text", ["[1e-05, 1.5, 2.5]", "[1E-5,1.5,25e-1]\n"])
def test_an_array_that_starts_with_an_exponent(read, text):
    assert read(text).to_numpy().tolist() == [[1e-5], [1.5], [2.5]]


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_text_in_parquet_stays_text(read, dtype):
    pytest.importorskip("pyarrow")
    table = read(FRAME.astype({"release": dtype}).to_parquet())
    assert list(table["release"]) == ["1.1", "1.10", "2"]


def test_times_in_quotes_and_numbers_among_words_are_numbers(read):
    table = read(json.dumps([{"time": "0.5", "size": 3}, {"time": "1.50", "size": "NA"}]))
    assert list(table["time"]) == [0.5, 1.5]
    assert table["size"].isna().tolist() == [False, True]


def test_rows_follow_their_numbers_and_another_index_is_kept(read):
    counts = pd.Series(range(30, 42))
    assert read(json.dumps(json.loads(counts.to_json()), sort_keys=True))["value"].equals(counts)
    by_year = read(counts.set_axis(range(1851, 1863)).to_json())
    assert by_year.iloc[0].tolist() == [1851, 30]
