"""decode, forecast and simulate."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import modulant
from modulant import MMPPEstimator

KINDS = {
    "events": "",
    "counts": "--model counts --interval 0.5",
    "population": "--model population --departure-rate 0.6 --interval 0.1",
}


def table(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


@pytest.mark.parametrize("kind", KINDS)
def test_simulate_fit_decode_and_forecast_in_a_row(kind, run):
    drawn = run(f"simulate {KINDS[kind]} --rates 2,15 --stays 20,5 -n 3000 --seed 1 -o drawn.csv")
    assert drawn == (0, "Wrote 3,000 rows to drawn.csv.\n", "")
    rows = pd.read_csv("drawn.csv")
    found = run(f"fit drawn.csv --model {kind} --states 2 --save model.json --json").json
    np.testing.assert_allclose(found["rates"], [2, 15], rtol=0.15)

    decoded = table(run("decode drawn.csv --load model.json"))
    assert (decoded["model_state"] == rows["state"]).mean() > 0.9
    assert decoded.equals(table(run(f"decode drawn.csv --model {kind} --states 2")))

    expected = modulant.load("model.json").forecast(rows, [1, 10], [0.1, 0.9])
    command = "forecast drawn.csv --load model.json --horizon 1,10 --quantiles 0.1,0.9"
    pd.testing.assert_frame_equal(pd.DataFrame(run(f"{command} --json").json["forecast"]), expected)
    assert "90%" in run(command).out

    again = table(run("simulate --load model.json --duration 50 --seed 2"))
    assert list(again) == list(rows)
    assert 45 < again["time"].max() <= 50 + 1e-9


def test_a_saved_model_finds_its_columns_in_a_file_saved_another_way(run, visits):
    run("fit visits.csv --states 2 --mark size --mark door --covariate wind --save model.json")
    other = visits.iloc[:, ::-1].rename(columns=str.upper)
    other.to_csv("other.csv", sep=";", decimal=",", index=False)
    decoded = table(run("decode other.csv --load model.json --algorithm posterior"))
    assert (
        decoded["state"].tolist()
        == modulant.load("model.json").predict_proba(visits).argmax(1).tolist()
    )
    visits.assign(Seen=np.arange(600) ** 1.1).to_csv("numbers.csv", index=False)
    assert "is taken as one hour" in run("decode numbers.csv --load model.json").err
    drawn = table(run("simulate --load model.json --seed 0"))
    assert list(drawn) == ["Seen", "size", "door", "wind", "state"]


def test_a_model_from_python_is_used_on_the_plausible_column(run):
    model = MMPPEstimator.from_parameters([1, 3], [[-0.01, 0.01], [0.01, -0.01]], resolution=0)
    model.save("model.json")
    result = run("decode examples/coal.csv --load model.json --episodes")
    assert table(result)["state"].tolist() == [1, 0]
    assert "Took times from column 'date'" in result.err
    assert len(run("decode examples/coal.csv --load model.json --json").json["rows"]) == 191
    assert list(table(run("simulate --load model.json"))) == ["time", "state"]
    assert "the file has dates" in run("decode visits.csv --load model.json").error
    assert "--states cannot change" in run("decode visits.csv --load model.json --states 2").error
    assert "not of counts" in run("decode counts.csv --load model.json --model counts").error


def test_a_forecast_of_one_state_is_poisson(run):
    found = run("forecast visits.csv --states 1 --horizon 30min,1day --json").json
    means = [row["mean"] for row in found["forecast"]]
    np.testing.assert_allclose(means, found["rates"][0] * np.array([0.5, 24]))
    ahead = pd.Timestamp(found["forecast"][1]["time"]) - pd.Timestamp(found["last_time"])
    assert ahead.round("ms") == pd.Timedelta(1, "D")


def test_a_seed_repeats_a_simulation(run):
    by_stays = run("simulate --rates 2,15 --stays 2,0.5 --seed 3")
    assert by_stays == run("simulate --rates 2,15 --generator '-0.5,0.5;2,-2' --seed 3")
    assert by_stays != run("simulate --rates 2,15 --stays 2,0.5 --seed 4")
    assert len(run("simulate --rates 2 --rows 5 --json").json["rows"]) == 5


@pytest.mark.parametrize(
    "command",
    [
        "fit visits.csv --states 1:2 --mark size",
        "decode counts.csv --model counts --states 2",
        "forecast visits.csv --states 2 --horizon 6h",
        "simulate --model population --rates 2,15 --stays 20,5 --departure-rate 1 -n 200",
    ],
)
def test_every_command_draws(command, run):
    pytest.importorskip("matplotlib")
    result = run(f"{command} --plot picture.png")
    assert result.status == 0, result.err
    assert Path("picture.png").read_bytes().startswith(b"\x89PNG")
