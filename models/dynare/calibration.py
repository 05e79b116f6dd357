"""Numbers that a file computes once, outside its equations.

One that depends on MATLAB code is not an error in itself. It carries a doubt, which becomes an error
only if the model needs the number and the job file does not give it.
"""

import math
import sys

from lark import Token

from ...errors import InputError, suggestion
from .description import Description, Value
from .expressions import UnknownName, build
from .graph import PARAMETER
from .scanner import Statement
from .source import Place
from .syntax import Syntax, parse

_MATLAB_CONSTANTS = {"pi": math.pi, "eps": sys.float_info.epsilon, "true": 1.0, "false": 0.0}


class _Doubt(Exception):
    pass


def evaluate(d: Description, tree: Syntax, place: Place, matlab: bool = False) -> Value:
    """An expression's value. MATLAB code sees only the workspace, Dynare's the model's values first."""
    inputs: set[str] = set()

    def resolve(name: Token, arguments: list[list[int]]) -> int | None:
        value = _look_up(d, str(name), place, matlab)
        if value is None or (arguments and name not in d.kinds and name not in d.workspace):
            return None
        if value.doubt or arguments:
            raise _Doubt(value.doubt or f"{place}: '{name}' is indexed as a MATLAB array")
        d.graph.spend(4 * len(value.inputs))
        inputs.update(value.inputs, [str(name)] if d.kinds.get(name) == "parameters" else [])
        return d.graph.constant(value.number)

    try:
        return Value(d.graph.numbers[build(d.graph, tree, resolve)], place, frozenset(inputs))
    except _Doubt as doubt:
        reason = str(doubt)
    except UnknownName as unknown:
        if unknown.called:
            reason = f"{place}: the MATLAB function '{unknown.name}' cannot be run here"
        else:
            d.graph.spend(30 * (len(d.values) + len(d.workspace)))
            near = suggestion(unknown.name, [*d.values, *d.workspace]).strip()
            reason = d.workspace_doubt or f"{place}: '{unknown.name}' has no value" + (near and f" ({near})")
    return Value(math.nan, place, doubt=reason)


def _look_up(d: Description, name: str, place: Place, matlab: bool) -> Value | None:
    if name in d.set_later:
        return Value(math.nan, doubt=f"{d.set_later[name]}: '{name}' is set after the first stoch_simul")
    if not matlab and d.kinds.get(name) == "parameters":
        return d.values.get(name, Value(math.nan, doubt=f"{place}: '{name}' is used before it has a value"))
    if not matlab and name in d.solved:
        return Value(math.nan, doubt=f"{place}: '{name}' is the steady state found in {d.solved[name]}")
    if not matlab and name in d.kinds:
        return d.initial.get(name, Value(0.0))
    if name not in d.workspace and name in _MATLAB_CONSTANTS:
        return Value(_MATLAB_CONSTANTS[name])
    return d.workspace.get(name)


def certain(d: Description, tree: Syntax, place: Place) -> float:
    """The value of an expression that nothing in the job file can stand in for."""
    value = evaluate(d, tree, place)
    if value.doubt:
        raise InputError(f"{value.doubt}. Write the number itself in {place}.")
    return value.number


def in_branch(d: Description, value: Value) -> Value:
    """A value as set by the present statement, which may not be sure to run."""
    return value._replace(number=math.nan, doubt=d.branch_doubt) if d.branch_doubt else value


def set_value(d: Description, name: str, value: Value) -> None:
    """Set a parameter or a shock's size, unless the job file does."""
    if name not in d.calibrate:
        d.values[name] = in_branch(d, value)


def read_assignment(d: Description, statement: Statement) -> None:
    """`name = expression;` for a declared name."""
    with d.reading(statement) as place:
        name, tree = parse(statement.text, "assignment").children
        set_value(d, d.require(name, "parameters"), evaluate(d, tree, place))
        d.workspace[str(name)] = d.values[name]


def read_initial_values(d: Description, block: Statement) -> None:
    """initval, or endval: either sets the point from which a steady state is sought."""
    for statement in block.body:
        with d.reading(statement) as place:
            name, tree = parse(statement.text, "assignment").children
            value = in_branch(d, evaluate(d, tree, place))
            d.initial[d.require(name, "var", "varexo", "varexo_det")] = value
            d.solved.pop(name, None)


def settle_steady_state(d: Description, place: Place) -> None:
    """What finding the steady state does to the numbers that later statements can read."""
    d.solved = dict.fromkeys(d.named("var"), place)
    assigned = {name: node for name, node in (d.closed_form or {}).items() if d.kinds[name] == "parameters"}
    numbers = at_present_values(d, list(assigned.values()))
    for (name, formula), number in zip(assigned.items(), numbers, strict=True):
        inputs = frozenset(n for n, _ in d.graph.leaves([formula], PARAMETER))
        doubt = f"{place}: steady_state_model gives '{name}' no value here" if math.isnan(number) else ""
        set_value(d, name, Value(number, place, inputs, doubt))


def at_present_values(d: Description, formulas: list[int]) -> list[float]:
    """Formulas of steady_state_model, as numbers; nan where a parameter has no value yet."""

    def number(name: str, lead: int) -> int:
        known, default = (d.values, math.nan) if d.kinds[name] == "parameters" else (d.initial, 0.0)
        return d.graph.constant(known.get(name, Value(default)).number)

    return [d.graph.numbers[node] for node in d.graph.substitute(formulas, number)]
