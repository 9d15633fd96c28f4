"""Separators, headers, comments and quotes."""

import pandas as pd
import pytest

CLEAN = {"time": [0.5, 1.25, 4.0], "size": [3, 1, 12]}


@pytest.mark.parametrize(
    "text",
    [
        "time,size\n0.5,3\n1.25,1\n4,12",
        "time,size\r\n0.5,3\r\n1.25,1\r\n4,12\r\n\x1a",
        "time,size\r0.5,3\r1.25,1\r4,12\r",
        "time,size\r\r\n0.5,3\r\r\n1.25,1\n4,12\r",
        "time\tsize\n0.5\t3\n1.25\t1\n4\t12\n",
        "time\tsize\n0,5\t3\n1,25\t1\n4\t12\n",
        "time;size\n0,5;3\n1,25;1\n4;12\n",
        "time;size\n0.5;3\n1.25;1\n4;12\n",
        "sep=;\ntime;size\n0,5;3\n1,25;1\n4;12\n",
        "time|size\n0.5|3\n1.25|1\n4|12\n",
        " time   size\n  0.5      3\n 1.25      1\n    4     12\n",
        " time , size \n 0.5 , 3 \n1.25, 1\n4 ,12\n",
        '"time","size"\n"0,5","3"\n"1,25","1"\n"4","12"\n',
        '"time", "size"\n"0.5", "3"\n"1.25", "1"\n"4", "12"\n',
        "time,size,,\n0.5,3,,\n1.25,1,,\n4,12,,\n",
        "time,size\n0.5,3,\n1.25,1,\n4,12,\n",
        "time,size,\n0.5,3,\n1.25,1,\n4,12,\n,,\n",
        "\n\ntime,size\n\n0.5,3\n,\n1.25,1\n  \n4,12\n\n\n",
        "Packets\n\ntime,size\n0.5,3\n1.25,1\n4,12\n",
        "Packets,\n,\ntime,size\n0.5,3\n1.25,1\n4,12\n",
        "Packets, by size\ntime,size\n0.5,3\n1.25,1\n4,12\n",
        "Station,12\nExported,2021-03-04\ntime,size\n0.5,3\n1.25,1\n4,12\n",
        '# the 5" pipe, 2021\n# 1,2\ntime,size\n0.5,3\n1.25,1\n4,12\n',
        "```csv\ntime,size\n0.5,3\n1.25,1\n4,12\n```\n",
        "# time,size\n0.5,3\n1.25,1\n4,12\n",
        "# time size\n0.5 3\n1.25 1\n4 12\n",
        "# note\n" * 3000 + "time,size\n0.5,3\n1.25,1\n4,12\n",
    ],
    ids=lambda text: repr(text[:40]),
)
def test_same_as_a_clean_file(read, text):
    pd.testing.assert_frame_equal(read(text), pd.DataFrame(CLEAN))


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("0.5\n1.25\n", [[0.5], [1.25]]),
        ("7\n", [[7]]),
        ("0,5\n1,05\n", [[0.5], [1.05]]),
        ("0,5\n2\n", [[0.5], [2]]),
        ("time\n0,5\n1,25\n", [[0.5], [1.25]]),
        ("time,size\n0,5\n1,25\n", [[0, 5], [1, 25]]),
        ("1,5\n2,10\n", [[1, 5], [2, 10]]),
        ("0.5,3\n1.5,4\n", [[0.5, 3], [1.5, 4]]),
        ("Export, March\n0,5;3\n1,5;4\n", [[0.5, 3], [1.5, 4]]),
        ("a,b\nx,y\nz,w\n", [["x", "y"], ["z", "w"]]),
        ("a,0.5\nb,1.5\n", [["a", 0.5], ["b", 1.5]]),
        ("id,time\n#1,0.5\n#2,1.5\n", [["#1", 0.5], ["#2", 1.5]]),
        ("time,note\n1,a;b\n2,c;d\n", [[1, "a;b"], [2, "c;d"]]),
        ("time,note\n1,a|123456|b\n2,c|654321|d\n", [[1, "a|123456|b"], [2, "c|654321|d"]]),
        ('time,note\n1,"a,""b""\nc"\n2,5" pipe\n', [[1, 'a,"b"\nc'], [2, '5" pipe']]),
    ],
)
def test_rows(read, text, rows):
    assert read(text).to_numpy().tolist() == rows


