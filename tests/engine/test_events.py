"""The event likelihood, its decoding and its E-step, against arbitrary precision."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import twins
from modulant import MMPPEstimator
from modulant.engine import Pieces, Request, kernels
from modulant.records.record import NO_EVENT, RESTART, UNOBSERVED

HARD = json.loads((Path(__file__).parents[1] / "data" / "hard_likelihoods.json").read_text())


def check_everything(times, rates, generator, initial, can_enumerate=True, **options):
    model = MMPPEstimator.from_parameters(rates, generator, initial, resolution=0, **options)
    steps = twins.event_steps(times, rates, generator)
    total, filtered, smoothed = twins.forward_backward(initial, steps)
    assert model.log_likelihood(times) == pytest.approx(total, rel=1e-10)
    assert model.score_samples(times).sum() == pytest.approx(total, rel=1e-10)
    assert_allclose(model.transform(times), filtered, atol=1e-9)
    assert_allclose(model.predict_proba(times), smoothed, atol=1e-9)
    if can_enumerate:
        found = twins.path_weight(initial, steps, model.predict_states(times))
        assert float(found / twins.best_path_weight(initial, steps)) == pytest.approx(1, rel=1e-9)

    likelihood, p = model._load(times, None)
    result = likelihood.run(p, "expect")
    events, time, jumps = twins.em_step(times, rates, generator, initial)
    assert_allclose(result.events.sum(0), events, rtol=1e-8, atol=1e-9)
    assert_allclose(result.time_in_state.sum(0), time, rtol=1e-8, atol=1e-9 * time.sum())
    assert_allclose(result.jump_counts.sum(0), jumps, rtol=1e-8, atol=1e-9 * (1 + jumps.max()))
    return total


@pytest.mark.parametrize("case", HARD, ids=lambda case: case["name"])
def test_hard_cases(case):
    total = check_everything(case["times"], case["rates"], case["generator"], case["initial"])
    assert total == pytest.approx(case["log_likelihood"], rel=1e-12)


@pytest.mark.parametrize("case", HARD, ids=lambda case: case["name"])
@pytest.mark.filterwarnings("ignore:the fit did not converge", "ignore:n_states")
def test_one_iteration_of_em_is_rydens_update(case):
    rates, generator = np.array(case["rates"], float), np.array(case["generator"])
    model = MMPPEstimator(
        len(rates),
        resolution=0,
        initial=case["initial"],
        transitions=generator > 0,
        rates_init=rates,
        generator_init=generator,
        solver="em",
        max_iter=1,
    ).fit(case["times"])
    events, time, jumps = twins.em_step(case["times"], rates, generator, case["initial"])
    tiny = 1e-7 / case["times"][-1]
    assert_allclose(model.rates_, events / time, rtol=1e-7, atol=tiny)
    assert_allclose(
        model.generator_, twins.with_diagonal(jumps / time[:, None]), rtol=1e-7, atol=tiny
    )


@pytest.mark.parametrize("shape", twins.SHAPES)
@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("longest", [10, 1e6])
def test_random_models(shape, d, longest):
    rng = np.random.default_rng([twins.SHAPES.index(shape), d, int(longest)])
    rates, generator, initial = twins.random_model(rng, d, shape)
    gaps = rng.permutation([0, 1e-7, rng.exponential(), longest * rng.random()]) / np.median(rates)
    check_everything(np.r_[0, np.cumsum(gaps)], rates, generator, initial)


@pytest.mark.parametrize("shape", twins.SHAPES)
@pytest.mark.parametrize("longest", [10, 1e6])
def test_a_flat_profile_changes_nothing(shape, longest):
    """Its slots cut the gaps into enough pieces for each regime to be diagonalised."""
    rng = np.random.default_rng([twins.SHAPES.index(shape), int(longest)])
    rates, generator, initial = twins.random_model(rng, 3, shape)
    gaps = rng.permutation([0, 1e-7, rng.exponential(), longest * rng.random()]) / np.median(rates)
    flat = {"period": gaps.sum() / 12.3, "profile": [1, 1]}
    check_everything(np.r_[0, np.cumsum(gaps)], rates, generator, initial, **flat)


@pytest.mark.parametrize("shape", twins.SHAPES)
@pytest.mark.parametrize("d", [1, 2, 3, 6])
def test_recurring_conditions_agree_with_the_series(shape, d):
    """A regime that occurs once is never diagonalised."""
    rng = np.random.default_rng([twins.SHAPES.index(shape), d])
    models = [twins.random_model(rng, d, shape if d > 1 else "dense") for _ in range(3)]
    rates, generators, initials = map(np.array, zip(*models, strict=True))
    offsets = np.r_[0, np.cumsum(rng.integers(1, 4, 300))]
    n = offsets[-1]
    durations, conditions = 10 ** rng.uniform(-4, 2, n) / np.median(rates), rng.integers(3, size=n)
    kinds = rng.choice(np.uint8([0, RESTART, NO_EVENT | UNOBSERVED]), 300, p=[0.9, 0.05, 0.05])

    def run(task, conditions, *tables):
        request, pieces = Request(task, initials[0], kinds), Pieces(offsets, durations, conditions)
        return kernels.events(request, np.ones(300), False, pieces, *tables)

    recurring = conditions, rates, generators
    unique = np.arange(n), rates[conditions], generators[conditions]
    quick, series = run("smooth", *recurring), run("smooth", *unique)
    assert quick["log_likelihood"] == pytest.approx(series["log_likelihood"], rel=1e-11)
    assert_allclose(quick["smoothed"], series["smoothed"], atol=1e-9)
    for name in ("events", "observed_time", "time_in_state", "jump_counts"):
        expected = np.tensordot(np.eye(3)[:, conditions], series[name], 1)
        assert_allclose(quick[name], expected, rtol=1e-8, atol=1e-9 * expected.max())
    assert_array_equal(run("viterbi", *recurring)["states"], run("viterbi", *unique)["states"])


def test_a_state_that_fades_beyond_a_double_in_short_steps_and_returns():
    rates, generator = [1e-6, 1e3], twins.with_diagonal([[0, 0.5], [0, 0]])
    times = np.cumsum(np.repeat([1e-4, 0.045], [42, 40]))
    model = MMPPEstimator.from_parameters(rates, generator, [1, 0])
    assert model.transform(times)[41, 0] == 0
    assert model.predict_proba(times)[41, 0] > 0.99
    check_everything(times, rates, generator, [1, 0], can_enumerate=False)


def test_a_start_that_cannot_reach_the_slowest_state():
    generator = twins.with_diagonal([[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    check_everything([0, 0.1, 900, 900.1], [0.01, 5, 9], generator, [0, 0.5, 0.5])


@pytest.mark.parametrize(
    ("d", "shape"),
    [(1, "dense"), (5, "dense"), (9, "cyclic"), (64, "dense")]
    + [(d, shape) for d in (2, 3, 4) for shape in twins.SHAPES[:5]],
)
def test_long_records_agree_with_a_plain_loop(d, shape):
    """Long enough for the record to be cut into chunks, which must join without a trace."""
    rng = np.random.default_rng([d, twins.SHAPES.index(shape)])
    rates, generator, initial = twins.random_model(rng, d, shape, decades=1)
    model = MMPPEstimator.from_parameters(rates, generator, initial, gaps=True)
    gaps, _ = model.sample(300 if d > 10 else 3000, random_state=0)
    steps = twins.dense_event_steps(gaps, rates, generator)
    total, filtered = twins.dense_filter(initial, steps)
    _, backward = twins.dense_filter(np.ones(d), steps[:0:-1].transpose(0, 2, 1))
    smoothed = filtered * np.vstack([backward[::-1], np.ones(d)])
    assert model.log_likelihood(gaps) == pytest.approx(total, rel=1e-11)
    assert_allclose(model.transform(gaps), filtered, atol=1e-10)
    assert_allclose(model.predict_proba(gaps), smoothed / smoothed.sum(1)[:, None], atol=1e-9)

    with np.errstate(divide="ignore"):
        logs = np.log(steps.clip(0))
        best = first = np.log(initial @ steps[0])
    for step in logs[1:]:
        best = (best[:, None] + step).max(axis=0)
    path = model.predict(gaps)
    found = first[path[0]] + logs[np.arange(1, len(path)), path[:-1], path[1:]].sum()
    assert found == pytest.approx(best.max(), rel=1e-11)


def test_a_chain_that_never_forgets_its_start():
    generator = twins.with_diagonal([[0, 1e-9], [1e-9, 0]])
    model = MMPPEstimator.from_parameters([1, 1.001], generator, [0.9, 0.1], gaps=True)
    gaps = np.random.default_rng(0).exponential(size=20_000)
    total, filtered = twins.dense_filter(
        [0.9, 0.1], twins.dense_event_steps(gaps, [1, 1.001], generator)
    )
    assert model.log_likelihood(gaps) == pytest.approx(total, rel=1e-11)
    assert_allclose(model.transform(gaps), filtered, atol=1e-9)
    assert np.ptp(model.predict_proba(gaps)[:, 0]) < 1e-3


@pytest.mark.parametrize("jump_rate", [0.1, 0.01, 1e-4])
def test_a_chain_that_forgets_slowly(jump_rate):
    """The run-ups and the chunks grow with the filter's memory, up to what the record allows."""
    rates, generator = [1, 1.2, 1.5], twins.with_diagonal(np.full((3, 3), jump_rate))
    model = MMPPEstimator.from_parameters(rates, generator, gaps=True)
    gaps, _ = model.sample(80_000, random_state=0)
    steps = twins.dense_event_steps(gaps, rates, generator)
    total, filtered = twins.dense_filter(model.initial_, steps)
    _, backward = twins.dense_filter(np.ones(3), steps[:0:-1].transpose(0, 2, 1))
    smoothed = filtered * np.vstack([backward[::-1], np.ones(3)])
    assert model.log_likelihood(gaps) == pytest.approx(total, rel=1e-11)
    found, path = model.predict_proba(gaps), model.predict(gaps)
    assert_allclose(found, smoothed / smoothed.sum(1)[:, None], atol=1e-9)
    assert_array_equal(model.set_params(n_jobs=2).predict_proba(gaps), found)
    assert_array_equal(model.predict(gaps), path)


