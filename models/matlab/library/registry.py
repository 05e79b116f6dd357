"""How a Python function becomes one of MATLAB's. It is given the interpreter, and then MATLAB's arguments."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..values import Cell, Handle, Struct, Value, chars, scalar

if TYPE_CHECKING:
    from ..interpreter import Interpreter

Builtin = Callable[["Interpreter", Sequence[Value], int], list[Value]]
"""The last argument is the number of outputs that are wanted."""
F = TypeVar("F", bound=Callable[..., Any])

LIBRARY: dict[str, Builtin] = {}


def as_builtin(function: Callable[..., Any], counted: bool = False) -> Builtin:
    """It returns a value, a number or a string; or a tuple of them, or None.

    If `counted`, its argument after the interpreter is the number of outputs that are wanted.
    """

    def call(interpreter: "Interpreter", arguments: Sequence[Value], wanted: int) -> list[Value]:
        result = function(interpreter, *[wanted] * counted, *arguments)
        return [] if result is None else list(map(_value, result if isinstance(result, tuple) else [result]))

    return call


def builtin(*names: str, counted: bool = False) -> Callable[[F], F]:
    def register(function: F) -> F:
        LIBRARY.update(dict.fromkeys(names, as_builtin(function, counted)))
        return function

    return register


def builtins(**functions: Callable[..., Any]) -> None:
    LIBRARY.update({name: as_builtin(function) for name, function in functions.items()})


def _value(result: Any) -> Value:
    if isinstance(result, np.ndarray | Cell | Struct | Handle):
        return result
    return chars(result) if isinstance(result, str) else scalar(np.asarray(result).item())
