"""Optimal policy. Under commitment, the Ramsey planner's first-order conditions, as further equations."""

import re

from ...kernels.dsge import tape as op
from .calibration import evaluate
from .derivatives import gradient
from .description import Description, Equation, Value
from .graph import PARAMETER, Node
from .model_block import model_expression
from .options import option_texts
from .syntax import Fault, parse

DISCOUNT = "optimal_policy_discount_factor"  # Dynare's name


def read_objective(d: Description) -> None:
    keyword = d.statement.keyword
    formula = d.statement.text[len(keyword) :]
    d.objective = model_expression(d, d.parse("formula", " " * len(keyword) + formula).children[0])


def read_planner(d: Description) -> None:
    """ramsey_model, ramsey_policy or discretionary_policy.

    As in Dynare, each declares the discount factor.
    """
    discretion = d.statement.keyword == "discretionary_policy"
    if d.planner and discretion != d.discretion:
        raise Fault("a file may have policy under commitment or under discretion, but not both.")
    d.planner, d.discretion = d.place, discretion
    d.instruments += re.findall(
        r"\w+", {name.lower(): text for name, text in option_texts(d)}.get("instruments", "")
    )
    d.kinds.setdefault(DISCOUNT, "parameters")
    d.places.setdefault(DISCOUNT, d.place)


def read_discount(d: Description) -> None:
    d.discount_given = True
    if given := {name.lower(): text for name, text in option_texts(d)}.get("planner_discount"):
        d.set_value(DISCOUNT, evaluate(d, parse(given, "formula").children[0]))
    elif DISCOUNT not in d.values:
        d.set_value(DISCOUNT, Value(1.0))


def multipliers(d: Description) -> list[str]:
    """The names of the Lagrange multipliers, one for each of the file's equations."""
    return [f"multiplier {i + 1}" for i in range(len(d.equations))] if d.planner and not d.discretion else []


def first_order_conditions(d: Description, constraints: list[Equation]) -> list[Equation]:
    """The derivative of the discounted Lagrangian by each variable, from the timeless perspective."""
    lagrangian = checked_objective(d)
    for name, constraint in zip(multipliers(d), constraints, strict=True):
        lagrangian += d.graph.variable(name) * constraint.residual
    conditions = dict.fromkeys(d.named("var"), d.graph.node(0))
    for x, slope in gradient(lagrangian).items():
        if x.name in conditions:
            conditions[x.name] += d.graph.parameter(DISCOUNT).apply(op.POWER, -x.lead) * slope.shifted(
                -x.lead
            )
    return [
        Equation(node, f"{d.planner} (the planner's condition for {name})")
        for name, node in conditions.items()
    ]


def checked_objective(d: Description) -> Node:
    assert d.planner is not None
    cure = "Write the planner's conditions as equations instead."
    if d.objective is None:
        raise d.planner.error("the planner needs a planner_objective.")
    if d.expectations or d.deflators or d.growth or any(equation.only for equation in d.equations):
        raise d.planner.error(f"a planner cannot be combined with EXPECTATION, trends or [static]. {cure}")
    if any(x.lead or x.name in d.predetermined for x in d.graph.under([d.objective])):
        raise d.planner.error(
            "planner_objective can have no lead, lag or predetermined variable. Define a variable for it."
        )
    for name, node in d.closed_form_parameters().items():
        if d.early.keys() & d.graph.names_in([node], PARAMETER):
            raise d.closed_form_places[name].error(f"'{name}' depends on the planner's instrument. {cure}")
    return d.objective