def test_a_state_comes_back_from_beyond_the_range_of_doubles():
    rng = np.random.default_rng(0)
    gaps = np.r_[rng.exponential(1 / 50, 1000), rng.exponential(1, 1000)]
    model = MMPPEstimator.from_parameters([1, 50], np.zeros((2, 2)), [0.5, 0.5], gaps=True)
    assert model.log_likelihood(gaps) == pytest.approx(np.log(0.5) - gaps.sum(), rel=1e-12)
    assert model.transform(gaps)[999, 0] == 0
    assert_array_equal(model.predict(gaps), 0)


def test_windows_groups_and_holes_follow_the_formula():
    rates, generator = np.array(twins.KOSLIK["rates"]), np.array(twins.KOSLIK["generator"])
    X = pd.DataFrame(
        {
            "t": [1.2, np.nan, 1.0, 9.0, 9.3],
            "g": list("abaaa"),
            "from": [0.5, 2, 0.5, 0.5, 0.5],
            "to": [10, 3, 10, 10, 10],
        }
    )
    model = MMPPEstimator.from_parameters(
        **twins.KOSLIK, time="t", group="g", window_columns=("from", "to"), max_gap=5
    )
    first, second, third, tail, empty = twins.dense_event_steps(
        [0.5, 0.2, 0.3, 0.7, 1], rates, generator
    )
    hole = twins.linalg.expm(generator * 7.8)
    seen, laws = twins.dense_filter(model.initial_, [first, second, hole, third])
    silences = np.log((laws[-1] @ tail / rates).sum() * (model.initial_ @ empty / rates).sum())
    assert model.log_likelihood(X) == pytest.approx(seen + silences, rel=1e-12)
    assert model.score_samples(X).sum() == pytest.approx(seen, rel=1e-12)
    assert_allclose(model.transform(X)[[2, 0, 3, 4]], laws, rtol=1e-10)
    assert model.predict(X)[1] == 0
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)


