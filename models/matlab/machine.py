"""What every operation works within: the limits on steps and memory, and the tracer."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from .errors import CannotFollow, Refused
from .tracing import Tracer
from .values import Array, Traced, Value, as_array, flat, numbers_of, objects

MAX_STEPS = 1_000_000
"""A step is an operation on scalars. Since arrays are charged by their size, this bounds the memory too."""
MAX_ELEMENTS = 4_000_000
_ELEMENTS_A_STEP, _FLOPS_A_STEP = 40, 4000


class Machine:
    def __init__(self) -> None:
        self.tracer = Tracer()
        self._steps = 0.0

    def spend(self, steps: float = 1) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise Refused(
                f"the MATLAB code has passed the limit of {MAX_STEPS:,} steps. Does a loop never end? If it "
                "is only long, run it in MATLAB, `save` its results, and `load` them here."
            )

    @contextmanager
    def fresh_budget(self) -> Iterator[None]:
        steps, self._steps = self._steps, 0.0
        try:
            yield
        finally:
            self._steps = steps

    def allocate(self, shape: Sequence[float], boxed: bool = False) -> None:
        """Call before making an array. `boxed` is for one whose elements are objects."""
        size = math.prod(shape)
        if not max(size, *shape, 0) <= MAX_ELEMENTS:
            raise Refused(f"an array may have at most {MAX_ELEMENTS:,} elements. Make it smaller.")
        self.spend(size / (4 if boxed else _ELEMENTS_A_STEP))

    def compute(self, flops: float) -> None:
        self.spend(flops / _FLOPS_A_STEP)

    def settled(self, value: Value) -> Array:
        """Plain numbers, for an index, a size or the like."""
        array = as_array(value)
        if array.dtype == object and self.tracer.active:
            for item in array.flat:
                if type(item) is Traced:
                    self.tracer.settle(item)
        return numbers_of(array)

    def number(self, value: Value) -> float:
        if (array := self.settled(value)).size != 1 or array.dtype.kind == "c":
            raise CannotFollow("something else stands where one real number should")
        return float(array[0, 0])

    def whole(self, value: Value) -> int:
        if not (number := self.number(value)).is_integer():
            raise CannotFollow(f"{number:g} stands where a whole number should")
        return int(number)

    def truth(self, value: Value) -> bool:
        """As `if` takes it: not empty, and with no zero."""
        array = as_array(value)
        if array.dtype != object or not self.tracer.active:
            numbers = numbers_of(array)
            if numbers.dtype.kind != "b" and np.isnan(numbers).any():
                raise CannotFollow("a condition is NaN")
            return bool(numbers.size and numbers.all())
        return all(self.tracer.decide(x) if type(x) is Traced else x != 0 for x in flat(array))

    def opaque(self, function: Callable[..., Sequence[Array]], values: Sequence[Value]) -> list[Array]:
        """The results of a function of plain numbers, each traced to all of its arguments."""
        arrays = list(map(as_array, values))
        traced = [x for array in arrays if array.dtype == object for x in array.flat if type(x) is Traced]
        origin = self.tracer.opaque(traced) if traced and self.tracer.active else None
        self.spend(len(traced) + sum(array.size for array in arrays) / _ELEMENTS_A_STEP)
        results = [np.atleast_2d(result) for result in function(*(numeric(array) for array in arrays))]
        return [self.marked(narrowed(result), origin) for result in results]

    def marked(self, array: Array, origin: object) -> Array:
        """Complex numbers stay plain."""
        if origin is None or array.dtype.kind == "c" or not array.size:
            return array
        self.allocate(array.shape, boxed=True)
        return objects((Traced(x, origin) for x in flat(array).tolist()), array.shape)


def numeric(array: Array) -> Array:
    """Plain numbers for arithmetic, in which a truth value is 0 or 1."""
    numbers = numbers_of(array)
    return numbers.astype(float) if numbers.dtype.kind in "biu" else numbers


def narrowed(array: Array) -> Array:
    """As MATLAB keeps a result: real if it can be, and never as integers."""
    if array.dtype.kind == "c" and not array.imag.any():
        return array.real
    return array.astype(float) if array.dtype.kind in "iu" else array
