"""Sums, statistics and linear algebra."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np

from ...data.transforms import hp_cycle
from ..errors import CannotFollow
from ..indexing import join
from ..machine import Machine, narrowed, numeric
from ..operators import elementwise
from ..values import Array, Value, as_array, chars, flat, is_text, parts, plain, scalar, text_of
from .registry import builtin, builtins

_OMIT = chars("omitnan")


def _axis(array: Array) -> int:
    """The first that is not of length one."""
    return int(len(array) == 1)


def _options(machine: Machine, value: Value, options: Sequence[Value]) -> tuple[Array, int, bool]:
    """The array, the axis, and whether NaN is left out."""
    array, words = as_array(value), {text_of(option) for option in options if is_text(option)}
    axes = [machine.whole(option) - 1 for option in options if not is_text(option)]
    if words - {"omitnan", "includenan", "all"} or axes not in ([], [0], [1]):
        raise CannotFollow("it has an option that is not known")
    if "all" in words or (array.shape == (0, 0) and not axes):
        array, axes = flat(array)[:, None], [0]
    return array, axes[0] if axes else _axis(array), "omitnan" in words


def _slices(array: Array, axis: int) -> list[Array]:
    return [plain(np.take(array, [k], axis)) for k in range(array.shape[axis])]


def _along(function: Callable[..., Any], machine: Machine, value: Value, *options: Value) -> Array:
    """One of numpy's reductions. With "omitnan" it is its twin whose name begins with nan."""
    array, axis, omit = _options(machine, value, options)
    chosen = getattr(np, f"nan{function.__name__}") if omit else function
    return machine.opaque(lambda x: [chosen(x, axis=axis, keepdims=True)], [array])[0]


def _folded(
    name: str, function: Callable[..., Any], machine: Machine, value: Value, *options: Value
) -> Array:
    """A reduction that keeps formulas, by applying an operator to slice after slice."""
    array, axis, omit = _options(machine, value, options)
    if array.dtype != object or omit or not machine.tracer.active:
        return _along(function, machine, value, *options)
    first, *rest = _slices(array, axis)
    if name in "&|":
        first = elementwise(machine, "~=", first, scalar(0))
    return reduce(partial(elementwise, machine, name), rest, first)


def _mean(machine: Machine, value: Value, *options: Value) -> Array:
    array, axis, omit = _options(machine, value, options)
    if omit:
        return _along(np.mean, machine, value, *options)
    return elementwise(
        machine, "/", _folded("+", np.sum, machine, value, *options), scalar(array.shape[axis])
    )


def _running(
    name: str, function: Callable[..., Any], machine: Machine, value: Value, *options: Value
) -> Value:
    array, axis, omit = _options(machine, value, options)
    if omit:
        raise CannotFollow("it has an option that is not known")
    if array.dtype != object:
        return machine.opaque(lambda x: [function(x, axis=axis)], [array])[0]
    return join(machine, list(accumulate(_slices(array, axis), partial(elementwise, machine, name))), axis)


def _spread(power: float, machine: Machine, value: Value, *options: Value) -> Array:
    """The variance, to a power. A first option of 1 divides by n, and not by n - 1."""
    weight, rest = (options[0], options[1:]) if options and not is_text(options[0]) else (scalar(0), options)
    lost = {0: 1, 1: 0}[machine.whole(weight)] if parts(weight).size else 1
    array, axis, omit = _options(machine, value, rest)
    variance = partial(
        np.nanvar if omit else np.var, axis=axis, ddof=lost * (array.shape[axis] > 1), keepdims=True
    )
    return machine.opaque(lambda x: [variance(x) ** power], [array])[0]


def _extreme(
    name: str, machine: Machine, wanted: int, value: Value, other: Value | None = None, *options: Value
) -> object:
    if other is not None and not options:
        return elementwise(machine, name, value, other)
    if not parts(value).size:
        return value
    array, axis, _ = _options(machine, value, options)
    if array.dtype.kind == "c":
        raise CannotFollow("complex numbers have no order")
    if array.dtype == object and wanted < 2:
        return reduce(partial(elementwise, machine, name), _slices(array, axis))
    signed = np.nan_to_num(
        numeric(machine.settled(array)) * (1 if name == "min" else -1), nan=np.inf, posinf=np.inf
    )
    machine.allocate(array.shape)
    at = signed.argmin(axis, keepdims=True)
    return plain(np.take_along_axis(array if array.dtype == object else numeric(array), at, axis)), at + 1.0


