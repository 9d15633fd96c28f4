"""BayesianMJP with endless states, against generators cut off far beyond any likely size."""

import numpy as np
import pytest
from scipy.stats import binom, poisson

from bayes.exact import assert_mean, assert_probabilities, birth_death_generator, indicators, smooth
from modulant.bayes import BayesianMJP, _birth_death
from modulant.data.table import RowError

SIZE = 70
QUEUE = {"immigration": 10, "death": 1}
RUN = {"n_warmup": 100, "random_state": 0}


def assert_summaries(model, truth):
    assert_mean(model.draws_["n_jumps"], truth.jump_counts.sum())
    mean_size = truth.time_in_state @ np.arange(SIZE) / truth.time_in_state.sum()
    assert_mean(model.draws_["mean_state"], mean_size)


def padded(values):
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, SIZE - values.shape[-1])])


@pytest.mark.parametrize("method", ["auto", "thinning"])
def test_the_queue_of_raos_section_7_3_1(method):
    times, sizes = [0, 0.2, 1, 2], [10, 2, np.nan, 15]
    model = BayesianMJP(birth_death=QUEUE, method=method, **RUN).fit(np.c_[times, sizes])
    truth = smooth(birth_death_generator(SIZE, **QUEUE), 1, times, indicators(sizes, SIZE))
    assert_summaries(model, truth)
    np.testing.assert_allclose(padded(model.time_in_state_), truth.time_in_state, atol=0.012)
    size = len(model.states_)
    counts = model.jump_counts_.toarray()
    np.testing.assert_allclose(counts, truth.jump_counts[:size, :size], atol=0.15)
    if method == "auto":
        assert_probabilities(padded(model.predict_proba(np.c_[times, sizes])), truth.marginals)


def test_sizes_beyond_the_band_have_their_exact_weight(monkeypatch):
    monkeypatch.setattr(_birth_death, "_MARGIN", 0.0)
    rates = {"immigration": 1, "birth": 0.9, "death": 1}
    model = BayesianMJP(
        birth_death=rates, method="thinning", n_draws=5000, n_warmup=0, random_state=0
    )
    model.fit([[0, 2]], window=(0, 1))
    generator = birth_death_generator(SIZE, **rates)
    assert_summaries(model, smooth(generator, 1, [0, 1], indicators([2, np.nan], SIZE)))


def test_a_partly_seen_population_with_a_stationary_start():
    times, seen = np.array([0, 0.5, 1.5]), np.array([7, 2, 4])

    def emission(counts, sizes):
        return binom.pmf(counts, sizes, 0.4)

    model = BayesianMJP(birth_death=QUEUE, emission=emission, initial="stationary", **RUN)
    sizes, generator = np.arange(SIZE), birth_death_generator(SIZE, **QUEUE)
    truth = smooth(generator, poisson.pmf(sizes, 10), times, emission(seen[:, None], sizes))
    assert_summaries(model.fit(np.c_[times, seen]), truth)


def test_a_population_that_was_never_seen_needs_a_proper_start():
    X = [[0, np.nan], [0.2, np.nan]]
    with pytest.raises(ValueError, match="no uniform law"):
        BayesianMJP(birth_death=QUEUE).fit(X)
    model = BayesianMJP(birth_death=QUEUE, initial="stationary", **RUN).fit(X)
    assert_mean(model.draws_["mean_state"], 10)


def test_a_sampled_death_rate_matches_quadrature():
    model = BayesianMJP(birth_death={"death": None}, birth_death_prior={"death": (2, 1)}, **RUN)
    rates = np.linspace(0, 5, 5001)
    density = rates * np.exp(-rates) * binom.pmf(8, 20, np.exp(-rates))
    assert_mean(model.fit([[0, 20], [1, 8]]).draws_["death"], rates @ density / density.sum())
    assert model.birth_death_["birth"] == 0


@pytest.mark.parametrize(
    ("options", "sizes", "message"),
    [
        ({"birth_death": {"birth": 1, "death": 1}}, [3, 0, 1], "cannot produce.* row 2"),
        ({"birth_death": {"immigration": None}}, [3, 2, 5], "cannot produce.* row 1"),
        ({"birth_death": QUEUE, "initial": [0.5, 0.5]}, [3, 2, 5], "cannot produce.* row 0"),
        ({"birth_death": QUEUE}, [3, 2.5, 5], "row 1; sizes are whole"),
        ({"birth_death": QUEUE, "emission": np.equal}, [3, -1, 5], "no size below.* row 1"),
    ],
)
def test_impossible_rows_are_named(options, sizes, message):
    with pytest.raises(RowError, match=message):
        BayesianMJP(**options).fit(np.c_[range(3), sizes])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"birth_death": {"arrival": 1}}, "keys among"),
        ({"birth_death": {"death": -1}}, "must be a rate"),
        ({"birth_death": QUEUE, "n_states": 3}, "cannot take n_states"),
        ({"birth_death": QUEUE, "method": "uniformization"}, "bounded rates"),
        ({"birth_death": {"birth": 2, "death": 1}, "initial": "stationary"}, "above the birth"),
    ],
)
def test_bad_settings_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        BayesianMJP(**options).fit([[0, 1], [1, 2]])
