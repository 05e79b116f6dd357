"""The arithmetic behind the functions of [data.series]. Gaps are nan."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from .data import Floats


def lag(x: Floats, periods: int) -> Floats:
    return np.concatenate([np.full(min(periods, len(x)), np.nan), x])[: len(x)]


def hp_cycle(x: Floats, smoothing: float) -> Floats:
    """x less the trend τ that minimises Σ (x - τ)² over the observed periods + smoothing · Σ (Δ²τ)²."""
    from scipy.linalg import solveh_banded

    observed = np.flatnonzero(~np.isnan(x))
    if len(observed) < 3:
        raise InputError("hp_cycle needs at least 3 observations in the sample.")
    span = slice(observed[0], observed[-1] + 1)
    # The filter passes a straight line whole, and is better conditioned without it.
    y = detrended(x[span], [])
    ones = np.ones(len(y) - 2)
    bands = np.zeros((3, len(y)))
    bands[0, 2:], bands[1, 1:], bands[2] = ones, np.convolve(ones, [-2, -2]), np.convolve(ones, [1, 4, 1])
    bands *= smoothing
    bands[2] += ~np.isnan(y)
    cycle = np.full(len(x), np.nan)
    cycle[span] = y - solveh_banded(bands, np.nan_to_num(y))
    return cycle


def detrended(x: Floats, kinks: Sequence[int]) -> Floats:
    """x less its least-squares line, whose slope may change at the rows `kinks`."""
    t, observed = np.arange(len(x)), ~np.isnan(x)
    design = np.column_stack([np.ones(len(x)), t, *(np.maximum(t - kink, 0) for kink in kinks)])
    return x - design @ np.linalg.lstsq(design[observed], x[observed])[0]


def deseasoned(x: Floats, seasons: int, first: int) -> Floats:
    """x less each season's mean from row `first` on, plus the average of those means."""
    by_season = [x[first + (season - first) % seasons :: seasons] for season in range(seasons)]
    if min((~np.isnan(values)).sum() for values in by_season) < 2:
        raise InputError("deseason needs at least two years of observations in the sample.")
    means = np.array([np.nanmean(values) for values in by_season])
    return x - np.resize(means - means.mean(), len(x))


def splice(main: Floats, other: Floats) -> Floats:
    """`main`, carried backwards and forwards by the growth rates of `other`."""
    observed = np.flatnonzero(~np.isnan(main))
    if not len(observed):
        return other
    joined = main.copy()
    for join, outside in ((observed[0], slice(observed[0])), (observed[-1], slice(observed[-1] + 1, None))):
        if np.isnan(other[outside]).all():
            continue
        if not main[join] * other[join] > 0:
            raise InputError(
                "splice needs both series observed, with the same sign, in the period where they meet. "
                "To join them without rescaling, use fill."
            )
        joined[outside] = other[outside] * (main[join] / other[join])
    return joined
