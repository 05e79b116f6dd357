"""Strings."""

import math
import re
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..errors import CannotFollow
from ..indexing import as_characters
from ..machine import Machine
from ..values import (
    Array,
    Cell,
    Value,
    as_array,
    chars,
    flat,
    is_text,
    known,
    lines_in,
    objects,
    parts,
    row,
    strings,
    text_of,
)
from .registry import builtin, builtins

_FIELD = re.compile(r"(%[-+ 0#]*\d{0,3}(?:\.\d{0,3})?[diufeEgGsc])")
_ESCAPES = {"\\n": "\n", "\\t": "\t", "\\\\": "\\", "\\r": "\r"}


def read(machine: Machine, value: Value) -> list[str]:
    """`lines_in`, charged for."""
    sizes = (
        (parts(known(item)).size + 10 for item in value.items.flat)
        if isinstance(value, Cell)
        else [parts(value).size]
    )
    machine.spend(sum(sizes) / 10)
    return lines_in(value)


def _each(change: Callable[..., str], machine: Machine, value: Value, *others: Value) -> Value:
    changed = [change(line, *map(text_of, others)) for line in read(machine, value)]
    return strings(changed, value.items.shape) if isinstance(value, Cell) else chars(*changed)


def _replaced(machine: Machine, value: Value, old: Value, new: Value) -> Value:
    machine.allocate([sum(map(len, read(machine, value))), 1 + parts(new).size], boxed=True)
    return _each(lambda line, a, b: line.replace(a, b) if a else line, machine, value, old, new)


def _tested(test: Callable[[str, str], bool], machine: Machine, a: Value, b: Value) -> Array | bool:
    """A cell gives an answer for each of its strings. Whatever is not text fails."""
    machine.spend((parts(a).size + parts(b).size) / 10)
    if not isinstance(a, Cell) and not isinstance(b, Cell):
        return is_text(a) and is_text(b) and test("\n".join(lines_in(a)), "\n".join(lines_in(b)))
    cells = [each.items if isinstance(each, Cell) else objects([each]) for each in (a, b)]
    machine.allocate(np.broadcast_shapes(*(cell.shape for cell in cells)), boxed=True)
    each = np.frompyfunc(
        lambda x, y: not isinstance(x, Cell) and _tested(test, machine, known(x), known(y)), 2, 1
    )
    return np.asarray(each(*cells), dtype=bool)


def _stacked(keep_empty: bool, machine: Machine, *values: Value) -> Array:
    texts = [
        v if isinstance(v, Cell) or is_text(v) or not parts(v).size else as_characters(machine.settled(v))
        for v in values
    ]
    lines = [line for text in texts for line in read(machine, text) if line or keep_empty]
    machine.allocate((len(lines), max(map(len, lines), default=0)), boxed=True)
    return chars(*lines)


def _number_in(text: str) -> float:
    try:
        return float(text.replace(",", "")) if "_" not in text else math.nan
    except ValueError:
        return math.nan


builtins(
    ischar=lambda m, x: is_text(x),
    upper=partial(_each, str.upper),
    lower=partial(_each, str.lower),
    deblank=partial(_each, lambda line: line.rstrip()),
    strtrim=partial(_each, lambda line: line.strip()),
    strrep=_replaced,
    strcmp=partial(_tested, str.__eq__),
    strcmpi=partial(_tested, lambda a, b: a.lower() == b.lower()),
    strncmp=lambda m, a, b, n: _tested(lambda x, y: len(x) >= (k := m.whole(n)) and x[:k] == y[:k], m, a, b),
    contains=lambda m, a, b: _tested(str.__contains__, m, a, chars(text_of(b))),
    startsWith=lambda m, a, b: _tested(str.startswith, m, a, chars(text_of(b))),
    endsWith=lambda m, a, b: _tested(str.endswith, m, a, chars(text_of(b))),
    char=partial(_stacked, True),
    strvcat=partial(_stacked, False),
    cellstr=lambda m, x: x if isinstance(x, Cell) else strings(line.rstrip() for line in read(m, x)),
    int2str=lambda m, x: f"{math.copysign(math.floor(abs(n := m.number(x)) + 0.5), n) + 0:.0f}",
    strsplit=lambda m, x, by=None: strings(
        filter(None, read(m, x)[0].split(None if by is None else text_of(by))), (1, -1)
    ),
    fullfile=lambda m, *names: "/".join(filter(None, (read(m, name)[0] for name in names))),
    filesep=lambda m: "/",
)


