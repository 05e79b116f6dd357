"""Whether a model has a solution and a likelihood at some values, and if not, why not."""

from dataclasses import dataclass

import numpy as np

from ..errors import listed
from ..kernels import status
from ..kernels.compile.jit import Floats
from ..kernels.dsge.equations import allocate, linearise
from ..kernels.dsge.solver import UNIT_ROOTS
from .data.data import Data
from .diagnosis import explain
from .likelihood import Likelihood, Solution, roots, solve, wandering_observables
from .model import Model

_PROBE = 0.9 * np.exp(1j)
"""A value of the lag operator that is no model's pole or zero."""
_RANK_TOLERANCE = 1e-9
"""A smaller singular value, of rows of unit length, is rounding error."""


@dataclass(frozen=True)
class Verdict:
    status: int
    solution: Solution
    problem: str = ""
    densities: Floats | None = None
    """Each period's log likelihood, if there are data and no problem."""


def judge(model: Model, values: Floats, data: Data | None) -> Verdict:
    solution = solve(model, values)
    if solution.status != status.SOLVED:
        return Verdict(solution.status, solution, _why_unsolved(model, values, solution.status, UNIT_ROOTS))
    if data is None:
        return Verdict(status.SOLVED, solution)
    if problem := singularity(model, values, solution, data):
        return Verdict(status.SINGULAR_FORECAST, solution, problem)
    likelihood = Likelihood(model, data.values)
    code, densities = likelihood.by_period(values)
    if code == status.SOLVED:
        return Verdict(code, solution, densities=densities)
    if code == status.NONSTATIONARY:
        problem = _unit_roots(model, solution)
    elif code in (status.SINGULAR_FORECAST, status.NOT_FINITE):
        problem = (
            "the likelihood cannot be computed: the forecast errors' covariance is singular to working "
            "precision, or the data overflow. Look for a standard deviation near zero, or mis-scaled data."
        )
    else:
        problem = _why_unsolved(model, values, code, likelihood.criterion)
    return Verdict(code, solution, problem)


def _why_unsolved(model: Model, values: Floats, code: int, criterion: float) -> str:
    if code == status.RANK_FAILURE:
        return (
            "the equations do not determine every variable (the rank condition fails). Look for an equation "
            "that repeats others, or a variable whose coefficients are all zero."
        )
    if code not in (status.INDETERMINATE, status.NO_STABLE_SOLUTION):
        return explain(model, values) or f"the model cannot be solved ({status.NAMES[code]})."
    found = roots(model, values, criterion)
    boundary = len(found.moduli) - found.explosive
    stable, explosive = found.moduli[:boundary][-5:], found.moduli[boundary:][:5]
    forward = [model.variables[i] for i in model.equations.led]
    verdict, cure = (
        ("the solution is indeterminate", "Is policy too passive, or a predetermined variable given a lead?")
        if code == status.INDETERMINATE
        else ("there is no stable solution", "Is a process explosive, or a forward-looking variable lagged?")
    )
    return (
        f"{verdict}: {found.explosive} explosive roots for {found.forward} forward-looking variables.\n"
        f"  Largest stable roots (moduli): {_moduli(stable)}\n"
        f"  Smallest explosive roots: {_moduli(explosive)}\n"
        f"  Forward-looking variables: {listed(forward) or 'none'}\n  {cure}"
    )


def _moduli(values: Floats) -> str:
    return ", ".join(f"{value:.6g}" if value < 1e10 else "infinite" for value in values) or "none"


def _unit_roots(model: Model, solution: Solution) -> str:
    wandering = wandering_observables(model, solution)
    return (
        f"a unit root moves the observed {listed(wandering) or 'series'}, so the filter has no stationary "
        "distribution to start from. Observe differences, or give diffuse_filter in the estimation command."
    )


def measurement(model: Model, values: Floats) -> tuple[Floats, Floats]:
    """The covariance of the measurement errors, and the slopes of the observables' trends."""
    linear = allocate(model.equations)
    linearise(model.equations, values, linear)
    return linear.noise, linear.trend


def singularity(model: Model, values: Floats, solution: Solution, data: Data | None) -> str:
    """Why the series observed together cannot all move freely, or "". Without data, all are observed."""
    drivers = _drivers(model, values, solution)
    observed = np.ones((1, len(drivers)), bool) if data is None else ~np.isnan(data.values)
    _, periods = np.unique(observed, axis=0, return_index=True)
    for first in sorted(periods):
        together = np.flatnonzero(observed[first])
        count = len(together)
        if not count:
            continue
        left, sizes, _ = np.linalg.svd(drivers[together])
        rank = sum(sizes > _RANK_TOLERANCE)
        if rank == count:
            continue
        tied = together[np.abs(left[:, rank:]).max(axis=1) > 1e-6]
        names = listed([model.observables[i] for i in tied])
        when = f" (first in {data.label(first)})" if data is not None and len(periods) > 1 else ""
        if count > drivers.shape[1]:
            cause = (
                f"{count} series are observed together{when}, with only {drivers.shape[1]} shocks and "
                f"measurement errors of non-zero variance to move them. The model ties together {names}"
            )
        elif len(tied) == 1:
            cause = f"no shock moves the observed series {names}"
        else:
            cause = f"the model makes the series {names} exact combinations of one another{when}"
        return f"stochastic singularity: {cause}. Observe fewer series, or add a shock or measurement error."
    return ""


def _drivers(model: Model, values: Floats, solution: Solution) -> np.ndarray:
    """The observables' transfer function from each source of randomness, with rows of unit length."""
    observed = model.equations.observed
    lagged = solution.lagged
    lengths = np.linalg.norm(solution.shock_factor, axis=0)
    impact = solution.impact @ (solution.shock_factor[:, lengths > 0] / lengths[lengths > 0])
    states = np.linalg.solve(np.eye(len(lagged)) - _PROBE * solution.transition[lagged], impact[lagged])
    transfer = impact[observed] + _PROBE * solution.transition[observed] @ states
    transfer[np.abs(transfer) < 1e-13 * np.abs(impact).max(initial=0)] = 0
    noise, _ = measurement(model, values)
    drivers = np.hstack([_unit_rows(transfer), _unit_rows(noise[:, np.diag(noise) > 0])])
    return _unit_rows(drivers)


def _unit_rows(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300)
