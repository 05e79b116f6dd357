"""The series that a MATLAB script builds."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..matlab.errors import CannotFollow
from ..matlab.folder import Folder
from ..matlab.interpreter import Interpreter
from ..matlab.values import Cell, Stored, Struct, Unknown, fields_of, is_text, known, lines_in, parts
from ..text import read_bytes
from .formats import MEGABYTES
from .grid import MOST_CELLS, Cells, Grid, too_large
from .matlab import variable_grids

_CURE = "Run the script in MATLAB and `save` its series as a .mat file, or build them in [data.series]."


def script_grids(path: Path, names: Sequence[str]) -> list[Grid]:
    """What cannot be followed is an error only if it might touch one of `names`, or if there are none."""
    interpreter = Interpreter(Folder(path.parent))
    try:
        with interpreter.session():
            interpreter.run_script(interpreter.read_program(path, read_bytes(path, MEGABYTES)))
    except CannotFollow as error:
        raise InputError(f"{error}. {_CURE}") from None
    scope = interpreter.base
    variables = dict(
        _with_fields({name: scope.get(name) for name in [*scope.variables, *scope.declared_global]})
    )
    for name in names or variables:
        value = variables.get(name, variables.get(name.partition(".")[0]))
        if isinstance(value, Unknown):
            raise InputError(f"{value.doubt}, so '{name}' is not known. {_CURE}")
        if isinstance(value, np.ndarray) and value.dtype.kind == "c":
            raise InputError(f"{path}: '{name}' is complex. Is a log or a root taken of a negative number?")
    series = {name: value for name, value in variables.items() if _is_series(value)}
    if scope.doubt and not series:
        raise InputError(f"{scope.doubt}. {_CURE}")
    if sum(parts(known(value)).size for value in series.values() if value is not None) > MOST_CELLS:
        raise too_large(path)
    return variable_grids({name: _rows(value) for name, value in series.items()}, path)


def _with_fields(variables: dict[str, Stored | None]) -> Iterator[tuple[str, Stored | None]]:
    """As from a .mat file, the field of a structure is named s.x."""
    for name, value in variables.items():
        yield name, value
        if isinstance(value, Struct) and value.items.size == 1:
            yield from ((f"{name}.{field}", item) for field, item in fields_of(value).items())


def _is_series(value: Stored | None) -> bool:
    """Numbers, or strings such as dates."""
    if isinstance(value, Cell):
        texts = all(
            isinstance(item, np.ndarray) and is_text(item) and len(item) == 1 for item in value.items.flat
        )
        return texts and 1 in value.items.shape and value.items.size > 1
    return isinstance(value, np.ndarray) and value.dtype.kind in "fb" and value.size > 1


def _rows(value: Stored | None) -> Cells:
    if isinstance(value, Cell):
        return [[line] for line in lines_in(value)]
    rows: Cells = np.asarray(value, dtype=float).tolist()
    return rows
