"""A switching model as the samplers' target."""

import numpy as np

from ....kernels.compile.jit import Floats
from ....kernels.switching.posterior import evaluate
from ....kernels.switching.solver import largest_system
from ....models.switching.likelihood import SwitchingLikelihood
from ....models.switching.state_space import SwitchingStateSpace
from ...mcmc.target import PythonLoops


class SwitchingTarget(PythonLoops):
    def __init__(self, likelihood: SwitchingLikelihood) -> None:
        switching, equations = likelihood.switching, likelihood.switching.model.equations
        self.likelihood = likelihood
        self.names, self.prior, self.start = switching.names, switching.prior, switching.start
        self.periods = len(likelihood.constant.sample.y)
        regimes, size = len(switching.labels), len(np.union1d(equations.lagged, equations.observed))
        paths = regimes * max(regimes**likelihood.lags, 8)
        unknowns = largest_system(equations, len(switching.compiled_chains().actual))
        self.seconds = 5e-5 + 2e-11 * self.periods * paths * size**3 + 3e-9 * unknowns**2

    def evaluate_one(self, theta: Floats, densities: Floats) -> tuple[int, float]:
        return evaluate(self.likelihood.compiled, theta, densities)

    def state_space(self, theta: Floats) -> SwitchingStateSpace:
        return SwitchingStateSpace(self.likelihood, theta)
