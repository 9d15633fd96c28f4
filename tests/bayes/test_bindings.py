"""The native samplers refuse bad arrays, and take awkward good ones."""

import numpy as np
import pytest

from modulant.engine import _jumps

GRAPH = 2, [1, 0], [0, 1]
STAMPS = [0, 2], [0.2, 0.9]
SEEN = STAMPS, [0, 1], None
CHAIN = {"graph": GRAPH, "jump_rates": [1, 2], "jump_prior": ([1, 1], [1, 1]), "initial": None}
NODE = GRAPH, [[1, 2]], [0.5, 0.5], []
ARGUMENTS = {
    "mmpp": {
        "events": STAMPS,
        "holes": ([0, 0], []),
        "marks": None,
        "rates": [1, 5],
        "rates_prior": None,
        **CHAIN,
        "method": "auto",
    },
    "mjp": {"sightings": SEEN, "pseudocounts": None, **CHAIN, "method": "auto"},
    "birth_death": {
        "sightings": SEEN,
        "rates": [1, 0, 1],
        "rates_prior": ([1, 0, 0], [1, 1, 1]),
        "stationary": True,
        "initial": None,
        "method": "auto",
        "highest": 4,
        "margin": 1,
    },
    "semi_markov": {
        "sightings": SEEN,
        "graph": GRAPH,
        "shapes": [1, 2],
        "shape_prior": None,
        "weights": [1, 1],
        "weight_prior": None,
        "units": [1, 1],
        "initial": [1, 0],
        "memory": 4,
    },
    "ctbn": {"sightings": [SEEN], "nodes": [NODE], "method": "auto"},
}


def make(name, **changes):
    return getattr(_jumps, name)(**{"spans": [1.0], "seed": 0, **ARGUMENTS[name], **changes})


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("mmpp", {"spans": []}),
        ("mmpp", {"spans": [np.nan]}),
        ("mmpp", {"events": ([0, 3], [0.2, 0.9])}),
        ("mmpp", {"events": ([0, 2], [0.9, 0.2])}),
        ("mmpp", {"events": ([0, 2], [0.2, 1.1])}),
        ("mmpp", {"holes": ([0, 1], [0.5])}),
        ("mmpp", {"rates": [[1, 5]]}),
        ("mmpp", {"rates_prior": ([1], [1])}),
        ("mjp", {"graph": (2, [0, 1], [1, 0])}),
        ("mjp", {"graph": (2, [2, 0], [0, 1])}),
        ("mjp", {"sightings": (STAMPS, [0, 2], None)}),
        ("mjp", {"sightings": (STAMPS, [0, 1], np.zeros((2, 3)))}),
        ("mjp", {"pseudocounts": np.ones((2, 2))}),
        ("mjp", {"initial": [0, 0]}),
        ("mjp", {"method": "other"}),
        ("birth_death", {"rates": [1, 2, 1]}),
        ("birth_death", {"sightings": (STAMPS, [0, 1], lambda size: np.zeros((1, size)))}),
        ("semi_markov", {"shapes": [0, 1]}),
        ("semi_markov", {"memory": np.nan}),
        ("ctbn", {"nodes": [(GRAPH, [[1, 2]], [1, 0], [0])]}),
        ("ctbn", {"nodes": [(GRAPH, [[1, 2]], [1, 0], [1]), NODE], "sightings": [SEEN] * 2}),
        ("ctbn", {"sightings": []}),
    ],
)
def test_bad_arrays_are_refused(name, changes):
    with pytest.raises(ValueError, match=r"shape|range|must|empty|unknown|needs|no positive"):
        make(name, **changes)


@pytest.mark.parametrize("name", ARGUMENTS)
def test_calls_out_of_turn_and_bad_paths_are_refused(name):
    sampler = make(name)
    with pytest.raises(ValueError, match="call start"):
        sampler.advance(1)
    with pytest.raises(ValueError, match="start at 0"):
        sampler.start(([0, 1], [0.5], [0]))
    with pytest.raises(ValueError, match="states"):
        sampler.start(([0, 1], [0.0], [-1]))
    with pytest.raises(ValueError, match="shape"):
        sampler.hold(np.ones(9))
    assert sampler.start() is None
    assert sampler.advance(3)[1].sum() == pytest.approx(3)


def test_strides_types_and_read_only_arrays_change_nothing():
    times = np.array([0.9, 0, 0.2], ">f8")[::-2]
    times.flags.writeable = False
    odd = make("mmpp", events=(np.array([0, 2], np.uint8), times), rates=np.float32([1, 5]))
    plain = make("mmpp")
    odd.start(), plain.start()
    np.testing.assert_equal(odd.advance(5), plain.advance(5))
