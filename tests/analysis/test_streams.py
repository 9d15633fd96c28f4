"""A stream against `transform`, over many groups at once and one row at a time."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import twins
from modulant import GapHMMEstimator, MMISEstimator, MMPPCountEstimator, MMPPEstimator
from modulant.estimators import stream as streams
from modulant.marks import Categorical, Gamma, Normal

POWER = {
    "excitation": "power",
    "branching_ratio": 0.4,
    "excitation_time": 0.3,
    "excitation_exponent": 1.5,
}
MARKS = {"y": Normal([0, 2], [1, 2]), "c": Categorical(["a", "b"], [[1, 0], [0.4, 0.6]])}
CYCLE = {"period": 4, "profile": [0.5, 1.5]}
COVARIATE = {"covariates": ["x"], "rate_coefficients": [[0.3], [-0.5]]}
JUMP_COVARIATE = {"jump_covariates": ["y"], "jump_coefficients": [[[0], [1]], [[-1], [0]]]}
STAMPS = {"time": "stamp", "resolution": 0.5}
GAPS = {"rates": [1, 8], "transition_matrix": [[0.8, 0.2], [0.3, 0.7]]}


def events(**options):
    return MMPPEstimator.from_parameters(**twins.KOSLIK | options)


def counts(**options):
    return MMPPCountEstimator.from_parameters(**twins.KOSLIK | options)


def table(n=90):
    """Groups join as the rows go on."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"wait": rng.exponential(0.4, n), "g": rng.integers(2 + np.arange(n) // 15)})
    X["t"] = X.groupby("g")["wait"].cumsum()
    X["stamp"], X["from"], X["to"] = np.floor(2 * X["t"]) / 2, -1, 30
    X["y"], X["c"] = rng.normal(size=n), rng.choice(["a", "b"], n)
    X["x"], X["n"] = rng.integers(2, size=n), np.where(rng.random(n) < 0.2, np.nan, 4 + X["g"])
    return X


def streamed(stream, chunks):
    return np.vstack([stream.update(chunk) for chunk in chunks])


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (MMPPEstimator, {"time": "t", "marks": MARKS, "max_gap": 0.8}),
        (MMPPEstimator, {"time": "t", **CYCLE, **COVARIATE}),
        (MMPPEstimator, {"time": "wait", "gaps": True, **POWER}),
        (MMPPEstimator, {**STAMPS, "marks": MARKS, "window_columns": ("from", "to")}),
        (MMPPEstimator, {**STAMPS, **POWER, **CYCLE}),
        (MMPPEstimator, {**STAMPS, "rates": [2, 1e5]}),
        (MMPPCountEstimator, {"count": "n", **CYCLE, **COVARIATE}),
        (MMPPCountEstimator, {"count": "n", "dispersion": 0.2, **POWER, **CYCLE}),
        (MMISEstimator, {"count": "n", "time": "t", "departure_rate": 1}),
        (GapHMMEstimator, {"time": "t", "log_std": [1, 0.5]}),
        (GapHMMEstimator, {**STAMPS, "max_gap": 1.2}),
        (GapHMMEstimator, {**STAMPS, "log_std": [1, 0.5]}),
    ],
)
def test_groups_that_come_and_go(estimator, options):
    chain = GAPS if estimator is GapHMMEstimator else twins.KOSLIK
    model, X = estimator.from_parameters(**chain | options, group="g"), table()
    stream, whole = model.stream(), model.transform(X)
    for rows in np.split(np.arange(len(X)), [3, 4, 5, 20, 40, 41, 43, 70]):
        stream = pickle.loads(pickle.dumps(stream)) if rows[0] == 40 else stream
        assert_allclose(stream.update(X.iloc[rows]), whole[rows], atol=1e-10)


