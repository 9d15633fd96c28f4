"""A continuous-time Bayesian network as the caller states it, checked and tabulated."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from modulant.bayes._parameters import read_generator
from modulant.parameters.checks import check_distribution
from modulant.parameters.states import name_states, stated_labels
from modulant.sampling.jumps import Jumps
from modulant.utils.typing import Floats, Ints

_MOST_SETTINGS = 100_000
_MOST_JOINT_STATES = 1 << 20


@dataclass(frozen=True)
class Node:
    """`rates` has a row per setting of the parents, the first changing slowest, and a column per
    jump that some setting allows."""

    name: str
    states: pd.Index
    parents: Ints
    jumps: Jumps
    rates: Floats
    initial: Floats

    @property
    def arrays(self) -> tuple[tuple[int, Ints, Ints], Floats, Floats, Ints]:
        return self.jumps.graph, self.rates, self.initial, self.parents

    @property
    def slowest(self) -> float:
        """The least rate of leaving a state, whatever the parents."""
        return float(
            min(np.bincount(self.jumps.sources, row, len(self.states)).min() for row in self.rates)
        )


def read_network(states: Any, parents: Any, generators: Any, initial: Any) -> list[Node]:
    if not (isinstance(states, Mapping) and states and all(isinstance(x, str) for x in states)):
        raise ValueError(
            "states must be a dict from each node's name, a string, to its states or their "
            f"number; got {states!r}"
        )
    labels = {name: name_states(x, f"states[{name!r}]") for name, x in states.items()}
    parents, generators, initial = (
        by_node(values, what, labels)
        for values, what in ((parents, "parents"), (generators, "generators"), (initial, "initial"))
    )
    positions = {name: i for i, name in enumerate(labels)}
    nodes = []
    for name, own in labels.items():
        above = _read_parents(name, parents.get(name, ()), labels)
        if name not in generators:
            raise ValueError(f"generators has no entry for the node {name!r}")
        stated = _each_generator(name, generators[name], [labels[parent] for parent in above])
        jumps, rates = _tabulate([_read_generator(where, x, own) for where, x in stated])
        law = _read_initial(name, initial, own)
        indices = np.array([positions[parent] for parent in above], dtype=np.int64)
        nodes.append(Node(name, own, indices, jumps, rates, law))
    return nodes


def by_node(values: Any, name: str, nodes: Mapping[str, Any]) -> Mapping[str, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise ValueError(f"{name} must be a dict with nodes as keys; got {values!r}")
    if unknown := [key for key in values if key not in nodes]:
        raise ValueError(f"{name} names {unknown[0]!r}, which is not a node; add it to states")
    return values


def amalgamate(nodes: list[Node]) -> tuple[Any, pd.DataFrame]:
    """The sparse generator of all nodes together, and a row of labels per joint state."""
    sizes = [len(node.states) for node in nodes]
    if (total := prod(sizes)) > _MOST_JOINT_STATES:
        raise ValueError(
            f"the network has {total:,} joint states, and at most {_MOST_JOINT_STATES:,} can be "
            "amalgamated; fit samples it without that"
        )
    strides = [prod(sizes[n + 1 :]) for n in range(len(nodes))]
    codes = [np.arange(total) // stride % size for stride, size in zip(strides, sizes, strict=True)]
    joint = sparse.csr_array((total, total))
    for node, own, stride in zip(nodes, codes, strides, strict=True):
        if len(node.jumps) == 0:
            continue
        setting = np.zeros(total, np.int64)
        for parent in node.parents:
            setting = setting * sizes[parent] + codes[parent]
        sources = np.flatnonzero(own == 0)[:, None] + stride * node.jumps.sources
        targets = sources + stride * (node.jumps.targets - node.jumps.sources)
        rates = node.rates[setting[own == 0]]
        joint += sparse.csr_array((rates.ravel(), (sources.ravel(), targets.ravel())), joint.shape)
    labels = {node.name: node.states[own] for node, own in zip(nodes, codes, strict=True)}
    return joint - sparse.diags_array(joint.sum(axis=1)), pd.DataFrame(labels)


def _read_parents(name: str, parents: Any, labels: Mapping[str, pd.Index]) -> list[str]:
    if isinstance(parents, set | frozenset) or not np.iterable(parents):
        raise ValueError(f"parents[{name!r}] must be a list of nodes, in order; got {parents!r}")
    names = [parents] if isinstance(parents, str) else list(parents)
    by_node(dict.fromkeys(names), f"parents[{name!r}]", labels)
    if name in names or len(set(names)) < len(names):
        raise ValueError(f"parents[{name!r}] must name other nodes, each once; got {names}")
    if (n_settings := prod(len(labels[parent]) for parent in names)) > _MOST_SETTINGS:
        raise ValueError(
            f"the parents of {name!r} have {n_settings:,} settings, and the limit is "
            f"{_MOST_SETTINGS:,}; give it fewer parents, or them fewer states"
        )
    return names


def _each_generator(name: str, stated: Any, parents: list[pd.Index]) -> Iterator[tuple[str, Any]]:
    """For each setting, the words that name its generator, and the generator."""
    is_array = not (callable(stated) or isinstance(stated, Mapping))
    sizes = tuple(map(len, parents))
    if is_array and parents:
        stated = np.asarray(stated, dtype=object)
        if stated.shape[:-2] != sizes:
            raise ValueError(
                f"generators[{name!r}] needs a generator for each setting of its parents: a "
                f"function of their states, a dict, or an array of shape {(*sizes, 'd', 'd')}"
            )
    settings = itertools.product(*(labels.tolist() for labels in parents))
    for index, setting in zip(np.ndindex(*sizes), settings, strict=True):
        key = setting[0] if len(setting) == 1 else setting
        where = f"generators[{name!r}]" + (f" given {key!r}" if parents else "")
        if is_array:
            yield where, stated[index] if parents else stated
        elif callable(stated):
            yield where, stated(*setting)
        elif key in stated or setting in stated:
            yield where, stated[key if key in stated else setting]
        else:
            raise ValueError(f"generators[{name!r}] has no entry for the parents' states {key!r}")


def _read_generator(where: str, generator: Any, states: pd.Index) -> tuple[Jumps, Floats]:
    stated_labels(states, **{where: generator})
    return read_generator(generator, where, len(states))


def _tabulate(generators: list[tuple[Jumps, Floats]]) -> tuple[Jumps, Floats]:
    d = generators[0][0].n_states
    keys = [jumps.targets.astype(np.int64) * d + jumps.sources for jumps, _ in generators]
    union = np.unique(np.concatenate(keys))
    table = np.zeros((len(generators), len(union)))
    for row, own, (_, rates) in zip(table, keys, generators, strict=True):
        row[np.searchsorted(union, own)] = rates
    return Jumps(d, union % d, union // d), table


def _read_initial(name: str, initial: Mapping[str, Any], states: pd.Index) -> Floats:
    if name not in initial:
        return np.full(len(states), 1 / len(states))
    law = initial[name]
    if np.ndim(law) > 0:
        return check_distribution(law, f"initial[{name!r}]", len(states))
    if law not in states.tolist():
        raise ValueError(
            f"initial[{name!r}] must be a state or a vector of probabilities; got {law!r}"
        )
    return (states == law).astype(float)
