"""MATLAB variables as grids, and Octave's text form of them."""

import re
from collections import defaultdict
from pathlib import Path

from ...errors import InputError
from .grid import MOST_CELLS, MOST_COLUMNS, MOST_ROWS, Cells, Grid, too_large

Variables = dict[str, Cells]

_OCTAVE_MATRIX = re.compile(r"# name: (\w+)\n# type: (?:scalar|matrix\n# rows: \d+\n# columns: \d+)\n([^#]*)")


def variable_grids(variables: Variables, path: Path) -> list[Grid]:
    """Variables of one length side by side. Column 2 of a matrix `x` is named x_2."""
    by_length: dict[int, Cells] = defaultdict(list)
    if len(variables) > MOST_COLUMNS:
        raise too_large(path)
    for name, rows in variables.items():
        columns = [rows[0]] if len(rows) == 1 else _transposed(rows)
        for number, column in enumerate(columns, start=1):
            by_length[len(column)].append([name if len(columns) == 1 else f"{name}_{number}", *column])
    return [Grid(path, _transposed(columns), range(length + 1)) for length, columns in by_length.items()]


def octave_variables(text: str, path: Path) -> Variables:
    """The matrices of a file that Octave's `save` wrote in its default format."""
    return {name: _matrix(body, name, path) for name, body in _OCTAVE_MATRIX.findall(text)}


def _transposed(rows: Cells) -> Cells:
    return list(map(list, zip(*rows, strict=True)))


def _matrix(body: str, name: str, path: Path) -> Cells:
    if sum(map(body.count, " \t,")) > MOST_CELLS or sum(map(body.count, ";\n")) > 2 * MOST_ROWS:
        raise too_large(path)
    lines = [line.replace(",", " ").split() for line in re.split(r"[;\n]", body)]
    try:
        rows: Cells = [[float(item.replace("NA", "nan")) for item in line] for line in lines if line]
    except ValueError as error:
        item = str(error).partition(": ")[2][:40]
        raise InputError(f"{path}: {name} holds {item}, which is not a number.") from None
    if len({len(row) for row in rows}) > 1:
        raise InputError(f"{path}: the rows of {name} differ in length.")
    return rows
