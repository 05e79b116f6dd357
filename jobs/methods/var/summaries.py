"""Means, standard deviations and quantiles: of draws, and exactly where the marginals are known."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy import special

from ....hpc.plan import Field
from ....kernels.compile.jit import Floats
from ....kernels.var.conjugate import NormalWishart, coefficient_scales, log_marginal, marginal_dof
from ...statistics import PROBABILITIES, STATISTICS, summarise
from .estimator import LocalPosterior, PriorChoice, VarEstimator
from .quantities import coefficients


def fields(estimator: VarEstimator) -> dict[str, Field]:
    """Of every `row`. "fit" is the lags, the shrinkage, the log marginal, and all and unstable draws."""
    m = len(estimator.variables)
    return drawn_fields({"coefficients": m * estimator.width, "deviations": m}) | {"fit": Field((5,))}


def drawn_fields(sizes: Mapping[str, int]) -> dict[str, Field]:
    """For groups of so many quantities. Shares have only a mean."""
    return {group: Field((n,) if group == "shares" else (n, len(STATISTICS))) for group, n in sizes.items()}


def row(posterior: LocalPosterior, groups: Mapping[str, Floats], unstable: int) -> dict[str, Floats]:
    """What is stored of a fit, from any groups of draws (draw, quantity)."""
    found = {name: of_draws(values) for name, values in groups.items()}
    if "shares" in found:
        found["shares"] = found["shares"][:, 0]
    evidence, family = np.nan, posterior.family
    if posterior.exact:
        found["coefficients"] = coefficients(of_coefficients(family), posterior.estimator, posterior.lags).T
        found["deviations"] = of_deviations(family.scale.diagonal(), marginal_dof(family))
        evidence = float(log_marginal(posterior.prior, family))
    return found | {
        "fit": np.array([posterior.lags, posterior.shrinkage, evidence, posterior.count, unstable])
    }


@lru_cache(maxsize=4)
def prior_bands(estimator: VarEstimator, choice: PriorChoice) -> Floats:
    """A `PriorBand` for each coefficient, and then for each deviation."""
    prior = estimator.sample.regression(*choice).prior
    of_each = coefficients(of_coefficients(prior), estimator, choice.lags).T
    both = np.vstack([of_each, of_deviations(prior.scale.diagonal(), marginal_dof(prior))])
    edges = both[:, [STATISTICS.index("q16"), STATISTICS.index("q84")]]
    return np.column_stack([edges, np.arange(len(both)) >= len(of_each)])


def of_draws(draws: Floats) -> Floats:
    """(quantity, STATISTICS) of (draw, quantity), without the draws that are all nan."""
    return summarise(np.ascontiguousarray(draws[~np.isnan(draws).all(axis=1)].T))


def of_coefficients(family: NormalWishart) -> Floats:
    """(STATISTICS, K, M) of the coefficients' Student t marginals."""
    dof, scales = marginal_dof(family), coefficient_scales(family)
    quantiles = family.mean + special.stdtrit(dof, PROBABILITIES)[:, None, None] * scales
    return np.array([family.mean, scales * np.sqrt(dof / (dof - 2)), *quantiles])


def of_deviations(scales: Floats, dof: Floats) -> Floats:
    """(quantity, STATISTICS) of σ, where scales / σ² is χ² with `dof` degrees of freedom."""
    mean = 1 / (np.sqrt(2) * special.poch((dof - 1) / 2, 0.5))
    standard = [mean, np.sqrt(1 / (dof - 2) - mean**2), *special.chdtri(dof, PROBABILITIES) ** -0.5]
    return np.outer(np.sqrt(scales), standard)


def share_of_rows_higher(before: Floats, after: Floats) -> Floats:
    """For each column of (draw, quantity), the share of rows in which it is higher after; a tie counts half.

    The two dates' draws are compared row by row, since a row shares its constant parameters.
    """
    signs = np.sign(after - before) * ~np.isclose(after, before, rtol=1e-9, atol=0)
    pairs = np.isfinite(signs).sum(axis=0)
    return np.where(pairs > 0, (1 + np.nansum(signs, axis=0) / np.maximum(pairs, 1)) / 2, np.nan)
