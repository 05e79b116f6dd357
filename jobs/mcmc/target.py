"""What the samplers need of a model: a prior and each period's log density."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import cycle, islice
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from ...kernels.compile.jit import Floats, Ints
from ...kernels.compile.vectors import BATCH
from ...kernels.dsge.gradient import Gradient, LikelihoodAdjoint
from ...kernels.dsge.likelihood import decide
from ...kernels.mcmc import posterior
from ...kernels.mcmc.metropolis import Chain, accept_or_reject, propose
from ...kernels.mcmc.prior_gradient import prior_gradient
from ...kernels.mcmc.priors import Prior, log_prior
from ...kernels.status import OUT_OF_BOUNDS, SOLVED
from ...models.likelihood import Likelihood
from ...models.model import Model
from ...models.state_space import LinearStateSpace
from ..estimates import DrawStateSpace

_LARGEST_IN_A_BATCH = 70
"""States and series. Beyond this a batch falls out of the cache, and gains nothing."""
_IN_NUMPY = 2e-4
"""The seconds of a diffuse start."""
_IN_STEP, _ALONE = 1.9, 3.3
"""With every core of a machine busy, an evaluation takes about so many times its `seconds`."""


class Evaluations(NamedTuple):
    statuses: Ints
    priors: Floats
    densities: Floats
    """(row, period); only rows that are SOLVED mean anything."""

    def kernels(self, weights: Floats) -> Floats:
        """The log kernel of each row; -inf unless it is SOLVED."""
        good = self.statuses == SOLVED
        values = np.full(len(good), -np.inf)
        values[good] = self.priors[good] + self.densities[good] @ weights
        return values


class Target(Protocol):
    """It is pickled to the workers."""

    names: tuple[str, ...]
    prior: Prior
    """Gives bounds, scales and random starts. The prior's density comes from `evaluate`."""
    start: Floats
    periods: int
    seconds: float
    """Of one evaluation's arithmetic. The sampler's choices follow it, so a change alters a run's numbers."""

    @property
    def lanes(self) -> int:
        """How many chains it gains from advancing at once."""

    def evaluate(self, thetas: Floats) -> Evaluations: ...

    def advance(self, chains: Sequence[Chain]) -> None:
        """For each draw of each block: `propose`, evaluate, `accept_or_reject` (kernels/mcmc/metropolis.py).

        The blocks may differ in length. Each chain gets exactly the numbers that it would get alone.
        """

    def state_space(self, theta: Floats) -> DrawStateSpace: ...


@runtime_checkable
class HasAdjoint(Protocol):
    """A `Target` with an exact gradient. `LogKernel` takes differences of any other."""

    def gradient(self, theta: Floats, weights: Floats) -> Gradient:
        """Of the log prior plus weights @ each period's log density."""


def planned_seconds(target: Target) -> float:
    """What a plan allows for one evaluation."""
    return target.seconds * (_IN_STEP if target.lanes > 1 else _ALONE)


