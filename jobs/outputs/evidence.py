"""The marginal likelihood of a whole-sample fit, three ways, for any target.

The two simulation estimators weigh the posterior against a normal density f. Fitted to the draws
that it weighs, f would bias them by about (parameters)² / (2 effective draws). So each half of the
chains is weighed by the f of the other half. Draws from f show how much of it lies where the
posterior is zero or nearly so, as outside the bounds, and make the bridge.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtri, expit, logsumexp

from ...hpc.plan import Field, Plan, Progress, Reader, Stage, Task, TimeSlice, one_row
from ...kernels.compile.jit import Floats
from ..columns import Tables, filled, grid, stack
from ..estimates import Done
from ..mcmc.curvature import inverse_hessian
from ..mcmc.log_kernel import inside
from ..mcmc.posterior import Posterior
from ..mcmc.target import Target, planned_seconds
from ..seeds import generator

if TYPE_CHECKING:
    from pandas import DataFrame

EVIDENCE = "marginal_likelihood"
ESTIMATORS = ("laplace", "harmonic-mean", "bridge")
COVERAGE = 0.9
"""The part of f that the harmonic mean keeps."""
CUT = 0.05
"""The share of the posterior, where it is lowest against f, that the harmonic mean leaves out."""
PROPOSALS = 2000
"""Draws from f for each half."""
_BATCHES = 16


class LogMarginal(NamedTuple):
    log_marginal: float = np.nan
    error: float = np.nan
    """The Monte Carlo standard error."""
    doubtful: bool = True


class _Weighed(NamedTuple):
    """Log kernel less log f, and whether the point is within f's ellipsoid."""

    ratios: Floats
    within: Floats


@dataclass(frozen=True)
class Evidence:
    """An `Output` of a posterior whose weights are all one."""

    fit: Posterior
    seed: int

    def plan(self, plan: Plan, done: Done) -> None:
        fit, rows = self.fit, {"estimates": Field((len(ESTIMATORS), len(LogMarginal._fields)))}
        plan.add_stage(Stage(EVIDENCE, self.estimate, [fit.label], rows, depends_on=fit.depends_on))
        evaluations = len(fit.names) ** 2 + (0 if fit.mode_only else 2 * PROPOSALS)
        plan.add(Task(EVIDENCE, 0, cost=evaluations * planned_seconds(fit.target), needs=done[fit]))

    def estimate(self, time_slice: TimeSlice) -> Progress:
        fit, store = self.fit, time_slice.store
        simulated = LogMarginal(), LogMarginal()
        if not fit.mode_only:
            random = generator(self.seed, EVIDENCE)
            simulated = from_draws(fit.target, fit.finished_draws(store), fit.log_kernels(store), random)
        return Progress(1, one_row(estimates=[laplace(fit.target, fit.found_mode(store)), *simulated]))

    def tables(self, store: Reader) -> Tables:
        return {EVIDENCE: lambda: self._table(store)}

    def _table(self, store: Reader) -> "DataFrame":
        """Laplace's approximation does not depend on the chains."""
        rows = filled(grid(method=ESTIMATORS), store.rows(EVIDENCE, 0, "estimates"), LogMarginal._fields)
        frame = stack([rows]).astype({"doubtful": bool})
        frame["converged"] = self.fit.converged(store) | (frame["method"] == ESTIMATORS[0])
        return frame[:1] if self.fit.mode_only else frame


def laplace(target: Target, mode: Floats) -> LogMarginal:
    """Doubtful if the mode is on a bound, or the Hessian had to be repaired."""
    weights = np.ones(target.periods)
    curvature = inverse_hessian(target, weights, mode)
    volume = np.linalg.slogdet(2 * np.pi * curvature.covariance)[1] / 2
    doubtful = curvature.repaired.any() or (inside(target.prior, mode) != mode).any()
    return LogMarginal(target.evaluate(mode[None]).kernels(weights)[0] + volume, np.nan, bool(doubtful))


