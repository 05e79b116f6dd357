"""Constants, elementary functions, and the making and reshaping of arrays."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..errors import CannotFollow
from ..indexing import join, take
from ..machine import Machine, numeric
from ..operators import ELEMENTWISE, binary, elementwise, solve, transpose, unary
from ..values import Array, Value, as_array, flat, is_text, like, parts, plain, row, scalar
from .registry import builtin, builtins

_CONSTANTS = {
    **dict.fromkeys(("NaN", "nan", "NA"), math.nan),
    **dict.fromkeys(("Inf", "inf"), math.inf),
    **{"zeros": 0.0, "ones": 1.0, "true": True, "false": False, "pi": math.pi},
    **{"realmax": sys.float_info.max, "realmin": sys.float_info.min},
}
_OPERATORS = {
    **{"plus": "+", "minus": "-", "times": ".*", "rdivide": "./", "power": ".^", "mtimes": "*"},
    **{"mldivide": "\\", "mrdivide": "/", "mpower": "^", "and": "&", "or": "|", "eq": "==", "ne": "~="},
}


def shape_from(machine: Machine, sizes: Sequence[Value]) -> tuple[int, int]:
    """As `zeros` takes it: nothing, n, m and n, or a vector."""
    numbers = [number for size in sizes for number in flat(machine.settled(size)).tolist()] or [1]
    if any(map(is_text, sizes)) or any(n != 1 for n in numbers[2:]) or any(n % 1 for n in numbers):
        raise CannotFollow("arrays have two dimensions here, of whole numbers")
    machine.allocate(shape := (max(numbers[0], 0), max(numbers[:2][-1], 0)))
    return int(shape[0]), int(shape[1])


def _filled(number: float, machine: Machine, *sizes: Value) -> Array:
    return np.full(shape_from(machine, sizes), number)


def _applied(name: str, machine: Machine, *values: Value) -> Array:
    return elementwise(machine, name, *values)


def _operated(symbol: str, machine: Machine, left: Value, right: Value) -> Array:
    return binary(machine, symbol, left, right)


def rearranged(machine: Machine, value: Value, how: Callable[[Array], Array]) -> Value:
    machine.allocate(parts(value).shape, parts(value).dtype == object)
    return like(value, how(parts(value)))


builtins(**{name: partial(_filled, number) for name, number in _CONSTANTS.items()})
builtins(**{name: partial(_applied, name) for name in ELEMENTWISE if name.isidentifier()})
builtins(**{name: partial(_operated, symbol) for name, symbol in _OPERATORS.items()})
builtins(
    **{"not": lambda m, x: unary(m, "~", x)},
    uminus=lambda m, x: unary(m, "-", x),
    double=lambda m, x: unary(m, "+", x),
    logical=lambda m, x: elementwise(m, "~=", x, scalar(0)),
    eps=lambda m, x=None: sys.float_info.epsilon if x is None else np.spacing(np.abs(m.settled(x))),
    eye=lambda m, *sizes: np.eye(*shape_from(m, sizes)),
    numel=lambda m, x: parts(x).size,
    length=lambda m, x: parts(x).size and max(parts(x).shape),
    ndims=lambda m, x: 2,
    rows=lambda m, x: len(parts(x)),
    columns=lambda m, x: parts(x).shape[1],
    isempty=lambda m, x: not parts(x).size,
    isscalar=lambda m, x: parts(x).size == 1,
    isvector=lambda m, x: 1 in parts(x).shape,
    isrow=lambda m, x: len(parts(x)) == 1,
    iscolumn=lambda m, x: parts(x).shape[1] == 1,
    isnumeric=lambda m, x: isinstance(x, np.ndarray) and x.dtype.kind in "fcO",
    islogical=lambda m, x: isinstance(x, np.ndarray) and x.dtype == bool,
    transpose=lambda m, x: transpose(".'", x),
    ctranspose=lambda m, x: transpose("'", x),
    squeeze=lambda m, x: x,
    full=lambda m, x: x,
    vec=lambda m, x: take(m, x, [None]),
    horzcat=lambda m, *values: join(m, values, 1),
    vertcat=lambda m, *values: join(m, values, 0),
    cat=lambda m, axis, *values: join(m, values, {1: 0, 2: 1}[m.whole(axis)]),
    fliplr=lambda m, x: rearranged(m, x, np.fliplr),
    flipud=lambda m, x: rearranged(m, x, np.flipud),
    tril=lambda m, x, k=None: rearranged(m, x, lambda a: np.tril(a, 0 if k is None else m.whole(k))),
    triu=lambda m, x, k=None: rearranged(m, x, lambda a: np.triu(a, 0 if k is None else m.whole(k))),
    circshift=lambda m, x, k: rearranged(m, x, lambda a: np.roll(a, m.whole(k), int(len(a) == 1))),
    inv=lambda m, x: solve(m, as_array(x), np.eye(*shape_from(m, [row(parts(x).shape)]))),
)


@builtin("isreal")
def _isreal(machine: Machine, value: Value) -> bool:
    """A traced number that would be complex is NaN."""
    array = as_array(value)
    return array.dtype.kind != "c" and not (array.dtype == object and np.isnan(numeric(array)).any())


@builtin("size", counted=True)
def _size(machine: Machine, wanted: int, value: Value, axis: Value | None = None) -> object:
    shape = parts(value).shape
    if axis is not None:
        return {1: shape[0], 2: shape[1]}.get(machine.whole(axis), 1)
    return row(shape) if wanted < 2 else (*shape, *[1] * (wanted - 2))


@builtin("reshape")
def _reshape(machine: Machine, value: Value, *sizes: Value) -> Value:
    shape = [
        -1 if not parts(size).size else int(n)
        for size in sizes
        for n in flat(machine.settled(size)).tolist() or [0]
    ]
    rows, columns = shape
    return rearranged(machine, value, lambda array: array.reshape((rows, columns), order="F"))


@builtin("repmat")
def _repmat(machine: Machine, value: Value, *sizes: Value) -> Value:
    times, array = shape_from(machine, sizes), parts(value)
    machine.allocate((len(array) * times[0], array.shape[1] * times[1]), array.dtype == object)
    return like(value, np.tile(array, times))


@builtin("kron")
def _kron(machine: Machine, left: Value, right: Value) -> Array:
    a, b = as_array(left), as_array(right)
    machine.allocate((len(a) * len(b), a.shape[1] * b.shape[1]))
    return elementwise(machine, "*", a.repeat(len(b), 0).repeat(b.shape[1], 1), np.tile(b, a.shape))


@builtin("diag")
def _diag(machine: Machine, value: Value, offset: Value | None = None) -> Array:
    array, k = as_array(value), 0 if offset is None else machine.whole(offset)
    if 1 not in array.shape:
        return plain(np.diag(array, k)[:, None])
    machine.allocate((array.size + abs(k),) * 2, array.dtype == object)
    return np.diag(flat(array if array.dtype == object else numeric(array)), k)


@builtin("linspace")
def _linspace(machine: Machine, first: Value, last: Value, count: Value | None = None) -> Array:
    machine.allocate([n := 100 if count is None else machine.whole(count)])
    return machine.opaque(lambda a, b: [np.linspace(a.item(), b.item(), n) if n != 1 else b], [first, last])[
        0
    ]


@builtin("find", counted=True)
def _find(
    machine: Machine, wanted: int, value: Value, most: Value | None = None, end: Value | None = None
) -> object:
    array = machine.settled(value)
    machine.allocate(array.shape)
    found = np.flatnonzero(flat(array))
    if most is not None:
        last = end is not None and "".join(flat(as_array(end))) == "last"
        found = found[-machine.whole(most) :] if last else found[: machine.whole(most)]
    found = found[None] if len(array) == 1 else found[:, None]
    return found + 1.0 if wanted < 2 else (found % len(array) + 1.0, found // len(array) + 1.0)
