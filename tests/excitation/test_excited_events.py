"""Events that excite later ones, against the forward equation and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.base import clone

import excited_twins as slow
from internals import assert_gradient
from modulant import MMPPEstimator, marks
from modulant.likelihoods.excited import forecast
from modulant.plot._view import View

CHAIN = {"rates": [1.0, 4.0], "generator": [[-0.1, 0.1], [0.3, -0.3]], "time": "t"}
EXPONENTIAL = {"excitation": "exponential", "branching_ratio": 0.6, "excitation_time": 0.2}
POWER = EXPONENTIAL | {"excitation": "power", "excitation_time": 0.05, "excitation_exponent": 1.4}
MAGNITUDES = {
    "productivity": "m",
    "productivity_coefficient": 0.8,
    "productivity_law": [[4, 0.6], [5, 0.3], [6, 0.1]],
}
kernels = pytest.mark.parametrize("kernel", [EXPONENTIAL, POWER], ids=["exponential", "power"])


def stated(*parts, **more):
    return MMPPEstimator.from_parameters(
        **CHAIN | {k: v for p in parts for k, v in p.items()} | more
    )


def hawkes(**more):
    return stated(EXPONENTIAL, rates=[1.0], generator=[[0]], **more)


@kernels
@pytest.mark.parametrize("rates", [[1.0, 4.0], [0.0, 4.0]])
def test_the_likelihood_is_that_of_the_forward_equation(kernel, rates):
    model = stated(kernel, MAGNITUDES, rates=rates)
    X = model.sample(150, random_state=0)[0]
    X.loc[[3, 40], "m"] = np.nan
    times, sizes = X["t"].to_numpy(), slow.sizes_of(model, X["m"])
    for window in (None, (-1.0, times[-1] + 2)):
        total, laws = slow.forward_equation(model, times, window, sizes)
        assert model.log_likelihood(X, window=window) == pytest.approx(total, rel=1e-9)
        assert_allclose(model.transform(X, window=window), laws, atol=1e-9)
    assert_gradient(stated(kernel, MAGNITUDES), X, window=window)


@kernels
def test_marks_a_cycle_and_a_schedule_together(kernel):
    cycle = {"period": 10, "period_slots": 2, "profile": [0.5, 1.5]}
    model = stated(kernel, cycle, marks={"y": marks.Normal([0, 2], [1, 2])})
    X = model.sample(duration=40, random_state=1)[0].query("not 12 < t < 17.5")
    schedule = pd.DataFrame({"start": [0, 17.5], "end": [12, 40]})
    total, _ = slow.forward_equation(
        model,
        X["t"].to_numpy(),
        (0, 40),
        marks=stats.norm([0, 2], [1, 2]).pdf(X[["y"]].to_numpy()),
        factor=lambda t: (0.5 + t // 5 % 2, not 12 < t < 17.5),
        edges=[*range(5, 40, 5), 12, 17.5],
    )
    assert model.log_likelihood(X, schedule=schedule) == pytest.approx(total, rel=1e-9)
    assert_gradient(model, X, schedule=schedule)


def test_a_long_record_stays_on_the_fast_path():
    model = stated(POWER)
    X = model.sample(40_000, random_state=0)[0]
    data, fitted = model._load(X)
    assert data.run(fitted, "expect").n_exact_chunks == 0
    assert model.score_samples(X).sum() == pytest.approx(model.log_likelihood(X), rel=1e-11)


def test_a_branching_ratio_of_zero_is_the_plain_model():
    X = stated().sample(400, random_state=0)[0]
    plain = MMPPEstimator(time="t").fit(X)
    held = clone(plain).set_params(excitation="exponential")
    held.set_params(fixed={"branching_ratio": 0, "excitation_time": 1}).fit(X)
    assert held.bic(X) == pytest.approx(plain.bic(X), abs=1e-5)
    assert_allclose(held.background_probability(X), 1)
    assert (plain.background_probability(X) == 1).all()


def test_the_mixture_is_omoris_law():
    model = stated(POWER)
    times = np.geomspace(1e-3, 50, 200)
    added = [slow.excitation_at(model, t, np.zeros(1), np.ones(1)) for t in times]
    ratios = added / (times + 0.05) ** -1.4
    assert np.ptp(ratios) < 0.03 * ratios.mean()


def test_an_impossible_event_is_named():
    model = stated(EXPONENTIAL, rates=[0.0], generator=[[0]])
    X = pd.DataFrame({"t": [1.0, 1.1]})
    assert np.isfinite(model.log_likelihood(X))
    with pytest.raises(ValueError, match="row 0 is impossible"):
        model.predict(X, window=(0, 2))


def test_the_background_probability_is_each_events_share_of_the_rate():
    model = hawkes(**MAGNITUDES)
    X = model.sample(3000, random_state=0)[0]
    times, sizes = X["t"].to_numpy(), slow.sizes_of(model, X["m"])
    added = np.array([slow.excitation_at(model, t, times, sizes) for t in times[:200]])
    shuffled = X.sample(frac=1, random_state=0)
    assert_allclose(model.background_probability(X)[:200], 1 / (1 + added), rtol=1e-9)
    assert_allclose(
        model.background_probability(shuffled), model.background_probability(X)[shuffled.index]
    )
    fitted = clone(model).fit(X)  # at the maximum, they add up to the background's due
    assert fitted.background_probability(X)[1:].sum() == pytest.approx(fitted.rates_[0] * times[-1])
    assert fitted.productivity_coefficient_ == pytest.approx(0.8, abs=0.15)
    assert slow.sizes_of(fitted, X["m"]).mean() == pytest.approx(1)


def test_the_expected_rate_has_the_excitation():
    model, X = hawkes(), pd.DataFrame({"t": [0.0, 1, 1.1, 3]})
    times = np.array([0.5, 1.05, 1.1, 2.0])
    added = [slow.excitation_at(model, t, X["t"].to_numpy(), np.ones(4)) for t in times]
    assert_allclose(model.expected_rate(X, times), 1 + np.array(added), rtol=1e-9)
    assert model.expected_rate(X, [100.0]) == pytest.approx(1 / 0.4)


def test_the_forecast_of_one_state_has_its_closed_form():
    model, X = hawkes(), pd.DataFrame({"t": [0.0, 1, 1.1, 1.15]})
    now = 1 + slow.excitation_at(model, 1.15 + 1e-14, X["t"].to_numpy(), np.ones(4))
    horizons, speed = np.array([0.1, 2, 400, 1e6]), 0.4 / 0.2
    table = model.forecast(X, horizons)
    assert_allclose(
        table["mean"], 2.5 * horizons - (now - 2.5) * np.expm1(-speed * horizons) / speed, rtol=1e-6
    )
    spread = np.sqrt(horizons / 0.4**3)  # over a long time (Hawkes, 1971)
    assert_allclose((table["q0.95"] - table["q0.05"])[2:], 3.29 * spread[2:], rtol=0.15)


@pytest.mark.parametrize(("ratio", "horizon"), [(0.99, 70), (1.02, 22)])
def test_a_forecast_of_many_events_is_that_of_drawing_each(ratio, horizon, monkeypatch):
    model, X = hawkes(branching_ratio=ratio), pd.DataFrame({"t": [0.0, 1]})
    monkeypatch.setattr(forecast, "n_paths_for", lambda _: 1500)
    tables = []
    for most in (0, np.inf):
        monkeypatch.setattr(forecast, "_MOST_ON_PATH", most)
        tables.append(model.forecast(X, horizon, [0.1, 0.5, 0.9]).iloc[:, 2:])
    assert_allclose(*tables, rtol=0.25)


def test_a_stream_of_waiting_times_is_transform():
    model = stated(POWER, gaps=True)
    X, stream = model.sample(40, random_state=0)[0], model.stream()
    assert_allclose(np.vstack([stream.update(X[k : k + 1]) for k in range(40)]), model.transform(X))


def test_forecast_intervals_hold_what_follows():
    model = stated(POWER, MAGNITUDES)
    X = model.sample(duration=3000, random_state=0)[0]
    ranks = []
    for now in np.arange(100.0, 2990, 72):
        table = model.forecast(X[X["t"] < now], 5, [0.25, 0.75], window=(0, now))
        came = X["t"].between(now, now + 5).sum()
        ranks.append(table["q0.25"][0] <= came <= table["q0.75"][0])
    assert stats.binomtest(int(sum(ranks)), len(ranks), 0.53).pvalue > 0.01


def test_samples_have_the_long_run_rate_and_the_states_shares():
    X, states = stated(EXPONENTIAL).sample(duration=40_000, random_state=0)
    assert len(X) / 40_000 == pytest.approx(1.75 / 0.4, rel=0.05)
    assert states.mean() == pytest.approx(1 / 1.75, abs=0.06)


def test_a_runaway_is_bounded_and_warned_of():
    model = stated(EXPONENTIAL, rates=[1.0], generator=[[0]], branching_ratio=1.5)
    X = model.sample(2000, random_state=0)[0]
    assert len(X) == 2000
    with pytest.warns(UserWarning, match="branching ratio is 1.* no steady rate"):
        clone(model).fit(X)
    with pytest.raises(ValueError, match=r"branching ratio of 1\.5"):
        model.sample(duration=1000, random_state=0)
    with pytest.raises(ValueError, match=r"branching ratio of 1\.5"):
        model.forecast(X, 1000)


def test_the_bootstrap_keeps_holes_groups_and_magnitudes():
    model = hawkes(**MAGNITUDES, max_gap=8)
    parts = [model.sample(500, random_state=k)[0].assign(g=k) for k in range(2)]
    X = pd.concat(parts).query("not 50 < t < 70")
    fitted = clone(model).set_params(group="g").fit(X)
    wald = fitted.confidence_intervals(X)
    drawn = fitted.confidence_intervals(X, "bootstrap", n_bootstrap=100, random_state=0)
    assert_allclose(drawn["upper"] - drawn["lower"], wald["upper"] - wald["lower"], rtol=0.35)
    assert (drawn["lower"] < drawn["estimate"]).all()
    assert (drawn["estimate"] < drawn["upper"]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"productivity": "m"}, "set excitation too"),
        ({"excitation": "omori"}, "'excitation' parameter"),
        ({"excitation": "power", "productivity": "same"}, "fewer than two distinct values"),
        ({"excitation": "power", "productivity": "text"}, "'text'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    X = pd.DataFrame({"t": np.arange(20.0) ** 1.5, "m": np.arange(20), "same": 1, "text": "a"})
    with pytest.raises(ValueError, match=message):
        MMPPEstimator(time="t", **arguments).fit(X)


@kernels
def test_ticks_have_the_generalised_poisson_law(kernel):
    model = stated(kernel, rates=[1.0], generator=[[0]], resolution=0.5)
    X = (model.sample(duration=30, random_state=0)[0] // 0.5 * 0.5).query("t < 29")
    counts = np.bincount((X["t"] / 0.5).astype(int), minlength=60)
    density = slow.tick_counts(model, counts, 0.5) + np.log(
        [float(np.prod(np.arange(1.0, n + 1) / 0.5)) for n in counts]
    )
    assert model.log_likelihood(X, window=(0, 30)) == pytest.approx(density.sum(), rel=1e-9)
    one = [slow.tick_counts(model, np.array([n]), 0.5)[0] for n in range(300)]
    assert np.exp(one).sum() == pytest.approx(1)


@kernels
def test_the_gradient_on_a_coarse_clock(kernel):
    model = stated(kernel, MAGNITUDES, max_gap=2.5)
    X = model.sample(300, random_state=0)[0]
    assert_gradient(model, X.assign(t=X["t"] // 0.25 * 0.25))


@pytest.mark.parametrize("tick", [0.02, 0.2, 2.0])
def test_a_coarse_clock_neither_hides_clusters_nor_fails_the_checks(tick):
    X = hawkes().sample(8000, random_state=0)[0] // tick * tick
    model = MMPPEstimator(1, time="t", excitation="exponential").fit(X)
    assert model.resolution_ == pytest.approx(tick)
    assert model.branching_ratio_ == pytest.approx(0.6, abs=0.04)
    assert model.excitation_time_ == pytest.approx(0.2, rel=0.3)
    assert model.background_probability(X).mean() == pytest.approx(0.4, abs=0.04)
    check = model.goodness_of_fit(X)
    assert min(check.pvalue, check.serial_pvalue) > 0.001


def test_a_stream_of_stamps_is_transform():
    X = stated(POWER, MAGNITUDES).sample(300, random_state=0)[0]
    X["t"] = X["t"] // 0.5 * 0.5
    model = stated(POWER, MAGNITUDES, resolution=0.5)
    whole, stream = model.transform(X), model.stream()
    for rows in np.split(np.arange(300), [1, 2, 3, 4, 50, 51, 52, 200]):
        stream = pickle.loads(pickle.dumps(stream))
        assert_allclose(stream.update(X.iloc[rows]), whole[rows], atol=1e-10)
    assert stream.state_probabilities(X["t"].max() + 20)[0] > 0.9


def test_the_picture_holds_every_event():
    model = stated(POWER)
    X = model.sample(200, random_state=0)[0]
    edges, _, rate = View.of(model, X, None, None).course
    times = np.linspace(edges[0], edges[-1], 20_001)[1:]
    total = integrate.trapezoid(model.expected_rate(X, times), times)
    assert rate @ np.diff(edges) == pytest.approx(total, rel=0.01)


def test_phuket(real_data):
    quakes = pd.read_csv(real_data / "phuket.csv")
    model = MMPPEstimator(time="time", excitation="power")
    assert model.fit(quakes).bic(quakes) < -520
    assert model.set_params(productivity="magnitude").fit(quakes).bic(quakes) < -650
