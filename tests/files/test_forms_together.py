"""A random table, saved with a random choice of every form at once, reads back as it was."""

import csv
import gzip
import io
import json
import random
import warnings

import pandas as pd
import pytest

from modulant.data.files import find_column

PLACES = ["Zürich", "café, bar", 'the "Mill"', "a;b", "NA", "#7", "São João", "=1+1", "pier 39"]
FORMATS = [
    *("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d/%m/%Y %H:%M:%S"),
    *("%d.%m.%Y %H:%M:%S", "%a %b %d %H:%M:%S %Y", "%d/%b/%Y:%H:%M:%S %z", "%Y-%m-%dT%H:%M:%S%z"),
]
TITLES = ["Sensor export", "Exported on 2021-04-01", "# rate: 5 Hz, gain 2", "", "Site 4; north"]


def make_truth(rng):
    """Events around a change of the clocks, on days that settle the order of day and month."""
    n = rng.choice([2, 3, 10, 40])
    seconds = sorted(rng.sample(range(1616700000, 1617100000), n))
    return pd.DataFrame(
        {
            "time": pd.to_datetime(seconds, unit="s", utc=True),
            "size": [rng.randrange(-9999, 99999) / 100 + 0.5**4 for _ in seconds],
            "count": [rng.randrange(200) for _ in seconds],
            "place": rng.sample(PLACES * 5, n - 1) + rng.sample(PLACES[:4], 1),
        }
    )


def write_times(times, rng):
    form = rng.choice([*FORMATS, "unix", "unix", "split", "split"])
    if form == "unix":
        ticks = rng.choice([1, 10**3, 10**6, 10**9])
        return {"time": [int(time.timestamp()) * ticks for time in times]}
    if form == "split":
        date = times.dt.strftime(rng.choice(["%Y-%m-%d", "%m/%d/%y", "%d.%m.%Y"]))
        return {"date": date.tolist(), "time": times.dt.strftime("%H:%M:%S").tolist()}
    local = times.dt.tz_convert("Europe/Berlin") if "%z" in form else times
    return {"time": local.dt.strftime(form).tolist()}


def with_clutter(names, rows, rng):
    rows = [*([names] if names else []), *rows]
    width = len(rows[0]) if len(rows[0]) > 1 else 0
    for _ in range(rng.choice([0, 0, 3])):
        rows.insert(rng.randint(0, len(rows)), rng.choice([[], [""] * width]))
    titles = TITLES if names else TITLES[:-1]  # the last would be a header of two columns
    return [[title] for title in rng.sample(titles, rng.choice([0, 0, 1, 3]))], rows


def encode(text, rng):
    text = text.replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    data = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    return gzip.compress(data) if rng.random() < 0.3 else data


def as_delimited(names, rows, rng):
    separator = rng.choice(",;\t|")
    if separator != "," and rng.random() < 0.6:
        rows = [[str(c).replace(".", ",") if type(c) is float else c for c in row] for row in rows]
    titles, rows = with_clutter(names, rows, rng)
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    text = io.StringIO()
    text.writelines(f"{title}\n" for (title,) in titles)
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n").writerows(rows)
    return encode(text.getvalue()[: rng.choice([None, -1])], rng)


def as_json_lines(names, rows, rng):
    records = [dict(zip(names, row, strict=True)) if names else row for row in rows]
    return encode("\n".join(json.dumps(record, ensure_ascii=False) for record in records), rng)


def as_workbook(names, rows, rng):
    book = pytest.importorskip("openpyxl").Workbook()
    for part in with_clutter(names, rows, rng):
        for row in part:
            book.active.append([str(c) if type(c) is int and c > 1e15 else c for c in row])
    for row in book.active:
        for cell in row:
            cell.data_type = "s" if cell.data_type == "f" else cell.data_type
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def as_parquet(names, rows, rng):
    pytest.importorskip("pyarrow")
    return pd.DataFrame(rows, columns=names or list("abcde"[: len(rows[0])])).to_parquet()


@pytest.mark.parametrize("seed", range(300))
def test_forms_together(read, seed):
    rng = random.Random(seed)
    truth = make_truth(rng)
    others = rng.sample(["size", "count", "place"], rng.randint(0, 3))
    blocks = [{name: truth[name].tolist()} for name in others]
    blocks.insert(rng.randint(0, len(others)), write_times(truth.time, rng))
    columns = {name: cells for block in blocks for name, cells in block.items()}
    spell = rng.choice([str, str.upper, str.title, " {} ".format, None])
    save = rng.choice([*[as_delimited] * 6, as_json_lines, as_workbook, as_parquet])
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    data = save(spell and [spell(name) for name in columns], rows, rng)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "the file is not UTF-8")
        if not spell:  # a title above a single column is its name
            warnings.filterwarnings("ignore", "passed over comments|.*taken as the header")
        table = read(data, timezone="UTC")

    expected = truth[[name for name in columns if name != "date"]]
    assert table.shape == expected.shape
    assert table.attrs["time"] == table.columns[list(expected).index("time")]
    if spell:
        assert [find_column(list(table), name) for name in expected] == list(table)
    pd.testing.assert_frame_equal(
        table.set_axis(expected.columns, axis=1), expected, check_dtype=False, rtol=1e-14
    )
