"""Brings the equations to one convention: end-of-period stocks, no trends, expectations as variables."""

from collections import defaultdict
from functools import partial
from random import Random

import numpy as np

from ...errors import InputError
from ...kernels.compile.jit import Floats
from ...kernels.dsge import tape as op
from .description import Description, Equation, Trend
from .graph import VARIABLE, Node
from .planner import first_order_conditions


def stationary_equations(d: Description) -> tuple[list[Equation], list[Equation], dict[str, Node]]:
    """The dynamic equations, the static ones, and the definitions of the EXPECTATION variables."""
    graph = d.graph
    nodes = [equation.residual for equation in d.equations] + list(d.expectations.values())
    nodes = graph.substitute(
        nodes, lambda x: graph.variable(x.name, x.lead - 1) if x.name in d.predetermined else x
    )
    for name, deflator in reversed(d.deflators.items()):
        nodes = graph.substitute(nodes, partial(_inflated, name, deflator))
    for name in d.growth:
        _check_growth(d, nodes[: len(d.equations)], name)
    for name, growth in reversed(d.growth.items()):
        nodes = graph.substitute(nodes, partial(_relative_level, name, growth))
    equations = [e._replace(residual=node) for e, node in zip(d.equations, nodes, strict=False)]
    _check(d, equations, nodes)
    if d.planner and not d.discretion:
        equations += first_order_conditions(d, equations)
    dynamic = [equation for equation in equations if equation.only != "static"]
    static = [equation for equation in equations if equation.only != "dynamic"]
    return dynamic, static, dict(zip(d.expectations, nodes[len(d.equations) :], strict=True))


def _inflated(variable: str, deflator: Trend, x: Node) -> Node:
    """If x is that trending variable, its stationary part times its deflator."""
    if x.name != variable:
        return x
    return x.apply(op.ADD if deflator.additive else op.MULTIPLY, deflator.node.shifted(x.lead))


def _relative_level(trend: str, growth: Trend, x: Node) -> Node:
    """If x is that trend, its level measured against the present one."""
    if x.name != trend:
        return x
    forward, back = (op.ADD, op.SUBTRACT) if growth.additive else (op.MULTIPLY, op.DIVIDE)
    level = x.graph.node(0 if growth.additive else 1)
    for period in range(min(x.lead, 0) + 1, max(x.lead, 0) + 1):
        level = level.apply(forward if x.lead > 0 else back, growth.node.shifted(period))
    return level


def _check_growth(d: Description, residuals: list[Node], trend: str) -> None:
    """On a balanced path, raising a trend scales each residual by a factor that no variable affects."""
    random = Random(0)

    def factors() -> Floats:
        nearby: dict[Node, float] = defaultdict(lambda: random.uniform(0.95, 1.05))

        def level(x: Node) -> float:
            value = d.present_value(x.name).number
            return (value or 0.5) * nearby[x] if x.varies else value

        def raised(x: Node) -> float:
            if x.name != trend:
                return level(x)
            return level(x) + 1 if d.growth[trend].additive else 2 * level(x)

        low = d.graph.evaluate(residuals, level)
        return np.divide(d.graph.evaluate(residuals, raised), low)

    with np.errstate(all="ignore"):
        unbalanced = np.abs(factors() / factors() - 1) > 1e-6
    for i in np.flatnonzero(unbalanced):
        d.warn(
            f"this equation's terms do not grow alike with the trend '{trend}', so there is no balanced"
            " growth path and the solution is wrong. Check the deflators of its variables.",
            d.equations[i].label,
        )


def _check(d: Description, equations: list[Equation], nodes: list[Node]) -> None:
    variables = d.named("var")
    dynamic = sum(equation.only != "static" for equation in equations)
    static = sum(equation.only != "dynamic" for equation in equations)
    used = d.graph.names_in([*nodes, d.objective] if d.planner and d.objective else nodes, VARIABLE)
    for name in variables:
        if name not in used:
            raise d.places[name].error(f"'{name}' appears in no equation. Remove it, or give it one.")
        if name in d.early and not d.planner:
            raise d.early[name].error(f"'{name}' is used before steady_state_model gives it a value.")
    for name in sorted(d.growth.keys() & used):
        raise d.places[name].error(f"the trend '{name}' cannot be part of a growth factor.")
    if not dynamic or (dynamic >= len(variables) if d.planner else dynamic != len(variables)):
        cure = "A planner needs fewer equations than variables." if d.planner else "It needs one for each."
        raise InputError(
            f"{d.model_place}: the model has {dynamic} equations for {len(variables)} variables. {cure}"
        )
    if static != dynamic:
        raise InputError(f"{d.model_place}: each [static] equation needs a [dynamic] one, and the reverse.")
