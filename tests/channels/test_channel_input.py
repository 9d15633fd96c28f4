"""Which columns are the channels, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import modulant
from modulant import MMPPCountEstimator, convert

RATES, GENERATOR = [[4.0, 1, 2], [1, 5, 2]], [[-0.05, 0.05], [0.1, -0.1]]
TRUTH = MMPPCountEstimator.from_parameters(RATES, GENERATOR)
ARRAY, STATES = TRUTH.sample(150, random_state=0)
FRAME = pd.DataFrame(ARRAY, columns=["a", "b", "c"])
TIMED = FRAME.assign(t=np.arange(150))[["t", "a", "b", "c"]]


@pytest.fixture(scope="module")
def model():
    return MMPPCountEstimator(count="all").fit(FRAME)


@pytest.mark.parametrize(
    ("X", "options", "names"),
    [
        (ARRAY, {"count": "all"}, [0, 1, 2]),
        (ARRAY, {"count": (0, 1, -1)}, [0, 1, 2]),
        (TIMED, {"count": FRAME.columns}, ["a", "b", "c"]),
        (TIMED.to_numpy(), {"count": "all", "time": 0}, [1, 2, 3]),
        (TIMED, {"count": "all", "time": 0}, ["a", "b", "c"]),
        (TIMED.assign(g="x"), {"count": "all", "time": "t", "group": "g"}, ["a", "b", "c"]),
        (TIMED.set_axis(["t", 7, 0, 12], axis=1), {"count": "all", "time": "t"}, [7, 0, 12]),
        (FRAME.set_axis([7, 0, 1], axis=1), {"count": "all"}, [7, 0, 1]),
    ],
)
def test_any_form_gives_one_model(model, X, options, names, tmp_path):
    other = MMPPCountEstimator(**options).fit(X)
    assert other.channels_ == names
    assert_allclose(other.channel_rates_, model.channel_rates_, rtol=1e-6)
    assert_array_equal(other.rates_, other.channel_rates_.sum(axis=1))
    other.save(tmp_path / "a")
    loaded = modulant.load(tmp_path / "a")
    assert loaded.score(X) == other.score(X)
    drawn, usual = loaded.sample(20, random_state=0)[0], model.sample(20, random_state=0)[0]
    assert loaded.score(drawn) == pytest.approx(model.score(usual))
    stream = loaded.stream()
    stream.update(X[:5])
    stream = pickle.loads(pickle.dumps(stream))
    assert_allclose(stream.update(X[5:6]), model.transform(FRAME)[5:6], atol=1e-6)
    assert stream.state_probabilities(900, group="x" if other.group else None) == pytest.approx(
        model.stationary_, abs=1e-5
    )


def test_later_tables_go_by_name_or_else_by_order(model):
    assert model.score(FRAME[["c", "a", "b"]].assign(other=1)) == model.score(FRAME)
    assert model.score(ARRAY) == model.score(FRAME)
    assert clone(TRUTH).fit(ARRAY).score(FRAME) == pytest.approx(model.score(FRAME))
    with pytest.raises(ValueError, match="lacks the channel 'b'"):
        model.score(FRAME.rename(columns={"b": "B"}))
    with pytest.raises(ValueError, match=r"2 column\(s\) of counts, but the model has 3"):
        model.score(ARRAY[:, :2])


def test_a_column_named_all_is_one_column(model, tmp_path):
    X = FRAME.rename(columns={"a": "all"})
    single = pickle.loads(pickle.dumps(model)).fit(X)
    assert not hasattr(single, "channel_rates_")
    assert single.log_likelihood_ == MMPPCountEstimator(count="a").fit(FRAME).log_likelihood_
    assert list(single.sample(3)[0]) == ["all"]
    assert_allclose(single.stream().update(X), single.transform(X), atol=1e-10)
    single.save(tmp_path / "a")
    assert '"version": 1' in (tmp_path / "a").read_text()
    assert modulant.load(tmp_path / "a").score(X) == single.score(X)


def test_stated_starts_and_a_pipeline(model):
    for rates in (RATES, [7, 8]):
        other = clone(model).set_params(rates_init=rates, generator_init=GENERATOR).fit(FRAME)
        assert other.log_likelihood_ == pytest.approx(model.log_likelihood_)
    assert (
        make_pipeline(clone(model), LogisticRegression()).fit(FRAME, STATES).score(FRAME, STATES)
        > 0.9
    )


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (FRAME, {"count": []}, "count must list columns"),
        (FRAME, {"count": ["a", 0]}, "lists column 'a' twice"),
        (TIMED, {"count": ["a", "t"], "time": "t"}, "time and count both name column 't'"),
        (TIMED[["t"]], {"time": "t"}, "finds no column"),
        (FRAME, {"excitation": "power"}, "excitation takes one column"),
        (FRAME.assign(b=np.nan), {}, "column 'b' has no values"),
        (FRAME.assign(b=0.5), {}, "column 'b' has a fractional value"),
        (FRAME.assign(b=10**10), {}, "column 'b' has 10000000000, which is above the limit"),
        (FRAME.assign(site="x"), {}, "column 'site' holds no numbers"),
        (FRAME * 0, {}, "all counts are zero"),
        (FRAME, {"rates_init": np.ones((2, 2))}, r"shape \(2, 3\)"),
        (FRAME, {"fixed": {"rates[0]": 0}}, r"it has channel_rates\[0, 0\]"),
        (pd.concat([TIMED, TIMED[:1].assign(c=99)]), {"time": "t"}, "'c' has a second, different"),
    ],
)
def test_refusals(X, options, message):
    with pytest.raises(ValueError, match=message):
        MMPPCountEstimator(**{"count": "all"} | options).fit(X)


@pytest.mark.parametrize(
    ("rates", "options", "message"),
    [
        (RATES, {"count": "n"}, "count must list them"),
        (RATES, {"count": ["a", "b"]}, r"shape \(2, 2\)"),
        ([1, 2], {"count": ["a", "b"]}, "a column for each"),
        ([[1, -1], [1, 1]], {}, "negative"),
        (
            RATES,
            {"excitation": "exponential", "branching_ratio": 0.1, "excitation_time": 1},
            "one col",
        ),
    ],
)
def test_refused_parameters(rates, options, message):
    with pytest.raises(ValueError, match=message):
        MMPPCountEstimator.from_parameters(rates, GENERATOR, **options)


def test_stated_rates_go_by_their_names():
    rates = pd.DataFrame(RATES, columns=["a", "b", "c"])
    model = MMPPCountEstimator.from_parameters(rates, GENERATOR, count=["c", "b", "a"])
    assert model.score(FRAME) == pytest.approx(TRUTH.score(ARRAY))
    unnamed = MMPPCountEstimator.from_parameters(RATES, GENERATOR, time="t")
    assert unnamed.score(TIMED) == pytest.approx(TRUTH.score(ARRAY))


def test_events_are_counted_by_channel():
    rng = np.random.default_rng(0)
    spikes = pd.DataFrame({"t": rng.uniform(0, 20, 200), "unit": rng.choice([10, 2, 7], 200)})
    bins = convert.counts_from_events(spikes, 2, time="t", channel="unit", window=(0, 20))
    assert list(bins) == ["t", "2", "7", "10"]
    assert_array_equal(bins.iloc[:, 1:], pd.crosstab(spikes["t"] // 2, spikes["unit"]))
    listed = spikes.astype({"unit": pd.CategoricalDtype([2, 3, 7, 10])})
    assert not convert.counts_from_events(listed, 2, time="t", channel="unit")["3"].any()
    with pytest.raises(ValueError, match="channel column 'unit' has no value in row 0"):
        convert.counts_from_events(spikes.assign(unit=np.nan), 2, time="t", channel="unit")


def test_a_clock_among_the_channels_is_warned_of():
    X = pd.DataFrame({"time": np.arange(1, 31), "a": np.arange(30) % 3})
    with pytest.warns(UserWarning, match="'time' rises in every row"):
        MMPPCountEstimator(1, count="all").fit(X)
