"""Explicit vectors of eight doubles, and views of the padded matrices that they are loaded from.

LLVM vectorises short loops of unknown length badly, so the small dense kernels use its vector type
directly. It splits the type on AVX2 and NEON: there is one code path.

A `View` is (address, row length) into an array made by `matrix`. It does not keep the array alive
and checks no bounds, so views are taken inside kernels only. Rows and columns are padded with zeros
to multiples of LANES; kernels read and write whole vectors, padding included.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from .jit import Floats

LANES = 8
View = tuple[int, int]

_DOUBLE, _INDEX, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_PACKED = ir.VectorType(_DOUBLE, LANES)
_VIEW = types.UniTuple(types.int64, 2)
_PLACE = (_VIEW, types.int64, types.int64)


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PACKED)


def padded(size: int) -> int:
    """The least positive multiple of LANES that holds `size`."""
    return max(LANES, -(-size // LANES) * LANES)


def matrix(rows: int, columns: int) -> Floats:
    """Zeros, padded in both directions, with every row on a cache line of its own."""
    rows, columns = padded(rows), padded(columns)
    block = np.zeros(rows * columns + LANES)
    skip = -(block.ctypes.data // 8) % LANES
    return block[skip : skip + rows * columns].reshape(rows, columns)


def _instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    """An intrinsic whose code is `emit(builder, *arguments)`."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        result = emit(builder, *arguments)
        return context.get_dummy_value() if signature.return_type is types.void else result

    typers = (
        lambda context, a: (signature, generate),
        lambda context, a, b: (signature, generate),
        lambda context, a, b, c: (signature, generate),
        lambda context, a, b, c, d: (signature, generate),
    )
    return intrinsic(typers[len(signature.args) - 1])


def _pointer(builder: Any, view: Any, i: Any, j: Any, to: Any) -> Any:
    start = builder.inttoptr(builder.extract_value(view, 0), _DOUBLE.as_pointer())
    offset = builder.add(builder.mul(i, builder.extract_value(view, 1)), j)
    return builder.bitcast(builder.gep(start, [offset], inbounds=True), to.as_pointer())


def _moved(builder: Any, view: Any, i: Any, j: Any) -> Any:
    return builder.insert_value(view, builder.ptrtoint(_pointer(builder, view, i, j, _DOUBLE), _INDEX), 0)


def _splat(builder: Any, x: Any) -> Any:
    first = builder.insert_element(ir.Constant(_PACKED, None), x, _LANE(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_LANE, LANES), None))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(_PACKED, [_PACKED] * len(arguments))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, arguments)

    return emit


def _total(builder: Any, v: Any) -> Any:
    for half in (4, 2, 1):
        order = ir.Constant(ir.VectorType(_LANE, LANES), [lane ^ half for lane in range(LANES)])
        v = builder.fadd(v, builder.shuffle_vector(v, v, order))
    return builder.extract_element(v, _LANE(0))


def _load(kind: Any) -> Callable[..., Any]:
    return lambda builder, *place: builder.load(_pointer(builder, *place, kind), align=8)  # type: ignore[call-arg]


def _store(builder: Any, view: Any, i: Any, j: Any, value: Any) -> Any:
    return builder.store(value, _pointer(builder, view, i, j, value.type), align=8)


@intrinsic
def view(context: Any, array: Any) -> Any:
    """The view of a C-contiguous matrix."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        fields = context.make_array(array)(context, builder, arguments[0])
        parts = [builder.ptrtoint(fields.data, _INDEX), builder.extract_value(fields.shape, 1)]
        return context.make_tuple(builder, _VIEW, parts)

    return (_VIEW(array), generate) if array.ndim == 2 and array.layout == "C" else None


@intrinsic
def keep_small(context: Any) -> Any:
    """Call this first in a kernel, to keep LLVM from copying it into its callers or unrolling its loops.

    These loops are short and vectorised already: unrolling them costs compile time and gains nothing.
    """

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("noinline")
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.void(), generate


corner = _instruction(_VIEW(*_PLACE), _moved)  # corner(a, i, j): the view a[i:, j:]
repeated = _instruction(
    _VIEW(_VIEW), lambda builder, a: builder.insert_value(a, _INDEX(0), 1)
)  # a[0] in every row
get = _instruction(types.float64(*_PLACE), _load(_DOUBLE))  # a[i, j]
put = _instruction(types.void(*_PLACE, types.float64), _store)  # a[i, j] = x
load = _instruction(_VECTOR(*_PLACE), _load(_PACKED))  # a[i, j : j + LANES]
store = _instruction(types.void(*_PLACE, _VECTOR), _store)  # a[i, j : j + LANES] = v
splat = _instruction(_VECTOR(types.float64), _splat)  # x in every lane
fma = _instruction(_VECTOR(_VECTOR, _VECTOR, _VECTOR), _llvm("fmuladd"))  # u * v + w
magnitude = _instruction(_VECTOR(_VECTOR), _llvm("fabs"))
total = _instruction(types.float64(_VECTOR), _total)  # the sum of the lanes


def _define(operation: Any, name: str) -> None:
    lanewise = _instruction(_VECTOR(_VECTOR, _VECTOR), lambda builder, u, v: getattr(builder, name)(u, v))

    def choose(u, v):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return (lambda u, v: lanewise(u, v)) if u == v == _VECTOR else None

    overload(operation)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
