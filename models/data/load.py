"""From data files to a sample of observables."""

import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError, SettingError, suggestion
from .data import Data
from .files import DataFile, find_column, no_such_columns, read_tables
from .join import Conventions, join
from .missing import Missing
from .observables import Observables, Recipe
from .table import Column, SeriesTable, folded

log = logging.getLogger(__name__)


class RowRange(NamedTuple):
    """A sample as Dynare gives it: `first_obs`, from 1, and `nobs`."""

    first: int
    length: int | None
    unused: int = 0
    """Rows at the end, if there is no length."""


SampleChoice = Sequence[str] | RowRange | None
"""The first and last dates, or rows, or all that the data allow."""


def load_observables(
    files: Sequence[DataFile],
    names: Sequence[str],
    series: Mapping[str, str] | None = None,
    sample: SampleChoice = None,
    conventions: Conventions | None = None,
    logs: bool = False,
    may_be_ready: bool = False,
    missing: Missing = (),
) -> Observables:
    """Read `names` from the files or build them by `series`. No names means every series, or every column.

    With `may_be_ready`, files with the observables and none of the formulas' inputs are read as they are.
    """
    series = series or {}
    recipe = Recipe(names or list(series), series, logs)
    tables = [table for file in files for table in read_tables(file, [*recipe.names, *recipe.columns])]
    if _ready_made(tables, recipe):
        finding = "the data hold the observables themselves, and none of the columns that [data.series] uses."
        if not may_be_ready:
            raise SettingError("data.series", f"{finding} Delete that table to take them as they are.")
        log.warning(f"{finding} They are taken as they are.")
        series = {}
        recipe = Recipe(recipe.names, series, logs)
    if not recipe.names:
        every = [
            name for table in tables for c, name in table.names.items() if Column(table, c).holds_numbers()
        ]
        recipe = Recipe(every, {}, logs)
    for name in series:
        if name not in recipe.formulas:
            log.warning(
                f"data.series.{name} is not an observable, and none uses it.{suggestion(name, names)}"
            )
    columns, origins = join(_columns(tables, recipe, series), conventions or Conventions())
    ends = _ends(recipe, columns, sample)
    recipe.missing = missing  # only now, so that it does not move the sample's ends
    data = recipe.build(columns, *ends)
    if missing and np.isnan(data.values).all():
        raise SettingError("data.missing", f"leaves no observation from {data.span}. Mark fewer periods.")
    return Observables(recipe, columns, data, origins)


def _ready_made(tables: list[SeriesTable], recipe: Recipe) -> bool:
    def present(name: str) -> bool:
        return any(any(table.matches(name)) for table in tables)

    inputs = [name for name, user in recipe.columns.items() if user and name not in recipe.names]
    return bool(inputs) and not any(map(present, inputs)) and all(map(present, recipe.names))


def _columns(tables: list[SeriesTable], recipe: Recipe, series: Mapping[str, str]) -> dict[str, Column]:
    if not recipe.columns:
        raise SettingError("data.series", "no observable uses any column of the data.")
    found = {name: column for name in recipe.columns if (column := find_column(tables, name))}
    if missing := [name for name in recipe.columns if name not in found]:
        if (user := recipe.columns[missing[0]]) is None:
            direct = [name for name in missing if recipe.columns[name] is None]
            raise InputError(
                f"{no_such_columns(tables, direct)} Rename a column, or say in the job's [data.series] "
                f'how to build the series, such as {direct[0]} = "100 * diff(log(GDP))".'
            )
        order = (
            f" Define {missing[0]} above this line." if missing[0] in series and missing[0] != user else ""
        )
        raise SettingError(f"data.series.{user}", no_such_columns(tables, missing[:1]) + order)
    taken: dict[Column, str] = {}
    for name in (name for name in recipe.names if name not in recipe.formulas):
        if folded(other := taken.setdefault(found[name], name)) == folded(name) and other != name:
            raise InputError(
                f"{other} and {name} would both be {found[name]}. Give each a column of its own."
            )
    return found


def _ends(recipe: Recipe, columns: Data, sample: SampleChoice) -> tuple[int, int]:
    if sample is None:
        return _widest(recipe, columns)
    if isinstance(sample, RowRange):
        first = sample.first - 1
        last = first + sample.length - 1 if sample.length else len(columns) - 1 - sample.unused
        if not 0 <= first <= last < len(columns):
            asked = f"first_obs={sample.first}" + (f", nobs={sample.length}" if sample.length else "")
            raise InputError(
                f"the model's estimation command has {asked}, but the data have {len(columns)} rows. "
                "Change those options, or give the sample in the job (data.sample) or with --sample."
            )
        return first, last
    try:
        first, last = map(columns.offset, sample)
    except InputError as error:
        raise SettingError("data.sample", str(error)) from None
    if first > last:
        raise SettingError("data.sample", f"{columns.label(first)} comes after {columns.label(last)}.")
    begin, end = _observed(columns)
    if first < begin or last > end:
        raise SettingError(
            "data.sample",
            f"{columns.label(first)} to {columns.label(last)} reaches outside the data, "
            f"which run from {columns.label(begin)} to {columns.label(end)}.",
        )
    return first, last


def _widest(recipe: Recipe, columns: Data) -> tuple[int, int]:
    """From the first observation to the last, less the periods that differences and lags use up."""
    begin, end = _observed(columns)
    begin = min(begin + recipe.periods_lost(), end)
    first, last = _observed(recipe.build(columns, begin, end))
    return begin + first, begin + last


def _observed(data: Data) -> tuple[int, int]:
    rows = np.flatnonzero(~np.isnan(data.values).all(axis=1))
    if not len(rows):
        raise InputError(f"there is no observation of {', '.join(data.names)} from {data.span}.")
    return int(rows[0]), int(rows[-1])