class ModelTarget:
    """A DSGE model with constant parameters on one sample."""

    def __init__(self, likelihood: Likelihood) -> None:
        model = likelihood.model
        self.likelihood = likelihood
        self.names, self.prior, self.start = model.estimated, model.prior, model.start
        self.periods, series = likelihood.sample.y.shape
        states = len(model.equations.lagged)
        self.size = states + series
        per_period = self.size**2 * (states if likelihood.sample.general else series)
        self.seconds = 5e-6 + 1e-10 * (0.6 * self.periods * per_period + 25 * states**3)

    @property
    def lanes(self) -> int:
        return BATCH if self.size <= _LARGEST_IN_A_BATCH else 1

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key not in ("_compiled", "_adjoint")}

    @cached_property
    def _compiled(self) -> Callable[[int], posterior.DsgePosterior]:
        """By the number of draws at once."""
        likelihood, model = self.likelihood, self.likelihood.model

        def make(draws: int) -> posterior.DsgePosterior:
            evaluator = likelihood.evaluator if draws == 1 else likelihood.batch_evaluator
            return posterior.make_posterior(evaluator, self.prior, model.values, model.positions)

        return cache(make)

    def _places(self, wanted: int) -> int:
        """How many to evaluate at once. The results do not depend on it."""
        return self.lanes if wanted >= posterior.FEWEST_IN_A_BATCH else 1

    def evaluate(self, thetas: Floats) -> Evaluations:
        rows = len(thetas)
        found = Evaluations(np.empty(rows, dtype=np.int64), np.empty(rows), np.zeros((rows, self.periods)))
        begun = np.zeros(1, dtype=np.int64)
        self._finish(posterior.evaluate_rows, self._places(rows), np.ascontiguousarray(thetas), *found, begun)
        return found

    def advance(self, chains: Sequence[Chain]) -> None:
        single, made = self.likelihood.evaluator, np.zeros(len(chains), dtype=np.int64)
        for first in range(0, len(chains), self.lanes):
            together, own = chains[first : first + self.lanes], made[first : first + self.lanes]
            if (places := self._places(len(together))) > 1:
                filled = tuple(islice(cycle(together), places))  # one length, so that it is compiled once
                self._finish(posterior.advance, places, single, filled, own)
        for number, chain in enumerate(chains):
            if made[number] < len(chain.block.draws.rows):
                self._finish(posterior.advance, 1, single, (chain,), made[number : number + 1])

    @cached_property
    def _adjoint(self) -> LikelihoodAdjoint:
        return LikelihoodAdjoint(self.likelihood.evaluator)

    def gradient(self, theta: Floats, weights: Floats) -> Gradient:
        model, slopes = self.likelihood.model, np.empty(len(theta))
        prior = prior_gradient(self.prior, np.ascontiguousarray(theta), slopes)
        if not prior > -np.inf:
            return Gradient(-np.inf, np.full(len(theta), np.nan))
        found = self._adjoint(model.values_at(theta), weights)
        return Gradient(prior + found.height, slopes + found.slopes[model.positions])

    def state_space(self, theta: Floats) -> LinearStateSpace:
        return LinearStateSpace(self.likelihood, self.likelihood.model.values_at(theta))

    def _finish(self, loop: Callable[..., bool], places: int, *arguments: object) -> None:
        """Run a compiled loop to its end, solving by QZ wherever it stops undecided."""
        compiled = self._compiled(places)
        while not loop(compiled, *arguments):
            decide(compiled.evaluator)


class PythonLoops:
    """For a target whose evaluations are not compiled whole, or are so dear that its loops need not be."""

    lanes = 1
    periods: int

    def evaluate_one(self, theta: Floats, densities: Floats) -> tuple[int, float]:
        """The status and the log prior; and each period's log density into `densities`."""
        raise NotImplementedError

    def evaluate(self, thetas: Floats) -> Evaluations:
        rows = len(thetas)
        found = Evaluations(np.empty(rows, dtype=np.int64), np.empty(rows), np.zeros((rows, self.periods)))
        for i, theta in enumerate(np.array(thetas, order="C")):
            found.statuses[i], found.priors[i] = self.evaluate_one(theta, found.densities[i])
        return found

    def advance(self, chains: Sequence[Chain]) -> None:
        for weights, proposal, walker, block in chains:
            for i in range(len(block.draws.rows)):
                propose(proposal, walker, block.noise, i)
                status, prior = self.evaluate_one(walker.there.theta, walker.there.densities)
                accept_or_reject(proposal, walker, block, i, status, prior, weights)


class AssistedTarget(PythonLoops):
    """A `ModelTarget` whose likelihood is not compiled whole. It has no adjoint."""

    def __init__(self, likelihood: Likelihood) -> None:
        plain = ModelTarget(likelihood)
        self.likelihood, self.state_space = likelihood, plain.state_space
        self.names, self.prior, self.start, self.periods = (
            plain.names,
            plain.prior,
            plain.start,
            plain.periods,
        )
        self.seconds = plain.seconds + _IN_NUMPY

    def evaluate_one(self, theta: Floats, densities: Floats) -> tuple[int, float]:
        if not (prior := log_prior(self.prior, theta)) > -np.inf:
            return OUT_OF_BOUNDS, -np.inf
        status, densities[:] = self.likelihood.by_period(self.likelihood.model.values_at(theta))
        return status, prior


def target_of(model: Model, y: Floats) -> Target:
    """For a model with constant parameters."""
    likelihood = Likelihood(model, y)
    return ModelTarget(likelihood) if likelihood.compiled_whole else AssistedTarget(likelihood)
