"""Priors from Dynare's description of them, and their quantiles and densities."""

import math
import pickle
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..kernels.compile.jit import Floats
from ..kernels.mcmc.priors import (
    BETA,
    FLAT,
    GAMMA,
    INVERSE_GAMMA_1,
    INVERSE_GAMMA_2,
    NORMAL,
    UNIFORM,
    WEIBULL,
    Prior,
    log_density,
)

INVERSE_GAMMAS = (INVERSE_GAMMA_1, INVERSE_GAMMA_2)


class Marginal(NamedTuple):
    """One parameter's entries in a `Prior`."""

    lower: float
    upper: float
    mean: float
    sd: float
    shape: int
    a: float = 0.0
    b: float = 0.0
    left: float = 0.0
    right: float = math.inf
    constant: float = 0.0


def join(marginals: Sequence[Marginal]) -> Prior:
    """The prior of independent parameters."""
    columns = {name: np.array([getattr(m, name) for m in marginals], float) for name in Marginal._fields}
    return Prior(shape=columns.pop("shape").astype(np.int64), **columns)


def flat(start: float, lower: float, upper: float) -> Marginal:
    """No prior: a log density of zero within the bounds."""
    scale = min((upper - lower) / math.sqrt(12), max(abs(start) / 2, 0.1))
    return Marginal(lower, upper, start, scale, FLAT)


def marginal(shape: int, mean: float, sd: float, third: float, fourth: float, tail: float) -> Marginal:
    """A prior from Dynare's four numbers (nan if not given), bounded where each tail has mass `tail`.

    Raises ValueError, with the reason, if there is no such distribution.
    """
    left = 0.0 if math.isnan(third) else third
    right = (1.0 if shape == BETA else math.inf) if math.isnan(fourth) else fourth
    if shape == UNIFORM and not math.isnan(third + fourth):
        if not (math.isnan(mean) and math.isnan(sd)):
            raise ValueError("give a uniform prior its mean and standard deviation or its two ends, not both")
        mean, sd = (left + right) / 2, (right - left) / math.sqrt(12)
    elif shape == UNIFORM:
        left, right = mean - sd * math.sqrt(3), mean + sd * math.sqrt(3)
    elif shape == NORMAL:
        left, right = -math.inf, math.inf
    elif shape != BETA:
        right = math.inf
    if not (math.isfinite(mean) and sd > 0):
        raise ValueError("it needs a finite mean and a positive standard deviation")
    if math.isinf(sd) and shape not in INVERSE_GAMMAS:
        raise ValueError("only an inverse gamma prior can have an infinite standard deviation")
    if shape in INVERSE_GAMMAS and mean <= 0:
        raise ValueError("its mean must be positive")
    if not left < mean < right:
        raise ValueError(f"its mean must lie between {left:g} and {right:g}")
    if shape == BETA and not sd < (widest := math.sqrt((mean - left) * (right - mean))):
        raise ValueError(f"with this mean a beta prior's standard deviation must be below {widest:.4g}")
    try:
        with np.errstate(all="raise"):
            a, b, constant = _hyperparameters(shape, mean, sd, left, right)
    except (ArithmeticError, ValueError):
        a = b = constant = math.nan
    if not math.isfinite(a + b + constant):
        raise ValueError("no such distribution has this mean and standard deviation")
    if shape in INVERSE_GAMMAS:
        mean += left
    whole = Marginal(left, right, mean, sd, shape, a, b, left, right, constant)
    lower, upper = _quantile(whole, np.array([tail, 1 - tail]))
    return whole._replace(lower=float(lower), upper=float(upper))


def _hyperparameters(shape: int, mean: float, sd: float, left: float, right: float) -> tuple[float, ...]:
    """Dynare's two hyperparameters, and the log of the normalising constant."""
    if shape == UNIFORM:
        return left, right, -math.log(right - left)
    if shape == NORMAL:
        return mean, sd, -math.log(sd * math.sqrt(2 * math.pi))
    if shape == BETA:
        width = right - left
        centre = (mean - left) / width
        a = centre * (centre * (1 - centre) * (width / sd) ** 2 - 1)
        b = a * (1 / centre - 1)
        return a, b, -special.betaln(a, b) - (a + b - 1) * math.log(width)
    if shape == GAMMA:
        a, b = ((mean - left) / sd) ** 2, sd**2 / (mean - left)
        return a, b, -special.gammaln(a) - a * math.log(b)
    if shape == WEIBULL:
        spread = math.log1p((sd / (mean - left)) ** 2)
        a = _root(lambda k: math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k) - spread)
        b = (mean - left) / math.gamma(1 + 1 / a)
        return a, b, math.log(a) - a * math.log(b)
    s, nu = _inverse_gamma(shape, mean, sd)  # Dynare shifts this one after fitting its mean
    jacobian = math.log(2) if shape == INVERSE_GAMMA_1 else 0
    return s, nu, jacobian - special.gammaln(nu / 2) + nu / 2 * math.log(s / 2)


