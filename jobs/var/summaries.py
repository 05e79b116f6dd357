"""Means, standard deviations and quantiles: of draws, and exactly where the marginals are known."""

import numpy as np
from scipy import special

from ...kernels.var.conjugate import NormalWishart, coefficient_scales, marginal_dof
from ...kernels.var.regression import Floats
from ..sampling.diagnostics import LEVELS

STATISTICS = ("mean", "sd", *LEVELS)
_LEVELS = np.array(list(LEVELS.values()))


def of_draws(draws: Floats) -> Floats:
    """(quantity, STATISTICS) of (draw, quantity), without the draws that are all nan."""
    values = np.ascontiguousarray(draws[~np.isnan(draws).all(axis=1)].T)
    count = values.shape[1]
    if count < 2:
        return np.full((len(values), len(STATISTICS)), np.nan)
    values.sort()
    below, fraction = np.divmod(_LEVELS * (count - 1), 1)
    low, high = values[:, below.astype(int)], values[:, below.astype(int) + 1]
    return np.column_stack([values.mean(axis=1), values.std(axis=1, ddof=1), low + fraction * (high - low)])


def of_coefficients(family: NormalWishart) -> Floats:
    """(STATISTICS, K, M) of the coefficients' Student t marginals."""
    dof, scales = marginal_dof(family), coefficient_scales(family)
    quantiles = family.mean + special.stdtrit(dof, _LEVELS)[:, None, None] * scales
    return np.array([family.mean, scales * np.sqrt(dof / (dof - 2)), *quantiles])


def of_deviations(scales: Floats, dof: Floats) -> Floats:
    """(quantity, STATISTICS) of σ, where scales / σ² is χ² with `dof` degrees of freedom."""
    mean = 1 / (np.sqrt(2) * special.poch((dof - 1) / 2, 0.5))
    standard = [mean, np.sqrt(1 / (dof - 2) - mean**2), *special.chdtri(dof, _LEVELS) ** -0.5]
    return np.outer(np.sqrt(scales), standard)


def probability_higher(before: Floats, after: Floats) -> Floats:
    """For each quantity, the share of pairs of draws in which it is higher after. A tie counts half."""
    signs = np.sign(after - before) * ~np.isclose(after, before, rtol=1e-9, atol=0)
    pairs = np.isfinite(signs).sum(axis=0)
    return np.where(pairs > 0, (1 + np.nansum(signs, axis=0) / np.maximum(pairs, 1)) / 2, np.nan)
