"""The tables of a job's data files, and the one column among them that bears a name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import InputError, SettingError, suggestion
from .formats import read_grids
from .grid import Grid, as_text, cell_range
from .layout import find_tables
from .table import Column, SeriesTable, folded

_BUNDLED = Path(__file__).parents[1] / "bundled"


def bundled_data() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.csv"))}


@dataclass(frozen=True)
class DataFile:
    path: Path
    sheet: str | None = None
    """A workbook's sheet by name or number. Without it, all are searched."""
    cells: str | None = None
    """A workbook's range, such as B1:D200."""


def read_tables(file: DataFile, names: Sequence[str]) -> list[SeriesTable]:
    """A file's tables. A faulty sheet is passed over if none of `names` is on it."""
    if file.path.suffix.lower() == ".m":
        from .scripts import script_grids  # Few jobs need the interpreter.

        every = script_grids(file.path, names)
    else:
        every = read_grids(file.path)
    grids = _chosen_sheets(every, file)
    wanted = {folded(name) for name in names}
    tables: list[SeriesTable] = []
    for grid in grids:
        try:
            tables += _tables_within(grid, file.cells) if file.cells and grid.sheet else find_tables(grid)
        except InputError:
            if len(grids) == 1 or any(
                folded(as_text(cell)) in wanted for row in grid.rows[:50] for cell in row
            ):
                raise
    if not any(table.body for table in tables):
        problem = "found no table, that is, column names with rows of numbers under them."
        if len(grids) < len(every):
            sheets = ", ".join(str(grid.sheet) for grid in every)
            raise InputError(f"{grids[0].title}: {problem} Choose with data.sheet among: {sheets}.")
        raise InputError(f"{file.path}: {problem}")
    return tables


def _chosen_sheets(grids: list[Grid], file: DataFile) -> list[Grid]:
    sheets = [grid.sheet for grid in grids if grid.sheet]
    if file.sheet is None or not sheets:
        return grids
    for labels in (map(folded, sheets), map(str, range(1, len(sheets) + 1))):
        for grid, label in zip(grids, labels, strict=True):
            if label == folded(file.sheet):
                return [grid]
    raise SettingError(
        "data.sheet", f"{file.path} has no sheet '{file.sheet}'. Its sheets are: {', '.join(sheets)}."
    )


def _tables_within(grid: Grid, cells: str) -> list[SeriesTable]:
    """The series inside a range, with the dates beside it if there are any."""
    if not (bounds := cell_range(cells)):
        raise SettingError("data.range", f"'{cells}' is not a range of cells such as B1:D200.")
    lines, columns = bounds
    inside = [[cell if c in columns else "" for c, cell in enumerate(row)] for row in grid.rows]
    rows = [r for r in range(len(inside)) if grid.lines[r] in lines]
    # Like Dynare, begin at the first row that has a number.
    first = next((r for r in rows if any(isinstance(cell, float) for cell in inside[r])), 0)
    rows = [r for r in rows if r >= first or any(inside[r])]
    tables = find_tables(replace(grid, rows=inside).keeping(rows))
    if len(tables) == 1 and tables[0].dates is None:
        try:
            beside = [table for table in find_tables(grid.keeping(rows)) if table.body == tables[0].body]
        except InputError:
            beside = []
        if len(beside) == 1:
            return [replace(beside[0], columns=[c for c in beside[0].columns if c in columns])]
    return tables


def find_column(tables: Sequence[SeriesTable], name: str) -> Column | None:
    by_table = [table.matches(name) for table in tables]
    for closeness in zip(*by_table, strict=True):
        found = [Column(table, c) for table, columns in zip(tables, closeness, strict=True) for c in columns]
        if len(found) > 1:
            found = list(filter(Column.holds_numbers, found)) or found
        if len(found) > 1:
            raise InputError(f"'{name}' is both {found[0]} and {found[1]}. {_cure(name, *found[:2])}")
        if found:
            return found[0]
    return None


def _cure(name: str, one: Column, other: Column) -> str:
    grid, other_grid = one.table.grid, other.table.grid
    if grid.source and grid is other_grid:
        own = next((a for a, b in zip(one.labels, other.labels, strict=True) if a != b and a), "")
        return f"Choose one in [data.series] by several of its labels, as `{own}.{name}`."
    if grid.path.stem != other_grid.path.stem:
        return f"Rename one, or choose it in [data.series] as `{grid.path.stem}.{name}`."
    if grid.sheet != other_grid.sheet:
        return f'Choose one with data.sheet = "{grid.sheet}" in the job file.'
    return "Rename or delete one of them."


def no_such_columns(tables: Sequence[SeriesTable], names: Sequence[str]) -> str:
    known = list(dict.fromkeys(name for table in tables for name in table.names.values()))
    files = ", ".join(dict.fromkeys(str(table.grid.path) for table in tables))
    listed = ", ".join(name[-300:] for name in known[:30]) + (", ..." if known[30:] else "")
    nearest = suggestion(names[0], known[:5000]) if len(names) == 1 else ""
    return f"no column {', '.join(map(repr, names))} in {files}.{nearest} The columns are: {listed}."
