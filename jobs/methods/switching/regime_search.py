"""Mode searches for a posterior that has a peak for every way of dividing the sample between regimes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ....kernels.compile.jit import Floats
from ....models.priors import quantiles
from ....models.switching.likelihood import SwitchingLikelihood
from ...mcmc.log_kernel import LogKernel, inside
from ...mcmc.multistart import Optimum, first_feasible
from ...mcmc.peaks import SEARCH_ROUNDS
from ...mcmc.posterior import Posterior
from .switching_target import SwitchingTarget

_SPREAD, _NARROWING, _ATTEMPTS = 0.6, 0.8, 20
"""Of a parameter's regimes at a new start, in unbounded coordinates. It narrows until a start solves."""


@dataclass(frozen=True, eq=False)
class SwitchingFit(Posterior):
    target: SwitchingTarget
    starts: int = 1

    simulates = True

    @property
    def place(self) -> str:
        return "switching parameters"

    @property
    def many_peaked(self) -> bool:
        return True

    @property
    def searches(self) -> int:
        return SEARCH_ROUNDS * self.starts

    def objective(self, density: bool = False) -> "OrderedRegimes":
        return OrderedRegimes(self, density)


class UnorderedRegimes(LogKernel):
    """The kernel without the ordering restriction, against which a search would stall."""

    def __init__(self, fit: SwitchingFit, density: bool) -> None:
        ordered = fit.target.likelihood
        self.switching = ordered.switching
        free = SwitchingLikelihood(self.switching, ordered.constant, ordered.lags, ordered=False)
        super().__init__(SwitchingTarget(free), fit.weights, density)

    def redrawn(self, theta: Floats, chains: Iterable[int], random: np.random.Generator) -> Iterator[Floats]:
        """theta with new regimes for `chains`, scattered about their average."""
        switching, prior = self.switching, self.target.prior
        for attempt in range(_ATTEMPTS):
            x = self.position(inside(prior, theta, 0.1))
            drawn = self.position(quantiles(prior, random.uniform(0.1, 0.9, len(x))))
            for c in chains:
                x[switching.transition_places(c)] = drawn[switching.transition_places(c)]
                for places in (switching.places[name] for name in switching.chains[c].parameters):
                    spread = _SPREAD * _NARROWING**attempt
                    x[places] = x[places].mean() + spread * random.standard_normal(len(places))
            yield self.parameters(x)[0]


class OrderedRegimes(LogKernel):
    """It searches without the ordering, and relabels what it finds."""

    def __init__(self, fit: SwitchingFit, density: bool) -> None:
        super().__init__(fit.target, fit.weights, density)
        self.free = UnorderedRegimes(fit, density)

    def candidates(self, random: np.random.Generator, near: Floats | None) -> Iterator[Floats]:
        """Near a peak, a third of them have new regimes for one chain."""
        thetas = super().candidates(random, near)
        if near is not None and random.random() < 1 / 3:
            thetas = self.free.redrawn(near, random.integers(len(self.free.switching.chains), size=1), random)
        return (self.free.switching.relabelled(theta) for theta in thetas)

    def maximise(self, start: Floats, random: np.random.Generator) -> Optimum:
        free = self.free
        if (start == self.start).all():  # with equal regimes, no gradient would part them
            parted = free.redrawn(start, range(len(free.switching.chains)), random)
            start, _ = first_feasible(parted, free.heights, start)
        best = free.maximise(start, random)
        return best._replace(theta=free.switching.relabelled(best.theta))
