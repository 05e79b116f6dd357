"""MATLAB's values. None is ever changed: an assignment to a part makes a new whole."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import CannotFollow, Doubted

Array = NDArray[Any]
"""Of two dimensions. It holds truth values, real or complex numbers, characters, or as objects numbers among
which some are `Traced`."""


@dataclass(frozen=True, eq=False, slots=True)
class Traced:
    """A number, with where it came from in the terms of a `Tracer`."""

    number: float
    origin: Any


@dataclass(frozen=True, eq=False)
class Cell:
    items: Array


@dataclass(frozen=True, eq=False)
class Struct:
    items: Array
    """Each is a dictionary of fields."""


@dataclass(frozen=True, eq=False)
class Handle:
    call: Callable[[Sequence["Value"], int], list["Value"]]
    """With the arguments, and the number of outputs that are wanted."""


@dataclass(frozen=True)
class Unknown:
    doubt: str
    """Why, starting with the place at fault."""


@dataclass(frozen=True, eq=False)
class Deferred:
    """A value that is dear, and is computed only if it is used."""

    compute: Callable[[], "Stored"]

    @cached_property
    def value(self) -> "Stored":
        return self.compute()


Value = Array | Cell | Struct | Handle
Stored = Value | Unknown | Deferred
"""What a variable, a field or a cell may hold."""

EMPTY: Array = np.zeros((0, 0))


def known(stored: Stored) -> Value:
    while isinstance(stored, Deferred):
        stored = stored.value
    if isinstance(stored, Unknown):
        raise Doubted(stored.doubt)
    return stored


def scalar(number: "complex | Traced") -> Array:
    return np.array([[float(number) if type(number) is int else number]])


def row(numbers: ArrayLike) -> Array:
    return np.array(numbers, dtype=float).reshape(1, -1)


def objects(items: Iterable[object], shape: tuple[int, ...] = (-1, 1)) -> Array:
    """Column by column."""
    listed = list(items)
    return np.fromiter(listed, object, len(listed)).reshape(shape if listed else (0, 0), order="F")


def flat(array: Array) -> Array:
    return array.ravel(order="F")


def plain(array: Array) -> Array:
    """An array of objects as one of numbers, unless some are traced."""
    if array.dtype != object or any(type(item) is Traced for item in array.flat):
        return array
    return numbers_of(array)


def numbers_of(array: Array) -> Array:
    """With characters as their codes, and with no trace."""
    if is_text(array):
        return np.ascontiguousarray(array).view(np.uint32).reshape(array.shape).astype(float)
    if array.dtype != object:
        return array
    items = [item.number if type(item) is Traced else item for item in array.flat]
    return np.array(items, dtype=None if items else float).reshape(array.shape)


def as_array(value: Value) -> Array:
    if not isinstance(value, np.ndarray):
        raise CannotFollow(f"a {type(value).__name__.lower()} stands where numbers should")
    return value


def parts(value: Value) -> Array:
    """What indexing in round brackets chooses among."""
    if isinstance(value, Handle):
        return objects([value])
    return value if isinstance(value, np.ndarray) else value.items


def like(value: Value, chosen: Array) -> Value:
    """The inverse of `parts`."""
    if isinstance(value, Cell | Struct):
        return type(value)(chosen)
    if isinstance(value, Handle):
        raise CannotFollow("a function has no parts")
    return plain(chosen)


def is_text(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "U"


def chars(*lines: str) -> Array:
    """A row for each, padded with spaces."""
    width = max(map(len, lines), default=0)
    shape = (len(lines), width) if width else (0, 0)
    return np.array([list(line.ljust(width)) for line in lines] if width else [], "U1").reshape(shape)


def lines_in(value: Value) -> list[str]:
    """The rows of a matrix of characters, or the strings of a cell."""
    if isinstance(value, Cell):
        return [text_of(known(item)) for item in flat(value.items)]
    if not is_text(value) and parts(value).size:
        raise CannotFollow("something else stands where text should")
    return ["".join(each) for each in parts(value).tolist()] or [""]


def text_of(value: Value) -> str:
    if isinstance(value, Cell) or len(lines := lines_in(value)) != 1:
        raise CannotFollow("something else stands where one string should")
    return lines[0]


def strings(texts: Iterable[str], shape: tuple[int, ...] = (-1, 1)) -> Cell:
    return Cell(objects(map(chars, texts), shape))


def struct(fields: Mapping[str, Stored]) -> Struct:
    return Struct(objects([dict(fields)]))


def fields_of(value: Value) -> dict[str, Stored]:
    if not isinstance(value, Struct) or value.items.size != 1:
        raise CannotFollow("something else stands where one structure should")
    fields: dict[str, Stored] = value.items[0, 0]
    return fields