def test_names(read):
    assert list(read("1.5,2\n2.5,3\n")) == ["column_0", "column_1"]
    assert list(read(',a,a,"wrapped\nname"\n0,1,2,3\n')) == ["column_0", "a", "a.1", "wrapped name"]
    with pytest.warns(UserWarning, match="line 1 .* was taken as the header.*header_line=0"):
        assert list(read("time,1,2\n0.5,3,4\n1.5,5,6\n")) == ["time", "1", "2"]


def test_header_line_is_obeyed(read):
    assert read("1,2\n3,4\n5,6\n", header_line=2, separator=",").to_dict("list") == {
        "3": [5],
        "4": [6],
    }
    assert read("a\nb\n", header_line=0).column_0.tolist() == ["a", "b"]


def test_a_bare_comma_is_ambiguous(read):
    text = "1,5\n2,7\n"
    with pytest.raises(ValueError, match=r"'1,5' may be two columns.*separator=','.*decimal=','"):
        read(text)
    assert read(text, separator=",").to_numpy().tolist() == [[1, 5], [2, 7]]
    assert read(text, decimal=",").to_numpy().tolist() == [[1.5], [2.7]]


def test_web_server_log(read):
    line = (
        '10.0.0.{0} - bo [10/Oct/2000:13:55:3{0} -0700] "GET /a HTTP/1.0" 200 {0}6 "X (a; b, c)"\n'
    )
    table = read("".join(map(line.format, range(1, 4))))
    assert table.attrs["time"] == "column_3"
    assert table.column_3[2] == pd.Timestamp("2000-10-10 20:55:33Z")
    assert table.iloc[0, 4:].tolist() == ["GET /a HTTP/1.0", 200, 16, "X (a; b, c)"]


def test_numbers(read):
    table = read("t;a;b;c\n1;1.234,5;1.234;−2,5e3\n2;NA;1.234.567;1 000\n")
    assert table.a.fillna(0).tolist() == [1234.5, 0]
    assert table.b.tolist() == [1234, 1234567]
    assert table.c.tolist() == [-2500, 1000]


def test_an_address_is_no_sign_of_decimal_commas(read):
    assert read("time,host\n1.234,192.168.100.200\n2.345,a\n3.456,b\n").time[0] == 1.234


def test_rows_across_blocks(read):
    lines = [f'{k}.5,"a, {k}"' for k in range(40_000)]
    clean = read("\n".join(["time,note", *lines, "", ""]))
    assert clean.time.tolist() == [k + 0.5 for k in range(40_000)]
    lines.insert(39_000, "")
    pd.testing.assert_frame_equal(read("\n".join(["time,note", *lines])), clean)


def test_thousands_or_decimals(read):
    text = "time\tsize\n1,234\t1\n2,345\t2\n"
    with pytest.raises(ValueError, match=r"'1,234' in line 2 may have a decimal comma.*decimal="):
        read(text)
    assert read(text, decimal=",").time.tolist() == [1.234, 2.345]
    assert read(text, decimal=".").time.tolist() == [1234, 2345]


def test_no_digit_is_lost(read):
    table = read(
        "time,code,big,region,ok\n"
        "0.000000000000000000123,007,9007199254740993,NA,TRUE\n"
        "1.0183138090435211,7,,EU,false\n"
    )
    assert table.time.tolist() == [1.23e-19, 1.0183138090435211]
    assert table.code.tolist() == ["007", "7"]
    assert table.big[0] == 9007199254740993
    assert table.region.tolist() == ["NA", "EU"]
    assert table.ok.tolist() == [True, False]
