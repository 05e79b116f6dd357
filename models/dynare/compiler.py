"""From a file's equations to the `Equations` that the kernels run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...kernels import tape as op
from ...kernels.equations import Equations
from . import options, shocks
from .dating import stationary_equations
from .derivatives import gradient
from .description import Description, Value
from .graph import PARAMETER, ZERO, Symbol
from .lowering import Formulas, lower
from .steady_state import Plan, plan_search
from .system import first_order_system


class Compiled(NamedTuple):
    equations: Equations
    variables: list[str]
    labels: list[str]  # of the dynamic equations, then of the static ones
    used: set[str]  # the values on which anything depends
    linear: bool


def compile_equations(d: Description, names: Sequence[str]) -> Compiled:
    """Differentiate the equations, and evaluate the derivatives at the steady state."""
    graph, declared, exogenous = d.graph, d.named("var"), d.named("varexo")
    dynamic, static, expectations = stationary_equations(d)
    steady = _SteadyState(d, [equation.residual for equation in static], expectations)
    definitions = [graph.subtract(graph.variable(name), node) for name, node in expectations.items()]
    slopes = [_slopes(d, node) for node in [equation.residual for equation in dynamic] + definitions]
    system = first_order_system(declared + list(expectations), exogenous, slopes)
    levels = steady.at([graph.variable(name) for name in system.origins])
    if options.flag(d, "loglinear"):
        in_logs = [d.kinds.get(name) == "var" for name in system.origins]
        levels = [graph.apply(op.LOG, n) if log else n for n, log in zip(levels, in_logs, strict=True)]
    factor, factor_conditions = shocks.shock_factor(graph, exogenous, names)
    noise, noise_conditions = shocks.noise(graph, d.observables, names)
    unknowns = {name: j for j, name in enumerate(steady.plan.unknowns)}
    searched = [steady.residuals[i] for i in steady.plan.equations]
    unchecked = d.closed_form is not None and (options.flag(d, "nocheck") or options.diffuse(d))
    formulas = Formulas(
        unknowns=[graph.variable(name) for name in unknowns],
        search_residuals=searched,
        jacobian={
            (i, unknowns[name]): node
            for i, residual in enumerate(searched)
            for (name, _), node in gradient(graph, residual).items()
        },
        steady=levels,
        residuals=[] if unchecked else steady.residuals,
        entries=steady.at(list(system.entries.values())),
        trend=steady.at([d.observation_trends.get(name, ZERO) for name in d.observables]),
        conditions=factor_conditions + noise_conditions,
        shock_factor=factor,
        noise=noise,
    )
    guess = [0.0 if steady.plan.linear else _initial(d, name) for name in unknowns]
    observed = [declared.index(name) for name in d.observables]
    rows, columns = ([at[side] for at in system.entries] for side in (0, 1))
    arrays = (np.array(part, np.int64) for part in (system.lagged, system.led, observed, rows, columns))
    lagged, led, observed_at, row_of, column_of = arrays
    program = lower(graph, names, formulas, guess)
    return Compiled(
        Equations(
            len(system.variables), len(exogenous), lagged, led, observed_at, row_of, column_of, program
        ),
        system.variables,
        [equation.label for equation in dynamic + static],
        {name for name, _ in graph.leaves(formulas.roots(), PARAMETER)},
        steady.plan.linear,
    )


def _slopes(d: Description, residual: int) -> dict[Symbol, int]:
    """An equation's derivatives; under `loglinear`, by the logs of the declared variables."""
    graph, in_logs = d.graph, options.flag(d, "loglinear")
    return {
        (name, lead): graph.multiply(node, graph.variable(name))
        if in_logs and d.kinds.get(name) == "var"
        else node
        for (name, lead), node in gradient(graph, residual).items()
        if d.kinds.get(name) != "varexo_det"
    }


def _initial(d: Description, name: str) -> float:
    value = d.initial.get(name, Value(0.0))
    if value.doubt:
        raise InputError(
            f"{value.doubt}, and initval needs it for '{name}'. Write a number in {value.place}."
        )
    return value.number


class _SteadyState:
    """Evaluates expressions at the steady state."""

    def __init__(self, d: Description, static: list[int], expectations: dict[str, int]) -> None:
        graph, variables = d.graph, d.named("var")
        self._graph = graph
        self._known = {
            name: graph.constant(_initial(d, name)) for name in d.named("varexo") + d.named("varexo_det")
        }
        if d.closed_form is None:
            self._known |= {name: graph.variable(name) for name in variables}
        else:
            self._known |= dict(zip(d.closed_form, self.at(list(d.closed_form.values())), strict=True))
            self._known |= {n: graph.constant(_initial(d, n)) for n in variables if n not in d.closed_form}
        self._add(expectations)
        self.plan = (
            Plan({}, [], []) if d.closed_form is not None else plan_search(graph, variables, self.at(static))
        )
        self._known |= self.plan.levels
        self._add(expectations)
        self.residuals = self.at(static)

    def _add(self, expectations: dict[str, int]) -> None:
        for name, node in expectations.items():
            (self._known[name],) = self.at([node])

    def at(self, nodes: list[int]) -> list[int]:
        return self._graph.substitute(nodes, lambda name, _: self._known.get(name), static=True)
