"""Small models, one for each part of the language, against what Dynare 5.3 makes of the same files."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from tvdsge.kernels.mcmc.priors import log_prior
from tvdsge.kernels.status import SOLVED
from tvdsge.models.dynare import load_model, parse_model
from tvdsge.models.likelihood import Likelihood, solve
from tvdsge.models.state_space import LinearStateSpace

FOLDER = Path(__file__).parent / "files"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def test_every_file_has_a_result():
    assert set(EXPECTED) == {path.stem for path in FOLDER.glob("*.mod")}


@pytest.mark.parametrize("name", [name for name in EXPECTED if "responses" in EXPECTED[name]])
def test_responses(name):
    model = load_model(FOLDER / f"{name}.mod")
    solution = solve(model, model.values)
    assert solution.status == SOLVED
    responses = solution.responses(6)
    for i, variable in enumerate(model.variables[: model.declared]):
        for j, shock in enumerate(model.shocks):
            expected = EXPECTED[name]["responses"].get(f"{variable}_{shock}", np.zeros(6))
            np.testing.assert_allclose(responses[:, i, j], expected, atol=1e-9, err_msg=f"{variable} {shock}")


def likelihood_of(model):
    options, t = model.options, np.arange(1, 41)
    series = {"a": 1 + np.sin(t**2) / 2, "b": 2 + np.cos(3 * t) / 3}  # as in observed.m
    y = np.column_stack([series[name] for name in model.observables])[options.first_obs - 1 :][: options.nobs]
    return Likelihood(model, np.log(y) if options.take_logs else y)


@pytest.mark.parametrize("name", [name for name in EXPECTED if "log_kernel" in EXPECTED[name]])
def test_log_kernel_at_the_start(name):
    model = load_model(FOLDER / f"{name}.mod")
    likelihood = likelihood_of(model)
    status, densities = likelihood.by_period(model.values_at(model.start))
    assert status == SOLVED
    kernel = densities.sum() + log_prior(model.prior, model.start)
    assert kernel == pytest.approx(EXPECTED[name]["log_kernel"], abs=1e-6)


@pytest.mark.parametrize("name", [name for name in EXPECTED if "shocks" in EXPECTED[name]])
def test_smoothed_shocks_and_variables(name):
    model = load_model(FOLDER / f"{name}.mod")
    space = LinearStateSpace(likelihood_of(model), model.values_at(model.start))
    history = space.history(range(model.declared), 0, np.random.default_rng(0))
    shocks = np.array([EXPECTED[name]["shocks"][each] for each in model.shocks]).T
    first = int(any("first period" in warning for warning in model.warnings))
    np.testing.assert_allclose(history.shocks[first:], shocks[first:], atol=1e-7)
    without_error = history.parts.sum(axis=2) - history.parts[:, :, -2]
    variables = [EXPECTED[name]["variables"][each] for each in model.variables[: model.declared]]
    np.testing.assert_allclose(without_error.T, variables, atol=1e-7)


@pytest.mark.parametrize("name", EXPECTED)
def test_the_text_alone_rebuilds_the_model(name):
    model = load_model(FOLDER / f"{name}.mod")
    again = pickle.loads(pickle.dumps(parse_model(model.text, model.name)))
    assert (again.names, again.variables, again.options) == (model.names, model.variables, model.options)
    np.testing.assert_equal(
        (again.values, again.prior, again.equations), (model.values, model.prior, model.equations)
    )
