"""Fuzz the readers: any bytes must give a table or a clear refusal, and soon. Needs atheris.

python bench/fuzz.py [CORPUS_FOLDER] -max_total_time=600

The first two bytes of an input choose the options and the way in. The rest is the file.
"""

import contextlib
import gzip
import io
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import pandas as pd

with atheris.instrument_imports(include=["modulant"]):
    from modulant import convert, read_table
    from modulant.data.files import ReadOptions
    from modulant.data.files.follow import Follower
    from modulant.data.remedies import InputError

OPTIONS = [
    *[{}] * 8,
    *({"skip_bad_rows": True}, {"log": True}, {"log": False}, {"match": "e"}, {"columns": []}),
    *({"timezone": "Europe/Berlin"}, {"timezone": "America/Havana", "skip_bad_rows": True}),
    *({"dayfirst": True}, {"yearfirst": True}, {"year": 2023}, {"serial_days": True}),
    *({"unix": "ms"}, {"date_format": "%d %b %H:%M", "year": 2024}, {"separator": "space"}),
    *({"decimal": ","}, {"header_line": 2}, {"time": (0, 1)}, {"time": (0, 1, 2)}, {"time": 0}),
    {"encoding": "cp1250"},
]
TEXTS = [
    "2023-05-18T13:55:36.25Z INFO up\n\tat a.b(C.java:3)\n2023-05-18T13:55:37+02:00 WARN a, b\n",
    "Dec 31 23:59:59 host a[1]: up\nJan  1 00:00:01 host a[1]: down again\nFeb 29 10:00:00 h b\n",
    "I0518 13:55:36.123456 17 a.go:9] up\nE0518 13:55:37.000000 17 a.go:9] down\n",
    '::1 - - [18/May/2023:13:55:36 -0700] "GET /" 200\n::1 - - [18/May/2023:13:55:37 -0700] "-"\n',
    "commit a1b2c3d4\nAuthor: A\nDate:   Thu May 18 13:55:36 2023 +0200\n\n    Fix\n",
    "23/05/08 10:00:00 INFO a\n23/05/09 10:00:00 INFO b c\n",
    "[   12.500000] usb 1-1\n[   13.000000] up\n",
    "1684418136.123 a b\n1684418137.000 c\n",
    "23:59:59.500 [main] INFO a\n00:00:00.250 INFO b\n",
    "Month,Day,Time,n\nMay,8,23:39:33,1\n,,23:50:00,2\nMay,9,00:01:00,3\n",
    "year;month;day;hour;size\n2023;5;8;1;1,5\n2023;5;8;2;2,5\n",
    "time,n\n45360.4519675926,1\n45360.514224537,2\n",
    "Title\n\ndate,time,total\n24.03.2021,13:55,7\n24.03.2021,13:56,9\n24.03.2021,13:59,1\n",
    'start,end,note\n2023-10-29 02:30,2023-10-29 03:30,"a\nb"\n2023-10-29 02:10,,c\n',
    "month,n\n2021-03,4\n2021-06,5\n",
    '{"t": 1684418136, "a": {"b": [1]}}\n{"t": 1684418137}\n',
    '{"time":{"0":1683504099000,"1":1683504199000},"n":{"0":1,"1":2}}',
    "[1.5, 2.5, 3]",
]


def seeds():
    files = [text.encode() for text in TEXTS]
    files += [gzip.compress(files[0]), TEXTS[1].encode("utf-16")]
    frame = pd.DataFrame({"time": pd.date_range("2023-05-08", periods=3), "site": list("aab")})
    frame.to_excel(book := io.BytesIO(), index=False, merge_cells=True)
    files += [book.getvalue(), frame.to_parquet()]
    return [bytes([0, way]) + file for file in files for way in range(4)]


def read(options, way, content):
    if way == 1:  # as `watch` does
        follower = Follower(ReadOptions(**options), [])
        for lines in content.split(b"\n", 3):
            follower.take(lines + b"\n")
        return
    middle = content.find(b"\n", len(content) // 2) + 1
    parts = [content[:middle], content[middle:]] if way == 2 else [content]
    table = read_table(list(map(io.BytesIO, parts)), **options)
    if way == 3 and len(table.columns) > 1:
        last = table.columns[-1]
        for conversion in (convert.counts_from_counter, convert.fill_absent):
            with contextlib.suppress(ValueError):
                conversion(table, last)


def test_one(data):
    if len(data) > 2:
        with contextlib.suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            read(OPTIONS[data[0] % len(OPTIONS)], data[1] % 4, data[2:])


def main():
    convert._rows.MOST_ROWS = 10**5  # so that a stray time is not taken for a hang
    with tempfile.TemporaryDirectory() as folder:
        for k, seed in enumerate(seeds()):
            Path(folder, str(k)).write_bytes(seed)
        atheris.Setup([*sys.argv, folder, "-timeout=20", "-max_len=2048"], test_one)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
