"""A model at one draw of its parameters, on its sample: its forecasts and its history."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.compile.jit import Floats, Ints
from ..kernels.dsge import smoother
from ..kernels.linalg.recursions import impulse_responses
from ..kernels.status import NAMES, SOLVED
from .likelihood import Likelihood

OTHER_PARTS = ("initial state", "measurement error", "steady state")
"""What a variable is made of, after the shocks."""


class History(NamedTuple):
    shocks: Floats
    """(period, shock): the mean given all the data."""
    simulated: Floats
    """(simulation, period, shock): draws given all the data."""
    parts: Floats
    """(period, variable, part): each shock's contribution, then OTHER_PARTS."""


class LinearStateSpace:
    """y = level + Z s(-1) + G u + error and s = T s(-1) + R u, where s is x[lagged].

    The shocks u are orthogonalised: `Solution.shock_factor` times them gives the model's.
    """

    def __init__(self, likelihood: Likelihood, values: Floats) -> None:
        self.likelihood = likelihood
        self.values = values
        self.solution = likelihood.solve(self.values)
        if self.solution.status != SOLVED:
            raise ValueError(f"a draw has no solution: {NAMES[self.solution.status]}")
        self.observed = likelihood.model.equations.observed
        self.noise = likelihood.evaluator.linear.noise.copy()
        self.trend = likelihood.evaluator.linear.trend.copy()
        self.level = (
            self.solution.steady[self.observed] if likelihood.sample.intercept else likelihood.removed
        )

    def forecast(self, horizon: int, count: int, random: np.random.Generator) -> Floats:
        """The observables' means and variances (2, count, horizon, observable), from 1 period on.

        The density is one Gaussian, given `count` times. Shocks whose sizes drift keep the last period's.
        """
        status, state, covariance = self.likelihood.filtered(self.values)
        if status != SOLVED:
            raise ValueError(f"nothing can be forecast at these values: {NAMES[status]}")
        solution, sample = self.solution, self.likelihood.sample
        dynamics = solution.transition[self.observed], solution.transition[solution.lagged]
        loadings = impulse_responses(*dynamics, np.eye(len(state)), horizon)
        drifting = len(sample.scales) and not self.likelihood.model.options.known_sizes
        sizes = sample.scales[-1] if drifting else 1.0
        responses = solution.responses(horizon, self.observed) * sizes
        variances = (loadings @ covariance * loadings).sum(axis=2) + self.noise.diagonal()
        variances += np.square(responses).sum(axis=2).cumsum(axis=0)
        trend = np.outer(sample.time[-1] + np.arange(1, horizon + 1), self.trend)
        return np.array([self.level + trend + loadings @ state, variances])[:, None].repeat(count, axis=1)

    def smoothing_problem(self) -> tuple[smoother.ShockSystem, Floats]:
        """The system, and the data in deviations."""
        return self.likelihood.shock_system(self.likelihood.solve(self.values))

    def history(self, variables: Sequence[int], simulations: int, random: np.random.Generator) -> History:
        """The smoothed shocks, and the historical decomposition of `variables`."""
        (system, y), solution = self.smoothing_problem(), self.solution
        unconditional, artificial = smoother.simulate(random, system, simulations)
        starts, orthogonal = smoother.smooth(system, np.concatenate([y[None], y - artificial]))
        orthogonal[1:] += unconditional.shocks
        shocks = orthogonal @ solution.shock_factor.T
        parts = contributions(solution.transition, solution.impact, solution.lagged, starts[0], shocks[0])
        add_measurement_errors(parts, self.observed, y, self.noise)
        parts[:, :, -1] = solution.steady
        parts[:, self.observed, -1] = self.level + np.outer(self.likelihood.sample.time, self.trend)
        return History(shocks[0], shocks[1:], parts[:, list(variables)])


def contributions(transition: Floats, impact: Floats, lagged: Ints, start: Floats, shocks: Floats) -> Floats:
    """`History.parts` of every variable, as far as the initial state. The matrices may be by period."""
    (periods, k), n = shocks.shape, impact.shape[-2]
    transition = np.broadcast_to(transition, (periods, n, len(lagged)))
    parts = np.zeros((periods, n, k + len(OTHER_PARTS)))
    parts[:, :, :k] = impact * shocks[:, None, :]
    states = np.column_stack([np.zeros((len(lagged), k)), start])
    for t in range(periods):
        parts[t, :, : k + 1] += transition[t] @ states
        states = parts[t, lagged, : k + 1]
    return parts


def add_measurement_errors(parts: Floats, observed: Ints, deviations: Floats, noise: Floats) -> None:
    """What `contributions` leaves of the data, in the series that are measured with error."""
    errors = np.nan_to_num(deviations - parts[:, observed].sum(axis=2))
    parts[:, observed, -2] = errors * (noise.diagonal(axis1=-2, axis2=-1) > 0)
