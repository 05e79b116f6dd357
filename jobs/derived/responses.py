"""Impulse responses and variance shares over draws."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Floats
from ...kernels.status import NAMES, SOLVED
from ...models.likelihood import Likelihood
from .choices import Choices

SIZES = ("sd", "unit")
_ROUNDING = 1e-11
"""A response so much smaller than the largest to the same shock is a zero of the model."""
_BLOCK_BYTES = 2**21


def over_draws(likelihood: Likelihood, thetas: Floats, chosen: Choices) -> tuple[Floats, Floats]:
    """Responses (shock, variable, size, horizon, draw) in single precision, and the mean variance shares
    (every shock, variable, horizon), which are nan where no shock moves the variable.

    Only the responses are cumulated.
    """
    shape = len(chosen.shocks), len(chosen.variables), len(SIZES), chosen.horizon + 1, len(thetas)
    responses: NDArray[Any] = np.empty(shape, np.float32)
    shares = np.zeros(())
    each = (
        8 * len(likelihood.model.shocks) * len(chosen.variables) * max(chosen.horizon + 1, *chosen.horizons)
    )
    step = max(_BLOCK_BYTES // each, 16)
    levels = np.isin(chosen.variables, chosen.cumulated)
    for start in range(0, len(thetas), step):
        paths, deviations = _unit_paths(likelihood, thetas[start : start + step], chosen)
        shown = paths[: chosen.horizon + 1, :, :, chosen.shocks].transpose(3, 2, 0, 1)
        shown[:, levels] = shown[:, levels].cumsum(axis=2)
        shown[np.abs(shown) < _ROUNDING * np.abs(shown).max(axis=(1, 2), keepdims=True)] = 0.0
        responses[:, :, 0, :, start : start + step] = shown * deviations.T[chosen.shocks, None, None]
        responses[:, :, 1, :, start : start + step] = shown
        shares = shares + _shares(paths, deviations, chosen.horizons).sum(axis=1)
    return responses, shares.T / len(thetas)


def _unit_paths(likelihood: Likelihood, thetas: Floats, chosen: Choices) -> tuple[Floats, Floats]:
    """(horizon, draw, variable, shock) after a unit shock, and each shock's deviation (draw, shock).

    Correlated shocks are made orthogonal in the order of declaration, as in Dynare: a shock moves
    the later ones with it, and its deviation is that given the earlier ones.
    """
    model, variables = likelihood.model, list(chosen.variables)
    solutions = [likelihood.solve(model.values_at(theta)) for theta in thetas]
    if failed := next((solution for solution in solutions if solution.status != SOLVED), None):
        raise ValueError(f"a stored draw has no solution: {NAMES[failed.status]}")
    rows = [*variables, *model.equations.lagged]
    transition = np.array([solution.transition[rows] for solution in solutions])
    factors = np.array([solution.shock_factor for solution in solutions])
    deviations = factors.diagonal(axis1=1, axis2=2)
    units = np.tril(factors, -1) / np.where(deviations > 0, deviations, 1)[:, None] + np.eye(
        len(model.shocks)
    )
    current = np.array([solution.impact[rows] for solution in solutions]) @ units
    paths = np.empty((max(chosen.horizon + 1, *chosen.horizons), len(thetas), len(variables), units.shape[2]))
    for path in paths:
        path[:] = current[:, : len(variables)]
        current = transition @ current[:, len(variables) :]
    return paths, deviations


def _shares(paths: Floats, deviations: Floats, horizons: tuple[int, ...]) -> Floats:
    """(horizon, draw, variable, shock)."""
    reached = np.arange(len(paths)) < np.array(horizons)[:, None]
    variances = np.tensordot(reached.astype(float), paths**2, 1) * deviations[:, None] ** 2
    totals = variances.sum(axis=-1, keepdims=True)
    return np.asarray(variances / np.where(totals > _ROUNDING**2 * totals.max(), totals, np.nan))
