"""Joint-distribution tests (Geweke 2004).

Alternating a sampler's sweep with fresh data must preserve the joint law of parameters, paths and
data, which plain simulation also gives. Each test is run again with one conditional made wrong.
A sampler that has not been tuned also moves the rates with the path summed out in every sweep.
"""

from bisect import bisect_left
from itertools import accumulate

import numpy as np
import pytest
from scipy.special import gammaln
from scipy.stats import ttest_1samp, ttest_ind

from bayes.exact import stationary
from modulant.bayes._marks import MarkedSampler, MarkModel, MarkValues
from modulant.engine import _jumps
from modulant.marks._evidence import Evidence, Mark
from modulant.parameters.checks import with_diagonal
from modulant.sampling.jumps import Jumps

N_RUNS, N_STEPS = 80, 12
SPANS = np.array([2.0, 0.5, 0.5])
VISITS = np.array([0, 3, 4, 5]), np.array([0.0, 0.8, 2.0, 0.3, 0.5])
HOLES = [0, 2, 2, 2], [0.6, 1.5]
PAIR = Jumps.where(~np.eye(2, dtype=bool))
TRIO = Jumps.where(~np.eye(3, dtype=bool))
NOISE = np.array([[0.8, 0.2], [0.3, 0.7]])


def gamma(shape, rate, size=2):
    return np.full(size, float(shape)), np.full(size, float(rate))


def pick(law, rng):
    sums = list(accumulate(law))
    return bisect_left(sums, rng.random() * sums[-1])


def walk(first_state, next_jump):
    """Paths of all sequences; `next_jump(state)` gives a waiting time and the state after it."""
    offsets, starts, states = [0], [], []
    for span in SPANS:
        time, state = 0.0, first_state()
        while time < span:
            starts.append(time)
            states.append(state)
            wait, state = next_jump(state)
            time += wait
        offsets.append(len(starts))
    return np.array(offsets), np.array(starts), np.array(states)


def durations(paths):
    offsets, starts, _ = paths
    ends = np.empty_like(starts)
    ends[:-1] = starts[1:]
    ends[offsets[1:].reshape(-1, len(SPANS)) - 1] = SPANS
    return ends - starts


def visited(paths, track=0, stamps=VISITS):
    """The states at the stamps, found with the sequences laid end to end, 4 apart."""
    offsets, starts, states = paths
    cuts, origins = offsets[track * len(SPANS) :][: len(SPANS) + 1], 4 * np.arange(len(SPANS))
    entries = starts[cuts[0] : cuts[-1]] + origins.repeat(cuts[1:] - cuts[:-1])
    times = stamps[1] + origins.repeat(stamps[0][1:] - stamps[0][:-1])
    return states[cuts[0] - 1 + entries.searchsorted(times, "right")]


def noisy(states, noise, rng):
    return (rng.random(len(states)) < noise[states, 1]).astype(int)


def markov_paths(jump_rates, rng):
    generator = with_diagonal(PAIR.spread(jump_rates))
    law = stationary(generator)
    return walk(lambda: pick(law, rng), lambda s: (rng.exponential(-1 / generator[s, s]), 1 - s))


class Mmpp:
    n_sweeps = 3

    def simulate(self, rng):
        parameters = np.r_[rng.gamma([3, 8], 1 / 2), rng.gamma(3, 1 / 2, 2)]
        return parameters, markov_paths(parameters[2:], rng)

    def observe(self, parameters, paths, rng):
        """The first sequence was not observed from 0.6 to 1.5."""
        offsets, starts, states = paths
        lengths = durations(paths)
        stay = np.repeat(np.arange(len(starts)), rng.poisson(parameters[states] * lengths))
        times = starts[stay] + lengths[stay] * rng.random(len(stay))
        group = np.searchsorted(offsets, stay, "right") - 1
        seen = (group > 0) | (times < 0.6) | (times > 1.5)
        times, group = times[seen], group[seen]
        return np.searchsorted(group, range(4)), times[np.lexsort((times, group))]

    def sampler(self, parameters, data, seed, fault):
        holes = ([0, 0, 0, 0], []) if fault == "holes count as silence" else HOLES
        initial = [0.5, 0.5] if fault == "the start ignores the generator" else None
        rates = parameters[:2], ([3, 8], [2, 2])
        chain = PAIR.graph, parameters[2:], gamma(3, 2), initial, "auto"
        return _jumps.mmpp(SPANS, data, holes, None, *rates, *chain, seed)

    def features(self, parameters, paths, data):
        first = paths[2][paths[0][:-1]].mean()
        return [len(data[1]), (first - 0.5) * np.log(parameters[2] / parameters[3])]


