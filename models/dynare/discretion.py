"""Optimal policy under discretion: a linear-quadratic problem's Markov-perfect equilibrium (Dennis 2007).

The constraints are  B y + C x + D e + A E y(+1)[led] = 0,  with x = y(-1)[lagged], and the loss is y'W y / 2.
Later planners follow y = F x, with multipliers L x. So today's faces M = B + A F[led] S, where
S y = y[lagged], and

    M y + C x + D e = 0,    (W + discount S'C'L S) y + M'multipliers = 0.

F and L must reproduce themselves through these. They join the unknowns of the steady state's search, so
that each draw finds its own by Newton's method, from those of the calibration.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.compile.jit import Floats
from .derivatives import Matrix, gradient, jacobian
from .description import Description, Equation
from .graph import Node, Operand
from .planner import DISCOUNT, checked_objective
from .steady_state import SteadyState
from .system import FirstOrderSystem

_MOST_UNKNOWNS, _MOST_ITERATIONS, _SETTLED = 2500, 10_000, 1e-12


class Discretion(NamedTuple):
    system: FirstOrderSystem
    """With the multipliers, and with no leads. Its entries are at the steady state."""
    guesses: dict[Node, float]
    residuals: list[Node]
    checks: list[Equation]


def _product(a: Matrix, b: Matrix) -> Matrix:
    by_row = defaultdict(list)
    for (k, j), node in b.items():
        by_row[k].append((j, node))
    product: Matrix = {}
    for (i, k), left in a.items():
        left.graph.spend(len(by_row[k]))
        for j, right in by_row[k]:
            product[i, j] = product.get((i, j), 0) + left * right
    return product


def _sum(a: Matrix, b: Matrix) -> Matrix:
    return a | {at: a.get(at, 0) + node for at, node in b.items()}


def _moved(matrix: Matrix, down: int = 0, right: int = 0, transposed: bool = False) -> Matrix:
    return {(down + at[transposed], right + at[not transposed]): node for at, node in matrix.items()}


def under_discretion(
    d: Description, system: FirstOrderSystem, steady: SteadyState, number: Callable[[Node], float]
) -> Discretion:
    """`number` gives each parameter at the calibration."""
    graph, place = d.graph, d.planner
    assert place is not None
    n, s, k = len(system.variables), len(system.lagged), len(d.named("varexo"))
    m = 1 + max(row for row, _ in system.entries)
    if (n + m) * s > _MOST_UNKNOWNS:
        raise place.error(
            f"under discretion, variables and equations times states may be at most {_MOST_UNKNOWNS:,}."
        )
    entries = dict(zip(system.entries, steady.at(system.entries.values()), strict=True))
    b, c, shocks, a = (
        {(i, j - first): node for (i, j), node in entries.items() if first <= j < first + width}
        for first, width in ((0, n), (n, s), (n + s, k), (n + s + k, len(system.led)))
    )
    slopes = gradient(checked_objective(d))
    curvature = jacobian(
        [slopes.get(x, graph.node(0)) for x in map(graph.variable, system.variables)],
        list(map(graph.variable, system.variables)),
    )
    loss = dict(zip(curvature, steady.at(curvature.values()), strict=True))
    (discount,) = steady.at([graph.parameter(DISCOUNT)])

    rule = {(i, j): graph.variable(f"rule {i} {j}") for i in range(n + m) for j in range(s)}
    future = {
        (r, j): rule[i, column] for r, i in enumerate(system.led) for column, j in enumerate(system.lagged)
    }
    faced = _sum(b, _product(a, future))
    value = _product(_moved(c, right=n, transposed=True), rule)
    weights = _sum(
        loss, {(system.lagged[i], system.lagged[j]): discount * node for (i, j), node in value.items()}
    )
    present = faced | _moved(weights, down=m) | _moved(faced, m, n, transposed=True)
    misses = _sum(_product(present, rule), c)

    def numbers(matrix: Matrix, shape: tuple[int, int]) -> Floats:
        dense = np.zeros(shape)
        for at, found in zip(matrix, graph.evaluate(list(matrix.values()), number), strict=True):
            dense[at] = found
        return dense

    blocks = numbers(a, (m, len(system.led))), numbers(b, (m, n)), numbers(c, (m, s)), numbers(loss, (n, n))
    start = _iterate(*blocks, graph.evaluate([discount], number)[0], system.led, system.lagged)
    if start is None:
        raise place.error(
            "the policy under discretion does not settle. Check the objective and the instruments."
        )
    multipliers = [f"multiplier {i + 1}" for i in range(m)]
    whole: dict[tuple[int, int], Operand] = {
        **present,
        **_moved(c, right=n + m),
        **_moved(shocks, right=n + m + s),
    }
    return Discretion(
        FirstOrderSystem(
            system.variables + multipliers,
            system.origins + multipliers,
            system.lagged,
            [],
            dict(sorted(whole.items())),
        ),
        {node: start[at] for at, node in rule.items()},
        [misses.get(at, graph.node(0)) for at in rule],
        [
            Equation(node, f"{place} (the objective must be flat at the steady state)")
            for node in steady.at(slopes.values())
        ],
    )


def _iterate(
    a: Floats, b: Floats, c: Floats, loss: Floats, discount: float, led: Sequence[int], lagged: Sequence[int]
) -> Floats | None:
    """[F; L], by going back from a last period."""
    (m, n), rule = b.shape, np.zeros((sum(b.shape), len(lagged)))
    for _ in range(min(_MOST_ITERATIONS, 10**11 // (n + m) ** 3)):
        faced, weights = b.copy(), loss.copy()
        faced[:, lagged] += a @ rule[led]
        weights[np.ix_(lagged, lagged)] += discount * c.T @ rule[n:]
        conditions = np.block([[faced, np.zeros((m, m))], [weights, faced.T]])
        if not np.isfinite(conditions).all() or not np.isfinite(c).all():
            return None
        rule, last = np.linalg.lstsq(conditions, np.vstack([-c, np.zeros((n, len(lagged)))]))[0], rule
        if np.abs(rule - last).max(initial=0) <= _SETTLED * np.abs(rule).max(initial=1):
            return rule
    return None
