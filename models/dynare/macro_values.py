"""The macro language's values (bool, float, str, tuple and list) and its operators and functions."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate

from .syntax import Fault

MAX_ITEMS = 100_000  # in an array or a string, counting those nested in it

Array = list["MacroValue"]
MacroValue = bool | float | str | tuple["MacroValue", ...] | Array

_ORDER: dict[str, Callable[..., bool]] = {
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
}
_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}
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


def real(value: MacroValue) -> float:
    if not isinstance(value, bool | float):
        raise TypeError
    return float(value)


def sequence(value: MacroValue) -> Sequence[MacroValue]:
    if isinstance(value, bool | float):
        raise TypeError
    return value


def show(value: MacroValue) -> str:
    """A value as it is written into the model."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, str):
        return value
    inside = ", ".join(map(show, value))
    return f"[{inside}]" if isinstance(value, list) else f"({inside})"


def size(value: MacroValue, depth: int = 0) -> int:
    """The number of items in a value, which must be within the limits."""
    if depth > 20:
        raise Fault("macro arrays are nested more than 20 deep.")
    total = len(value) if isinstance(value, str) else 1
    for item in value if isinstance(value, list | tuple) else ():
        total = _within_limit(total + size(item, depth + 1))
    return _within_limit(total)


def _within_limit(count: float) -> int:
    if not count <= MAX_ITEMS:
        raise Fault(f"a macro array or string may hold at most {MAX_ITEMS:,} items.")
    return int(count)


def truth(value: MacroValue) -> bool:
    if not isinstance(value, bool | float):
        raise Fault("a macro condition must be a number, true or false.")
    return bool(value)


def span(first: float, *others: float) -> Array:
    """first:last, or first:step:last."""
    step, last = others if others[1:] else (1, *others)
    count = _within_limit(max((last - first) / step + 2, 0))
    # Dynare adds the step again and again, so that 0.1:0.1:0.3 stops short of its end.
    return [x for x in accumulate([step] * count, initial=first) if (last - x) * step >= 0]


def pick(value: MacroValue, indices: Array) -> MacroValue:
    """value[indices], counted from 1. A single index gives the item itself."""
    items = []
    for index in indices:
        for i in index if isinstance(index, list) else [index]:
            every = sequence(value)
            position = int(i if isinstance(i, str) else real(i))
            if i != position or not 1 <= position <= len(every):
                raise Fault(f"the index {show(i)} is not a whole number from 1 to {len(every)}.")
            items.append(every[position - 1])
    return "".join(map(show, items)) if isinstance(value, str) else items[0] if len(items) == 1 else items


def unary(symbol: str, a: MacroValue) -> MacroValue:
    """A sign, a negation or a cast."""
    if symbol in "+-":
        return -real(a) if symbol == "-" else real(a)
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
    number = float(a) if isinstance(a, str) else real(a)
    return number if kind == "real" else bool(number)


def binary(symbol: str, a: MacroValue, b: MacroValue) -> MacroValue:
    """Raises TypeError, or a kin of it, where the operator does not apply."""
    if symbol in ("==", "!="):
        return (type(a) is type(b) and a == b) == (symbol == "==")
    if symbol in _ORDER:
        return _ORDER[symbol](a, b)
    if isinstance(a, list):
        return _on_arrays(symbol, a, b)
    if symbol == "+" and isinstance(a, str) and isinstance(b, str):
        return a + b
    return _ARITHMETIC[symbol](real(a), real(b))


def _on_arrays(symbol: str, a: Array, b: MacroValue) -> Array:
    if symbol == "^":
        if b not in range(1, 21):
            raise ValueError
        return reduce(partial(_on_arrays, "*"), [a] * int(real(b)))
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


def _spread(item: MacroValue) -> tuple[MacroValue, ...]:
    return item if isinstance(item, tuple) else (item,)


def call(name: str, arguments: Array) -> MacroValue:
    """One of FUNCTIONS."""
    if name in _NUMERIC:
        return float(_NUMERIC[name](*map(real, arguments)))
    (value,) = arguments
    if name in ("empty", "isempty"):
        return not sequence(value)
    if name in ("length", "sum"):
        return float(len(sequence(value)) if name == "length" else sum(map(real, sequence(value))))
    return type(value) is _TYPES[name[2:]]
