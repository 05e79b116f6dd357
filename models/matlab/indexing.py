"""Taking parts of arrays, replacing them, and joining arrays."""

from collections.abc import Sequence

import numpy as np

from .errors import CannotFollow
from .machine import Machine, numeric
from .values import EMPTY, Array, Cell, Handle, Struct, Value, flat, is_text, like, objects, parts

Index = Value | None
"""None is a colon."""


def extent(value: Value, position: int, count: int) -> int:
    """What `end` means at a position among so many indices."""
    array = parts(value)
    return array.size if count == 1 else (*array.shape, 1)[min(position, 2)]


def _positions(machine: Machine, index: Index, length: int) -> Array:
    """From zero, in the shape of the index."""
    if index is None or (is_text(index) and parts(index).tolist() == [[":"]]):
        return np.arange(length)[:, None]
    numbers = machine.settled(index)
    machine.allocate(numbers.shape)
    if numbers.dtype == bool:
        chosen = np.flatnonzero(flat(numbers))
        return chosen[None] if len(numbers) == 1 else chosen[:, None]
    if numbers.dtype.kind == "c" or not ((numbers >= 1) & (numbers < 2**50) & (numbers % 1 == 0)).all():
        raise CannotFollow("an index is not a positive whole number")
    return numbers.astype(np.int64) - 1


def _resolved(machine: Machine, array: Array, indices: Sequence[Index]) -> list[Array]:
    if len(indices) == 1:
        return [_positions(machine, indices[0], array.size)]
    if any(_positions(machine, index, 1).tolist() != [[0]] for index in indices[2:]):
        raise CannotFollow("arrays have at most two dimensions here")
    return [flat(_positions(machine, *each)) for each in zip(indices, array.shape, strict=False)]


