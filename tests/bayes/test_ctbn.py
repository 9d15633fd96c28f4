"""CTBN against its amalgamation, and the amalgamation against the definition."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from bayes.exact import CYCLE, assert_mean, assert_probabilities, indicators, smooth
from modulant.bayes import CTBN, _ctbn
from modulant.data.table import RowError


def flip(up, down):
    return [[-up, up], [down, -down]]


# A cycle a -> b -> c -> a, in which c also has a as a parent and b cannot always move.
NETWORK = {
    "states": {"a": 3, "b": ["off", "on"], "c": 2},
    "parents": {"a": ["c"], "b": "a", "c": ["a", "b"]},
    "generators": {
        "a": [CYCLE, CYCLE[::-1, ::-1]],
        "b": {0: flip(0, 2), 1: flip(1, 1), 2: flip(4, 0)},
        "c": lambda a, b: flip(0.3 + a, 2 if b == "on" else 0.4),
    },
    "initial": {"a": [0.5, 0.3, 0.2], "b": "off"},
}
NOISE = np.array([[0.9, 0.1], [0.2, 0.8]])
SEEN = pd.DataFrame(
    {"time": [0, 0.5, 1.2, 2], "b": [None, "on", None, "off"], "c": [0, np.nan, 1, 1]}
)
INITIAL = np.einsum("a,b,c->abc", [0.5, 0.3, 0.2], [1, 0], [0.5, 0.5]).ravel()


def test_amalgamation_follows_the_definition():
    generator, states = CTBN(**NETWORK).amalgamate()
    joint = list(itertools.product(range(3), ["off", "on"], range(2)))
    assert list(states.itertuples(index=False, name=None)) == joint
    stated, expected = NETWORK["generators"], np.zeros((12, 12))
    for (i, (a, b, c)), (j, (x, y, z)) in itertools.product(enumerate(joint), repeat=2):
        expected[i, j] += (b == y and c == z) * stated["a"][c][a, x]
        expected[i, j] += (a == x and c == z) * stated["b"][a][b == "on"][y == "on"]
        expected[i, j] += (a == x and b == y) * stated["c"](a, b)[c][z]
    np.testing.assert_allclose(generator.toarray(), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("method", "limit"), [("auto", 12), ("auto", 1), ("uniformization", 12), ("thinning", 12)]
)
def test_sampling_matches_the_amalgamated_process(method, limit, monkeypatch):
    monkeypatch.setattr(_ctbn, "_MOST_JOINT_STATES", limit)
    model = CTBN(**NETWORK, emission={"c": NOISE}, method=method, n_draws=2000, random_state=0)
    generator, states = model.amalgamate()
    members = {name: pd.get_dummies(states[name]).to_numpy(float) for name in states}
    likelihoods = indicators([np.nan, 1, np.nan, 0], 2) @ members["b"].T
    likelihoods *= indicators(SEEN["c"], 2) @ NOISE.T @ members["c"].T
    truth = smooth(generator.toarray(), INITIAL, SEEN["time"], likelihoods)
    model.fit(SEEN)
    for name, member in members.items():
        counts = member.T @ truth.jump_counts @ member * (1 - np.eye(member.shape[1]))
        assert_mean(model.draws_[f"{name}.time_in_state"], truth.time_in_state @ member)
        assert_mean(model.draws_[f"{name}.jump_counts"], counts)
    if method == "auto":
        for name, table in model.predict_proba(SEEN).items():
            assert_probabilities(table, truth.marginals @ members[name])


def test_simulation_has_the_amalgamated_transition_law():
    network = CTBN(**NETWORK)
    generator, states = network.amalgamate()
    X = network.sample(times=np.arange(60_000) * 0.5, random_state=0)
    codes = pd.MultiIndex.from_frame(states).get_indexer(pd.MultiIndex.from_frame(X[[*"abc"]]))
    counts = pd.crosstab(codes[:-1], codes[1:]).to_numpy()
    expected = counts.sum(axis=1, keepdims=True) * expm(0.5 * generator.toarray())
    assert (abs(counts - expected) < 4 * np.sqrt(expected + 1)).all()


@pytest.mark.filterwarnings("ignore:the chains disagree")
def test_a_simulated_path_changes_one_node_at_a_time_and_can_be_fitted():
    network = CTBN(**NETWORK, n_draws=20, n_warmup=20, n_chains=1, random_state=0)
    X = network.sample(30, random_state=0)
    changes = (X[[*"abc"]] != X[[*"abc"]].shift()).sum(axis=1)
    assert changes.tolist() == [3, *[1] * (len(X) - 2), 0]
    assert X["time"].iloc[[0, -1]].tolist() == [0, 30]
    X = network.sample(times=range(30), random_state=0)
    pd.testing.assert_frame_equal(network.fit(X).predict_states(X), X[[*"abc"]])
    paths = network.sample_paths(X, 2, random_state=0)
    assert set(paths.loc[paths["node"] == "b", "state"]) == {"off", "on"}
    lengths = (paths["end"] - paths["start"]).groupby([paths["path"], paths["node"]]).sum()
    np.testing.assert_allclose(lengths, [29] * 6)


@pytest.mark.filterwarnings("ignore:the chains disagree")
def test_a_start_is_found_when_only_a_hidden_cascade_explains_the_data():
    """Each node can only follow the one before it, and the last was briefly on."""
    names, follow = "abcdef", {0: flip(0, 1), 1: flip(1, 0)}
    network = CTBN(
        states=dict.fromkeys(names, 2),
        parents={child: parent for parent, child in itertools.pairwise(names)},
        generators=dict.fromkeys(names, follow) | {"a": flip(1, 1)},
        initial=dict.fromkeys(names, 0),
        n_draws=20,
        random_state=0,
    )
    network.fit(pd.DataFrame({"time": [0, 0.1, 0.2], "f": [0, 1, 0]}))
    assert all(network.draws_[f"{name}.n_jumps"].min() >= 2 for name in names)


def test_a_jump_that_a_parent_forbids_is_named():
    network = CTBN(
        states={"switch": 2, "lamp": 2},
        parents={"lamp": ["switch"]},
        generators={"switch": flip(0, 0), "lamp": {0: flip(0, 1), 1: flip(1, 0)}},
    )
    with pytest.raises(RowError, match=r"'lamp'.*no path.* row 2"):
        network.fit(pd.DataFrame({"time": [0, 1, 2], "switch": 0, "lamp": [0, 0, 1]}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"states": None}, "states must be a dict"),
        ({"parents": {"a": ["z"]}}, "'z', which is not a node"),
        ({"parents": {"a": ["a"]}}, "other nodes"),
        ({"generators": {}}, "no entry for the node 'a'"),
        ({"generators": NETWORK["generators"] | {"a": CYCLE}}, "each setting"),
        ({"generators": NETWORK["generators"] | {"b": {0: flip(1, 1)}}}, "parents' states 1"),
        ({"generators": NETWORK["generators"] | {"c": lambda a, b: CYCLE}}, r"given \(0, 'off'\)"),
        ({"initial": {"b": "dim"}}, "must be a state"),
        ({"emission": {"c": [0.5, 0.5]}}, "a row per state"),
    ],
)
def test_bad_networks_are_explained(changes, message):
    with pytest.raises(ValueError, match=message):
        CTBN(**NETWORK | changes).fit(SEEN)