def test_many_short_groups_add_up():
    rng = np.random.default_rng(0)
    sizes = rng.integers(1, 12, 400)
    X = np.column_stack(
        [
            np.concatenate([np.cumsum(rng.exponential(0.3, n)) for n in sizes]),
            np.repeat(np.arange(400), sizes),
        ]
    )
    model = MMPPEstimator.from_parameters(**twins.KOSLIK_3, group=1)
    alone = MMPPEstimator.from_parameters(**twins.KOSLIK_3)
    parts = np.split(X[:, 0], np.cumsum(sizes)[:-1])
    assert model.log_likelihood(X) == pytest.approx(
        sum(map(alone.log_likelihood, parts)), rel=1e-12
    )
    assert_allclose(
        model.predict_proba(X), np.vstack([alone.predict_proba(x) for x in parts]), atol=1e-10
    )
    assert_array_equal(model.predict(X), np.concatenate([alone.predict(x) for x in parts]))


def test_jones_approximation_is_his_algorithm():
    model = MMPPEstimator.from_parameters(**twins.KOSLIK_3)
    times, _ = model.sample(300, random_state=0)
    gaps, rates = np.diff(times), model.rates_
    emitted = np.log(rates) - np.outer(gaps, rates)
    best, pointers = np.log(model.initial_) + emitted[0], []
    for gap, emission in zip(gaps[1:], emitted[1:], strict=True):
        terms = best[:, None] + np.log(twins.linalg.expm(model.generator_ * gap))
        pointers.append(terms.argmax(axis=0))
        best = terms.max(axis=0) + emission
    path = [best.argmax()]
    for pointer in reversed(pointers):
        path.append(pointer[path[-1]])
    assert_array_equal(model.predict_states(times, "approximate"), [path[-1], *path[::-1]])


def test_threads_change_no_bit():
    model = MMPPEstimator.from_parameters(**twins.KOSLIK_3)
    times, _ = model.sample(100_000, random_state=0)
    one = model.log_likelihood(times), model.predict_proba(times), model.predict(times)
    model.set_params(n_jobs=3)
    assert model.log_likelihood(times) == one[0]
    assert_array_equal(model.predict_proba(times), one[1])
    assert_array_equal(model.predict(times), one[2])
