"""A model's likelihood as a Gauss-Newton regression, with a block of rows for each period.

With forecast errors v of covariance F = L L' and z = L⁻¹ v, a period's score is
-z' L⁻¹ dv + tr(L⁻¹ dF L⁻¹' (z z' - I)) / 2. So its residuals are z and z z' - I, and its design the two
derivatives, scaled so that the residuals have unit variance.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..kernels.compile.jit import Floats
from ..kernels.dsge.smoother import Innovations, innovations
from .likelihood import Likelihood
from .state_space import LinearStateSpace

_STEP = 1e-6
"""Of the differences, relative to a value's size, or to `_SMALL`."""
_SMALL = 0.01


class GaussNewton(NamedTuple):
    design: Floats
    """(period, row, value)"""
    residuals: Floats
    """(period, row)"""


def forecast_errors(likelihood: Likelihood, values: Floats) -> Innovations:
    """Raises ValueError if the model has no solution at these values."""
    return innovations(*LinearStateSpace(likelihood, values).smoothing_problem())


def gauss_newton(likelihood: Likelihood, values: Floats, places: Sequence[int]) -> GaussNewton:
    """In the `values` at those places. One that can move neither way has a column of zeros."""
    here = forecast_errors(likelihood, values)
    inverses = np.linalg.inv(np.linalg.cholesky(here.covariances))
    i, j = np.tril_indices(here.errors.shape[1])
    scale = np.where(i == j, np.sqrt(0.5), 1.0)

    def rows(errors: Floats, covariances: Floats) -> Floats:
        squares = (inverses @ covariances @ inverses.mT)[:, i, j] * scale
        return np.hstack([(inverses @ errors[..., None])[..., 0], squares])

    residuals = rows(here.errors, here.errors[:, :, None] * here.errors[:, None] - here.covariances)
    design = np.zeros((*residuals.shape, len(places)))
    for column, place in enumerate(places):
        for step in _STEP * max(abs(values[place]), _SMALL) * np.array([1, -1]):
            with suppress(ValueError):
                there = forecast_errors(likelihood, values + step * (np.arange(len(values)) == place))
                design[..., column] = rows(here.errors - there.errors, there.covariances - here.covariances)
                design[..., column] /= step
                break
    design[: likelihood.sample.presample] = 0.0
    return GaussNewton(design, residuals)
