"""No row is dropped or misread in silence."""

import io

import pytest

from modulant.data.files import ReadOptions, load_table
from modulant.data.remedies import InputError


@pytest.mark.parametrize(
    ("text", "line", "problem"),
    [
        ("Title\n\ntime,n\n1,5\n\noops,6\n2,7\n", 6, "has 'oops' in column 'time', which is not a"),
        ("time,n\noops,6\n1,5\n2,7\n", 2, "has 'oops'"),
        ("time\noops\n1\n2\n", 2, "has 'oops'"),
        ("#DIV/0!\n1\n2\n", 1, "has '#DIV/0!'"),
        ("1.2.3\n1\n2\n", 1, "has '1.2.3'"),
        ("time,n\ns,people\n1,5\n2,7\n", 2, "has 's'"),
        ("time,n\n1,5\ntime,n\n2,7\n", 3, "has 'time'"),
        ("time,n\n1,5\n2,7\nTotal,12\n", 4, "has 'Total'"),
        ("time,n\n1,5\ninf,6\n2,7\n", 3, "has 'inf' in column 'time', which is not finite"),
        ("time,n\n0,5,6\n1,5\n2,7\n", 2, "has 3 fields, not 2"),
        ('time,n\n1,"a\nb"\n1.5,"c\n2,d\n', 4, "opens a quote that is never closed"),
        ('{"time": 1}\n\n{"time": \n{"time": 2}\n', 3, "is not valid JSON"),
    ],
)
def test_named_and_skipped_on_request(read, text, line, problem):
    with pytest.raises(ValueError, match=f"^line {line} {problem}.*skip_bad_rows=True$"):
        read(text)
    with pytest.warns(UserWarning, match=f"skipped 1 row: line {line} "):
        table = read(text, skip_bad_rows=True)
    assert table.iloc[:, 0].tolist() == [1, 2]
    assert table.attrs["skipped"] == [line]


def test_bad_rows_far_past_the_sample(read):
    lines = ["time,n", *(f"{k}.5,{k}" for k in range(5000))]
    for k in range(4000, 4020):
        lines[k] = "x,1"
    with pytest.raises(InputError, match=r"line 4001 .*lines 4002, .* and 11 more") as caught:
        read("\n".join(lines))
    assert caught.value.with_flags().endswith("skip 20 rows with --skip-bad-rows")


@pytest.mark.parametrize(
    ("text", "message", "n_rows"),
    [
        ("time,a,b\n1,2,3\n2,4\n3,5,6\n", "fewer than 3 fields stand in line 3", 3),
        ("time,a\n1,2\n# 2,4\n3,5\n", "comments among the rows, in line 3", 2),
        ("name,x\nbo,oops\nal,1\n", "line 2 .* was taken as the header", 1),
        ("A,1\nB,oops\nC,3\nD,4\n", "line 2 .* was taken as the header", 2),
        ("time,n\n1,2\n3\n4\n5\n", "fewer than 2 fields stand in lines 3, 4 and 5", 4),
        ("about 0.25\n1.5\n", "line 1 .* was taken as the header", 1),
        ("time;a\n1.234;2\n", "'1.234' was read with a decimal point.*decimal=','", 1),
        ("time,a\n1,2\n,4\n3,5\n", "no value in line 3.*skip_bad_rows", 3),
        ("time,a\n1,2\n2,<4\n3,5\n", "'a' stays text, since '<4' in line 3", 3),
        ('time,a\n1,"x\n2,y\n3,z"\n4,w\n', "begins in line 2 runs over lines", 2),
        ("time,seen\n2021-03-04,03/04/2021\n", "'seen' is ambiguous.*stays text", 1),
    ],
)
def test_doubts_are_warnings(read, text, message, n_rows):
    with pytest.warns(UserWarning, match=message):
        assert len(read(text)) == n_rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("time,n\n", "no rows"),
        ("time,n\n,\n", "no rows"),
        ("[]", "no rows"),
        ("# nothing yet\n", "no rows"),
        ("time,n\nmorning,1\nnoon,2\n", "no row has a valid time.*date_format"),
    ],
)
def test_nothing_to_read(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, skip_bad_rows=True)


def test_a_missing_count_keeps_its_place(read):
    table = read('count\n5\n\n7\nNA\n""\n8\n')
    assert table["count"].fillna(-1).tolist() == [5, 7, -1, -1, 8]
    assert "passed over 1 line(s) without a value" in table.attrs["notes"][0]


def test_later_rejections_name_lines():
    text = "Title\n\nTime;Cars\n1;4\n\n2;-1\n3;many\n4;2,5\n"
    table = load_table(io.StringIO(text), ReadOptions())
    with pytest.raises(ValueError, match=r"line 6 has a negative count; .*skip_bad_rows"):
        table.reject([1], "has a negative count")
    with pytest.raises(ValueError, match="line 7 has 'many' in column 'Cars'"):
        table.require_numbers("cars", "count")

    table = load_table(io.StringIO(text), ReadOptions(skip_bad_rows=True))
    table.reject([1], "has a negative count")
    assert table.frame[table.require_numbers("cars")].dtype == float
    assert table.frame.Cars.tolist() == [4, 2.5]
    assert (table.lines.tolist(), table.report.skipped) == ([4, 8], [6, 7])
    with pytest.raises(ValueError, match="no row is good"):
        table.reject([0, 1], "is odd")
