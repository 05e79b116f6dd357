"""A file's cells, before anything is known of what they mean."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from string import ascii_uppercase

from ...errors import InputError

Cell = str | float
"""Text comes stripped; a blank cell is ""."""
Cells = list[list[Cell]]

MOST_ROWS = 200_000
MOST_COLUMNS = 16_384
MOST_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    path: Path
    rows: Cells
    lines: Sequence[int] = range(1, MOST_ROWS + 1)
    """The number under which the user's editor or spreadsheet shows each row."""
    sheet: str = ""
    separator: str = ""
    """Of a text file."""
    from_1904: bool = False
    """Whether a workbook counts its days from then, and not from 1900."""
    layout: str = ""
    source: Callable[[int, int], str] | None = None
    """These two are of a table that was reshaped: how the file has it, and where a cell is there."""

    def __post_init__(self) -> None:
        if (
            len(self.rows) > MOST_ROWS
            or self.width > MOST_COLUMNS
            or len(self.rows) * self.width > MOST_CELLS
        ):
            raise too_large(self.path)

    @cached_property
    def width(self) -> int:
        return max(map(len, self.rows), default=0)

    @property
    def title(self) -> str:
        return f"{self.path}, sheet '{self.sheet}'" if self.sheet else str(self.path)

    def cell(self, row: int, column: int) -> Cell:
        return self.rows[row][column] if column < len(self.rows[row]) else ""

    def text(self, row: int, column: int) -> str:
        return as_text(self.cell(row, column))

    def texts(self, rows: Iterable[int], column: int) -> list[str]:
        return [self.text(row, column) for row in rows]

    def place(self, row: int, column: int | None = None) -> str:
        if self.source:
            return self.source(row, column or 0)
        where = f"{self.title}, row {self.lines[row]}"
        return where if column is None else f"{where}, column {self.letter(column)}"

    def letter(self, column: int) -> str:
        """A column as the user knows it: by number in a text file, by letter in a workbook."""
        return _letters(column) if self.sheet else str(column + 1)

    def keeping(self, rows: list[int]) -> "Grid":
        return replace(self, rows=[self.rows[r] for r in rows], lines=[self.lines[r] for r in rows])


def too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: the table is larger than the limit of {MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns and "
        f"{MOST_CELLS:,} cells. Save the series that you need in a file of their own."
    )


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def quoted(cell: Cell) -> str:
    text = as_text(cell)
    return repr(text if len(text) <= 40 else text[:40] + "...")


def cell_range(text: str) -> tuple[range, range] | None:
    """The rows (from 1) and the columns (from 0) of a range such as B2:D200 or B:D."""
    corner = r"([A-Z]{1,3})([0-9]{0,7})"
    if not (match := re.fullmatch(f"{corner}:{corner}", re.sub(r"[\s$'\"]", "", text.upper()))):
        return None
    left, top, right, bottom = match.groups()
    rows = range(int(top or 1), int(bottom or MOST_ROWS) + 1)
    columns = range(_number(left) - 1, _number(right))
    return (rows, columns) if rows and columns else None


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + ascii_uppercase[column % 26]


def _number(letters: str) -> int:
    """A column's number, from 1."""
    return 26 * _number(letters[:-1]) + ascii_uppercase.index(letters[-1]) + 1 if letters else 0
