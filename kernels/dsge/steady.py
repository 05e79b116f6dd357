"""The search for a steady state: Newton's method, then Levenberg-Marquardt where that fails."""

import math
from typing import NamedTuple

from ..compile.jit import Floats, Ints, noalloc_kernel
from ..compile.vectors import (
    LANES,
    matrix,
)
from ..linalg.dense import (
    LEAST_PIVOT,
    eliminate,
)
from .tape import run

ACCEPTED = 1e-9
"""The largest residual of a steady state, relative to the size of its equation's terms."""
EXACT = 1e-14
"""The same measure, below which a further step gains nothing."""
_ATTEMPTS = ((0.0, 60), (1e-2, 200))
"""The first damping and the most steps: of Newton's method, then of Levenberg-Marquardt."""
_LEAST_LEVEL, _LEAST_SIZE = 1e-2, 1e-4
"""Floors for an unknown and for an equation's terms, so that a steady state of zero has a scale."""
_LONG_STEP = 1e-2
"""If steps still have this relative length when the residuals have vanished, the root is at infinity."""
_NEWTON_PIVOT = 1e-13
"""With a smaller pivot the weighted Jacobian counts as singular, and damping takes over."""


class SteadyStateSearch(NamedTuple):
    """A square system of equations in some registers, with the tapes that evaluate it."""

    unknowns: Ints  # (u) registers
    guess: Floats  # (u)
    residual_tape: Ints
    residuals: Ints  # (u) registers
    jacobian_tape: Ints  # runs after the residual tape
    jacobian: Ints  # rows of (equation, unknown, register)


# The work space holds a linear system, with its right-hand side in column _STEP, and two rows below it.
_STEP, _POINT, _WEIGHT = -LANES, -1, -2


def search_space(search: SteadyStateSearch) -> Floats:
    """The `work` of `find_steady_state`."""
    return matrix(len(search.unknowns) + 2, len(search.unknowns) + LANES)


@noalloc_kernel
def _misfit(search: SteadyStateSearch, registers: Floats, work: Floats) -> float:
    """The length of the vector of weighted residuals at the point in the registers."""
    run(search.residual_tape, registers)
    squares = 0.0
    for i, residual in enumerate(search.residuals):
        squares += (registers[residual] * work[_WEIGHT, i]) ** 2
    return math.sqrt(squares)


@noalloc_kernel
def _weigh(search: SteadyStateSearch, registers: Floats, work: Floats) -> None:
    """Evaluate the Jacobian, and weigh each equation by the inverse of the size of its terms."""
    point, weights = work[_POINT], work[_WEIGHT]
    run(search.residual_tape, registers)
    run(search.jacobian_tape, registers)
    for i, unknown in enumerate(search.unknowns):
        weights[i] = 0.0
        point[i] = registers[unknown]
    for entry in search.jacobian:
        weights[entry[0]] += abs(registers[entry[2]]) * max(abs(point[entry[1]]), _LEAST_LEVEL)
    for i in range(len(search.unknowns)):
        weights[i] = 1.0 / max(weights[i], _LEAST_SIZE)


@noalloc_kernel
def _direction(search: SteadyStateSearch, registers: Floats, work: Floats, damping: float) -> bool:
    """Leave in column _STEP the solution of J d = f, or with damping of (J'J + damping diag J'J) d = J'f."""
    u, entries = len(search.unknowns), search.jacobian
    work[:u] = 0.0
    first = 0  # of the entries of the current equation
    for e, entry in enumerate(entries):
        i, j = entry[0], entry[1]
        weight = work[_WEIGHT, i]
        slope, residual = registers[entry[2]] * weight, registers[search.residuals[i]] * weight
        if damping == 0.0:
            work[i, j], work[i, _STEP] = slope, residual
            continue
        if entries[first, 0] != i:
            first = e
        work[j, _STEP] += slope * residual
        work[j, j] += slope * slope * (1.0 + damping)
        for other in entries[first:e]:
            cross = slope * registers[other[2]] * weight
            work[j, other[1]] += cross
            work[other[1], j] += cross
    if damping > 0.0:
        for j in range(u):
            work[j, j] += LEAST_PIVOT
    width = work.shape[1]
    return eliminate(work, u, width + _STEP, width, 0.0 if damping else _NEWTON_PIVOT)


@noalloc_kernel
def _line_search(search: SteadyStateSearch, registers: Floats, work: Floats, misfit: float) -> float:
    """Halve the step until it lowers the misfit, and return its length: zero if none does."""
    length = 1.0
    while True:
        for i, unknown in enumerate(search.unknowns):
            registers[unknown] = work[_POINT, i] - length * work[i, _STEP]
        if _misfit(search, registers, work) < misfit or length == 0.0:
            return length
        length = 0.5 * length if length > 1e-9 and misfit > 1e-3 * ACCEPTED else 0.0


@noalloc_kernel
def _is_long(search: SteadyStateSearch, work: Floats, length: float) -> bool:
    for i in range(len(search.unknowns)):
        if length * abs(work[i, _STEP]) > _LONG_STEP * max(abs(work[_POINT, i]), _LEAST_LEVEL):
            return True
    return False


@noalloc_kernel
def find_steady_state(search: SteadyStateSearch, registers: Floats, work: Floats) -> bool:
    """Leave a root, or the last point tried, in the registers."""
    for damping, steps in _ATTEMPTS:
        for i, unknown in enumerate(search.unknowns):
            registers[unknown] = search.guess[i]
        drifting = False
        for step in range(steps + 1):
            _weigh(search, registers, work)
            misfit = _misfit(search, registers, work)
            if step == steps or not misfit > EXACT or not _direction(search, registers, work, damping):
                break
            length = _line_search(search, registers, work, misfit)
            if length == 0.0:
                break
            drifting = misfit < ACCEPTED and _is_long(search, work, length)
            if damping > 0.0:
                damping = max(damping * 0.2, 1e-13) if length == 1.0 else damping * 4.0
        if misfit < ACCEPTED:
            if not drifting:
                return True
            return _direction(search, registers, work, damping) and not _is_long(search, work, 1.0)
    return False
