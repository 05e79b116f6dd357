"""data.missing, and the VAR's way with gaps and dummies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from runs import finished_tables

import tvdsge
from tvdsge.errors import InputError
from tvdsge.jobs.config.study import Study, load_study
from tvdsge.jobs.estimates import ForecastRequest
from tvdsge.jobs.forecast import benchmarks
from tvdsge.kernels.var.choice import VarSample
from tvdsge.kernels.var.conjugate import Draws

JOB = """
method = "var"
data = { file = "us_var4", sample = ["1990Q1", "2022Q2"], missing = [["2020Q2", "2020Q3"]] }
var = { variables = ["inflation", "unemployment"], lags = 1 }
window.dates = ["1995Q1", "2020Q2"]
sampler.draws = 100
"""


def study_of(folder, **settings):
    (folder / "j.toml").write_text(JOB)
    return load_study(folder / "j.toml", {key.replace("_", ".", 1): v for key, v in settings.items()})


def gaps(data):
    return [(data.label(t), data.names[j]) for t, j in np.argwhere(np.isnan(data.values))]


def test_spans_by_series_hold_at_an_origin_and_in_a_stored_run(tmp_path):
    study = study_of(tmp_path, data_missing={"inflation": [["1980Q1", "1990Q1"], ["2022 Q2", "2030Q1"]]})
    assert gaps(study.data) == [("1990Q1", "inflation"), ("2022Q2", "inflation")]
    assert gaps(Study.from_documents(study.documents()).data_until("2000Q1")) == [("1990Q1", "inflation")]


@pytest.mark.parametrize(
    ("missing", "words"),
    [
        (["2020Q2", "2020Q3"], "a first and a last date"),
        ({"inflation": "2020Q2"}, "a first and a last date"),
        ([["2020Q3", "2020Q2"]], "Swap them"),
        ([["spring", "2020Q2"]], "Write it like"),
        ({"inflaton": [["2020Q2", "2020Q2"]]}, "Did you mean 'inflation'"),
        ([["1900Q1", "2100Q1"]], "leaves no observation"),
    ],
)
def test_bad_spans_are_refused(tmp_path, missing, words):
    with pytest.raises(InputError, match=f"data.missing.*{words}"):
        study_of(tmp_path, data_missing=missing)


def test_python_takes_tuples_and_periods():
    frame = tvdsge.load_data("us", missing={"dy": [(pd.Period("2020Q2"), "2020Q3")]})
    assert frame.index[frame.dy.isna()].astype(str).tolist() == ["2020Q2", "2020Q3"]


def test_a_var_leaves_out_the_gaps_and_the_periods_that_have_them_as_lags(tmp_path):
    study = study_of(tmp_path, var_shrinkage=1e6)
    rows = (
        finished_tables(study, tmp_path / "run")["posterior"].query("date == 'fixed'").set_index("parameter")
    )
    frame = pd.DataFrame(study.data.values, columns=study.data.names)
    ols = sm.OLS(frame.unemployment, sm.add_constant(frame.shift()), missing="drop").fit()
    assert ols.nobs == len(frame) - 4
    assert rows["mean"]["unemployment: unemployment(-1)"] == pytest.approx(ols.params.unemployment, abs=1e-5)


@pytest.mark.parametrize("settings", [{"var_volatility": "fixed"}, {"var_lags": "best"}], ids=str)
def test_chains_choices_and_forecasts_cross_a_gap(tmp_path, settings):
    study = study_of(tmp_path, forecast_origins=["2020Q1", "2020Q4"], forecast_draws=40, **settings)
    tables = finished_tables(study, tmp_path / "run")
    assert np.isfinite(tables["posterior"]["mean"]).all() and np.isfinite(tables["forecasts"]["mean"]).all()


def test_a_forecast_from_within_a_gap_runs_on_from_before_it():
    sample = VarSample(np.array([[1.0], [3.0], [8.0], [np.nan], [np.nan]]), 1)
    means, variances = sample.forecast(Draws(np.array([[[0.5], [0.0]]]), np.ones((1, 1, 1))), 1, 2, [0])
    assert means.ravel() == pytest.approx([1, 0.5])
    assert variances.ravel() == pytest.approx(np.cumsum(0.25 ** np.arange(4))[2:])


def test_the_bvar_benchmark_keeps_the_data_before_a_marked_span(tmp_path):
    values = study_of(tmp_path).data.values
    request = ForecastRequest(None, np.random.default_rng(0), 1, [0, 1], 200)
    assert benchmarks.bvar(values, request).means.mean(axis=0)[0] == pytest.approx(values[-1], rel=0.5)


@pytest.mark.parametrize("kind", ["dummies", "gaps"])
def test_the_prior_is_not_set_by_an_event(kind):
    series = sm.tsa.arma_generate_sample(
        [1, -0.6], [1], 160, distrvs=np.random.default_rng(0).standard_normal
    )
    spoilt, dummies = series.copy(), np.eye(160)[:, 140:142]
    spoilt[140:142] = [-40, 35] if kind == "dummies" else np.nan
    found = (
        VarSample(spoilt[:, None], 1, exogenous=dummies if kind == "dummies" else None)
        .regression(1, 0.2)
        .prior
    )
    before = sm.tsa.AutoReg(series[:140], 1).fit()
    assert [found.mean[0, 0], found.scale[0, 0]] == pytest.approx([before.params[1], before.sigma2], rel=0.1)
