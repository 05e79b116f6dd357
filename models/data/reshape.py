"""Long tables, and those with periods across the columns, as tables with a column for each series."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from .dates import figures_are_dates, is_date, is_spelt_date
from .grid import MOST_CELLS, Cell, Cells, Grid, as_text, too_large
from .numerals import is_gap, is_number, is_word
from .rows import HEADINGS, filled, named_as_dates

_VALUE_HEADING = re.compile(r"((obs|observation|data)[ _]?)?values?|valeur|wert|amount", re.IGNORECASE)
_FLAGGED = re.compile(r"^(-?\d[\d.,]*|:) [a-z]{1,3}$")
"""Eurostat's mark of a provisional or estimated value."""
_FEWEST_ACROSS = 4
_PROBES = 60


def _reshaped(grid: Grid, rows: Cells, layout: str, source: Callable[[int, int], tuple[int, int]]) -> Grid:
    return replace(grid, rows=rows, layout=layout, source=lambda r, c: grid.place(*source(r, c)))


def from_across(grid: Grid) -> Grid | None:
    """If a row of dates heads the table: the columns before them label the series."""
    for top, row in enumerate(grid.rows[:HEADINGS]):
        texts = [re.sub(r" \[YR\d{4}\]$", "", as_text(cell)) for cell in row]
        dated = [c for c, text in enumerate(texts) if is_date(text)]
        labelled = (
            bool(dated) and dated[0] > 0 and any(is_word(grid.cell(r, 0)) for r in _below(grid, top)[:5])
        )
        spelt = len({texts[c] for c in dated if is_spelt_date(texts[c])}) >= _FEWEST_ACROSS
        if spelt or (labelled and figures_are_dates([texts[c] for c in dated], named=False)):
            break
        if sum(map(is_number, filled(row))) >= _FEWEST_ACROSS:
            return None
    else:
        return None
    series = [r for r in _below(grid, top) if any(is_number(_plain(grid.cell(r, c))) for c in dated)]
    down = (set(filter(is_spelt_date, grid.texts(series[:_PROBES], c))) for c in range(dated[0] + 1))
    labels = range(dated[0]) or range(dated[-1] + 1, grid.width)
    if not series or not labels or any(len(dates) >= _FEWEST_ACROSS for dates in down):
        return None
    rows: Cells = [["", *(grid.text(r, c) for r in series)] for c in labels]
    rows += [[texts[c], *(_plain(grid.cell(r, c)) for r in series)] for c in dated]
    columns = [*labels, *dated]
    layout = f"periods across row {grid.lines[top]}"
    return _reshaped(grid, rows, layout, lambda r, c: ([top, *series][c], columns[r]))


def _below(grid: Grid, top: int) -> range:
    return range(top + 1, len(grid.rows))


def _plain(cell: Cell) -> Cell:
    return _FLAGGED.sub(r"\1", cell) if isinstance(cell, str) else cell


