"""The disturbance smoother and the simulation smoother (Durbin and Koopman 2002), in numpy.

The system is  y[t] = Z s[t-1] + G u[t] + error  and  s[t] = T s[t-1] + R u[t],  in deviations, with
independent shocks u[t] of standard deviations scales[t]. A path of the shocks and the state before the
first period give every variable of the model, so those two are all that is smoothed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..compile.jit import Floats, Ints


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


def _filter(system: ShockSystem, y: Floats) -> Iterator[_Step]:
    *leading, periods, m = y.shape
    covariance, scales = system.start, system.scales
    dynamics, loading, noise = _by_period(system, periods)
    seen = ~np.isnan(y.reshape(-1, periods, m)[0])
    state = np.zeros((*leading, len(covariance)))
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


def innovations(system: ShockSystem, y: Floats) -> Innovations:
    """Of y (periods, series)."""
    found = Innovations(np.zeros(y.shape), np.tile(np.eye(y.shape[1]), (len(y), 1, 1)))
    series = np.arange(y.shape[1])
    for t, step in enumerate(_filter(system, y)):
        found.errors[t, step.here] = step.error
        found.covariances[t, series[step.here, None], series[step.here]] = step.covariance
    return found


def smooth(system: ShockSystem, y: Floats) -> ShockPath:
    """The mean given y (..., periods, series). Gaps are nan, in the same places along any leading axes.

    Forwards, with v the forecast error, F its covariance and K the gain. Backwards, from r = 0:
    w = F⁻¹ v - K' r,  u = Q (G' w + R' r),  r = Z' w + T' r.  The start is its covariance times r.
    The system's dynamics, loading and noise may have a first axis of periods.
    """
    *leading, periods, m = y.shape
    (dynamics, loading, _), scales = _by_period(system, periods), system.scales
    scores = np.zeros((*leading, periods, dynamics.shape[1]))
    r = np.zeros((*leading, len(system.start)))
    for t, (here, _, _, weighted, gain) in reversed(list(enumerate(_filter(system, y)))):
        scores[..., t, here], scores[..., t, m:] = weighted - r @ gain.T, r
        r = scores[..., t, :] @ dynamics[t]
    return ShockPath(r @ system.start, (scores[..., None, :] @ loading)[..., 0, :] * scales**2)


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
