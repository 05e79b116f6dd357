"""Observations that a model's own one-step forecasts miss by far more than usual."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import listed
from ..kernels.compile.jit import Floats
from ..kernels.var.regression import carried_on
from .data.data import Data
from .data.missing import Marks, in_words, missing_line
from .likelihood import Likelihood
from .model import Model
from .scores import forecast_errors
from .warnings import WarningRecord

_FAR, _FAR_LOCALLY = 6.0, 5.0
"""In robust standard deviations: of all a series' errors, and of those nearby. A volatile decade is for the
drifting parameters to explain."""
_NEARBY = 10
"""Periods on either side."""
_MEMORY = 8
"""The periods for which a wrong value may spoil the forecasts."""
_MOST_PASSES = 5
_LEAST_PERIODS = 12
_MOST_NAMED = 6

Errors = Callable[[Floats], Floats]
"""From a sample's values to its forecast errors, in any units, with nan where there is none."""


def model_errors(model: Model, values: Floats, misplaced: bool) -> Errors:
    """At values that need not fit well, since each series is judged by its own usual error.

    If a series is `misplaced`, far from where the model expects it, the first errors say only that.
    """

    def errors(y: Floats) -> Floats:
        found = forecast_errors(Likelihood(model, y), values)
        standard = found.errors / np.sqrt(found.covariances.diagonal(axis1=1, axis2=2))
        return np.where(
            np.isnan(y) | (np.isfinite(y).cumsum(axis=0) <= misplaced * _MEMORY // 2), np.nan, standard
        )

    return errors


def _spread(distances: Floats) -> float:
    return float(np.nanquantile(distances, 0.68))


def _distances(errors: Floats) -> Floats:
    """Of one series, in its usual ones; zero unless they are outliers. Their persistence is taken out."""
    if np.isfinite(errors).sum() < _LEAST_PERIODS:
        return np.zeros(len(errors))
    errors = errors - np.nanmedian(errors)
    usual = _spread(np.abs(errors))
    if not usual > 0:
        return np.zeros(len(errors))
    tame = errors.clip(-3 * usual, 3 * usual)
    before = np.append(np.nan, carried_on(tame[:-1, None]))
    sizes = np.abs(errors - np.nansum(tame * before) / np.nansum(tame**2) * np.nan_to_num(before))
    sizes[np.isnan(before)] *= _spread(sizes) / usual  # none was taken out of the first
    distances = np.nan_to_num(sizes / _spread(sizes))
    distances[distances < _FAR] = 0.0
    windows = sliding_window_view(np.pad(sizes, _NEARBY, constant_values=np.nan), 2 * _NEARBY + 1)
    for t in np.flatnonzero(distances):
        distances[t] *= sizes[t] > _FAR_LOCALLY * _spread(windows[t])
    return np.asarray(distances)


def _distances_of_all(errors: Floats) -> Floats:
    return np.column_stack([_distances(column) for column in errors.T])


def _without_echoes(far: Marks, y: Floats, errors: Errors) -> Marks:
    """A wrong value spoils the next forecasts too. So later outliers must stay such without the earlier."""
    sure = np.zeros_like(far)
    for _ in range(_MOST_PASSES):
        follows = np.convolve((far & ~sure).any(axis=1), np.arange(_MEMORY + 1) > 0)[: len(far), None] > 0
        sure |= far & ~follows
        if (sure == far).all():
            break
        far = sure | (far & (_distances_of_all(errors(np.where(sure, np.nan, y))) > 0))
    return far


def outliers(data: Data, marks: Marks, errors: Errors) -> Iterator[WarningRecord]:
    """One warning of them all, with one line to paste. `marks` are the gaps that the job has asked for."""
    distances = _distances_of_all(errors(data.values))
    if not (far := _without_echoes(distances > 0, data.values, errors)).any():
        return
    t, j = np.unravel_index((distances * far).argmax(), far.shape)
    dates, series = (
        np.asarray(far.any(axis=1)),
        [name for name, own in zip(data.names, far.T, strict=True) if own.any()],
    )
    others = f" In all, outliers fall in {in_words(dates, data)} ({listed(series, _MOST_NAMED)})." * bool(
        far.sum() > 1
    )
    several = far.sum(axis=1) > 1  # an event, which is likely to have touched the rest too
    yield WarningRecord(
        "outlier",
        data.names[j],
        data.label(int(t)),
        f"{data.names[j]} is {data.values[t, j]:g} in {data.label(int(t))}, an outlier: the model's "
        f"forecast misses it by {distances[t, j]:.0f} times the usual error.{others} An outlier moves the "
        "estimates for years on either side. If it is no typing error but an event to leave out, put under "
        "[data]: " + missing_line(marks | (dates[:, None] if several.any() else far), data),
    )
