"""Where Dynare's own filter goes astray under lik_init=2."""

import numpy as np

from ...kernels.dsge.likelihood import WIDE_START
from ...kernels.status import SOLVED
from ..likelihood import solve
from ..model import Model
from ..verdict import measurement

_SAME_GAIN, _PERIODS = 1e-6, 20


def settles_too_soon(model: Model) -> bool:
    """Dynare holds the covariance once the gain repeats, even if the forecast variances still change."""
    values = model.values_at(model.start)
    solution, observed, lagged = solve(model, values), model.equations.observed, model.equations.lagged
    if solution.status != SOLVED or not len(observed):
        return False
    rows = np.union1d(observed, lagged)
    seen, states = np.searchsorted(rows, observed), np.searchsorted(rows, lagged)
    transition, impact = solution.transition[rows], solution.impact[rows] @ solution.shock_factor
    covariance, noise = WIDE_START * np.eye(len(rows)), measurement(model, values)[0]
    gains, variances = [], []
    for _ in range(_PERIODS):
        variances.append(covariance[np.ix_(seen, seen)] + noise)
        gains.append(covariance[:, seen] @ np.linalg.pinv(variances[-1]))
        filtered = (covariance - gains[-1] @ covariance[seen])[np.ix_(states, states)]
        covariance = transition @ filtered @ transition.T + impact @ impact.T
    repeats = np.abs(np.diff(gains, axis=0)).max(axis=(1, 2)) < _SAME_GAIN
    return bool(repeats.any() and not np.allclose(variances[repeats.argmax() + 1], variances[-1], 1e-3, 0))
