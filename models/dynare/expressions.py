"""From the syntax tree of an expression to a node of the graph."""

import math
from collections.abc import Callable, Sequence

from lark import Token

from ...kernels.dsge import tape as op
from ..source import excerpt
from .derivatives import normal_density
from .graph import ExpressionGraph, Node, Operand
from .keywords import words
from .syntax import Fault, Syntax, number

Resolver = Callable[[Token, list[list[Node]]], Operand | None]
"""Gives the value of a name, with its lists of arguments if it has any. None leaves it to the built-ins."""

_OPERATORS = {
    "+": op.ADD,
    "-": op.SUBTRACT,
    "*": op.MULTIPLY,
    "/": op.DIVIDE,
    "^": op.POWER,
    "<": op.LESS,
    "<=": op.LESS_EQUAL,
    "==": op.EQUAL,
}
_ON_THE_TAPE = {"ln": op.LOG, "gammaln": op.LOG_GAMMA} | {
    name: getattr(op, name.upper())
    for name in words(
        "exp log sqrt cbrt abs sign erf sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
        " floor min max"
    )
}
_NORMAL = words("normcdf normpdf norminv logncdf")
_NO_DERIVATIVE = words("norminv floor ceil round gamma gammaln")  # MATLAB's, so not for variables
_FUNCTIONS = {*_ON_THE_TAPE, *_NORMAL, *_NO_DERIVATIVE, "log10", "log2", "erfc"}


class UnknownName(Fault):
    """A name that is neither the file's nor built in."""

    def __init__(self, name: Token, called: bool) -> None:
        super().__init__(f"'{excerpt(name)}' is not declared.", name)
        self.name = str(name)
        self.called = called


def build(graph: ExpressionGraph, tree: Syntax, resolve: Resolver) -> Node:
    """The node of an expression. Each part is built before the whole, without recursion."""
    nodes: dict[int, Node] = {}
    for subtree in tree.iter_subtrees():
        value: Operand
        match subtree.data, subtree.children:
            case "number", [text]:
                value = number(text)
            case "string", [text]:
                raise Fault(f"the text {excerpt(text)} stands where a number should.", text)
            case "unary", [sign, operand]:
                a = nodes[id(operand)]
                value = a if sign == "+" else -a if sign == "-" else _is_zero(a)
            case "binary", [left, symbol, right]:
                value = _binary(symbol.lstrip("."), nodes[id(left)], nodes[id(right)])
            case "name" | "call", [name, *brackets]:
                arguments = [[nodes[id(argument)] for argument in group.children] for group in brackets]
                resolved = resolve(name, arguments)
                value = _built_in(name, arguments) if resolved is None else resolved
            case _:
                continue  # a list of arguments, which its call reads
        nodes[id(subtree)] = graph.node(value)
    return nodes[id(tree)]


def applied(name: str, operands: Sequence[Node]) -> Node:
    """An operator or a function, by MATLAB's name for it. Raises Fault if there is none."""
    if name.isidentifier():
        return operands[0].graph.node(_built_in(Token("NAME", name, 0), [list(operands)]))
    return _binary(name, *operands)


def _is_zero(a: Node) -> Node:
    return a.apply(op.EQUAL, 0)


def _binary(symbol: str, a: Node, b: Node) -> Node:
    if symbol in _OPERATORS:
        return a.apply(_OPERATORS[symbol], b)
    if symbol[0] == ">":
        return _binary(symbol.replace(">", "<"), b, a)
    if symbol[0] in "&|":
        return 1 - _is_zero(a).apply(op.MAX if symbol[0] == "&" else op.MIN, _is_zero(b))
    return 1 - a.apply(op.EQUAL, b)


def _built_in(token: Token, brackets: list[list[Node]]) -> Operand:
    name = token.lower()
    if not brackets and name in ("inf", "nan"):
        return float(name)
    if len(brackets) != 1 or name not in _FUNCTIONS:
        raise UnknownName(token, called=bool(brackets))
    (arguments,) = brackets
    counts = (1, 3) if name in _NORMAL else (2,) if name in ("min", "max") else (1,)
    if len(arguments) not in counts:
        raise Fault(f"{name} takes {' or '.join(map(str, counts))} argument(s).", token)
    if name in _NO_DERIVATIVE and any(argument.varies for argument in arguments):
        raise Fault(f"{name} can be applied to parameters, but not to variables.", token)
    return _normal(name, *arguments) if name in _NORMAL else _function(name, *arguments)


def _function(name: str, a: Node, b: Operand = 0) -> Node:
    match name:
        case "log10" | "log2":
            return a.apply(op.LOG) / math.log(int(name[3:]))
        case "erfc":
            return 2 * (-math.sqrt(2) * a).apply(op.NORMCDF)
        case "ceil":
            return -(-a).apply(op.FLOOR)
        case "round":
            return (a.apply(op.ABS) + 0.5).apply(op.FLOOR) * a.apply(op.SIGN)
        case "gamma":
            return a.apply(op.LOG_GAMMA).apply(op.EXP)
    return a.apply(_ON_THE_TAPE[name], b)


def _normal(name: str, x: Node, mean: Operand = 0, sd: Operand = 1) -> Node:
    if name == "norminv":
        return mean + sd * x.apply(op.NORMINV)
    z = ((x.apply(op.LOG) if name == "logncdf" else x) - mean) / sd
    return normal_density(z) / sd if name == "normpdf" else z.apply(op.NORMCDF)