class GammaDirichlet:
    """Three states, whose leaving rates are far from sums of independent gamma rates."""

    shapes, rates = np.array([9.0, 2, 5]), np.array([3.0, 1, 2])
    weights = np.array([1, 4, 0.7, 1.5, 1, 3])
    n_sweeps = 3

    def chain(self, rng):
        shares = rng.gamma(self.weights)
        scales = rng.gamma(self.shapes, 1 / self.rates) / np.bincount(TRIO.sources, shares)
        jump_rates = shares * scales[TRIO.sources]
        jumps = TRIO.spread(jump_rates)
        law = stationary(with_diagonal(jumps))

        def next_jump(state):
            return rng.exponential(1 / jumps[state].sum()), pick(jumps[state], rng)

        return jump_rates, walk(lambda: pick(law, rng), next_jump)

    def arguments(self, jump_rates, method, seed, fault):
        return {
            "graph": TRIO.graph,
            "jump_rates": jump_rates,
            "jump_prior": (self.weights, self.rates[TRIO.sources]),
            "leaving_shapes": None if fault == "the rates are independent" else self.shapes,
            "initial": None,
            "method": method,
            "seed": seed,
        }


class DirichletMjp(GammaDirichlet):
    def simulate(self, rng):
        return self.chain(rng)

    def observe(self, parameters, paths, rng):
        return visited(paths)

    def sampler(self, parameters, data, seed, fault):
        chain = self.arguments(parameters, "uniformization", seed, fault)
        return _jumps.mjp(SPANS, (VISITS, data, None), None, **chain, candidate_factor=1.2)

    def features(self, parameters, paths, data):
        return [*np.bincount(TRIO.sources, parameters), data[0] == data[1]]


class MarkedMmpp(GammaDirichlet):
    """Poisson marks, with a prior about 3; and event rates that are free to change places."""

    n_sweeps = 1

    def __init__(self):
        self.model = MarkModel({"size": "poisson"}, 3)
        self.model.adapt(self.values(np.array([2.0, 4])), 1)
        self.model.priors["size"].spread[:] = 0.5

    def values(self, sizes):
        marks = [Mark("size", self.model.families["size"], sizes)]
        return MarkValues(Evidence(marks), np.arange(len(sizes)))

    def simulate(self, rng):
        jump_rates, paths = self.chain(rng)
        return np.r_[rng.gamma(3, 1, 3), jump_rates, rng.lognormal(np.log(3), 0.5, 3)], paths

    def observe(self, parameters, paths, rng):
        events = Mmpp().observe(parameters, paths, rng)
        return events, rng.poisson(parameters[-3:][visited(paths, 0, events)]) * 1.0

    def sampler(self, parameters, data, seed, fault):
        (events, sizes), table = data, parameters[-3:, None]
        values = self.values(np.r_[sizes + (fault == "marks read one too high"), np.nan])
        marks = events, np.arange(len(sizes)), values.log_densities(table)
        chain = self.arguments(parameters[3:9], "thinning", seed, fault) | {"candidate_factor": 4}
        native = _jumps.mmpp(SPANS, events, HOLES, marks, parameters[:3], gamma(3, 1, 3), **chain)
        return MarkedSampler(native, self.model, values, table, seed)

    def features(self, parameters, paths, data):
        return [len(data[1]), data[1].sum(), *np.log(parameters[-3:])]


class Mjp:
    pseudocounts = 8 * NOISE
    n_sweeps = 3

    def __init__(self, method):
        self.method = method

    def simulate(self, rng):
        rates = rng.gamma([3, 6], 1 / 2)
        emission = np.array([rng.dirichlet(row) for row in self.pseudocounts])
        return np.r_[rates, emission.T.ravel()], markov_paths(rates, rng)

    def observe(self, parameters, paths, rng):
        return noisy(visited(paths), parameters[2:].reshape(2, 2).T, rng)

    def sampler(self, parameters, data, seed, fault):
        table = np.log(parameters[2:].reshape(2, 2))
        sightings = VISITS, data * (fault != "every observation reads as 0"), table
        chain = PAIR.graph, parameters[:2], ([3, 6], [2, 2]), None, self.method
        return _jumps.mjp(SPANS, sightings, self.pseudocounts.T, *chain, seed)

    def features(self, parameters, paths, data):
        return [np.mean(visited(paths) == data)]


