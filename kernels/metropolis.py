"""The two halves of a Metropolis-Hastings step, for any target: `propose`, then `settle`.

The proposal is built on q, a mixture of Student t densities in unbounded coordinates. A draw makes
one of three moves, about a component chosen in proportion to its density at the current point:

- WALK: a random walk with the component's covariance.
- SHRINK: x' - mean = sqrt(1 - h^2) (x - mean) + h * noise, the Crank-Nicolson step for a t density.
  It leaves q invariant, so only the ratio of the target to q
  decides, and it can take long steps where q is good.
- JUMP: an independent draw from q, which crosses between peaks.

With one component, free coordinates and only WALK, this is the papers' random walk. Random numbers
are made beforehand in blocks, so a draw that must be handed to Python can be taken up again.
"""

import math
from typing import NamedTuple

from .coordinates import Coordinates, from_parameters, to_parameters
from .jit import Floats, Ints, lean
from .status import SOLVED

WALK, SHRINK, JUMP = range(3)
ACCEPTANCE = 0.25


class Proposal(NamedTuple):
    coordinates: Coordinates
    moves: Floats
    """The cumulative probabilities of WALK and SHRINK."""
    shares: Floats
    """Of each component; they sum to one."""
    means: Floats
    factors: Floats
    """(component, d, d): upper triangular U with scale matrix U'U."""
    degrees: float


class Noise(NamedTuple):
    """The random numbers of a block of draws, one row each."""

    normal: Floats
    uniform: Floats
    """Three: for the move, the component and the decision."""
    chi_square: Floats
    """Two: with `degrees` and with d degrees of freedom."""


class Point(NamedTuple):
    theta: Floats
    densities: Floats
    """The log density of each period."""
    x: Floats
    radii: Floats
    """The squared distance from each component's mean, in its own metric."""
    parts: Floats
    """The share of q that each component gives."""
    logs: Floats
    """The log kernel, the log Jacobian, and log q."""


class Walker(NamedTuple):
    here: Point
    there: Point
    steps: Floats
    """The log step size of WALK and of SHRINK."""
    moves: Ints
    """Those tried and those accepted."""
    causes: Ints
    """Draws by status."""
    scratch: Floats


class Block(NamedTuple):
    """A run of draws, and where it records every `thin`-th of them."""

    noise: Noise
    gain: float
    """How fast the step sizes adapt; zero after burn-in."""
    keep: Ints
    """For each draw the row to record it in, or -1."""
    theta: Floats
    log_kernel: Floats
    densities: Floats


KERNEL, JACOBIAN, MIXTURE = range(3)


@lean
def _weigh(proposal: Proposal, point: Point, z: Floats) -> None:
    """Fill what `point` holds of q, given its x."""
    d, best = len(z), -math.inf
    for c in range(len(proposal.shares)):
        radius, volume = 0.0, 0.0
        for i in range(d):
            z[i] = point.x[i] - proposal.means[c, i]
        for i in range(d):
            row = proposal.factors[c, i, i:]
            rest, value = z[i:], z[i] / row[0]
            for j in range(len(row)):
                rest[j] -= value * row[j]
            radius += value * value
            volume += math.log(row[0])
        point.radii[c] = radius
        tail = 0.5 * (proposal.degrees + d) * math.log1p(radius / proposal.degrees)
        point.parts[c] = math.log(proposal.shares[c]) - volume - tail
        best = max(best, point.parts[c])
    whole = 0.0
    for c in range(len(proposal.shares)):
        whole += math.exp(point.parts[c] - best)
    point.logs[MIXTURE] = best + math.log(whole)
    for c in range(len(proposal.shares)):
        point.parts[c] = math.exp(point.parts[c] - point.logs[MIXTURE])


@lean
def locate(proposal: Proposal, walker: Walker) -> None:
    """Complete `walker.here` from its theta. Call it at the start of each block."""
    here = walker.here
    from_parameters(proposal.coordinates, here.theta, here.x)
    here.logs[JACOBIAN] = to_parameters(proposal.coordinates, here.x, walker.scratch)
    _weigh(proposal, here, walker.scratch)


@lean
def _choose(proposal: Proposal, walker: Walker, noise: Noise, i: int) -> tuple[int, int]:
    """The move and the component of draw i."""
    move = int(noise.uniform[i, 0] >= proposal.moves[0]) + int(noise.uniform[i, 0] >= proposal.moves[1])
    shares = proposal.shares if move == JUMP else walker.here.parts
    component, left = 0, noise.uniform[i, 1] - shares[0]
    while left >= 0.0 and component + 1 < len(shares):
        component += 1
        left -= shares[component]
    return move, component


@lean
def propose(proposal: Proposal, walker: Walker, noise: Noise, i: int) -> None:
    """Put draw i's candidate in `walker.there`. The caller then fills its densities."""
    here, there, degrees = walker.here, walker.there, proposal.degrees
    move, c = _choose(proposal, walker, noise, i)
    if move == WALK:
        memory, size = 1.0, math.exp(walker.steps[WALK])
    elif move == SHRINK:
        h = math.exp(walker.steps[SHRINK])
        spread = (degrees + here.radii[c]) / (noise.chi_square[i, 0] + noise.chi_square[i, 1])
        memory, size = math.sqrt(1.0 - h * h), h * math.sqrt(spread)
    else:
        memory, size = 0.0, math.sqrt(degrees / noise.chi_square[i, 0])
    for j in range(len(here.x)):
        there.x[j] = proposal.means[c, j] + memory * (here.x[j] - proposal.means[c, j])
    for k in range(len(here.x)):
        row, rest, value = proposal.factors[c, k, k:], there.x[k:], size * noise.normal[i, k]
        for j in range(len(row)):
            rest[j] += value * row[j]
    there.logs[JACOBIAN] = to_parameters(proposal.coordinates, there.x, there.theta)


@lean
def _assign(out: Floats, source: Floats) -> None:
    for j in range(len(out)):
        out[j] = source[j]


@lean
def settle(
    proposal: Proposal, walker: Walker, block: Block, i: int, status: int, prior: float, weights: Floats
) -> None:
    """Accept or reject draw i's candidate, whose kernel is prior + weights @ densities, and record it."""
    here, there = walker.here, walker.there
    move, c = _choose(proposal, walker, block.noise, i)
    walker.causes[status] += 1
    walker.moves[0] += 1
    chance = 0.0
    if status == SOLVED:
        there.logs[KERNEL] = prior
        for t in range(len(weights)):
            there.logs[KERNEL] += weights[t] * there.densities[t]
        _weigh(proposal, there, walker.scratch)
        ratio = there.logs[KERNEL] + there.logs[JACOBIAN] - here.logs[KERNEL] - here.logs[JACOBIAN]
        if move == WALK:
            ratio += math.log(there.parts[c] / here.parts[c])
        else:
            ratio += here.logs[MIXTURE] - there.logs[MIXTURE]
        chance = math.exp(min(ratio, 0.0)) if ratio == ratio else 0.0
    if block.noise.uniform[i, 2] < chance:
        walker.moves[1] += 1
        for field in range(len(here)):
            _assign(here[field], there[field])
    if move != JUMP:
        walker.steps[move] += block.gain * (chance - ACCEPTANCE)
        walker.steps[SHRINK] = min(walker.steps[SHRINK], 0.0)
    row = block.keep[i]
    if row >= 0:
        block.log_kernel[row] = here.logs[KERNEL]
        _assign(block.theta[row], here.theta)
        _assign(block.densities[row], here.densities)
