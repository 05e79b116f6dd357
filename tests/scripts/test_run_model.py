"""`tvdsge run MODEL.mod`, for a project with MATLAB code beside its model."""

import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest

import tvdsge

MODEL = """var y level; varexo e u; parameters rho mu;
calibration;
mu = means(2);
model; y = mu + level + e; level = rho*level(-1) + u; end;
shocks; var e; stderr 1; var u; stderr 0.5; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
varobs y;
estimation(datafile=series);
"""
QUICK = ("--ranks", "1", "--set", "window.dates=[]", "--set", "sampler.draws=0")


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "project"
    folder.mkdir()
    (folder / "m.mod").write_text(MODEL)
    (folder / "calibration.m").write_text("means = [1 2];")
    (folder / "series.m").write_text("t = (1:40)'; y = 2 + sin(t.^2);")
    return folder


def run(folder, *arguments):
    command = [sys.executable, "-m", "tvdsge", "run", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.slow
def test_the_job_is_written_and_the_run_outlives_its_project(project, tmp_path):
    out = ("--out", str(tmp_path / "kept"))
    assert run(project, "m.mod", *QUICK, *out).returncode == 0
    assert tomllib.loads((project / "m.toml").read_text())["sampler"] == {"draws": 0}
    assert run(project, "m.toml", "--ranks", "1", *out).returncode == 0

    (project / "calibration.m").write_text("means = [1 3];")
    assert run(project, "m.toml", "--ranks", "1", *out).returncode == 2

    (project / "m.toml").write_text((project / "m.toml").read_text().replace("draws = 0", "draws = 900"))
    refused = run(project, "m.mod", *QUICK, *out)
    assert (refused.returncode, "Run that, or move it away" in refused.stderr) == (2, True)

    shutil.rmtree(project)
    assert list(tvdsge.open_run(tmp_path / "kept").table("posterior").parameter) == ["rho"]


@pytest.mark.slow
def test_data_replaces_the_models_own(project):
    dates = pd.period_range("1990Q1", periods=30, freq="Q")
    pd.DataFrame({"y": 2 + np.cos(np.arange(30) ** 2)}, dates).to_csv(project / "other.csv")
    done = run(project, "m.mod", "--data", "other.csv", *QUICK)
    assert (done.returncode, "1990Q1 to 1997Q2" in done.stdout + done.stderr) == (0, True)
    assert tomllib.loads((project / "m.toml").read_text())["data"]["file"] == ["other.csv"]
