import datetime as dt
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import modulant
from modulant import (
    GapHMMEstimator,
    MMISEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    StateCountSearch,
    StepPoissonEstimator,
    marks,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*more states than the data support")

GENERATOR = [[-0.1, 0.1], [0.3, -0.3]]
ESTIMATORS = {
    "positions": MMPPEstimator(time=1, marks={2: "lognormal", (3, 4): "normal"}),
    "durations": MMPPEstimator(
        time="when",
        time_unit=dt.timedelta(minutes=5),
        max_gap=np.timedelta64(2, "D"),
        resolution=pd.Timedelta(1, "s"),
    ),
    "period": MMPPEstimator(time="when", time_unit="h", period="daily", period_slots=4),
    "covariates": MMPPEstimator(time="t", covariates="load", jump_covariates=("x",), max_iter=20),
    "families": MMPPEstimator(
        time="t",
        marks={
            "size": marks.Exponential(threshold=0.1),
            "n": "Poisson",
            "kind": marks.Categorical(["small", "große", "unseen"]),
            "x": marks.Normal(mean=[0, 2], std=[1, 1]),
        },
    ),
    "mask": MMPPEstimator(
        np.int64(2),
        time="t",
        transitions=np.array([[False, True], [False, False]]),
        initial=np.array([1.0, 0.0]),
        max_gap=np.inf,
    ),
    "groups": MMPPEstimator(time="t", group="kind", random_state=4),
    "gaps": MMPPEstimator(time="size", gaps=True, rates_init=(1, 2)),
    "one state": MMPPEstimator(1, time="t"),
    "counts": MMPPCountEstimator(count="n", interval="30min", time_unit="h", period="6h", n_init=1),
    "population": MMISEstimator(count="present", departure_rate=0.4),
    "steps": StepPoissonEstimator("auto", time="when", time_unit="h"),
    "one step": StepPoissonEstimator(1, time="t"),
    "gap model": GapHMMEstimator(time="when"),
    "lognormal gaps": GapHMMEstimator(2, "lognormal", time="t"),
}


class Laplace(marks.Family):
    parameter_names, positive = ("location", "scale"), ("scale",)

    def log_density(self, values):
        return -np.abs(values[:, None] - self.location_) / self.scale_ - np.log(2 * self.scale_)

    def estimate(self, values, weights):
        raise NotImplementedError

    def sample(self, states, rng):
        return rng.laplace(self.location_[states], self.scale_[states])


@pytest.fixture
def reloaded(tmp_path):
    def reload(model, **options):
        model.save(tmp_path / "model.json")
        return modulant.load(tmp_path / "model.json", **options)

    return reload


def assert_same(model, loaded, X):
    assert type(loaded) is type(model)
    assert vars(loaded).keys() | {"_clock"} == vars(model).keys() | {"_clock"}
    assert loaded._clock == model._clock
    assert_array_equal(getattr(loaded, "change_points_", []), getattr(model, "change_points_", []))
    assert loaded.bic(X) == model.bic(X)
    for method in ("predict", "predict_proba", "transform", "score_samples", "residuals"):
        assert_array_equal(getattr(loaded, method)(X), getattr(model, method)(X))
    pd.testing.assert_frame_equal(loaded.segments(X), model.segments(X), check_exact=True)
    drawn = (pd.DataFrame(m.sample(20, random_state=0)[0]) for m in (model, loaded))
    pd.testing.assert_frame_equal(*drawn, check_exact=True)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.filterwarnings("ignore:.*too few values near the threshold", "ignore:covariate 'x'")
def test_a_loaded_model_is_identical(name, rows, reloaded, tmp_path):
    model = clone(ESTIMATORS[name]).fit(rows)
    loaded = reloaded(model)
    assert_same(model, loaded, rows)
    assert clone(loaded).fit(rows).log_likelihood_ == model.log_likelihood_
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "model.json").read_bytes()


@pytest.mark.parametrize(
    "model",
    [
        MMPPEstimator.from_parameters([0, 3], GENERATOR),
        StepPoissonEstimator.from_parameters([1, 3], [10]),
        MMPPCountEstimator.from_parameters([1, 3], GENERATOR, period=4, profile=[0.5, 1.5]),
        MMISEstimator.from_parameters([1, 3], GENERATOR, departure_rate=0),
        GapHMMEstimator.from_parameters([1, 3], [[0.9, 0.1], [0.2, 0.8]], log_std=[1, 2]),
    ],
)
def test_a_stated_model_is_identical(model, reloaded):
    assert_same(model, reloaded(model), model.sample(50, random_state=1)[0])


