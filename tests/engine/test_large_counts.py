"""Large counts and bins of many lengths, entry by entry, against plain convolutions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import twins
from modulant import MMISEstimator, MMPPCountEstimator
from modulant.engine import Pieces, Request, Result, kernels
from modulant.likelihoods.population import distinct_cells
from modulant.records.record import RESTART


def lattice(rates, generator, length, cut):
    """P(n) by (start, end, n): a series for a short time, and squarings. Nothing is subtracted, so
    small entries keep their digits, and a complex step gives a derivative."""
    d, moves = len(rates), generator - np.diag(rates)
    shift = -moves.diagonal().real.min()
    n_squarings = int(np.log2(max(shift * length, cut, 1))) + 1
    h = length / 2**n_squarings
    total = term = np.eye(d, dtype=moves.dtype)[:, :, None] * (np.arange(cut + 1) == 0)
    for k in range(1, 30):
        arrivals = np.pad(term[:, :, :-1], ((0, 0), (0, 0), (1, 0))) * rates[:, None]
        term = (np.einsum("imn,mj->ijn", term, moves + shift * np.eye(d)) + arrivals) * h / k
        total = total + term
    total, states = total * np.exp(-shift * h), range(d)
    for _ in range(n_squarings):
        total = np.array(
            [
                [sum(np.convolve(row[m], total[m, j])[: cut + 1] for m in states) for j in states]
                for row in total
            ]
        )
    return total


def run(task, rates, generator, lengths, before, after, first, lasts, mu=0.0):
    """Each step by itself, from state `first` to its state in `lasts`."""
    n, d = len(lengths), len(rates)
    cells = distinct_cells(Pieces(np.arange(n + 1), lengths, np.zeros(n, int)), before, after)
    ends = np.where(np.eye(d)[lasts] > 0, 0.0, -np.inf)
    request = Request(task, np.eye(d)[first], np.full(n, RESTART, np.uint8), log_densities=ends)
    return Result(kernels.population(request, *cells, rates[None], generator[None], mu, False))


DENSE = np.array([[0, 1, 0.3], [0.5, 0, 2], [0.2, 1, 0]])
CHAINS = {
    "dense": ([40, 150, 400], DENSE),
    "a silent state": ([0, 90, 400], DENSE),
    "rare jumps": ([30, 200, 400], DENSE * 1e-13),
    "a ring": ([400, 20, 130], np.roll(np.eye(3), 1, axis=1) * 3),
    "left to right": ([100, 400, 10], np.eye(3, k=1)),
    "equal rates": ([150, 400, 150], DENSE),
    "nearly equal rates": ([150, 400, 150 + 1e-11], DENSE),
    "fast": ([1, 150, 400], DENSE * 25),
    "stiff": ([2, 100, 400], np.array([[0, 1e-4, 0], [1e-4, 0, 900], [0, 700, 0]])),
}


@pytest.mark.parametrize("name", CHAINS)
def test_every_entry_keeps_its_digits_from_one_tail_to_the_other(name):
    rates, generator = np.array(CHAINS[name][0], float), twins.with_diagonal(CHAINS[name][1])
    expected = lattice(rates, generator, 1.0, 900)[0]
    lasts, counts = np.nonzero(expected > 1e-280)
    assert len(counts) > 2000
    steps = np.ones(len(counts)), 0 * counts, counts, 0, lasts
    scores = run("score", rates, generator, *steps).scores
    assert_allclose(scores, np.log(expected[lasts, counts]), rtol=1e-13, atol=2e-12)


@pytest.mark.parametrize("name", ["a silent state", "left to right", "equal rates", "stiff"])
def test_the_statistics_of_large_counts_are_the_gradient(name):
    rng = np.random.default_rng(0)
    rates, jumps = np.array(CHAINS[name][0], float), CHAINS[name][1]
    by_rate, by_jump = rng.normal(size=3), rng.normal(size=(3, 3))
    counts, lasts = np.array([3, 95, 150, 310, 400, 450]), np.array([0, 1, 2, 2, 1, 0])
    moved = jumps * (1 + 1e-20j * by_jump)
    entries = lattice(rates * (1 + 1e-20j * by_rate), moved - np.diag(moved.sum(axis=1)), 1.0, 450)
    expected = np.log(entries[0, lasts, counts]).imag.sum() / 1e-20
    generator = twins.with_diagonal(jumps)
    result = run("expect", rates, generator, np.ones(6), 0 * counts, counts, 0, lasts)
    time, events = result.time_in_state[0], result.events[0]
    found = by_rate @ (events - rates * time)
    found += (by_jump * (result.jump_counts[0] - jumps * time[:, None])).sum()
    assert found == pytest.approx(expected, rel=1e-10)
    assert (time.sum(), events.sum()) == pytest.approx((6, counts.sum()), rel=1e-12)


@pytest.mark.parametrize("name", ["a silent state", "left to right", "stiff"])
@pytest.mark.parametrize(
    ("scale", "jitter", "mu"), [(0.01, 0.01, 0), (0.02, 1, 0), (1, 0.3, 0), (0.02, 0.3, 0.5)]
)
def test_intervals_that_share_a_lattice_are_as_if_alone(name, scale, jitter, mu):
    rng, n = np.random.default_rng(1), 150
    rates, generator = scale * np.array(CHAINS[name][0]), twins.with_diagonal(CHAINS[name][1] / 50)
    lengths = np.exp(jitter * rng.uniform(-1, 1, n))
    before, after = rng.poisson(12 * mu, n), rng.poisson(rng.choice(rates, n) * lengths)
    after[:2], lasts = (0, 700 * scale + 30), rng.integers(3, size=n)
    steps = np.array([lengths, before, after, lasts]).T

    def on(task, steps):
        lengths, (before, after, lasts) = steps[:, 0].copy(), steps[:, 1:].T.astype(int)
        return run(task, rates, generator, lengths, before, after, 0, lasts, mu)

    together, alone = on("expect", steps), [on("expect", step[None]) for step in steps]
    assert together.n_products < sum(one.n_products for one in alone) / 2
    totals = [one.log_likelihood for one in alone]
    assert_allclose(on("score", steps).scores, totals, rtol=1e-13, atol=1e-12)
    for field in ("events", "time_in_state", "jump_counts", "departure_score"):
        total = sum(getattr(one, field) for one in alone)
        assert_allclose(getattr(together, field), total, rtol=1e-10)


@pytest.mark.parametrize("rate", [3, 20_000])
def test_jittered_bins_of_one_rate_are_poisson(rate):
    rng = np.random.default_rng(2)
    ends = np.cumsum(rng.uniform(0.5, 1.5, 2000))
    means = rate * np.diff(ends, prepend=0)
    counts = rng.poisson(means)
    model = MMPPCountEstimator.from_parameters([rate, rate], twins.KOSLIK["generator"], time=1)
    found = model.log_likelihood(np.column_stack([counts, ends]), window=(0, ends[-1]))
    assert found == pytest.approx(stats.poisson.logpmf(counts, means).sum(), rel=1e-10)


def test_jittered_sizes_against_the_capped_generator():
    model = MMISEstimator.from_parameters(**twins.DE_GUNST, interval=0.3)
    sizes, _ = model.sample(40, random_state=0)
    times = np.cumsum(np.random.default_rng(3).uniform(0.25, 0.35, len(sizes)))
    steps = twins.population_steps(
        sizes[:-1], sizes[1:], np.diff(times), *twins.DE_GUNST.values(), sizes.max() + 20
    )
    found = model.set_params(time=1).log_likelihood(np.column_stack([sizes, times]))
    assert found == pytest.approx(twins.dense_filter(model.initial_, steps)[0], rel=1e-11)
