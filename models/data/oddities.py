"""What a user should know of a sample, whatever the model: gaps, constants, typed zeros and seasons."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import fdtrc

from ...errors import InputError
from ...kernels.var.regression import is_dummy, regressors
from ..warnings import WarningRecord
from .data import Data, Floats
from .missing import Marks, in_words, missing_line, runs
from .periods import Frequency

_LARGEST = 1e60
"""The tests of constancy take fourth powers."""
_ZERO_RUN, _ZERO_CHANCE = 4, 1e-3
"""So many zeros in a row are suspect, if rounding would so seldom give them, and no other value stays."""
_ZERO_EXCESS = 3
"""So are scattered ones, if they are so many times as common as rounding explains."""
_SEASONAL_P, _SEASONAL_SHARE = 2e-4, 0.1
"""A series is seasonal if the seasons are so clear, and explain so much of what its own lags leave."""
_LAGS, _LEAST_YEARS = 2, 3


def oddities(data: Data, marks: Marks, exogenous: Sequence[str] = ()) -> Iterator[WarningRecord]:
    """`marks` are the gaps that the job asks for. `exogenous` series may be dummies, seasonal ones too.

    Raises InputError for a value that nothing can be computed with.
    """
    for t, j in np.argwhere(huge := np.abs(data.values) > _LARGEST)[:1]:
        raise InputError(
            f"{data.names[j]} is {data.values[t, j]:g} in {data.label(t)}, and the limit is {_LARGEST:g}. "
            "If that is a code for a gap, leave the cell empty, or put under [data]: "
            f"{missing_line(marks | huge, data)}"
        )
    controls = data.values[:, [data.names.index(name) for name in exogenous]]
    for j, (name, column) in enumerate(zip(data.names, data.values.T, strict=True)):
        seen, gaps = column[~np.isnan(column)], np.isnan(column) & ~marks[:, j]
        if not len(seen):
            message = f"{name} has no observations from {data.span}, and is treated as unobserved."
            yield WarningRecord("no-data", name, "", f"{message} Check the sample and the column.")
            continue
        if gaps.any():
            message = f"{name} is missing in {gaps.sum()} of {len(data)} periods: {in_words(gaps, data)}."
            yield WarningRecord("gaps", name, data.label(int(gaps.argmax())), message)
        if len(seen) > 1 and not np.ptp(seen):
            message = f"{name} is {seen[0]:g} in every period. Check the column, or leave the series out."
            yield WarningRecord("constant" if seen[0] else "zeros", name, "", message)
        elif len(seen) > 1 and name not in exogenous and not is_dummy(column):
            yield from _zeros(data, j, marks)
            yield from _seasons(data, name, controls)


def _zeros(data: Data, j: int, marks: Marks) -> Iterator[WarningRecord]:
    name, column = data.names[j], data.values[:, j]
    zeros, commonest = column == 0, _by_rounding(column[np.abs(column) > 0])
    longest = max((last - first + 1 for first, last in runs(zeros)), default=0)
    stays = max((last - first + 2 for first, last in runs((np.diff(column) == 0) & ~zeros[1:])), default=1)
    unlikely = len(column) * (commonest / len(column)) ** longest < _ZERO_CHANCE
    if zeros.sum() >= _ZERO_EXCESS * commonest or (longest >= max(_ZERO_RUN, 2 * stays) and unlikely):
        count = f"for {longest} periods in a row" if longest == zeros.sum() else f"in {zeros.sum()} periods"
        line = missing_line(marks | np.outer(zeros, np.arange(len(data.names)) == j), data)
        cure = f"or put under [data]: {line}" if len(runs(zeros)) <= _ZERO_RUN else "as gaps are."
        yield WarningRecord(
            "zeros",
            name,
            data.label(int(zeros.argmax())),
            f"{name} is exactly 0 {count}: {in_words(zeros, data)}. If these are gaps typed as zeros, they "
            f"will look like a change of volatility. Leave the cells empty, {cure}",
        )


def _by_rounding(others: Floats) -> float:
    """How often rounding might give zero: as often as any other value, or as the two least sizes.

    The growth rates of a rounded level are all unlike, but for the zeros.
    """
    tick = np.abs(others).min()
    near = (np.abs(others) < 2.5 * tick).sum() / 2 if tick < others.std() else 0
    return float(max(np.unique(others, return_counts=True)[1].max(), near))


def _seasons(data: Data, name: str, controls: Floats) -> Iterator[WarningRecord]:
    """An F test of seasonal dummies in the series' own autoregression."""
    year = data.frequency.value
    if data.frequency not in (Frequency.QUARTERLY, Frequency.MONTHLY) or len(data) < _LEAST_YEARS * year:
        return
    column = data.column(name)
    standard = (column - np.nanmean(column)) / np.nanstd(column)
    dummies = np.eye(year)[np.arange(len(data)) % year, 1:]
    x, y = regressors(standard[:, None], _LAGS, exogenous=np.hstack([controls, dummies]))
    whole = np.isfinite(np.hstack([x, y])).all(axis=1)
    x, y = x[whole], y[whole]
    if len(y) < 2 * x.shape[1]:
        return
    (plain, before), (seasonal, after) = (_fit(part, y) for part in (x[:, : 1 - year], x))
    if after > before and plain - seasonal > _SEASONAL_SHARE * plain + 1e-12:
        ratio = (plain - seasonal) / (after - before) / (max(seasonal, 1e-300) / (len(y) - after))
        if fdtrc(after - before, len(y) - after, ratio) < _SEASONAL_P:
            yield WarningRecord(
                "seasonal",
                name,
                "",
                f"{name} is not seasonally adjusted: the season explains {1 - seasonal / plain:.0%} of what "
                "its own lags do not. Use an adjusted series, or deseason() it under [data.series], as in "
                f'{name} = "deseason({name})".',
            )


def _fit(x: Floats, y: Floats) -> tuple[float, int]:
    """The sum of squared residuals, and the rank."""
    coefficients, _, rank, _ = np.linalg.lstsq(x, y)
    return float(np.square(y - x @ coefficients).sum()), int(rank)
