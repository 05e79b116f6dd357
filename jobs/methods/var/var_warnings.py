"""What a VAR's user should know before it runs: lost periods, outliers, collinear series and held dummies."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....errors import listed
from ....kernels.compile.jit import Floats
from ....kernels.var.conjugate import update
from ....kernels.var.regression import autoregressions, carried_on, is_dummy, regressors
from ....models.data.data import Data
from ....models.data.missing import in_words, runs
from ....models.outliers import outliers
from ....models.warnings import WarningRecord
from ...config.study import Study
from ...forecast.design import design_of
from .estimator import VarEstimator
from .var_job import estimator_of

_EXACT = 0.02
"""The share of a series' own shock that a combination of the others may leave, as rounding does."""
_INVOLVED = 0.02
"""A regressor's least part in such a combination, beside the greatest, for which it is named."""
_SPARE_PERIODS = 10
"""With fewer beyond the number of regressors, anything is nearly a combination of them."""
_FITTED = 1e-3
"""A period whose error keeps less of its variance, such as a dummy's, has none to judge."""
_ONE_OFF = 4
"""The most periods for which a dummy has been on, if it is to count as an event and not as a new regime."""
_MOST_NAMED = 6


def var_warnings(study: Study) -> Iterator[WarningRecord]:
    data, estimator = study.data, estimator_of(study, study.data)
    sample, exogenous = estimator.sample, study.job.exogenous
    lost = np.pad(~sample.usable, (sample.skip, 0))
    if lost.any() and (np.isnan(data.values) & ~study.observables.marks).any():
        yield WarningRecord(
            "gaps",
            "",
            data.label(int(lost.argmax())),
            f"the VAR leaves out {lost.sum()} periods in which a series or a lag is missing: "
            f"{in_words(lost, data)}. To keep them, leave out the series that has the gaps.",
        )
    if not sample.prior_heeds_dummies and any(is_dummy(data.column(name)) for name in exogenous):
        message = (
            "this run began with a release whose prior ignores the dummies. For one that does not, give "
            "--out."
        )
        yield WarningRecord("outlier", exogenous[0], "", message)
    yield from outliers(data, study.observables.marks, lambda values: _errors(estimator, data, values))
    yield from _collinear(estimator)
    if design := design_of(study):
        for name in exogenous:
            yield from _held(data, name, design.origins, design.settings.horizon)


def _errors(estimator: VarEstimator, data: Data, values: Floats) -> Floats:
    """Of the constant VAR, scaled by their leverage, lest an outlier fit itself.

    A missing lag is carried on.
    """
    columns, errors = [data.names.index(name) for name in estimator.variables], np.full(values.shape, np.nan)
    sample, lags = replace(estimator.sample, series=values[:, columns]), max(estimator.lags)
    x, y, _, prior = sample.regression(lags, float(np.median(estimator.shrinkages)))
    posterior = update(prior, x, y)
    x = regressors(carried_on(sample.series), lags, sample.constant, sample.exogenous)[0]
    leverage = (x * np.linalg.solve(posterior.precision, np.nan_to_num(x).T).T).sum(axis=1)
    variances = np.where(sample.usable, 1 - leverage, 1 + leverage)
    variances[variances < _FITTED] = np.nan
    errors[lags:, columns] = (sample.series[lags:] - x @ posterior.mean) / np.sqrt(variances)[:, None]
    return errors


def _collinear(estimator: VarEstimator) -> Iterator[WarningRecord]:
    """Each series on those before it; and a variable, failing that, on the lags too."""
    lags, others, variables = max(estimator.lags), estimator.others, estimator.variables
    x, y, _, _ = estimator.sample.regression(lags, 1.0)
    size = lags * len(variables)
    columns, names = np.hstack([x, y]), np.array([*estimator.regressors(lags), *variables])
    shocks = np.sqrt(autoregressions(estimator.sample.series, lags)[1])
    for k, name in enumerate((*others, *variables)):
        place, explained = size + k, k >= len(others)
        least = _EXACT * shocks[k - len(others)] if explained else 1e-6 * np.abs(columns[:, place]).max()
        for first in (size, 0) if explained else (size,):
            if parts := names[first:place][
                _combination(columns[:, first:place], columns[:, place], least)
            ].tolist():
                effect = "has no shock of its own" if explained else "has no coefficient of its own"
                yield WarningRecord(
                    "collinear",
                    name,
                    "",
                    f"{name} is an exact combination of {listed(parts, _MOST_NAMED)}, so it {effect}, and "
                    "what is reported of that is only the prior. Leave one of them out.",
                )
                break


def _combination(x: Floats, y: Floats, least: float) -> list[int]:
    """The columns of x that make y to within `least`, in root mean square; or none."""
    if not 0 < x.shape[1] <= len(y) - _SPARE_PERIODS:
        return []
    scaled = x / np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    coefficients = np.linalg.lstsq(scaled, y, rcond=1e-9)[0]
    if not np.square(y - scaled @ coefficients).sum() < least**2 * (len(y) - x.shape[1]):
        return []
    return np.flatnonzero(np.abs(coefficients) > _INVOLVED * np.abs(coefficients).max()).tolist()


def _held(data: Data, name: str, origins: range, horizon: int) -> Iterator[WarningRecord]:
    """A dummy that is on at an origin, and either goes off within the horizon or has only just come on."""
    column = data.column(name)
    held = np.zeros(len(data), dtype=bool)
    for first, last in runs(np.abs(column) > 0) if is_dummy(column) else ():
        if last < len(data) - 1 or last - first < _ONE_OFF:
            held[max(first, last - horizon + 1) : last + 1] = True
    held &= np.isin(np.arange(len(data)), origins)
    if held.any():
        t = int(held.argmax())
        yield WarningRecord(
            "held-regressor",
            name,
            data.label(t),
            f"{name} is 0 in {(column == 0).sum()} of {len(data)} periods, but is held at {column[t]:g} "
            f"over the whole forecast from {in_words(held, data)}, as if the event came again in every "
            "period. For a one-off event, mark its periods by data.missing in place of the dummy, or "
            "forecast from another origin.",
        )
