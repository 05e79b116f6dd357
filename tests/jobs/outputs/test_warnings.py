"""Each kind of warning, on inputs that deserve it and on clean ones; and that all places show the same."""

import html
import logging
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from runs import finished_tables

from tvdsge.errors import InputError
from tvdsge.jobs.config.checkup import check_job
from tvdsge.jobs.config.preflight import vet
from tvdsge.jobs.config.study import load_study
from tvdsge.reports.checkup import as_json
from tvdsge.reports.report import write_report

PERIODS = 100
DATES = pd.period_range("1990Q1", periods=PERIODS, freq="Q")
MODEL = """
var y z; varexo e u; parameters ry rz a b; ry = 0.6; rz = 0.6; a = 1; b = 1;
model; y = ry*y(-1) + a*b*e; z = rz*z(-1) + u; end;
shocks; var e; stderr 1; var u; stderr 1; end; varobs y z;
estimated_params; ry, beta_pdf, 0.6, 0.15; stderr u, inv_gamma_pdf, 1, 0.5; end;
"""
JOB = 'method = "local-likelihood"\nmodel.file = "m.mod"\ndata.file = "d.csv"\n'
VAR = 'method = "var"\ndata.file = "d.csv"\n'


def clean(seed=0):
    values = np.random.default_rng(seed).standard_normal((PERIODS + 20, 2))
    for t in range(1, len(values)):
        values[t] += 0.6 * values[t - 1]
    return pd.DataFrame(values[20:].round(3), DATES, ["y", "z"])


def with_values(column, rows, values):
    data = clean()
    data.iloc[rows, data.columns.get_loc(column)] = values
    return data


def estimating(line, model=MODEL):
    return model.replace("estimated_params;", f"estimated_params; {line}")


@pytest.fixture
def study(tmp_path):
    def make(data=None, model=MODEL, job=JOB, **settings):
        (clean() if data is None else data).to_csv(tmp_path / "d.csv", index_label="date")
        (tmp_path / "m.mod").write_text(model)
        (tmp_path / "j.toml").write_text(job)
        return load_study(tmp_path / "j.toml", {key.replace("_", ".", 1): v for key, v in settings.items()})

    return make


def only(study, kind):
    (record,) = [record for record in vet(study) if record.kind == kind]
    return record


def pasted(record):
    return tomllib.loads(record.message[record.message.index("missing = ") :])["missing"]


@pytest.mark.parametrize("job", [JOB, VAR], ids=["model", "var"])
def test_clean_data_draw_none(study, job):
    assert [record for seed in range(6) for record in vet(study(clean(seed), job=job))] == []


def test_rounding_and_a_volatile_decade_draw_none(study):
    data = clean() * np.where(np.arange(PERIODS) < 25, 3.0, 0.5)[:, None]
    assert list(vet(study(data.round(1)))) == []


@pytest.mark.parametrize("job", [JOB, VAR], ids=["model", "var"])
@pytest.mark.parametrize("value", [14.0, -999.0])
def test_an_outlier_is_named_alone_and_its_line_cures_it(study, job, value):
    data = with_values("z", 41, value)
    record = only(study(data, job=job), "outlier")
    assert (record.subject, record.date) == ("z", "2000Q2")
    assert pasted(record) == {"z": [["2000Q2", "2000Q2"]]}
    assert list(vet(study(data, job=job, data_missing=pasted(record)))) == []


def test_the_pandemic_under_a_model_that_fits_badly_at_its_start(study):
    tutorial = (Path(__file__).parents[3] / "docs/tutorial.md").read_text("utf-8")
    model = tutorial.partition("```dynare")[2].partition("```")[0]
    found = study(model=model, data_file="us", data_sample=["1966Q1", "2022Q2"])
    assert pasted(only(found, "outlier")) == {"dy": [["2020Q2", "2020Q3"]]}


@pytest.mark.parametrize("job", [JOB, VAR], ids=["model", "var"])
def test_a_value_that_would_overflow_is_refused_by_its_date(study, job):
    with pytest.raises(InputError, match=r"z is 1e\+200 in 1991Q2.*missing = \{ z ="):
        list(vet(study(with_values("z", 5, 1e200), job=job)))


def test_a_lone_zero_is_only_a_series_with_gaps(study):
    lone = clean().assign(z=[0.0] + [np.nan] * (PERIODS - 1))
    assert [record.kind for record in vet(study(lone, window_dates=[]))] == ["gaps"]


def test_an_event_in_several_series_is_left_out_whole_beside_the_jobs_own_gaps(study):
    data = clean()
    data.iloc[80:82] = [[-15, -12], [14, 13]]
    record = only(study(data, data_missing=[["1991Q1", "1991Q4"]]), "outlier")
    assert pasted(record) == [["1991Q1", "1991Q4"], ["2010Q1", "2010Q2"]]


@pytest.mark.parametrize("rows", [slice(0, 40), slice(60, 66), slice(3, None, 9)], ids=str)
def test_zeros_typed_for_gaps(study, rows):
    record = only(study(with_values("z", rows, 0.0)), "zeros")
    assert (record.subject, record.date) == ("z", str(DATES[rows.start]))


def test_a_run_of_zeros_in_rounded_data(study):
    assert only(study(with_values("z", slice(60, 68), 0.0).round(1)), "zeros").subject == "z"


