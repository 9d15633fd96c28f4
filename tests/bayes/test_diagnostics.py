"""R-hat and effective sample sizes against theory and against ArviZ."""

import numpy as np
import pytest
from scipy.signal import lfilter

from modulant.bayes._diagnostics import bulk_ess, r_hat, standard_error, tail_ess


def autoregression(correlation, n_draws=5000):
    return lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(4, n_draws)))


@pytest.mark.parametrize("correlation", [-0.3, 0, 0.9])
def test_the_effective_size_of_an_autoregression(correlation):
    draws = autoregression(correlation, 50_000)
    expected = draws.size * (1 - correlation) / (1 + correlation)
    assert bulk_ess(draws) == pytest.approx(expected, rel=0.06)
    assert standard_error(draws) == pytest.approx(1 / (1 - correlation) / draws.size**0.5, rel=0.04)
    assert r_hat(draws) < 1.002


@pytest.mark.parametrize("transform", [np.asarray, np.exp, np.round])
def test_agreement_with_arviz(transform):
    arviz = pytest.importorskip("arviz")
    draws = transform(autoregression(0.7, 1001) + np.array([0, 0, 0.1, 0.3])[:, None])
    assert r_hat(draws) == pytest.approx(float(arviz.rhat(draws)), abs=1e-9)
    assert bulk_ess(draws) == pytest.approx(float(arviz.ess(draws, method="bulk")), rel=0.02)
    tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    assert tail_ess(draws) == pytest.approx(float(tail), rel=0.02)
    assert standard_error(draws) == pytest.approx(arviz.mcse(draws).item(), rel=0.02)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x + np.array([[0], [0], [0], [1]]),
        lambda x: x * np.array([[1], [1], [1], [4]]),
        lambda x: x + np.linspace(0, 2, x.shape[1]),
        lambda x: np.zeros_like(x) + np.arange(4)[:, None],
    ],
    ids=["shifted", "wider", "drifting", "stuck"],
)
def test_r_hat_sees_disagreement(spoil):
    assert r_hat(spoil(autoregression(0))) > 1.05


@pytest.mark.parametrize("draws", [np.ones((2, 50)), np.eye(3), np.full((2, 50), np.nan)])
def test_what_cannot_be_judged_is_nan(draws):
    assert np.isnan([f(draws) for f in (r_hat, bulk_ess, tail_ess, standard_error)]).all()