@pytest.mark.parametrize(
    "zone",
    [None, "UTC", "America/St_Johns", "dateutil/Asia/Tokyo", dt.timezone(dt.timedelta(hours=-7))],
)
def test_the_clock_keeps_its_zone_and_its_nanoseconds(zone, rows, reloaded):
    times = rows["when"].dt.tz_convert(zone).dt.as_unit("ns") + pd.Timedelta(1, "ns")
    model = MMPPEstimator(1, time_unit="h", period="D", period_slots=4).fit(times)
    loaded = reloaded(model)
    assert loaded._clock.origin.isoformat() == times.min().isoformat()
    elsewhere = times if zone is None else times.dt.tz_convert("Australia/Perth")
    assert loaded.log_likelihood(elsewhere) == model.log_likelihood(elsewhere)


def test_integers_beyond_floats_stay_exact(rows, reloaded):
    times = 2**62 + 1 + (1000 * rows["t"]).astype(np.int64)
    model = MMPPEstimator().fit(times)
    assert_same(model, reloaded(model), times)


def test_marks_far_from_zero_keep_their_precision(rows, reloaded):
    X = rows.assign(x=rows["x"] + 1e9)
    model = MMPPEstimator(time="t", marks={"x": "normal"}).fit(X)
    assert_same(model, reloaded(model), X)


@pytest.mark.parametrize(
    "labels",
    [
        (200, 404),
        (0.5, 2.0),
        (False, True),
        (1, "1"),
        ("2021-01-01", "NaN"),
        (pd.Timestamp("2021-01-01"), pd.Timestamp("2021-01-02")),
        (dt.date(2021, 1, 1), dt.date(2021, 1, 2)),
    ],
)
def test_labels_keep_their_types(labels, rows, reloaded):
    X = rows.assign(kind=[labels[kind == "small"] for kind in rows["kind"]])
    model = MMPPEstimator(time="t", marks={"kind": "categorical"}).fit(X)
    loaded = reloaded(model)
    assert [(type(c), c) for c in loaded.marks_["kind"].categories_] == [
        (type(c), c) for c in labels
    ]
    assert_same(model, loaded, X)


def test_a_search_saves_its_best_estimator(rows, reloaded):
    search = StateCountSearch(MMPPEstimator(time="t"), [1, 2]).fit(rows)
    assert_same(search.best_estimator_, reloaded(search), rows)


def test_an_own_family_must_be_passed_in(rows, reloaded):
    family = Laplace(location=[0, 2], scale=[1, 0.7])
    model = MMPPEstimator.from_parameters([1, 3], GENERATOR, time="t", marks={"x": family})
    with pytest.raises(ValueError, match=r"'Laplace', which is not part of modulant.*marks=\{'x'"):
        reloaded(model)
    with pytest.raises(ValueError, match="saved with the parameters"):
        reloaded(model, marks={"x": marks.Gamma()})
    blank = Laplace()
    assert_same(model, reloaded(model, marks={"x": blank}), rows)
    assert not hasattr(blank, "parameters_")


def test_a_generator_of_random_numbers_is_left_out(rows, reloaded):
    model = MMPPEstimator(time="t", random_state=np.random.default_rng(0)).fit(rows)
    assert reloaded(model).random_state is None


def test_what_cannot_be_saved_leaves_the_old_file(rows, tmp_path):
    class Own(MMPPEstimator):
        pass

    path = tmp_path / "model.json"
    path.write_text("old")
    priced = rows.assign(kind=[Decimal(len(kind) % 2) for kind in rows["kind"]])
    for model, error, message in [
        (MMPPEstimator(), NotFittedError, "not fitted"),
        (StateCountSearch(MMPPEstimator()), NotFittedError, "not fitted"),
        (Own(time="t").fit(rows), TypeError, "not one of modulant's"),
        (MMPPEstimator(time="t").fit(rows).set_params(n_states=3), ValueError, "has changed"),
        (
            MMPPEstimator(time="t", marks={"kind": "categorical"}).fit(priced),
            ValueError,
            "marks cannot be saved.*Decimal",
        ),
    ]:
        with pytest.raises(error, match=message):
            model.save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(path.name, "old")]


def test_the_file_is_strict_json(rows, tmp_path):
    MMPPEstimator(time="t", max_gap=np.inf).fit(rows).save(tmp_path / "model.json")
    document = json.loads((tmp_path / "model.json").read_text(), parse_constant=pytest.fail)
    assert (document["format"], document["version"]) == ("modulant-model", 1)
