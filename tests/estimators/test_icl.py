"""The integrated completed likelihood."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import twins
from modulant import (
    GapHMMEstimator,
    MMISEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    StateCountSearch,
    StepPoissonEstimator,
)


def by_enumeration(model, steps, n_rows):
    best = float(mp.log(twins.best_path_weight(model.initial_, steps)))
    return -2 * best + model.n_parameters_ * np.log(n_rows)


def test_of_events():
    model = MMPPEstimator.from_parameters(**twins.KOSLIK_3)
    times = model.sample(7, random_state=0)[0]
    assert model.icl(times) == pytest.approx(
        by_enumeration(model, twins.event_steps(times, **twins.KOSLIK_3), 7)
    )
    assert model.icl(times) > model.bic(times)


@pytest.mark.parametrize("size", [3, 20_000])
def test_of_several_long_sequences_in_windows(size):
    """The states at a window's edges are no part of the path."""
    model = MMPPEstimator.from_parameters(**twins.KOSLIK, time=0, group=1)
    times, best = (
        MMPPEstimator.from_parameters(**twins.KOSLIK).sample(size, random_state=0)[0],
        None,
    )
    *steps, tail = twins.dense_event_steps(np.r_[1, np.diff(times), 1], **twins.KOSLIK)
    for step in steps:
        best = (
            np.log(model.initial_ @ step)
            if best is None
            else (best[:, None] + np.log(step)).max(axis=0)
        )
    total = 2 * (best + np.log((tail / twins.KOSLIK["rates"]).sum(axis=1))).max()
    X = np.c_[np.tile(times, 2), np.repeat([0, 1], size)]
    assert model.icl(X, window=(-1, times[-1] + 1)) == pytest.approx(
        -2 * total + 4 * np.log(2 * size), rel=1e-9
    )


@pytest.mark.parametrize("kind", [MMPPEstimator, GapHMMEstimator])
def test_on_a_coarse_clock_it_is_bic_where_the_path_is_certain(kind):
    stamps = np.floor(np.random.default_rng(0).exponential(np.repeat([1e4, 0.5], 50)).cumsum())
    model = kind(transitions=[[0, 1], [0, 0]], initial=[1, 0]).fit(stamps)
    assert 0 <= model.icl(stamps) - model.bic(stamps) < 3


def test_of_sizes_and_of_counts():
    model, sizes = MMISEstimator.from_parameters(**twins.DE_GUNST), [5, 9, 20, 24, 13, 8]
    steps = twins.population_steps(sizes[:-1], sizes[1:], 1.0, *twins.DE_GUNST.values(), cap=120)
    assert model.icl(sizes) == pytest.approx(by_enumeration(model, steps, 6))
    model, counts = MMPPCountEstimator.from_parameters(**twins.KOSLIK), [1, 7, 14, 2, 3]
    steps = twins.population_steps([0] * 5, counts, 1.0, *twins.KOSLIK.values(), 0, cap=60)
    steps[0] = (
        np.tile(model.initial_ @ steps[0], (2, 1)) / model.initial_[:, None] * np.eye(2)[0][:, None]
    )
    assert model.icl(counts) == pytest.approx(by_enumeration(model, steps, 5))


def test_of_gaps():
    matrix, gaps = np.array([[0.9, 0.1], [0.3, 0.7]]), [0.5, 0.02, 0.1, 0.3, 2]
    model = GapHMMEstimator.from_parameters([1, 20], matrix, gaps=True)
    densities = [stats.expon.pdf(gap, scale=[1, 1 / 20]) for gap in gaps]
    steps = [np.diag(densities[0]), *(matrix * density for density in densities[1:])]
    assert model.icl(gaps) == pytest.approx(by_enumeration(model, steps, 5))


@pytest.mark.parametrize("kind", [MMPPEstimator, GapHMMEstimator, StepPoissonEstimator])
@pytest.mark.parametrize("tick", [0, 1])
def test_with_nothing_hidden_it_is_bic(kind, tick):
    times = np.random.default_rng(0).exponential(size=100).cumsum()
    times = times // tick if tick else times
    model = kind(1).fit(times)
    assert model.icl(times) == pytest.approx(model.bic(times))


def test_a_search_by_it_keeps_only_states_that_can_be_told_apart():
    def chosen(rates, jump, criterion):
        truth = MMPPEstimator.from_parameters(rates, [[-jump, jump], [jump, -jump]])
        times = truth.sample(5000, random_state=0)[0]
        search = StateCountSearch(MMPPEstimator(), [1, 2], criterion).fit(times)
        assert search.results_[criterion].min() == pytest.approx(getattr(search, criterion)(times))
        return search.best_n_states_

    assert [chosen([1, 3], 0.5, criterion) for criterion in ("bic", "icl")] == [2, 1]
    assert chosen([1, 10], 0.05, "icl") == 2
