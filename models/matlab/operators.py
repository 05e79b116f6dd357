"""MATLAB's operators, and its functions that work element by element. All of them keep traces."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from .errors import CannotFollow
from .machine import Machine, narrowed, numeric
from .values import Array, Traced, Value, as_array, like, numbers_of, parts, plain, scalar


def _power(a: Array, b: Array) -> Array:
    with_root = np.isrealobj(a) and np.isrealobj(b) and ((a < 0) & (b != np.floor(b)) & np.isfinite(b)).any()
    return np.asarray(np.where(a < 0, (a + 0j) ** b, a**b) if with_root else a**b)


def _compared(test: np.ufunc) -> Callable[[Array, Array], Array]:
    return lambda a, b: test(a.real, b.real)


def _of_one(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """numpy's own would take a second argument as the place for its result."""
    return lambda x: function(x)


def _normal(function: Callable[[Array], Array]) -> Callable[..., Array]:
    return lambda x, mean=0.0, sd=1.0: function((x - mean) / sd)


def _normal_density(x: Array, mean: Any = 0.0, sd: Any = 1.0) -> Array:
    return np.asarray(np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi)))


def _round(x: Array, digits: Any = 0.0) -> Array:
    """Halves go away from zero."""
    return np.asarray(np.sign(x) * np.floor(np.abs(x) * 10**digits + 0.5) / 10**digits)


def _modulus(a: Array, b: Array) -> Array:
    """A remainder that is only rounding error is zero."""
    whole = np.abs(a / b - np.round(a / b)) < 2e-16 * np.abs(a / b)
    return np.where(b == 0, a, np.where(whole, 0.0, np.mod(a, b)))


_AS_IN_NUMPY = "exp expm1 log1p abs sign floor ceil sin cos tan sinh cosh tanh cbrt real imag conj"
_AS_IN_SCIPY = "erf erfc erfinv erfcinv gamma gammaln"
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": _power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": _compared(np.less),
    "<=": _compared(np.less_equal),
    ">": _compared(np.greater),
    ">=": _compared(np.greater_equal),
    "&": np.logical_and,
    "|": np.logical_or,
    "min": lambda a, b: np.fmin(a, b),
    "max": lambda a, b: np.fmax(a, b),
    **{name: _of_one(getattr(np, name)) for name in _AS_IN_NUMPY.split()},
    **{name: _of_one(getattr(special, name)) for name in _AS_IN_SCIPY.split()},
    **{name: getattr(np.emath, name) for name in ("sqrt", "log", "log2", "log10")},
    **{
        f"a{name}": _of_one(getattr(np, f"arc{name}"))
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "round": _round,
    "fix": _of_one(np.trunc),
    "mod": _modulus,
    "rem": lambda a, b: np.fmod(a, b),
    "nthroot": lambda x, n: np.where(n % 2 == 1, np.sign(x) * np.abs(x) ** (1 / n), x ** (1 / n)),
    "isnan": _of_one(np.isnan),
    "isinf": _of_one(np.isinf),
    "isfinite": _of_one(np.isfinite),
    "normcdf": _normal(special.ndtr),
    "normpdf": _normal_density,
    "norminv": lambda p, mean=0.0, sd=1.0: mean + sd * special.ndtri(p),
    "logncdf": lambda x, mean=0.0, sd=1.0: special.ndtr((np.log(np.maximum(x, 0)) - mean) / sd),
    "lognpdf": lambda x, mean=0.0, sd=1.0: np.where(x <= 0, 0.0, _normal_density(np.log(x), mean, sd) / x),
    "logninv": lambda p, mean=0.0, sd=1.0: np.exp(mean + sd * special.ndtri(p)),
}


def elementwise(machine: Machine, name: str, *values: Value) -> Array:
    arrays = list(map(as_array, values))
    shape = arrays[0].shape
    if any(array.shape != shape for array in arrays):
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays))
        except ValueError:
            raise CannotFollow(f"the sizes of the two sides of '{name}' do not agree") from None
    traced = machine.tracer.active and any(array.dtype == object for array in arrays)
    machine.allocate(shape)
    result = narrowed(np.asarray(ELEMENTWISE[name](*map(numeric, arrays))))
    if not traced:
        return result
    machine.spend(result.size)
    if result.dtype.kind == "c":
        result = np.where(result.imag == 0, result.real, np.nan)

    def trace(number: float, *operands: Traced | float) -> Traced | float:
        if any(type(operand) is Traced for operand in operands):
            return Traced(number, machine.tracer.origin(name, operands))
        return number

    operands = [array if array.dtype == object else numeric(array) for array in arrays]
    return plain(np.asarray(np.frompyfunc(trace, 1 + len(arrays), 1)(result, *operands)))


