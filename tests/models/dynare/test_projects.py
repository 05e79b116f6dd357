"""Model files with the scripts, functions and data beside them, against Dynare 5.3's values."""

import json
from pathlib import Path

import numpy as np
import pytest

from tvdsge.errors import InputError
from tvdsge.jobs.config.checkup import check_model
from tvdsge.jobs.config.jobfile import bare_job
from tvdsge.kernels.mcmc.priors import log_prior
from tvdsge.models.dynare import load_model, parse_model
from tvdsge.models.likelihood import Likelihood
from tvdsge.reports.checkup import as_json

FOLDER = Path(__file__).parent / "projects"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
KERNELS = json.loads((FOLDER / "differences/expected.json").read_text())
WARNED = ("cov_and_corr_start0", "lik_init2_diff")


def checked(path):
    return as_json(check_model(*bare_job(str(path), (), {}), None), 8)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_project_gives_dynares_numbers(name):
    found, expected = checked(FOLDER / name / "a.mod"), EXPECTED[name]
    if "log_kernel" in expected:
        assert found["log_likelihood"] + found["log_prior"] == pytest.approx(expected["log_kernel"], abs=1e-6)
        return
    assert found["steady_state"] == pytest.approx(expected["steady_state"], abs=1e-7)
    for shock, responses in expected["responses"].items():
        for variable, path in responses.items():
            np.testing.assert_allclose(found["irf"][shock][variable], path, atol=1e-6)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_model_is_rebuilt_without_its_folder(name):
    model = load_model(FOLDER / name / "a.mod")
    again = parse_model(model.text, model.name, files=model.files)
    np.testing.assert_equal(
        (again.values, again.start, again.equations), (model.values, model.start, model.equations)
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("osr", "osr is not supported"),
        ("irf-calibration", "changes the likelihood"),
        ("values-from-calling-script", "calibrate"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(InputError, match=rf"a\.mod, line \d+: .*{message}"):
        checked(FOLDER / name / "a.mod")


def test_a_steady_state_at_infinity_is_none():
    found = checked(FOLDER / "steady-state-at-infinity/a.mod")
    assert found["status"] == "no_steady_state"


@pytest.mark.parametrize("name", KERNELS)
def test_dynares_kernel_or_a_warning(name):
    """At the starting values."""
    found = check_model(*bare_job(str(FOLDER / f"differences/{name}.mod"), (), {}), None)
    model = found.model
    _, densities = Likelihood(model, found.observables.sample.values).by_period(model.values_at(model.start))
    kernel = densities.sum() + log_prior(model.prior, model.start)
    assert (kernel != pytest.approx(KERNELS[name], abs=1e-6)) == (name in WARNED)
    assert name not in WARNED or any("Dynare" in warning for warning in model.warnings)


def test_a_covariance_outlives_an_estimated_correlation():
    np.testing.assert_allclose(
        checked(FOLDER / "differences/cov_with_estimated_corr.mod")["irf"]["e"]["b"][:2], [0.44, 0.252]
    )


def test_a_normal_prior_is_truncated_as_in_dynare_6():
    prior = load_model(FOLDER / "differences/truncated_normal.mod").prior
    assert [np.isfinite(log_prior(prior, np.array([x]))) for x in (-0.1, 0.1, 0.69, 0.9)] == [
        False,
        True,
        True,
        False,
    ]


REMOVED = """var y z; varexo e; parameters a; a = 0.5;
model; [name='first'] y = a*y(-1) + z + e; [name='second'] z = 0.9*z(-1) + e; end;
shocks; var e; stderr 1; end;
"""


@pytest.mark.parametrize(
    ("text", "path"),
    [
        (REMOVED + "model_remove('second');", [1, 0.5]),
        (REMOVED + "model_replace('second'); z = 2*e; end;", [3, 1.5]),
        ("// --+ options: include_eqs=[first] +--\n" + REMOVED, [1, 0.5]),
    ],
)
def test_equations_are_removed_and_replaced(text, path, tmp_path):
    (tmp_path / "m.mod").write_text(text)
    np.testing.assert_allclose(checked(tmp_path / "m.mod")["irf"]["e"]["y"][:2], path)
