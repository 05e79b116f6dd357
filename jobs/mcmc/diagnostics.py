"""Posterior summaries of pooled draws, with their Monte Carlo errors, effective sizes and R-hat.

An estimate's error is, to first order, a sum of one term per draw, which includes the draw's part
in the estimated normalising constants. The chains are independent, so the variance of that sum
comes from the autocovariances of batch sums within chains, cut off by the initial sequence
rule of Geyer (1992). They are centred on each fit's mean over all chains, so chains that disagree
raise the error. A single fit is the case of equal weights.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...kernels.compile.jit import Floats, Ints
from ..statistics import LEVELS, STATISTICS
from .pooling import Pool, information, pool

DIAGNOSED = (*STATISTICS, "ess", "rhat", "mcse", "mcse_q05", "mcse_q95")
LEAST_ESS = 400
GREATEST_RHAT = 1.05
"""The gate of convergence, for every parameter."""
GATE = f"an effective sample size of {LEAST_ESS} and an R-hat under {GREATEST_RHAT}"
_BATCHES = 40
"""Of each chain, for the autocovariances."""


class _Errors:
    """Standard errors of weighted means under one pool."""

    def __init__(self, pooled: Pool) -> None:
        self.pooled, self.weights = pooled, pooled.weights
        self.batches = min(_BATCHES, int(pooled.lengths.min())) // 2 * 2
        self.starts = pooled.parts(self.batches)
        others = pooled.shares[1:] * pooled.sizes
        self.through_constants = np.linalg.solve(
            information(pooled.shares, pooled.sizes), np.add.reduceat(others, self.starts, axis=1)
        )
        self.shape = (len(pooled.lengths), pooled.chains, self.batches)
        sizes = np.add.reduceat(pooled.sizes, self.starts).reshape(self.shape)
        self.fractions = sizes / sizes.sum(axis=(1, 2), keepdims=True)
        places = np.arange(self.batches)
        self.lags = ((places - places[:, None]).reshape(-1, 1) == places).astype(np.float64)
        """It sums each upper diagonal of a flattened matrix."""

    def __call__(self, g: Floats) -> Floats:
        """For each row of g (quantity, draw)."""
        terms = (g - (g @ self.weights)[:, None]) * self.weights
        sums = (
            np.add.reduceat(terms, self.starts, axis=1)
            + terms @ self.pooled.shares[1:].T @ self.through_constants
        )
        sums = sums.reshape(len(g), *self.shape)
        sums -= self.fractions * sums.sum(axis=(2, 3), keepdims=True)
        series = sums.reshape(len(g), -1, self.batches)
        covariances = (series.swapaxes(1, 2) @ series).reshape(len(g), -1) @ self.lags
        pairs = np.minimum.accumulate(np.maximum(covariances[:, ::2] + covariances[:, 1::2], 0.0), axis=1)
        variance = np.maximum(2 * pairs.sum(axis=1) - covariances[:, 0], covariances[:, 0] / 2)
        window = np.minimum(4 * (pairs > 0).sum(axis=1) - 1, self.batches) / self.batches
        centring = np.maximum(1 - window / self.pooled.chains, 0.25)  # what the estimated means take away
        return np.asarray(np.sqrt(variance / centring))


def _ranked(x: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """A sorted copy of x, its weighted mid-ranks (ties share one), and each draw's normal score."""
    order = np.argsort(x)
    values, reached = x[order], weights[order].cumsum()
    last = np.append(np.flatnonzero(np.diff(values)), len(x) - 1)
    upto = reached[last]
    middles = (upto + np.append(0.0, upto[:-1])) / 2
    scores = np.empty(len(x))
    edge = 0.5 / len(x)
    scores[order] = np.repeat(ndtri(np.clip(middles, edge, 1 - edge)), np.diff(last, prepend=-1))
    return values[last], middles, scores


def _rhat(scores: Floats, weights: Floats, halves: Ints, chains: int) -> Floats:
    """Split R-hat, with half h of chain c of every fit together as one replicate."""

    def by_replicate(g: Floats) -> Floats:
        return np.asarray(
            np.add.reduceat(g * weights, halves, axis=1).reshape(len(g), -1, 2 * chains).sum(axis=1)
        )

    totals = by_replicate(np.ones((1, len(weights))))
    means = by_replicate(scores) / totals
    within = (by_replicate(scores**2) / totals - means**2).mean(axis=1)
    return np.asarray(np.sqrt(1 + means.var(axis=1, ddof=1) / np.maximum(within, 0.0)))


