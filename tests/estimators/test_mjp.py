"""States seen at visits, against a sum over every sequence of states with SciPy's exponential."""

import itertools
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from sklearn.base import clone

import twins
from internals import assert_gradient
from modulant import MJPEstimator, StateCountSearch

STATES = ["well", "ill", "ward", "dead"]
JUMPS = np.array([[0, 0.4, 0.1, 0.05], [0.5, 0, 0.6, 0.2], [0.3, 0.7, 0, 0.4], [0, 0, 0, 0]])
EFFECTS = np.random.default_rng(0).normal(0, 0.5, (4, 4, 1)) * (JUMPS > 0)[..., None]
ERRORS = np.array([[0.9, 0.1, 0, 0], [0.2, 0.8, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
COLUMNS = {"time": "t", "state": "y", "group": "g", "states": STATES}
ALIVE = {"censored": {"alive": STATES[:3], "still": ["ward"]}}
NOISE = {"emission": ERRORS, "misclassification": ERRORS > 0}
AGE = {"jump_covariates": ["z"], "jump_coefficients": EFFECTS}
VARIANTS = {
    "visits": {},
    "death": {"exact_states": "dead"},
    "death and ward": {"exact_states": ["ward", "dead"], **AGE},
    "misread": {"exact_states": ["dead"], **NOISE},
    "misread from a stated start": {"initial": [0.5, 0.3, 0.15, 0.05], **NOISE, **AGE},
    "hidden": {"exact_states": ["ward", "dead"], "emission": ERRORS},
}
VISITS = pd.DataFrame(
    [
        *[("a", 0, "well"), ("a", 0.7, None), ("a", 1.1, "ill"), ("a", 2, "ward")],
        *[("a", 2.2, "ward"), ("a", 2.3, "still"), ("a", 2.9, "dead")],
        *[("b", 5, "alive"), ("b", 6, "ill"), ("b", 6.5, "alive"), ("b", 8, None)],
        *[("c", 1, "ill"), ("c", 1.5, "dead"), ("c", 2, None), ("c", 3, "dead")],
        ("d", 4, "ill"),
    ],
    columns=["g", "t", "y"],
).assign(z=np.random.default_rng(1).normal(size=16))


def stated(**options):
    return MJPEstimator.from_parameters(twins.with_diagonal(JUMPS), **COLUMNS, **ALIVE, **options)


def path_weights(rows, options):
    """The joint probability of the rows and each sequence of states, as an array."""
    exact = np.isin(STATES, options.get("exact_states", []))
    evidence = dict(zip(STATES, options.get("emission", np.eye(4)).T, strict=True))
    evidence |= {"alive": np.array([1.0, 1, 1, 0]), "still": np.eye(4)[2]}
    seen = [evidence.get(y, np.ones(4)) for y in rows["y"]]
    weights = np.array(options.get("initial", np.full(4, 0.25))) * seen[0]
    if "initial" not in options and ("emission" not in options or "misclassification" in options):
        weights /= weights.sum()
    last = rows["y"].ffill().tolist()
    for k, (before, row) in enumerate(itertools.pairwise(rows.itertuples()), 1):
        jumps = JUMPS * np.exp(EFFECTS[..., 0] * before.z * ("jump_covariates" in options))
        silent = twins.with_diagonal(jumps) - jumps * (exact & JUMPS.any(axis=1))
        step = linalg.expm(silent * (row.t - before.t))
        if row.y in np.compress(exact, STATES) and not row.y == last[k - 1] == "dead":
            step = step @ jumps
        weights = weights[..., None] * (step * seen[k])
    return weights


def marginals(weights):
    return np.array([np.moveaxis(weights, k, 0).reshape(4, -1).sum(1) for k in range(weights.ndim)])


@pytest.fixture(scope="module", params=VARIANTS)
def case(request):
    options = VARIANTS[request.param]
    groups = [rows for _, rows in VISITS.groupby("g")]
    weights = [path_weights(rows, options) for rows in groups]
    return SimpleNamespace(options=options, model=stated(**options), groups=groups, weights=weights)


def test_the_likelihood_and_the_posteriors_are_those_of_all_paths(case):
    model, totals = case.model, [w.sum() for w in case.weights]
    assert model.log_likelihood(VISITS) == pytest.approx(np.log(totals).sum(), rel=1e-11)
    smoothed = np.vstack([marginals(w) / w.sum() for w in case.weights])
    assert_allclose(model.predict_proba(VISITS), smoothed, atol=1e-11)
    past = [path_weights(g[: k + 1], case.options) for g in case.groups for k in range(len(g))]
    assert_allclose(model.transform(VISITS), [marginals(w)[-1] / w.sum() for w in past], atol=1e-11)
    sums = pd.Series(model.score_samples(VISITS)).groupby(VISITS["g"]).cumsum()
    assert_allclose(sums, np.log([w.sum() for w in past]), atol=1e-11)


def test_viterbi_finds_the_likeliest_path(case):
    best = np.concatenate([np.unravel_index(w.argmax(), w.shape) for w in case.weights])
    assert_array_equal(case.model.predict(VISITS), np.array(STATES)[best])
    joint = sum(np.log(w.max()) for w in case.weights)
    assert case.model.icl(VISITS) == pytest.approx(
        -2 * joint + case.model.n_parameters_ * np.log(len(VISITS))
    )


def test_the_gradient_is_the_likelihoods(case):
    X = case.model.sample(4, n_groups=12, random_state=0)[0]
    X = pd.concat([VISITS, X.assign(g=X["g"].astype(str), z=np.sin(X["t"]))])
    assert_gradient(case.model, X)
    assert_gradient(pickle.loads(pickle.dumps(case.model)).set_params(initial="estimate"), X)


def test_a_stream_in_any_chunks_is_transform(case):
    X = VISITS.sort_values("t", kind="stable")
    for size in (1, 4):
        stream = case.model.stream()
        laws = [stream.update(X[k : k + size]) for k in range(0, len(X), size)]
        assert_allclose(np.vstack(laws), case.model.transform(X), atol=1e-11)
    later = case.model.forecast(VISITS, 2.0).set_index("group").filter(like="state_")
    assert_allclose(stream.state_probabilities(10, group="b"), later.loc["b"], atol=1e-11)


def test_states_between_visits_are_those_of_a_row_without_a_value(case):
    rows, times = case.groups[0], [0.2, 1.9, 2.5, 2.9]
    more = pd.concat([rows, pd.DataFrame({"g": "a", "t": times[:3]})]).sort_values("t")
    weights = path_weights(more.assign(z=more["z"].ffill()), case.options)
    expected = (marginals(weights) / weights.sum())[more["t"].isin(times)]
    assert_allclose(case.model.state_probabilities(VISITS, times, group="a"), expected, atol=1e-11)


def test_the_future_follows_the_last_rows_covariates():
    model, rows = stated(exact_states="dead", **AGE), VISITS[7:9]
    moves = linalg.expm(
        3 * twins.with_diagonal(JUMPS * np.exp(EFFECTS[..., 0] * rows["z"].iloc[-1]))
    )
    assert_allclose(model.state_probabilities(rows, [9]), moves[[1]], atol=1e-12)
    assert_allclose(model.forecast(rows, 3).filter(like="state_"), moves[[1]], atol=1e-12)
    table = model.transition_probabilities(3, covariates={"z": rows["z"].iloc[-1]})
    assert_allclose(table["estimate"], moves.ravel(), atol=1e-12)
    assert_allclose(model.transition_probabilities(1e30)["estimate"], [0, 0, 0, 1] * 4, atol=1e-12)


def test_segments_have_the_likeliest_state_at_each_time(case):
    table = case.model.segments(case.groups[0])
    assert list(table) == ["group", "start", "end", "state", "mean_probability"]
    assert_allclose([*table["start"], 2.9], [0, *table["end"]], atol=1e-12)
    times = np.linspace(0.013, 2.89, 60)
    laws = case.model.state_probabilities(case.groups[0], times)
    is_clear = np.diff(np.sort(laws))[:, -1] > 1e-3
    found = table["state"].to_numpy()[table["end"].searchsorted(times)]
    assert_array_equal(found[is_clear], np.array(STATES)[laws.argmax(axis=1)][is_clear])


def test_rows_without_a_value_and_the_order_of_rows_change_nothing():
    model = stated(exact_states="dead", **NOISE)
    tied = pd.concat([VISITS, VISITS[12:13].assign(y="well")], ignore_index=True)
    total = model.log_likelihood(tied)
    assert model.log_likelihood(tied.dropna()) == pytest.approx(total, rel=1e-12)
    assert model.log_likelihood(tied[::-1]) == pytest.approx(total, rel=1e-12)


def test_a_schedule_changes_covariates_between_visits():
    model, rows = stated(exact_states="dead", **AGE), VISITS[11:13]
    spells = pd.DataFrame({"start": [1, 1.2], "end": [1.2, 1.5], "z": [0.5, -1.0]})
    blank = pd.DataFrame({"g": "c", "t": [1, 1.2, 1.5], "y": ["ill", None, "dead"]})
    assert model.log_likelihood(rows.drop(columns="z"), schedule=spells) == pytest.approx(
        model.log_likelihood(blank.assign(z=[0.5, -1.0, 7.0]))
    )


@pytest.mark.parametrize("options", [{}, {"exact_states": "dead", **NOISE, **AGE}])
def test_a_sequence_starts_at_its_first_value(options):
    model, early = stated(**options), VISITS.drop_duplicates("g").assign(y=None, t=-2.0)
    total, laws = model.log_likelihood(VISITS), model.predict_proba(VISITS)
    assert model.log_likelihood(VISITS, window=(-3, 20)) == pytest.approx(total, rel=1e-12)
    X = pd.concat([early, VISITS])
    assert model.log_likelihood(X) == pytest.approx(total, rel=1e-12)
    assert_allclose(model.predict_proba(X)[4:], laws, atol=1e-12)
    stream = model.stream()
    assert_allclose(np.vstack([stream.update(early), stream.update(VISITS)]), model.transform(X))
    assert model.segments(X, window=(-3, 20))["start"].min() == 0


@pytest.mark.parametrize("other", [None, "gone", "ill"])
def test_a_row_at_the_time_of_a_death_may_stand_on_either_side_of_it(other):
    model = stated(exact_states="dead", **AGE).set_params(censored={"gone": ["ill", "dead"]})
    rows = {"g": 0, "t": [0, 1, 1, 2], "y": ["well", "dead", other, "dead"]}
    X = pd.DataFrame(rows | {"z": [0.5, np.nan, 0.5, np.nan]})
    for order in ([0, 1, 2, 3], [0, 2, 1, 3]):
        for method in (model.transform, model.predict_proba):
            assert_allclose(method(X.iloc[order])[order, 3], [0, 1, other != "ill", 1], atol=1e-12)


def test_readmissions_are_told_from_stays():
    options = {"states": ["home", "ward"], "exact_states": "ward", "group": 2}
    truth = MJPEstimator.from_parameters([[-1, 1], [2, -2]], **options)
    with pytest.raises(ValueError, match="needs another value; set censored"):
        truth.sample(3)
    X = truth.set_params(censored={"still": "ward"}).sample(6, n_groups=300, random_state=0)[0]
    rates = clone(truth).fit(X).jump_rates(X, level=0.999)
    assert (rates["lower"] < [1, 2]).all()
    assert (rates["upper"] > [1, 2]).all()
    assert (rates["upper"] < 1.5 * rates["lower"]).all()
    with pytest.warns(UserWarning, match="'ward' after 'ward', and each is taken as a new entry"):
        clone(truth).set_params(censored=None).fit(X.replace("still", "ward"))


def test_hazard_ratios_follow_the_unit_of_their_covariate():
    truth, z = stated(exact_states="dead", **AGE), {"z": np.linspace(-1, 1, 100)}
    X = truth.sample(6, n_groups=100, covariates=z, random_state=0)[0]
    model = clone(truth).set_params(tied=["jump_coefficients"])
    usual, large = (model.fit(x).hazard_ratios(x) for x in (X, X.assign(z=1e7 * X["z"])))
    assert set(large["status"]) == {"ok"}
    assert_allclose(1e7 * np.log(large.iloc[:, :3]), np.log(usual.iloc[:, :3]), atol=1e-4)


def test_labels_that_are_guessed_are_warned_of():
    with pytest.warns(UserWarning, match="taken to be 0 to 5"):
        MJPEstimator(emission=CASINO.to_numpy(), time=None, state=0).fit([1, 2, 5, 5, 3] * 4)


@pytest.mark.parametrize("variant", ["visits", "death", "death and ward"])
def test_alike_changes_are_merged_to_the_same_likelihood(variant):
    """Rows that all have a state take a shorter way, which scores by row do not."""
    model = stated(**VARIANTS[variant])
    z = {"z": np.arange(40) % 2} if model.jump_covariates else None
    X = model.sample(5, n_groups=40, interval=0.1 * 7, covariates=z, random_state=0)[0]
    X = X[X["y"] != "still"]
    spells = pd.DataFrame({"start": [0, 1.0], "end": [1.0, 9], "z": [0.3, -1]})
    for observed in ({}, {"schedule": spells}):
        if observed:
            X = pd.concat([X, X[X["t"] == 0].assign(t=9.0, y="dead")])
        assert len(model._load(X, **observed)[0]._changes.counts) < len(X) - 40
        total = model.score_samples(X, **observed).sum()
        assert model.log_likelihood(X, **observed) == pytest.approx(total, rel=1e-12)
    assert_gradient(model.set_params(initial="estimate"), X, schedule=spells)


def test_a_whole_path_gives_jumps_over_time_in_state():
    options = {"time": "t", "state": "y", "exact_states": [0, 1, 2], "transitions": np.ones((3, 3))}
    X = MJPEstimator.from_parameters(twins.with_diagonal(JUMPS[:3, :3]), **options).sample(
        400, random_state=0
    )[0]
    before, after = X["y"].to_numpy()[:-1], X["y"].to_numpy()[1:]
    counts = pd.crosstab(before, after).to_numpy() * (1 - np.eye(3))
    time = np.bincount(before, np.diff(X["t"]))
    model = MJPEstimator(**options).fit(X)
    assert_allclose(model.generator_, twins.with_diagonal(counts / time[:, None]), rtol=1e-6)
    stays, reach = model.mean_stays(X), stats.norm.ppf(0.975) / np.sqrt(counts.sum(axis=1))
    assert_allclose(stays["estimate"], time / counts.sum(axis=1), rtol=1e-6)
    assert_allclose(stays["upper"], stays["estimate"] * np.exp(reach), rtol=1e-5)


def test_survival_in_two_arms_has_the_textbook_hazard_ratio():
    rng, arm = np.random.default_rng(0), np.repeat([0, 1], 100)
    lives = rng.exponential(1 / (1 + arm)).clip(0, 1.0)
    rows = {"g": np.arange(200), "arm": np.array(["old", "young"])[arm]}
    first = pd.DataFrame(rows | {"t": 0.0, "y": "alive"})
    X = pd.concat([first, first.assign(t=lives, y=np.where(lives < 1, "dead", "alive"))])
    model = MJPEstimator(time="t", state="y", group="g", exact_states="dead", jump_covariates="arm")
    deaths = np.bincount(arm, lives < 1)
    rates, error = deaths / np.bincount(arm, lives), np.sqrt((1 / deaths).sum())
    expected = rates[1] / rates[0] * np.exp(np.array([0, -1, 1]) * stats.norm.ppf(0.95) * error)
    table = model.fit(X).hazard_ratios(X, level=0.9)
    assert table.index.tolist() == [("arm=young", "alive", "dead")]
    assert_allclose(table.iloc[0, :3].astype(float), expected, rtol=1e-5)
    moves = model.transition_probabilities(2, X, covariates={"arm": "young"})
    alive = np.exp(-2 * rates[1])
    reach = stats.norm.ppf(0.975) * 2 * rates[1] / np.sqrt(deaths[1]) / (1 - alive)
    odds = alive / (1 - alive) * np.exp([0, -reach, reach])
    assert_allclose(moves.iloc[0, :3].astype(float), odds / (1 + odds), rtol=1e-4)
    assert moves["status"].tolist() == ["ok", "ok", "fixed", "fixed"]
    model.set_params(exact_states=None, jump_covariates=None).set_params(
        transitions=np.ones((2, 2))
    )
    moves = model.fit(pd.concat([X, X[X["y"] == "dead"].assign(t=2.0)])).transition_probabilities(
        2, X
    )
    assert moves["status"].tolist() == ["ok", "ok", "boundary", "boundary"]


@pytest.mark.parametrize("variant", ["death and ward", "misread"])
def test_simulations_are_recovered_and_their_residuals_are_uniform(variant):
    truth = stated(**VARIANTS[variant])
    z = {"z": np.linspace(-1, 1, 400)} if truth.jump_covariates else None
    X, _ = truth.sample(8, n_groups=400, interval=0.5, covariates=z, random_state=0)
    is_censored = (X["t"] == 1.5) & X["y"].isin(STATES[:2])
    X = X.assign(y=X["y"].mask(is_censored, "alive"))
    truth.set_params(censored={"alive": STATES[:2], "still": ["ward"]})
    model = clone(truth).fit(X)
    ratio = 2 * (model.log_likelihood_ - truth.log_likelihood(X))
    assert 0 < ratio < stats.chi2.ppf(0.999, model.n_parameters_)
    fit = truth.goodness_of_fit(X)
    assert min(fit.pvalue, fit.serial_pvalue) > 0.005
    assert np.isnan(truth.residuals(X)).sum() == 400
    wrong = pickle.loads(pickle.dumps(truth))
    wrong.generator_ = 2 * wrong.generator_
    assert wrong.goodness_of_fit(X).pvalue < 1e-4
    ends = model.confidence_intervals(X, "bootstrap", n_bootstrap=4, level=0.5)
    errors = model.standard_errors(X)["standard_error"]
    assert ((ends["lower"] + ends["upper"]) / 2 - ends["estimate"]).abs().lt(3 * errors).all()


CASINO = pd.DataFrame([[1 / 6] * 6, [0.2] * 5 + [0]], ["fair", "loaded"], range(1, 7))
SWAPS = np.array([[0.9, 0.1], [0.1, 0.9]])


def test_the_unfair_casino_is_decoded_as_a_hidden_markov_model_would():
    casino = MJPEstimator(generator=linalg.logm(SWAPS), emission=CASINO, time=None, state=0)
    rng = np.random.default_rng(0)
    dice = np.cumsum(rng.random(600) < 0.1) % 2
    rolls = rng.integers(1, 7 - dice)
    chances = CASINO.T.loc[rolls].to_numpy()
    total, _ = twins.dense_filter([0.5, 0.5], SWAPS * chances[:, None])
    best, paths = 0.5 * chances[0], [[0], [1]]
    for chance in chances[1:]:
        terms = best[:, None] / best.sum() * SWAPS * chance
        best, paths = (
            terms.max(axis=0),
            [[*paths[i], j] for j, i in enumerate(terms.argmax(axis=0))],
        )
    assert casino.fit(rolls).n_parameters_ == 0
    assert casino.log_likelihood_ == pytest.approx(total, rel=1e-11)
    assert_array_equal(casino.predict(rolls), CASINO.index[paths[best.argmax()]])
    assert (casino.predict(rolls)[rolls == 6] == "fair").all()
    stream = casino.set_params(state="roll", group="table").stream()
    X = pd.DataFrame({"roll": rolls[:40], "table": np.arange(40) % 3})
    assert_allclose(np.vstack([stream.update(X[:7]), stream.update(X[7:])]), casino.transform(X))


def test_hidden_states_are_counted_and_their_emission_is_found():
    dice = [[0.6, 0.3, 0.1], [0.1, 0.2, 0.7]]
    truth = MJPEstimator.from_parameters([[-0.05, 0.05], [0.1, -0.1]], emission=dice)
    X = truth.sample(800, random_state=0)[0]
    search = StateCountSearch(MJPEstimator(emission="estimate", n_init=3), [1, 2, 3]).fit(X)
    assert search.best_n_states_ == 2
    assert search.results_["n_parameters"].tolist() == [2, 6, 12]
    assert_allclose(search.emission_, dice, atol=0.08)


def test_an_emission_function_gives_the_likelihoods():
    X = pd.DataFrame({"t": [0, 1, 1.5], "y": [0.1, 2.3, np.nan]})
    chain = [[-1.0, 1], [2, -2]]
    model = MJPEstimator.from_parameters(chain, emission=stats.norm.pdf, states=[0, 2])
    densities = stats.norm.pdf([[0.1], [2.3]], [0, 2])
    total = 0.5 * densities[0] @ linalg.expm(np.array(chain)) @ densities[1]
    assert model.log_likelihood(X) == pytest.approx(np.log(total))
    assert "log-likelihood" in str(model.summary(X))


def test_dates_give_the_fit_of_their_numbers():
    X = stated(exact_states="dead").sample(5, n_groups=40, random_state=0)[0]
    dated = X.assign(t=pd.Timestamp("2020-01-01") + pd.to_timedelta(X["t"], "D"))
    model = MJPEstimator(**COLUMNS, exact_states="dead", time_unit="D")
    by_date, by_number = clone(model).fit(dated), model.fit(X)
    assert by_date.log_likelihood_ == pytest.approx(by_number.log_likelihood_)
    moves = by_date.transition_probabilities("36h")["estimate"]
    assert_allclose(moves, linalg.expm(1.5 * by_number.generator_).ravel(), atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"censored": None}, "unknown value \\('still'\\) in row 5"),
        ({"censored": {"alive": ["fit"]}}, "'fit', which is no state"),
        ({"censored": {"alive": STATES, "ill": STATES}}, "neither a state"),
        ({"exact_states": [4]}, "exact_states has 4, which is no state"),
        ({"exact_states": "ward"}, "'dead' after 'ward', from which no allowed jumps .* row 6"),
        ({"transitions": np.tril(np.ones((4, 4)))}, "'ill' after 'well', from which no .* row 2"),
        ({"transitions": np.ones((3, 3))}, "states has 4 labels, but the model has 3"),
        ({"exact_states": "ill", "misclassification": ERRORS > 0}, "always seen as itself"),
        ({"misclassification": ERRORS}, "misclassification must be a mask"),
        ({"misclassification": True, "emission": ERRORS}, "give emission or misclassification"),
        ({"emission": "estimate", "states": None}, "give n_states or states"),
        ({"exact_states": "dead", "time": None}, "need the time of each entry"),
        (
            {"exact_states": "dead", "initial": "stationary"},
            "'dead' is never left, so a stationary",
        ),
        ({"state": "t"}, "cannot hold both the time and a state"),
        (
            {"generator": twins.with_diagonal(JUMPS), "transitions": np.eye(4)},
            "which transitions forbids",
        ),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        MJPEstimator(**COLUMNS | ALIVE | arguments).fit(VISITS)


def test_two_states_at_one_time_are_refused_by_their_row():
    with pytest.raises(ValueError, match=r"2 at the same time as 1, in row 2"):
        MJPEstimator().fit([[0, 0], [1, 1], [1, 2], [2, 0]])


def test_a_fit_warns_of_rates_that_the_visits_cannot_tell():
    with pytest.warns(UserWarning, match="far shorter than the time between visits"):
        MJPEstimator().fit(np.c_[np.arange(40), np.arange(40) % 2])
    X = stated().sample(4, n_groups=30, random_state=0)[0]
    with pytest.warns(UserWarning, match="state 'dead' is never seen to be left"):
        MJPEstimator(**COLUMNS).fit(X[~((X["y"] == "dead") & X.duplicated(["g", "y"]))])


HEART = {"time": "years", "state": "state", "group": "PTNUM"}
BOTH_WAYS = [[0, 1, 0, 1], [1, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 0]]
MISREAD = {
    "transitions": np.triu(BOTH_WAYS),
    "misclassification": [[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]],
    "initial": [1, 0, 0, 0],
}


@pytest.mark.parametrize(
    ("arguments", "deviance", "jumps"),
    [
        ({}, 3986.087, [0.12607, 0.04864, 0.23789, 0.30506, 0.07589, 0.15064, 0.33439]),
        (
            {"exact_states": 4},
            3968.798,
            [0.12788, 0.04249, 0.22511, 0.34259, 0.04028, 0.13062, 0.30645],
        ),
        (MISREAD, 3973.993, [0.09857, 0.04674, 0.20127, 0.06214, 0.36715]),
    ],
)
def test_heart_transplants_are_fitted_as_by_msm(real_data, arguments, deviance, jumps):
    model = MJPEstimator(**{"transitions": BOTH_WAYS} | HEART | arguments)
    model.fit(pd.read_csv(real_data / "cav.csv"))
    assert -2 * model.log_likelihood_ == pytest.approx(deviance, abs=1e-3)
    assert_allclose(model.generator_[model.generator_ > 0], jumps, atol=3e-5)


def test_stays_censoring_and_covariates_are_those_of_msm(real_data):
    X = pd.read_csv(real_data / "cav.csv")
    model = MJPEstimator(transitions=BOTH_WAYS, exact_states=4, **HEART).fit(X)
    stays = [[5.8696, 5.2557, 6.5551], [1.6449, 1.4108, 1.9178], [2.2878, 1.8086, 2.8940]]
    assert_allclose(model.mean_stays(X).iloc[:, :3], stays, rtol=2e-4)
    is_censored = (X["state"] == 2) & (X["PTNUM"] % 3 == 0)
    censored = clone(model).set_params(censored={99: [2, 3]})
    censored.fit(X.assign(state=X["state"].mask(is_censored, 99)))
    assert -2 * censored.log_likelihood_ == pytest.approx(3875.739, abs=1e-3)
    assert -2 * model.set_params(jump_covariates=["sex"]).fit(X).log_likelihood_ < 3954.783
    # The likelihood rises all the way as one ratio falls to zero.
    statuses = model.hazard_ratios(X)["status"]["sex"]
    assert statuses[statuses != "ok"].to_dict() == {(2, 4): "not identified"}
