import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from modulant.bayes import BayesianRenewal

QUICK = {"n_chains": 1, "n_warmup": 100, "n_draws": 300, "random_state": 0}
TINY = {"n_chains": 2, "n_warmup": 5, "n_draws": 3, "random_state": 0}
TIMES = np.random.default_rng(0).gamma(3, 1 / 3, 40).cumsum()

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def assert_same_draws(first, second):
    for name, values in first.draws_.items():
        np.testing.assert_allclose(second.draws_[name], values, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    ("function", "bound", "end", "n_trials"),
    [
        (lambda t: 2 * np.exp(-t / 15) + np.exp(-(((t - 25) / 10) ** 2)), 2.1, 50, 3),
        (lambda t: 5 * np.sin(t**2) + 6, 11, 5, 15),
        (lambda t: np.interp(t, [0, 25, 50, 75, 100], [2, 3, 1, 2.5, 3]), 3, 100, 2),
    ],
)
def test_recovers_the_synthetic_sets_of_the_thesis(function, bound, end, n_trials):
    truth = BayesianRenewal.from_parameters(shape=3, intensity=function, bound=bound, base_rate=1)
    model = BayesianRenewal(base_rate=1, group=1, **QUICK | {"n_warmup": 40, "n_draws": 100})
    rng, grid = np.random.default_rng(0), np.linspace(0, end, 200)
    shapes, bands = [], []
    for _ in range(4):
        trials = [truth.sample(window=(0, end), random_state=rng)[0] for _ in range(n_trials)]
        X = np.concatenate([np.column_stack([t, np.full(len(t), i)]) for i, t in enumerate(trials)])
        shapes.append(model.fit(X, window=(0, end)).draws_["shape"])
        bands.append(model.intensity(grid))
    error = np.sqrt(np.var(shapes, axis=2).mean() / len(shapes))
    assert abs(np.mean(shapes) - 3) < 3 * error < 0.75
    band, values = pd.concat(bands), np.tile(function(grid), len(bands))
    assert ((band["lower"] < values) & (values < band["upper"])).mean() > 0.8
    assert np.sqrt(np.mean((band["mean"] - values) ** 2)) < 0.75 * values.std()


def test_recovers_the_parameters_of_a_gaussian_process():
    known = {"shape": 2, "bound": 4, "length_scale": 12, "amplitude": 2}
    X, values = BayesianRenewal.from_parameters(**known).sample(window=(0, 500), random_state=0)
    model = BayesianRenewal(base_rate=2, **QUICK).fit(X, window=(0, 500))
    summary = model.summary(level=0.99)
    for name, value in known.items():
        assert value / 2.5 < summary.loc[name, "lower"] < value
        assert value < summary.loc[name, "upper"] < value * 2.5
    band = model.intensity(X, level=0.9)
    assert 0.8 < ((band["lower"] < values) & (values < band["upper"])).mean() < 0.98


def test_coal_is_poisson_until_every_second_event_is_removed(real_data):
    coal = pd.read_csv(real_data / "coal.csv")
    model = BayesianRenewal(time="date", **QUICK).fit(coal)
    assert np.median(model.draws_["shape"]) < 1.1
    early, late = model.intensity([1870, 1920])["mean"]
    assert 2.7 < early < 4
    assert 0.4 < late < 1.1
    assert 1.35 < np.median(model.fit(coal[::2]).draws_["shape"]) < 1.7


def test_spikes_are_refractory(real_data):
    spikes = pd.read_csv(real_data / "grasshopper_spikes.csv")
    assert BayesianRenewal(**QUICK | {"n_draws": 100}).fit(spikes).draws_["shape"].min() > 3


@pytest.mark.parametrize("shape", [1, 2.5, 30])
def test_a_constant_intensity_gives_gamma_waits(shape):
    model = BayesianRenewal.from_parameters(shape=shape, intensity=4, gaps=True)
    waits, values = model.sample(window=(0, 2000), random_state=0)
    assert stats.kstest(waits, stats.gamma(shape, scale=1 / (4 * shape)).cdf).pvalue > 0.001
    assert (values == 4).all()