@pytest.mark.parametrize("size", [1, 6])
def test_a_state_comes_back_from_beyond_the_range_of_doubles(size):
    """In group 0 the silence leaves the fast state e^-12000, and the burst gives that back."""
    model = MMPPEstimator.from_parameters(
        [1, 1e100, 2], np.zeros((3, 3)), [0.5, 0.5, 0], time=0, group=1
    )
    times = np.r_[0, np.full(55, 1.2e-96)]
    X = np.column_stack([np.c_[times, times * 1e-4].ravel(), np.tile([0, 1], len(times))])
    whole = model.transform(X)
    assert whole[2, 1] == 0
    assert whole[-2, 1] == pytest.approx(1)
    found = streamed(model.stream(), np.split(X, range(size, len(X), size)))
    assert_allclose(found, whole, rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize("chunk", [[[2, "b", 0]], [[2, "a", 1], [2, "b", 0]]])
def test_a_state_that_is_ruled_out_stays_so(chunk):
    labels = Categorical(["a", "b", "c"], [[0.5, 0, 0.5], [0.5, 0.5, 0]])
    model = MMPPEstimator.from_parameters(
        [1, 2], np.zeros((2, 2)), [0.5, 0.5], marks={1: labels}, group=2
    )
    stream = model.stream()
    stream.update([[0, "c", 0], [0, "a", 1], [1, "a", 0]])
    with pytest.raises(ValueError, match=f"row {len(chunk) - 1} of the chunk is impossible"):
        stream.update(chunk)
    assert_allclose(stream.update([[3, "a", 0]]), [[1, 0]])


TIMES = table(30)["wait"].cumsum().round(3)
DATES = pd.Timestamp("2021-03-28") + pd.to_timedelta((TIMES * 1000).round().astype(int), unit="min")
ROWS = table(30).assign(t=TIMES, z=TIMES % 1 + 0.1, g=lambda X: "user " + X["g"].astype(str))
COUNTS = np.random.default_rng(0).poisson(np.repeat([2, 35, 8], 10))
FORMS = {
    "list": (events(max_gap=0.8), TIMES.tolist()),
    "gaps": (events(gaps=True, max_gap=0.8), TIMES.diff()[1:].to_numpy()),
    "singles": (events(), TIMES.to_numpy(np.float32)),
    "large integers": (events(rates=[1e-3, 1e-2]), 2**60 + (TIMES * 1000).to_numpy(np.int64)),
    "series": (events(**POWER), TIMES),
    "timestamps": (events(time_unit="D", max_gap="12h"), DATES.tolist()),
    "dates": (events(time_unit="D"), DATES.to_numpy("M8[s]")),
    "zoned": (events(time_unit="D"), pd.DatetimeIndex(DATES, tz="UTC").tz_convert("Europe/Oslo")),
    "durations": (events(time_unit="D", gaps=True), DATES.diff()[1:]),
    "frame": (events(time="t", group="g", marks=MARKS, **POWER), ROWS),
    "polars": (
        events(time="t", marks={"z": Gamma([1, 2], [1, 1])}),
        pl.DataFrame(dict(ROWS[["t", "z"]])),
    ),
    "mixed rows": (
        events(group=1, marks={2: MARKS["c"]}),
        ROWS[["t", "g", "c"]].to_numpy().tolist(),
    ),
    "ticks": (events(resolution=0.1, max_gap=0.75), (np.floor(10 * TIMES) / 10).tolist()),
    "uneven ticks": (events(resolution=1), np.floor(TIMES) + np.floor(TIMES) % 2 / 5),
    "ticks in groups": (events(**STAMPS, **CYCLE, group="g"), ROWS),
    "dated ticks": (events(time_unit="D", resolution="12h"), DATES.dt.floor("12h").tolist()),
    "two periods": (events(period=[1, 4], profile=[[0.5, 1.5], [1, 0.2, 1.8, 1]]), TIMES.round(1)),
    "local days": (
        events(time_unit="D", period="D", profile=[0.5, 1.5, 1]),
        pd.DatetimeIndex(DATES - pd.Timedelta(2, "D"), tz="UTC").tz_convert("Europe/Oslo"),
    ),
    "covariates": (
        events(time="t", group="g", max_gap=2, **CYCLE, **COVARIATE, **JUMP_COVARIATE),
        ROWS,
    ),
    "counts": (counts(interval=0.5, **CYCLE), COUNTS.tolist()),
    "noisy counts": (counts(dispersion=0.2, stamp="start", **CYCLE), COUNTS),
    "stamped counts": (
        counts(time=0, count=1, width=0.1),
        np.column_stack([np.arange(30) / 10, COUNTS]),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_one_row_needs_no_table(form, monkeypatch):
    model, X = FORMS[form]
    stream, whole = model.stream(), model.transform(X)
    stream.update(X[:1])
    with monkeypatch.context() as patch:
        patch.delattr(streams, "take_chunk")
        found = streamed(stream, (X[k : k + 1] for k in range(1, 25)))
    assert_allclose(found, whole[1:25], atol=1e-12)
    assert_allclose(stream.update(X[25:]), whole[25:], atol=1e-12)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([0.5, 1, 0], "row 0 of the chunk is earlier"),
        ([np.nan, 1, 7], "no value in row 0 of the chunk"),
        ([np.inf, 1, 0], "an infinite time"),
        ([2, -1, 7], "needs positive values"),
        ([2, np.inf, 0], "an infinite value"),
        ([2, 1, np.nan], "group column 2 has no value"),
        ([2, 1], "out of range"),
    ],
)
def test_a_bad_event_is_refused_and_changes_nothing(row, message):
    model, good = events(marks={1: Gamma([1, 2], [1, 1])}, group=2), [[1.0, 1, 0], [3, 2, 0]]
    stream = model.stream()
    stream.update(good[:1])
    with pytest.raises(ValueError, match=message):
        stream.update([row])
    with pytest.raises(ValueError, match="no rows of group 7"):
        stream.state_probabilities(5, group=7)
    assert_allclose(stream.update(good[1:]), model.transform(good)[1:], rtol=1e-12)


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (events(resolution=1, max_gap=2.5, **CYCLE), lambda X: np.floor(X["t"] ** 1.3)),
        (events(covariates=[2], rate_coefficients=[[0.3], [-0.5]]), lambda X: X["t"]),
        (counts(**CYCLE), lambda X: X["n"]),
    ],
)
def test_single_rows_chunks_and_pickles_mix(model, values):
    X = table(60)
    X, model = np.column_stack([values(X), X["g"], X["y"]]), copy.copy(model).set_params(group=1)
    stream, whole = model.stream(), model.transform(X)
    for rows in np.split(np.arange(60), np.flatnonzero(np.arange(60) % 7 > 1)):
        stream = pickle.loads(pickle.dumps(stream)) if rows[0] % 10 == 0 else stream
        assert_allclose(stream.update(X[rows]), whole[rows], rtol=0, atol=1e-10)


