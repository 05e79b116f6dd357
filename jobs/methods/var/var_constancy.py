"""The test of constancy for a VAR's coefficients and variances, equation by equation, by least squares."""

from collections.abc import Sequence

import numpy as np

from ....kernels.constancy import Scores, basis, multipliers, score_test
from ....kernels.var.conjugate import update
from ...columns import Columns
from ...outputs.constancy import CONSTANCY, Tested, alike, constancy_rows
from ...seeds import generator
from .estimator import PriorChoice, VarEstimator

_MOST_REGRESSORS = 0.5
"""For each period. With more, only the variances are tested, about the posterior mean."""
_FITTED = 0.99
"""A period with more leverage, such as a dummy's, has no error to test."""


def var_constancy(estimator: VarEstimator, choice: PriorChoice, dates: Sequence[str], seed: int) -> Columns:
    """`dates` are those of the periods that are explained."""
    x, y, _, prior = estimator.sample.regression(*choice)
    weights, regressors = multipliers(len(y), generator(seed, CONSTANCY)), estimator.regressors(choice.lags)
    few = x.shape[1] <= _MOST_REGRESSORS * len(y)
    coefficients = np.linalg.lstsq(x, y)[0] if few else update(prior, x, y).mean
    errors, left = y - x @ coefficients, 1 - few * np.square(basis(x)).sum(axis=1)
    design, parts = few * x[:, None], []
    names, likenesses = [], []
    for variable, own in zip(estimator.variables, errors.T, strict=True):
        names += (equation := [f"{variable}: {regressor}" for regressor in regressors])
        likenesses += alike(equation, x)
        parts.append(score_test(design, design, own[:, None], weights))
    counted = left > 1 - _FITTED
    squares = errors**2 / np.maximum(left, 1 - _FITTED)[:, None]
    deviations = np.sqrt(squares[counted].mean(axis=0))
    for deviation, own in zip(deviations, squares.T, strict=True):
        slopes = 2 / deviation * counted[:, None, None]
        parts.append(score_test(slopes, slopes, (own / deviation**2 - 1)[:, None], weights))
    sizes = [f"stderr {variable}" for variable in estimator.variables]
    tested = Tested(
        names + sizes,
        np.concatenate([coefficients.T, deviations], axis=None),
        np.arange(len(names) + len(sizes)) >= len(names),
        likenesses + [""] * len(sizes),
        Scores.joined(parts),
    )
    return constancy_rows(tested, np.array(dates)[estimator.sample.usable].tolist())