def _plainly(function: Callable[..., Any], cubic: bool = False) -> Callable[..., Array]:
    """A function of plain matrices. Its cost is their size, or if `cubic` that times their width."""

    def call(machine: Machine, *values: Value) -> Array:
        longest = max(max(parts(value).shape) for value in values)
        size = sum(parts(value).size for value in values)
        machine.compute(100 * size * (min(longest, size**0.5) if cubic else 1))
        return machine.opaque(lambda *arrays: [function(*arrays)], values)[0]

    return call


def _columns(a: Array, b: Array | None = None) -> Array:
    return (a.T if len(a) == 1 else a) if b is None else np.column_stack([flat(a), flat(b)])


def _among_columns(function: Callable[..., Any], machine: Machine, *values: Value) -> Array:
    width = parts(values[0]).shape[1] if len(values) == 1 != len(parts(values[0])) else 2
    machine.allocate((width, width))
    machine.compute(width * parts(values[0]).size)
    return machine.opaque(lambda *arrays: [function(_columns(*arrays), rowvar=False)], values)[0]


def _by_column(function: Callable[[Array], Array], x: Array) -> Array:
    return function(x.T).T if len(x) == 1 else function(x)


def _detrended(degree: int, x: Array) -> Array:
    design = np.vander(np.linspace(-1, 1, len(x)), degree + 1)
    return np.asarray(x - design @ (np.linalg.pinv(design) @ x))


def _norm(x: Array, order: Any = 2.0) -> Any:
    return np.linalg.norm(flat(x) if 1 in x.shape else x, np.asarray(order).item())


builtins(
    sum=partial(_folded, "+", np.sum),
    prod=partial(_folded, "*", np.prod),
    any=partial(_folded, "|", np.any),
    all=partial(_folded, "&", np.all),
    cumsum=partial(_running, "+", np.cumsum),
    cumprod=partial(_running, "*", np.cumprod),
    mean=_mean,
    median=partial(_along, np.median),
    var=partial(_spread, 1.0),
    std=partial(_spread, 0.5),
    nansum=lambda m, x, *options: _along(np.sum, m, x, *options, _OMIT),
    nanmean=lambda m, x, *options: _mean(m, x, *options, _OMIT),
    nanmedian=lambda m, x, *options: _along(np.median, m, x, *options, _OMIT),
    nanstd=lambda m, x, *options: _spread(0.5, m, x, *options, _OMIT),
    nanvar=lambda m, x, *options: _spread(1.0, m, x, *options, _OMIT),
    demean=lambda m, x: elementwise(m, "-", x, _mean(m, x)),
    dot=lambda m, a, b: _folded("+", np.sum, m, elementwise(m, "*", flat(a)[:, None], flat(b)[:, None])),
    trace=lambda m, x: _folded("+", np.sum, m, plain(np.diag(x)[:, None])),
    cov=partial(_among_columns, np.cov),
    corrcoef=partial(_among_columns, np.corrcoef),
    norm=_plainly(_norm, cubic=True),
    det=_plainly(np.linalg.det, cubic=True),
    rank=_plainly(lambda x: np.linalg.matrix_rank(x), cubic=True),
    pinv=_plainly(lambda x: np.linalg.pinv(x), cubic=True),
)
builtin("min", counted=True)(partial(_extreme, "min"))
builtin("max", counted=True)(partial(_extreme, "max"))


@builtin("corr")
def _corr(machine: Machine, a: Value, b: Value | None = None) -> Array:
    if b is None:
        return _among_columns(np.corrcoef, machine, a)
    width = parts(a).shape[1]
    return plain(_among_columns(np.corrcoef, machine, join(machine, [a, b], 1))[:width, width:])


