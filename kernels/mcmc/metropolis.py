"""The two halves of a Metropolis-Hastings step, for any target: `propose`, then `accept_or_reject`.

The proposal is built on the mixture q of mixture.py, which also says how the target is tilted. A draw makes
one of these moves, the first three from a component chosen in proportion to its density at the point:

- RANDOM_WALK: a random walk with the component's covariance.
- CRANK_NICOLSON: z' = sqrt(1 - h^2) z + h * noise, the preconditioned Crank-Nicolson step (Cotter, Roberts,
  Stuart and White 2013) for a t density. It leaves q invariant, so only the ratio of the target to q
  decides, and it can take long steps where q is good.
- JUMP: to the corresponding point of another component.
- INDEPENDENCE: an independent draw from q.
- HMC: Hamiltonian Monte Carlo and jumps on a surrogate of the target (surrogate.py), if there is one.
- SHORT_HMC: one short trajectory of it.

Where the surrogate is too low an HMC proposal would be rejected, so there short HMC is tried instead, and
where it is far too low the other four. The acceptance ratio allows for these changing probabilities.
Such places are also crossed slowly, so the chain gives them extra draws, each of less weight (`_log_boost`).

With one component, free coordinates and only RANDOM_WALK, this is the papers' random walk. Random numbers
are made beforehand in blocks, so a draw that must be handed to Python can be taken up again.
"""

import math
from typing import NamedTuple

from ..compile.jit import Floats, Ints, noalloc_kernel, shared_kernel
from ..linalg.dense import assign, dot
from ..status import OUT_OF_BOUNDS, SOLVED
from .coordinates import Coordinates, from_parameters, to_parameters
from .mixture import DEGREES, DENSITY, WEIGHT, Mixture, Place, another, classify, copy_place, pick, position
from .surrogate import JUMPS, Exploration, Surrogate, explore, log_surrogate

RANDOM_WALK, CRANK_NICOLSON, JUMP, INDEPENDENCE, HMC, SHORT_HMC = range(6)
ACCEPTANCE = 0.25
"""The rate at which the step sizes aim: about the best for a random walk in many dimensions."""

# The moves' probabilities, given the shortfall: how far the log surrogate lies below the log kernel.
_LEAST_OTHERS, _OTHERS_RISE = 0.1, 0.03
"""Moves without the surrogate: a few everywhere, and so many more for each unit of shortfall."""
_MOST_SHORTFALL = 18.0
"""More counts as this much, so that HMC keeps a share, and its moves to such a point can be reversed."""
_MOST_HMC, _HMC_FALL, _LEAST_HMC = 0.6, 0.12, 0.1
"""Full HMC's share of the rest is a falling line, since it is accepted about exp(-shortfall) of the time."""
_SHORTEST, _SHORT_RANGE = 0.1, 0.7
"""Short HMC's step is a random share of the full one, as the reach of the surrogate's error is unknown."""
_TEMPERED_SHORTFALL = 2.0
"""The most that counts in a tempered warm-up, whose chains need not be exact and must not stick."""
_BOOST_FROM, _BOOST_SLOPE, _MOST_BOOST = 2.5, 0.5, 2.5
"""Of `_log_boost`, in log points. A good surrogate seldom falls so far short, and then it costs nothing."""


class Proposal(NamedTuple):
    coordinates: Coordinates
    moves: Floats
    """The cumulative probabilities of RANDOM_WALK, CRANK_NICOLSON and JUMP."""
    mixture: Mixture
    surrogate: Surrogate
    power: float = 1.0
    """What multiplies the log density in x: under one in a tempered warm-up."""


class Noise(NamedTuple):
    """The random numbers of a block of draws, one row each."""

    normal: Floats
    uniform: Floats
    """Four: for the move, the component, the destination or length, and the decision."""
    chi_square: Floats
    """Two: with DEGREES and with d degrees of freedom."""
    momenta: Floats
    turns: Floats
    """These two are the parts of an `Exploration`."""


class Point(NamedTuple):
    theta: Floats
    densities: Floats
    """The log density of each period."""
    logs: Floats
    """The log kernel, the log Jacobian, and their sum less the log surrogate."""
    place: Place


KERNEL, JACOBIAN, ERROR = range(3)
"""The places in `Point.logs`."""


