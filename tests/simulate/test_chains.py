import numpy as np
import pytest
from scipy import linalg, stats

from modulant.simulate import continuous_chain, discrete_chain

P = np.array([[0.5, 0.5, 0.0], [0.1, 0.2, 0.7], [0.6, 0.0, 0.4]])
Q = np.array([[-1.0, 1.0, 0.0], [0.5, -3.0, 2.5], [0.3, 0.1, -0.4]])
METHODS = pytest.mark.parametrize("method", ["gillespie", "uniformization"])


def test_discrete_steps_follow_the_rows(follows):
    states = discrete_chain(P, 50_000, random_state=0)
    assert len(states) == 50_001
    for state in range(3):
        assert follows(states[1:][states[:-1] == state], P[state])
    assert not follows(states[1:][states[:-1] == 0], [0.47, 0.53, 0])


@pytest.mark.parametrize(
    ("initial", "law"),
    [
        (1, [0, 1, 0]),
        ([0.2, 0, 0.8], [0.2, 0, 0.8]),
        ("stationary", np.linalg.matrix_power(P, 99)[0]),
    ],
)
def test_discrete_start(follows, initial, law):
    rng = np.random.default_rng(0)
    runs = np.array([discrete_chain(P, 2, initial=initial, random_state=rng) for _ in range(1500)])
    assert not runs[:, 0][np.asarray(law)[runs[:, 0]] == 0].size
    assert follows(runs[:, 2], law @ P @ P)


@METHODS
def test_stays_are_exponential_and_jumps_follow_the_rates(follows, method):
    path = continuous_chain(Q, (-5, 20_000), method=method, random_state=0)
    assert (path.times[0], path.durations.sum()) == (-5, pytest.approx(20_005))
    for state in range(3):
        here = path.states[:-1] == state
        assert stats.kstest(-Q[state, state] * path.durations[:-1][here], "expon").pvalue > 1e-3
        assert follows(path.states[1:][here], Q[state].clip(0) / -Q[state, state])


@METHODS
@pytest.mark.parametrize(
    ("initial", "law"), [(0, linalg.expm(0.7 * Q)[0]), ("stationary", linalg.expm(99 * Q)[0])]
)
def test_state_follows_the_matrix_exponential(follows, method, initial, law):
    options = {"initial": initial, "method": method, "random_state": np.random.default_rng(1)}
    assert follows([continuous_chain(Q, (2, 3), **options).at(2.7) for _ in range(2000)], law)


@METHODS
def test_chains_that_stop(method):
    options = {"initial": 0, "method": method, "random_state": 0}
    assert continuous_chain([[-1, 1], [0, 0]], 100, **options).states.tolist() == [0, 1]
    assert continuous_chain([[0]], 5, **options).durations.tolist() == [5]
    assert continuous_chain(Q, 0, **options).at(0) == 0


def test_many_states():
    ring = np.roll(np.eye(200), 1, axis=1)
    path = continuous_chain(ring - np.eye(200), 500, random_state=0)
    assert set(np.diff(path.states) % 200) == {1}


@METHODS
def test_seeds(method):
    def times(seed):
        return continuous_chain(Q, 20, method=method, random_state=seed).times.tolist()

    assert times(3) == times(3) != times(4)
    assert times(np.random.RandomState(3)) == times(np.random.RandomState(3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: discrete_chain([[1, 0], [0.5, 0.6]], 1), "row 1 of transition_matrix"),
        (lambda: discrete_chain([[1, 0]], 1), "square"),
        (lambda: discrete_chain(P, 1.5), "n_steps"),
        (lambda: discrete_chain(np.eye(2), 1), "no single stationary law"),
        (lambda: discrete_chain(P, 1, initial=3), "not among 0 to 2"),
        (lambda: continuous_chain(P, 1), "sum to zero"),
        (lambda: continuous_chain(Q, (2, 1)), "window"),
        (lambda: continuous_chain(Q, 1e12), "limit"),
        (lambda: continuous_chain(Q, 1, initial="uniform"), "initial"),
        (lambda: continuous_chain(Q, 1, method="euler"), "method"),
        (lambda: continuous_chain(Q, 1).at([0.5, 2]), "time 2.0 is outside"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
