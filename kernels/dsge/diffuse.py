"""The exact diffuse start of the Kalman filter (Koopman and Durbin 2003), in smoother.py's symbols.

The state before the first period is s = basis d + e, where d has a flat prior and e is stationary. As in
Dynare the basis is orthonormal, which fixes the likelihood's constant.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..compile.jit import Floats
from .kalman import LOG_TWO_PI, SINGULAR_SHARE
from .solver import STATIONARY

_UNSEEN = 1e-8
"""A smaller loading on a direction of unit length is rounding error."""


class DiffuseStart(NamedTuple):
    basis: Floats
    """(states, directions): those with a unit root that the series feel, sooner or later."""
    covariance: Floats
    """Of e."""


class DiffusePhase(NamedTuple):
    """The first periods, until the data have told every diffuse direction."""

    densities: Floats
    """Their log densities; nan if a forecast's covariance is singular."""
    mean: Floats
    covariance: Floats
    """These two are of the state in the last of them."""


def diffuse_start(dynamics: Floats, impact: Floats) -> DiffuseStart:
    """`dynamics` is Z stacked on T, and `impact` is R."""
    seen, transition = np.split(dynamics, [len(dynamics) - len(impact)])
    if not len(transition):
        return DiffuseStart(transition, transition)
    triangle, vectors, count = linalg.schur(transition, sort=lambda re, im: np.hypot(re, im) > STATIONARY)
    wandering, rest = vectors[:, :count], vectors[:, count:]
    moved = rest.T @ impact
    stationary = (
        linalg.solve_discrete_lyapunov(triangle[count:, count:], moved @ moved.T) if rest.size else 0.0
    )
    loadings = [seen @ wandering]
    for _ in range(count - 1):
        loadings.append(loadings[-1] @ triangle[:count, :count])
    _, sizes, directions = np.linalg.svd(np.vstack(loadings), full_matrices=False)
    return DiffuseStart(wandering @ directions[sizes > _UNSEEN].T, np.dot(rest, stationary) @ rest.T)


def diffuse_phase(
    dynamics: Floats, loading: Floats, noise: Floats, scales: Floats, start: DiffuseStart, y: Floats
) -> DiffusePhase:
    """One series at a time, on the joint vector. The infinite part of its covariance is kept as a factor."""
    m, (factor, covariance), densities = len(noise), start, list[float]()
    mean = np.zeros(len(covariance))
    for values, sizes in zip(y, scales, strict=True):
        if not factor.shape[1]:
            break
        mean, factor = dynamics @ mean, dynamics @ factor
        joint = dynamics @ covariance @ dynamics.T + (loading * sizes**2) @ loading.T
        joint[:m, :m] += noise
        floors, density = SINGULAR_SHARE * joint.diagonal(), 0.0
        for j in np.flatnonzero(~np.isnan(values)):
            error, row, finite = values[j] - mean[j], factor[j], joint[:, j]
            if (infinite := row @ row) > _UNSEEN**2:
                gain = factor @ row / infinite
                joint = joint + np.outer(gain, finite[j] * gain - finite) - np.outer(finite, gain)
                factor = factor @ np.linalg.svd(row[None])[2][1:].T
                density -= (LOG_TWO_PI + np.log(infinite)) / 2
            elif finite[j] > floors[j]:
                gain = finite / finite[j]
                joint = joint - np.outer(gain, finite)
                density -= (LOG_TWO_PI + np.log(finite[j]) + error**2 / finite[j]) / 2
            else:
                return DiffusePhase(np.array([np.nan]), mean[m:], covariance)
            mean = mean + gain * error
        densities.append(density)
        mean, factor, covariance = mean[m:], factor[m:], (joint[m:, m:] + joint[m:, m:].T) / 2
    return DiffusePhase(np.array(densities), mean, covariance)
