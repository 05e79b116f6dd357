"""Continuing a run whose chains came from the sampler of format 1."""

import h5py
import pandas as pd
import pytest
from small_jobs import EVERY_STAGE, assert_kept, assert_unchanged, committed_rows, run, run_until

import tvdsge

pytestmark = pytest.mark.filterwarnings("ignore:.*(unfinished or has failed|has not converged)")

SUMMARY = ["date", "bandwidth", "parameter", "mode", "mean", "sd"]
MORE = {"sampler.draws": 1200}


def assert_same(found, expected, columns):
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-9)


def said(stored, capsys, overrides=None):
    tvdsge.run(stored.job, out=stored.folder, ranks=1, overrides=overrides)
    return "".join(capsys.readouterr())


@pytest.mark.parametrize("name", ["hessian", "forecasts", "modes", "switching"])
def test_finished_fits_stand_and_only_their_scores_are_added(first_format, name):
    stored = first_format(name)
    before = committed_rows(stored.folder, EVERY_STAGE)
    assert run(stored.job, stored.folder).finished
    after = assert_kept(before, stored.folder, EVERY_STAGE)
    assert {key: len(rows) for key, rows in after.items() if key[0] != "left_out"} == {
        key: len(rows) for key, rows in before.items()
    }
    assert run(stored.job, stored.folder).finished
    assert_unchanged(after, stored.folder)


@pytest.mark.parametrize("name", ["defaults", "modes", "switching", "var", "var-gibbs"])
def test_the_former_default_proposal_may_be_written_out(first_format, name):
    stored = first_format(name)
    continued = run(stored.job, stored.folder, {"sampler.proposal": "adaptive"})
    assert_same(continued.table("posterior")[:3], stored.tables["posterior"][:3], SUMMARY)


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("defaults", "sampler.proposal", "surrogate"),
        ("surrogate", "sampler.proposal", "auto"),
        ("defaults", "sampler.draws", 0),
        ("local-likelihood", "sampler.draws", 800),
    ],
)
def test_another_proposal_or_fewer_draws_are_refused(first_format, name, key, value):
    stored = first_format(name)
    before = committed_rows(stored.folder, EVERY_STAGE)
    with pytest.raises(tvdsge.InputError, match=f"{key}.*--out"):
        run(stored.job, stored.folder, {key: value})
    assert_unchanged(before, stored.folder)


def test_new_results_come_from_the_draws_that_stand(first_format):
    stored = first_format("defaults")
    irf = run(stored.job, stored.folder, {"results.horizon": 5}).table("irf")
    assert irf["horizon"].max() == 5
    earlier = irf[irf["horizon"] <= 3].reset_index(drop=True)
    pd.testing.assert_series_equal(earlier["mean"], stored.tables["irf"]["mean"], rtol=1e-5)


@pytest.mark.slow
def test_forecasts_can_be_added_to_fits_that_stand(first_format):
    stored = first_format("defaults")
    added = run(stored.job, stored.folder, {"forecast.origins": ["2013Q1"], "forecast.draws": 20})
    assert len(added.table("forecasts"))
    assert_same(added.table("posterior")[:3], stored.tables["posterior"], SUMMARY)


@pytest.mark.slow
def test_the_command_says_once_what_begins_again(first_format, capsys):
    stored = first_format("burn-in")
    assert "begin again" not in said(stored, capsys)
    assert "5 unfinished or extended fit(s) begin again" in said(stored, capsys, {"sampler.draws": 700})
    assert "begin again" not in said(stored, capsys, {"sampler.draws": 800})


@pytest.mark.slow
def test_an_extended_fit_shows_its_stored_results_until_it_has_new_ones(first_format, tmp_path):
    stored = first_format("local-likelihood")
    run_until(stored.job, stored.folder, "diagnoses", MORE)
    meanwhile = tvdsge.open_run(stored.folder)
    assert_same(meanwhile.table("posterior"), stored.tables["posterior"], SUMMARY)
    assert_same(meanwhile.table("fits"), stored.tables["fits"], ["least_ess", "evaluations", "converged"])
    assert meanwhile.table("irf")["mean"].isna().all()

    extended, anew = (run(stored.job, folder, MORE) for folder in (stored.folder, tmp_path / "anew"))
    for name in anew.tables:
        pd.testing.assert_frame_equal(extended.table(name), anew.table(name), obj=name)


def test_modes_stay_while_a_run_without_draws_gets_some(first_format):
    stored = first_format("modes")
    run_until(stored.job, stored.folder, "searches", {"sampler.draws": 600})
    assert_same(tvdsge.open_run(stored.folder).table("posterior"), stored.tables["posterior"], SUMMARY)
    assert tvdsge.open_run(stored.folder).table("fits")["log_kernel_at_mode"].notna().all()


@pytest.mark.slow
def test_only_the_unfinished_fits_of_a_stopped_run_change(first_format, tmp_path):
    stored = first_format("burn-in")
    with h5py.File(stored.folder / "run.h5", "r+") as file:  # as if stopped before its last fit had ended
        file["_run/ending"][...] = 0
        for stage, unit in (("posterior", 4), ("responses", 4), ("changes", 0)):
            file[f"{stage}/_commits"][unit] = 0
    continued, anew = (run(stored.job, folder) for folder in (stored.folder, tmp_path / "anew"))
    for name in ("posterior", "irf"):
        found, last = continued.table(name), stored.tables[name]["date"] == "2014Q4"
        assert_same(found[~last], stored.tables[name][~last], ["date", "mean", "sd"])
        assert_same(found[last], anew.table(name)[last], ["date", "mean", "sd"])
