"""From a file's equations to the `Equations` that the kernels run."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...kernels.dsge import tape as op
from ...kernels.dsge.equations import Equations
from . import options, shocks
from .dating import stationary_equations
from .derivatives import gradient, jacobian
from .description import Description
from .discretion import under_discretion
from .graph import PARAMETER, Node
from .lowering import ProgramNodes, lower
from .planner import multipliers
from .steady_state import SteadyState
from .system import Dated, first_order_system


class CompiledEquations(NamedTuple):
    equations: Equations
    variables: list[str]
    labels: list[str]  # of the dynamic equations, then of the residuals
    used: set[str]  # the values on which anything depends
    linear: bool


def compile_equations(d: Description, names: Sequence[str], starts: Mapping[str, float]) -> CompiledEquations:
    """Differentiate the equations, and evaluate the derivatives at the steady state.

    `starts` stand in for any estimated parameters that have no calibration.
    """
    graph = d.graph
    declared = d.named("var")
    exogenous = d.named("varexo")
    dynamic, static, expectations = stationary_equations(d)
    steady = SteadyState(d, [equation.residual for equation in static], expectations)
    definitions = [graph.variable(name) - node for name, node in expectations.items()]
    slopes = [_slopes(d, node) for node in [equation.residual for equation in dynamic] + definitions]
    system = first_order_system(declared + multipliers(d) + list(expectations), exogenous, slopes)
    levels = steady.at(map(graph.variable, system.origins))
    for i, name in enumerate(system.origins):
        if _in_logs(d, name):
            levels[i] = levels[i].apply(op.LOG)
    factor, factor_conditions = shocks.shock_factor(graph, exogenous, names)
    noise, noise_conditions = shocks.noise(graph, d.observables, names)
    guesses = {
        graph.variable(name): 0.0 if steady.plan.linear else steady.guess(name)
        for name in steady.plan.unknowns
    }
    guesses |= {graph.variable(name): d.initial[name].number for name in d.roots}
    searched = [steady.residuals[i] for i in steady.plan.equations] + steady.root_equations
    unchecked = not steady.searching and (options.flag(d, "nocheck") or options.diffuse(d))
    checks = (
        [] if unchecked else [e._replace(residual=r) for e, r in zip(static, steady.residuals, strict=True)]
    )
    checks += steady.checks
    if d.discretion:
        policy = under_discretion(d, system, steady, partial(_calibrated, d, starts))
        levels += [graph.node(0)] * (len(policy.system.variables) - len(levels))
        system, entries = policy.system, list(map(graph.node, policy.system.entries.values()))
        guesses, searched, checks = (
            guesses | policy.guesses,
            searched + policy.residuals,
            checks + policy.checks,
        )
    else:
        entries = steady.at(system.entries.values())
    unknowns = list(guesses)
    formulas = ProgramNodes(
        unknowns=unknowns,
        search_residuals=searched,
        jacobian=jacobian(searched, unknowns),
        steady=levels,
        residuals=[check.residual for check in checks],
        entries=entries,
        trend=steady.at(d.observation_trends.get(name, 0) for name in d.observables),
        conditions=factor_conditions + noise_conditions,
        shock_factor=factor,
        noise=noise,
    )
    observed = [declared.index(name) for name in d.observables]
    rows, columns = ([at[side] for at in system.entries] for side in (0, 1))
    indices = (np.array(part, np.int64) for part in (system.lagged, system.led, observed, rows, columns))
    program = lower(graph, names, formulas, list(guesses.values()))
    return CompiledEquations(
        Equations._make((len(system.variables), len(exogenous), *indices, program)),
        system.variables,
        [equation.label for equation in dynamic + checks],
        set(graph.names_in(formulas.roots(), PARAMETER)),
        steady.plan.linear,
    )


def _calibrated(d: Description, starts: Mapping[str, float], parameter: Node) -> float:
    number = d.present_value(parameter.name).number
    return starts.get(parameter.name, number) if math.isnan(number) else number


def _in_logs(d: Description, name: str) -> bool:
    return options.flag(d, "loglinear") and d.kinds.get(name) == "var"


def _slopes(d: Description, residual: Node) -> dict[Dated, Node]:
    """An equation's derivatives; under `loglinear`, by the logs of the declared variables."""
    return {
        (x.name, x.lead): slope * d.graph.variable(x.name) if _in_logs(d, x.name) else slope
        for x, slope in gradient(residual).items()
        if d.kinds.get(x.name) != "varexo_det"
    }
