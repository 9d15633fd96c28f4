"""The likelihood of a Markovian arrival process, against slow twins and closed forms."""

from functools import reduce
from itertools import product

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import expm

import arrival_twins as slow
import twins
from internals import assert_gradient
from modulant import GapHMMEstimator, MAPEstimator, MMPPEstimator

PROCESSES = {f"{d} states": slow.dense(d) for d in (1, 2, 4, 5, 6, 9)}
PROCESSES |= {"defective": slow.erlang(4, 8), "complex": slow.CYCLE}
SPELLS = [(-0.5, 3.0), (3.4, 3.5), (5.0, 9.0)]
SCHEDULE = pd.DataFrame(SPELLS, columns=["start", "end"])


def in_spells(model):
    times = model.sample(duration=9, random_state=0)[0]
    return times[[any(start < t < end for start, end in SPELLS) for t in times]]


@pytest.mark.parametrize("name", PROCESSES)
@pytest.mark.parametrize("spells", [None, [(-0.5, 9.5)], SPELLS])
def test_the_passes_are_those_of_dense_matrices(name, spells):
    model = MAPEstimator.from_parameters(*PROCESSES[name])
    times = in_spells(model)
    seen = {} if spells is None else {"schedule": pd.DataFrame(spells, columns=["start", "end"])}
    total, filtered, smoothed = slow.smooth(model.initial_, slow.steps(model, times, spells))
    assert model.log_likelihood(times, **seen) == pytest.approx(total, rel=1e-11)
    assert_allclose(model.transform(times, **seen), filtered[:-1], atol=1e-12)
    assert_allclose(model.predict_proba(times, **seen), smoothed[:-1], atol=1e-12)


@pytest.mark.parametrize("initial", ["stationary", "estimate"])
@pytest.mark.parametrize(("d", "seen"), [(3, {}), (3, {"schedule": SCHEDULE}), (7, {})])
def test_the_gradient_is_the_likelihoods(d, seen, initial):
    D0, D1 = slow.dense(d)
    model = MAPEstimator.from_parameters(*slow.completed(D0 + 0.1, D1 + 0.1), initial)
    assert_gradient(model, in_spells(model), **seen)


def test_viterbi_finds_the_best_of_all_paths():
    model = MAPEstimator.from_parameters(*slow.dense(3, seed=3))
    times = model.sample(7, random_state=1)[0]
    matrices = slow.steps(model, times)[1:-1]

    def weight(path):
        moves = zip(matrices, path[:-1], path[1:], strict=True)
        return model.initial_[path[0]] * np.prod([matrix[i, j] for matrix, i, j in moves])

    best = max(product(range(3), repeat=7), key=weight)
    assert_array_equal(model.predict(times), best)
    assert model.icl(times) == pytest.approx(-2 * np.log(weight(best)) + 15 * np.log(7))


@pytest.mark.parametrize("d", [2, 5, 12])
@pytest.mark.parametrize("gap", [0.0, 1e-40, 1e-5, 0.1, 1.3, 17, 400, 3e4, 1e9, 1e17])
def test_erlang_gaps_of_any_length_keep_their_digits(d, gap):
    model = MAPEstimator.from_parameters(*slow.erlang(d), np.eye(d)[0], gaps=True, resolution=0)
    gaps = [1.0, gap, 2.0]
    assert model.log_likelihood(gaps) == pytest.approx(stats.gamma.logpdf(gaps, d).sum(), rel=1e-12)
    if 0 < gap < 1e15:  # the phases share the time, to what one rounding of a rate would move
        data, values = model._load(gaps)
        expected = data.run(values, "expect")
        assert_allclose(expected.time_in_state, sum(gaps) / d, rtol=1e-11 + 2e-16 * gap)
        assert_allclose(expected.event_counts, 3 * model.D1_, rtol=1e-9)


@pytest.mark.parametrize("fastest", [1e3, 1e8, 1e14])
def test_a_stiff_chain_over_long_gaps_agrees_with_many_digits(fastest):
    jumps = [[0, fastest, 0], [1e-9, 0, 0.3], [2, 0, 0]]
    model = MAPEstimator.from_parameters(
        *slow.completed(jumps, [[fastest / 3, 0, 0], [0, 0.01, 0], [1e-6, 1, 0]]), gaps=True
    )
    gaps = [0.3, 1 / fastest, 40.0, 2.0, 9000.0, 0.001]
    with mpmath.workdps(60):
        D0, D1 = mpmath.matrix(jumps), mpmath.matrix(model.D1_.tolist())
        D0 -= mpmath.diag((D0 + D1) * mpmath.ones(3, 1))
        law = mpmath.matrix([model.initial_.tolist()])
        total = mpmath.log(sum(reduce(lambda a, t: a * mpmath.expm(D0 * t) * D1, gaps, law)))
    assert model.log_likelihood(gaps) == pytest.approx(float(total), rel=1e-12)


def test_a_state_below_the_range_of_doubles_can_carry_the_likelihood():
    model = MAPEstimator.from_parameters(-np.diag([1.0, 50]), np.diag([1.0, 50]), [0.5, 0.5])
    gaps = np.r_[np.ones(30), np.full(600, 1e-3)]
    total = np.logaddexp(*(len(gaps) * np.log(r) - r * gaps.sum() for r in (1, 50))) - np.log(2)
    times = np.r_[0, gaps.cumsum()]
    assert model.log_likelihood(times) == pytest.approx(total, rel=1e-12)
    assert_allclose(model.predict_proba(times)[:, 1], 1)


