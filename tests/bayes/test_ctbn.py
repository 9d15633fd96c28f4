"""CTBN against its amalgamation, and the amalgamation against the definition."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from sklearn.exceptions import ConvergenceWarning

from bayes.exact import CYCLE, assert_mean, assert_probabilities, indicators, smooth
from bayes.test_geweke import NOISE as NOISE_OF_VISITS
from bayes.test_geweke import SPANS, VISITS, Network, largest_z
from modulant.bayes import CTBN, _ctbn
from modulant.data.table import RowError
from modulant.engine import _jumps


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


def followers(n_nodes, speed, slip, **options):
    """Each node copies the one before it at this speed, and strays at the rate `slip`."""
    names = "abcdefghijk"[:n_nodes]
    return CTBN(
        states=dict.fromkeys(names, 2),
        parents={child: parent for parent, child in itertools.pairwise(names)},
        generators=dict.fromkeys(names, (flip(slip, speed), flip(speed, slip))) | {"a": flip(1, 2)},
        random_state=0,
        **options,
    )


@pytest.mark.parametrize(("speed", "slip"), [(5, 0), (200, 0.05), (1e7, 0)])
def test_tightly_coupled_nodes_are_right_at_the_defaults(speed, slip):
    """With two groups, whose rows are in no order, and a window that starts before them."""
    X = pd.DataFrame(
        {
            "time": [2, 0.3, 1, 0.4, 0.01, 0.4],
            "c": [0, 1, 1, 1, np.nan, np.nan],
            "id": [*"xyxxyx"],
        }
    )
    model = followers(3, speed, slip, group="id").fit(X, window=(0, 2.5))
    generator, states = model.amalgamate()
    tables, n_jumps, time_on = model.predict_proba(X, window=(0, 2.5)), 0, 0
    for _, rows in X.sort_values("time").groupby("id"):
        likelihoods = indicators([np.nan, *rows["c"], np.nan], 2)[:, states["c"]]
        truth = smooth(generator.toarray(), 1, [0, *rows["time"], 2.5], likelihoods)
        found = np.transpose([table[rows.index, 1] for table in tables.values()])
        np.testing.assert_allclose(found, truth.marginals[1:-1] @ states.to_numpy(), atol=1e-7)
        n_jumps += truth.jump_counts.sum()
        time_on += truth.time_in_state @ states.to_numpy()
    assert_mean(sum(model.draws_[f"{name}.n_jumps"] for name in "abc"), n_jumps)
    for name, expected in zip("abc", time_on, strict=True):
        assert_mean(model.draws_[f"{name}.time_in_state"][..., 1], expected)
    assert model.summary()["ess_bulk"].min() > 3000


def test_a_network_too_large_to_amalgamate_warns_if_it_barely_moves():
    model = followers(11, 50, 0.05, n_draws=100, n_warmup=20)
    with pytest.warns(ConvergenceWarning, match="one at a time.* 1,024 joint states"):
        model.fit(pd.DataFrame({"time": [0, 1, 2], "k": [0, 1, 0]}))


def test_sightings_too_unlikely_for_a_double_are_still_fitted():
    network = CTBN({"a": 2}, None, {"a": flip(1000, 0)}, n_draws=10, random_state=0)
    X = pd.DataFrame({"time": [0, 1], "a": [0, 0]})
    assert network.fit(X).time_in_state_["a"].tolist() == [1, 0]


def test_amalgamated_draws_preserve_the_joint_law():
    class Amalgamated(Network):
        def sampler(self, parameters, data, seed, fault):
            sightings = [(VISITS, seen, np.log(NOISE_OF_VISITS.T)) for seen in data]
            (a, b), (c, d) = self.rates  # by the parent's state: down, then up
            joint = [
                [0, c[1], a[1], 0],
                [c[0], 0, 0, b[1]],
                [a[0], 0, 0, d[1]],
                [0, b[0], d[0], 0],
            ]
            nodes = self.nodes(self.rates)
            return _jumps.amalgam(SPANS, sightings, nodes, joint, VISITS).sampler(seed)

    assert largest_z(Amalgamated(), n_runs=30) < 4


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
