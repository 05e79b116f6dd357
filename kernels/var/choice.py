"""A VAR with its Minnesota prior, and the choice of its lags and shrinkage."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .conjugate import Draws, NormalWishart, log_marginal, minnesota, update
from .dynamics import predictive_moments
from .regression import Floats, carried_on, is_dummy, regressors

_RARE = 0.1
"""A dummy that is on in at most this share of the periods marks an event."""


class Regression(NamedTuple):
    x: Floats
    y: Floats
    lags: int
    prior: NormalWishart


@dataclass(frozen=True, eq=False)
class VarSample:
    """Series (T × M) whose first `skip` periods are initial conditions, whatever the lag length.

    A period with a gap in a series or in any of `skip` lags is left out of every regression. Weights are
    those of the `usable` periods.
    """

    series: Floats
    skip: int
    own_lag: float | Floats | None = None
    """As for `minnesota`."""
    constant: bool = True
    exogenous: Floats | None = None
    prior_heeds_dummies: bool = True

    @property
    def periods(self) -> int:
        """The number of periods that are explained."""
        return len(self.series) - self.skip

    @cached_property
    def usable(self) -> NDArray[np.bool_]:
        """Of the periods that are explained."""
        columns = regressors(self.series, self.skip, exogenous=self.exogenous)
        return np.asarray(np.isfinite(np.hstack(columns)).all(axis=1))

    def regression(self, lags: int, shrinkage: float) -> Regression:
        x, y = (
            part[self.usable]
            for part in regressors(self.series, lags, self.constant, self.exogenous, self.skip)
        )
        series, dummies = (part[self.skip - lags :] for part in self._for_prior)
        return Regression(x, y, lags, minnesota(series, x, lags, shrinkage, self.own_lag, dummies))

    @cached_property
    def _for_prior(self) -> tuple[Floats, Floats]:
        """The series with gaps where a rare dummy is on, since it would spoil a lag too; and the other
        dummies."""
        exogenous = self.exogenous if self.prior_heeds_dummies else None
        columns = [column for column in (() if exogenous is None else exogenous.T) if is_dummy(column)]
        dummies = np.reshape(columns, (len(columns), len(self.series))).T
        on = np.abs(dummies) > 0
        rare = on.mean(axis=0) <= _RARE
        rare &= on[:, rare].any(axis=1).mean() <= 2 * _RARE  # or they may be the seasons of a year
        return np.where(on[:, rare].any(axis=1, keepdims=True), np.nan, self.series), dummies[:, ~rare]

    def forecast(self, draws: Draws, lags: int, horizon: int, variables: Sequence[int]) -> Floats:
        """Means and variances (2, draw, horizon, variable). Exogenous series keep their last values.

        After a gap the VAR runs on from the last period that has all its lags.
        """
        whole = np.asarray(np.isfinite(self.series).all(axis=1))
        end = next(t for t in range(len(whole), 0, -1) if whole[t - lags : t].all())
        others = np.ones((len(whole), int(self.constant)))
        if self.exogenous is not None:
            others = np.hstack([others, carried_on(self.exogenous)])
        others = np.vstack([others[end:], np.tile(others[-1], (horizon, 1))])
        return np.array(predictive_moments(*draws, lags, self.series[:end], others, variables))[
            ..., -horizon:, :
        ]

    def log_marginals(
        self, lags: Sequence[int], shrinkages: Sequence[float], weights: Floats | None = None
    ) -> Floats:
        """The log marginal likelihood (..., lags, shrinkages) under weights (..., periods)."""
        leading = () if weights is None else weights.shape[:-1]
        values = np.empty((*leading, len(lags), len(shrinkages)))
        for i, j in np.ndindex(len(lags), len(shrinkages)):
            x, y, _, prior = self.regression(lags[i], shrinkages[j])
            values[..., i, j] = log_marginal(prior, update(prior, x, y, weights))
        return values


def best(log_marginals: Floats, lags: Sequence[int], shrinkages: Sequence[float]) -> tuple[int, float]:
    """The lags and the shrinkage with the highest log marginal likelihood, summed over any leading axes."""
    totals = log_marginals.reshape(-1, len(lags), len(shrinkages)).sum(axis=0)
    i, j = np.unravel_index(totals.argmax(), totals.shape)
    return lags[i], shrinkages[j]
