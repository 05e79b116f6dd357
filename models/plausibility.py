"""Signs, before any sampling, that a model does not suit its data, as when they are mis-scaled."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..kernels.compile.jit import Floats, Ints
from ..kernels.status import SOLVED
from .data.data import Data
from .data.observables import Observables
from .identification import identification
from .likelihood import Likelihood, wandering_observables
from .model import Model
from .outliers import model_errors, outliers
from .priors import quantiles
from .verdict import measurement
from .warnings import WarningRecord

_PRIOR_DRAWS = 30
_HORIZON = 200  # periods of responses in a variance, which a unit root would make infinite
_SPREAD_FACTOR = 5  # by which a standard deviation may differ from the model's
_TREND_SHARE = 0.9  # of a series' variance, beyond which a straight line explains too much
_TRENDS = "It trends: should it be differenced or detrended?"


class ImpliedMoments(NamedTuple):
    """Of each observable. The mean is over the sample, trend included."""

    mean: Floats
    sd: Floats
    slope: Floats


def moments(likelihood: Likelihood, values: Floats) -> ImpliedMoments | None:
    """What the model expects of a sample of this length, or None if it has no solution."""
    model = likelihood.model
    periods = len(likelihood.sample.y)
    solution = likelihood.solve(values)
    if solution.status != SOLVED:
        return None
    observed = model.equations.observed
    noise, slope = measurement(model, values)
    responses = solution.responses(min(periods, _HORIZON))[:, observed]
    variance = (responses**2).sum(axis=(0, 2)) + np.diag(noise)
    mean = solution.steady[observed] + slope * (model.options.first_obs + (periods - 1) / 2)
    return ImpliedMoments(likelihood.removed if model.options.prefilter else mean, np.sqrt(variance), slope)


def model_warnings(
    model: Model, values: Floats, observables: Observables, where: str = ""
) -> Iterator[WarningRecord]:
    """The model has a likelihood at `values`. `where` names them, after "in the model"."""
    data = observables.sample
    yield from (mismatches := list(_mismatches(model, values, data, where)))
    yield from outliers(data, observables.marks, model_errors(model, values, bool(mismatches)))
    yield from identification(model, data)


def _mismatches(model: Model, values: Floats, data: Data, where: str) -> Iterator[WarningRecord]:
    """Series that neither these values, the calibration nor the bulk of the prior could have produced."""
    likelihood = Likelihood(model, data.values)
    shown = moments(likelihood, values)
    if shown is None:
        return
    draws = _PRIOR_DRAWS if model.estimated else 0
    uniforms = np.random.default_rng(0).random((draws, len(model.estimated)))
    others = [model.values, *map(model.values_at, quantiles(model.prior, uniforms))]
    cases = np.array([shown, *filter(None, (moments(likelihood, other) for other in others))])
    low, high = np.quantile(cases, [0.1, 0.9], axis=0)
    low, high = np.minimum(low, cases[:2].min(axis=0)), np.maximum(high, cases[:2].max(axis=0))
    free = wandering_observables(model) if likelihood.diffuse else []
    for j, name in enumerate(data.names):
        t = np.flatnonzero(~np.isnan(data.values[:, j]))
        y = data.values[t, j] - shown.slope[j] * (t - (len(data) - 1) / 2)
        if len(t) < 8 or y.std() == 0 or name in free:
            continue
        cause = _cause(y, t, ImpliedMoments(*low[:, j]), ImpliedMoments(*high[:, j]))
        if cause:
            yield WarningRecord(
                "trend" if cause == _TRENDS else "units",
                name,
                "",
                f"{name} has mean {y.mean():.3g} and standard deviation {y.std():.3g} in the data, against "
                f"{shown.mean[j]:.3g} and {shown.sd[j]:.3g} in the model{where}. {cause}",
            )


def _cause(y: Floats, t: Ints, low: ImpliedMoments, high: ImpliedMoments) -> str:
    sd = y.std()
    if len(y) >= 30 and np.corrcoef(y, t)[0, 1] ** 2 > _TREND_SHARE and low.slope == high.slope:
        return _TRENDS
    if not low.sd / _SPREAD_FACTOR < sd < high.sd * _SPREAD_FACTOR:
        return "Check its scale (per cent or fraction, logs or levels)."
    persistence = np.clip(np.mean((y[1:] - y.mean()) * (y[:-1] - y.mean())) / sd**2, 0, 0.99)
    error = sd * np.sqrt((1 + persistence) / (1 - persistence) / len(y))
    margin = min(5 * error, max(3 * high.sd, sd))
    if not low.mean - margin < y.mean() < high.mean + margin:
        return "Should it be demeaned, or is it in other units (a year, not a quarter)?"
    return ""
