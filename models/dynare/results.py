"""What a command leaves for the statements after it: parameters, the steady state and responses."""

import math
from collections.abc import Callable
from functools import cache

from ...errors import InputError
from ...kernels.status import NO_STEADY_STATE, SOLVED
from ..likelihood import Solution, solve
from ..matlab import values as matlab
from ..matlab.values import Deferred, Stored, Unknown
from .assembly import assemble
from .calibration import at_present_values
from .description import Description, Value
from .graph import PARAMETER
from .options import option_texts
from .steady_code import set_parameters_once

_SOLVING = 50_000
"""The steps of MATLAB that are charged for a solution."""
_LONGEST = 1000


def settle_steady_state(d: Description) -> None:
    """The model is solved only if a later statement uses the result."""
    for name, value in d.homotopy.items() if d.statement.keyword == "steady" else ():
        d.set_value(name, value) if d.is_parameter(name) else d.initial.update({name: value})
    solution, variables = _solver(d), d.named("var")
    d.matlab.spend(len(variables))
    doubt = d.branch_doubt or f"{d.place}: the steady state that this command finds is not known"

    def level(index: int) -> Stored:
        found = solution()
        return (
            Unknown(doubt)
            if found is None or not math.isfinite(found.steady[index])
            else matlab.scalar(found.steady[index])
        )

    d.solved = {name: Deferred(lambda i=i: level(i)) for i, name in enumerate(variables)}  # type: ignore[misc]
    if d.statement.keyword == "stoch_simul":
        _leave_responses(d, solution)
    if d.steady_code:
        return set_parameters_once(d)
    assigned = d.closed_form_parameters()
    for name, number in zip(assigned, at_present_values(d, list(assigned.values())), strict=True):
        inputs = frozenset(d.graph.names_in([assigned[name]], PARAMETER))
        doubt_of = f"{d.place}: steady_state_model gives '{name}' no value here" if math.isnan(number) else ""
        d.set_value(name, Value(number, d.place, inputs, doubt_of))
    return None


def _solver(d: Description) -> Callable[[], Solution | None]:
    """Of the model as it stands now. None if it has no steady state."""
    frozen = d.frozen()

    @cache
    def solution() -> Solution | None:
        d.matlab.spend(_SOLVING)
        if frozen.branch_doubt:
            return None
        try:
            model = assemble(frozen, bundled=False)
        except InputError:
            return None
        found = solve(model, model.values)
        return None if found.status == NO_STEADY_STATE else found

    return solution


def _leave_responses(d: Description, solution: Callable[[], Solution | None]) -> None:
    """Dynare 5 makes each a variable, such as y_e.

    They are known only at first order, and without options.
    """
    options = {name.lower(): text for name, text in option_texts(d)}
    periods = int(options["irf"]) if options.get("irf", "").isdecimal() else 40
    plain = options.get("order") == "1" and not {"relative_irf", "irf_shocks"} & options.keys()
    unknown, variables, shocks = (
        Unknown(f"{d.place}: this result of stoch_simul is not known"),
        d.named("var"),
        d.named("varexo"),
    )

    def response(i: int, j: int) -> Stored:
        found = solution() if plain and periods <= _LONGEST else None
        return (
            matlab.row(found.responses(periods)[:, i, j]).T if found and found.status == SOLVED else unknown
        )

    d.matlab.spend(len(variables) * len(shocks) / 10)
    d.responses = {
        f"{variable}_{shock}": Deferred(lambda i=i, j=j: response(i, j))  # type: ignore[misc]
        for i, variable in enumerate(variables if periods else ())
        for j, shock in enumerate(shocks)
    }
    simulated = dict.fromkeys(variables, unknown) if options.get("periods", "0") != "0" else {}
    d.matlab.base.variables |= d.responses | simulated
