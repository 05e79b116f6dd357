"""The macro language's values (bool, float, str, tuple and list) and its operators and functions."""

import math
import operator
from collections.abc import Callable
from typing import Any

from .syntax import Fault

MAX_ITEMS = 100_000  # in an array or a string, counting those nested in it

_ORDER = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow}
_TYPES = {"boolean": bool, "real": float, "string": str, "tuple": tuple, "array": list}
_FROM_MATH = "exp log log10 sin cos tan asin acos atan sqrt cbrt floor ceil trunc erf erfc gamma lgamma"
_NUMERIC: dict[str, Callable[..., float]] = {name: getattr(math, name) for name in _FROM_MATH.split()} | {
    "ln": math.log,
    "abs": abs,
    "min": min,
    "max": max,
    "mod": math.fmod,
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "normpdf": lambda x, m=0, s=1: math.exp(-(((x - m) / s) ** 2) / 2) / (s * math.sqrt(2 * math.pi)),
    "normcdf": lambda x, m=0, s=1: math.erfc((m - x) / (s * math.sqrt(2))) / 2,
}
FUNCTIONS = {*_NUMERIC, "length", "empty", "isempty", "sum", *(f"is{name}" for name in _TYPES)}


def show(value: Any) -> str:
    """A value as it is written into the model."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, str):
        return value
    inside = ", ".join(map(show, value))
    return f"[{inside}]" if isinstance(value, list) else f"({inside})"


def size(value: Any, depth: int = 0) -> int:
    """The number of items in a value, which must be within the limits."""
    if depth > 20:
        raise Fault("macro arrays are nested more than 20 deep.")
    total = len(value) if isinstance(value, str) else 1
    for item in value if isinstance(value, list | tuple) else ():
        total = _within_limit(total + size(item, depth + 1))
    return _within_limit(total)


def _within_limit(count: Any) -> int:
    if not count <= MAX_ITEMS:
        raise Fault(f"a macro array or string may hold at most {MAX_ITEMS:,} items.")
    return int(count)


def truth(value: Any) -> bool:
    if not isinstance(value, bool | float):
        raise Fault("a macro condition must be a number, true or false.")
    return bool(value)


def span(first: float, step: float, last: float) -> list[float]:
    """first:step:last."""
    count = _within_limit(max((last - first) / step + 1 + 1e-10, 0))
    return [first + i * step for i in range(count)]


def pick(value: Any, indices: list[Any]) -> Any:
    """value[indices], counted from 1. A single index gives the item itself."""
    flat = [i for index in indices for i in (index if isinstance(index, list) else [index])]
    for i in flat:
        if i != int(i) or not 1 <= i <= len(value):
            raise Fault(f"the index {show(i)} is not a whole number from 1 to {len(value)}.")
    items = [value[int(i) - 1] for i in flat]
    return "".join(items) if isinstance(value, str) else items[0] if len(items) == 1 else items


def unary(symbol: str, a: Any) -> Any:
    """A sign, a negation or a cast."""
    if symbol in "+-":
        return -float(+a) if symbol == "-" else float(+a)
    if symbol == "!":
        return not truth(a)
    kind = symbol[1:-1].strip()
    if kind == "string":
        return show(a)
    if kind in ("tuple", "array"):
        return _TYPES[kind](a if isinstance(a, list | tuple) else [a])
    if isinstance(a, list | tuple):
        (a,) = a
    if kind == "bool" and isinstance(a, str) and a.lower() in ("true", "false"):
        return a.lower() == "true"
    return float(a) if kind == "real" else bool(float(a))


def binary(symbol: str, a: Any, b: Any) -> Any:
    """Raises TypeError, or a kin of it, where the operator does not apply."""
    if symbol in ("==", "!="):
        return (type(a) is type(b) and a == b) == (symbol == "==")
    if symbol in _ORDER:
        return _ORDER[symbol](a, b)
    if isinstance(a, list):
        return _on_arrays(symbol, a, b)
    if symbol == "+" and isinstance(a, str):
        return a + b
    return float(_ARITHMETIC[symbol](+a, +b))


def _on_arrays(symbol: str, a: list[Any], b: Any) -> list[Any]:
    if symbol == "^":
        if b != int(b) or not 1 <= b <= 20:
            raise ValueError
        result = a
        for _ in range(int(b) - 1):
            result = _on_arrays("*", result, a)
        return result
    if not isinstance(b, list) or symbol == "/":
        raise TypeError
    if symbol == "+":
        return a + b
    if symbol == "*":
        _within_limit(len(a) * size(b) + len(b) * size(a))
        return [(*_spread(x), *_spread(y)) for x in a for y in b]
    if symbol == "-":
        unwanted = set(map(repr, b))
        return [x for x in a if repr(x) not in unwanted]
    present = set(map(repr, a))
    if symbol == "&":
        return [x for x in b if repr(x) in present]
    return a + list({repr(x): x for x in b if repr(x) not in present}.values())


def _spread(item: Any) -> tuple[Any, ...]:
    return item if isinstance(item, tuple) else (item,)


def call(name: str, arguments: list[Any]) -> Any:
    """One of FUNCTIONS."""
    if name in _NUMERIC:
        return float(_NUMERIC[name](*(+argument for argument in arguments)))
    (value,) = arguments
    if name in ("empty", "isempty"):
        return len(value) == 0
    if name in ("length", "sum"):
        return float(len(value) if name == "length" else sum(value))
    return type(value) is _TYPES[name[2:]]
