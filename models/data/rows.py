"""Tell a table's headings and observations from the titles, totals and notes around them."""

import logging
import re
from bisect import bisect
from dataclasses import replace
from itertools import filterfalse, islice

from ...errors import InputError
from .dates import is_date, not_a_date
from .grid import Cell, Grid, as_text
from .numerals import is_gap, is_number, is_word, number
from .table import SeriesTable

log = logging.getLogger(__name__)

HEADINGS = 200
"""Headings are looked for in this many rows."""

_WIDEST = 40
_DATE_HEADING = re.compile(
    r"(observation|obs|time|ref|sas)?[ _]?(dates?|periods?)|time(line)?|years?|quarters?|months?"
    r"|qtr|obs|datum|jahr|quartal|fecha|année|trimestre"
)
_SUMMARY = re.compile(r"total|sum|mean|average|median|std|min|max|count|source|note", re.IGNORECASE)
_SPAN = re.compile(
    r"\b(average|avg|mean|total|from|since|until|last|first|pre|post)\b|\d{4}.{0,5}(-|–| to ) ?\d{4}",
    re.IGNORECASE,
)
"""The label of a figure for several periods."""
_MISTYPED_NUMBER = re.compile(r"\W?\d+[.,]\d\S{0,30}")


def filled(row: list[Cell]) -> list[Cell]:
    """The first few cells that are not blank: enough to judge a row by."""
    cells = [cell for cell in row if cell != ""]
    if len(cells) <= _WIDEST:
        return cells
    return list(islice(filterfalse(is_gap, cells), _WIDEST)) or cells[:_WIDEST]


def named_as_dates(grid: Grid, column: int) -> bool:
    return any(
        _DATE_HEADING.fullmatch(text.lower()) for text in grid.texts(range(len(grid.rows))[:HEADINGS], column)
    )


def counts_rows(texts: list[str]) -> bool:
    """Whether the cells are 1, 2, 3 or the like, and not years."""
    if not all(re.fullmatch(r"-?[0-9]{1,6}", text) for text in texts) or int(texts[0]) >= 1000:
        return False
    return all(int(text) == count for count, text in enumerate(texts, int(texts[0])))


def dated_table(grid: Grid, dates: int, columns: range) -> SeriesTable:
    """The rows from the first date to the last. Any other row with numbers must be a title or a note."""
    cells = [filled(row[columns.start : dates] + row[dates + 1 : columns.stop]) for row in grid.rows]
    labels = grid.texts(range(len(cells)), dates)
    dated = list(map(is_date, labels))
    records = [r for r, row in enumerate(cells) if dated[r] and any(map(is_number, row))]
    if not records:
        return SeriesTable(grid, [], [], [], dates)
    first, last = records[0], records[-1]
    top = next((r for r in range(first) if any(map(is_word, cells[r])) and not dated[r]), first)
    while first and dated[first - 1] and (first - 1 > top or not any(map(is_word, cells[first - 1]))):
        first -= 1
    while last + 1 < len(cells) and dated[last + 1]:
        last += 1
    headings = [
        r
        for r in range(max(first - HEADINGS, 0), first)
        if any(map(is_word, cells[r])) or (grid.source and not dated[r])
    ]
    blank = next((r for r in range(last, len(cells)) if not cells[r] and not labels[r]), len(cells))
    for r in range(max(headings, default=first), len(cells)):
        if dated[r] or all(map(is_gap, cells[r])) or any(grid.rows[r] == grid.rows[h] for h in headings):
            continue
        if r > blank and _lacks_only_a_date(labels[r], cells[r]):
            log.warning(f"{grid.place(r)} is taken for a note, not an observation.")
        elif first < r < last or _lacks_only_a_date(labels[r], cells[r]):
            raise not_a_date(grid.place(r, dates), labels[r])
    body = [r for r in range(first, last + 1) if dated[r]]
    return _aligned(
        SeriesTable(grid, headings, body, [column for column in columns if column != dates], dates)
    )


def _lacks_only_a_date(label: str, cells: list[Cell]) -> bool:
    numbers = sum(map(is_number, cells)) > sum(map(is_word, cells))
    return numbers and (
        not label or (any(map(str.isdigit, label)) and not _SUMMARY.match(label) and not _SPAN.search(label))
    )


