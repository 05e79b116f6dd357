"""The posteriors of a study, and which of them are near enough to help each other.

For d parameters and weights w and v, the variance of the log ratio of two fits' kernels is about
gap = d |w - v|² / sum(w), if the model is right.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ...kernels.compile.jit import Floats
from ...models.data.data import Data
from ..estimates import FIXED
from ..window import Window
from .posterior import Posterior
from .target import Target, target_of

if TYPE_CHECKING:
    from ..config.study import Study
    from ..forecast.design import Case

_GAP_SCALE = 3
"""The gap at which a neighbour counts for clearly less."""
_NEIGHBOUR_GAP, _SOURCE_GAP = 8, 4
"""Beyond the first a fit's burn-in is of no use, and beyond the second its draws."""
_MOST_NEIGHBOURS, _MOST_SOURCES = 25, 16
_EARLIER_ORIGINS = 8
"""The neighbours of a forecast origin."""
_RELAY = 18
"""Origins follow one another in runs of so many, which go side by side."""

SomePosterior = TypeVar("SomePosterior", bound=Posterior)


def gap(parameters: int, weights: Floats, others: Floats) -> Floats:
    """From one fit's weights to each row of `others`. It is rounded, so that noise does not order ties."""
    return np.asarray(parameters * np.square(others - weights).sum(axis=-1) / weights.sum()).round(6)


def model_target(study: "Study", data: Data) -> Target:
    return target_of(study.dsge, data.values)


def constant_posterior(target: Target, data: Data) -> Posterior:
    return Posterior(data.dates[-1], FIXED, FIXED, target, np.ones(len(data)))


def with_neighbours(fits: Sequence[Posterior], pool: bool) -> list[Posterior]:
    """Fits of one target, with neighbours and, if `pool`, sources, chosen from the weights alone."""
    weights = np.array([fit.weights for fit in fits])
    linked = []
    for i, fit in enumerate(fits):
        gaps = gap(len(fit.names), fit.weights, weights)
        nearest = [int(k) for k in np.argsort(gaps, kind="stable")[:_MOST_NEIGHBOURS] if k != i]
        neighbours = {k: float(np.exp(-gaps[k] / _GAP_SCALE)) for k in nearest if gaps[k] < _NEIGHBOUR_GAP}
        sources = [k for k in nearest[:_MOST_SOURCES] if pool and gaps[k] < _SOURCE_GAP]
        linked.append(replace(fit, neighbours=neighbours, sources=sources))
    return linked


def origin_posteriors(
    cases: Sequence["Case"], target_of: Callable[[Data], Target], window: Window | None = None
) -> list[Posterior]:
    """One for each case. Its neighbours are its model's fits just before it, and it pools no draws.

    The fits of one origin share a target, so that their chains can go in step.
    """
    samples = {case.unit: case.data for case in cases}
    targets = {origin: target_of(data) for origin, data in samples.items()}
    fits: list[Posterior] = []
    for case in cases:
        fit = constant_posterior(targets[case.unit], case.data)
        if window and case.bandwidth != FIXED:
            weights = window.weights(case.bandwidth, len(case.data), len(case.data) - 1)
            fit = replace(fit, bandwidth=case.bandwidth, date=fit.origin, weights=weights)
        fits.append(fit)
    return in_relay(cases, fits)


def in_relay(cases: Sequence["Case"], unlinked: Sequence[SomePosterior]) -> list[SomePosterior]:
    """The cases' fits, each with the fits just before it as its neighbours."""
    fits: list[SomePosterior] = []
    for case, fit in zip(cases, unlinked, strict=True):
        earlier = range(len(fits) - min(case.unit % _RELAY, _EARLIER_ORIGINS), len(fits))
        neighbours = {k: _closeness(len(fit.names), fit.weights, fits[k].weights) for k in earlier}
        follows = len(fits) - 1 if case.unit % _RELAY else None
        fits.append(replace(fit, neighbours=neighbours, follows=follows))
    return fits


def _closeness(parameters: int, weights: Floats, before: Floats) -> float:
    return float(
        1 / (1 + gap(parameters, weights, np.pad(before, (0, len(weights) - len(before)))) / _GAP_SCALE)
    )