def test_a_long_record_is_smoothed_in_chunks():
    model = MAPEstimator.from_parameters(*slow.erlang(6))
    data, values = model._load(np.random.default_rng(0).gamma(6, size=90_000).cumsum())
    expected = data.run(values, "expect")
    assert expected.event_counts[5, 0] == pytest.approx(89_999, rel=1e-11)
    assert expected.time_in_state.sum() == pytest.approx(data.record.span, rel=1e-11)


@pytest.mark.parametrize(
    ("options", "seen"), [({}, {}), ({"max_gap": 0.5}, {}), ({}, {"schedule": SCHEDULE})]
)
def test_a_diagonal_D1_gives_the_mmpp(options, seen):
    mmpp = MMPPEstimator.from_parameters(**twins.KOSLIK, **options)
    model, times = MAPEstimator.from_parameters(mmpp.D0_, mmpp.D1_, **options), in_spells(mmpp)
    for name, arguments in {
        **dict.fromkeys(["score_samples", "transform", "predict_proba", "predict"], ()),
        **dict.fromkeys(["residuals", "segments", "incidents"], ()),
        "forecast": ([0.3, 20],),
        "expected_rate": ([1.0, 3.2, 6.0, 11.0],),
    }.items():
        ours, theirs = (getattr(m, name)(times, *arguments, **seen) for m in (model, mmpp))
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-10, err_msg=name)


def test_a_diagonal_D0_gives_the_hmm_of_gaps():
    hmm = GapHMMEstimator.from_parameters([1, 20], [[0.9, 0.1], [0.3, 0.7]])
    model = MAPEstimator.from_parameters(hmm.D0_, hmm.D1_, hmm.initial_)
    times = hmm.sample(200, random_state=0)[0]
    assert_allclose(model.score_samples(times), hmm.score_samples(times), rtol=1e-10)


def test_the_state_between_events_and_the_episodes_follow_the_dense_posterior():
    model = MAPEstimator.from_parameters(*slow.CYCLE)
    times = in_spells(model)
    matrices, D0 = slow.steps(model, times), model.D0_
    _, filtered, _ = slow.smooth(model.initial_, matrices)
    grid, laws = np.linspace(times[0], times[-1], 301)[1:-1], []
    for time, k in zip(grid, np.searchsorted(times, grid), strict=True):
        before = filtered[k - 1] @ expm(D0 * (time - times[k - 1]))
        after = reduce(np.matmul, matrices[k + 1 :], expm(D0 * (times[k] - time)) @ model.D1_)
        laws.append(before * after.sum(axis=1) / (before @ after.sum(axis=1)))
    assert_allclose(model.state_probabilities(times, grid), laws, atol=1e-9)
    segments, is_clear = model.segments(times), np.diff(np.sort(laws))[:, -1] > 1e-3
    states = segments["state"].to_numpy()[np.searchsorted(segments["end"], grid)]
    assert_array_equal(states[is_clear], np.argmax(laws, axis=1)[is_clear])
    assert segments["events"].sum() == len(times)
    assert segments["mean_probability"].between(1 / 3, 1).all()
    held = model.segments(times, schedule=SCHEDULE)
    assert (held["end"] - held["start"]).sum() == pytest.approx(7.6)
    assert held["events"].sum() == len(times)


def test_each_gap_of_two_equal_phases_is_two_equal_episodes():
    segments = MAPEstimator.from_parameters(*slow.erlang(2), [1, 0]).segments([0, 1, 4])
    expected = [[0.5, 0, 1, 0.75], [1, 1, 1, 0.75], [2.5, 0, 0, 0.75], [4, 1, 1, 0.75]]
    assert_allclose(segments[["end", "state", "events", "mean_probability"]], expected, atol=1e-6)


def test_the_chain_jumps_at_events_that_nobody_sees():
    model = MAPEstimator.from_parameters(*slow.erlang(2), [1, 0], max_gap=3)
    moved = [1, 0] @ expm(4 * model.generator_)
    assert_allclose(model.state_probabilities([0, 1], [5]), [moved])
    assert_allclose(model.transform([0, 1, 5])[-1], moved)
    stream = model.stream()
    stream.update([0, 1])
    assert_allclose(stream.state_probabilities(5), moved)
    assert_allclose(stream.state_probabilities(3), [1 / 3, 2 / 3])


@pytest.mark.parametrize("horizon", [0.7, 25, 4000])
def test_a_forecast_of_erlang_gaps_counts_every_third_poisson_event(horizon):
    model, levels = MAPEstimator.from_parameters(*slow.erlang(3, 6)), (0.01, 0.3, 0.5, 0.99)
    found, phases = model.forecast([0, 1], horizon, levels), stats.poisson(6 * horizon)
    assert_array_equal(found.iloc[0, -4:], phases.ppf(levels) // 3)
    mean = phases.sf(3 * np.arange(1, 4 * horizon + 50) - 1).sum()
    assert found["mean"].item() == pytest.approx(mean, rel=1e-9)