@builtin("str2double")
def _str2double(machine: Machine, value: Value) -> Array:
    numbers = np.array(list(map(_number_in, read(machine, value))))
    return numbers.reshape(value.items.shape if isinstance(value, Cell) else (-1, 1), order="F")


@builtin("strcat")
def _strcat(machine: Machine, *values: Value) -> Value:
    """Characters lose their trailing spaces, unless a cell is among the arguments."""
    cells = [value for value in values if isinstance(value, Cell)]
    columns = [[line if cells else line.rstrip() for line in read(machine, value)] for value in values]
    count = max(map(len, columns))
    machine.allocate((count, sum(max(map(len, column)) for column in columns)), boxed=True)
    rows = zip(*(column * count if len(column) == 1 else column for column in columns), strict=True)
    joined = list(map("".join, rows))
    return (
        strings(joined, max((cell.items.shape for cell in cells), key=math.prod)) if cells else chars(*joined)
    )


@builtin("strmatch")
def _strmatch(machine: Machine, wanted: Value, among: Value, exact: Value | None = None) -> Array:
    (text,) = read(machine, wanted)
    found = [
        number
        for number, line in enumerate(read(machine, among), 1)
        if (line.startswith(text) if exact is None else line.rstrip() == text.rstrip())
    ]
    return row(found).T


@builtin("strfind")
def _strfind(machine: Machine, value: Value, pattern: Value) -> Value:
    text = text_of(pattern)
    machine.compute(len(text) * sum(map(len, lines := read(machine, value))))
    found = [row([k + 1 for k in range(len(line)) if line.startswith(text, k)]) for line in lines]
    return Cell(objects(found, value.items.shape)) if isinstance(value, Cell) else found[0]


@builtin("num2str")
def _num2str(machine: Machine, value: Value, form: Value | None = None) -> Value | str:
    if is_text(value):
        return value
    number = machine.number(value)
    if form is not None:
        return _sprintf(machine, form if is_text(form) else chars(f"%.{machine.whole(form)}g"), value).strip()
    if not math.isfinite(number) or number.is_integer():
        return _formatted("%d", number)
    return f"{number:.{min(max(math.floor(math.log10(abs(number))) + 5, 5), 16)}g}"


@builtin("sprintf")
def _sprintf(machine: Machine, form: Value, *values: Value) -> str:
    """The form is used again and again, until the arguments run out."""
    pieces = _FIELD.split(read(machine, form)[0].replace("%%", "\0"))
    if any("%" in plain for plain in pieces[::2]):
        raise CannotFollow("its format is not known")
    waiting, written = list(_items(machine, values))[::-1], list[str]()
    given = bool(waiting)
    while True:
        for position, piece in enumerate(pieces):
            if position % 2 and given and not waiting:
                return "".join(written)
            if position % 2:
                written.append(_formatted(piece, waiting.pop() if waiting else ""))
            else:
                written.append(
                    re.sub(r"\\[ntr\\]", lambda escape: _ESCAPES[escape[0]], piece).replace("\0", "%")
                )
            machine.spend(1 + len(written[-1]) / 10)
        if not waiting or len(pieces) == 1:
            return "".join(written)


def _items(machine: Machine, values: tuple[Value, ...]) -> Iterator[str | float]:
    for value in values:
        machine.spend(parts(value).size / 10)
        yield from [text_of(value)] if is_text(value) else map(float, flat(machine.settled(as_array(value))))


def _formatted(field: str, item: str | float) -> str:
    if isinstance(item, str):
        if item and field[-1] not in "sc":
            raise CannotFollow("it formats text as a number")
        return (field[:-1] + "s") % item
    if not math.isfinite(item):
        return str(item).replace("inf", "Inf").replace("nan", "NaN")
    if field[-1] in "sc":
        raise CannotFollow("it formats a number as text")
    return (field[:-1] + "e" if field[-1] in "diu" and not item.is_integer() else field) % item
