"""One table of a file: its columns by name, as numbers over periods."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from ...errors import InputError
from .dates import days_from_1900, read_dates
from .grid import Cell, Grid, as_text, quoted
from .numerals import is_failed_formula, is_gap, is_number, marks, number
from .periods import DateOrder, Frequency, Period

log = logging.getLogger(__name__)

_UNIT = re.compile(r" ?[(\[][^()\[\]]*[)\]]$")
_KEY = re.compile(r"[(\[]([A-Za-z][\w.@:/-]+)[)\]]$")
_LONG_NAME = 40
_TRAILING_CODE = re.compile(r"(?:\s\s|\] )([A-Z][A-Z0-9]{3,})$")


@dataclass(frozen=True, eq=False)
class SeriesTable:
    grid: Grid
    headings: list[int]
    """The rows above the data. A column answers to what any of them says."""
    body: list[int]
    columns: list[int]
    dates: int | None

    @cached_property
    def names(self) -> dict[int, str]:
        """Each column's name for messages, from the heading that looks most like a row of codes."""
        rows = [{c: self.grid.text(r, c) for c in self.columns} for r in self.headings]
        best = max(
            rows,
            key=lambda row: (len({*filter(str.isidentifier, row.values())}), len({*row.values()})),
            default={},
        )
        return {c: _short(name) for c, name in best.items() if name}

    @property
    def dating(self) -> str:
        """How the file says which period a number is for."""
        if self.grid.layout or self.dates is None:
            return self.grid.layout or "no dates"
        heading = next(filter(None, reversed(self.grid.texts(self.headings, self.dates))), "")
        return f"dates in column {self.grid.letter(self.dates)}" + (heading and f" ({heading[:_LONG_NAME]})")

    @cached_property
    def _by_spelling(self) -> list[dict[str, list[int]]]:
        exact, loose, bare = (defaultdict[str, list[int]](list) for _ in range(3))
        for column in self.columns:
            cells = {self.grid.cell(r, column) for r in self.headings}
            texts = {cell[-300:] for cell in cells if isinstance(cell, str) and cell}
            whole = texts | {code[1] for text in texts if (code := _TRAILING_CODE.search(text))}
            shortened = {_UNIT.sub("", text).strip("'#% ") for text in texts}
            shortened |= {found[1] for text in texts if (found := _KEY.search(text))}
            if self.grid.source:
                shortened |= {part for text in texts for part in text.split(",")}
            if not self.grid.separator and not self.grid.sheet:  # the fields of a MATLAB structure
                shortened |= {text.partition(".")[2] for text in texts}
            for index, keys in (
                (exact, whole),
                (loose, map(folded, whole)),
                (bare, map(folded, shortened)),
            ):
                for key in set(keys):
                    index[key].append(column)
        return [exact, loose, bare]

    def matches(self, name: str) -> list[list[int]]:
        """The columns called `name`: exactly, in another case, by a part of a heading, and by labels."""
        _, loose, bare = indexes = self._by_spelling
        for prefix in filter(None, (self.grid.path.stem, self.grid.sheet)):
            if folded(name).startswith(folded(prefix) + ".") and folded(name) not in loose | bare:
                name = name[len(prefix) + 1 :]
        keys = (name, folded(name), folded(name))
        labels = folded(name).split(".") if self.grid.source else [folded(name)]
        labelled = set.intersection(*({*loose.get(label, ()), *bare.get(label, ())} for label in labels))
        return [*(index.get(key, []) for index, key in zip(indexes, keys, strict=True)), sorted(labelled)]

    def periods(self, order: DateOrder | None) -> list[Period] | None:
        """Each row's period, or None without dates."""
        if self.dates is None:
            return None
        texts = days_from_1900(self.grid.texts(self.body, self.dates), self.grid.from_1904)
        return read_dates(texts, order, lambda row: self.grid.place(self.body[row], self.dates))

    def in_order(self, periods: list[Period], frequency: Frequency, observed: Sequence[Period]) -> list[int]:
        """The positions in `body` of the rows of one frequency, oldest first, each period once.

        None may be missing from the first to the last that is `observed`.
        """
        first, last = min(observed, default=min(periods)), max(observed, default=max(periods))
        rows = sorted((i for i, p in enumerate(periods) if p.frequency is frequency), key=periods.__getitem__)
        for before, after in pairwise(rows):
            previous, period = periods[before], periods[after]
            place = self.grid.place(self.body[after])
            if period == previous:
                raise InputError(
                    f"{place}: {period} repeats "
                    f"{self.grid.place(self.body[before]).removeprefix(self.grid.title + ', ')}. Keep one "
                    "row a date, and one column a series."
                )
            if (
                period != previous.later(1)
                and frequency is not Frequency.DAILY
                and first < period <= last.later(1)
            ):
                raise InputError(
                    f"{place}: {previous.later(1)} is missing between {previous} and {period}. "
                    "Correct the dates, or add a row with empty cells for each period without data."
                )
        return rows


