import json
import pickle
from functools import reduce
from operator import getitem

import numpy as np
import pytest

import modulant

DROP = object()


def edited(source, target, place, value):
    document = json.loads(source.read_text())
    parent = reduce(getitem, place[:-1], document)
    if value is DROP:
        del parent[place[-1]]
    else:
        parent[place[-1]] = value
    target.write_text(json.dumps(document))
    return target


@pytest.mark.parametrize(
    "content",
    [b"", b"time\n1\n", b"[1]", b'{"format": "other"}', pickle.dumps({}), b"[" * 100_000],
    ids=["empty", "csv", "list", "other", "pickle", "deep"],
)
def test_a_foreign_file_is_refused(content, tmp_path):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(ValueError, match="is not a model that modulant saved"):
        modulant.load(tmp_path / "file")


def test_a_file_cut_anywhere_is_called_truncated(archive, tmp_path):
    content = (archive / "mmpp.json").read_bytes().rstrip()
    for end in range(30, len(content), 97):
        (tmp_path / "cut.json").write_bytes(content[:end])
        with pytest.raises(ValueError, match="truncated"):
            modulant.load(tmp_path / "cut.json")


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("mmpp", ["version"], 6, "version 6, which is newer.*upgrade"),
        ("mmpp", ["version"], "1", "its version is '1'"),
        ("mmpp", ["estimator"], "collections.Counter", "no estimator 'collections.Counter'"),
        ("mmpp", ["parameters", "colour"], 1, "no parameter 'colour'"),
        ("mmpp", ["parameters", "n_states"], 3, "n_states is 3, but there are 2 rates"),
        ("mmpp", ["parameters", "time_unit"], "long", "time_unit"),
        ("mmpp", ["parameters", "marks"], None, "fitted marks are not"),
        ("mmpp", ["parameters", "period"], None, "no use for 'profile'"),
        ("mmpp", ["parameters", "max_gap", "type"], "call", "no type 'call'"),
        ("mmpp", ["fitted", "rates", 0], np.nan, "NaN"),
        ("mmpp", ["fitted", "rates", 0], -1, "negative rate"),
        ("mmpp", ["fitted", "generator"], [[0.0]], r"generator must be a square.*\(2\)"),
        ("mmpp", ["fitted", "generator", 0, 1], 99, "sum to zero"),
        ("mmpp", ["fitted", "initial"], [0.5, 0.6], "sum to one"),
        ("mmpp", ["fitted", "profile"], [1, 1], r"profile must have shape \(3,\)"),
        ("mmpp", ["fitted", "stationary"], DROP, "lacks 'stationary'"),
        ("mmpp", ["fitted", "marks", 0, "family"], "collections.Counter", "no family"),
        ("mmpp", ["fitted", "marks", 0, "arguments", "mean"], [1, -1], "must be positive"),
        ("mmpp", ["clock", "origin", "zone"], "Mars/Olympus", "no time zone"),
        ("mmpp_counts", ["fitted", "rate_coefficients"], [1, 2], r"shape \(2, 1\)"),
        ("step_poisson", ["fitted", "cuts"], [3, 2, 1], "cuts must be rising"),
        ("mmis", ["fitted", "departure_rate"], -1, "departure_rate must be 0 or more"),
        ("gap_hmm", ["fitted", "transition_matrix", 0], [1, 1], "sum to one"),
        ("gap_hmm", ["parameters", "emission"], "exponential", "emission must be exponential"),
    ],
)
def test_damage_is_named(name, place, value, message, archive, tmp_path):
    with pytest.raises(ValueError, match=message):
        modulant.load(edited(archive / f"{name}.json", tmp_path / "bad.json", place, value))


def places(value, place=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 4)):
            yield (*place, key)
            yield from places(value[key], (*place, key))


def test_any_one_edit_is_refused_or_leaves_a_working_model(archive, rows, tmp_path):
    rng = np.random.default_rng(0)
    values = [DROP, None, "text", -1, 0, [], {}, [[1]], True]
    for source in sorted(set(archive.glob("*.json")) - set(archive.glob("*.expected.json"))):
        for place in places(json.loads(source.read_text())):
            path = edited(source, tmp_path / "bad.json", place, values[rng.integers(len(values))])
            try:
                total = modulant.load(path).log_likelihood(rows)
            except ValueError:
                continue
            assert not np.isnan(total), place
