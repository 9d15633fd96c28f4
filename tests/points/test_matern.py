import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist
from sklearn.base import clone

from modulant.bayes import BayesianMatern
from points import reference

QUICK = {"n_chains": 1, "n_warmup": 100, "n_draws": 400, "random_state": 0}
TINY = {"n_chains": 2, "n_warmup": 5, "n_draws": 3, "random_state": 0}
UNIT = (0, 1), (0, 1)
POINTS = np.random.default_rng(0).random((20, 2))

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.parametrize("kind", ["hardcore", "softcore"])
@pytest.mark.parametrize("probability", [1, 0.7])
def test_recovers_its_parameters(kind, probability):
    options = {"kind": kind, "window": ((-20, 10), (100, 115))}
    known = {"intensity": 2.5, "radius": 0.5, "thinning_probability": probability}
    X, _ = BayesianMatern.from_parameters(**known, **options).sample(random_state=0)
    chance = 1 if probability == 1 else None
    model = BayesianMatern(thinning_probability=chance, **options, **QUICK).fit(X)
    summary = model.summary(level=0.99)
    for name, value in known.items():
        assert value / 1.5 < summary.loc[name, "lower"] <= value
        assert value <= summary.loc[name, "upper"] < value * 1.5
    assert model.draws_["n_thinned"].dtype.kind == "i"


def test_recovers_a_varying_intensity():
    def slope(x, y):
        return 0.3 + 0.8 * x

    window = (0, 8), (0, 4)
    truth = BayesianMatern.from_parameters(intensity=slope, bound=7, radius=0.3, window=window)
    X, _ = truth.sample(random_state=0)
    model = BayesianMatern(kernel="squared_exponential", window=window, **QUICK)
    band = model.set_params(n_warmup=40, n_draws=100).fit(X).intensity()
    values = slope(band["x"], band["y"])
    assert ((band["lower"] < values) & (values < band["upper"])).mean() > 0.8
    assert np.corrcoef(band["mean"], values)[0, 1] > 0.85
    assert model.draws_["radius"].mean() == pytest.approx(0.3, abs=0.02)
    assert model.draws_["intensity"].mean() == pytest.approx(band["mean"].mean(), rel=0.02)
    inside, outside = model.intensity([[8, 2], [8.01, 2]])["mean"]
    assert outside == pytest.approx(inside, rel=0.01)
    simulated = np.concatenate([model.sample(random_state=seed)[0] for seed in range(10)])
    assert simulated[:, 0].mean() == pytest.approx(X[:, 0].mean(), abs=0.4)


def test_pines_repel_more_than_a_hard_core_can_say(real_data):
    pines = pd.read_csv(real_data / "swedishpines.csv") * [5 / 96, 5 / 100]
    options = {"window": ((0, 5), (0, 5)), "intensity_prior": (1, 1), **QUICK}
    hard, soft = (
        BayesianMatern(kind, **options).fit(pines).draws_ for kind in ("hardcore", "softcore")
    )
    assert 2.5 < hard["intensity"].mean() < 3
    assert hard["radius"].max() < pdist(pines).min() < soft["radius"].min()
    assert soft["n_thinned"].mean() > 10 * hard["n_thinned"].mean()


@pytest.mark.parametrize(("kind", "probability"), [("hardcore", 1), ("softcore", 0.6)])
def test_simulation_agrees_with_the_definition(kind, probability):
    rng = np.random.default_rng(0)
    known = {"intensity": 30, "radius": 0.2, "thinning_probability": probability}
    model = BayesianMatern.from_parameters(kind=kind, **known)
    ours, plain = [], []
    for _ in range(400):
        ours.append(model.sample(((-3, -2), (7, 8)), random_state=rng)[0])
        primary = rng.random((rng.poisson(30), 2))
        radii = rng.uniform(0, 0.4, len(primary)) if kind == "softcore" else 0.2
        plain.append(reference.thin_pattern(primary, radii, probability, rng))
    for statistic in (len, lambda X: pdist(X).min(), lambda X: pdist(X).mean()):
        assert stats.ttest_ind(*([statistic(X) for X in Xs] for Xs in (ours, plain))).pvalue > 0.001