class Walker(NamedTuple):
    here: Point
    there: Point
    steps: Floats
    """The log step size of RANDOM_WALK and of CRANK_NICOLSON."""
    moves: Ints
    """Those tried and those accepted."""
    causes: Ints
    """Draws by status."""
    scratch: Floats


class Record(NamedTuple):
    """Where a block's points are written down."""

    rows: Ints
    """For each draw its row, or -1."""
    theta: Floats
    log_kernel: Floats
    """-inf unless the point is SOLVED."""
    densities: Floats
    weight: Floats
    """The importance weight."""
    shortfall: Floats


class Block(NamedTuple):
    """A run of draws."""

    noise: Noise
    gain: float
    """How fast the step sizes adapt; zero after burn-in."""
    draws: Record
    candidates: Record
    """What was proposed. An even row keeps the last of its draws, and an odd one that of greatest
    shortfall."""


class Chain(NamedTuple):
    """A chain with its next block of draws. Its log kernel is the log prior + weights @ densities."""

    weights: Floats
    proposal: Proposal
    walker: Walker
    block: Block


@noalloc_kernel
def _measure_error(proposal: Proposal, point: Point) -> None:
    point.logs[ERROR] = 0.0
    if len(proposal.surrogate.steps):
        exact = proposal.power * (point.logs[KERNEL] + point.logs[JACOBIAN])
        point.logs[ERROR] = exact - log_surrogate(proposal.surrogate, point.place)
        if proposal.power < 1.0:
            point.logs[ERROR] = min(point.logs[ERROR], _TEMPERED_SHORTFALL)


@shared_kernel
def locate(proposal: Proposal, walker: Walker) -> None:
    """Complete `walker.here` from its theta. Call it at the start of each block."""
    here = walker.here
    from_parameters(proposal.coordinates, here.theta, here.place.x)
    here.logs[JACOBIAN] = to_parameters(proposal.coordinates, here.place.x, walker.scratch)
    classify(proposal.mixture, here.place)
    _measure_error(proposal, here)


@noalloc_kernel
def _chances(proposal: Proposal, point: Point) -> tuple[float, float, float]:
    """The probabilities at `point` of HMC, of short HMC, and of the other moves together."""
    if not len(proposal.surrogate.steps):
        return 0.0, 0.0, 1.0
    shortfall = min(point.logs[ERROR], _MOST_SHORTFALL) if point.logs[ERROR] > 0.0 else 0.0
    others = _LEAST_OTHERS + _OTHERS_RISE * shortfall
    hmc = (1.0 - others) * max(_MOST_HMC - _HMC_FALL * shortfall, _LEAST_HMC)
    return hmc, 1.0 - others - hmc, others


@noalloc_kernel
def _log_boost(point: Point) -> float:
    """What is added to the log density that the chain samples, and taken from the draw's log weight.

    It is an umbrella over the surrogate's mistakes. They are found sooner and give more to learn from, and a
    long stay in one weighs less.
    """
    return min(_BOOST_SLOPE * max(point.logs[ERROR] - _BOOST_FROM, 0.0), _MOST_BOOST)


@noalloc_kernel
def _choose(proposal: Proposal, walker: Walker, noise: Noise, i: int) -> tuple[int, int]:
    """The move and the component of draw i."""
    hmc, short_hmc, others = _chances(proposal, walker.here)
    rest = (noise.uniform[i, 0] - hmc - short_hmc) / others
    if rest < 0.0:
        return HMC if noise.uniform[i, 0] < hmc else SHORT_HMC, 0
    move = int(rest >= proposal.moves[0]) + int(rest >= proposal.moves[1]) + int(rest >= proposal.moves[2])
    shares = proposal.mixture.shares
    if move == JUMP and len(shares) == 1:
        move = CRANK_NICOLSON
    return move, pick(shares if move == INDEPENDENCE else walker.here.place.parts, noise.uniform[i, 1])