class BirthDeath:
    """Each individual is seen with probability 1/2. Sizes above 6 need the slice variables."""

    def simulate(self, rng):
        immigration, birth, death = parameters = rng.gamma([6, 4, 40], [1 / 2, 1 / 10, 1 / 20])

        def next_jump(size):
            up, down = immigration + birth * size, death * size
            return rng.exponential(1 / (up + down)), size + 1 - 2 * pick([up, down], rng)

        first = immigration / birth, 1 - birth / death
        return parameters, walk(lambda: rng.negative_binomial(*first), next_jump)

    def observe(self, parameters, paths, rng):
        return rng.binomial(visited(paths), 0.5)

    def sampler(self, parameters, data, seed, fault):
        def table(n_sizes):
            sizes, seen = np.arange(n_sizes), data[:, None]
            logs = gammaln(sizes + 1) - gammaln(np.maximum(sizes - seen + 1, 0))
            return logs - sizes * np.log(2)

        prior = [6, 4, 40], [2, 10, 20]
        is_stationary = fault != "the start is flat"
        sightings = VISITS, np.arange(len(data)), table
        return _jumps.birth_death(
            SPANS, sightings, parameters, prior, is_stationary, None, "thinning", 5, 0.0, seed
        )

    def features(self, parameters, paths, data):
        excess = paths[2][paths[0][:-1]].mean() - parameters[0] / (parameters[2] - parameters[1])
        return [paths[2].max(), data.sum(), excess]


class SemiMarkov:
    def __init__(self, memory):
        self.memory = memory

    def simulate(self, rng):
        shapes, weights = rng.gamma([12, 12], [1 / 16, 1 / 7]), rng.gamma(4, 1 / 3, 2)
        scales = 0.8 * weights ** (-1 / shapes)

        def next_jump(state):
            edge = 1 - state
            return scales[edge] * rng.weibull(shapes[edge]), 1 - state

        return np.r_[shapes, weights], walk(lambda: pick([0.3, 0.7], rng), next_jump)

    def observe(self, parameters, paths, rng):
        return noisy(visited(paths), NOISE, rng)

    def sampler(self, parameters, data, seed, fault):
        shapes, shape_prior = parameters[:2], ([12, 12], [16, 7])
        hazards = shapes, shape_prior, parameters[2:], gamma(4, 3), [0.8, 0.8], [0.3, 0.7]
        table = np.log(NOISE.T) * (2 if fault == "observations count twice" else 1)
        return _jumps.semi_markov(
            SPANS, (VISITS, data, table), PAIR.graph, *hazards, self.memory, seed
        )

    def features(self, parameters, paths, data):
        return [np.mean(visited(paths) == data), np.sqrt(durations(paths)).sum()]


class Network:
    """Two nodes in a cycle: the first imitates the second, which flees from it."""

    rates = np.array([[[3, 0.2], [0.3, 2]], [[0.5, 2], [1.5, 0]]])

    def nodes(self, rates):
        return [(PAIR.graph, rates[n], [0.4, 0.6], [1 - n]) for n in range(2)]

    def simulate(self, rng):
        runs = [
            _jumps.simulate_network(self.nodes(self.rates), x, rng.integers(2**63)) for x in SPANS
        ]
        lanes = [(run, slice(*run[0][n : n + 2])) for n in range(2) for run in runs]
        starts, states = ([run[i][part] for run, part in lanes] for i in (1, 2))
        offsets = np.cumsum([0, *map(len, starts)])
        return np.empty(0), (offsets, np.concatenate(starts), np.concatenate(states))

    def observe(self, parameters, paths, rng):
        return [noisy(visited(paths, n), NOISE, rng) for n in range(2)]

    def sampler(self, parameters, data, seed, fault):
        rates = self.rates.copy()
        if fault == "a node ignores its parent":
            rates[0] = rates[0].mean(axis=0)
        sightings = [(VISITS, seen, np.log(NOISE.T)) for seen in data]
        return _jumps.ctbn(SPANS, sightings, self.nodes(rates), "thinning", seed)

    def features(self, parameters, paths, data):
        first, second = visited(paths, 0), visited(paths, 1)
        return [np.mean(first == second), np.mean(first == data[0]), second.mean()]