def test_a_huge_intensity_jams_at_the_known_coverage():
    model = BayesianMatern.from_parameters(intensity=300, radius=1)
    X, _ = model.sample(((0, 40), (0, 40)), random_state=0)
    coverage = (np.abs(X - 20) < 17).all(axis=1).sum() * np.pi / 4 / 34**2
    assert pdist(X).min() >= 1
    assert 0.52 < coverage < 0.552  # random sequential adsorption of discs tends to 0.547


def test_a_gaussian_process_is_drawn_afresh_in_any_window():
    model = BayesianMatern.from_parameters(radius=1e-6, bound=4, length_scale=1, amplitude=2)
    X, values = model.sample(((100, 160), (-60, 0)), random_state=0)
    assert len(X) == pytest.approx(2 * 60**2, rel=0.1)
    assert values.std() > 0.7


@pytest.mark.parametrize("kernel", [None, "squared_exponential"])
def test_draws_depend_on_neither_threads_nor_units(kernel):
    model = BayesianMatern("softcore", window=UNIT, kernel=kernel, **TINY).fit(POINTS)
    frame = pd.DataFrame({"id": "tree", "north": 8 * POINTS[:, 1], "east": 8 * POINTS[:, 0] - 16})
    other = clone(model).set_params(
        window=((-16, -8), (0, 8)), coordinates=("east", "north"), n_jobs=2
    )
    other = pickle.loads(pickle.dumps(other.fit(frame)))
    np.testing.assert_allclose(other.draws_["radius"], 8 * model.draws_["radius"])
    np.testing.assert_allclose(other.draws_["intensity"], model.draws_["intensity"] / 64)
    expected = model.intensity(POINTS)["mean"] / 64
    for points in (frame, frame[["east", "north"]].to_numpy()):
        np.testing.assert_allclose(other.intensity(points)["mean"], expected, rtol=1e-5)
    assert list(other.sample(random_state=0)[0]) == ["east", "north"]


def test_the_window_is_estimated_when_not_given():
    X = np.random.default_rng(0).uniform((2, -1), (5, 1), (500, 2))
    window = BayesianMatern(**TINY).fit(X).window_
    np.testing.assert_allclose(window, [[2, 5], [-1, 1]], atol=0.03)
    assert ((window[:, 0] < X) & (window[:, 1] > X)).all()


@pytest.mark.parametrize("kind", ["hardcore", "softcore"])
def test_duplicates_need_probabilistic_thinning(kind):
    X = np.concatenate([POINTS, POINTS[[4]]])
    with pytest.raises(ValueError, match=r"rows 4 and 20 are duplicates.*thinning_probability"):
        BayesianMatern(kind, window=UNIT).fit(X)
    model = BayesianMatern(kind, window=UNIT, thinning_probability=None, **TINY).fit(X)
    assert (model.draws_["thinning_probability"] < 1).all()


@pytest.mark.parametrize("kind", ["hardcore", "softcore"])
def test_one_point_is_enough(kind):
    model = BayesianMatern(kind, window=UNIT, **QUICK).fit([[1, 1]])
    assert np.isfinite(model.summary()["mean"]).all()
    assert model.draws_["radius"].max() > 1


MANY = np.random.default_rng(0).random((20_000, 2))


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({}, [[0.5, 0.5], [0.2, 1.5]], r"y column 1 .* outside the window \(1.5, .* row 1"),
        ({}, [[0.5, 0.5], [np.nan, 0.5]], "x column 0 has no value in row 1"),
        ({}, [0.1, 0.2], "one column"),
        ({"window": (0, 1)}, POINTS, r"window must be \(\(x0, x1\)"),
        ({"window": ((1, 0), (0, 1))}, POINTS, "x0 < x1"),
        ({"window": None}, [[0, 1], [0, 2]], "span no area"),
        ({"kind": "soft"}, POINTS, "'kind' parameter"),
        ({"coordinates": (0, -2)}, POINTS, "one column twice"),
        ({"length_scale": 1}, POINTS, "needs a kernel"),
        ({"intensity_prior": (1, 0)}, POINTS, "the rate in intensity_prior"),
        ({"radius": 0.2}, [[0, 0], [0.5, 0], [0.6, 0]], "rows 1 and 2 are 0.1 apart"),
        ({"kernel": "squared_exponential"}, MANY, "dense.*2,500 at most"),
        ({"kind": "softcore", "radius": 1}, MANY, "unit of the radius"),
    ],
)
def test_fit_refuses(options, X, message):
    with pytest.raises(ValueError, match=message):
        BayesianMatern(**{"window": UNIT} | options).fit(X)
