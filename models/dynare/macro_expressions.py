"""Evaluates macro expressions, within a budget of steps."""

from collections.abc import Iterator
from typing import Any

from ...errors import suggestion
from ..source import excerpt
from . import macro_values as values
from .macro_values import MacroValue
from .syntax import Fault, Syntax, number, parse

MAX_STEPS = 1_000_000
MAX_DEPTH = 150  # of operations and function calls within one another


class MacroEvaluator:
    """Holds the macro variables and functions."""

    def __init__(self, given: dict[str, MacroValue]) -> None:
        self.variables = dict(given)
        self.given = given  # by the job file
        self.functions: dict[str, tuple[list[str], Syntax]] = {}
        self.consulted: set[str] = set()
        self._trees: dict[tuple[str, str], Syntax] = {}
        self._steps = 0
        self._depth = 0

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise Fault(f"macro expansion takes over {MAX_STEPS:,} steps. Is a loop far too long?")

    def parsed(self, text: str, rule: str) -> list[Any]:
        """The parts of a directive's text, which a loop parses only once."""
        if (text, rule) not in self._trees:
            self.spend(10 + 2 * len(text))
            self._trees[text, rule] = parse(text, rule)
        return self._trees[text, rule].children

    def value(self, text: str) -> MacroValue:
        return self.evaluate(self.parsed(text, "value")[0])

    def is_defined(self, name: str) -> bool:
        self.consulted.add(name)
        return name in self.variables or name in self.functions

    def evaluate(self, tree: Syntax) -> MacroValue:
        self._depth += 1
        try:
            if self._depth > MAX_DEPTH:
                raise Fault(f"a macro expression is over {MAX_DEPTH} deep. Does a function call itself?")
            result = self._evaluate(tree.data, tree.children)
        except (TypeError, ValueError, ArithmeticError, KeyError):
            raise Fault("a macro operation is not defined for these values. Check their types.") from None
        finally:
            self._depth -= 1
        self.spend(1 + values.size(result) // 4)
        return result

    def _evaluate(self, rule: str, parts: list[Any]) -> MacroValue:
        match rule:
            case "number":
                return number(parts[0])
            case "string":
                return parts[0][1:-1]
            case "name":
                return self._variable(parts[0])
            case "either":
                return self.holds(parts[0]) or self.holds(parts[1])
            case "both":
                return self.holds(parts[0]) and self.holds(parts[1])
            case "unary":
                return values.unary(parts[0], self.evaluate(parts[1]))
            case "binary":
                return self._binary(*parts)
            case "call":
                return self._call(parts[0], parts[1:])
            case "filter":
                return list(self.each(*parts))
            case "comprehension":
                return [self.evaluate(parts[0]) for _ in self.each(*parts[1:])]
            case "array" if [part.data for part in parts] == ["range"]:  # [1:3] is 1:3, as in MATLAB
                return self.evaluate(parts[0])
        items = list(map(self.evaluate, parts))
        match rule:
            case "member":
                return items[0] in values.sequence(items[1])
            case "range":
                return values.span(*map(values.real, items))
            case "index":
                return values.pick(items[0], items[1:])
        return tuple(items) if rule == "tuple" else items

    def holds(self, tree: Syntax) -> bool:
        return values.truth(self.evaluate(tree))

    def each(self, membership: Syntax, condition: Syntax | None) -> Iterator[MacroValue]:
        """Go through `names in array when condition`, binding the names to each item in turn."""
        if membership.data != "member":
            raise Fault("a macro loop reads: name in array.")
        target, source = membership.children
        array = self.evaluate(source)
        names = target.children if target.data == "tuple" else [target]
        if any(name.data != "name" for name in names) or not isinstance(array, list):
            raise Fault("a macro loop reads: name in array.")
        for item in array:
            self.spend(1)
            parts = item if target.data == "tuple" else (item,)
            if not isinstance(parts, tuple) or len(parts) != len(names):
                raise Fault(f"each item of this loop must be a tuple of {len(names)}.")
            self.variables |= {name.children[0]: part for name, part in zip(names, parts, strict=True)}
            if condition is None or self.holds(condition):
                yield item

    def _binary(self, left: Syntax, symbol: str, right: Syntax) -> MacroValue:
        a, b = self.evaluate(left), self.evaluate(right)
        if symbol in ("==", "!=") and type(a) is not type(b):  # never equal, which a job cannot have meant
            for side, other in ((left, b), (right, a)):
                if side.data == "name" and side.children[0] in self.given:
                    shown = excerpt(values.show(other))
                    raise Fault(
                        f"`define` must give '{side.children[0]}' a value of the same type as {shown}."
                    )
        return values.binary(symbol, a, b)

    def _variable(self, name: str) -> MacroValue:
        if name.lower() in ("true", "false"):
            return name.lower() == "true"
        self.consulted.add(name)
        if name not in self.variables:
            raise Fault(
                f"the macro variable '{name}' is not defined. Use @#define, or `define` in the job file."
                + suggestion(name, self.variables)
            )
        return self.variables[name]

    def _call(self, name: str, trees: list[Syntax]) -> MacroValue:
        if name == "defined" and len(trees) == 1 and trees[0].data == "name":
            return self.is_defined(trees[0].children[0])
        arguments = list(map(self.evaluate, trees))
        if name not in self.functions:
            if name.lower() not in values.FUNCTIONS:
                raise Fault(f"there is no macro function '{name}'.")
            return values.call(name.lower(), arguments)
        names, body = self.functions[name]
        if len(names) != len(arguments):
            raise Fault(f"the macro function '{name}' takes {len(names)} arguments.")
        outer = self.variables
        self.spend(len(outer) // 50)
        self.variables = outer | dict(zip(names, arguments, strict=True))
        try:
            return self.evaluate(body)
        finally:
            self.variables = outer