def undated_span(grid: Grid) -> range:
    """The rows from the first observation to the last."""
    rows = grid.rows
    start = next((r for r, row in enumerate(rows[:HEADINGS]) if _is_observation(row)), len(rows))
    stop = next((r + 1 for r in reversed(range(start, len(rows))) if _is_observation(rows[r])), 0)
    # Numbers in a title come before the headings, which fill more of their row.
    titled = any(map(filled, rows[:start]))
    for r in range(start + 1, min(start + 10, stop)):
        widest = max(len(filled(row)) for row in rows[:r])
        if not _is_observation(rows[r]) and len(filled(rows[r])) >= widest + titled:
            return range(next(below for below in range(r, stop) if _is_observation(rows[below])), stop)
    return range(start, stop)


def _is_observation(row: list[Cell]) -> bool:
    """Mostly numbers, or nothing but marks for gaps; but not a caption such as "Rows:" with its figure."""
    cells = filled(row)
    words = sum(is_word(cell) and not _MISTYPED_NUMBER.fullmatch(str(cell)) for cell in cells)
    numbers = len(cells) - words - sum(map(is_gap, cells))
    return bool(cells) and numbers >= words and not (words and str(cells[0]).endswith(":"))


def undated_table(grid: Grid, span: range) -> SeriesTable:
    headings = [r for r in range(span.start) if filled(grid.rows[r])]
    body = [r for r in span if filled(grid.rows[r])]
    while len(body) > 1 and _SUMMARY.match(as_text(filled(grid.rows[body[-1]])[0])):
        log.warning(f"{grid.place(body.pop())} is taken for a note, not an observation.")
    for r in range(body[0], body[-1]):
        if not filled(grid.rows[r]) and (len(grid.rows[r]) > 1 or grid.width == 1):
            raise InputError(
                f"{grid.place(r)} is blank, and without dates it may or may not be a period. "
                "Write NaN in it if it is one, or delete it."
            )
    return _aligned(SeriesTable(grid, headings, body, list(range(grid.width)), None))


def _aligned(table: SeriesTable) -> SeriesTable:
    """Check that each row's cells stand under their headings. Rows may stop short at a ragged end."""
    body = table.body
    if not table.headings:
        raise InputError(f"{table.grid.place(body[0])}: the numbers have no row of column names above them.")
    if not table.grid.separator or table.grid.source:
        return table
    grid = _with_row_names(table)
    headings = [grid.rows[r] for r in table.headings]
    width = max(map(len, headings))
    named = max(c + 1 for row in headings for c, cell in enumerate(row) if cell != "")
    whole = [r for r in body if len(grid.rows[r]) >= named] or body
    short = [r for r in body if len(grid.rows[r]) < named and len(filled(grid.rows[r])) > (table.dates == 0)]
    inner = [
        r
        for r in short
        if grid.separator == " " or (whole[0] <= r <= whole[-1] and not _stops_short(grid, r, whole))
    ]
    if faulty := inner or [r for r in body if any(map(is_number, grid.rows[r][width:]))]:
        raise InputError(
            f"{grid.place(faulty[0])} has {len(grid.rows[faulty[0]])} cells under {width} headings. Look for "
            f"a stray or missing separator ({grid.separator!r}), and quote a number that contains one."
        )
    if short:
        log.warning(f"{grid.place(short[0])} has fewer cells than headings; the last series get gaps there.")
    return replace(table, grid=grid)


def _stops_short(grid: Grid, r: int, whole: list[int]) -> bool:
    """Whether a short row lacks its last cells, and not one in the middle.

    So it is if a row next to it is as short, or if its last number is nearer its own column's than the
    next's.
    """
    row = grid.rows[r]
    if len(row) in map(len, (grid.rows[r - 1], *grid.rows[r + 1 : r + 2])):
        return True
    near = grid.rows[whole[max(bisect(whole, r) - 1, 0)]]
    last, own, other = (
        number(cell, ".") for cell in (row[-1], *[*near, "", ""][len(row) - 1 : len(row) + 1])
    )
    return (
        last is not None and own is not None and other is not None and 3 * abs(last - own) < abs(last - other)
    )


def _with_row_names(table: SeriesTable) -> Grid:
    """The grid with the blank heading that R leaves out above its row names."""
    grid = table.grid
    first = grid.rows[table.body[0]]
    width = max(len(grid.rows[r]) for r in table.headings)
    if len(first) != width + 1 or first[-1] == "" or (table.dates == 0 and named_as_dates(grid, 0)):
        return grid
    if table.dates != 0 and not counts_rows(grid.texts(table.body, 0)):
        return grid
    return replace(grid, rows=[["", *row] if r < table.body[0] else row for r, row in enumerate(grid.rows)])
