"""Varying rates, reducible chains and each form of evidence, against dense matrices from SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special

import twins
from modulant.engine import Lookup, Parabola, Pieces, Request, kernels
from modulant.records.record import NO_EVENT, RESTART, UNOBSERVED

SUMS = ("events", "observed_time", "time_in_state", "jump_counts")


def dense_pass(initial, kinds, pieces, rates, generators):
    """The vectors are logarithms. Van Loan's block matrix gives the integrals."""
    offsets, durations, conditions = pieces
    d, owners = len(initial), np.repeat(np.arange(len(kinds)), np.diff(offsets))
    is_seen, is_last = kinds[owners] & UNOBSERVED == 0, np.diff(owners, append=-1) != 0
    has_event = is_last & (kinds[owners] & NO_EVENT == 0)
    restarts = (kinds[owners] & RESTART != 0) & np.roll(is_last, 1)
    a = generators[conditions] - np.eye(d) * (rates[conditions] * is_seen[:, None])[:, None]
    reach = np.linalg.matrix_power((generators > 0).any(axis=0) + np.eye(d), d) > 0
    flows = linalg.expm(a * durations[:, None, None]).clip(0) * reach
    with np.errstate(divide="ignore"):
        endings = np.log(np.where(has_event[:, None], rates[conditions], 1.0))
        steps, start = np.log(flows) + endings[:, None], np.log(initial)
    before, after, alpha, beta = np.empty((len(a), d)), np.empty((len(a), d)), start, np.zeros(d)
    for p, step in enumerate(steps):
        before[p] = np.logaddexp.reduce(alpha) + start if restarts[p] else alpha
        alpha = np.logaddexp.reduce(before[p][:, None] + step)
    total = np.logaddexp.reduce(alpha)
    for p in reversed(range(len(a))):
        after[p], beta = beta, np.logaddexp.reduce(steps[p] + beta, axis=1)
        beta = np.full(d, np.logaddexp.reduce(start + beta)) if restarts[p] else beta
    logs = before[:, :, None] + (endings + after)[:, None] - total
    weights = np.exp(np.where(reach, logs, -np.inf))
    blocks = np.block([[a.transpose(0, 2, 1), weights], [0 * a, a.transpose(0, 2, 1)]])
    integrals = linalg.expm(blocks * durations[:, None, None])[:, :d, d:]
    smoothed, times = (weights * flows).sum(axis=1), integrals.diagonal(axis1=1, axis2=2)
    jumps = integrals * generators[conditions] * (1 - np.eye(d))
    by_piece = smoothed * has_event[:, None], times * is_seen[:, None], times, jumps
    members = np.eye(len(rates))[conditions].T
    sums = {name: np.tensordot(members, x, 1) for name, x in zip(SUMS, by_piece, strict=True)}
    return {"log_likelihood": total, "smoothed": smoothed[is_last], **sums}


