"""One table of a file: its columns by name, as numbers over periods."""

import logging
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...errors import InputError
from .data import Floats
from .dates import read_dates
from .grid import Cell, Grid, as_text, quoted
from .numerals import is_failed_formula, is_gap, is_number, marks, number
from .periods import DateOrder, Frequency, Period

log = logging.getLogger(__name__)

_UNIT = re.compile(r" ?[(\[][^()\[\]]*[)\]]$")
_TRAILING_CODE = re.compile(r"(?:\s\s|\] )([A-Z][A-Z0-9]{3,})$")


@dataclass(frozen=True, eq=False)
class Table:
    grid: Grid
    headings: list[int]
    """The rows above the data. A column answers to what any of them says."""
    body: list[int]
    columns: list[int]
    dates: int | None

    @cached_property
    def names(self) -> dict[int, str]:
        """Each column's name for messages, from the heading that looks most like a row of codes."""
        rows = [{c: as_text(self.grid.cell(r, c)) for c in self.columns} for r in self.headings]
        best = max(
            rows,
            key=lambda row: (len({*filter(str.isidentifier, row.values())}), len({*row.values()})),
            default={},
        )
        return {
            c: code[1] if (code := _TRAILING_CODE.search(name[-200:])) else name
            for c, name in best.items()
            if name
        }

    @cached_property
    def _by_spelling(self) -> list[dict[str, list[int]]]:
        exact, loose, bare = (defaultdict[str, list[int]](list) for _ in range(3))
        for column in self.columns:
            cells = {self.grid.cell(r, column) for r in self.headings}
            texts = {cell[-300:] for cell in cells if isinstance(cell, str) and cell}
            codes = {code[1] for text in texts if (code := _TRAILING_CODE.search(text))}
            shortened = {_UNIT.sub("", text).strip("'#% ") for text in texts}
            shortened |= {
                text.partition(".")[2] for text in texts if not self.grid.separator and not self.grid.sheet
            }
            for index, keys in (
                (exact, texts | codes),
                (loose, map(folded, texts | codes)),
                (bare, map(folded, shortened)),
            ):
                for key in set(keys):
                    index[key].append(column)
        return [exact, loose, bare]

    def matches(self, name: str) -> list[list[int]]:
        """The columns called `name`: exactly, in another case, and with a unit in brackets after it."""
        _, loose, bare = indexes = self._by_spelling
        for prefix in filter(None, (self.grid.path.stem, self.grid.sheet)):
            if folded(name).startswith(folded(prefix) + ".") and folded(name) not in loose | bare:
                name = name[len(prefix) + 1 :]
        keys = (name, folded(name), folded(name))
        return [index.get(key, []) for index, key in zip(indexes, keys, strict=True)]

    def holds_numbers(self, column: int) -> bool:
        return any(is_number(self.grid.cell(r, column)) for r in self.body)

    def periods(self, order: DateOrder | None) -> list[Period] | None:
        """Each row's period, or None without dates."""
        if self.dates is None:
            return None
        texts = [as_text(self.grid.cell(r, self.dates)) for r in self.body]
        return read_dates(texts, order, lambda row: self.grid.place(self.body[row], self.dates))

    def in_order(self, periods: list[Period], frequency: Frequency) -> list[int]:
        """The positions in `body` of the rows of one frequency, oldest first, each period once."""
        rows = sorted((i for i, p in enumerate(periods) if p.frequency is frequency), key=periods.__getitem__)
        for before, after in pairwise(rows):
            step, place = periods[after].number - periods[before].number, self.grid.place(self.body[after])
            if step == 0:
                raise InputError(
                    f"{place}: {periods[after]} repeats row {self.grid.lines[self.body[before]]}. "
                    "Keep one row a date, and one column a series."
                )
            if step > 1 and frequency is not Frequency.DAILY:
                missing = Period(frequency, periods[before].number + 1)
                raise InputError(
                    f"{place}: {missing} is missing between {periods[before]} and {periods[after]}. "
                    "Correct the dates, or add a row with empty cells for each period without data."
                )
        return rows

    def values(self, column: int, name: str, decimal: str | None) -> Floats:
        """A column's numbers, one for each row of `body`."""
        cells = [self.grid.cell(r, column) for r in self.body]
        mark = decimal or self._decimal_mark(cells, column, name)
        values = [number(cell, mark) for cell in cells]
        if None in values:
            row = values.index(None)
            problem = (
                f"a number with '{mark}' as its decimal mark" if is_number(cells[row]) else "a finite number"
            )
            raise InputError(
                f"{self._place(row, column, name)}: {quoted(cells[row])} is not {problem}. "
                "Correct it, or leave the cell empty for a gap."
            )
        for row, cell in enumerate(cells):
            if is_failed_formula(cell) or (isinstance(cell, str) and cell.endswith("%")):
                meaning = "a gap" if is_gap(cell) else f"{values[row]:g}"
                log.warning(f"{self._place(row, column, name)}: {quoted(cell)} is read as {meaning}.")
                break
        return np.array(values)

    def _place(self, row: int, column: int, name: str) -> str:
        return f"{self.grid.place(self.body[row], column)} ({name})"

    def _decimal_mark(self, cells: list[Cell], column: int, name: str) -> str:
        """The mark that the column needs, or failing that the table. 1,234 alone does not tell."""
        needed = marks(cells)
        if len(needed) == 2:
            return min(".,", key=lambda mark: sum(number(cell, mark) is None for cell in cells))
        if needed:
            return needed.pop()
        doubtful = [
            row
            for row, cell in enumerate(cells)
            if is_number(cell) and number(cell, ".") != number(cell, ",")
        ]
        if not doubtful:
            return "."
        others = marks([self.grid.cell(r, c) for r in self.body[:200] for c in self.columns[:50]])
        if len(others) == 1:
            return others.pop()
        cell = cells[doubtful[0]]
        if "," not in as_text(cell) and self.grid.separator != ";":
            return "."
        raise InputError(
            f"{self._place(doubtful[0], column, name)}: {quoted(cell)} may be {number(cell, '.'):g} or "
            f'{number(cell, ","):g}. Set data.decimal = "." or "," in the job file.'
        )


def folded(name: str) -> str:
    return " ".join(name.casefold().split())
