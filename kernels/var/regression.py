"""Regressors and weighted least squares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # numpy's own hints lose float64 in linalg and in reductions

_OUTER_PRODUCTS = 4_000_000
"""The most numbers that `cross_products` holds at once in order to weight them in one product."""


def regressors(
    series: Floats, lags: int, constant: bool = True, exogenous: Floats | None = None, skip: int | None = None
) -> tuple[Floats, Floats]:
    """x (T - skip × K) and y (T - skip × M) from `series` (T × M) and `exogenous` (T × any).

    The first `skip` periods, by default `lags`, serve only as initial conditions.
    """
    periods, skip = len(series), lags if skip is None else skip
    columns = [series[skip - lag : periods - lag] for lag in range(1, lags + 1)]
    columns.append(np.ones((periods - skip, int(constant))))
    if exogenous is not None:
        columns.append(exogenous[skip:])
    return np.hstack(columns), series[skip:]


def cross_products(columns: Floats, weights: Floats | None = None) -> Floats:
    """Σ_t weights[..., t] columns[t]' columns[t], shaped (..., n, n)."""
    periods, n = columns.shape
    if weights is None:
        return columns.T @ columns
    if weights.ndim == 1:
        return (columns.T * weights) @ columns
    if periods * n * n > _OUTER_PRODUCTS:
        return np.stack([cross_products(columns, row) for row in weights])
    outer = (columns[:, :, None] * columns[:, None, :]).reshape(periods, n * n)
    return (weights @ outer).reshape(*weights.shape[:-1], n, n)


def least_squares(x: Floats, y: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """The coefficients, and the weighted mean of their residuals' outer products."""
    k = x.shape[1]
    sums = cross_products(np.hstack([x, y]), weights)
    coefficients = np.linalg.solve(sums[..., :k, :k], sums[..., :k, k:])
    total = len(y) if weights is None else weights.sum(axis=-1)[..., None, None]
    return coefficients, (sums[..., k:, k:] - sums[..., k:, :k] @ coefficients) / total


def carried_on(series: Floats) -> Floats:
    """With each gap filled by the last value before it, if there is one."""
    latest = np.maximum.accumulate(np.isfinite(series) * np.arange(len(series))[:, None])
    return np.take_along_axis(series, latest, axis=0)


def is_dummy(column: Floats) -> bool:
    """Whether it is zero at times, and otherwise takes one or two values."""
    values = np.unique(column[~np.isnan(column)])
    return 1 < len(values) <= 3 and 0 in values


def autoregressions(series: Floats, lags: int, dummies: Floats | None = None) -> tuple[Floats, Floats]:
    """Of each series' own autoregression with a constant: the sum of its lags, and its error variance.

    Periods with a gap in the series or its lags are left out.
    """
    sums, variances = np.empty((2, series.shape[1]))
    for i, column in enumerate(series.T):
        x, y = regressors(column[:, None] - np.nanmean(column), lags, exogenous=dummies)
        whole = np.isfinite(np.hstack([x, y])).all(axis=1)
        x, y = x[whole], y[whole]
        coefficients = np.linalg.lstsq(x, y)[0]
        sums[i] = coefficients[:lags].sum()
        variances[i] = np.square(y - x @ coefficients).sum() / max(len(y) - x.shape[1], 1)
    return sums, variances
