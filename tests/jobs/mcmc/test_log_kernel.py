import numpy as np
import pytest

from tvdsge.jobs.mcmc.curvature import inverse_hessian
from tvdsge.jobs.mcmc.log_kernel import LogKernel
from tvdsge.jobs.mcmc.target import ModelTarget
from tvdsge.jobs.mcmc.walls import wall_normal
from tvdsge.models.dynare import parse_model
from tvdsge.models.likelihood import Likelihood

MODEL = """
var y; varexo e; parameters mu; model(linear); y = {} + e; end; varobs y;
estimated_params; mu, 0.3, -5, 5; stderr e, 1, 0.01, 10; end;
"""
Y = np.random.default_rng(0).normal(1.0, 2.0, 30)
WEIGHTS = np.linspace(0.2, 1.5, 30)
MEAN = np.average(Y, weights=WEIGHTS)
MODE = np.array([MEAN, np.sqrt(np.average((Y - MEAN) ** 2, weights=WEIGHTS))])


class WithoutAdjoint:
    def __init__(self, target):
        self.prior, self.start, self.evaluate = target.prior, target.start, target.evaluate


def normal_sample(mean="mu"):
    return ModelTarget(Likelihood(parse_model(MODEL.format(mean), "m"), Y[:, None]))


@pytest.mark.parametrize("adjoint", [True, False])
def test_the_mode_and_the_hessian_of_a_weighted_normal_sample(adjoint):
    target = normal_sample() if adjoint else WithoutAdjoint(normal_sample())
    kernel = LogKernel(target, WEIGHTS)
    assert (kernel.exact_gradient(MODE) is not None) == adjoint
    np.testing.assert_allclose(kernel.maximise(target.start, np.random.default_rng(0)).theta, MODE, rtol=1e-4)
    expected = np.diag([1, 0.5]) * MODE[1] ** 2 / WEIGHTS.sum()
    np.testing.assert_allclose(inverse_hessian(target, WEIGHTS, MODE).covariance, expected, atol=1e-5)


def test_the_scores_and_the_gradient_of_a_normal_sample():
    kernel, (mean, sd) = LogKernel(normal_sample(), WEIGHTS), (0.3, 1.5)
    x, value, densities = kernel.first_solved(np.array([mean, sd]))
    logistic = np.array([(mean + 5) * (5 - mean) / 10, (sd - 0.01) * (10 - sd) / 9.99])
    expected = np.array([(Y - mean) / sd**2, (Y - mean) ** 2 / sd**3 - 1 / sd]) * logistic[:, None]
    np.testing.assert_allclose(kernel.scores(x, value, densities)[1], expected, atol=1e-4)
    np.testing.assert_allclose(kernel.gradient(x, value, densities), expected @ WEIGHTS, rtol=1e-8)


def test_differences_serve_where_the_chain_rule_fails():
    kernel = LogKernel(normal_sample("mu + sqrt(abs(mu) - mu)"), WEIGHTS)
    x, value, densities = kernel.first_solved(np.array([0.3, 1.0]))
    assert kernel.exact_gradient(np.array([0.3, 1.0])) is None
    expected = WEIGHTS @ (Y - 0.3) * 5.3 * 4.7 / 10
    assert kernel.gradient(x, value, densities)[0] == pytest.approx(expected, rel=1e-4)


WALLED = """
var y z x; varexo e u; parameters a b;
model(linear); y = a + e; z = b + u; x = (a + b) * x(+1); end;
shocks; var e; stderr 1; var u; stderr 1; end; varobs y z;
estimated_params; a, 0, -5, 5; b, 0, -5, 5; end;
"""


@pytest.mark.parametrize("start", [(0.0, 0.0), (-2.0, 2.9), (3.0, -2.5)])
def test_a_search_goes_along_the_edge_of_determinacy(start):
    """The model is determinate where |a + b| < 1, and the data's means lie beyond that."""
    y = np.random.default_rng(1).normal([2.5, 0.5], 1.0, (30, 2))
    kernel = LogKernel(ModelTarget(Likelihood(parse_model(WALLED, "m"), y)), np.ones(30))
    nearest = y.mean(axis=0) - (y.mean(axis=0).sum() - 1) / 2
    found = kernel.maximise(np.array(start), np.random.default_rng(0))
    np.testing.assert_allclose(found.theta, nearest, atol=0.02)


def test_the_normal_of_a_flat_wall():
    normal = np.array([30.0, -2000.0, 0.0, 4.0])
    np.testing.assert_allclose(wall_normal(lambda x: x @ normal < 1, np.zeros(4)), normal, rtol=0.03)


def test_hops_are_a_few_deviations_long():
    kernel, random = LogKernel(normal_sample(), WEIGHTS), np.random.default_rng(0)
    deviation = MODE[1] / np.sqrt(WEIGHTS.sum())
    starts = np.array([next(iter(kernel.candidates(random, MODE))) for _ in range(400)])
    hopped = (starts != MODE).all(axis=1)
    assert 0.4 < hopped.mean() < 0.6
    assert 2 < np.std(starts[hopped, 0]) / deviation < 4.5
