"""`tvdsge check`, `example` and `export` as a user meets them, and the same refusals before a run."""

import io
import json
import logging
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import beta, norm

from tvdsge.models.data.files import bundled_data
from tvdsge.reports.tabular import write_csv
from tvdsge.scripts import cli

MODEL = """var y p; varexo e u; parameters rho b;
rho = 0.5; b = 0.9;
model(linear); y = rho*y(-1) + e; p = b*p(+1) + y + u; end;
shocks; var e; stderr 2; var u; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
varobs y p;
"""
JOB = """method = "local-likelihood"
[model]
file = "model.mod"
[data]
file = "data.csv"
[window]
dates = []
[sampler]
draws = 0
"""
DATES = pd.period_range("1990Q1", periods=40, freq="Q")
DATA = pd.DataFrame(np.random.default_rng(0).normal(0, [2, 4], (40, 2)), DATES, ["y", "p"])
CHECK = ("check", "model.mod", "--data", "data.csv")


class Result(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def tvdsge(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def tvdsge(*arguments, model=MODEL, data=DATA, params=None):
        (tmp_path / "model.mod").write_text(model)
        (tmp_path / "job.toml").write_text(JOB)
        data.to_csv(tmp_path / "data.csv")
        if params is not None:
            (tmp_path / "p.json").write_text(params if isinstance(params, str) else json.dumps(params))
            arguments += ("--params", "p.json")
        monkeypatch.setattr(sys, "argv", ["tvdsge", *arguments])
        monkeypatch.setattr(logging.getLogger("tvdsge"), "handlers", [])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        out, err = capsys.readouterr()
        return Result(stop.value.code, out, err)

    return tvdsge


def test_json_has_the_closed_form(tvdsge):
    result = tvdsge(
        *CHECK, "--sample", "1991Q1", "1999Q4", "--irf", "3", "--json", params={"rho": 0.8, "stderr u": 3}
    )
    found = json.loads(result.out)
    y, p = DATA["1991Q1":].to_numpy().T
    slope = 1 / (1 - 0.9 * 0.8)
    densities = np.r_[norm.logpdf(y[0], 0, 2 / 0.6), norm.logpdf(y[1:], 0.8 * y[:-1], 2)] + norm.logpdf(
        p, slope * y, 3
    )
    assert (result.code, found["status"], found["dates"][0], found["data"]["y"]) == (
        0,
        "solved",
        "1991Q1",
        list(y),
    )
    assert_allclose(found["log_likelihood_by_period"], densities)
    assert found["log_likelihood"] == pytest.approx(densities.sum())
    assert found["log_prior"] == pytest.approx(beta.logpdf(0.8, 2.625, 2.625))
    assert_allclose(found["irf"]["e"]["p"], 2 * slope * 0.8 ** np.arange(3))


def test_text_names_the_sample_and_what_was_skipped(tvdsge):
    result = tvdsge(*CHECK, "--irf", "2", model=MODEL + "stoch_simul(order=1);")
    assert (result.code, result.err) == (0, "")
    for words in ("1990Q1 to 1999Q4: 40 quarterly", "line 7: stoch_simul", "Responses to one standard"):
        assert words in result.out


@pytest.mark.parametrize(
    ("params", "status", "words"),
    [
        ({"b": 1.25}, "indeterminate", ["0 explosive roots for 1", "0.5, 0.8", "variables: p"]),
        ({"rho": 1.5}, "no_stable_solution", ["2 explosive roots for 1", "1.11111, 1.5"]),
        ({"stderr u": 0}, "singular_forecast", ["2 series are observed together", "only 1 shocks", "y, p"]),
    ],
)
def test_a_failure_is_explained_and_still_gives_json(tvdsge, params, status, words):
    result = tvdsge(*CHECK, "--json", params=params)
    found = json.loads(result.out)
    assert (result.code, found["status"], found["log_likelihood"]) == (2, status, None)
    assert all(word in result.err for word in words), result.err


BAD_MODELS = {
    "model.mod:3|line 3": MODEL.replace("y + u;", "y + ;"),
    "rhoo": MODEL.replace("rho*y", "rhoo*y"),
    "no column 'z'": MODEL.replace("y p;", "y p z;").replace("u; end", "u; z = y(-1); end", 1),
    "indeterminate": MODEL.replace("0.9", "1.1"),
    "2 series are observed together": MODEL.replace("var u; stderr 1;", ""),
    "y, p exact combinations": MODEL.replace("+ e;", "+ e + u;").replace("y + u;", "y(-1);"),
    "no shock moves the observed series p": MODEL.replace(" + y + u;", ";").replace("+ e;", "+ e + u;"),
    "unit root moves the observed p,": MODEL.replace("b*p(+1)", "p(-1)"),
    "presample=40 leaves none": MODEL + "estimation(presample=40);",
}


@pytest.mark.parametrize("message", BAD_MODELS)
@pytest.mark.parametrize("command", [CHECK, ("check", "job.toml"), ("run", "job.toml", "--ranks", "1")])
def test_bad_input_exits_2_before_any_sampling(tvdsge, tmp_path, command, message):
    result = tvdsge(*command, model=BAD_MODELS[message])
    assert result.code == 2
    assert any(words in result.err for words in message.split("|")), result.err
    assert not list(tmp_path.glob("**/*.h5"))


def test_only_series_observed_together_count(tvdsge):
    model, data = MODEL.replace("var u; stderr 1;", ""), DATA.copy()
    data.iloc[:20, 0] = data.iloc[20:, 1] = np.nan
    result = tvdsge(*CHECK, model=model, data=data)
    assert result.code == 0
    assert "y is missing in 20 of 40 periods: 1990Q1 to 1994Q4" in result.err
    data.iloc[30, 1] = 1
    assert "observed together (first in 1997Q3)" in tvdsge(*CHECK, model=model, data=data).err


def test_a_measurement_error_cures_a_singularity(tvdsge):
    assert tvdsge(*CHECK, model=MODEL.replace("var u; stderr 1;", "var p; stderr 1;")).code == 0


def test_a_model_that_solves_only_at_its_calibration_is_refused_as_a_job(tvdsge):
    model = MODEL.replace("0.2; end;", "0.2; b, normal_pdf, 1.2, 0.3; end;")
    alone, job = tvdsge(*CHECK, model=model), tvdsge("check", "job.toml", model=model)
    assert (alone.code, job.code) == (0, 2)
    assert "at the starting values" in alone.err
    assert "at the starting values" in job.err


US = pd.read_csv(bundled_data()["us"], index_col="date")["1966Q1":"2004Q4"]


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("dy", lambda x: x / 100, "Check its scale"),
        ("labobs", lambda x: x * 100, "Check its scale"),
        ("dc", lambda x: x.cumsum(), "It trends"),
        ("pinfobs", lambda x: x + 100, "demeaned"),
        ("robs", lambda x: x * 4, "a year, not a quarter"),
        ("dw", lambda x: x.mask(x.index == "1980Q1", -999), "is -999 in 1980Q1"),
        ("dinve", lambda x: x * 0, "is 0 in every period"),
    ],
)
def test_suspect_data_get_a_warning_that_names_only_that_series(tvdsge, name, change, words):
    result = tvdsge(
        "check", "sw2007", "--data", "data.csv", "--json", data=US.assign(**{name: change(US[name])})
    )
    warnings = json.loads(result.out)["warnings"]
    assert result.code == 0
    assert words in " ".join(warnings)
    assert all(warning.startswith(name) for warning in warnings)