def _rhat_of_fits(scores: Floats, pooled: Pool) -> Floats:
    """R-hat with the pooled fits as replicates: each one's own mean against what the pool gives it."""
    counts = pooled.chains * pooled.lengths
    starts = counts.cumsum() - counts
    sized = scores * pooled.sizes
    own, given = np.add.reduceat(sized, starts, axis=1) / counts, sized @ pooled.shares.T / counts
    variances = (sized * scores) @ pooled.shares.T / counts - given**2
    parts = np.add.reduceat(pooled.weights, starts)
    return np.asarray(np.sqrt(1 + (own - given) ** 2 @ parts / np.maximum(variances @ parts, 0.0)))


def effective_sizes(pooled: Pool, parts: Floats, draws: Floats) -> tuple[Floats, Floats]:
    """For each part's mass; and for the mean within the part, of the median parameter.

    `parts` is (part, draw), each draw's membership, and `draws` is (parameter, draw).
    """
    weights, errors, within = pooled.weights, _Errors(pooled), []
    masses = parts @ weights
    with np.errstate(divide="ignore", invalid="ignore"):
        for part, mass in zip(parts, masses, strict=True):
            centred = draws - (draws @ (part * weights) / mass)[:, None]
            terms = part * centred
            within.append(np.median((terms * centred) @ weights * mass / errors(terms) ** 2))
        return (parts - masses[:, None]) ** 2 @ weights / errors(parts) ** 2, np.array(within)


def rises(pooled: Pool, g: Floats) -> tuple[Floats, Floats]:
    """For each row of g: its mean in the chains' second halves less that in their first, and the error of
    that.

    Their ratio is the statistic of Geweke (1992).
    """
    weights, halves = pooled.weights, pooled.parts(2)
    signs = np.repeat(np.resize([-2.0, 2.0], len(halves)), np.diff(halves, append=len(weights)))
    terms = (g - (g @ weights)[:, None]) * signs
    return terms @ weights, _Errors(pooled)(terms)


def diagnose(pooled: Pool, draws: Floats) -> Floats:
    """(parameter, DIAGNOSED) of draws (parameter, draw). Each chain needs at least four draws.

    `ess` is the least of the effective sizes for the mean, for the normal scores of the ranks (the bulk) and
    for the 5% and 95% quantiles (the tails). `rhat` is the greatest of those for the scores and for the
    scores of the distance from the median, between chains and between pooled fits (Vehtari et al. 2021).
    """
    weights, errors, halves = pooled.weights, _Errors(pooled), pooled.parts(2)
    rows = []
    with np.errstate(divide="ignore", invalid="ignore"):
        for x in draws:
            values, ranks, scores = _ranked(x, weights)
            low, *_, high = levels = np.interp(list(LEVELS.values()), ranks, values)
            folded = _ranked(np.abs(x - levels[2]), weights)[2]
            g = np.array([x, scores, x <= low, x <= high])
            means, error = g @ weights, errors(g)
            variances = (g - means[:, None]) ** 2 @ weights
            tails = np.interp(np.array([[0.05], [0.95]]) + np.outer(error[2:], [-1, 1]), ranks, values)
            moved = len(values) > 1
            ess = np.nanmin(variances / error**2) if moved else 1.0
            both = np.array([scores, folded])
            rhats = [_rhat(both, weights, halves, pooled.chains), _rhat_of_fits(both, pooled)]
            rhat = np.max(rhats) if moved else np.inf
            rows.append(
                [means[0], np.sqrt(variances[0]), *levels, ess, rhat, error[0], *np.diff(tails)[:, 0] / 2]
            )
    return np.array(rows)


def diagnose_chains(draws: Floats) -> Floats:
    """`diagnose` for the draws (chain, draw, parameter) of one fit alone."""
    chains, length, parameters = draws.shape
    alone = pool(np.zeros((1, chains * length)), [length], chains)
    return diagnose(alone, draws.reshape(chains * length, parameters).T)


class Mixing(NamedTuple):
    """The worst of a fit's parameters; nan until it has been diagnosed."""

    least_ess: float = np.nan
    greatest_rhat: float = np.nan

    @classmethod
    def of(cls, diagnosed: Floats) -> "Mixing":
        ess, rhat = diagnosed[:, DIAGNOSED.index("ess")], diagnosed[:, DIAGNOSED.index("rhat")]
        return cls(ess.min(), rhat.max())

    def converged(self, least_ess: float = LEAST_ESS) -> bool:
        return bool(self.least_ess >= least_ess and self.greatest_rhat < GREATEST_RHAT)