def from_long(grid: Grid) -> Grid | None:
    """If other columns tell which series a row belongs to."""
    top = next((r for r, row in enumerate(grid.rows[:HEADINGS]) if _heads(grid, r)), None)
    if top is None or (dates := _date_column(grid, top)) is None:
        return None
    body = [r for r in _below(grid, top) if is_date(grid.text(r, dates))]
    probes, others = body[:: len(body) // _PROBES + 1], [c for c in range(grid.width) if c != dates]
    numeric = [c for c in others if any(is_number(grid.cell(r, c)) for r in probes)]
    named = [c for c in numeric if _VALUE_HEADING.fullmatch(grid.text(top, c))]
    repeated = len(set(grid.texts(body, dates))) < len(body)
    values = named if repeated and named else numeric
    labels = [c for c in others if c not in values and any(grid.texts(probes, c))]
    if (
        not (labels and values and (repeated or len(named) == 1))
        or (keys := _keys(grid, body, dates, labels)) is None
    ):
        return None
    series: dict[tuple[str, ...], dict[str, int]] = {}
    for r in body:
        series.setdefault(tuple(grid.text(r, c) for c in keys), {})[grid.text(r, dates)] = r
    labels = [
        c for c in labels if all(len(set(grid.texts(rows.values(), c))) == 1 for rows in series.values())
    ]
    if not labels or len(body) < 2 * len(series):
        return None
    return _widened(grid, top, dates, list(series.values()), labels, values, named or values)


def _heads(grid: Grid, r: int) -> bool:
    """Whether a row is all words and no dates, and one of the next has a date and a number."""
    cells = filled(grid.rows[r])
    if len(cells) < 3 or not all(is_word(cell) and not is_spelt_date(as_text(cell)) for cell in cells):
        return False
    below = [filled(row) for row in grid.rows[r + 1 : r + 4]]
    if (
        below
        and len(below[0]) >= len(cells)
        and all(is_word(c) and not is_date(as_text(c)) for c in below[0])
    ):
        return False  # It is a title, or the upper of two headings.
    return any(
        any(is_number(cell) or is_gap(cell) for cell in row) and any(is_date(as_text(cell)) for cell in row)
        for row in below
    )


def _date_column(grid: Grid, top: int) -> int | None:
    """Of those that hold dates, the one with the most; None if several series have their own."""
    rows = _below(grid, top)
    probes, counts = rows[:: len(rows) // _PROBES + 1], {}
    for c in range(grid.width):
        texts = list(filter(None, grid.texts(probes, c)))
        test = is_date if named_as_dates(grid, c) else is_spelt_date
        if texts and sum(map(test, texts)) > 0.8 * len(texts):
            counts[c] = len(set(grid.texts(rows, c))), named_as_dates(grid, c)
    return max(counts, key=counts.__getitem__, default=None)


def _keys(grid: Grid, body: list[int], dates: int, labels: list[int]) -> list[int] | None:
    """Few columns that tell apart the rows of one date. Flags and notes tell fewer apart, and by chance."""
    texts = {c: grid.texts(body, c) for c in (dates, *labels[:_PROBES])}

    def distinct(columns: Sequence[int]) -> int:
        return len(set(zip(*(texts[c] for c in (dates, *columns)), strict=True)))

    keys: list[int] = []
    for c in sorted(labels[:_PROBES], key=lambda c: -distinct([c])):
        if (so_far := distinct(keys)) == len(body):
            return keys
        keys += [c] * (distinct([*keys, c]) > so_far)
    return keys if distinct(keys) == len(body) else None


def _widened(
    grid: Grid,
    top: int,
    dates: int,
    series: list[dict[str, int]],
    labels: list[int],
    values: list[int],
    main: list[int],
) -> Grid:
    """Each series has its row for each date. The `main` columns of values answer to its labels."""
    firsts = {date: r for rows in reversed(series) for date, r in rows.items()}
    order = sorted(firsts, key=firsts.__getitem__)
    pairs = [(rows, c) for rows in series for c in values]
    if len(order) * len(pairs) > MOST_CELLS:
        raise too_large(grid.path)
    cells: Cells = [
        ["", *(grid.text(next(iter(rows.values())), label) if c in main else "" for rows, c in pairs)]
        for label in labels
    ]
    cells.insert(
        0 if len(series) == 1 else len(cells), [grid.cell(top, dates), *(grid.cell(top, c) for _, c in pairs)]
    )
    cells += [
        [date, *(grid.cell(rows[date], c) if date in rows else "" for rows, c in pairs)] for date in order
    ]

    def source(r: int, column: int) -> tuple[int, int]:
        date = order[max(r - len(labels) - 1, 0)]
        rows, c = pairs[column - 1] if column else (firsts, dates)
        return rows.get(date, next(iter(rows.values()))), c

    return _reshaped(grid, cells, f"a long table with dates in column {grid.letter(dates)}", source)
