"""Bring columns from any tables to one frequency and one run of periods."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from math import isnan, nan

import numpy as np

from ...errors import InputError, SettingError
from .data import Data
from .dates import LONGEST_HOLIDAY, coarsened
from .periods import DateOrder, Frequency, Period, counted_period, spelt_period
from .table import Column, SeriesTable

_FEWEST_SPARSE = 3


@dataclass(frozen=True)
class Conventions:
    """What the job says of its files, where they cannot say it themselves."""

    frequency: Frequency | None = None
    start: str | None = None
    date_order: DateOrder | None = None
    decimal: str | None = None
    keep_rows: bool = False
    """A series with one value a quarter among monthly rows stays monthly, with gaps."""


def join(columns: Mapping[str, Column], conventions: Conventions) -> tuple[Data, dict[str, str]]:
    """The columns side by side, and for each a phrase that says where it came from."""
    periods = _periods(list(dict.fromkeys(column.table for column in columns.values())), conventions)
    values = {name: column.values(name, conventions.decimal) for name, column in columns.items()}
    sparse = {
        name: {} if conventions.keep_rows else _sparse(periods[column.table], values[name])
        for name, column in columns.items()
    }
    offered = {
        name: _frequencies(periods[column.table], values[name])
        | {period.frequency for period in sparse[name]}
        for name, column in columns.items()
    }
    target = conventions.frequency or _common_frequency(list(offered.values()))
    pieces = []
    origins = {}
    for name, column in columns.items():
        source = min((frequency for frequency in offered[name] if frequency >= target), default=None)
        if source is None:
            finest = max(offered[name]).adjective
            raise InputError(
                f"{name} ({column}) is {finest}, so cannot be {target.adjective}. "
                f'Supply a finer series, or set data.frequency = "{finest}".'
            )
        dates = periods[column.table]
        if spaced := any(period.frequency is source for period in sparse[name]):
            given = sparse[name]
        else:
            observed = [
                p for p, x in zip(dates, values[name], strict=True) if p.frequency is source and not isnan(x)
            ]
            given = {dates[row]: values[name][row] for row in column.table.in_order(dates, source, observed)}
        series = given if source is target else _averaged(given, source, target)
        if all(map(isnan, series.values())) and not all(map(isnan, given.values())):
            raise InputError(
                f"{name} ({column}) is {source.adjective} and covers no whole period, "
                "so it cannot be averaged. Supply a longer or less broken series."
            )
        pieces.append(series)
        origins[name] = f"{column.table.grid.title}, {column.table.dating}"
        if spaced:
            origins[name] += f", {source.adjective} values in {dates[0].frequency.adjective} rows"
        if source > target:
            origins[name] += f", averaged from {source.adjective} data"
    first, last = min(map(min, pieces)), max(map(max, pieces))
    span = map(first.later, range(last.number - first.number + 1))
    joined = np.array([[series.get(period, nan) for series in pieces] for period in span])
    return Data(first, tuple(columns), joined), origins


def _periods(tables: list[SeriesTable], conventions: Conventions) -> dict[SeriesTable, list[Period]]:
    dated = {table: periods for table in tables if (periods := table.periods(conventions.date_order))}
    undated = [table for table in tables if table not in dated]
    if not undated:
        if conventions.start:
            raise SettingError("data.start", "is for data without dates. Choose periods with data.sample.")
        return dated
    if not conventions.start and (dated or conventions.frequency):
        raise SettingError(
            "data.start",
            f"is needed, since {undated[0].grid.title} has no dates. "
            'Give that of its first row, such as "1966Q1".',
        )
    rows = len(undated[0].body)
    for table in undated:
        if len(table.body) != rows:
            raise InputError(
                f"series without dates differ in length: {rows} rows in "
                f"{undated[0].grid.title} and {len(table.body)} in {table.grid.title}. "
                "Pad the shorter with NaN, at the end where it lacks data."
            )
    first = _first_period(conventions.start) if conventions.start else Period(Frequency.UNDATED, 1)
    numbered = list(map(first.later, range(rows)))
    if first.frequency and numbered[-1].number // first.frequency > 2999:
        raise SettingError(
            "data.start", f"{rows} rows from {first} run past the year 2999. Leave them undated."
        )
    return dated | dict.fromkeys(undated, numbered)


def _first_period(start: str) -> Period:
    first = spelt_period(start) or (counted_period(start, Frequency.QUARTERLY) if ":" in start else None)
    if first is None or first.frequency is Frequency.DAILY:
        raise SettingError("data.start", f"'{start}' must name a period: 1966Q1, 1966M01 or 1966.")
    return first


def _frequencies(periods: list[Period], values: list[float]) -> set[Frequency]:
    """Those at which a column has observations. The ONS stacks years, quarters and months in one."""
    observed = {period.frequency for period, value in zip(periods, values, strict=True) if not isnan(value)}
    return observed or {period.frequency for period in periods}


def _sparse(periods: list[Period], values: list[float]) -> dict[Period, float]:
    """A series in monthly or daily rows that has only one value in each longer period, by those; or
    nothing."""
    observed = sorted(
        (period, value) for period, value in zip(periods, values, strict=True) if not isnan(value)
    )
    rows = {period.frequency for period in periods}
    if len(observed) < _FEWEST_SPARSE or rows not in ({Frequency.MONTHLY}, {Frequency.DAILY}):
        return {}
    longer = list(filter(None, coarsened([period for period, _ in observed])))
    if longer[0].frequency in rows or len(set(longer)) < len(longer):
        return {}
    return dict(zip(longer, (value for _, value in observed), strict=True))


def _common_frequency(offered: list[set[Frequency]]) -> Frequency:
    """Quarters if any series has them; else the finest that all can give, with days averaged to quarters."""
    coarsest = min(map(max, offered))
    if coarsest is Frequency.DAILY or any(Frequency.QUARTERLY in frequencies for frequencies in offered):
        return Frequency.QUARTERLY
    return coarsest


def _averaged(series: dict[Period, float], source: Frequency, target: Frequency) -> dict[Period, float]:
    """The mean over each longer period. One that is only partly covered is a gap."""
    means = {}
    for period, parts in groupby(series, lambda part: part.within(target)):
        observed = [part for part in parts if not isnan(series[part])]
        if source is Frequency.DAILY:
            days = [period.first_day() - 1, *(day.number for day in observed), period.later(1).first_day()]
            whole = max(np.diff(days)) <= LONGEST_HOLIDAY
        else:
            whole = len(observed) == source // target
        means[period] = np.sum([series[part] / len(observed) for part in observed]) if whole else nan
    return means