def take(machine: Machine, value: Value, indices: Sequence[Index]) -> Value:
    if not indices:
        return value
    array = parts(value)
    chosen = _resolved(machine, array, indices)
    limits = (array.size,) if len(chosen) == 1 else array.shape
    if any(at.size and at.max() >= limit for at, limit in zip(chosen, limits, strict=True)):
        raise CannotFollow("an index is past the end of its array")
    machine.allocate([at.size for at in chosen], array.dtype == object)
    if len(chosen) == 2:
        return like(value, array[np.ix_(*chosen)])
    (at,) = chosen
    if indices[0] is not None and array.size > 1 and 1 in array.shape and 1 in at.shape:
        at = at.reshape((1, -1) if len(array) == 1 else (-1, 1))
    rows = max(len(array), 1)
    return like(value, array[at % rows, at // rows])


def put(machine: Machine, value: Value, indices: Sequence[Index], new: Value) -> Value:
    """`value`, with `new` at the indices, and grown to reach them."""
    if not parts(value).size and isinstance(value, np.ndarray):
        value = like(new, np.zeros(value.shape, parts(new).dtype))
    if isinstance(value, Cell) and not isinstance(new, Cell):
        new = Cell(objects([new]))
    if type(value) is not type(new) or not indices:
        raise CannotFollow("it puts one kind of value into another")
    array, items = _alike([parts(value), parts(new)], isinstance(value, np.ndarray), text_wins=False)
    blank = array if array.size or len(indices) == 1 else np.empty(_guessed(array, indices, items), bool)
    chosen = _resolved(machine, blank, indices)
    shape = _grown(array.shape, chosen)
    counts = [at.size for at in chosen]
    machine.allocate(counts)
    machine.allocate(shape)
    if items.size != 1 and not _fits(items.shape, counts):
        raise CannotFollow("the two sides of the assignment differ in size")
    result = np.zeros(shape, array.dtype, order="F")
    if array.dtype == object and shape != array.shape:
        result.fill(EMPTY if isinstance(value, Cell) else {} if isinstance(value, Struct) else 0.0)
    if array.size:
        result[: len(array), : array.shape[1]] = array
    if len(chosen) == 1:
        flat(result)[flat(chosen[0])] = flat(items)
    else:
        result[np.ix_(*chosen)] = items if items.size == 1 else items.reshape(counts, order="F")
    return like(value, result)


def _guessed(array: Array, indices: Sequence[Index], items: Array) -> tuple[int, int]:
    """A colon into an empty array takes its length from what is put there."""
    one_colon = sum(index is None for index in indices[:2]) == 1 and 1 in items.shape
    rows, columns = (items.size, items.size) if one_colon else items.shape
    return len(array) or (rows if indices[0] is None else 0), array.shape[1] or (
        columns if indices[1] is None else 0
    )


def _grown(shape: tuple[int, ...], chosen: Sequence[Array]) -> tuple[int, ...]:
    needed = [int(at.max(initial=-1)) + 1 for at in chosen]
    if len(chosen) == 2:
        return tuple(map(max, shape, needed))
    if needed[0] <= shape[0] * shape[1]:
        return shape
    if shape[0] > 1 and shape[1] > 1:
        raise CannotFollow("an index is past the end of its matrix")
    return (needed[0], 1) if shape[1] == 1 != shape[0] else (1, needed[0])


def _fits(shape: tuple[int, ...], counts: Sequence[int]) -> bool:
    if len(counts) == 1:
        return shape[0] * shape[1] == counts[0]
    return [n for n in shape if n != 1] == [n for n in counts if n != 1]


def delete(machine: Machine, value: Value, indices: Sequence[Index]) -> Value:
    """For `x(indices) = []`."""
    array = parts(value)
    chosen = _resolved(machine, array, indices)
    machine.allocate(array.shape, array.dtype == object)
    if _grown(array.shape, chosen) != array.shape:
        raise CannotFollow("an index is past the end of its matrix")
    if len(chosen) == 1:
        kept = np.delete(flat(array), flat(chosen[0]))
        return like(value, kept[:, None] if array.shape[1] == 1 != len(array) else kept[None])
    for axis in (0, 1) if indices[1] is None else (1, 0):
        if len(np.unique(chosen[1 - axis])) == array.shape[1 - axis]:
            return like(value, np.delete(array, chosen[axis], axis))
    raise CannotFollow("only whole rows or columns can be deleted")


def join(machine: Machine, values: Sequence[Value], axis: int) -> Value:
    """One below another, on axis 0, or side by side. Empty ones are left out."""
    if len(values) == 1:
        return values[0]
    if any(isinstance(value, Cell) for value in values):
        values = [v if isinstance(v, Cell) else Cell(objects([v] if parts(v).size else [])) for v in values]
    filled = [value for value in values if parts(value).size] or list(values[-1:]) or [EMPTY]
    first = filled[0]
    if isinstance(first, Handle) or any(type(value) is not type(first) for value in filled):
        raise CannotFollow("it joins unlike kinds of value")
    arrays = list(map(parts, filled))
    if len({array.shape[1 - axis] for array in arrays}) > 1:
        raise CannotFollow(f"it joins arrays with unlike numbers of {'rows' if axis else 'columns'}")
    machine.allocate([sum(array.size for array in arrays)], any(array.dtype == object for array in arrays))
    return like(first, np.concatenate(_alike(arrays, isinstance(first, np.ndarray), text_wins=True), axis))


def _alike(arrays: Sequence[Array], numbers: bool, text_wins: bool) -> list[Array]:
    """In one type. In a join, numbers beside text become characters; in an assignment it is the reverse."""
    if not numbers or len({array.dtype for array in arrays}) == 1:
        return list(arrays)
    if text_wins and any(map(is_text, arrays)):
        return [array if is_text(array) else as_characters(array) for array in arrays]
    converted = [array if array.dtype == object else numeric(array) for array in arrays]
    kind = np.result_type(*converted)
    return [array.astype(kind) for array in converted]


def as_characters(codes: Array) -> Array:
    if codes.dtype.kind != "f" or not ((codes >= 1) & (codes < 0xD800) & (codes % 1 == 0)).all():
        raise CannotFollow("a number stands where a character should")
    return np.ascontiguousarray(codes, np.uint32).view("U1")
