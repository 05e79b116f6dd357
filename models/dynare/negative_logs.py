"""Logs of negative numbers whose imaginary parts cancel, as in log(x) - log(xss).

MATLAB takes them in its stride.
"""

import math

from ...kernels.dsge import tape as op
from .calibration import at_present_values
from .description import Description, Equation
from .graph import Node


def with_negative_logs(d: Description) -> list[Equation] | None:
    """The equations with log(-x) for each log(x) that is of a negative number at the guess; None if that is
    wrong.

    log(x) is log(-x) plus a constant, which must then drop out of every equation.
    """
    graph, residuals = d.graph, [equation.residual for equation in d.equations]
    formulas = d.closed_form or {}
    closed = dict(zip(formulas, at_present_values(d, list(formulas.values())), strict=True))

    def at_guess(nodes: list[Node]) -> list[float]:
        return graph.evaluate(nodes, lambda x: closed.get(x.name, d.present_value(x.name).number))

    logs = [node for node in graph.under(residuals) if node.operation == op.LOG]
    negative = {
        node for node, x in zip(logs, at_guess([node.arguments[0] for node in logs]), strict=True) if x < 0
    }
    if not negative:
        return None

    def rebuilt(constant: float) -> list[Node]:
        new: dict[Node, Node] = {}
        for node in graph.under(residuals):
            a, b = (new[argument] for argument in node.arguments) if node.arguments else (node, node)
            if node in negative:
                new[node] = (-a).apply(op.LOG) + constant
            else:
                new[node] = a.apply(node.operation, b) if node.arguments else node
        return [new[residual] for residual in residuals]

    mirrored = rebuilt(0.0)
    pairs = zip(at_guess(mirrored), at_guess(rebuilt(1.0)), strict=True)
    if not all(math.isclose(a, b, abs_tol=1e-9) for a, b in pairs):
        return None
    return [equation._replace(residual=node) for equation, node in zip(d.equations, mirrored, strict=True)]
