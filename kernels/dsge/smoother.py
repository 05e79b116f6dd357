"""The disturbance smoother and the simulation smoother (Durbin and Koopman 2002), in numpy.

The system is  y[t] = Z s[t-1] + G u[t] + error  and  s[t] = T s[t-1] + R u[t],  in deviations, with
independent shocks u[t] of standard deviations scales[t]. A path of the shocks and the state before the
first period give every variable of the model, so those two are all that is smoothed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..compile.jit import Floats, Ints
from .diffuse import DiffusePhase, DiffuseStart, diffuse_phase


class ShockSystem(NamedTuple):
    dynamics: Floats
    """Z stacked on T."""
    loading: Floats
    """G stacked on R."""
    noise: Floats
    """The covariance of the measurement errors."""
    start: Floats
    """The covariance of the state before the first period, whose mean is zero."""
    scales: Floats
    """(periods, shocks)."""
    diffuse: Floats | None = None
    """(states, directions), in which that state has a flat prior besides."""


class ShockPath(NamedTuple):
    start: Floats
    """(..., states)."""
    shocks: Floats
    """(..., periods, shocks)."""


class Innovations(NamedTuple):
    """One-step forecast errors. At a gap the error is zero, with a variance of one and no covariances."""

    errors: Floats
    """(periods, series)."""
    covariances: Floats


class _Step(NamedTuple):
    """Of the filter, in the series that are observed."""

    here: slice | Ints
    error: Floats
    covariance: Floats
    weighted: Floats
    """F⁻¹ v"""
    gain: Floats


def _by_period(system: ShockSystem, periods: int) -> list[Floats]:
    return [np.broadcast_to(part, (periods, *part.shape[-2:])) for part in system[:3]]


def _filter(system: ShockSystem, y: Floats, first_mean: Floats | float = 0.0) -> Iterator[_Step]:
    *leading, periods, m = y.shape
    covariance, scales = system.start, system.scales
    dynamics, loading, noise = _by_period(system, periods)
    seen = ~np.isnan(y.reshape(-1, periods, m)[0])
    state = np.zeros((*leading, len(covariance))) + first_mean
    for t in range(periods):
        here = slice(m) if seen[t].all() else np.flatnonzero(seen[t])
        joint = dynamics[t] @ covariance @ dynamics[t].T + (loading[t] * scales[t] ** 2) @ loading[t].T
        joint[:m, :m] += noise[t]
        own, cross = joint[here][:, here], joint[here, m:]
        inverse, mean = np.linalg.inv(own), state @ dynamics[t].T
        error = y[..., t, here] - mean[..., here]
        weighted, gain = error @ inverse, inverse @ cross
        state, covariance = mean[..., m:] + weighted @ cross, joint[m:, m:] - cross.T @ gain
        covariance = (covariance + covariance.T) / 2
        yield _Step(here, error, own, weighted, gain)


def first_periods(system: ShockSystem, y: Floats) -> DiffusePhase:
    """Of a system with a diffuse start."""
    assert system.diffuse is not None
    return diffuse_phase(*system[:3], system.scales, DiffuseStart(system.diffuse, system.start), y)


def innovations(system: ShockSystem, y: Floats) -> Innovations:
    """Of y (periods, series). The periods of a diffuse start count as gaps."""
    found = Innovations(np.zeros(y.shape), np.tile(np.eye(y.shape[1]), (len(y), 1, 1)))
    series, first, mean = np.arange(y.shape[1]), 0, np.zeros(len(system.start))
    if system.diffuse is not None:
        densities, mean, covariance = first_periods(system, y)
        first = len(densities)
        system = system._replace(start=covariance, scales=system.scales[first:])
    for t, step in enumerate(_filter(system, y[first:], mean) if first < len(y) else (), first):
        found.errors[t, step.here] = step.error
        found.covariances[t, series[step.here, None], series[step.here]] = step.covariance
    return found


def smooth(system: ShockSystem, y: Floats) -> ShockPath:
    """The mean given y (..., periods, series). Gaps are nan, in the same places along any leading axes.

    Forwards, with v the forecast error, F its covariance and K the gain. Backwards, from r = 0:
    w = F⁻¹ v - K' r,  u = Q (G' w + R' r),  r = Z' w + T' r.  The start is its covariance times r.
    The system's dynamics, loading and noise may have a first axis of periods.
    """
    if system.diffuse is not None:
        return _smooth_diffuse(system._replace(diffuse=None), system.diffuse, y)
    *leading, periods, m = y.shape
    (dynamics, loading, _), scales = _by_period(system, periods), system.scales
    scores = np.zeros((*leading, periods, dynamics.shape[1]))
    r = np.zeros((*leading, len(system.start)))
    for t, (here, _, _, weighted, gain) in reversed(list(enumerate(_filter(system, y)))):
        scores[..., t, here], scores[..., t, m:] = weighted - r @ gain.T, r
        r = scores[..., t, :] @ dynamics[t]
    return ShockPath(r @ system.start, (scores[..., None, :] @ loading)[..., 0, :] * scales**2)


def _smooth_diffuse(system: ShockSystem, basis: Floats, y: Floats) -> ShockPath:
    """The diffuse part by generalised least squares, and the rest given that (de Jong 1991).

    A proper prior on top of a flat one changes nothing, and keeps the forecasts' covariances regular.
    """
    periods, m = y.shape[-2:]
    system, samples = system._replace(start=system.start + basis @ basis.T), y.reshape(-1, periods, m)
    effects, state = np.empty((count := basis.shape[1], periods, m)), basis.T
    for t in range(periods):
        effects[:, t], state = np.split(state @ system.dynamics.T, [m], axis=1)
    stacked = np.concatenate([np.where(np.isnan(samples[0]), np.nan, effects), samples])
    products = np.sum([step.weighted @ step.error[:count].T for step in _filter(system, stacked)], axis=0)
    sizes = (products[count:] @ np.linalg.pinv(products[:count], hermitian=True)).reshape(
        *y.shape[:-2], count
    )
    path = smooth(system, y - np.tensordot(sizes, effects, 1))
    return path._replace(start=path.start + sizes @ basis.T)


def normal(rng: np.random.Generator, covariance: Floats, *shape: int) -> Floats:
    """Draws with a covariance that may be singular."""
    roots, vectors = np.linalg.eigh(covariance)
    return rng.standard_normal((*shape, len(roots))) * np.sqrt(roots.clip(0)) @ vectors.T


def simulate(rng: np.random.Generator, system: ShockSystem, count: int) -> tuple[ShockPath, Floats]:
    """Draws given no data, and the series (count, periods, series) that they give."""
    periods, m = len(system.scales), len(system.noise)
    start = state = normal(rng, system.start, count)
    shocks = rng.standard_normal((count, *system.scales.shape)) * system.scales
    joint = shocks @ system.loading.T
    for t in range(periods):
        joint[:, t] += state @ system.dynamics.T
        state = joint[:, t, m:]
    return ShockPath(start, shocks), joint[..., :m] + normal(rng, system.noise, count, periods)


def draw(rng: np.random.Generator, system: ShockSystem, y: Floats, count: int = 1) -> ShockPath:
    """Draws given y (periods, series), along the first axis: a simulation, plus the smoothed gap to it."""
    path, artificial = simulate(rng, system, count)
    gap = smooth(system, y - artificial)
    return ShockPath(path.start + gap.start, path.shocks + gap.shocks)
