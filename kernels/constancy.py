"""Nyblom's (1989) test that a parameter is constant, in Hansen's (1992) form, with a wild bootstrap.

The likelihood comes as its Gauss-Newton regression: period t's score is design[t]' residuals[t], and its
information design[t]' design[t]. The statistic is the mean square of the cumulated scores, as a cosine
series. Its clock is the information so far, so that periods with no data on a parameter take no time.

The null distribution comes from multiplying each period's residuals at random, and estimating again by one
Gauss-Newton step. That keeps each period's own variance, and the dependence between parameters.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .compile.jit import Floats, Ints

RESAMPLES = 1999
_COSINES = 16
"""They hold 96% of the statistic's mean; the rest is wiggles of a few periods."""
_MOST_MULTIPLIERS = 1000
"""In a longer sample neighbours share one, which bounds the memory."""
_RANK = 1e-5
"""A smaller singular value, of columns of unit length, is the error of their differences."""
_ALIGNED = (0.5, 0.98)
"""The parameters' null distributions are made to agree at these quantiles, so that none drowns the rest."""
_TRIM = 0.1
"""The share of the information, at either end, in which no break is dated."""
_LEAST_PERIODS = 8
"""A parameter on which fewer periods have information is not tested."""


class Scores(NamedTuple):
    """Of some parameters, along the last axis. The first two are nan for one that is not tested."""

    statistic: Floats
    resampled: Floats
    """(resample, parameter)"""
    split: Ints
    """The first period after the likeliest single break."""
    before: Floats
    after: Floats
    """The change from the constant estimate that one step gives each side, if the others stay."""

    @classmethod
    def joined(cls, parts: Sequence["Scores"]) -> "Scores":
        return cls._make(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))


def multipliers(periods: int, random: np.random.Generator) -> Floats:
    """Normal, as Hansen's (2000).

    Mere signs give too light a tail for the largest of dozens of statistics.
    """
    return random.standard_normal((RESAMPLES, min(periods, _MOST_MULTIPLIERS)))


def basis(columns: Floats) -> Floats:
    """Orthonormal, of the space that they span."""
    left, sizes, _ = np.linalg.svd(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), False)
    return np.asarray(left[:, sizes > _RANK])


def score_test(design: Floats, tested: Floats, residuals: Floats, weights: Floats) -> Scores:
    """`design` is (period, row, parameter), of all that is estimated, and `tested` the like of what is
    tested.

    Residuals are first cleared of the design. So it does not matter that a prior or a bound has held the
    estimate away from the likelihood's peak.
    """
    periods, rows, count = tested.shape
    span = basis(design.reshape(periods * rows, -1)).reshape(periods, rows, -1)
    residuals = residuals - span @ np.einsum("trk,tr->k", span, residuals)
    information = np.square(tested).sum(axis=1)
    total = np.maximum(information.sum(axis=0), 1e-300)
    clock = (information.cumsum(axis=0) - information / 2) / total
    frequencies = np.pi * np.arange(1, _COSINES + 1)
    cosines = np.sqrt(2) * np.cos(clock[..., None] * frequencies) / frequencies
    scores = np.einsum("trj,tr->tj", tested, residuals)

    unfitted = residuals / np.sqrt(np.maximum(1 - np.square(span).sum(axis=2), 0.01))
    refitting = (tested.mT @ span).transpose(1, 2, 0) @ cosines.swapaxes(0, 1)
    terms = np.einsum("trj,tr->tj", tested, unfitted)[..., None] * cosines
    terms -= (np.einsum("trk,tr->tk", span, unfitted) @ refitting).swapaxes(0, 1)
    terms = np.add.reduceat(
        terms.reshape(periods, -1), np.arange(weights.shape[1]) * periods // weights.shape[1]
    )
    resampled = np.square(weights @ terms).reshape(len(weights), count, -1).sum(axis=2)
    statistic = np.square(np.einsum("tj,tjk->jk", scores, cosines)).sum(axis=1)
    informed = (information > 1e-9 * total / periods).sum(axis=0) >= _LEAST_PERIODS
    scale = np.where(informed & scores.any(axis=0), np.square(scores).sum(axis=0), np.nan)
    return Scores(statistic / scale, resampled / scale, *_likeliest_breaks(scores, information))


def _likeliest_breaks(scores: Floats, information: Floats) -> tuple[Ints, Floats, Floats]:
    """Where a step would raise the likelihood most, to second order."""
    total, columns = np.maximum(information.sum(axis=0), 1e-300), np.arange(scores.shape[1])
    shares = (information.cumsum(axis=0) - information) / total
    sums = scores.cumsum(axis=0) - scores - shares * scores.sum(axis=0)
    inside = (shares >= _TRIM) & (shares <= 1 - _TRIM) & (information > 0)
    shares = shares.clip(_TRIM, 1 - _TRIM)
    split = (inside * sums**2 / (shares * (1 - shares))).argmax(axis=0)
    shift, share = sums[split, columns] / total, shares[split, columns]
    return split, shift / share, -shift / (1 - share)


def p_values(scores: Scores) -> tuple[Floats, Floats]:
    """Each parameter's own; and that adjusted for their number, by Westfall and Young's (1993) step-down."""
    middle, tail = np.quantile(scores.resampled, _ALIGNED, axis=0)
    statistic, resampled = (
        (each - middle) / (tail - middle) for each in (scores.statistic, scores.resampled)
    )
    order = np.argsort(statistic)[: np.isfinite(statistic).sum()]

    def beyond(null: Floats) -> Floats:
        return np.asarray((1 + (null >= statistic[order]).sum(axis=0)) / (1 + len(null)))

    own, adjusted = np.full((2, len(statistic)), np.nan)
    own[order] = beyond(resampled[:, order])
    stepwise = beyond(np.maximum.accumulate(resampled[:, order], axis=1))
    adjusted[order[::-1]] = np.maximum.accumulate(stepwise[::-1])
    return own, adjusted
