"""The Normal-Wishart family: Minnesota prior, posterior under weights, marginal likelihood, draws."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .regression import Floats, autoregressions, cross_products

VAGUE = 1e-6
"""The prior on a constant or an exogenous series is worth this many observations."""

SHRINKAGES = (0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1, 1.5, 2, 5)
"""The grid on which the marginal likelihood is maximised."""


class NormalWishart(NamedTuple):
    """Σ ~ inverse Wishart(scale, dof), and vec(coefficients) | Σ ~ N(vec(mean), Σ ⊗ precision⁻¹)."""

    mean: Floats
    precision: Floats
    scale: Floats
    dof: Floats


class Draws(NamedTuple):
    """VARs along the first axis."""

    coefficients: Floats
    factor: Floats


def minnesota(
    series: Floats,
    x: Floats,
    lags: int,
    shrinkage: float,
    own_lag: float | Floats | None = None,
    dummies: Floats | None = None,
) -> NormalWishart:
    """The prior of Bańbura, Giannone and Reichlin (2010), with Kadiyala and Karlsson's (1997) Wishart.

    Lag l of variable j in equation i has standard deviation shrinkage σ_i / (l σ_j), where σ is the
    error of the series' own autoregression, with any `dummies`. Its mean is zero, except `own_lag` on each
    variable's own first lag: by default the series' AR(1) coefficient, cut to [-1, 1]. The covariance has
    mean diag(σ²) and M + 2 degrees of freedom. The columns of `x` after the lags get a vague prior.
    """
    m = series.shape[1]
    variances = autoregressions(series, lags, dummies)[1]
    mean = np.zeros((x.shape[1], m))
    if lags:
        own = autoregressions(series, 1, dummies)[0].clip(-1, 1) if own_lag is None else own_lag
        np.fill_diagonal(mean[:m], own)
    on_lags = np.outer(np.arange(1, lags + 1) ** 2, variances).ravel() / shrinkage**2
    squares = np.square(x[:, m * lags :]).mean(axis=0)
    on_others = VAGUE * np.where(squares > 0, squares, 1)
    precision = np.diag(np.concatenate([on_lags, on_others]))
    return NormalWishart(mean, precision, np.diag(variances), np.array(m + 2.0))


def update(prior: NormalWishart, x: Floats, y: Floats, weights: Floats | None = None) -> NormalWishart:
    """The posterior when period t's log density counts weights[..., t] times (Petrova 2016, Prop. 4)."""
    k = x.shape[1]
    sums = cross_products(np.hstack([x, y - x @ prior.mean]), weights)
    precision = sums[..., :k, :k] + prior.precision
    shift = np.linalg.solve(precision, sums[..., :k, k:])
    scale = prior.scale + sums[..., k:, k:] - sums[..., k:, :k] @ shift
    count = len(y) if weights is None else weights.sum(axis=-1)
    return NormalWishart(prior.mean + shift, precision, (scale + scale.mT) / 2, prior.dof + count)


def _log_constant(family: NormalWishart) -> Floats:
    m = family.scale.shape[-1]
    return (
        special.multigammaln(family.dof / 2, m)
        - m / 2 * np.linalg.slogdet(family.precision)[1]
        - family.dof / 2 * np.linalg.slogdet(family.scale)[1]
    )


def log_marginal(prior: NormalWishart, posterior: NormalWishart) -> Floats:
    """The log of the weighted likelihood's integral over the prior. With S the sum of the weights,

    π^(-MS/2) (|κ₀| / |κ|)^(M/2) Γ_M(α/2) |γ₀|^(α₀/2) / (Γ_M(α₀/2) |γ|^(α/2)),

    for precision κ, scale γ and degrees of freedom α.
    """
    m, count = prior.scale.shape[-1], posterior.dof - prior.dof
    return _log_constant(posterior) - _log_constant(prior) - m * count / 2 * np.log(np.pi)


def marginal_dof(family: NormalWishart) -> Floats:
    """Degrees of freedom α - M + 1 of one coefficient's Student t, and of one variance's inverse χ²."""
    return family.dof - family.scale.shape[-1] + 1


def coefficient_scales(family: NormalWishart) -> Floats:
    """The scale of each coefficient's Student t, shaped like `mean`."""
    rows = np.linalg.inv(family.precision).diagonal(axis1=-2, axis2=-1)
    columns = family.scale.diagonal(axis1=-2, axis2=-1) / marginal_dof(family)[..., None]
    return np.sqrt(rows[..., :, None] * columns[..., None, :])


def bartlett(rng: np.random.Generator, dof: float | Floats, m: int, count: int) -> Floats:
    """Lower triangular U (count × m × m) such that U'U is Wishart(I, dof); `dof` is one, or one each."""
    root = np.zeros((count, m, m))
    diagonal = np.arange(m)
    root[:, np.tri(m, k=-1, dtype=bool)] = rng.standard_normal((count, m * (m - 1) // 2))
    squares = rng.chisquare(np.asarray(dof)[..., None] - m + 1 + diagonal, (count, m))
    root[:, diagonal, diagonal] = np.sqrt(squares)
    return root


def inverse_lower(lower: Floats) -> Floats:
    """The inverses of lower triangular matrices, by forward substitution on all of them at once."""
    inverse = np.zeros_like(lower)
    for i in range(lower.shape[-1]):
        pivot = 1 / lower[..., i, i, None]
        inverse[..., i, :i] = -pivot * (lower[..., i, None, :i] @ inverse[..., :i, :i])[..., 0, :]
        inverse[..., i, i] = pivot[..., 0]
    return inverse


def draw_coefficients(rng: np.random.Generator, mean: Floats, precision: Floats, factor: Floats) -> Floats:
    """One matrix for each `factor`, with covariance (factor factor') ⊗ precision⁻¹."""
    noise = rng.standard_normal((len(factor), *mean.shape[-2:]))
    return mean + inverse_lower(np.linalg.cholesky(precision)).mT @ noise @ factor.mT


def draw(rng: np.random.Generator, family: NormalWishart, count: int) -> Draws:
    """Independent draws from one Normal-Wishart."""
    root = bartlett(rng, family.dof, len(family.scale), count)
    factor = np.linalg.cholesky(family.scale) @ inverse_lower(root)
    return Draws(draw_coefficients(rng, family.mean, family.precision, factor), factor)
