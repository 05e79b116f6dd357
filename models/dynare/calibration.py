"""Numbers that a file computes once, outside its equations.

One that depends on MATLAB code which cannot be followed is not an error in itself. It carries a doubt, which
becomes an error only if the model needs the number and the job file does not give it.
"""

import math
from collections.abc import Callable

from ...errors import InputError
from ..matlab import values as matlab
from ..matlab.errors import CannotFollow, Doubted
from ..matlab.operators import binary, unary
from ..matlab.syntax import Line
from ..matlab.tracing import Sources
from .description import Description, Value
from .graph import Node
from .syntax import Syntax, number

LookUp = Callable[[str], matlab.Value | None]
"""The value of a name that is Dynare's own. None leaves it to MATLAB."""

_SPELLINGS = {"!=": "~=", "!": "~", "&&": "&", "||": "|", "ln": "log"}


def computed(d: Description, tree: Syntax, look_up: LookUp, wanted: int = 1) -> list[matlab.Value]:
    """An expression in Dynare's syntax, which Dynare hands to MATLAB. A call may give several values."""
    found: dict[int, list[matlab.Value]] = {}
    for part in tree.iter_subtrees():
        d.matlab.spend()
        values: list[matlab.Value]
        match part.data, part.children:
            case "number", [text]:
                values = [matlab.scalar(number(text))]
            case "string", [text]:
                values = [matlab.chars(text[1:-1])]
            case "unary", [symbol, operand]:
                values = [unary(d.matlab, _spelt(symbol), found[id(operand)][0])]
            case "binary", [left, symbol, right]:
                values = [binary(d.matlab, _spelt(symbol), found[id(left)][0], found[id(right)][0])]
            case "name" | "call", [name, *brackets]:
                arguments = [[found[id(argument)][0] for argument in group.children] for group in brackets]
                values = _named(d, str(name), arguments, look_up, wanted if part is tree else 1)
            case _:
                continue  # a list of arguments, which its call reads
        found[id(part)] = values
    return found[id(tree)]


def _spelt(symbol: str) -> str:
    return _SPELLINGS.get(symbol, str(symbol))


def _named(
    d: Description, name: str, arguments: list[list[matlab.Value]], look_up: LookUp, wanted: int
) -> list[matlab.Value]:
    if (own := look_up(name)) is not None:
        if arguments:
            raise CannotFollow(f"'{name}' can have no lead or lag here")
        return [own]
    root, *fields = name.split(".")
    if d.matlab.scope.get(root) is None and (spelt := _spelt(root.lower())) in d.matlab.library:
        root = root if root in d.matlab.library else spelt  # Dynare's own functions may be in any case.
    values = d.matlab.reference(root, fields, arguments, wanted)
    if len(values) < wanted:
        raise CannotFollow(f"'{name}' gives {len(values)} value(s) where {wanted} are needed")
    return values


def as_matlab(value: Value, name: str = "") -> matlab.Traced:
    """`name` is that of the parameter whose value it is."""
    return matlab.Traced(value.number, Sources(value.inputs | ({name} if name else set()), value.doubt))


def from_matlab(d: Description, item: matlab.Traced | complex) -> Value:
    sources = Sources()
    if isinstance(item, matlab.Traced):
        sources, item = item.origin, item.number
    d.graph.spend(4 * len(sources.inputs))
    return Value(math.nan if item.imag else float(item.real), d.place, *sources)


def evaluate(d: Description, tree: Syntax) -> Value:
    """An expression's value. It sees the model's values first, and then MATLAB's variables."""
    line = d.matlab.line = Line(d.place, d.statement.text)
    try:
        array = matlab.as_array(computed(d, tree, lambda name: _look_up(d, name))[0])
        if array.size != 1 or matlab.is_text(array):
            raise CannotFollow("it gives something else than one number")
    except CannotFollow as error:
        return Value(place=d.place, doubt=d.matlab.doubt_from(error, line))
    return from_matlab(d, array.item())


def _look_up(d: Description, name: str) -> matlab.Value | None:
    if name in d.set_later:
        raise Doubted(f"{d.set_later[name]}: '{name}' is set after the first stoch_simul")
    if name not in d.kinds:
        return None
    if d.is_parameter(name):
        value = d.values.get(name, Value(doubt=f"{d.place}: '{name}' is used before it has a value"))
        return matlab.scalar(as_matlab(value, name))
    return (
        matlab.known(d.solved[name]) if name in d.solved else matlab.scalar(as_matlab(d.present_value(name)))
    )


def certain(d: Description, tree: Syntax) -> float:
    """The value of an expression that nothing in the job file can stand in for."""
    value = evaluate(d, tree)
    if value.doubt:
        raise InputError(f"{value.doubt}. Write the number itself in {d.place}.")
    return value.number


def set_parameter(d: Description, name: str, value: Value) -> None:
    """In the model, and as MATLAB's variable of that name."""
    d.set_value(name, value)
    d.matlab.base.set(name, matlab.scalar(as_matlab(d.values[name], name)))


def read_assignment(d: Description) -> None:
    """`name = expression;` for a declared name."""
    token, tree = d.parse("assignment").children
    set_parameter(d, d.require(token, "parameters"), evaluate(d, tree))


def read_initial_values(d: Description) -> None:
    """initval, or endval: either sets the point from which a steady state is sought."""
    if "learnt_in" in d.statement.text:
        return d.skip(d.statement.text)
    for _ in d.lines():
        name, tree = d.parse("assignment").children
        d.initial[d.require(name, "var", "varexo", "varexo_det")] = d.in_branch(evaluate(d, tree))
        d.solved.pop(name, None)
    return None


def read_homotopy(d: Description) -> None:
    """Only the values at which it ends count: the steady state is sought there directly."""
    for _ in d.lines():
        target, *fields = d.parse("estimated").children
        name = d.require(target.children[0], "parameters", "varexo", "varexo_det")
        if fields and fields[-1]:
            d.homotopy[name] = d.in_branch(evaluate(d, fields[-1]))


def at_present_values(d: Description, formulas: list[Node]) -> list[float]:
    """Formulas of steady_state_model, as numbers; nan where a parameter has no value yet."""
    return d.graph.evaluate(formulas, lambda x: d.present_value(x.name).number)
