"""The stages of a minimum-distance job: point estimates, the VARs' responses, and resamples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....hpc.plan import Field, Plan, Progress, Reader, Stage, Task, TimeSlice, one_row
from ....kernels.compile.jit import Floats
from ....kernels.var.conjugate import Draws
from ....kernels.var.dynamics import stable
from ...estimates import FIXED, Done
from ...mcmc.chain import Stepwise, run_time_slice
from ...mcmc.multistart import Optimum, search
from ...seeds import generator
from ...statistics import STATISTICS, summarise
from .counterpart import Counterpart, Distance
from .data_var import DataVar
from .distance_fits import BORROWED, ESTIMATES, RESAMPLES, ROUNDS, VAR_RESPONSES, DistanceFit
from .moments import whitening

BLOCK = 100
"""Resamples in one unit. Block b of fit i is unit b * fits + i, so that more resamples only add units."""
RESAMPLE_TOLERANCE = 1e-3
"""Looser than a point estimate's: beside the spread of the resamples, little is then left to gain."""
BAND_DRAWS = 1000
WEIGHT_DRAWS = 4000
_REACH = 12
"""A date borrows from so many on each side, and the constant fit from twice as many, far apart."""


def resample_blocks(index: int, fits: int, resamples: int) -> dict[int, int]:
    starts = range(0, resamples, BLOCK)
    return {block * fits + index: min(BLOCK, resamples - start) for block, start in enumerate(starts)}


def _row(found: Optimum) -> dict[str, object]:
    counts = {"verdict": found.verdict, "evaluations": found.evaluations, "iterations": found.iterations}
    return {"theta": found.theta, "distance": -found.height, **counts}


