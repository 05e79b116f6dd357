"""Artificial data against closed forms."""

import io

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import tvdsge
from tvdsge.scripts.cli import application

MODEL = """
var x y z; varexo e u; parameters rho mu; rho = 0.9; mu = 2;
model; x = (1 - rho) * mu + rho * x(-1) + e; y = x; z = u; end;
varobs y z;
shocks; var e; stderr 1; var u; stderr 2; corr e, u = 0.5; var z; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "m.mod").write_text(MODEL)
    return tmp_path / "m.mod"


def command(*arguments):
    return (
        CliRunner().invoke(application(), ["simulate", *map(str, arguments)], catch_exceptions=False).stdout
    )


def test_moments_include_correlations_and_measurement_errors(file):
    data = tvdsge.simulate(tvdsge.load_model(file), 20_000, start="1")
    innovations = data.y - 0.2 - 0.9 * data.y.shift()
    found = pd.concat([innovations, data.z], axis=1)
    np.testing.assert_allclose(found.cov(), [[1, 1], [1, 5]], rtol=0.05)
    np.testing.assert_allclose(found.mean(), 0, atol=0.05)


def test_the_first_period_is_already_stationary(file):
    model = tvdsge.load_model(file)
    first = [tvdsge.simulate(model, 1, params={"rho": 0.999}, seed=seed).y.iloc[0] for seed in range(200)]
    assert np.std(first) == pytest.approx((1 - 0.999**2) ** -0.5, rel=0.2)


def test_drifting_parameters_meet_the_same_shocks(file):
    model, paths = tvdsge.load_model(file), {"rho": np.linspace(0.1, 1, 50), "mu": np.linspace(5, 9, 50)}
    paths["rho"][-1], paths["stderr e"] = 0.3, np.linspace(3, 1, 50)
    y, still = (tvdsge.simulate(model, 50, params=params).y for params in (paths, None))
    shocks = (y - paths["mu"] - paths["rho"] * (y.shift() - paths["mu"])) / paths["stderr e"]
    np.testing.assert_allclose(shocks[1:], (still - 0.2 - 0.9 * still.shift())[1:], atol=1e-9)


def test_the_likelihood_is_highest_near_the_values_that_made_the_data():
    model = tvdsge.load_model("sw2007")
    data = tvdsge.simulate(model, 2000, params={"r_pi": 1.6, "stderr e_r": 0.4})
    points = [(1.6, 0.4), (1.3, 0.4), (1.9, 0.4), (1.6, 0.35), (1.6, 0.45)]
    found = [tvdsge.evaluate(model, data, {"r_pi": a, "stderr e_r": b}).log_likelihood for a, b in points]
    assert np.argmax(found) == 0


@pytest.mark.parametrize("start", ["1970Q1", "1970M01", "1970", "1"])
def test_the_command_prints_what_the_data_reader_reads(file, start):
    file.with_name("d.csv").write_text(command(file, "--periods", 30, "--start", start, "--seed", 4))
    model = tvdsge.load_model(file)
    expected = tvdsge.simulate(model, 30, start=start, seed=4)
    pd.testing.assert_frame_equal(
        tvdsge.load_data(file.with_name("d.csv"), model), expected, check_exact=True
    )


def test_paths_run_through_their_knots(file):
    truth, drifts = (
        file.with_name("truth.csv"),
        ["--drift", "mu=0,4,0", "--drift", "stderr e=1970Q2:1,1970Q4:2"],
    )
    data = pd.read_csv(io.StringIO(command(file, "--periods", 5, "--all", "--truth", truth, *drifts)))
    assert list(data) == ["date", "x", "y", "z"]
    expected = {"rho": [0.9] * 5, "mu": [0, 2, 4, 2, 0], "stderr e": [1, 1, 1.5, 2, 2]}
    assert pd.read_csv(truth, index_col="date").to_dict("list") == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--drift", "rho"], "is no path"),
        (["--drift", "rho=0.5,nan"], "is no path"),
        (["--drift", "rho=0.5,1971Q1:0.6"], "is no path"),
        (["--drift", "rho=1972Q1:0.5,1971Q1:0.6"], "in order"),
        (["--drift", "rho=1950Q1:0.5,1971Q1:0.6"], "outside the sample"),
        (["--drift", "roh=0.5"], "no parameter 'roh'"),
        (["--drift", "rho=0.5", "--drift", "rho=0.6"], "twice"),
        (["--drift", "rho=1980Q1:0.5,1980Q2:1.5"], "cannot be simulated at 1980Q2"),
        (["--periods", 0], "from 1 to"),
        (["--periods", 40_000], "past the year 9999"),
        (["--start", "soon"], "no first date"),
        (["--set", "seed=2"], "takes only model"),
    ],
)
def test_bad_input_is_refused(file, arguments, message):
    with pytest.raises(tvdsge.InputError, match=message):
        command(file, *arguments)