class Column(NamedTuple):
    table: SeriesTable
    number: int

    def __str__(self) -> str:
        if self.table.grid.source:
            return f"'{'.'.join(filter(None, self.labels))[:200]}' of {self.table.grid.title}"
        return f"column {self.table.grid.letter(self.number)} of {self.table.grid.title}"

    @property
    def labels(self) -> list[str]:
        return self.table.grid.texts(self.table.headings, self.number)

    def cells(self) -> Iterator[Cell]:
        return (self.table.grid.cell(r, self.number) for r in self.table.body)

    def holds_numbers(self) -> bool:
        return any(map(is_number, self.cells()))

    def values(self, name: str, decimal: str | None) -> list[float]:
        """The numbers of the series `name`, one for each row of the table's body."""
        cells = list(self.cells())
        mark = decimal or self._decimal_mark(cells, name)
        values = []
        for cell in cells:
            if (value := number(cell, mark)) is None:
                kind = f"a number with '{mark}' as its decimal mark" if is_number(cell) else "a finite number"
                raise InputError(
                    f"{self._cite(cell, name)} is not {kind}. Correct it, or leave the cell empty for a gap."
                )
            values.append(value)
        for cell in cells:
            if isinstance(cell, str) and (is_failed_formula(cell) or cell.endswith("%")):
                meaning = "a gap" if is_gap(cell) else f"{number(cell, mark):g}"
                log.warning(f"{self._cite(cell, name)} is read as {meaning}.")
                break
        return values

    def _cite(self, cell: Cell, name: str) -> str:
        """The first place of a cell in this column, and its text."""
        row = self.table.body[list(self.cells()).index(cell)]
        return f"{self.table.grid.place(row, self.number)} ({name}): {quoted(cell)}"

    def _decimal_mark(self, cells: list[Cell], name: str) -> str:
        """The mark that the column needs, or failing that the table. 1,234 alone does not tell."""
        table = self.table
        needed = marks(cells)
        if len(needed) == 2:
            return min(".,", key=lambda mark: sum(number(cell, mark) is None for cell in cells))
        if needed:
            return needed.pop()
        doubtful = next((c for c in cells if is_number(c) and number(c, ".") != number(c, ",")), None)
        if doubtful is None:
            return "."
        others = marks([table.grid.cell(r, c) for r in table.body[:200] for c in table.columns[:50]])
        if len(others) == 1:
            return others.pop()
        if "," not in as_text(doubtful) and table.grid.separator != ";":
            return "."
        raise InputError(
            f"{self._cite(doubtful, name)} may be {number(doubtful, '.'):g} or {number(doubtful, ','):g}. "
            'Set data.decimal = "." or "," in the job file.'
        )


def _short(heading: str) -> str:
    """A heading's code, or a long one's key in brackets."""
    end = heading[-200:]
    code = _TRAILING_CODE.search(end) or (_KEY.search(end) if len(heading) > _LONG_NAME else None)
    return code[1] if code else heading


def folded(name: str) -> str:
    return " ".join(name.casefold().split())