def test_a_parameter_computed_once_from_an_estimated_one_is_pointed_out(tvdsge):
    assert "#" in tvdsge(*CHECK, model=MODEL.replace("b = 0.9", "b = rho + 0.4")).err


@pytest.mark.parametrize(
    "params",
    ['{"rhoo": 1}', '{"rho": "1"}', '{"rho": NaN}', '{"rho": 1, "rho": 2}', "[1]", "{", "[" * 9999],
    ids=range(7),
)
def test_bad_params_name_the_file(tvdsge, params):
    result = tvdsge(*CHECK, params=params)
    assert result.code == 2
    assert "p.json" in result.err


def test_a_job_is_sized_and_its_run_exported(tvdsge):
    found = json.loads(tvdsge("check", "job.toml", "--json").out)
    assert min(found["tasks"], found["core_hours"], found["disk_bytes"]) > 0
    assert tvdsge("run", "job.toml", "--ranks", "1").code == 0
    assert "posterior" in tvdsge("export", "job.run").out.split()
    table = pd.read_csv(io.StringIO(tvdsge("export", "job.run", "posterior").out))
    assert table[["date", "parameter"]].to_numpy().tolist() == [["fixed", "rho"]]
    assert "Did you mean 'posterior'" in tvdsge("export", "job.run", "posterio").err
    assert tvdsge("export", "nowhere").code == 2