@shared_kernel
def propose(proposal: Proposal, walker: Walker, noise: Noise, i: int) -> None:
    """Put draw i's candidate in `walker.there`. The caller then fills its densities."""
    here, there, mixture = walker.here.place, walker.there, proposal.mixture
    move, c = _choose(proposal, walker, noise, i)
    if move >= HMC:
        moves, shortening = len(noise.turns[i]), 1.0
        if move == SHORT_HMC:
            moves, shortening = 2 * JUMPS + 1, _SHORTEST + _SHORT_RANGE * noise.uniform[i, 2]
        copy_place(there.place, here)
        exploration = Exploration(noise.momenta[i], noise.turns[i, :moves])
        explore(proposal.surrogate, mixture, there.place, exploration, shortening, 0.0)
    else:
        to, memory, size = c, 1.0, 0.0
        if move == RANDOM_WALK:
            size = math.exp(walker.steps[RANDOM_WALK])
        elif move == CRANK_NICOLSON:
            h = math.exp(walker.steps[CRANK_NICOLSON])
            variance = (DEGREES + here.radii[c]) / (noise.chi_square[i, 0] + noise.chi_square[i, 1])
            memory, size = math.sqrt(1.0 - h * h), h * math.sqrt(variance)
        elif move == JUMP:
            to = another(mixture, c, noise.uniform[i, 2])[0]
        else:
            memory, size = 0.0, math.sqrt(DEGREES / noise.chi_square[i, 0])
        for j, normal in enumerate(noise.normal[i]):
            walker.scratch[j] = memory * here.z[c, j] + size * normal
        position(mixture, to, walker.scratch, there.place.x)
        classify(mixture, there.place)
    there.logs[JACOBIAN] = to_parameters(proposal.coordinates, there.place.x, there.theta)


@noalloc_kernel
def _log_ratio(proposal: Proposal, walker: Walker, noise: Noise, i: int) -> float:
    """Of Metropolis and Hastings, for a candidate that is SOLVED."""
    here, there, shares = walker.here, walker.there, proposal.mixture.shares
    move, c = _choose(proposal, walker, noise, i)
    kind = move - HMC if move >= HMC else 2
    ratio = math.log(_chances(proposal, there)[kind] / _chances(proposal, here)[kind])
    ratio += _log_boost(there) - _log_boost(here)
    if move >= HMC:
        return ratio + there.logs[ERROR] - here.logs[ERROR]
    rise = there.logs[KERNEL] + there.logs[JACOBIAN] - here.logs[KERNEL] - here.logs[JACOBIAN]
    ratio += proposal.power * rise + here.place.logs[WEIGHT] - there.place.logs[WEIGHT]
    if move == RANDOM_WALK:
        return ratio + math.log(there.place.parts[c] / here.place.parts[c])
    if move == JUMP:
        to, back = another(proposal.mixture, c, noise.uniform[i, 2])
        ratio += back + math.log(shares[to] / shares[c])
    return ratio + here.place.logs[DENSITY] - there.place.logs[DENSITY]


@noalloc_kernel
def _write(record: Record, row: int, point: Point) -> None:
    record.log_kernel[row] = point.logs[KERNEL]
    record.weight[row] = math.exp(point.place.logs[WEIGHT] - _log_boost(point))
    record.shortfall[row] = point.logs[ERROR]
    assign(record.theta[row], point.theta)
    assign(record.densities[row], point.densities)


@shared_kernel
def accept_or_reject(
    proposal: Proposal, walker: Walker, block: Block, i: int, status: int, prior: float, weights: Floats
) -> None:
    """Accept or reject draw i's candidate, whose kernel is prior + weights @ densities, and record it."""
    here, there = walker.here, walker.there
    move, _ = _choose(proposal, walker, block.noise, i)
    walker.causes[status] += 1
    walker.moves[0] += 1
    chance = 0.0
    there.logs[KERNEL] = there.logs[ERROR] = -math.inf
    if status == SOLVED:
        there.logs[KERNEL] = dot(prior, there.densities, weights)
        _measure_error(proposal, there)
        ratio = _log_ratio(proposal, walker, block.noise, i)
        chance = 0.0 if math.isnan(ratio) else math.exp(min(ratio, 0.0))
    candidates, row = block.candidates, block.candidates.rows[i]
    if (
        row >= 0
        and status != OUT_OF_BOUNDS
        and (row % 2 == 0 or there.logs[ERROR] >= candidates.shortfall[row])
    ):
        _write(candidates, row, there)
    if block.noise.uniform[i, 3] < chance:
        walker.moves[1] += 1
        assign(here.theta, there.theta)
        assign(here.densities, there.densities)
        assign(here.logs, there.logs)
        copy_place(here.place, there.place)
    if move < JUMP:
        walker.steps[move] += block.gain * (chance - ACCEPTANCE)
        walker.steps[CRANK_NICOLSON] = min(walker.steps[CRANK_NICOLSON], 0.0)
    if block.draws.rows[i] >= 0:
        _write(block.draws, block.draws.rows[i], here)