def test_growing_ticks_of_several_groups_outlast_their_room():
    X = np.column_stack([np.arange(900) // 120, np.arange(900) % 3])
    model = events(resolution=1, group=1, rates=[30, 45])
    assert_allclose(streamed(model.stream(), X[:, None]), model.transform(X), rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("estimator", "options", "X"),
    [
        (MMPPEstimator, {"resolution": 1}, np.r_[0, np.repeat(np.arange(60, 100), 40)]),
        (MMPPCountEstimator, {}, np.repeat([0, 200], [100, 10])),
    ],
)
def test_a_state_comes_back_between_ticks_or_bins(estimator, options, X):
    model = estimator.from_parameters([1, 40], np.zeros((2, 2)), [0.5, 0.5], **options)
    whole = model.transform(X)
    assert whole[:, 1].min() == 0
    assert whole[-1, 1] == pytest.approx(1)
    assert_allclose(streamed(model.stream(), X[:, None]), whole, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("model", "row", "message"),
    [
        (events(resolution=1), [1], "row 0 of the chunk is earlier"),
        (events(covariates=[1], rate_coefficients=[[1], [2]]), [3, np.nan], "has no value"),
        (counts(time=0, count=1), [3, -1], "a negative value"),
        (counts(time=0, count=1), [3, 0.5], "a fractional value"),
        (counts(time=0, count=1), [3, 1e6], "above the limit"),
        (counts(time=0, count=1), [2, 7], "a second, different value"),
        (counts(time=0, count=1, width=1), [2.5, 1], "overlaps"),
    ],
)
def test_a_bad_row_of_another_kind_changes_nothing(model, row, message):
    good, stream = np.array([[0.0, 1], [1, 0], [2, 2], [3, 1]])[:, : len(row)], model.stream()
    streamed(stream, good[:3, None])
    with pytest.raises(ValueError, match=message):
        stream.update([row])
    assert_allclose(stream.update(good[3:]), model.transform(good)[3:], rtol=1e-10)


def test_one_event_in_a_slot_that_the_fit_never_saw_gets_the_warning():
    times = (np.arange(20)[:, None] * 4 + [0, 0.3, 0.5, 0.9, 1.2, 1.9]).ravel()
    stream = MMPPEstimator(1, period=4, period_slots=2, max_gap=1).fit(times).stream()
    streamed(stream, [[1.0], [1.8]])
    with pytest.warns(UserWarning, match="never observed"):
        stream.update([2.5])


def test_one_event_gets_the_warnings_of_a_table():
    stream = events().stream()
    stream.update([0.0])
    with pytest.warns(UserWarning, match="only column 0 is used"):
        stream.update([[1.0, 5.0]])


def test_types_may_change_between_chunks_and_a_mark_may_be_left_out():
    model = events(time="t", marks={"y": MARKS["y"]})
    chunks = [{"t": [0], "y": [1]}, {"y": [0.5], "t": [1]}, {"t": [1.5], "y": [2]}, {"t": [2]}]
    frames = list(map(pd.DataFrame, chunks))
    assert_allclose(
        streamed(model.stream(), frames), model.transform(pd.concat(frames)), rtol=1e-12
    )


def test_a_copy_goes_its_own_way():
    stream = events().stream()
    stream.update([0.0])
    copy.copy(stream).update([5.0])
    assert_allclose(stream.update([1.0]), events().transform([0, 1])[1:], rtol=1e-12)


def test_a_pickle_with_a_frame_for_each_group_goes_on():
    """The second event of group "a" is kept, with its law and the excitation of the first."""
    clusters = {"excitation": "exponential", "branching_ratio": 0.4, "excitation_time": 0.5}
    model = events(time="t", group="g", **clusters)
    X = pd.DataFrame({"t": [0, 0.3, 0.1, 0.4, 0.2, 0.5], "g": list("aababa")})
    whole, stream = model.transform(X), streams.Stream.__new__(streams.Stream)
    memories = {
        "a": streams.Memory(X[1:2], 1, 0, np.log(whole[1]), past=np.exp([-0.3 / 0.5])),
        "b": streams.Memory(X[2:3], 0, 0, np.log(whole[2]), past=np.zeros(1)),
    }
    stream.__setstate__({"_model": model, "_memories": memories, "_version": 2})
    assert_allclose(stream.update(X[3:]), whole[3:], rtol=1e-10)
