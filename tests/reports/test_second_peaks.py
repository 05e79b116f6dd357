"""Second peaks and fits that have not converged, in the tables, on the terminal and in the report."""

import re

import numpy as np
import pandas as pd
import pytest
from small_jobs import run

from tvdsge.reports.report import write_report

pytestmark = pytest.mark.filterwarnings("ignore:.*has not converged")

MODEL = """
var dy x; varexo e; parameters rho s (long_name = 'Size of the shock');
rho = 0.3; s = 0.5;
model(linear);
x = rho * x(-1) + s * e;
dy = 0.45 + x;
end;
shocks; var e; stderr 1; end;
estimated_params;
rho, beta_pdf, 0.4, 0.15;
s, 0.5, normal_pdf, 1, 1;
end;
varobs dy;
"""
"""The likelihood is even in s, so the prior odds of -s against s, exp(-2 s), are the posterior's too."""

JOB = """
method = "local-likelihood"
model.file = "m.mod"
data = { file = "us", sample = ["1985Q1", "2004Q4"] }
window.dates = ["1990Q1", "1995Q1", "2000Q1"]
results = { draws = 20, horizon = 1 }
"""


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("peaks")
    (folder / "m.mod").write_text(MODEL)
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml"


@pytest.fixture(scope="module")
def mirrored(job):
    return run(job, job.parent / "run")


@pytest.mark.slow
def test_the_table_numbers_the_peaks_by_their_true_masses(mirrored):
    peaks = mirrored.table("peaks")
    assert list(peaks["date"].unique()) == ["fixed", "1990Q1", "1995Q1", "2000Q1"]
    for _, rows in peaks[peaks["parameter"] == "s"].groupby("date"):
        main, second = rows.iloc[0], rows.iloc[1]
        assert list(rows["peak"][:2]) == [1, 2] and rows["mass"].sum() == pytest.approx(1)
        assert second["mean"] == pytest.approx(-main["mean"], rel=0.1) and main["mean"] > 0
        assert second["mass"] == pytest.approx(1 / (1 + np.exp(2 * main["mean"])), abs=0.05)
        assert second["apart"] and second["weighed"] and second["crossings"] >= 25 and not main["apart"]
    keys = ["date", "parameter"]
    means = (peaks["mass"] * peaks["mean"]).groupby([peaks[key] for key in keys]).sum()
    expected = mirrored.table("posterior").set_index(keys)["mean"].sort_index()
    np.testing.assert_allclose(means, expected, atol=1e-5)


@pytest.mark.slow
def test_the_summary_names_a_kind_of_peak_once_for_all_its_dates(job, mirrored):
    written = write_report(job.parent / "run")
    (sentence,) = (line for line in written.summary if line.startswith("A second peak"))
    share = mirrored.table("peaks").query("peak == 2")["mass"].max()
    assert f"up to {share:.0%}" in sentence and "the constant fit and 1990Q1-2000Q1" in sentence
    assert re.search(r"Size of the shock \(s\) -0\.\d+ against 0\.\d+ in the main peak\.$", sentence)
    assert "rho" not in sentence
    page = written.page.read_text("utf-8")
    assert sentence in page and "visit a light peak more often" in page
    assert list(pd.read_csv(job.parent / "run/tables/second-peaks.csv")["parameter"]) == ["s"]


@pytest.mark.slow
def test_a_single_peak_is_not_mentioned(tmp_path):
    assert not run("defaults", tmp_path).table("peaks")["apart"].any()
    assert not any("peak" in line for line in write_report(tmp_path).summary)


@pytest.mark.slow
@pytest.mark.parametrize("short", ["draws", "target", "cap"])
def test_following_the_advice_makes_a_run_converge(job, tmp_path, monkeypatch, short):
    """Too few draws, too low a goal, or the default's cap, which is lowered here so that it is met."""
    settings = {"window.dates": []} | {
        "draws": {"sampler.draws": 400},
        "target": {"sampler.target_ess": 20, "sampler.draws": 400},
        "cap": {},
    }[short]
    if short == "cap":
        monkeypatch.setattr("tvdsge.jobs.mcmc.budget._CAP", 0.05)
    (why,) = run(job, tmp_path, settings).table("fits")["why_not_converged"]
    written = write_report(tmp_path)
    (alert,) = (line for line in written.summary if line.startswith("Warning: NOT CONVERGED"))
    assert why and f"In the constant fit: {why}." in alert
    assert why in written.page.read_text("utf-8")
    advice = {key: int(value) for key, value in re.findall(r"(sampler\.\w+) = (\d+)", alert)}
    assert run(job, tmp_path, settings | advice).table("fits")["converged"].all()
