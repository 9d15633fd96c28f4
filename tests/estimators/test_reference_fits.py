"""Default fits reach known maxima: those of papers, of R packages, and of long searches."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import twins
from modulant import (
    GapHMMEstimator,
    MMISEstimator,
    MMPPCountEstimator,
    MMPPEstimator,
    StateCountSearch,
)

solvers = pytest.mark.parametrize("solver", ["auto", "em", "lbfgs"])


@solvers
@pytest.mark.parametrize(
    ("name", "initial", "expected"),
    [
        ("coal.csv", "stationary", -58.4166),
        ("coal.csv", "estimate", -56.77954),  # as R's HiddenMarkov
        ("koslik_mmpp.csv", "stationary", 840.51582),
    ],
)
def test_bundled_events(bundled, solver, name, initial, expected):
    X = bundled(name)
    model = MMPPEstimator(resolution=0, solver=solver, initial=initial).fit(X)
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-4)
    assert model.converged_
    assert model.log_likelihood(X) == pytest.approx(model.log_likelihood_, abs=1e-10)
    assert len(model.history_) == model.n_iter_
    assert model.history_[-1] == model.log_likelihood_
    assert np.diff(model.history_).min() > -1e-10


@solvers
@pytest.mark.parametrize(
    ("name", "n_states", "expected"),
    [
        ("bellcore.csv", 2, 5037.43819),
        ("bellcore.csv", 3, 5055.14849),
        ("phuket.csv", 2, -146.769),
        ("phuket.csv", 3, 93.04642),
        ("phuket.csv", 4, 209.09677),
        ("usgs_all_week.csv", 2, 3999.56593),
    ],
)
def test_public_events(real_data, solver, name, n_states, expected):
    model = MMPPEstimator(n_states, time="time", time_unit="h", resolution=0, solver=solver)
    assert model.fit(pd.read_csv(real_data / name)).log_likelihood_ == pytest.approx(
        expected, abs=1e-3
    )


def test_kosliks_first_example(bundled):
    model = MMPPEstimator().fit(bundled("koslik_mmpp.csv")[1:])
    assert_allclose(model.rates_, [1.9497, 15.083], rtol=5e-5)
    assert_allclose(-model.generator_.diagonal(), [0.4004, 1.8999], atol=1e-4)


@solvers
def test_kosliks_marked_example(bundled, solver):
    model = MMPPEstimator(3, marks={"mark": "normal"}, solver=solver).fit(
        bundled("koslik_marked.csv")
    )
    assert model.log_likelihood_ == pytest.approx(-1300.321, abs=1e-3)
    assert_allclose(model.rates_, [0.96, 4.86, 19.50], atol=0.005)
    assert_allclose(model.marks_["mark"].mean_, [-5.19, -0.09, 4.81], atol=0.005)
    assert_allclose(model.marks_["mark"].std_, [1.79, 0.96, 2.01], atol=0.005)
    printed = [[-0.591, 0.279, 0.312], [0.926, -1.180, 0.254], [1.193, 1.210, -2.403]]
    assert_allclose(model.generator_, printed, atol=6e-4)
    assert model.n_parameters_ == 15


@solvers
@pytest.mark.parametrize(("mu", "expected"), [(0.6, -4696.00514), (None, -4695.99306)])
def test_populations(bundled, solver, mu, expected):
    model = MMISEstimator(2, mu, time="time", count="population", solver=solver)
    model.fit(bundled("mmis_simulated.csv"))
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-4)
    assert model.departure_rate_ == pytest.approx(mu or 0.603052, abs=1e-5)
    assert model.n_parameters_ == 4 + (mu is None)


@pytest.mark.parametrize("missing", [[], [10, 500, 501]])
def test_the_approximate_update_is_a_fixed_point_of_the_papers_formula(bundled, missing):
    sizes = bundled("mmis_simulated.csv")["population"].to_numpy(float, copy=True)
    sizes[missing] = np.nan
    model = MMISEstimator(interval=0.05, departure_update="approximate", tol=1e-12).fit(sizes)
    known = sizes[~np.isnan(sizes)]
    stayed = known[1:].sum() - model.expected_flows(sizes)["arrivals"].sum()
    formula = np.log(known[:-1].sum() / stayed) / 0.05
    assert model.departure_rate_ == pytest.approx(formula, rel=2e-3 if missing else 1e-6)
    assert model.departure_rate_ > 0.61
    assert model.converged_


@solvers
def test_annual_earthquake_counts(real_data, solver):
    X = pd.read_csv(real_data / "major_earthquakes_annual.csv")
    model = MMPPCountEstimator(count="count", solver=solver).fit(X)
    assert model.log_likelihood_ == pytest.approx(-341.91216, abs=1e-4)


def test_joness_simulation_is_recovered_decoded_and_counted():
    generator = twins.with_diagonal([[0, 1 / 60, 1 / 30], [1 / 10, 0, 1 / 30], [1 / 10, 1 / 60, 0]])
    truth = MMPPEstimator.from_parameters([0.01, 0.5, 2], generator, np.ones(3) / 3)
    times, states = truth.sample(duration=10_000, random_state=0)
    search = StateCountSearch(MMPPEstimator(), range(1, 6)).fit(times)
    assert search.best_n_states_ == 3
    errors = search.standard_errors(times)
    true_values = np.r_[truth.rates_, generator[~np.eye(3, dtype=bool)]]
    assert (np.abs(errors["estimate"] - true_values) < 3 * errors["standard_error"]).all()
    assert (search.predict_states(times) == states).mean() > 0.93


def test_spikes_are_no_mmpp(real_data):
    X = pd.read_csv(real_data / "grasshopper_spikes.csv")
    mmpp = StateCountSearch(MMPPEstimator(), [1, 2, 3]).fit(X)
    assert mmpp.goodness_of_fit(X).pvalue < 1e-10
    assert GapHMMEstimator(1, "lognormal").fit(X).bic(X) < mmpp.bic(X) - 100


def test_catalogue_with_magnitudes(real_data):
    X = pd.read_csv(real_data / "usgs_all_week.csv")
    model = MMPPEstimator(time="time", time_unit="h", marks={"mag": "normal"}).fit(X)
    pooled = -X["mag"].count() * np.log(np.sqrt(2 * np.pi * np.e) * X["mag"].std(ddof=0))
    assert model.log_likelihood_ > 3999.56593 + pooled


def test_labels_converge_on_a_ridge_along_which_em_crawls(real_data):
    X = pd.read_csv(real_data / "usgs_all_week.csv")
    model = MMPPEstimator(time="time", marks={"mag": "normal", "type": "categorical"}).fit(X)
    assert model.converged_
    assert model.n_iter_ < 500


def test_camera_traps_with_windows_and_species(real_data):
    effort = pd.read_csv(real_data / "camtrap_effort.csv")
    X = pd.read_csv(real_data / "camtrap_detections.csv").merge(
        effort, left_on="station", right_on="Station"
    )
    window = ("Setup_date", "Retrieval_date")
    model = MMPPEstimator(
        time="time",
        time_unit="D",
        group="station",
        window_columns=window,
        marks={"species": "categorical"},
    )
    assert model.fit(X).converged_
    assert model.marks_["species"].categories_ == sorted(set(X["species"]))
    assert set(model.segments(X)["group"]) == set(X["station"])