def from_draws(
    target: Target, draws: Floats, log_kernels: Floats, random: np.random.Generator
) -> tuple[LogMarginal, LogMarginal]:
    """Geweke's (1999) modified harmonic mean and Meng and Wong's (1996) bridge, of (chain, draw, θ).

    Either is doubtful if its error exceeds half a log point, since the error is then unreliable too.
    """
    half = draws.shape[1] // 2
    halves = slice(half), slice(half, 2 * half)
    if len(draws) * half < max(2 * draws.shape[2], _BATCHES):
        return LogMarginal(), LogMarginal()
    try:
        folds = [
            _weigh(target, draws[:, other], draws[:, own], log_kernels[:, own], random)
            for own, other in (halves, halves[::-1])
        ]
    except np.linalg.LinAlgError:  # a parameter that never moved
        return LogMarginal(), LogMarginal()
    with np.errstate(divide="ignore", invalid="ignore"):
        harmonic, bridge = (
            _combined([estimator(*fold) for fold in folds], sign)
            for estimator, sign in ((_harmonic_mean, -1), (_bridge, 1))
        )
    return harmonic, bridge


def _weigh(
    target: Target, training: Floats, draws: Floats, log_kernels: Floats, random: np.random.Generator
) -> tuple[_Weighed, _Weighed]:
    """The posterior's draws, and new ones from f."""
    d = draws.shape[2]
    training = training.reshape(-1, d)
    mean, factor = training.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(training.T)))
    constant = np.log(factor.diagonal()).sum() + d / 2 * np.log(2 * np.pi)

    def weighed(standard: Floats, kernels: Floats) -> _Weighed:
        squares = (standard**2).sum(axis=1)
        return _Weighed(kernels + constant + squares / 2, squares <= chdtri(d, 1 - COVERAGE))

    standard = solve_triangular(factor, (draws.reshape(-1, d) - mean).T, lower=True).T
    noise = random.standard_normal((PROPOSALS, d))
    kernels = target.evaluate(mean + noise @ factor.T).kernels(np.ones(target.periods))
    return weighed(standard, log_kernels.ravel()), weighed(noise, kernels)


def _relative_variance(terms: Floats) -> float:
    """Of the mean of correlated terms, by batch means."""
    means = np.array([batch.mean() for batch in np.array_split(terms, _BATCHES)])
    return float(means.var(ddof=1) / _BATCHES / terms.mean() ** 2)


def _harmonic_mean(posterior: _Weighed, normal: _Weighed) -> tuple[float, float]:
    """The log estimate and its variance. The reciprocal is the posterior mean of f / kernel.

    Where f far exceeds the posterior the chains seldom go, which would make the estimate too high and
    its error too small. So f is cut there too, after Sims, Waggoner and Zha (2008), and rescaled.
    """
    floor = np.quantile(posterior.ratios, CUT)
    logs = np.where(np.logical_and(posterior.within, posterior.ratios >= floor), -posterior.ratios, -np.inf)
    total, possible = logsumexp(logs), normal.ratios[normal.within > 0] >= floor
    estimate = np.log(COVERAGE * possible.mean() * len(logs)) - total
    return estimate, _relative_variance(np.exp(logs - total)) + (1 / possible.mean() - 1) / len(possible)


def _bridge(posterior: _Weighed, normal: _Weighed) -> tuple[float, float]:
    """For the kernel k, the z at which k / (k + z f) under f has the posterior mean of z f / (k + z f).

    The two samples count equally: the posterior's is longer, but correlated.
    """
    estimate = float(np.median(posterior.ratios))
    for _ in range(200):
        up, down = expit(normal.ratios - estimate), expit(estimate - posterior.ratios)
        step = np.log(up.mean() / down.mean())
        estimate += step / 2
        if not abs(step) > 1e-9:
            break
    return estimate, _relative_variance(down) + up.var() / len(up) / up.mean() ** 2


def _combined(folds: list[tuple[float, float]], sign: int) -> LogMarginal:
    """Average the halves on the scale on which each is unbiased: the likelihood's, or its reciprocal's.

    Each half shaped the other's f, so their errors are taken to be fully correlated.
    """
    estimates, variances = np.array(folds).T
    value = sign * (logsumexp(sign * estimates) - np.log(2))
    error = max(np.sqrt(variances).mean(), np.ptp(estimates) / 4)
    return LogMarginal(value, error, error > 0.5) if np.isfinite(value + error) else LogMarginal()
