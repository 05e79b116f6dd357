"""Bring columns from any tables to one frequency and one run of periods."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, SettingError
from .data import Data, Floats
from .dates import LONGEST_HOLIDAY
from .files import Column
from .periods import DateOrder, Frequency, Period, counted_period, spelt_period
from .table import Table


@dataclass(frozen=True)
class Conventions:
    """What the job says of its files, where they cannot say it themselves."""

    frequency: Frequency | None = None
    start: str | None = None
    date_order: DateOrder | None = None
    decimal: str | None = None


def join(columns: Mapping[str, Column], conventions: Conventions) -> tuple[Data, dict[str, str]]:
    """The columns side by side, and for each a phrase that says where it came from."""
    periods = _periods(list(dict.fromkeys(column.table for column in columns.values())), conventions)
    values = {name: c.table.values(c.number, name, conventions.decimal) for name, c in columns.items()}
    offered = {name: _frequencies(periods[c.table], values[name]) for name, c in columns.items()}
    target = conventions.frequency or _common_frequency(list(offered.values()))
    pieces, origins = [], {}
    for name, column in columns.items():
        finer = [frequency for frequency in offered[name] if frequency >= target]
        if not finer:
            raise InputError(
                f"{name} ({column}) is {max(offered[name]).adjective}, so cannot be {target.adjective}. "
                f'Supply a finer series, or set data.frequency = "{max(offered[name]).adjective}".'
            )
        rows = column.table.in_order(periods[column.table], min(finer))
        first, series = _averaged([periods[column.table][row] for row in rows], values[name][rows], target)
        if np.isnan(series).all() and not np.isnan(values[name][rows]).all():
            raise InputError(
                f"{name} ({column}) is {min(finer).adjective} and covers no whole period, "
                "so it cannot be averaged. Supply a longer or less broken series."
            )
        pieces.append((first, series))
        origins[name] = column.table.grid.title + (
            f", averaged from {min(finer).adjective} data" * (min(finer) > target)
        )
    start = min(first for first, _ in pieces)
    joined = np.full((max(first + len(series) for first, series in pieces) - start, len(pieces)), np.nan)
    for j, (first, series) in enumerate(pieces):
        joined[first - start : first - start + len(series), j] = series
    return Data(Period(target, start), tuple(columns), joined), origins


def _periods(tables: list[Table], conventions: Conventions) -> dict[Table, list[Period]]:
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
    for table in undated:
        if len(table.body) != len(undated[0].body):
            raise InputError(
                f"series without dates differ in length: {len(undated[0].body)} rows in "
                f"{undated[0].grid.title} and {len(table.body)} in {table.grid.title}. "
                "Pad the shorter with NaN, at the end where it lacks data."
            )
    first = _first_period(conventions.start) if conventions.start else Period(Frequency.UNDATED, 1)
    numbered = [Period(first.frequency, first.number + row) for row in range(len(undated[0].body))]
    if first.frequency and numbered[-1].number // first.frequency > 2999:
        raise SettingError(
            "data.start", f"{len(numbered)} rows from {first} run past the year 2999. Leave them undated."
        )
    return dated | dict.fromkeys(undated, numbered)


def _first_period(start: str) -> Period:
    first = spelt_period(start) or (counted_period(start, Frequency.QUARTERLY) if ":" in start else None)
    if first is None or first.frequency is Frequency.DAILY:
        raise SettingError("data.start", f"'{start}' must name a period: 1966Q1, 1966M01 or 1966.")
    return first


def _frequencies(periods: list[Period], values: Floats) -> set[Frequency]:
    """Those at which a column has observations. The ONS stacks years, quarters and months in one."""
    observed = {
        period.frequency for period, value in zip(periods, values, strict=True) if not np.isnan(value)
    }
    return observed or {period.frequency for period in periods}


def _common_frequency(offered: list[set[Frequency]]) -> Frequency:
    """Quarters if any series has them; else the finest that all can give, with days averaged to quarters."""
    coarsest = min(map(max, offered))
    if coarsest is Frequency.DAILY or any(Frequency.QUARTERLY in frequencies for frequencies in offered):
        return Frequency.QUARTERLY
    return coarsest


def _averaged(periods: list[Period], values: Floats, target: Frequency) -> tuple[int, Floats]:
    """The first period's number and each period's mean. A period that is only partly covered is a gap."""
    source = periods[0].frequency
    if source is target:
        return periods[0].number, values
    numbers = np.array([period.within(target).number for period in periods])
    days = np.array([period.number for period in periods])
    means = np.full(numbers[-1] - numbers[0] + 1, np.nan)
    for number in np.unique(numbers).tolist():
        rows = np.arange(*np.searchsorted(numbers, [number, number + 1]))
        rows = rows[~np.isnan(values[rows])]
        if source is Frequency.DAILY:
            edges = [
                Period(target, number).first_day() - 1,
                *days[rows],
                Period(target, number + 1).first_day(),
            ]
            whole = np.diff(edges).max() <= LONGEST_HOLIDAY
        else:
            whole = len(rows) == source // target
        if whole:
            means[number - numbers[0]] = np.sum(values[rows] / len(rows))
    return int(numbers[0]), means