def test_simulated_waits_have_unit_exponential_exposure():
    model = BayesianRenewal.from_parameters(
        shape=3, intensity=lambda t: 3 + 2 * np.sin(t), bound=5, base_rate=2
    )
    times, _ = model.sample(window=(-1000, 1000), random_state=0)
    ages = np.diff(times) * np.linspace(0, 1, 101)[:, None]
    steps = -np.diff(np.log(stats.gamma.sf(2 * ages, 3, scale=1 / 3)), axis=0) / 2
    exposures = (steps * (3 + 2 * np.sin(times[:-1] + (ages[1:] + ages[:-1]) / 2))).sum(axis=0)
    assert stats.kstest(exposures, "expon").pvalue > 0.001


@pytest.mark.parametrize("kernel", ["matern", "squared_exponential"])
def test_a_number_of_events_follows_one_smooth_intensity(kernel):
    known = {"bound": 1, "length_scale": 300, "amplitude": 1, "kernel": kernel}
    model = BayesianRenewal.from_parameters(base_rate=50, **known)  # so that the span must grow
    times, values = model.sample(2000, random_state=0)
    assert (len(times), times[0]) == (2000, 0)
    assert (np.abs(np.diff(np.log(values / (1 - values)))) < 0.04 * np.diff(times) + 0.01).all()
    assert stats.kstest(np.diff(times) * values[1:], "expon").pvalue > 0.001


def test_samples_start_where_the_record_did():
    model = BayesianRenewal(**TINY).fit(TIMES + 1000)
    assert model.sample(1, random_state=0)[0].tolist() == [TIMES[0] + 1000]
    assert 1000 < model.sample(duration=200, random_state=0)[0].max() - 180 < 1021 + TIMES[0]
    assert len(model.set_params(gaps=True).fit(np.diff(TIMES)).sample(7, random_state=0)[0]) == 7
    with pytest.raises(ValueError, match="only one of"):
        model.sample(5, duration=3)


def test_a_flat_cox_process_has_the_conjugate_rate():
    options = {"amplitude": 1e-9, "length_scale": 1, "bound_prior": (2, 1)}
    model = BayesianRenewal(1, **options, **QUICK | {"n_draws": 3000}).fit(TIMES, window=(0, 50))
    offsets = np.linspace(-6, 6, 1001)
    shares = 1 / (1 + np.exp(-offsets))
    weights = stats.norm.pdf(offsets) * (shares / (1 + 50 * shares)) ** 40 / (1 + 50 * shares) ** 2
    expected = np.average(42 * shares / (1 + 50 * shares), weights=weights)
    assert model.intensity([20])["mean"].item() == pytest.approx(expected, abs=0.02)
    assert (model.draws_["shape"] == 1).all()


def test_draws_depend_on_the_seed_alone():
    model = BayesianRenewal(**TINY | {"n_draws": 30}).fit(TIMES)
    other = clone(model).set_params(n_jobs=2).fit(np.random.default_rng(0).permutation(TIMES))
    assert_same_draws(model, other)
    copy = pickle.loads(pickle.dumps(other))
    pd.testing.assert_frame_equal(model.intensity([3, 70]), copy.intensity([3, 70]))
    shapes = model.draws_["shape"]
    assert shapes.shape == (2, 30)
    assert (shapes[0] != shapes[1]).all()
    assert (other.set_params(random_state=1).fit(TIMES).draws_["shape"] != shapes).all()


def test_units_and_dates_change_only_the_labels():
    hours = BayesianRenewal(length_scale=6, **TINY).fit(TIMES)
    stamps = pd.Timestamp("2024-05-01", tz="UTC") + pd.to_timedelta(TIMES, unit="h")
    dated = BayesianRenewal(length_scale="6h", time="at", time_unit="min", **TINY)
    dated.fit(pd.DataFrame({"other": 0, "at": stamps}))
    np.testing.assert_allclose(dated.draws_["bound"] * 60, hours.draws_["bound"], rtol=1e-6)
    band = dated.intensity(stamps[[9, 2]])
    assert (abs(band["time"] - stamps[[9, 2]]) < pd.Timedelta(1, "us")).all()
    np.testing.assert_allclose(band["mean"] * 60, hours.intensity(TIMES[[9, 2]])["mean"], rtol=1e-5)
    X, _ = dated.sample(window=("2024-05-03", "2024-05-05"), random_state=0)
    assert set(X["at"].dt.day) == {3, 4}


