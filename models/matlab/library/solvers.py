"""Roots and minima. A root is found with plain numbers, and its equations are then traced once."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import CannotFollow
from ..machine import numeric
from ..values import Array, Value, as_array, flat, objects, parts, plain, struct
from .containers import as_handle
from .registry import builtin, builtins

if TYPE_CHECKING:
    from ..interpreter import Interpreter

SOLVERS = ("fzero", "fsolve", "csolve", "lsqnonlin")
"""These are used even if the project has a copy of its own."""
_SOLVED = 1e-8
"""The largest residual of a root."""
_MOST_UNKNOWNS = 500
_WIDENING = np.sqrt(2) ** np.arange(160) / 50
"""The distances, relative to a start, at which a change of sign is sought."""

Equations = Callable[[Array], Array]


def _plain_function(
    interpreter: "Interpreter", function: Value, shape: tuple[int, ...], extra: Sequence[Value]
) -> Equations:
    """Of a vector, to a vector. A complex result is NaN."""
    handle = as_handle(interpreter, function)
    if not 0 < np.prod(shape) <= _MOST_UNKNOWNS:
        raise CannotFollow(f"a solver takes from 1 to {_MOST_UNKNOWNS} unknowns")

    def evaluate(x: Array) -> Array:
        interpreter.spend(10 + np.size(x) ** 2 / 100)
        with interpreter.tracer.paused():
            found = flat(
                numeric(as_array(handle.call([np.array(x, float).reshape(shape, order="F"), *extra], 1)[0]))
            )
        return np.where(found.imag == 0, found.real, np.nan)

    return evaluate


def _traced_root(
    interpreter: "Interpreter",
    function: Value,
    start: Array,
    extra: Sequence[Value],
    find: Callable[[Equations], Array],
) -> tuple[Array, Array]:
    """The root, in the shape of `start`, and the residuals there.

    Failure is not followed: MATLAB might succeed.
    """
    tracer, equations = interpreter.tracer, _plain_function(interpreter, function, start.shape, extra)
    root = flat(numeric(start)) if tracer.exploring else find(equations)
    if not tracer.active:
        return root.reshape(start.shape, order="F"), equations(root)[:, None]
    unknowns = tracer.unknowns(root.tolist())
    point = plain(objects(unknowns, start.shape))
    residuals = as_array(as_handle(interpreter, function).call([point, *extra], 1)[0])
    return plain(objects(tracer.solved(unknowns, flat(residuals).tolist()), start.shape)), residuals


def _newton(start: Array, equations: Equations) -> Array:
    """Powell's hybrid method, and failing that Levenberg and Marquardt's."""
    from scipy.optimize import root

    def penalised(x: Array) -> Array:
        return np.asarray(np.nan_to_num(equations(x), nan=1e10, posinf=1e10, neginf=-1e10))

    square = len(equations(start)) == len(start)
    for method in ("hybr", "lm")[not square :]:
        found: Array = root(penalised, start, method=method, tol=1e-14, options={"factor": 1}).x
        if np.abs(equations(found)).max() < _SOLVED:
            return found
    raise CannotFollow("the solver finds no root from this start")


def _brent(start: Array, equations: Equations) -> Array:
    from scipy.optimize import brentq

    def value(x: float) -> float:
        return float(equations(np.array([x])).item())

    brackets: Any = [start]
    if len(start) == 1:
        x, first = start[0], value(start[0])
        others = (x + side * (abs(x) or 1) * width for width in _WIDENING for side in (-1, 1))
        brackets = ((x, other) for other in others if first * value(other) <= 0)
    for low, high in brackets:
        if value(low) * value(high) <= 0:
            found = brentq(value, low, high, xtol=1e-300, rtol=1e-15, maxiter=500, disp=False)
            if abs(value(found)) < 1e3 * _SOLVED:
                return np.array([found])
            break
    if len(start) == 1:
        return _newton(start, equations)
    raise CannotFollow("the solver finds no root between these ends")


@builtin("fzero")
def _fzero(
    interpreter: "Interpreter", function: Value, start: Value, _: Value | None = None, *extra: Value
) -> object:
    ends = flat(numeric(as_array(start)))
    return *_traced_root(interpreter, function, ends[None, :1], extra, lambda f: _brent(ends, f)), 1


@builtin("fsolve")
def _fsolve(
    interpreter: "Interpreter", function: Value, start: Value, _: Value | None = None, *extra: Value
) -> tuple[Any, ...]:
    first = numeric(as_array(start))
    return (
        *_traced_root(interpreter, function, first, extra, lambda f: _newton(flat(first), f)),
        1,
        struct({}),
    )


@builtin("csolve")
def _csolve(interpreter: "Interpreter", function: Value, start: Value, *options: Value) -> object:
    """Sims's, whose second output is 0 for success."""
    return _fsolve(interpreter, function, flat(as_array(start))[:, None], None, *options[3:])[0], 0


@builtin("lsqnonlin")
def _lsqnonlin(interpreter: "Interpreter", function: Value, start: Value, *options: Value) -> object:
    """Only where it finds a root, within any bounds."""
    root, residuals, *_ = _fsolve(interpreter, function, start, None, *options[3:])
    for bound, side in zip(options[:2], (1, -1), strict=False):
        if parts(bound).size and (side * (flat(numeric(root)) - flat(numeric(as_array(bound)))) < 0).any():
            raise CannotFollow("the root that is found lies outside the bounds")
    return root, 0, residuals, 1


@builtin("fminsearch", "fminunc")
def _minimum(
    interpreter: "Interpreter", function: Value, start: Value, _: Value | None = None, *extra: Value
) -> object:
    from scipy.optimize import minimize

    first = numeric(as_array(start))
    objective = _plain_function(interpreter, function, first.shape, extra)
    options = {"xatol": 1e-10, "fatol": 1e-14}
    found = minimize(
        lambda x: np.nan_to_num(objective(x).item(), nan=np.inf),
        flat(first),
        method="Nelder-Mead",
        options=options,
    )
    point = found.x.reshape(first.shape, order="F")
    height = as_handle(interpreter, function).call([point, *extra], 1)[0]
    interpreter.host.warn(
        interpreter.line, "this minimum is found to another tolerance than MATLAB's, so it may differ."
    )
    return interpreter.opaque(lambda _: [point], [height])[0], height, int(found.success)


builtins(optimset=lambda i, *_: struct({}), optimoptions=lambda i, *_: struct({}))
