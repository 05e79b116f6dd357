"""Brings the equations to one convention: end-of-period stocks, no trends, expectations as variables."""

from ...errors import InputError
from .description import Description, Equation, Trend
from .graph import ONE, VARIABLE, ZERO, Graph


def stationary_equations(d: Description) -> tuple[list[Equation], list[Equation], dict[str, int]]:
    """The dynamic equations, the static ones, and the definitions of the EXPECTATION variables."""
    graph = d.graph
    nodes = [equation.residual for equation in d.equations] + list(d.expectations.values())
    nodes = graph.substitute(
        nodes, lambda n, lead: graph.variable(n, lead - 1) if n in d.predetermined else None
    )
    for name, deflator in reversed(d.deflators.items()):
        nodes = _inflate(graph, nodes, name, deflator)
    for name, growth in reversed(d.growth.items()):
        nodes = _remove_trend(graph, nodes, name, growth)
    equations = [e._replace(residual=node) for e, node in zip(d.equations, nodes, strict=False)]
    dynamic = [equation for equation in equations if equation.only != "static"]
    static = [equation for equation in equations if equation.only != "dynamic"]
    _check(d, dynamic, static, nodes)
    return dynamic, static, dict(zip(d.expectations, nodes[len(equations) :], strict=True))


def _inflate(graph: Graph, nodes: list[int], variable: str, deflator: Trend) -> list[int]:
    """Write a trending variable as its stationary part times its deflator."""
    combine = graph.add if deflator.additive else graph.multiply

    def replace(name: str, lead: int) -> int | None:
        return (
            combine(graph.variable(name, lead), graph.shift(deflator.node, lead))
            if name == variable
            else None
        )

    return graph.substitute(nodes, replace)


def _remove_trend(graph: Graph, nodes: list[int], trend: str, growth: Trend) -> list[int]:
    """Measure a trend against its present level."""
    forward, back = (graph.add, graph.subtract) if growth.additive else (graph.multiply, graph.divide)

    def replace(name: str, lead: int) -> int | None:
        if name != trend:
            return None
        level = ZERO if growth.additive else ONE
        for period in range(min(lead, 0) + 1, max(lead, 0) + 1):
            level = (forward if lead > 0 else back)(level, graph.shift(growth.node, period))
        return level

    return graph.substitute(nodes, replace)


def _check(d: Description, dynamic: list[Equation], static: list[Equation], nodes: list[int]) -> None:
    variables = d.named("var")
    used = {name for name, _ in d.graph.leaves(nodes, VARIABLE)}
    for name in variables:
        if name not in used:
            raise d.places[name].error(f"'{name}' appears in no equation. Remove it, or give it one.")
    for name in used & d.growth.keys():
        raise d.places[name].error(f"the growth factor of '{name}' cannot depend on a trend.")
    if len(dynamic) != len(variables) or not variables:
        raise InputError(
            f"{d.model_place}: the model has {len(dynamic)} equations for {len(variables)} variables."
            " It needs one for each."
        )
    if len(static) != len(dynamic):
        raise InputError(f"{d.model_place}: each [static] equation needs a [dynamic] one, and the reverse.")
