import numpy as np
import pytest
from scipy import linalg, stats

from modulant.simulate import immigration_death

RATE, DEPARTURE_RATE = 3.0, 0.5


def sizes_at(time, initial):
    options = {"initial": initial, "random_state": np.random.default_rng(0)}
    paths = (immigration_death(RATE, DEPARTURE_RATE, (1, 3), **options) for _ in range(3000))
    return [path.at(time) for path in paths]


def test_size_follows_the_exponential_of_the_generator(follows):
    jumps = np.diag(np.full(59, RATE), 1) + np.diag(DEPARTURE_RATE * np.arange(1, 60), -1)
    law = linalg.expm(1.5 * (jumps - np.diag(jumps.sum(axis=1))))[12]
    assert follows(sizes_at(2.5, initial=12), law)


@pytest.mark.parametrize("time", [1, 3])
def test_stationary_law_is_poisson(follows, time):
    assert follows(sizes_at(time, "stationary"), stats.poisson(6).pmf(range(60)))


def test_stays_end_at_the_total_rate():
    path = immigration_death(RATE, DEPARTURE_RATE, 5000, random_state=0)
    assert set(np.diff(path.states)) == {-1, 1}
    scaled = path.durations * (RATE + DEPARTURE_RATE * path.states)
    assert stats.kstest(scaled[:-1], "expon").pvalue > 1e-3


def test_pure_death_and_pure_immigration():
    assert immigration_death(0, 1, 100, initial=3, random_state=0).states.tolist() == [3, 2, 1, 0]
    states = immigration_death(1, 0, 100, initial=3, random_state=0).states
    assert states.tolist() == list(range(3, 3 + len(states)))
    assert len(states) > 50


@pytest.mark.parametrize(
    ("rates", "initial", "message"),
    [
        ((1, 0), "stationary", "no stationary law"),
        ((1, -1), 0, "departure_rate"),
        ((1, 1), 2.5, "initial"),
        ((1, 1e-12), "stationary", "limit"),
    ],
)
def test_bad_arguments(rates, initial, message):
    with pytest.raises(ValueError, match=message):
        immigration_death(*rates, 1, initial=initial)
