"""Structures, cells, sets, and functions as values."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..errors import CannotFollow
from ..indexing import join, take
from ..machine import Machine, numeric
from ..values import (
    EMPTY,
    Array,
    Cell,
    Handle,
    Stored,
    Struct,
    Value,
    fields_of,
    flat,
    is_text,
    known,
    like,
    lines_in,
    objects,
    parts,
    scalar,
    strings,
    struct,
    text_of,
)
from .arrays import shape_from
from .registry import builtin, builtins
from .text import read

if TYPE_CHECKING:
    from ..interpreter import Interpreter


def _fields(machine: Machine, value: Value) -> dict[str, Stored]:
    machine.spend(len(fields := fields_of(value)) / 2)
    return fields


builtins(
    isstruct=lambda m, x: isinstance(x, Struct),
    iscell=lambda m, x: isinstance(x, Cell),
    fieldnames=lambda m, x: strings(_fields(m, x)),
    struct2cell=lambda m, x: Cell(objects(_fields(m, x).values())),
    getfield=lambda m, x, name: known(fields_of(x)[text_of(name)]),
    setfield=lambda m, x, name, new: struct(_fields(m, x) | {text_of(name): new}),
    rmfield=lambda m, x, names: struct({k: v for k, v in _fields(m, x).items() if k not in read(m, names)}),
    table2array=lambda m, x: join(m, list(map(known, _fields(m, x).values())), 1),
    num2cell=lambda m, x: Cell(objects(_elements(m, x), parts(x).shape)),
)


@builtin("struct")
def _struct(machine: Machine, *pairs: Value) -> Struct:
    values = [known(value.items.item()) if isinstance(value, Cell) else value for value in pairs[1::2]]
    return struct(dict(zip(map(text_of, pairs[::2]), values, strict=True)))


@builtin("isfield")
def _isfield(machine: Machine, value: Value, names: Value) -> Array:
    """Of a structure that the host keeps only in part, it cannot be said that a field is absent."""
    fields = value.items.flat[0] if isinstance(value, Struct) and value.items.size else {}
    asked = names if isinstance(names, Cell) else strings([text_of(names)])
    found = np.array([name in fields for name in lines_in(asked)], bool)
    if not found.all() and "" in fields:
        known(fields[""])
    return found.reshape(asked.items.shape, order="F")


@builtin("cell")
def _cell(machine: Machine, *sizes: Value) -> Cell:
    machine.allocate(shape := shape_from(machine, sizes) if sizes else (0, 0), boxed=True)
    items = np.empty(shape, object)
    items.fill(EMPTY)
    return Cell(items)


@builtin("cell2mat")
def _cell2mat(machine: Machine, cell: Cell) -> Value:
    machine.spend(cell.items.size)
    return join(machine, [join(machine, list(map(known, row)), 1) for row in cell.items], 0)


@builtin("deal", counted=True)
def _deal(machine: Machine, wanted: int, *values: Value) -> tuple[Value, ...]:
    return values * max(wanted, 1) if len(values) == 1 else values


@builtin("isequal")
def _isequal(machine: Machine, a: Value, b: Value) -> bool:
    machine.allocate(parts(a).shape)
    machine.spend()
    if type(a) is not type(b) or parts(a).shape != parts(b).shape:
        return False
    if isinstance(a, np.ndarray):
        return bool((machine.settled(a) == machine.settled(b)).all())
    if isinstance(a, Struct):
        x, y = _fields(machine, a), fields_of(b)
        return x.keys() == y.keys() and all(_isequal(machine, known(x[name]), known(y[name])) for name in x)
    return a is b or all(
        map(partial(_isequal, machine), map(known, parts(a).flat), map(known, parts(b).flat))
    )


@builtin("ismember")
def _ismember(machine: Machine, value: Value, among: Value) -> tuple[Array, Array]:
    """Whether each is there, and the first place at which it is."""
    keys: list[list[str] | list[float]]
    if isinstance(among, Cell):
        keys, shape = (
            [read(machine, value), read(machine, among)],
            parts(value).shape if isinstance(value, Cell) else (1, 1),
        )
    else:
        machine.spend((parts(value).size + parts(among).size) / 4)
        keys, shape = [flat(machine.settled(each)).tolist() for each in (value, among)], parts(value).shape
    places = {key: place for place, key in reversed(list(enumerate(keys[1], 1)))}
    found = np.array([places.get(key, 0) for key in keys[0]], float).reshape(shape, order="F")
    return found > 0, found


@builtin("unique")
def _unique(machine: Machine, value: Value) -> Value:
    shape = (1, -1) if len(parts(value)) == 1 else (-1, 1)
    if isinstance(value, Cell):
        return strings(sorted(set(read(machine, value))), shape)
    machine.allocate((4, parts(value).size))
    return np.unique(
        parts(value) if is_text(value) else numeric(machine.settled(value)), equal_nan=False
    ).reshape(shape)


def as_handle(interpreter: "Interpreter", function: Value) -> Handle:
    """A function may also be given by its name."""
    return function if isinstance(function, Handle) else interpreter.handle(text_of(function))


builtins(str2func=as_handle)


@builtin("feval", counted=True)
def _feval(interpreter: "Interpreter", wanted: int, function: Value, *arguments: Value) -> tuple[Value, ...]:
    return tuple(as_handle(interpreter, function).call(arguments, wanted))


def _elements(machine: Machine, value: Value) -> list[Value]:
    machine.spend(3 * parts(value).size)
    return [take(machine, value, [scalar(k + 1)]) for k in range(parts(value).size)]


def _mapped(contents: bool, interpreter: "Interpreter", function: Value, *values: Value) -> Value:
    uniform = True
    if len(values) > 2 and is_text(values[-2]):
        if not "uniformoutput".startswith(text_of(values[-2]).lower()):
            raise CannotFollow("it has an option that is not known")
        values, uniform = values[:-2], interpreter.truth(values[-1])
    interpreter.spend(parts(values[0]).size)
    lists: Sequence[list[Value]] = [
        list(map(known, flat(parts(value)))) if contents else _elements(interpreter, value)
        for value in values
    ]
    handle, shape = as_handle(interpreter, function), parts(values[0]).shape
    results = [handle.call(arguments, 1)[0] for arguments in zip(*lists, strict=True)]
    if not uniform:
        return Cell(objects(results, shape))
    joined = join(interpreter, results, 0)
    return like(joined, parts(joined).reshape(shape, order="F"))


builtins(cellfun=partial(_mapped, True), arrayfun=partial(_mapped, False))
