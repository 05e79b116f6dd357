"""Find the tables in a grid, by finding its columns of dates."""

import re
from dataclasses import replace
from itertools import groupby

from ...errors import InputError
from .dates import days_from_1900, figures_are_dates, is_date, is_spelt_date
from .grid import Grid, as_text, quoted
from .numerals import is_number, is_word
from .reshape import from_across, from_long
from .rows import HEADINGS, counts_rows, dated_table, filled, named_as_dates, undated_span, undated_table
from .table import SeriesTable

_PART_HEADING = {"Q": re.compile(r"q|qtr|quarter|period"), "M": re.compile(r"m|month|period")}
_TIME_WORD = re.compile(r"date|time|period|year|quarter|month|qtr", re.IGNORECASE)
_OF_PUBLICATION = re.compile(r"releas|vintage|publi|updat|real.?time|revis|download|retriev", re.IGNORECASE)
"""Such dates say when a number came out, and not which period it is for."""
_PROBES = 60
"""A column is judged by this many rows."""
_MOST_TABLES = 200


def find_tables(grid: Grid) -> list[SeriesTable]:
    """One table for each column of dates, or one undated table; none if the grid holds no numbers."""
    grid = _with_joined_dates(grid)
    grid = from_across(grid) or from_long(grid) or grid
    if grid.source:
        return [dated_table(grid, 0, range(grid.width))]
    rows = [r for r, row in enumerate(grid.rows) if row.count("") < len(row)]
    records = [r for r in rows[:: len(rows) // _PROBES + 1] if any(map(is_number, filled(grid.rows[r])))]
    if not records:
        return []
    spelt = {column for column in range(grid.width) if _holds_spelt_dates(grid.texts(records, column))}
    span = range(records[0], len(grid.rows)) if spelt else undated_span(grid)
    if not span:
        return []
    probes = [r for r in span[:_PROBES] if filled(grid.rows[r])]
    candidates = [
        c
        for c in range(grid.width)
        if c not in spelt and (not spelt or _is_headed(grid, c, _TIME_WORD, span))
    ]
    dated = _date_columns(
        grid, sorted(spelt | {c for c in candidates if _holds_figure_dates(grid, probes, c)}), span
    )
    if not dated:
        return [_without_unread_dates(undated_table(grid, span))]

    def has_numbers(columns: range) -> bool:
        return any(is_number(grid.cell(r, c)) for r in records for c in columns)

    after_series = has_numbers(range(dated[0])) and not has_numbers(range(dated[-1] + 1, grid.width))
    edges = [0, *((c + 1 for c in dated[:-1]) if after_series else dated[1:]), grid.width]
    return [dated_table(grid, column, range(edges[i], edges[i + 1])) for i, column in enumerate(dated)]


def _with_joined_dates(grid: Grid) -> Grid:
    """Put a `year` column and a `quarter` or `month` column together, in the year's place."""
    for top, row in enumerate(grid.rows[:HEADINGS]):
        names = [as_text(cell).lower() for cell in row]
        if "year" not in names:
            continue
        for letter, heading in _PART_HEADING.items():
            for part in map(names.index, filter(heading.fullmatch, dict.fromkeys(names))):
                if joined := _joined(grid, top, names.index("year"), part, letter):
                    return joined
        break
    return grid


def _joined(grid: Grid, top: int, years: int, parts: int, letter: str) -> Grid | None:
    rows = list(grid.rows)
    year = ""
    given = count = 0
    for r in range(top + 1, len(rows)):
        year = grid.text(r, years) or year
        part = grid.text(r, parts)
        given += bool(part)
        text = f"{year}{letter}{part}" if part.isdigit() else f"{year} {part}"
        if part and years < len(rows[r]) and is_spelt_date(text):
            rows[r] = [text if c == years else "" if c == parts else cell for c, cell in enumerate(rows[r])]
            count += 1
    return replace(grid, rows=rows) if count > 0.9 * given else None


def _holds_spelt_dates(cells: list[str]) -> bool:
    """Whether most cells are different dates. The ONS's bare years count, beside its quarters."""
    texts = list(filter(None, cells))
    dates = set(filter(is_spelt_date, set(texts)))
    years = {text for text in texts if len(text) == 4 and text.isdigit()}
    return 8 * len(dates) >= len(cells) and 2 * len(dates | years) >= len(texts)


def _holds_figure_dates(grid: Grid, rows: list[int], column: int) -> bool:
    texts = days_from_1900(list(filter(is_date, grid.texts(rows, column))), grid.from_1904)
    candidate = 2 * len(texts) > len(rows) and not counts_rows(texts)
    return candidate and figures_are_dates(texts, named_as_dates(grid, column))


def _is_headed(grid: Grid, column: int, words: re.Pattern[str], body: range) -> bool:
    return any(map(words.search, grid.texts(range(min(body.start, HEADINGS)), column)))


def _date_columns(grid: Grid, columns: list[int], body: range) -> list[int]:
    """Of columns that hold dates, those that date series. Of several side by side it is the one headed so."""
    if len(columns) > _MOST_TABLES:
        raise InputError(f"{grid.title} has more than {_MOST_TABLES} columns of dates. Keep those you need.")
    columns = [c for c in columns if not _is_headed(grid, c, _OF_PUBLICATION, body)] or columns[:1]
    runs = ([c for _, c in run] for _, run in groupby(enumerate(columns), lambda pair: pair[1] - pair[0]))
    return [next((c for c in run if named_as_dates(grid, c)), run[0]) for run in runs]


def _without_unread_dates(table: SeriesTable) -> SeriesTable:
    """Dates that were not understood may run backwards or skip periods, so they cannot be passed over."""
    grid = table.grid
    rows = table.body[:_PROBES]
    for column in table.columns:
        texts = grid.texts(rows, column)
        labels = column == 0 and all(is_word(text) and re.search(r"\d\d", text) for text in texts)
        if (labels or named_as_dates(grid, column)) and any(texts) and not counts_rows(texts):
            raise InputError(
                f"{grid.place(rows[0], column)}: {', '.join(map(quoted, texts[:3]))} are not consecutive "
                "dates. Write them as 1993Q1, 1993M01 or 1993-03-31, or delete the column to number the rows."
            )
    return table