def test_gaps_are_times_after_an_event_at_zero():
    from_gaps = BayesianRenewal(gaps=True, **TINY).fit(np.diff(TIMES, prepend=0))
    assert_same_draws(BayesianRenewal(**TINY).fit(np.append(0, TIMES)), from_gaps)


def test_an_outage_is_no_evidence():
    times = np.concatenate([TIMES, TIMES + 400])
    model = BayesianRenewal(max_gap=20, **QUICK).fit(times)
    assert model.base_rate_ == pytest.approx(39 / np.ptp(TIMES))
    seen, unseen = model.intensity([20, 220]).itertuples()
    assert unseen.mean > 0.7 * seen.mean
    assert unseen.sd > seen.sd


def test_a_silent_group_lowers_the_intensity():
    X = pd.DataFrame({"t": [*TIMES, np.nan], "unit": ["a"] * 40 + ["b"], "on": 0, "off": 45})
    model = BayesianRenewal(1, time="t", group="unit", window_columns=("on", "off"), **QUICK).fit(X)
    assert model.intensity()["mean"].mean() == pytest.approx(40 / 90, rel=0.15)
    simulated, values = model.sample(random_state=0)
    assert set(simulated) == set(X)
    assert clone(model).set_params(**TINY).fit(simulated).base_rate_ == pytest.approx(
        len(values) / 45
    )


@pytest.mark.parametrize("kernel", ["matern", "squared_exponential"])
def test_the_forecast_leaves_from_the_fit_and_widens(kernel):
    model = BayesianRenewal(kernel=kernel, length_scale=8, amplitude=1.5, **QUICK).fit(TIMES)
    last, beyond, far = model.intensity(TIMES[-1] + np.array([0, 0.01, 100])).itertuples()
    assert beyond[2:] == pytest.approx(last[2:], rel=0.02)
    assert far.sd > 1.3 * last.sd


def test_draws_go_to_arviz():
    pytest.importorskip("arviz")
    model = BayesianRenewal(**TINY).fit(TIMES)
    np.testing.assert_array_equal(model.to_arviz().posterior["shape"], model.draws_["shape"])


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({"shape": 0.5}, TIMES, "'shape' parameter"),
        ({"kernel": "rbf"}, TIMES, "'kernel' parameter"),
        ({"bound_prior": 3}, TIMES, r"bound_prior must be a pair \(shape, rate\)"),
        ({"amplitude_prior": (1, -1)}, TIMES, "the spread in amplitude_prior"),
        ({"length_scale": 0}, TIMES, "length_scale must be a positive"),
        ({"length_scale": "3h"}, TIMES, "plain numbers"),
        ({"max_gap": 1e-3}, TIMES, "longer than max_gap"),
        ({"resolution": 0}, [1, 3, 2, 3], "row 3 .* only shape=1 allows"),
        ({"kernel": "squared_exponential"}, np.arange(10**5), "dense.*use kernel='matern'"),
        ({"bound_prior": (1e12, 1)}, TIMES, "units of the data"),
        ({}, [1, np.nan, 3], "no value in row 1"),
        ({}, [1], "only one row"),
    ],
)
def test_fit_refuses(options, X, message):
    with pytest.raises(ValueError, match=message):
        BayesianRenewal(**options, **TINY).fit(X)


@pytest.mark.parametrize(
    ("known", "window", "message"),
    [
        ({"intensity": 1}, None, "give n_rows, duration or window"),
        ({"intensity": 1}, (3, 2), "must end after it starts"),
        ({"intensity": 1}, (0, 1e12), "limit is 2"),
        ({"intensity": -1}, (0, 9), "intensity must be a positive"),
        ({"intensity": np.exp}, (0, 9), "needs a bound"),
        ({"intensity": np.exp, "bound": 2}, (0, 9), "raise bound"),
        ({"bound": 2}, (0, 9), "length_scale and amplitude"),
    ],
)
def test_simulation_refuses(known, window, message):
    with pytest.raises(ValueError, match=message):
        BayesianRenewal.from_parameters(**known).sample(window=window, random_state=0)


@pytest.mark.parametrize("method", ["intensity", "sample"])
def test_needs_a_fit(method):
    with pytest.raises(NotFittedError):
        getattr(BayesianRenewal(), method)()