def test_the_growth_of_a_rounded_level_may_be_zero(study):
    level = (100 + 0.4 * clean().z.cumsum()).round(1)
    growth = 250 * np.log(level).diff().fillna(0.01)
    assert (growth == 0).sum() >= 4 and list(vet(study(clean().assign(z=growth)))) == []


@pytest.mark.parametrize("pattern", [[2, -1, 0.5, -1.5], [1.5, -1.5, 1.5, -1.5]])
def test_a_seasonal_series_and_its_cure(study, pattern):
    data = clean().assign(y=lambda d: d.y + np.resize(pattern, PERIODS))
    assert only(study(data), "seasonal").subject == "y"
    assert list(vet(study(data, data_series={"y": "deseason(y)"}))) == []


def test_windows_without_a_late_series(study):
    late = with_values("z", slice(0, 70), np.nan)
    assert only(study(late, window_dates=["1990Q1", "2012Q1"]), "no-data").date == "1990Q1"
    assert [record.kind for record in vet(study(late, window_dates=["2012Q1"]))] == ["gaps"]


def test_a_coefficient_written_as_a_variable_is_linearised_away(study):
    model = (
        estimating("stderr v, inv_gamma_pdf, 0.05, 0.02;")
        .replace("y z; varexo e u;", "y z c; varexo e u v;")
        .replace("y = ry*y(-1)", "c = 0.1*ry + 0.9*c(-1) + v; y = c*y(-1)")
    )
    record = only(study(model=model), "no-effect")
    assert record.subject == "v"
    assert all(words in record.message for words in ("stderr v is not estimated", "If c is", "estimating ry"))


def test_a_parameter_that_moves_nothing_observed(study):
    model = estimating("rz, beta_pdf, 0.6, 0.15;").replace("varobs y z", "varobs y")
    assert [(record.kind, record.subject) for record in vet(study(model=model))] == [
        ("no-effect", "u"),
        ("no-effect", "rz"),
    ]


@pytest.mark.parametrize(
    ("lines", "names"),
    [
        ("a, 1, 0.1, 9; b, 1, 0.1, 9;", "a and b"),
        ("a, gamma_pdf, 1, 0.3; stderr e, 1, 0.1, 9;", "a and stderr e"),
    ],
)
def test_parameters_that_are_identified_only_together(study, lines, names):
    assert only(study(model=estimating(lines)), "unidentified").message.startswith(
        f"{names} are identified only"
    )


def test_roots_that_cancel_only_at_the_start_are_identified(study):
    model = estimating("a, beta_pdf, 0.6, 0.15;").replace("a*b*e", "e - a*e(-1)")
    assert "unidentified" not in [record.kind for record in vet(study(model=model))]


@pytest.mark.parametrize(
    ("columns", "exogenous", "words"),
    [
        (lambda d: {"gap": (d.y - d.z / 3).round(3)}, [], "gap is an exact combination of y, z,"),
        (lambda d: {"change": d.y.diff().fillna(0.1)}, [], "change is an exact combination of y(-1), y,"),
        (lambda d: {"up": 1 * (d.y > 0), "down": 1 * (d.y <= 0)}, ["up", "down"], "of constant, up,"),
    ],
)
def test_collinear_series_of_a_var(study, columns, exogenous, words):
    found = study(clean().assign(**columns(clean())), job=VAR, var_exogenous=exogenous, var_lags=1)
    assert words in only(found, "collinear").message


@pytest.mark.parametrize(
    ("on", "origin", "warned"),
    [([99], 99, True), ([50], 50, True), ([50], 99, False), (range(70, 100), 99, False)],
)
def test_a_dummy_held_through_a_forecast(study, on, origin, warned):
    data = clean().assign(d=1 * np.isin(np.arange(PERIODS), on))
    found = vet(study(data, job=VAR, var_exogenous=["d"], forecast_origins=str(DATES[origin])))
    assert [(record.kind, record.subject) for record in found] == [("held-regressor", "d")] * warned


def test_check_the_run_its_table_and_its_report_show_the_same(study, tmp_path, caplog):
    data = with_values("y", slice(0, 30), 0.0).astype(str)
    data.iloc[50, 1] = "0.5%"
    model = MODEL.replace("inv_gamma_pdf, 1, 0.5", "uniform_pdf, , , 0, 0.5").replace(
        "u; stderr 1", "u; stderr 0.3"
    )
    found = study(data, model, window_dates=[], sampler_draws=0)
    checked = as_json(check_job(found, None), 1)
    assert [record["kind"] for record in checked["diagnostics"]] == ["data", "zeros"], checked["warnings"]
    assert checked["warnings"] == [record["message"] for record in checked["diagnostics"]]
    with caplog.at_level(logging.WARNING):
        table = finished_tables(found, tmp_path / "run")["warnings"]
    assert caplog.messages == checked["warnings"]
    assert table.kind.tolist() == ["zeros", "data", "on-bound"]
    assert set(checked["warnings"]) < set(table.message)
    assert "stderr u sits on its upper bound, 0.5, in every fit" in table.message[2]
    written = write_report(tmp_path / "run")
    head = html.unescape(written.page.read_text().partition('id="section-1"')[0])
    assert all(text in head and f"Warning: {text}" in written.summary for text in table.message)
