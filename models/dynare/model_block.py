"""The blocks that hold formulas: model, steady_state_model and observation_trends."""

import re

from lark import Token

from ...kernels.dsge import tape as op
from ..source import excerpt
from .description import Description, Equation
from .expressions import UnknownName, build
from .external_functions import external_function
from .graph import PARAMETER, STEADY, VARIABLE, Node
from .syntax import Fault, Syntax, tags

MAX_LEAD = 200  # periods, forward or back

_ON_THE_FLY = re.compile(r"\b([A-Za-z_]\w*)\s*\|([exp])\b")
_KINDS = {
    "e": "var",
    "x": "varexo",
    "p": "parameters",
    "endogenous": "var",
    "exogenous": "varexo",
    "parameter": "parameters",
}
_KIND_TAG = re.compile(r"""\b(endogenous|exogenous|parameter)\s*=\s*['"](\w+)['"]""")
_COMPLEMENTARITY = re.compile(r"⟂|_\|_")
_KINKS = (op.MIN, op.MAX, op.ABS, op.SIGN, op.LESS, op.LESS_EQUAL, op.EQUAL)


def model_expression(d: Description, tree: Syntax) -> Node:
    """The node of an expression in which variables have dates."""
    graph = d.graph

    def resolve(name: Token, arguments: list[list[Node]]) -> Node | None:
        if name in d.kinds or name in d.locals:
            if sum(map(len, arguments)) > 1:
                raise Fault(f"'{name}' takes one lead or lag, as in {name}(-1).", name)
            lead = _periods(name, arguments[0][0]) if arguments else 0
            if name in d.locals:
                return d.locals[name].shifted(lead) if lead else d.locals[name]
            return graph.parameter(str(name)) if d.is_parameter(name) else graph.variable(str(name), lead)
        match name.lower(), arguments:
            case "steady_state", [[x]]:
                return x.apply(STEADY)
            case "diff", [[x]]:
                return x - x.shifted(-1)
            case "expectation", [[periods], [x]]:
                lead = _periods(name, periods)
                auxiliary = f"expectation {len(d.expectations) + 1}"
                d.expectations[auxiliary] = x.shifted(-lead)
                return graph.variable(auxiliary, lead)
            case _, [given]:
                return external_function(d, name, given)
        return None

    return build(graph, tree, resolve)


def _periods(name: Token, node: Node) -> int:
    periods = node.number
    if not periods.is_integer():
        raise Fault(f"a lead or lag of '{name}' must be a whole number. Is a '*' missing?", name)
    if abs(periods) > MAX_LEAD:
        raise Fault(f"a lead or lag may be at most {MAX_LEAD} periods.", name)
    return int(periods)


def read_model(d: Description) -> None:
    d.model_place = d.model_place or d.place
    for text in d.lines():
        for name, kind in [*_ON_THE_FLY.findall(text), *(found[::-1] for found in _KIND_TAG.findall(text))]:
            d.kinds.setdefault(name, _KINDS[kind])
            d.places.setdefault(name, d.place)
    for text in d.lines():
        text, *bounded = _COMPLEMENTARITY.split(
            _ON_THE_FLY.sub(lambda found: found[1].ljust(len(found[0])), text)
        )
        if bounded:
            d.warn("this occasionally binding constraint is taken never to bind.")
        line = d.parse("model_line", text)
        if line.data == "equation":
            _equation(d, text, *line.children)
            continue
        name, tree = line.children
        if name in d.kinds or name in d.locals:
            raise Fault(f"'{name}' is already in use, so it cannot be a # local. Declare it only once.")
        d.locals[str(name)] = model_expression(d, tree)


def _equation(d: Description, text: str, brackets: Syntax | None, left: Syntax, right: Syntax | None) -> None:
    tagged = dict(tags(brackets))
    after_tags = text.rpartition("]")[2].lstrip()
    label = str(d.place_at(len(text) - len(after_tags)))
    if name := tagged.get("name"):
        label += f" ({excerpt(name[1:-1])})"
    own = model_expression(d, left)
    residual = own - (model_expression(d, right) if right else 0)
    if "bind" in tagged or "mcp" in tagged:
        d.warn("this occasionally binding constraint is taken never to bind.", label)
    if "bind" in tagged:
        return
    if d.graph.vary_through([residual], _KINKS):
        d.warn("this equation has a kink. As in Dynare, only its slope at the steady state is used.", label)
    only = "static" if "static" in tagged else "dynamic" if "dynamic" in tagged else ""
    on_left = [name for name in d.graph.names_in([own], VARIABLE) if d.kinds.get(name) == "var"]
    subject = on_left[0] if len(on_left) == 1 else ""
    written = {"name": subject} | {key: value[1:-1] for key, value in tagged.items() if value}
    d.equations.append(Equation(residual, label, only, tuple(written.items()), subject))


def read_steady_state_model(d: Description) -> None:
    """One that calls MATLAB's functions is run as MATLAB code, once the parameters have their values."""
    block = d.statement
    try:
        if not any(line.text.startswith("[") for line in block.body):
            return _read_formulas(d)
    except UnknownName as unknown:
        if not unknown.called:
            raise
    d.statement = d.steady_code = block
    return None


def _read_formulas(d: Description) -> None:
    """Each name's last formula, with the earlier ones put into it."""
    graph = d.graph
    formulas = dict(d.closed_form or {})

    def resolve(name: Token, arguments: list[list[Node]]) -> Node | None:
        if arguments and (name in formulas or name in d.kinds):
            raise Fault(f"'{name}' can have no lead or lag in the steady state.", name)
        if name in formulas:
            return formulas[name]
        if d.kinds.get(name) == "var":
            d.early.setdefault(str(name), d.place)
        # Shocks and a planner's instruments stand at their initval, which is put in for them later.
        return graph.parameter(str(name)) if name in d.kinds else None

    for _ in d.lines():
        token, tree = d.parse("assignment").children
        name = d.require(token, "var", "parameters") if token in d.kinds else str(token)
        if name not in d.calibrate:
            formulas[name] = build(graph, tree, resolve)
            d.closed_form_places[name] = d.place
    d.closed_form = {name: node for name, node in formulas.items() if name in d.kinds}
    for name, node in graph.names_in(d.closed_form.values(), PARAMETER).items():
        if name not in d.early and d.closed_form.get(name, node) is not node:
            d.warn(
                f"'{name}' is used in steady_state_model before it is set there. Its calibrated value is"
                " used each time; Dynare would carry the new one over to its next evaluation.",
                d.closed_form_places[name],
            )


def read_observation_trends(d: Description) -> None:
    for _ in d.lines():
        name, tree = d.parse("trend").children
        slope = model_expression(d, tree)
        if slope.varies:
            raise Fault("a trend's slope can depend on parameters, but not on variables.")
        d.observation_trends[d.require(name, "var")] = slope
