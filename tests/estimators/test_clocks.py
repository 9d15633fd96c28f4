"""Events stamped by a coarse clock give the answers of the counts, and pass the checks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from modulant import MMPPCountEstimator, MMPPEstimator, StateCountSearch
from modulant.estimators.stream import Memory, Stream
from modulant.marks import Categorical, Normal
from stamped import count_matrices

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GENERATOR = [[-0.1, 0.1], [0.3, -0.3]]
MARKS = {"y": Normal([0, 2], [1, 1])}


def known(rates=(0.2, 5), generator=GENERATOR, **options):
    return MMPPEstimator.from_parameters(rates, generator, **options)


def stamps(model, n, seed=0):
    return np.floor(model.sample(n, random_state=seed)[0])


def marked_frame(n, **options):
    frame, states = known(time="t", marks=MARKS, **options).sample(n, random_state=0)
    return frame.assign(t=np.floor(frame["t"])), states


@pytest.mark.parametrize(
    ("rates", "up", "down"), [([0.5, 4], 0.3, 1), ([2, 15], 0.5, 2), ([50, 150], 0.2, 0.4)]
)
def test_the_fit_is_that_of_the_counts(rates, up, down):
    t = stamps(known(rates, [[-up, up], [down, -down]]), 30_000)
    counts = np.bincount(t.astype(int))[:-1]
    search, binned = (
        StateCountSearch(MMPPEstimator(), [2, 3]).fit(t),
        MMPPCountEstimator().fit(counts),
    )
    assert search.best_n_states_ == 2
    assert search.best_estimator_.resolution_ == 1
    own, theirs = search.best_estimator_.standard_errors(t), binned.standard_errors(counts)
    assert (abs(own["estimate"] - theirs["estimate"]) < 0.2 * theirs["standard_error"]).all()
    assert_allclose(own["standard_error"], theirs["standard_error"], rtol=0.03)


def test_a_log_that_starts_and_stops_inside_a_tick_has_no_quiet_state():
    t = np.floor(0.98 + np.sort(np.random.default_rng(0).uniform(0, 40.04, 12_000)))
    assert StateCountSearch(MMPPEstimator(), [1, 2]).fit(t).best_n_states_ == 1
    cut_short = StateCountSearch(MMPPEstimator(), [1, 2]).fit(t[t > 0], window=(1, t[-1]))
    assert cut_short.best_n_states_ == 1


@pytest.mark.parametrize("rate", [0.3, 3])
def test_many_short_groups_give_the_rate(rate):
    rng = np.random.default_rng(0)
    times = rng.random((3000, 1)) + np.cumsum(rng.exponential(1 / rate, (3000, 6)), axis=1)
    frame = pd.DataFrame({"t": np.floor(times).ravel(), "g": np.repeat(np.arange(3000), 6)})
    fit = MMPPEstimator(1, time="t", group="g").fit(frame)
    estimate, error, _ = fit.standard_errors(frame).iloc[0]
    assert abs(estimate - rate) < 3 * error < 0.04 * rate


@pytest.mark.parametrize("scale", [0.01, 0.3, 30])
@pytest.mark.parametrize("form", ["plain", "marks", "period"])
def test_residuals_are_uniform_and_independent(form, scale):
    options = {"marks": {"marks": MARKS}, "period": {"period": 6, "profile": [0.3, 1.7]}}
    generator = np.multiply(GENERATOR, min(scale, 1))
    model = known([scale, 5 * scale], generator, time="t", resolution=1, **options.get(form, {}))
    frame = pd.DataFrame(model.sample(20_000, random_state=0)[0])
    fit = model.goodness_of_fit(frame.assign(t=np.floor(frame["t"])), random_state=0)
    assert min(fit.pvalue, fit.serial_pvalue) > 0.001


def test_residuals_of_a_wrong_model_are_not():
    t = stamps(known([50, 150]), 20_000)
    assert MMPPEstimator(1).fit(t).goodness_of_fit(t).pvalue < 1e-10


def test_residuals_lie_within_their_steps_in_closed_form():
    model, t = known([0.7], [[0]], resolution=1), [2, 2, 5, 6, 6, 6]
    below, at_most = model._load(t, (0, 9))[0].predictive(model._fitted_model())
    more = stats.poisson.sf(np.arange(3), 0.7)
    one, two = stats.poisson.pmf([1, 2], 0.7) / more[:2]
    silent = np.exp(-0.7)
    starts = np.array([silent**2, two * silent**2, one])
    assert_allclose(below[[0, 2, 3]], 1 - starts)
    assert_allclose(at_most[[0, 2, 3]], 1 - starts * silent)
    assert_allclose(at_most[[1, 4, 5]], (more[1:] / more[:-1])[[0, 0, 1]])
    assert_array_equal(below[[1, 4, 5]], 0)


FORMS = {
    "plain": {},
    "marks": {"marks": MARKS},
    "holes": {"max_gap": 4},
    "gaps": {"time": "gap", "gaps": True},
    "period": {"period": 7.5, "profile": [0.3, 1.7]},
    "covariates": {"covariates": ["x"], "rate_coefficients": [[0.5], [-0.3]]},
    "uneven": {"time": "uneven"},
}


@pytest.fixture(params=FORMS)
def model_and_frame(request):
    frame, _ = marked_frame(70)
    jitter = np.random.default_rng(0).uniform(0, 0.2, 1000)[frame["t"].astype(int)]
    frame = frame.assign(gap=frame["t"].diff().fillna(2), uneven=frame["t"] + jitter)
    frame["x"] = np.where(frame["t"] > 0, frame["y"], 0.0)
    return known(**{"time": "t", "resolution": 1} | FORMS[request.param]), frame


def test_a_rows_score_is_what_it_adds_to_the_likelihood(model_and_frame):
    model, frame = model_and_frame
    totals = [model.log_likelihood(frame[:n]) for n in range(1, len(frame) + 1)]
    assert_allclose(np.cumsum(model.score_samples(frame)), totals, atol=1e-9)


def test_transform_is_the_posterior_of_a_record_that_stops_there(model_and_frame):
    model, frame = model_and_frame
    lasts = [model.predict_proba(frame[:n])[-1] for n in range(1, 31)]
    assert_allclose(model.transform(frame)[:30], lasts, atol=1e-7)


def test_a_stream_gives_what_transform_does(model_and_frame):
    model, frame = model_and_frame
    whole, stream = model.transform(frame), model.stream()
    for rows in np.array_split(np.arange(len(frame)), 25):
        stream = pickle.loads(pickle.dumps(stream))
        assert_allclose(stream.update(frame.iloc[rows]), whole[rows], atol=1e-8)


def test_a_score_does_not_look_ahead():
    model = known(resolution=1)
    assert_allclose(model.score_samples([0, 3, 5, 5, 5])[:3], model.score_samples([0, 3, 5]))


@pytest.mark.parametrize("gaps", [False, True])
def test_a_streams_last_tick_is_complete_once_it_is_over(gaps):
    model = known(resolution=1, gaps=gaps)
    stream = model.stream()
    stream.update([0, 3, 0, 0] if gaps else [0, 3, 3, 3])
    levels = count_matrices(model.rates_, model.generator_, 1)
    first = levels[1:].sum(axis=0) / np.tensordot(np.arange(40), levels, 1).sum(axis=1)[:, None]
    law = model.initial_ @ (levels[1] if gaps else first) @ levels[0] @ levels[0]
    silence = linalg.expm((model.generator_ - np.diag(model.rates_)) * 1.5)
    for wait, matrix in [(0.5, levels[3:].sum(axis=0)), (2.5, levels[3] @ silence)]:
        now = stream.state_probabilities(wait if gaps else 3 + wait)
        assert_allclose(now, law @ matrix / (law @ matrix).sum())


def test_a_stream_that_kept_the_law_at_the_first_event_of_its_last_tick():
    law, old = np.array([0.03, 0.97]), Stream.__new__(Stream)
    model, memory = known(resolution=1), Memory(pd.DataFrame([5.0, 5.0]), 40, 0, np.log(law))
    old.__setstate__({"_model": model, "_memories": {None: memory}})
    expected = known(resolution=1, initial=law).transform([5, 5, 5, 6, 9, 9])[2:]
    assert_allclose(np.vstack([old.update([t]) for t in (5, 6, 9, 9)]), expected, atol=1e-8)


def test_a_burst_inside_one_tick_is_busy():
    model = known([0.05, 60], [[-0.01, 0.01], [4, -4]], resolution=1)
    t = np.r_[0, 30, np.full(15, 50), 80]
    expected = (t == 50) * 1
    for algorithm in ("viterbi", "posterior", "approximate"):
        assert_array_equal(model.predict_states(t, algorithm)[3:-1], expected[3:-1])
    # A tick's first event begins a burst at about the rate 0.01, or is a quiet one at 0.05.
    assert model.transform(t)[1, 1] == pytest.approx(1 / 6, abs=0.01)
    assert_array_equal(model.predict(t), expected)
    assert (model.transform(t)[4:17, 1] > 0.99).all()
    assert model.state_probabilities(t, [40, 51.5])[:, 1].max() < 0.01


def test_the_probabilities_of_the_rows_are_calibrated():
    frame, states = marked_frame(30_000)
    for model in (known(time="t", resolution=1), known(time="t", resolution=1, marks=MARKS)):
        busy = pd.DataFrame({"said": model.predict_proba(frame)[:, 1], "was": states})
        means = busy.groupby(busy["said"] // 0.25).mean()
        assert_allclose(means["was"], means["said"], atol=0.06)


def test_marks_are_recovered_when_stays_are_shorter_than_a_tick():
    frame, _ = marked_frame(8000, generator=[[-0.5, 0.5], [2, -2]])
    errors = MMPPEstimator(time="t", marks={"y": "normal"}).fit(frame).standard_errors(frame)
    truth = [0.2, 5, 0.5, 2, 0, 1, 2, 1]
    assert (abs(errors["estimate"] - truth) < 3.5 * errors["standard_error"]).all()


def test_the_order_of_the_rows_does_not_matter():
    frame, _ = marked_frame(300)
    model, shuffled = (
        known(time="t", resolution=1, marks=MARKS),
        frame.sample(frac=1, random_state=0),
    )
    assert_allclose(model.log_likelihood(shuffled), model.log_likelihood(frame))
    assert_allclose(model.predict_proba(shuffled), model.predict_proba(frame)[shuffled.index])


def test_labels_that_name_their_state_may_all_share_a_tick():
    marks = {"y": Categorical(list("abc"), np.eye(3))}
    model = known([1, 2, 3], 0.1 - 0.3 * np.eye(3), time="t", resolution=1, marks=marks)
    frame = pd.DataFrame({"t": [0, 1, 1, 1, 1, 2], "y": list("acbabc")})
    assert_array_equal(model.predict(frame), [0, 2, 1, 0, 1, 2])


def test_what_is_approximate_is_named_when_it_matters():
    marks = {"y": Normal([0, 5, 10], [1, 1, 1])}
    model = known([2, 4, 8], 0.8 - 2.4 * np.eye(3), time="t", marks=marks, warm_start=True)
    frame = model.sample(1500, random_state=0)[0].assign(t=lambda f: np.floor(f["t"]))
    with pytest.warns(UserWarning, match="passes three states within one clock tick"):
        model.fit(frame)
    with pytest.warns(UserWarning, match="differ in their covariates"):
        MMPPEstimator(1, time="t", covariates=["y"]).fit(frame)
    MMPPEstimator(1, time="t", covariates=["x"]).fit(frame.assign(x=frame["t"] // 50 % 2))


def test_months_leave_no_silence_between_them():
    days = pd.to_timedelta(np.random.default_rng(0).uniform(0, 1826, 30_000), "D")
    months = (pd.Timestamp("2019") + days).to_period("M").start_time
    search = StateCountSearch(MMPPEstimator(time_unit="D"), [1, 2]).fit(months)
    assert search.best_n_states_ == 1
    assert_allclose(search.best_estimator_.rates_, 30_000 / 1826, rtol=0.003)


def test_stamps_that_differ_by_rounding_are_equal():
    t = stamps(known(), 500)
    noisy = np.where(np.arange(500) % 2, t * 0.1, t / 10)
    assert_allclose(
        MMPPEstimator().fit(noisy).rates_, 10 * MMPPEstimator().fit(t).rates_, rtol=1e-5
    )


def test_a_few_finer_stamps_are_named_and_a_stated_tick_takes_them_in():
    t = stamps(known(), 2000)
    mixed = pd.Timestamp("2024-05-01") + pd.to_timedelta(t + 0.001 * (np.arange(2000) == 900), "s")
    with pytest.warns(UserWarning, match="If the clock is coarser, set resolution"):
        MMPPEstimator(1).fit(mixed)
    stated = MMPPEstimator(resolution="1s").fit(mixed)
    assert_allclose(stated.log_likelihood_, MMPPEstimator().fit(t).log_likelihood_)


def test_a_few_batches_are_named_once_a_state_runs_on_them():
    t = stamps(known([1e-5], [[0]]), 3000)
    t = np.r_[t, t[::40], t[7] + 1]
    assert_allclose(MMPPEstimator(1).fit(t).rates_, 1e-5, rtol=0.06)
    with pytest.warns(UserWarning, match="150 events share a stamp") as caught:
        MMPPEstimator(2).fit(t)
    assert sum("share a stamp" in str(w.message) for w in caught) == 1


def test_a_very_fine_clock_takes_the_literal_path_and_loses_nothing():
    t = np.round(known().sample(50_000, random_state=0)[0], 4)
    model = MMPPEstimator().fit(t)
    literal, exact = (model._load(t, purpose=purpose)[0] for purpose in ("evaluate", "filter"))
    assert literal.has_event_steps
    assert not exact.has_event_steps
    p = model._fitted_model()
    assert abs(literal.total(p) - exact.total(p)) < 0.05
    in_a_burst = np.r_[t, np.full(9, t[77])]
    assert not model._load(in_a_burst, None)[0].has_event_steps


@pytest.mark.parametrize("form", ["marks", "holes", "period", "uneven"])
def test_simulated_ticks_follow_the_model(form):
    frame, _ = marked_frame(6000)
    model = known(**{"time": "t", "resolution": 1} | FORMS[form])
    likelihood, p = model._load(frame.assign(uneven=frame["t"] * 1.07), None)
    drawn, states = likelihood.simulate(p, np.random.default_rng(0))
    assert_allclose(drawn.record.span, likelihood.record.span)
    assert len(states) == drawn.n_steps
    below, at_most = drawn.predictive(p)
    values = np.random.default_rng(1).uniform(below, at_most)
    assert stats.kstest(values, "uniform").pvalue > 0.001


def test_the_bootstrap_agrees_with_the_standard_errors():
    t = stamps(known(), 3000)
    model = MMPPEstimator().fit(t)
    drawn = model.confidence_intervals(t, "bootstrap", level=0.68, n_bootstrap=100, random_state=0)
    errors = model.standard_errors(t)["standard_error"]
    assert_allclose((drawn["upper"] - drawn["lower"]) / 2, errors, rtol=0.35)