def test_exported_names_are_not_formulas():
    frame = pd.DataFrame({"name": ["=1+1", "-x", "-3", "rho"], "mean": [-1.0, 2, 3, 4]})
    write_csv(frame, written := io.StringIO())
    assert written.getvalue().split()[1:] == ["'=1+1,-1.0", "'-x,2.0", "-3,3.0", "rho,4.0"]


def test_example_writes_a_job_and_never_over_an_edited_one(tvdsge, tmp_path):
    assert "quickstart" in tvdsge("example").out
    assert (
        tvdsge("example", "sw2007", "new/folder").code == tvdsge("example", "sw2007", "new/folder").code == 0
    )
    (tmp_path / "new/folder/sw2007.toml").write_text("mine")
    assert tvdsge("example", "sw2007", "new/folder").code == 2
    assert (tmp_path / "new/folder/sw2007.toml").read_text() == "mine"
    assert "Did you mean 'compass'" in tvdsge("example", "compas").err


def test_the_module_is_the_command_and_shows_no_traceback(tmp_path):
    done = subprocess.run([sys.executable, "-m", "tvdsge", "example", "none"], capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("error: there is no example")


@pytest.mark.parametrize(
    ("command", "cure"),
    [
        ("check data.csv", "`check` takes data by --data"),
        ("check job.toml --set model.file=data.csv", "Data go under [data]"),
        ("simulate job.toml", "job file, not a model"),
        ("simulate model.mod --drift e=1,2", "Did you mean 'stderr e'"),
        ("run us-var.toml --ranks 1", "`tvdsge example us-var`"),
        ("check sw2007-forecast.toml", "`tvdsge example sw2007-forecast`"),
        *((f"{name} job.toml", "by default job.run") for name in ("status", "export", "report")),
    ],
)
def test_the_wrong_kind_of_argument_is_given_its_cure(tvdsge, command, cure):
    result = tvdsge(*command.split())
    assert result.code == 2
    assert cure in result.err


def test_a_missing_datafile_points_to_the_option(tvdsge):
    result = tvdsge("check", "model.mod", model=MODEL + "estimation(datafile=absent);")
    assert result.code == 0
    assert "'absent' cannot be found. Name the data with --data" in result.err


def test_an_exponent_given_as_a_bandwidth_is_pointed_out(tvdsge):
    assert 'write "T^0.6"' in tvdsge("check", "job.toml", "--set", "window.bandwidths=[0.6]").err
    assert not tvdsge("check", "job.toml", "--set", "window.bandwidths=[T^0.6, 6]").err


def test_a_job_says_at_which_values_its_data_look_wrong(tvdsge):
    assert "in the model at its starting values" in tvdsge("check", "job.toml", data=100 * DATA).err


def test_an_empty_table_says_why(tvdsge):
    assert tvdsge("run", "job.toml", "--ranks", "1", "--set", "forecast.horizon=1").code == 0
    assert "No forecast has an outturn" in tvdsge("export", "job.run", "scores").err
    assert not tvdsge("export", "job.run", "forecasts").err


def test_the_help_cuts_no_line_short(tvdsge):
    assert "..." not in tvdsge("--help").out.partition("Commands:")[2]
