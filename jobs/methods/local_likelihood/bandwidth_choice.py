"""The table `bandwidth_choice`: each bandwidth and the constant fit, by leave-one-out log score.

A fit's draws, reweighted to take one period's own term out of its kernel, give that period's predictive
density. The period's data still condition the later terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp

from ....hpc.plan import Field, Plan, Progress, Reader, Stage, Task, TimeSlice
from ....kernels.compile.jit import Floats
from ....kernels.mcmc.pareto import GREATEST_SHAPE, smoothed_weights
from ...columns import Tables, stack
from ...estimates import FIXED, SAMPLER_KEYS, Done
from ...mcmc.posterior import Posterior
from ...statistics import thinned

if TYPE_CHECKING:
    from pandas import DataFrame

LEFT_OUT = "left_out"
_DRAWS = 500
"""Of each fit. Their Monte Carlo error is then about a tenth of the error of a difference."""
_COLUMNS = ("bandwidth", "log_score", "error", "best", "difference", "dates", "unreliable", "converged")


def left_out(densities: Floats, weight: float) -> tuple[float, float]:
    """A period's log predictive density and the Pareto shape, from its log density at each draw."""
    weights, shape = smoothed_weights(-weight * densities)
    return float(logsumexp(densities, b=weights)), shape


@dataclass(frozen=True)
class BandwidthChoice:
    """An `Output`. All are scored at the same periods: those of the local fits."""

    fits: Sequence[Posterior]
    dates: Sequence[str]
    """Of the sample."""

    @property
    def _scored(self) -> list[int]:
        return sorted({self.dates.index(fit.date) for fit in self.fits if fit.date != FIXED})

    def plan(self, plan: Plan, done: Done) -> None:
        rows, labels = {"log_density": Field(), "shape": Field()}, [fit.label for fit in self.fits]
        plan.add_stage(Stage(LEFT_OUT, self.score, labels, rows, len(self._scored), depends_on=SAMPLER_KEYS))
        for unit, fit in enumerate(self.fits):
            plan.add(Task(LEFT_OUT, unit, cost=0.01 + _DRAWS * fit.target.seconds, needs=done[fit]))

    def score(self, time_slice: TimeSlice) -> Progress:
        """A row for a local fit's own date, and one for each date for the constant fit."""
        fit = self.fits[time_slice.unit]
        densities = fit.target.evaluate(thinned(fit.finished_draws(time_slice.store), _DRAWS)).densities
        periods = self._scored if fit.date == FIXED else [self.dates.index(fit.date)]
        scores, shapes = np.array([left_out(densities[:, t], fit.weights[t]) for t in periods]).T
        return Progress(1, {"log_density": scores, "shape": shapes})

    def tables(self, store: Reader) -> Tables:
        return {"bandwidth_choice": lambda: self._table(store)}

    def _table(self, store: Reader) -> "DataFrame":
        """Over the dates that every candidate has. The error allows for no correlation between dates."""
        labels, scored = list(dict.fromkeys(fit.bandwidth for fit in self.fits)), self._scored
        scores, shapes = np.full((2, len(labels), len(scored)), np.nan)
        for unit, fit in enumerate(self.fits if store.holds(LEFT_OUT, "shape") else ()):
            if store.count(LEFT_OUT, unit):
                own = slice(None) if fit.date == FIXED else [scored.index(self.dates.index(fit.date))]
                for values, name in ((scores, "log_density"), (shapes, "shape")):
                    values[labels.index(fit.bandwidth), own] = store.rows(LEFT_OUT, unit, name)
        common = ~np.isnan(scores).any(axis=0)
        if not (count := int(common.sum())):
            return stack([dict.fromkeys(_COLUMNS, ())])
        scores = scores[:, common]
        best = int(scores.sum(axis=1).argmax())
        gaps = scores - scores[best]
        columns = (
            labels,
            scores.sum(axis=1),
            np.sqrt(count) * gaps.std(axis=1, ddof=1) if count > 1 else np.nan,
            np.arange(len(labels)) == best,
            gaps.sum(axis=1),
            count,
            (shapes[:, common] > GREATEST_SHAPE).sum(axis=1),
            [all(fit.converged(store) for fit in self.fits if fit.bandwidth == label) for label in labels],
        )
        return stack([dict(zip(_COLUMNS, columns, strict=True))])