@builtin("diff")
def _diff(machine: Machine, value: Value, times: Value | None = None, *options: Value) -> Array:
    array, axis, _ = _options(machine, value, options)
    for _ in range(machine.whole(times) if times is not None and parts(times).size else 1):
        machine.spend()
        at = np.arange(array.shape[axis])
        array = elementwise(machine, "-", np.take(array, at[1:], axis), np.take(array, at[:-1], axis))
    return array


@builtin("sort")
def _sort(machine: Machine, value: Value, *options: Value) -> tuple[Array, Array]:
    words = {text_of(option) for option in options if is_text(option)}
    array, axis, _ = _options(machine, value, [option for option in options if not is_text(option)])
    keys = numeric(machine.settled(array))
    if words - {"ascend", "descend"} or keys.dtype.kind == "c":
        raise CannotFollow("it has an option that is not known")
    machine.allocate((4, array.size))
    order = np.argsort(np.nan_to_num(-keys, nan=-np.inf) if "descend" in words else keys, axis, kind="stable")
    return np.take_along_axis(array, order, axis), order + 1.0


@builtin("detrend")
def _detrend(machine: Machine, value: Value, kind: Value | None = None) -> Array:
    name = "linear" if kind is None else text_of(kind) if is_text(kind) else str(machine.whole(kind))
    degree = {"constant": 0, "linear": 1, "0": 0, "1": 1, "2": 2, "3": 3}[name]
    return _plainly(partial(_by_column, partial(_detrended, degree)))(machine, value)


@builtin("hpfilter", "sample_hp_filter")
def _hp_filter(machine: Machine, value: Value, *options: Value) -> tuple[Array, Array]:
    """The trend and the cycle. The smoothing may follow the word "Smoothing"."""
    smoothing = machine.number(options[-1]) if options else 1600.0
    machine.spend(20 * parts(value).shape[1])
    if not np.isfinite(numeric(as_array(value))).all() or len(parts(value)) < 3:
        raise CannotFollow("the filter needs columns of three or more numbers, with no gap")
    cycle = _plainly(lambda x: np.apply_along_axis(hp_cycle, 0, x, smoothing))(machine, value)
    return elementwise(machine, "-", value, cycle), cycle


@builtin("filter")
def _filter(machine: Machine, b: Value, a: Value, value: Value) -> Array:
    from scipy.signal import lfilter

    machine.compute(10 * (parts(a).size + parts(b).size) * parts(value).size)
    return machine.opaque(lambda b, a, x: [lfilter(flat(b), flat(a), x, _axis(x))], [b, a, value])[0]


@builtin("polyval")
def _polyval(machine: Machine, coefficients: Value, x: Value) -> Array:
    result = np.zeros(parts(x).shape)
    for coefficient in flat(as_array(coefficients)):
        result = elementwise(machine, "+", elementwise(machine, "*", result, x), scalar(coefficient))
    return result


@builtin("polyfit")
def _polyfit(machine: Machine, x: Value, y: Value, degree: Value) -> Array:
    machine.allocate((parts(x).size, n := machine.whole(degree) + 1))
    machine.compute(100 * parts(x).size * n**2)
    return machine.opaque(lambda x, y: [np.polyfit(flat(x), flat(y), n - 1)], [x, y])[0]


@builtin("roots")
def _roots(machine: Machine, coefficients: Value) -> Array:
    machine.compute(100 * parts(coefficients).size ** 3)
    return machine.opaque(lambda p: [np.roots(flat(p))[:, None]], [coefficients])[0]


@builtin("chol")
def _chol(machine: Machine, value: Value, side: Value | None = None) -> Array:
    upper = {"upper": True, "lower": False}["upper" if side is None else text_of(side)]
    return _plainly(lambda x: np.linalg.cholesky(x, upper=upper), cubic=True)(machine, value)


@builtin("eig")
def _eig(machine: Machine, value: Value) -> Array:
    """Only the eigenvalues: the signs of eigenvectors vary between programs."""

    def eigenvalues(x: Array) -> Array:
        return narrowed((np.linalg.eigvalsh if (x == x.T).all() else np.linalg.eigvals)(x))[:, None]

    return _plainly(eigenvalues, cubic=True)(machine, value)
