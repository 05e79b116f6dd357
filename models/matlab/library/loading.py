"""Reading data files. Nothing is ever written."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ....errors import InputError
from ...data.formats import grids_in
from ...data.grid import Cells, cell_range
from ...data.numerals import number
from ...text import decode
from ..errors import CannotFollow, Raised
from ..mat_files import is_mat_file, variables_in
from ..values import (
    Array,
    Cell,
    Stored,
    Unknown,
    Value,
    chars,
    is_text,
    known,
    objects,
    parts,
    scalar,
    strings,
    struct,
    text_of,
)
from .registry import builtin

if TYPE_CHECKING:
    from ..interpreter import Interpreter

_UNPACKING = 30_000
"""The steps that are charged for starting the program that reads a workbook or a .mat file."""
NOT_DONE = ("delete", "diary", "mkdir", "print", "saveas", "savefig", "xlswrite")
_WORKBOOKS = ("", ".xls", ".xlsx")


def _find(interpreter: "Interpreter", name: str, suffixes: Sequence[str]) -> tuple[Path, bytes]:
    if not (found := interpreter.folder.find(name, suffixes)):
        problem = f"there is no file '{name}'"
        raise Raised(problem) if interpreter.trying else CannotFollow(problem)
    interpreter.spend(len(found[1]) / 200)
    return found


def _saved_name(interpreter: "Interpreter", name: str) -> Path:
    return interpreter.folder.path(name.removesuffix(".mat"))


@builtin("save")
def _save(interpreter: "Interpreter", *words: Value) -> None:
    """The variables are only remembered, for a later `load`."""
    texts = list(map(text_of, words))
    name, *wanted = [text for text in texts if not text.startswith("-")]
    scope, place = interpreter.scope, interpreter.line.place
    interpreter.spend(len(scope.variables) / 20)
    held = {name: scope.get(name) for name in wanted or [*scope.variables, *scope.declared_global]}
    exact = None not in held.values() and not {"-append", "-struct", "-ascii", "-regexp"} & set(texts)
    interpreter.saved[_saved_name(interpreter, name)] = (
        {name: value for name, value in held.items() if value is not None}
        if exact and not scope.doubt
        else f"it is not known what {place} would have written to it"
    )
    _not_done(interpreter)


@builtin(*NOT_DONE)
def _not_done(interpreter: "Interpreter", *_: Value) -> None:
    """Files commonly end with these, so they are refused without ending the reading."""
    interpreter.host.warn(
        interpreter.line, f"'{interpreter.line}' is refused, since no file is ever written."
    )


@builtin("load", counted=True)
def _load(interpreter: "Interpreter", wanted: int, *words: Value) -> Value | None:
    name, *chosen = [text for text in map(text_of, words) if not text.startswith("-")]
    variables = interpreter.saved.get(_saved_name(interpreter, name))
    if isinstance(variables, str):
        raise CannotFollow(variables)
    if variables is None:
        path, raw = _find(interpreter, name, ("", ".mat") if Path(name).suffix else (".mat", ""))
        if not is_mat_file(path, raw):
            matrix = _plain_numbers(interpreter, decode(raw, path))
            variable = re.sub(r"^(?=[\d_])", "X", re.sub(r"\W", "_", path.stem))
            if wanted:
                return matrix
            interpreter.scope.set(variable, matrix)
            return None
        variables = read_mat_file(interpreter, path, raw)
    patterns = [re.escape(pattern).replace(r"\*", r"\w*") for pattern in chosen]
    if any(pattern.count("*") > 2 for pattern in patterns):
        raise CannotFollow("its names have too many wildcards")
    interpreter.spend(len(variables) * (1 + len(patterns)) / 4)
    variables = {
        k: v for k, v in variables.items() if not chosen or any(re.fullmatch(p, k) for p in patterns)
    }
    if wanted:
        return struct(variables)
    for variable, value in variables.items():
        interpreter.scope.set(variable, value)
    return None


def read_mat_file(interpreter: "Interpreter", path: Path, raw: bytes) -> dict[str, Stored]:
    if path not in interpreter.unpacked:
        interpreter.spend(_UNPACKING)
        try:
            unreadable = Unknown(
                f"{interpreter.line.place}: {path} holds this value in a form that cannot be read"
            )
            interpreter.unpacked[path] = variables_in(path, raw, unreadable)
        except InputError as error:
            raise CannotFollow(str(error)) from None
    return interpreter.unpacked[path]


def _plain_numbers(interpreter: "Interpreter", text: str) -> Array:
    interpreter.spend(len(text) / 40)
    lines = re.split("[;\n]", re.sub("[%#].*", "", text).replace(",", " "))
    rows = [
        re.sub(r"(?<=\d)[dD]", "e", re.sub(r"\bNA\b", "nan", line)).split() for line in lines if line.strip()
    ]
    try:
        return np.array(rows, dtype=float).reshape(len(rows), -1)
    except ValueError:
        raise CannotFollow("the file is not a plain table of numbers: use readmatrix") from None


def _cells(
    interpreter: "Interpreter", name: Value, sheet: Value | None = None, span: Value | None = None
) -> Cells:
    """A rectangle of a file's cells, in which numbers are floats. The rows of a text file are its lines."""
    path, raw = _find(interpreter, text_of(name), _WORKBOOKS)
    interpreter.spend(_UNPACKING)
    try:
        grids = grids_in(raw, path)
    except InputError as error:
        raise CannotFollow(str(error)) from None
    grid = grids[0]
    if sheet is not None and parts(sheet).size and grid.sheet:
        labels = [each.sheet.lower() for each in grids]
        grid = grids[labels.index(text_of(sheet).lower()) if is_text(sheet) else interpreter.whole(sheet) - 1]
    interpreter.allocate((len(grid.rows), grid.width), boxed=True)
    lines, columns = range(1, len(grid.rows) + 1), range(grid.width)
    if span is not None and parts(span).size:
        text = text_of(span)
        if not (bounds := cell_range(text if ":" in text else f"{text}:XFD")):
            raise CannotFollow(f"'{text}' is not a range such as B2:D200")
        lines, columns = (
            range(b.start, min(b.stop, whole.stop)) for b, whole in zip(bounds, (lines, columns), strict=True)
        )

    def value(cell: str | float) -> str | float:
        found = (
            None if grid.sheet or not re.search(r"\d|^nan$", str(cell), re.IGNORECASE) else number(cell, ".")
        )
        return cell if found is None else found

    return [[value(grid.cell(line - 1, column)) for column in columns] for line in lines]