def unary(machine: Machine, symbol: str, value: Value) -> Array:
    if symbol == "~":
        return elementwise(machine, "==", value, scalar(0))
    return elementwise(machine, "*", scalar(-1 if symbol == "-" else 1), value)


def binary(machine: Machine, symbol: str, left: Value, right: Value) -> Array:
    a, b = as_array(left), as_array(right)
    if symbol in ("\\", ".\\") and (symbol == ".\\" or a.size == 1):
        return elementwise(machine, "/", b, a)
    if symbol == "\\":
        return solve(machine, a, b)
    if symbol == "*" and a.size != 1 != b.size:
        return matrix_product(machine, a, b)
    if symbol == "/" and b.size != 1:
        return solve(machine, b.T, a.T).T
    if symbol == "^" and (a.size != 1 or b.size != 1):
        return _matrix_power(machine, a, machine.whole(b))
    return elementwise(machine, symbol.lstrip("."), a, b)


def transpose(symbol: str, value: Value) -> Value:
    turned = parts(value).T
    return like(value, turned.conj() if symbol == "'" and turned.dtype.kind == "c" else turned)


def matrix_product(machine: Machine, a: Array, b: Array) -> Array:
    (rows, inner), columns = a.shape, b.shape[1]
    if inner != len(b):
        raise CannotFollow("the sizes of the two sides of '*' do not agree")
    machine.allocate((rows, columns))
    if not _is_traced(machine, a, b):
        machine.compute(rows * inner * columns)
        return narrowed(numeric(a) @ numeric(b))
    terms = (elementwise(machine, "*", a[:, [k]], b[[k]]) for k in range(inner))
    return reduce(partial(elementwise, machine, "+"), terms, np.zeros((rows, columns)))


def solve(machine: Machine, a: Array, b: Array) -> Array:
    """a \\ b: exactly if `a` is square, and otherwise by least squares."""
    if len(a) != len(b):
        raise CannotFollow("the sizes of the two sides of a matrix division do not agree")
    machine.allocate((a.shape[1], b.shape[1]))
    machine.compute(10 * a.size * (a.shape[1] + b.shape[1]))
    plainly = numeric(a)
    if not np.isfinite(plainly).all():
        return machine.opaque(lambda *_: [np.full((a.shape[1], b.shape[1]), np.nan)], [a, b])[0]
    if np.linalg.matrix_rank(plainly) < a.shape[1]:
        raise CannotFollow("it divides by a singular matrix, to which MATLAB and Octave give unlike answers")
    if len(a) != a.shape[1]:
        return machine.opaque(lambda x, y: [np.linalg.lstsq(x, y)[0]], [a, b])[0]
    if not _is_traced(machine, a, b):
        return narrowed(np.linalg.solve(plainly, numeric(b)))
    return _eliminate(
        machine, np.hstack([each if each.dtype == object else numeric(each) for each in (a, b)])
    )


def _eliminate(machine: Machine, system: Array) -> Array:
    """Gauss-Jordan elimination, operation by operation, with the pivots that suit the present numbers."""
    size = len(system)
    for k in range(size):
        order = np.arange(size)
        pivot = k + int(np.abs(numbers_of(system[k:, [k]])).argmax())
        order[[k, pivot]] = pivot, k
        system = system[order]
        top = elementwise(machine, "/", system[[k]], system[[k]][:, [k]])
        system = elementwise(machine, "-", system, elementwise(machine, "*", system[:, [k]], top)).astype(
            object
        )
        system[k] = top[0]
    return plain(system[:, size:])


def _matrix_power(machine: Machine, a: Array, power: int) -> Array:
    machine.allocate((len(a), len(a)))
    result: Array = np.eye(len(a))
    base = solve(machine, a, result) if power < 0 else a
    for bit in f"{abs(power):b}":
        result = matrix_product(machine, result, result)
        result = matrix_product(machine, result, base) if bit == "1" else result
    return result


def _is_traced(machine: Machine, a: Array, b: Array) -> bool:
    return machine.tracer.active and object in (a.dtype, b.dtype)


def colon(machine: Machine, start: float, step: float, stop: float) -> Array:
    """An end that is missed by rounding error alone is reached."""
    steps = (stop - start) / step if step else -1.0
    if not steps > -1e-10:
        return np.zeros((1, 0))
    machine.allocate((1, steps + 1))
    count = int(steps * (1 + 1e-15) + 1e-10) + 1
    return (np.minimum if step > 0 else np.maximum)(start + step * np.arange(count), stop)[None]
