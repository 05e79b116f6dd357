"""The test of constancy, against Hansen's formula and on samples whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from runs import finished_tables

from tvdsge.jobs.config.study import load_study
from tvdsge.jobs.outputs.constancy import constant_mode, model_constancy
from tvdsge.kernels.constancy import Scores, multipliers, p_values, score_test
from tvdsge.models.data.data import Data
from tvdsge.models.dynare import parse_model
from tvdsge.models.likelihood import Likelihood
from tvdsge.models.scores import gauss_newton
from tvdsge.models.simulation import calendar, simulate

PERIODS = 200
LATER = np.arange(PERIODS) >= 120
MODEL = """
var y z; varexo e u; parameters rho b mu; rho = 0.5; b = 0.5; mu = 1;
model(linear); y = mu + rho*y(-1) + e; z = b*y + u; end;
shocks; var e; stderr 1; var u; stderr 1; end; varobs y z;
estimated_params; rho, 0.5, -0.99, 0.99; b, 0.5, -9, 9; mu, 1, -9, 9; stderr e, 1, 0.01, 9; {} end;
"""
WHOLE = parse_model(MODEL.format("stderr u, 1, 0.01, 9;"), "m")


def sample(seed, model=WHOLE, **paths):
    paths = {name.replace("_", " "): path for name, path in paths.items()}
    return simulate(model, model.values, paths, calendar("1970Q1", PERIODS), seed)


def constancy(data, model=WHOLE):
    return pd.DataFrame(model_constancy(model, data, constant_mode(model, data, 1), 1)).set_index("parameter")


def test_the_regression_gives_each_periods_score():
    y = sample(0).values[:30].copy()
    y[:5, 1] = y[11] = np.nan
    likelihood, values = Likelihood(WHOLE, y), WHOLE.values_at([0.4, 0.7, 0.8, 1.3, 0.6])
    design, residuals = gauss_newton(likelihood, values, WHOLE.positions)
    for column, step in enumerate(1e-6 * np.eye(len(values))[WHOLE.positions]):
        expected = (likelihood.by_period(values + step)[1] - likelihood.by_period(values - step)[1]) / 2e-6
        np.testing.assert_allclose((design[..., column] * residuals).sum(axis=1), expected, atol=1e-4)


def test_a_mean_has_hansens_statistic_and_its_known_critical_value():
    random, ones = np.random.default_rng(0), np.ones((PERIODS, 1, 1))
    y = random.standard_normal(PERIODS) + 0.5 * LATER
    found = score_test(ones, ones, y[:, None], multipliers(PERIODS, random))
    errors = y - y.mean()
    expected = np.square(errors.cumsum()).sum() / (PERIODS * errors @ errors)
    assert found.statistic[0] == pytest.approx(expected, abs=0.015)
    assert np.quantile(found.resampled, 0.95) == pytest.approx(0.461, abs=0.05)  # of Cramér and von Mises
    split = found.split[0]
    assert [found.before[0], found.after[0]] == pytest.approx([errors[:split].mean(), errors[split:].mean()])


def test_the_step_down_of_independent_tests_is_sidaks():
    null = np.random.default_rng(0).random((40_000, 4))
    null[:, 3] = np.nan
    own, adjusted = p_values(Scores(np.array([0.9, 0.98, 0.5, np.nan]), null, *np.zeros((3, 4))))
    np.testing.assert_allclose(own, [0.1, 0.02, 0.5, np.nan], atol=0.01)
    np.testing.assert_allclose(adjusted, [1 - 0.9**2, 1 - 0.98**3, 0.5, np.nan], atol=0.015)


@pytest.mark.parametrize(("name", "before", "after"), [("stderr e", 2.0, 0.7), ("b", 0.2, 1.2)])
def test_a_break_is_named_dated_and_sized(name, before, after):
    rows = constancy(sample(1, **{name: np.where(LATER, after, before)}))
    row = rows.loc[name]
    assert row.p_adjusted == rows.p_adjusted.min() < 0.01
    assert row.direction == ("rise" if after > before else "fall")
    assert "1998Q1" <= row.likeliest_date <= "2002Q1"
    assert [row.before, row.after] == pytest.approx([before, after], abs=0.25)


def test_a_drifting_shock_is_not_blamed_on_a_parameter_that_passes_it_on():
    """The variance of y is that of e plus a squared times that of v, so a's own score has v's drift in it."""
    model = parse_model(
        """
        var y z; varexo e v; parameters a; a = 1;
        model(linear); y = a*v + e; z = y + 2*e + v; end;
        shocks; var e; stderr 1; var v; stderr 1; end; varobs y z;
        estimated_params; a, 1, 0.6, 9; stderr v, 1, 0.01, 9; end;
        """,
        "m",
    )
    ps = [constancy(sample(seed, model, stderr_v=3 - 2.5 * LATER), model).p["a"] for seed in range(10)]
    assert 0.25 < np.mean(ps) < 0.75


def test_a_late_series_and_a_tight_prior_are_no_drift():
    model = parse_model(MODEL.format("stderr u, inv_gamma_pdf, 0.3, 0.02;"), "m")
    data = sample(2)
    data.values[~LATER, 1] = np.nan
    rows = constancy(data, model)
    assert rows.p_adjusted.min() > 0.05 and rows.likeliest_date["stderr u"] > "2000Q1"


def test_a_parameter_without_data_is_not_tested():
    data = sample(3)
    rows = constancy(Data(data.first, data.names, data.values * [1, np.nan]))
    assert rows.index[rows.p.isna()].tolist() == ["b", "stderr u"]
    assert set(rows.likeliest_date[rows.p.isna()]) == {""}


def test_a_size_written_as_a_parameter_is_a_volatility_and_its_twin_is_named():
    text = MODEL.format("s, 1, 0.01, 9; stderr u, 1, 0.01, 9;").replace("+ u;", "+ s*u;")
    model = parse_model(text.replace("b mu;", "b mu s; s = 1;"), "m")
    row = constancy(sample(4, model, s=1 + LATER), model).loc["s"]
    assert (row.kind, row.alike, row.direction) == (
        "volatility",
        "stderr u",
        "rise",
    ) and row.p_adjusted < 0.01


def test_a_var_has_the_same_test(tmp_path):
    data = sample(5, rho=np.where(LATER, -0.3, 0.6), mu=0.0, b=0.0, stderr_u=1 + 2 * LATER)
    pd.DataFrame(data.values, data.dates, data.names).to_csv(tmp_path / "d.csv")
    (tmp_path / "j.toml").write_text(
        'method = "var"\ndata.file = "d.csv"\nvar.lags = 1\nwindow.dates = []\nsampler.draws = 0'
    )
    tables = finished_tables(load_study(tmp_path / "j.toml"), tmp_path / "run")
    rows = tables["constancy"].set_index("parameter")
    assert set(rows.index) == set(tables["posterior"].parameter)
    assert rows.direction[rows.p_adjusted < 0.05].to_dict() == {"y: y(-1)": "fall", "stderr z": "rise"}
    assert [rows.before["stderr z"], rows.after["stderr z"]] == pytest.approx([1, 3], rel=0.2)
