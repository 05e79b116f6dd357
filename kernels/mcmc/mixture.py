"""A mixture q of Student t densities in unbounded coordinates, with a component for each peak of a posterior.

Component c is x = means[c] + z @ factors[c], for a standard t vector z. A *jump* keeps z and changes the
component, as in the Warp-U sampler of Ding, Jones, He and Meng (2024).

A light peak would seldom be visited, and so be badly weighed. So the chains sample the posterior times
q(x; shares) / q(x; masses), where the shares are more even than the peaks' masses, and each draw has the
inverse of that ratio as its importance weight. This is umbrella sampling (Torrie and Valleau 1977).
With one component that ratio is one.
"""

import math
from typing import NamedTuple

from ..compile.jit import Floats, compact_kernel, noalloc_kernel
from ..linalg.dense import assign, axpy

DEGREES = 12.0
"""Of freedom of each component, whose tails must be heavier than the posterior's."""


class Mixture(NamedTuple):
    shares: Floats
    """Of each component in q, and so about its share of the draws. They sum to one."""
    weights: Floats
    """Each component's mass over its share."""
    means: Floats
    factors: Floats
    inverses: Floats
    """Of the factors."""
    volumes: Floats
    """Their log determinants."""


class Place(NamedTuple):
    """A point as the mixture sees it."""

    x: Floats
    z: Floats
    """(component, d)"""
    radii: Floats
    """The squared length of each z."""
    parts: Floats
    """The share of q that each component gives."""
    logs: Floats
    """Log q, and the log importance weight."""


DENSITY, WEIGHT = range(2)
"""The places in `Place.logs`."""


@noalloc_kernel
def position(mixture: Mixture, c: int, z: Floats, x: Floats) -> None:
    """Fill x, given its z under component c."""
    assign(x, mixture.means[c])
    for i in range(len(x)):
        axpy(x, z[i], mixture.factors[c, i])


@noalloc_kernel
def classify(mixture: Mixture, place: Place) -> None:
    """Complete a place from its x."""
    d, best = len(place.x), -math.inf
    for c, share in enumerate(mixture.shares):
        z = place.z[c]
        z[:] = 0.0
        for i in range(d):
            axpy(z, place.x[i] - mixture.means[c, i], mixture.inverses[c, i])
        radius = 0.0
        for value in z:
            radius += value * value
        place.radii[c] = radius
        place.parts[c] = (
            math.log(share) - mixture.volumes[c] - 0.5 * (DEGREES + d) * math.log1p(radius / DEGREES)
        )
        best = max(best, place.parts[c])
    whole = weight = 0.0
    for c, part in enumerate(place.parts):
        place.parts[c] = math.exp(part - best)
        whole += place.parts[c]
    for c, part in enumerate(place.parts):
        place.parts[c] = part / whole
        weight += place.parts[c] * mixture.weights[c]
    place.logs[DENSITY] = best + math.log(whole)
    place.logs[WEIGHT] = math.log(weight)


@noalloc_kernel
def copy_place(out: Place, place: Place) -> None:
    assign(out.x, place.x)
    assign(out.z, place.z)
    assign(out.radii, place.radii)
    assign(out.parts, place.parts)
    assign(out.logs, place.logs)


@compact_kernel
def pick(chances: Floats, uniform: float) -> int:
    """A component, given each one's probability."""
    c = 0
    uniform -= chances[0]
    while uniform >= 0.0 and c + 1 < len(chances):
        c += 1
        uniform -= chances[c]
    return c


@compact_kernel
def another(mixture: Mixture, c: int, uniform: float) -> tuple[int, float]:
    """Where a jump from component c goes, by the other shares; and log p(back) - log p(there)."""
    shares = mixture.shares
    point = uniform * (1.0 - shares[c])
    to = len(shares) - 1 - int(c == len(shares) - 1)
    for k, share in enumerate(shares):
        point -= share if k != c else 0.0
        if point < 0.0:
            to = k
            break
    return to, math.log(shares[c] * (1.0 - shares[c]) / (shares[to] * (1.0 - shares[to])))