def _numbers(cells: Cells) -> Array:
    rows = [[cell if isinstance(cell, float) else np.nan for cell in row] for row in cells]
    return np.array(rows, dtype=float).reshape(len(rows), len(rows[0]) if rows else 0)


def _is_number(cells: Cells) -> Array:
    return np.array([[isinstance(cell, float) for cell in row] for row in cells], bool).reshape(
        _numbers(cells).shape
    )


def _bounds(present: Array) -> tuple[slice, slice]:
    """Of the least rectangle that holds all that is true."""
    rows, columns = np.nonzero(present)
    if not len(rows):
        return slice(0), slice(0)
    return slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1)


def _as_cell(cells: Cells, of_number: bool) -> Cell:
    """With numbers kept, or with blanks in their place."""
    blank: Value = scalar(np.nan) if of_number else chars("")
    items = (
        (scalar(cell) if of_number else blank) if isinstance(cell, float) else chars(cell) if cell else blank
        for column in zip(*cells, strict=True)
        for cell in column
    )
    return Cell(objects(items, _numbers(cells).shape))


@builtin("xlsread", counted=True)
def _xlsread(interpreter: "Interpreter", wanted: int, name: Value, *options: Value) -> tuple[Value, ...]:
    """The numbers, without the rows and columns of text around them; the text; and all."""
    if len(options) == 1 and is_text(options[0]) and ":" in text_of(options[0]):
        options = (scalar(1), *options)
    cells = _cells(interpreter, name, *options[:2])
    numbers = _numbers(cells)[_bounds(_is_number(cells))]
    if any(isinstance(cell, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", cell) for row in cells for cell in row):
        interpreter.host.warn(
            interpreter.line,
            "xlsread takes dates as text, as under Windows. Elsewhere it takes them as numbers, so that a "
            "column of dates counts among the columns. Give a range that leaves the dates out.",
        )
    if wanted < 2:
        return (numbers,)
    interpreter.spend(len(cells) * len(cells[0]))
    written = np.array([[bool(cell) and isinstance(cell, str) for cell in row] for row in cells])
    return numbers, Cell(_as_cell(cells, False).items[_bounds(written)]), _as_cell(cells, True)


def _with_options(interpreter: "Interpreter", name: Value, options: Sequence[Value]) -> tuple[Cells, int]:
    """The cells without blank edges, and the number of rows that head them."""
    given = dict(zip((text_of(key).lower() for key in options[::2]), options[1::2], strict=True))
    cells = _cells(interpreter, name, given.pop("sheet", None), span := given.pop("range", None))
    skipped = given.pop("numheaderlines", None)
    if given.keys() - {"delimiter", "filetype", "variablenamingrule", "preservevariablenames"}:
        raise CannotFollow("it has an option that is not known")
    cells = cells[0 if skipped is None else interpreter.whole(skipped) :]
    rows, columns = _bounds(np.array([[cell != "" for cell in row] for row in cells]))
    cells = cells if span is not None and ":" in text_of(span) else [row[columns] for row in cells[rows]]
    return cells, _bounds(_is_number(cells))[0].start or 0


@builtin("readmatrix")
def _readmatrix(interpreter: "Interpreter", name: Value, *options: Value) -> Array:
    cells, heading = _with_options(interpreter, name, options)
    told = any(text_of(key).lower() in ("range", "numheaderlines") for key in options[::2])
    return _numbers(cells[0 if told else heading :])


@builtin("readtable")
def _readtable(interpreter: "Interpreter", name: Value, *options: Value) -> Value:
    """A structure of columns stands in for the table."""
    cells, heading = _with_options(interpreter, name, options)
    interpreter.spend(len(cells) * len(cells[0]) / 2)
    columns: dict[str, Stored] = {}
    for k, column in enumerate(zip(*cells[heading:], strict=True)):
        label = re.sub(r"\W", "_", str(cells[heading - 1][k])) if heading else ""
        numeric = any(isinstance(cell, float) for cell in column)
        columns[label or f"Var{k + 1}"] = _numbers([list(column)]).T if numeric else strings(map(str, column))
    return struct(columns)


@builtin("importdata")
def _importdata(interpreter: "Interpreter", name: Value, *_: Value) -> Value:
    path, raw = _find(interpreter, text_of(name), [""])
    if is_mat_file(path, raw):
        variables = read_mat_file(interpreter, path, raw)
        return struct(variables) if len(variables) != 1 else known(*variables.values())
    cells, heading = _with_options(interpreter, name, ())
    numbers = _numbers(cells)[_bounds(_is_number(cells))]
    if numbers.shape == _numbers(cells).shape:
        return numbers
    interpreter.spend(len(cells) * len(cells[0]))
    names = strings(map(str, cells[heading - 1][-numbers.shape[1] :]), (1, -1))
    return struct({"data": numbers, "textdata": _as_cell(cells, False), "colheaders": names})


@builtin("csvread")
def _csvread(
    interpreter: "Interpreter", name: Value, row: Value | None = None, column: Value | None = None
) -> Array:
    """Blanks are zeros. Text is an error in MATLAB."""
    top, left = (0 if offset is None else interpreter.whole(offset) for offset in (row, column))
    cells = [each[left:] for each in _cells(interpreter, name)[top:] if any(cell != "" for cell in each)]
    if any(isinstance(cell, str) and cell for each in cells for cell in each):
        raise CannotFollow("the file has text where numbers should be: use readmatrix")
    return _numbers([[cell or 0.0 for cell in each] for each in cells])


@builtin("dlmread")
def _dlmread(interpreter: "Interpreter", name: Value, _: Value | None = None, *offsets: Value) -> Array:
    return _csvread(interpreter, name, *offsets)