def _inverse_gamma(shape: int, mean: float, sd: float) -> tuple[float, float]:
    """The scale s and degrees of freedom nu: s / x^2 (type 1) or s / x (type 2) is chi-squared."""
    if shape == INVERSE_GAMMA_2:
        return 2 * mean * (1 + (mean / sd) ** 2), 2 * (2 + (mean / sd) ** 2)
    if math.isinf(sd):
        return 2 * mean**2 / math.pi, 2.0
    square = mean**2 + sd**2
    excess = _root(lambda x: 2 * mean**2 * special.poch((x + 1) / 2, 0.5) ** 2 - square * x)
    return square * excess, excess + 2


def _root(falling: Callable[[float], float]) -> float:
    """The positive root of a function that goes from positive to negative, by bisecting its logarithm."""
    low, high = 1e-30, 1e12
    for _ in range(80):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if falling(middle) > 0 else (low, middle)
    return high if high < 1e12 else math.nan


@np.errstate(all="ignore")
def _quantile(m: Marginal, u: Floats) -> Floats:
    if m.shape == UNIFORM:
        return m.a + (m.b - m.a) * u
    if m.shape == NORMAL:
        return m.a + m.b * special.ndtri(u)
    if m.shape == BETA:
        return m.left + (m.right - m.left) * special.betaincinv(m.a, m.b, u)
    if m.shape == GAMMA:
        return m.left + m.b * special.gammaincinv(m.a, u)
    if m.shape == WEIBULL:
        return m.left + m.b * (-np.log1p(-u)) ** (1 / m.a)
    ratio = m.a / (2 * special.gammainccinv(m.b / 2, u))
    return m.left + (np.sqrt(ratio) if m.shape == INVERSE_GAMMA_1 else ratio)


@np.errstate(all="ignore")
def _below_bounds(m: Marginal) -> Floats:
    """The distribution function at the lower and the upper bound."""
    z = np.array([m.lower, m.upper]) - (m.a if m.shape == NORMAL else m.left)
    if m.shape == UNIFORM:
        return z / (m.b - m.a)
    if m.shape == NORMAL:
        return special.ndtr(z / m.b)
    if m.shape == BETA:
        return special.betainc(m.a, m.b, z / (m.right - m.left))
    if m.shape == GAMMA:
        return special.gammainc(m.a, z / m.b)
    if m.shape == WEIBULL:
        return -np.expm1(-((z / m.b) ** m.a))
    return special.gammaincc(m.b / 2, m.a / (2 * (z**2 if m.shape == INVERSE_GAMMA_1 else z)))


def mass_within(m: Marginal) -> float:
    """The probability that a proper prior gives to the range between its bounds."""
    low, high = _below_bounds(m)
    return float(high - low)


def quantiles(prior: Prior, u: Floats) -> Floats:
    """Map u (…, d) in (0, 1) to the prior cut to its bounds.

    A parameter with no prior is uniform between finite bounds, and otherwise normal about its start.
    """
    u = np.asarray(u, float)
    result = np.empty(u.shape)
    for j, fields in enumerate(zip(*prior, strict=True)):
        m = Marginal(*fields)
        if m.shape == FLAT and math.isfinite(m.upper - m.lower):
            m = m._replace(shape=UNIFORM, a=m.lower, b=m.upper, left=m.lower)
        elif m.shape == FLAT:
            m = m._replace(shape=NORMAL, a=m.mean, b=m.sd)
        low, high = _below_bounds(m)
        result[..., j] = np.clip(_quantile(m, low + (high - low) * u[..., j]), m.lower, m.upper)
    return result


def central_band(prior: Prior) -> Floats:
    """(2, d): the 16% and 84% `quantiles`."""
    return _central_band(pickle.dumps(prior)).copy()


@lru_cache
def _central_band(pickled: bytes) -> Floats:
    """Every proposal asks, and quantiles cost as much as twenty draws. A prior's arrays cannot be a key."""
    prior = pickle.loads(pickled)
    return quantiles(prior, np.outer([0.16, 0.84], np.ones(len(prior.lower))))


class PriorBand(NamedTuple):
    """A parameter's `central_band`. It is endless if the parameter has no prior and no two bounds."""

    low: float = math.nan
    high: float = math.nan
    scale: bool = False
    """Whether the prior is that of a scale, from zero to infinity."""


def prior_bands(names: Sequence[str], prior: Prior) -> dict[str, PriorBand]:
    improper = (prior.shape == FLAT) & np.isinf(prior.upper - prior.lower)
    low, high = np.where(improper, [[-np.inf], [np.inf]], central_band(prior)).tolist()
    scales = (prior.left == 0) & np.isinf(prior.right)
    return dict(zip(names, map(PriorBand, low, high, scales.tolist()), strict=True))


def densities(prior: Prior, j: int, x: Floats) -> Floats:
    """The prior density of parameter `j` at each of `x`: zero outside its bounds."""
    return np.exp([log_density(prior, j, float(point)) for point in np.ravel(x)]).reshape(np.shape(x))