def assert_same(found, expected, names=SUMS):
    assert found["log_likelihood"] == pytest.approx(expected["log_likelihood"], rel=1e-11)
    for name in names:
        assert_allclose(found[name], expected[name], rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("n_conditions", [3, 400], ids=["spectra", "matrices"])
@pytest.mark.parametrize(
    ("d", "shape"),
    [(1, "dense"), (2, "dense"), (3, "cyclic"), (3, "reducible"), (4, "sparse"), (6, "cyclic")],
)
def test_varying_conditions(d, shape, n_conditions):
    rng = np.random.default_rng([d, n_conditions])
    rates, generator, initial = twins.random_model(rng, d, shape, decades=1)
    rates = rates * rng.uniform(0.5, 2, (n_conditions, d))
    jumps = generator * rng.uniform(0.1, 10, (n_conditions, 1, 1))
    generators = np.array([twins.with_diagonal(own) for own in jumps])
    kinds = [0, RESTART, NO_EVENT, NO_EVENT | UNOBSERVED]
    kinds = rng.choice(np.uint8(kinds), 1001, p=[0.97, 0.01, 0.01, 0.01])
    offsets = np.r_[0, rng.choice([1, 2, 5], len(kinds), p=[0.9, 0.07, 0.03]).cumsum()]
    durations = rng.exponential(0.5 / rates.mean(), offsets[-1]) * (rng.random(offsets[-1]) > 0.01)
    pieces = Pieces(offsets, durations, rng.integers(n_conditions, size=offsets[-1]))
    request = Request("smooth", initial, kinds)
    found = kernels.events(request, np.ones(len(kinds)), False, pieces, rates, generators)
    assert_same(found, dense_pass(initial, kinds, pieces, rates, generators), (*SUMS, "smoothed"))
    assert (found["n_exact_chunks"] == 0) == (n_conditions == 3 and shape != "reducible")


def left_to_right(order, stays, n_trials):
    """The chain goes through the states in `order`. The gaps have the rates of those in `stays`."""
    rates, jumps = np.array([1.0, 5, 20]), np.zeros((3, 3))
    jumps[order[:-1], order[1:]] = 1e-3
    states = np.tile(np.repeat(stays, 1500 // n_trials), n_trials)
    gaps, steps = np.random.default_rng(0).exponential(1 / rates[states]), np.arange(len(states))
    kinds = np.uint8(RESTART) * (steps % (len(steps) // n_trials) == 0)
    chain, initial = (rates[None], twins.with_diagonal(jumps)[None]), np.eye(3)[order[0]]
    request = Request("expect", initial, kinds, for_gradient=True)
    found = kernels.events(request, gaps, False, None, *chain)
    pieces = Pieces(np.r_[steps, len(steps)], gaps, 0 * steps)
    return found, dense_pass(initial, kinds, pieces, *chain)


@pytest.mark.parametrize(("order", "n_trials"), [([0, 1, 2], 1), ([2, 1, 0], 1), ([1, 2, 0], 10)])
def test_a_left_to_right_chain_runs_in_lanes(order, n_trials):
    found, expected = left_to_right(order, order, n_trials)
    assert_same(found, expected)
    assert found["n_exact_chunks"] == 0


def test_a_leak_that_would_carry_the_likelihood_is_refused():
    """The first state falls to 10⁻⁴⁰⁰, and only then do the data need it."""
    found, expected = left_to_right([0, 1, 2], [1, 0], 1)
    assert_same(found, expected)
    assert found["n_exact_chunks"] > 0


@pytest.mark.parametrize("shape", ["dense", "reducible"])
@pytest.mark.parametrize("d", [2, 5])
def test_each_form_of_evidence_is_its_log_density(d, shape):
    rng, n = np.random.default_rng(d), 1003
    rates, generator, initial = twins.random_model(rng, d, shape, decades=1)
    labels = Lookup(np.log(rng.dirichlet(np.ones(7), d).T), rng.integers(7, size=n))
    own = Lookup(rng.uniform(0, 3, (4, d)), rng.integers(4, size=n))
    values, added = np.where(rng.random((2, n)) < 0.1, np.nan, rng.exponential(size=(2, n)))
    centre, constant, slope, sharpness = coefficients = rng.normal(size=(4, d))
    y, totals = values[:, None] - centre, own.table[own.rows] + added[:, None]
    parts = labels.table[labels.rows], constant + slope * y - (sharpness * y) ** 2, np.log(totals)

    def run(task, **evidence):
        request = Request(task, initial, np.zeros(n, np.uint8), **evidence)
        gaps = np.random.default_rng(0).exponential(1 / rates.mean(), n)
        return kernels.events(request, gaps, False, None, rates[None], generator[None])

    expected = run("smooth", log_densities=np.nansum(parts, axis=0))
    forms = {"labels": (labels,), "parabolas": (Parabola(values, coefficients.T),)}
    found = run("expect", for_gradient=True, rates=own, added=added, **forms)
    assert_same(found, expected)
    weights = np.nan_to_num(expected["smoothed"] / totals)
    assert_allclose(
        found["label_sums"][0], np.eye(7)[labels.rows].T @ expected["smoothed"], atol=1e-9
    )
    assert_allclose(found["by_rates"], np.eye(4)[own.rows].T @ weights, atol=1e-9)
    assert_allclose(found["by_added"], weights.sum(axis=1), atol=1e-9)


@pytest.mark.parametrize("n_jumps", [1, 3, 7])
def test_the_far_end_of_a_short_piece_keeps_its_digits(n_jumps):
    """With equal rates the jumps are Poisson, and the last state's entry is as small as 10⁻⁶⁷."""
    d, times = n_jumps + 2, np.geomspace(1e-9, 30, 12)
    generator = twins.with_diagonal(np.eye(d, k=1))
    request = Request("filter", np.eye(d)[0], np.full(len(times), RESTART, np.uint8))
    found = kernels.events(request, times, False, None, np.ones((1, d)), generator[None])
    expected = np.exp(-times) * times**n_jumps / special.factorial(n_jumps)
    assert_allclose(found["filtered"][:, n_jumps], expected, rtol=1e-13)


@pytest.mark.parametrize("is_needed", [False, True])
def test_rare_jumps_keep_their_digits_wherever_they_matter(is_needed):
    """The last state is reached by two jumps of 10⁻¹², and only the second record goes there."""
    rates, jumps = np.array([1.0, 5, 20, 3, 400]), np.full((5, 5), 0.3)
    jumps[:, 3:], jumps[:3, 3], jumps[3, 4] = 0, 1e-12, 1e-12
    states, steps = np.repeat([0, 2, 1, 4 * is_needed, 0], 200), np.arange(1000)
    gaps, kinds = np.random.default_rng(0).exponential(1 / rates[states]), np.uint8(steps == 0)
    chain, initial = (rates[None], twins.with_diagonal(jumps)[None]), np.eye(5)[0]
    request = Request("expect", initial, kinds, for_gradient=True)
    found = kernels.events(request, gaps, False, None, *chain)
    pieces = Pieces(np.r_[steps, len(steps)], gaps, 0 * steps)
    assert_same(found, dense_pass(initial, kinds, pieces, *chain))


@pytest.mark.parametrize("back", [0, 0.1], ids=["reducible", "irreducible"])
def test_a_first_mark_that_favours_an_impossible_state(back):
    """β is then 10¹⁵ on a state where δ is zero, so the statistics must still add up."""
    rng, steps = np.random.default_rng(0), np.arange(900)
    kinds, jumps = np.uint8(steps % 30 == 0), np.eye(3, k=1) + back * np.eye(3, k=-2)
    gaps, logs = rng.exponential(0.2, 900) * (kinds == 0), np.zeros((900, 3))
    logs[kinds > 0, 1] = 35
    chain = np.array([[1.0, 5, 20]]), twins.with_diagonal(jumps)[None]
    found, expected = (
        kernels.events(request, gaps, False, None, *chain)
        for request in (
            Request("expect", np.eye(3)[0], kinds, log_densities=logs, for_gradient=True),
            Request("expect", np.eye(3)[0], kinds),
        )
    )
    assert_same(found, expected, (*SUMS, "starts"))
    assert found["time_in_state"].sum() == pytest.approx(gaps.sum(), rel=1e-10)
