"""Find the tables in a grid: the headings, the rows of data, and the dates, among titles and notes."""

import logging
import re
from dataclasses import replace

from ...errors import InputError
from .dates import figures_are_dates, is_date, is_spelt_date, not_a_date
from .grid import Cell, Grid, as_text, quoted
from .numerals import is_gap, is_number
from .table import Table

log = logging.getLogger(__name__)

_DATE_HEADING = re.compile(
    r"(observation|obs|time|ref|sas)?[ _]?(dates?|periods?)|time(line)?|years?|quarters?|months?"
    r"|qtr|obs|datum|jahr|quartal|fecha|année|trimestre"
)
_PART_HEADING = {"Q": re.compile(r"q|qtr|quarter|period"), "M": re.compile(r"m|month|period")}
_PROBES = 60
_HEADINGS = 200
"""The table must begin within this many rows."""
_WIDEST = 40
"""A row is judged by this many filled cells."""


def find_tables(grid: Grid) -> list[Table]:
    """One table for each column of dates, or one undated table; none if the grid holds no numbers."""
    grid = _with_joined_dates(grid)
    records = [r for r in _probes(grid) if any(map(is_number, _filled(grid.rows[r])))]
    if not records:
        return []
    dated = _spelt_date_columns(grid, records)
    if not dated:
        _refuse_dates_across(grid)
        start, stop = _undated_span(grid)
        if start == stop:
            return []
        dated = _figure_date_columns(grid, start, stop)
        if not dated:
            return [_undated_table(grid, start, stop)]
    edges = [0, *dated[1:], grid.width]
    return [_dated_table(grid, column, range(edges[i], edges[i + 1])) for i, column in enumerate(dated)]


