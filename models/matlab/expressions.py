"""The values of expressions, and assignments to parts of variables."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import indexing, operators
from .errors import CannotFollow
from .indexing import Index
from .machine import Machine
from .scope import Scope
from .syntax import Syntax
from .values import (
    EMPTY,
    Array,
    Cell,
    Handle,
    Stored,
    Struct,
    Value,
    chars,
    fields_of,
    flat,
    known,
    objects,
    parts,
    scalar,
    struct,
    text_of,
)

_CHAINS = ("union", "intersection", "comparison", "sum", "product")


class Evaluator(Machine, ABC):
    def __init__(self) -> None:
        super().__init__()
        self.base = self.scope = Scope({})
        self._ends: list[tuple[Value, int, int]] = []
        """For each index that is being read: its array, its position, and the number of indices."""

    @abstractmethod
    def call(self, name: str, arguments: Sequence[Value], wanted: int) -> list[Value]:
        """The outputs of a function, of which so many are wanted."""

    @abstractmethod
    def within(self, scope: Scope) -> Any:
        """A context manager, in which code runs in another scope."""

    def value(self, tree: Syntax) -> Value:
        self.spend()
        match tree.data, tree.children:
            case "reference", _:
                if len(found := self.values(tree)) != 1:
                    raise CannotFollow(f"'{tree.children[0]}' gives {len(found)} values where one is needed")
                return found[0]
            case "number", [text]:
                return scalar(float(str(text).lower().replace("d", "e")))
            case chain, [first, *rest] if chain in _CHAINS:
                result = self.value(first)
                for symbol, operand in zip(rest[::2], rest[1::2], strict=True):
                    result = operators.binary(self, str(symbol), result, self.value(operand))
                return result
            case "group", [inner]:
                return self.value(inner)
            case "unary", [symbol, operand]:
                return operators.unary(self, str(symbol), self.value(operand))
            case "power", [first, *rest]:
                return self._powers(self.value(first), rest)
            case "either", operands:
                return scalar(any(self.truth(self.value(operand)) for operand in operands))
            case "both", operands:
                return scalar(all(self.truth(self.value(operand)) for operand in operands))
            case "range", [start, *step, stop] if len(step) < 2:
                ends = (
                    self.number(self.value(end)) if end else 1.0 for end in (start, *(step or [None]), stop)
                )
                return operators.colon(self, *ends)
            case "string", [str(text)]:
                self.spend(len(text) / 10)
                return chars(text[1:-1].replace('""', '"'))
            case "numbers", [text]:
                return self._numbers(str(text)[1:-1])
            case "matrix" | "cell", rows:
                return self._literal(rows, tree.data == "cell")
            case "handle", [name]:
                return self.handle(str(name))
            case "anonymous", [inputs, body]:
                return self._anonymous(list(map(str, inputs.children)) if inputs else [], body)
        raise CannotFollow("its syntax is not understood")

    def values(self, tree: Syntax, wanted: int = 1) -> list[Value]:
        """Several, from a function's outputs or from the contents of several cells."""
        if tree.data != "reference":
            return [self.value(tree)]
        name, *steps = str(tree.children[0]), *tree.children[1:]
        if name == "end" and self._ends:
            return [scalar(indexing.extent(*self._ends[-1]))]
        if (stored := self.scope.get(name)) is not None:
            found = [known(stored)]
        else:
            arguments = self._arguments(steps.pop(0)) if steps and steps[0].data == "round" else []
            found = self.call(name, arguments, 1 if steps else wanted)[: 1 if steps else max(wanted, 1)]
        for position, step in enumerate(steps, 1):
            if len(found) != 1:
                raise CannotFollow(f"a part of '{name}' is {len(found)} values where one is needed")
            found = self._part(found[0], step, wanted if position == len(steps) else 1)
        return found

    def reference(
        self, name: str, fields: Sequence[str], brackets: Sequence[Sequence[Value]], wanted: int
    ) -> list[Value]:
        """For `name.field(arguments)` in another language, which has computed the arguments."""
        if (stored := self.scope.get(name)) is None:
            found = self.call(name, brackets[0] if brackets else [], wanted)
            brackets = brackets[1:]
        else:
            found = [known(stored)]
        for field in fields if found else ():
            found = self._part(found[0], Syntax("field", [field]), 1)[:1]
        for arguments in brackets if found else ():
            whole = found[0]
            found = (
                whole.call(arguments, wanted)
                if isinstance(whole, Handle)
                else [indexing.take(self, whole, arguments)]
            )
            if not found:
                break
        return found

    def handle(self, name: str) -> Handle:
        home = Scope(self.scope.shared, self.scope.functions)

        def call(arguments: Sequence[Value], wanted: int) -> list[Value]:
            with self.within(home):
                return self.call(name, arguments, wanted)

        return Handle(call)

    def assign(self, target: Syntax, new: Value) -> None:
        if target.data != "reference":
            raise CannotFollow("it assigns to something that is no variable")
        name, *steps = str(target.children[0]), *target.children[1:]
        self.scope.set(name, self._replaced(self.scope.get(name), steps, new))

    def delete(self, target: Syntax) -> None:
        """For `x(...) = []`."""
        *path, last = target.children
        whole = self.value(Syntax("reference", path))
        self.assign(Syntax("reference", path), indexing.delete(self, whole, self._indices(whole, last)))

    def _powers(self, result: Value, rest: list[Any]) -> Value:
        following = iter(rest)
        for symbol in following:
            if symbol.type == "TRANSPOSE":
                result = operators.transpose(str(symbol), result)
            else:
                result = operators.binary(self, str(symbol), result, self.value(next(following)))
        return result

    def _numbers(self, text: str) -> Array:
        self.spend(len(text) / 100)
        text = text.lower().replace("d", "e").replace(",", " ")
        rows = [line.split() for line in re.split("[;\n]", re.sub(r"na\b", "nan", text)) if line.strip()]
        if len(set(map(len, rows))) > 1:
            raise CannotFollow("its rows differ in length")
        self.allocate((len(rows), len(rows[0])))
        return np.array(rows, dtype=float)

    def _literal(self, rows: list[Syntax], cell: bool) -> Value:
        joined: list[Value] = []
        for row in rows:
            items = [value for item in row.children for value in self.values(item)]
            if cell:
                joined.append(Cell(objects(items, (1, -1))))
            elif items:
                joined.append(indexing.join(self, items, 1))
        return indexing.join(self, joined, 0)

    def _anonymous(self, inputs: list[str], body: Syntax) -> Handle:
        names = {str(part.children[0]) for part in body.find_data("reference")}
        self.spend(len(names))
        captured = {name: value for name in names if (value := self.scope.get(name)) is not None}
        home = Scope(self.scope.shared, self.scope.functions, doubt=self.scope.doubt)

        def call(arguments: Sequence[Value], wanted: int) -> list[Value]:
            if len(arguments) > len(inputs):
                raise CannotFollow("a function is given too many arguments")
            with self.within(replace(home, variables=captured | dict(zip(inputs, arguments, strict=False)))):
                return self.values(body, wanted)

        return Handle(call)

    def _arguments(self, step: Syntax) -> list[Value]:
        return [
            v for each in step.children for v in ([chars(":")] if each.data == "colon" else self.values(each))
        ]

    def _indices(self, whole: Value, step: Syntax) -> list[Index]:
        indices: list[Index] = []
        for position, each in enumerate(step.children):
            self._ends.append((whole, position, len(step.children)))
            try:
                indices += [None] if each.data == "colon" else self.values(each)
            finally:
                self._ends.pop()
        return indices

    def _field_name(self, step: Syntax) -> str:
        (name,) = step.children
        return str(name) if isinstance(name, str) else text_of(self.value(name))

    def _part(self, whole: Value, step: Syntax, wanted: int) -> list[Value]:
        self.spend()
        if step.data == "field":
            name = self._field_name(step)
            if not isinstance(whole, Struct) or not any(name in fields for fields in whole.items.flat):
                raise CannotFollow(f"the field '{name}' is not known")
            self.spend(whole.items.size)
            return [known(fields.get(name, EMPTY)) for fields in flat(whole.items)]
        if isinstance(whole, Handle) and step.data == "round":
            return whole.call(self._arguments(step), wanted)[: max(wanted, 1)]
        part = indexing.take(self, whole, self._indices(whole, step))
        if step.data == "round":
            return [part]
        if not isinstance(part, Cell):
            raise CannotFollow("curly brackets index something that is no cell")
        return list(map(known, flat(part.items)))

    def _replaced(self, old: Stored | None, steps: list[Syntax], new: Value) -> Value:
        if not steps:
            return new
        step, *rest = steps
        whole = EMPTY if old is None else known(old)
        if step.data == "field":
            fields = fields_of(whole) if parts(whole).size else {}
            name = self._field_name(step)
            self.spend(len(fields) / 20)
            return struct(fields | {name: self._replaced(fields.get(name), rest, new)})
        indices = self._indices(whole, step)
        if step.data == "curly" and parts(whole).size and not isinstance(whole, Cell):
            raise CannotFollow("curly brackets index something that is no cell")
        if rest:
            part: Stored | None = self._existing(whole, indices)
            if step.data == "curly" and isinstance(part, Cell):
                part = part.items[0, 0]
            new = self._replaced(part, rest, new)
        return indexing.put(self, whole, indices, Cell(objects([new])) if step.data == "curly" else new)

    def _existing(self, whole: Value, indices: list[Index]) -> Value | None:
        try:
            part = indexing.take(self, whole, indices)
        except CannotFollow:
            return None
        if parts(part).size != 1:
            raise CannotFollow("it assigns to a part of several elements at once")
        return part
