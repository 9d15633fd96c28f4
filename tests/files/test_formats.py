"""Encodings, packing, the typed formats, and the limits."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from modulant.data.files import read_table, source

TEXT = "time,place\n2021-03-24 13:55:36,Zürich\n2021-03-25 01:02:03,São João\n"


def zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for k, content in enumerate(contents):
            archive.writestr(f"{k}.csv", content)
    return buffer.getvalue()


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zipped])
def test_encodings_and_packing(read, encoding, pack):
    pd.testing.assert_frame_equal(read(pack(TEXT.encode(encoding))), read(TEXT))


@pytest.mark.parametrize(
    ("place", "encoding"),
    [
        ("São João €", "cp1252"),
        ("Łódź Kraków Gdańsk Białystok", "cp1250"),
        ("Москва и Нижний Новгород", "cp1251"),
        ("東京都の", "cp932"),
    ],
)
def test_code_page_is_named(read, place, encoding):
    data = f"time,place\n1,{place}\n".encode(encoding)
    with pytest.warns(UserWarning, match=f"read as {encoding}"):
        assert read(data).place[0] == place
    assert read(data, encoding=encoding).place[0] == place


def test_standard_input_and_open_files(read, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode()))))
    for file in ("-", io.StringIO(TEXT), io.BytesIO(TEXT.encode())):
        pd.testing.assert_frame_equal(read_table(file), read(TEXT))


@pytest.mark.parametrize(
    "text",
    [
        '{"t": 1, "a": {"b": "x"}}\n\n{"a": {"b": "y"}, "t": 2.5}\n',
        '[\n {"t": 1, "a.b": "x"},\n {"t": "2.5", "a.b": "y"}\n]',
        '{"rows": [{"t": 1, "a.b": "x"}, {"t": 2.5, "a.b": "y"}]}',
        '{"t": [1, 2.5], "a.b": ["x", "y"]}',
    ],
)
def test_json(read, text):
    assert read(text).to_dict("list") == {"t": [1, 2.5], "a.b": ["x", "y"]}


def test_workbook(read):
    rows = [
        [None, "Sightings"],
        [],
        [None, " Date", "Time", "n"],
        [None, dt.date(2021, 3, 24), dt.time(13, 55, 36), 1],
        [],
        [None, "25.03.2021", dt.time(0, 0), "2"],
    ]
    assert read(workbook(notes=[["About"]], data=rows)).to_dict("list") == {
        "Time": [pd.Timestamp("2021-03-24 13:55:36"), pd.Timestamp("2021-03-25")],
        "n": [1, 2],
    }


def test_numbers_typed_as_text(read):
    table = read(workbook(a=[["t", "n", "x"], ["0,5", "1.200", 1.234], ["1,5", "7", "2"]]))
    assert table.to_dict("list") == {"t": [0.5, 1.5], "n": [1200, 7], "x": [1.234, 2]}


def test_sheets(read):
    data = workbook(a=[["t"], [1], [2]], b=[["t"], [3], ["x"], [4]])
    with pytest.warns(UserWarning, match="read the sheet 'a'.*sheet='b'"):
        assert read(data).t.tolist() == [1, 2]
    with pytest.raises(ValueError, match="row 3 has 'x'"):
        read(data, sheet="B")
    with pytest.raises(ValueError, match="no sheet 'c'"):
        read(data, sheet="c")


def test_formula_without_a_result_is_a_bad_row(read):
    with pytest.raises(ValueError, match="row 4 has a formula without a saved result"):
        read(workbook(a=[["t"], [1], [2], ["=A3+1"]]))


def test_parquet(read):
    pytest.importorskip("pyarrow")
    frame = read(TEXT, timezone="Europe/Berlin").assign(
        big=pd.arrays.IntegerArray(np.array([2**60 + 1, 0]), np.array([False, True]))
    )
    data = frame.astype({"place": "category"}).set_axis([7, 3]).to_parquet()
    pd.testing.assert_frame_equal(read(data), frame)
    with pytest.raises(ValueError, match="damaged or cut short"):
        read(data[:-20])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(TEXT.encode())[:-9], "cut short"),
        (zipped(TEXT)[:-30], "cut short"),
        (zipped(TEXT)[:10] + zipped(TEXT)[50:], "damaged"),
        (zipped(TEXT, TEXT), "holds 2 files"),
        (b"\xd0\xcf\x11\xe0....", r"old \(.xls\)"),
        (b"<!DOCTYPE html>\n<p>Not found", "HTML"),
        (b"time\n1\n2\x003\n", "line 3 has a zero byte"),
        (TEXT.encode() * 2 + b"\xff", "line 7 is not valid utf-8.*encoding="),
        (b'[\n{"t": 1},\n{"t": ', "line 4 is not valid JSON"),
    ],
    ids=range(9),
)
def test_damaged_and_foreign_files(read, data, message):
    with pytest.raises(ValueError, match=message):
        read(data)


@pytest.mark.parametrize(
    "options",
    [
        *({"time": True}, {"time": (0, 1, 2)}, {"separator": "ab"}, {"decimal": ";"}),
        *({"unix": "h"}, {"header_line": -1}, {"encoding": "runes"}),
    ],
)
def test_bad_option_is_named(read, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read(TEXT, **options)


def test_line_limit(read):
    longest = "1," + "x" * (source.MAX_LINE_BYTES - 2)
    assert len(read(f"time,note\n{longest}\n")) == 1
    with pytest.raises(ValueError, match="line 2 is longer than the limit of 1,048,576 bytes"):
        read(f"time,note\n{longest}x\n")


def test_endless_line_is_refused_at_once():
    class Endless:
        n_reads = 0

        def read(self, size):
            self.n_reads += 1
            return b"1" * size

    with pytest.raises(ValueError, match="line 1 is longer"):
        read_table(stream := Endless())
    assert stream.n_reads == 1


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress, zipped])
def test_size_limit(read, monkeypatch, pack):
    monkeypatch.setattr(source, "MAX_UNPACKED_BYTES", 1000)
    assert len(read(pack(b"1\n" * 500))) == 500
    with pytest.raises(ValueError, match=r"1,000.*split it"):
        read(pack(b"1\n" * 501))