def _probes(grid: Grid) -> list[int]:
    filled = [r for r, row in enumerate(grid.rows) if row.count("") < len(row)]
    return filled[:: len(filled) // _PROBES + 1]


def _filled(row: list[Cell]) -> list[Cell]:
    return [cell for cell in row if cell != ""][:_WIDEST]


def _is_word(cell: Cell) -> bool:
    return not is_gap(cell) and not is_number(cell) and isinstance(cell, str)


def _named_as_dates(grid: Grid, column: int) -> bool:
    cells = (grid.cell(r, column) for r in range(min(len(grid.rows), _HEADINGS)))
    return any(isinstance(cell, str) and _DATE_HEADING.fullmatch(cell.lower()) for cell in cells)


def _with_joined_dates(grid: Grid) -> Grid:
    """Put a `year` column and a `quarter` or `month` column together, in the year's place."""
    for top, row in enumerate(grid.rows[:_HEADINGS]):
        names = [as_text(cell).lower() for cell in row]
        if "year" not in names:
            continue
        for letter, heading in _PART_HEADING.items():
            for part in (c for c, name in enumerate(names) if heading.fullmatch(name)):
                if joined := _joined(grid, top, names.index("year"), part, letter):
                    return joined
        break
    return grid


def _joined(grid: Grid, top: int, years: int, parts: int, letter: str) -> Grid | None:
    rows, year, count = list(grid.rows), "", 0
    for r in range(top + 1, len(rows)):
        year, part = as_text(grid.cell(r, years)) or year, as_text(grid.cell(r, parts))
        text = f"{year}{letter}{part}" if part.isdigit() else f"{year} {part}"
        if part and years < len(rows[r]) and is_spelt_date(text):
            rows[r] = [text if c == years else "" if c == parts else cell for c, cell in enumerate(rows[r])]
            count += 1
    filled = sum(grid.cell(r, parts) != "" for r in range(top + 1, len(rows)))
    return replace(grid, rows=rows) if count > 0.9 * filled else None


def _spelt_date_columns(grid: Grid, records: list[int]) -> list[int]:
    found = []
    for column in range(grid.width):
        texts = [as_text(grid.cell(r, column)) for r in records]
        dates = {text for text in texts if is_spelt_date(text)}
        years = {text for text in texts if len(text) == 4 and text.isdigit()}
        if dates and 2 * len(dates | years) >= len(texts) - texts.count("") and 8 * len(dates) >= len(texts):
            found.append(column)
    return _chosen(grid, found)


def _figure_date_columns(grid: Grid, start: int, stop: int) -> list[int]:
    rows = [r for r in range(start, min(stop, start + _PROBES)) if _filled(grid.rows[r])]
    found = []
    for column in range(grid.width):
        texts = [as_text(grid.cell(r, column)) for r in rows]
        texts = [text for text in texts if is_date(text)]
        if (
            2 * len(texts) > len(rows)
            and not _counts(texts)
            and figures_are_dates(texts, _named_as_dates(grid, column))
        ):
            found.append(column)
    return _chosen(grid, found)


def _counts(texts: list[str]) -> bool:
    """Whether the cells only count the rows."""
    if not all(re.fullmatch(r"-?[0-9]{1,6}", text) for text in texts) or int(texts[0]) >= 1000:
        return False
    return [int(text) for text in texts] == list(range(int(texts[0]), int(texts[0]) + len(texts)))


def _chosen(grid: Grid, columns: list[int]) -> list[int]:
    """Those headed as dates, each with series of its own to its right; or else the first."""
    named = [column for column in columns if _named_as_dates(grid, column)]
    return [column for column in named if column - 1 not in columns or column == named[0]] or columns[:1]


def _refuse_dates_across(grid: Grid) -> None:
    for r, row in enumerate(grid.rows[:_HEADINGS]):
        if len({cell for cell in _filled(row) if isinstance(cell, str) and is_spelt_date(cell)}) > 3:
            raise InputError(f"{grid.place(r)}: the dates run across. Transpose the table: one row a date.")


def _dated_table(grid: Grid, dates: int, columns: range) -> Table:
    series = [column for column in columns if column != dates]

    def cells(r: int) -> list[Cell]:
        row = grid.rows[r]
        return _filled(row[columns.start : dates] + row[dates + 1 : columns.stop])

    texts = [as_text(grid.cell(r, dates)) for r in range(len(grid.rows))]
    dated = [is_date(text) for text in texts]
    records = [r for r in range(len(texts)) if dated[r] and any(map(is_number, cells(r)))]
    if not records:
        return Table(grid, [], [], [], dates)
    first, last = records[0], records[-1]
    while first and dated[first - 1] and not any(map(_is_word, cells(first - 1))):
        first -= 1
    while last + 1 < len(texts) and dated[last + 1]:
        last += 1
    headings = [r for r in range(max(first - _HEADINGS, 0), first) if any(map(_is_word, cells(r)))]
    for r in range(first - 1 if first else 0, len(texts)):
        if dated[r] or not cells(r):
            continue
        if first < r < last:
            stray = not any(grid.rows[r] == grid.rows[h] for h in headings) and not all(map(is_gap, cells(r)))
        else:  # A total under the table is a note, but a row with a mistyped date is not.
            figures = sum(map(is_number, cells(r))) > sum(map(_is_word, cells(r)))
            stray = figures and (not texts[r] or texts[r][0].isdigit() or bool(re.match(r"\w\d", texts[r])))
        if stray:
            raise not_a_date(grid.place(r, dates), texts[r])
    body = [r for r in range(first, last + 1) if dated[r]]
    return _aligned(Table(grid, headings, body, series, dates))


def _is_record(row: list[Cell]) -> bool:
    """Whether an undated row is an observation: mostly numbers, or nothing but marks for gaps."""
    cells = _filled(row)
    words = sum(map(_is_word, cells))
    return bool(cells) and (
        words == 0 or sum(map(is_number, cells)) >= words + (cells[0] == row[0] and str(row[0]).endswith(":"))
    )


def _undated_span(grid: Grid) -> tuple[int, int]:
    start = next((r for r, row in enumerate(grid.rows[:_HEADINGS]) if _is_record(row)), 0)
    stop = next((r + 1 for r in reversed(range(len(grid.rows))) if _is_record(grid.rows[r])), 0)
    # Numbers in a title come before the headings, which fill more of their row.
    for r in range(start + 1, min(start + 10, stop)):
        widest = max(len(_filled(row)) for row in grid.rows[:r])
        if not _is_record(grid.rows[r]) and len(_filled(grid.rows[r])) > widest:
            start = next(below for below in range(r, stop) if _is_record(grid.rows[below]))
            break
    return start, max(start, stop)


def _undated_table(grid: Grid, start: int, stop: int) -> Table:
    headings = [r for r in range(start) if _filled(grid.rows[r])]
    body = [r for r in range(start, stop) if _filled(grid.rows[r])]
    while len(body) > 1 and re.match(
        r"(?i)(total|sum|mean|average|std|source|note)", as_text(_filled(grid.rows[body[-1]])[0])
    ):
        log.warning(f"{grid.place(body.pop())} is taken for a note, not an observation.")
    for r in range(body[0], body[-1]):
        if not _filled(grid.rows[r]) and (len(grid.rows[r]) > 1 or grid.width == 1 or grid.sheet):
            raise InputError(
                f"{grid.place(r)} is blank, and without dates it may or may not be a period. "
                "Write NaN in it if it is one, or delete it."
            )
    table = _aligned(Table(grid, headings, body, list(range(grid.width)), None))
    for column in table.columns:
        _refuse_unread_dates(table, column)
    return table


def _refuse_unread_dates(table: Table, column: int) -> None:
    """Dates that were not understood may run backwards or skip periods, so they cannot be passed over."""
    rows = table.body[:_PROBES]
    cells = [table.grid.cell(r, column) for r in rows]
    texts = [as_text(cell) for cell in cells]
    labels = column == 0 and all(_is_word(cell) and re.search(r"\d\d", as_text(cell)) for cell in cells)
    if (labels or _named_as_dates(table.grid, column)) and any(texts) and not _counts(texts):
        raise InputError(
            f"{table.grid.place(rows[0], column)}: {', '.join(map(quoted, cells[:3]))} are not consecutive dates. "
            "Write them as 1993Q1, 1993M01 or 1993-03-31, or delete the column to number the rows."
        )


def _aligned(table: Table) -> Table:
    """Check that each row's cells stand under their headings."""
    grid, body = table.grid, table.body
    if not table.headings:
        raise InputError(f"{grid.place(body[0])}: the numbers have no row of column names above them.")
    if not grid.separator:
        return table
    width = max(len(grid.rows[r]) for r in table.headings)
    if all(len(grid.rows[r]) == width + 1 and grid.rows[r][-1] != "" for r in body[:1]) and _has_row_names(
        table
    ):
        rows = [["", *row] if r in table.headings else row for r, row in enumerate(grid.rows)]
        return _aligned(replace(table, grid=replace(grid, rows=rows)))
    named = max(c + 1 for r in table.headings for c, cell in enumerate(grid.rows[r]) if cell != "")
    whole = [r for r in body if len(grid.rows[r]) >= named] or [body[0], body[-1]]
    for r in body:
        row = grid.rows[r]
        ragged = grid.separator != " " and not whole[0] <= r <= whole[-1]
        if any(map(is_number, row[width:])) or (len(row) < named and not ragged and len(_filled(row)) > 1):
            raise InputError(
                f"{grid.place(r)} has {len(row)} cells under {width} headings. Look for a stray or missing "
                f"separator ({grid.separator!r}), and put a number that contains one in quotes."
            )
    if short := [r for r in body if len(grid.rows[r]) < named]:
        log.warning(f"{grid.place(short[0])} has fewer cells than headings; the last series get gaps there.")
    return table


def _has_row_names(table: Table) -> bool:
    """R leaves the heading out above its row names."""
    grid = table.grid
    if any(_named_as_dates(grid, column) for column in range(min(grid.width, 2))):
        return False
    return table.dates == 0 or _counts([as_text(grid.cell(r, 0)) for r in table.body[:_PROBES]])
