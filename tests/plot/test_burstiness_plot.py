import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import twins
from modulant import GapHMMEstimator, MMISEstimator, MMPPCountEstimator, MMPPEstimator, plot

MODEL = MMPPEstimator.from_parameters(**twins.KOSLIK, time="t", group="g")


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return line.get_xdata(), line.get_ydata()


def test_the_data_meet_the_model_that_made_them_and_no_gap_spans_two_groups():
    parts = [MODEL.sample(20_000, random_state=k)[0].assign(g=k) for k in range(2)]
    parts[1]["t"] += 1e6
    moments, correlations, dispersion = plot.burstiness(MODEL, pd.concat(parts), max_lag=5).axes
    assert_allclose(drawn(moments, "data"), drawn(moments, "model"), rtol=0.04)
    assert_allclose(drawn(correlations, "data"), drawn(correlations, "model"), atol=0.02)
    durations, values = (x[:12] for x in drawn(dispersion, "data"))
    assert_allclose(values, MODEL.index_of_dispersion(durations), rtol=0.1)


def test_counts_have_one_panel_of_whole_bins():
    model = MMPPCountEstimator.from_parameters(**twins.KOSLIK, interval=0.1)
    counts = model.sample(400, random_state=0)[0]
    (ax,) = plot.burstiness(model, counts).axes
    for duration, value in zip(*drawn(ax, "data"), strict=True):
        k = round(duration / 0.1)
        sums = counts[: 400 // k * k].reshape(-1, k).sum(axis=1)
        assert value == pytest.approx(sums.var(ddof=1) / sums.mean())


def test_misuse_is_named():
    X = pd.DataFrame({"t": np.arange(5.0), "g": 0})
    with pytest.raises(ValueError, match="too short"):
        plot.burstiness(MODEL, X)
    with pytest.raises(ValueError, match="max_lag"):
        plot.burstiness(MODEL, X, max_lag=0)
    with pytest.raises(TypeError, match="no Markovian arrival process"):
        plot.burstiness(MMISEstimator.from_parameters(**twins.DE_GUNST), [3, 4, 4])


@pytest.mark.parametrize("kind", [MMPPEstimator, GapHMMEstimator])
def test_tied_stamps_of_a_poisson_process_look_like_one(kind):
    stamps = np.floor(np.random.default_rng(0).exponential(0.2, 3000).cumsum())
    moments, correlations, _ = plot.burstiness(kind(1).fit(stamps), stamps, max_lag=3).axes
    assert_allclose(drawn(correlations, "data")[1], 0, atol=4 / np.sqrt(3000))
    assert_allclose(drawn(moments, "data")[1], 0.2, rtol=0.1)
