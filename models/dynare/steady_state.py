"""The steady state as formulas in the parameters, and in any unknowns that need a numerical search."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...kernels.dsge import tape as op
from .calibration import at_present_values
from .derivatives import gradient
from .description import Description
from .graph import Node, Operand
from .planner import multipliers

_STEPS = (op.SIGN, op.LESS, op.LESS_EQUAL, op.EQUAL)  # not linear, though their derivatives are constant
_ARBITRARY = 0.37  # for a parameter with no value: nothing is likely to cancel at it


class SearchPlan(NamedTuple):
    """An unknown is the node of the variable itself, with no lead."""

    levels: dict[str, Node]
    unknowns: list[str]
    equations: list[int]  # which of the static equations the search solves
    linear: bool = False


class SteadyState:
    """Evaluates expressions at the steady state.

    With a planner, steady_state_model holds only for given instruments, so it serves as the guess.
    """

    def __init__(self, d: Description, static: list[Node], expectations: dict[str, Node]) -> None:
        variables = d.named("var") + multipliers(d)
        given = [*d.named("varexo"), *d.named("varexo_det"), *d.early]
        formulas = d.closed_form or {}
        self._d = d
        self.searching = (d.closed_form is None or d.planner is not None) and not d.discretion
        self._known: dict[str, Operand] = {name: _initial(d, name) for name in given}
        self._closed = dict(zip(formulas, self.at(formulas.values()), strict=True))
        self.root_equations = self.at(d.root_equations)
        violations = self.at(check.residual for check in d.steady_checks)
        self.checks = [c._replace(residual=node) for c, node in zip(d.steady_checks, violations, strict=True)]
        self._known |= self._closed
        for name in variables:
            if self.searching:
                self._known[name] = d.graph.variable(name)
            elif name not in formulas:
                self._known[name] = _initial(d, name)
        self._add(expectations)
        self.plan = _plan_search(d, variables, self.at(static)) if self.searching else SearchPlan({}, [], [])
        self._known |= self.plan.levels
        self._add(expectations)
        self.residuals = self.at(static)

    def guess(self, name: str) -> float:
        value = at_present_values(self._d, [self._closed[name]])[0] if name in self._closed else math.nan
        return value if math.isfinite(value) else _initial(self._d, name)

    def _add(self, expectations: dict[str, Node]) -> None:
        for name, node in expectations.items():
            (self._known[name],) = self.at([node])

    def at(self, expressions: Iterable[Operand]) -> list[Node]:
        graph = self._d.graph
        nodes = list(map(graph.node, expressions))
        return graph.substitute(nodes, lambda x: self._known.get(x.name, x), static=True)


def _initial(d: Description, name: str) -> float:
    value = d.present_value(name)
    if value.doubt:
        raise InputError(
            f"{value.doubt}, and initval needs it for '{name}'. Write a number in {value.place}."
        )
    return value.number


def _plan_search(d: Description, variables: list[str], residuals: list[Node]) -> SearchPlan:
    """Leave to the search what the structure of the static equations does not settle.

    In a linear model, a variable found in one equation only is solved from it last: most measurement
    equations go that way. If those that remain have no constant, their variables are zero.
    But if a unit root leaves a choice, a guess that is not zero decides it.
    """
    graph = d.graph
    slopes = [{x.name: slope for x, slope in gradient(residual).items()} for residual in residuals]
    guessed = any(abs(d.present_value(name).number) > 0 for name in variables)
    levels = {name: graph.variable(name) for name in variables}
    curved = any(node.varies for row in slopes for node in row.values())
    if curved or graph.vary_through(residuals, _STEPS) or (guessed and _singular(d, slopes)):
        return SearchPlan(levels, variables, list(range(len(residuals))))
    constants = graph.substitute(residuals, lambda x: 0 if x.name in levels else x)
    peeled = _peel(slopes)
    core = [i for i in range(len(residuals)) if i not in peeled]
    solved = set(peeled.values())
    unknowns = [name for name in variables if name not in solved]
    if all(constants[i].number == 0 for i in core):
        levels |= dict.fromkeys(unknowns, graph.node(0))
        core = []
        unknowns = []
    for i, name in reversed(peeled.items()):
        rest = constants[i]
        for other, slope in slopes[i].items():
            if other != name:
                rest += slope * levels[other]
        levels[name] = (-rest).apply(op.RATIO, slopes[i][name])
    return SearchPlan(levels, unknowns, core, linear=True)


def _singular(d: Description, slopes: list[dict[str, Node]]) -> bool:
    """Whether linear equations leave a direction free, at the calibration."""
    values = {name: value.number for name, value in d.values.items() if math.isfinite(value.number)}
    columns: dict[str, int] = {}
    places = [(i, columns.setdefault(name, len(columns))) for i, row in enumerate(slopes) for name in row]
    nodes = [node for row in slopes for node in row.values()]
    matrix = np.zeros((len(slopes), len(slopes)))
    numbers = d.graph.evaluate(nodes, lambda x: values.get(x.name, _ARBITRARY))
    for place, number in zip(places, numbers, strict=True):
        matrix[place] = number
    return bool(np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix) < len(matrix))


def _peel(slopes: list[dict[str, Node]]) -> dict[int, str]:
    """Equations, each with a variable that is in none of the equations after it or left over."""
    rows = defaultdict(set)
    for i, row in enumerate(slopes):
        for name in row:
            rows[name].add(i)
    peeled = {}
    waiting = list(rows)
    for name in waiting:
        if len(rows[name]) == 1:
            (i,) = rows[name]
            peeled[i] = name
            for other in slopes[i]:
                rows[other].remove(i)
                waiting.append(other)
    return peeled