@dataclass(frozen=True, eq=False)
class DistanceStages:
    counterpart: Counterpart
    sample: DataVar
    fits: Sequence[DistanceFit]
    weights: str
    seed: int

    def plan(self, plan: Plan) -> Done:
        counterpart, labels = self.counterpart, [fit.label for fit in self.fits]
        plan.warm_up.append(self.warm_up)
        # Of a warm-started fit. Smets-Wouters has 40 variables and 34 free parameters.
        size, share = counterpart.model.equations.variables / 40, len(counterpart.free) / 34
        seconds = 0.002 + 0.09 * share * (size**2 + len(counterpart.moments.kept) / 1000)

        counts = {
            "verdict": Field((), "<i1"),
            "evaluations": Field((), "<i4"),
            "iterations": Field((), "<i4"),
        }
        minima = {"theta": Field(counterpart.model.start.shape), "distance": Field(), **counts}
        capacity = max(fit.searches() for fit in self.fits)
        plan.add_stage(Stage(ESTIMATES, self.estimate, labels, minima, capacity, sampled=True))
        last = [
            plan.add(Task(ESTIMATES, fit.index, fit.starts, 2 * fit.starts * seconds)) for fit in self.fits
        ]
        for turn in range(1, ROUNDS + 1):
            waits = {fit: [last[other.index] for other in self.neighbours(fit)] for fit in self.fits}
            last = [
                plan.add(Task(ESTIMATES, fit.index, fit.searches(turn), BORROWED * seconds, needs))
                for fit, needs in waits.items()
            ]

        shape = counterpart.moments.shape
        rows = {
            "var": Field(shape),
            "model": Field(shape),
            "bands": Field((*shape, len(STATISTICS)), "<f4"),
            "stable": Field((), "<i1"),
            "dof": Field(),
        }
        plan.add_stage(Stage(VAR_RESPONSES, self.respond, labels, rows))
        for unit, task in enumerate(last):
            plan.add(Task(VAR_RESPONSES, unit, cost=0.05, needs=[task]))

        if blocks := range(len(self.fits[0].blocks)):
            labels = [f"{label}, block {block + 1} of resamples" for block in blocks for label in labels]
            rows = minima | {"unstable": Field((), "<i1")}
            plan.add_stage(Stage(RESAMPLES, self.resample, labels, rows, BLOCK, sampled=True))
        return {
            fit: [plan.add(Task(RESAMPLES, unit, n, n * seconds, [task])) for unit, n in fit.blocks.items()]
            or [task]
            for fit, task in zip(self.fits, last, strict=True)
        }

    def neighbours(self, fit: DistanceFit) -> Sequence[DistanceFit]:
        """The constant fit and the bandwidth's nearest dates."""
        fits = self.fits
        if fit.date == FIXED:
            return fits[1 :: len(fits) // (2 * _REACH) + 1]
        near = fits[max(fit.index - _REACH, 0) : fit.index + _REACH + 1]
        constant = [fits[0]] if fits[0].date == FIXED else []
        return constant + [other for other in near if other is not fit and other.bandwidth == fit.bandwidth]

    def distance(self, fit: DistanceFit) -> Distance:
        """To the responses of the fit's estimated VAR."""
        moments, var = self.counterpart.moments, self.sample.at(fit.bandwidth, fit.row)
        target = moments.vector(moments.responses(var.coefficients, var.factor))
        root = np.ones(len(target))
        if self.weights != "identity":
            root = whitening(
                moments.vector(moments.responses(*self._vars(fit, "weights", WEIGHT_DRAWS))), self.weights
            )
        return Distance(self.counterpart, target, root)

    def estimate(self, time_slice: TimeSlice) -> Progress:
        """A step is one minimisation: from the model's start, from random ones, then from borrowed ones."""
        fit = self.fits[time_slice.unit]
        distance = self.distance(fit)

        def minimise(step: int) -> dict[str, object]:
            turn, rank = divmod(step - fit.starts, BORROWED)
            bests = (
                [other.best(time_slice.store, turn) for other in self.neighbours(fit)] if turn >= 0 else []
            )
            offered = [best.theta for best in bests if best]
            start = None if step else distance.start
            return _row(
                search(distance, self._random(fit, f"start {step}"), offered=offered, rank=rank, start=start)
            )

        return run_time_slice(Stepwise(minimise), time_slice)._replace(draws=0)

    def resample(self, time_slice: TimeSlice) -> Progress:
        """A step is one resample of a block, fitted from the point estimate."""
        block, index = divmod(time_slice.unit, len(self.fits))
        fit, moments = self.fits[index], self.counterpart.moments
        start, root = self._estimate(time_slice.store, fit), self.distance(fit).root
        draws = self._vars(fit, f"block {block}", BLOCK)
        targets = moments.vector(moments.responses(*draws))
        unstable = ~stable(draws.coefficients, moments.lags)

        def refit(step: int) -> dict[str, object]:
            found = Distance(self.counterpart, targets[step], root).minimum(start, RESAMPLE_TOLERANCE)
            return found._asdict() | {"unstable": unstable[step]}

        return run_time_slice(Stepwise(refit), time_slice)._replace(draws=0)

    def respond(self, time_slice: TimeSlice) -> Progress:
        """The VAR's responses, their bands, and the model's at the point estimate."""
        fit, moments = self.fits[time_slice.unit], self.counterpart.moments
        var = self.sample.at(fit.bandwidth, fit.row)
        row = one_row(
            var=moments.responses(var.coefficients, var.factor),
            model=self.counterpart.responses(self._estimate(time_slice.store, fit)),
            bands=summarise(np.moveaxis(moments.responses(*self._vars(fit, "bands", BAND_DRAWS)), 0, -1)),
            stable=stable(var.coefficients, moments.lags),
            dof=var.dof,
        )
        return Progress(1, row)

    def warm_up(self) -> None:
        self.distance(self.fits[0]).minimum(self.counterpart.model.start)

    def _estimate(self, store: Reader, fit: DistanceFit) -> Floats:
        mode = fit.mode(store)
        assert mode is not None
        return mode

    def _random(self, fit: DistanceFit, purpose: str) -> np.random.Generator:
        return generator(self.seed, f"distance, {fit.label}, {purpose}")

    def _vars(self, fit: DistanceFit, purpose: str, count: int) -> Draws:
        return self.sample.resample(fit.bandwidth, fit.row, self._random(fit, purpose), count)