def largest_z(model, fault=None, n_runs=N_RUNS):
    """The worst disagreement, in standard errors, between the chain and plain simulation.

    Each run starts from a fresh simulation, so the errors hold however slowly the chain mixes.
    """
    rng = np.random.default_rng(7)
    n_sweeps = 1 if fault == SLIP else getattr(model, "n_sweeps", 8)

    def features(parameters, paths, data):
        occupancy = durations(paths) @ paths[2]
        own = model.features(parameters, paths, data)
        return [*parameters, *parameters**2, len(paths[1]), occupancy, *own]

    def run():
        parameters, paths = model.simulate(rng)
        for _ in range(N_STEPS):
            data = model.observe(parameters, paths, rng)
            sampler = model.sampler(parameters, data, rng.integers(2**63), fault)
            sampler.start(paths)
            draws, time_in_state, jump_counts = sampler.advance(1, n_sweeps)
            parameters, paths = draws[0], sampler.paths()
            if fault == SLIP:
                exposure = 1 / time_in_state[0, PAIR.sources].clip(0.1)
                parameters[:2] = rng.gamma(np.add([3, 6], jump_counts[0]), 1 / (2 + exposure))
            yield features(parameters, paths, data)

    truths = [model.simulate(rng) for _ in range(6 * n_runs)]
    plain = np.array([features(*truth, model.observe(*truth, rng)) for truth in truths])
    chain = np.array([np.mean(list(run()), axis=0) for _ in range(n_runs)])
    return np.abs(ttest_ind(chain, plain, equal_var=False).statistic).max()


def largest_z_of_moves(model, n_runs):
    """The same for moves with the path summed out, from the changes that they make.

    Among those is that of the log posterior, which a wrong acceptance ratio shifts most.
    """
    rng, changes = np.random.default_rng(7), []
    for _ in range(n_runs):
        parameters, paths = model.simulate(rng)
        sampler = model.sampler(
            parameters, model.observe(parameters, paths, rng), rng.integers(2**63), None
        )
        sampler.start(paths)

        def features(parameters, sampler=sampler):
            paths = sampler.paths()
            density = sampler.log_posterior()[0]
            return np.r_[density, np.log(parameters), len(paths[1]), durations(paths) @ paths[2]]

        before = features(parameters)
        changes.append(features([sampler.move() for _ in range(8)][-1]) - before)
    return np.abs(ttest_1samp(changes, 0).statistic).max()


SLIP = "the gamma rate grows by the inverse of the exposure"
MODELS = {
    "mmpp": Mmpp(),
    "uniformization": Mjp("uniformization"),
    "thinning": Mjp("thinning"),
    "gamma-Dirichlet": DirichletMjp(),
    "marked mmpp": MarkedMmpp(),
    "birth-death": BirthDeath(),
    "semi-Markov": SemiMarkov(np.inf),
    "sliced semi-Markov": SemiMarkov(1),
    "network": Network(),
}


@pytest.mark.parametrize("name", MODELS)
def test_sweeps_preserve_the_joint_law(name):
    assert largest_z(MODELS[name]) < 4


@pytest.mark.parametrize(("name", "n_runs"), [("mmpp", 300), ("gamma-Dirichlet", 800)])
def test_the_move_with_the_path_summed_out_preserves_it_alone(name, n_runs):
    """The rest of a sweep would hide a wrong acceptance ratio, by drawing the rates again."""
    assert largest_z_of_moves(MODELS[name], n_runs) < 4


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("mmpp", "holes count as silence"),
        ("mmpp", "the start ignores the generator"),
        ("uniformization", SLIP),
        ("thinning", "every observation reads as 0"),
        ("gamma-Dirichlet", "the rates are independent"),
        ("marked mmpp", "marks read one too high"),
        ("birth-death", "the start is flat"),
        ("sliced semi-Markov", "observations count twice"),
        ("network", "a node ignores its parent"),
    ],
)
def test_a_wrong_conditional_is_caught(name, fault):
    assert largest_z(MODELS[name], fault, n_runs=30) > 4  # with fewer runs than a right one passes
