"""Says in the file's own terms why a model cannot be linearised."""

import numpy as np

from ..kernels import status
from ..kernels.compile.jit import Floats
from ..kernels.dsge.equations import RESIDUAL_TOLERANCE, allocate, linearise
from .model import Model


def explain(model: Model, values: Floats) -> str:
    """Why there is no steady state, derivative or covariance matrix at `values`; "" if all are there."""
    equations = model.equations
    out = allocate(equations)
    count = len(model.labels) - len(equations.program.residuals)
    verdict = linearise(equations, values, out)
    if verdict == status.INVALID_COVARIANCE:
        return (
            f"{model.name}: the variances and correlations do not make a covariance matrix. Check `shocks`."
        )
    if verdict == status.NOT_FINITE:
        rows = [row for row in equations.rows[~np.isfinite(out.entries)] if row < count]
        place = model.labels[rows[0]] if rows else model.name
        return f"{place}: a coefficient is infinite or undefined. Is there a division by zero?"
    if verdict != status.NO_STEADY_STATE:
        return ""
    searched = len(equations.program.search.unknowns) > 0
    cure = "Give better guesses in initval, or a steady_state_model block." if searched else ""
    undefined = [model.variables[i] for i in np.flatnonzero(~np.isfinite(out.steady[: model.declared]))]
    residuals = np.nan_to_num(np.abs(out.registers[equations.program.residuals]), nan=np.inf, posinf=np.inf)
    worst = [i for i in np.argsort(-residuals, kind="stable")[:3] if residuals[i] > RESIDUAL_TOLERANCE]
    if undefined:
        cause = (
            f"{', '.join(undefined[:5])} would be infinite or undefined (or, under loglinear, not positive)"
        )
        return f"{model.name}: there is no steady state: {cause}. {cure}".rstrip()
    if not worst:
        return (
            f"{model.name}: the search for a steady state does not settle. Is a variable heading for "
            f"infinity, as the log of one that is zero does? {cure}"
        )
    cure = cure or "Check these equations and steady_state_model."
    missed = dict.fromkeys(
        model.labels[count + i]
        + (f" misses by {residuals[i]:.3g}" if np.isfinite(residuals[i]) else " cannot be evaluated")
        for i in worst
    )
    return f"No steady state is found: {'; '.join(missed)}. {cure}"
