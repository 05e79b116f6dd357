"""A MATLAB function that an equation calls.

Its arithmetic is put into the equation, and differentiated there.
"""

import math
import re
from collections.abc import Iterable, Sequence

from lark import Token

from ..matlab import values as matlab
from ..matlab.errors import CannotFollow, Raised, Untraceable
from ..matlab.host import Host
from ..matlab.scope import Scope
from ..matlab.syntax import Line
from ..matlab.values import Traced
from .description import Description
from .formula_tracer import FormulaTracer
from .graph import Node
from .structures import entries
from .syntax import Fault


class _WithoutBranches(FormulaTracer):
    """For arguments that have no values."""

    def settle(self, number: Traced) -> float:
        raise Untraceable

    def decide(self, condition: Traced) -> bool:
        raise Untraceable

    def unknowns(self, root: Sequence[float]) -> list[Traced | float]:
        raise Untraceable

    def opaque(self, operands: Iterable[Traced]) -> None:
        raise Untraceable


def declare_external_function(d: Description) -> None:
    """Any derivatives that it supplies are not needed."""
    d.external_functions.update(re.findall(r"\bname\s*=\s*([\w.]+)", d.statement.text))


def external_function(d: Description, name: Token, arguments: list[Node]) -> Node | None:
    """None unless the file has declared it. As in Dynare, a package's function is in +PACKAGE/NAME.m."""
    if name not in d.external_functions:
        return None
    *packages, own = name.split(".")
    path, tracer = "".join(f"+{each}/" for each in packages) + own, _WithoutBranches(d, set(), ())
    given = [matlab.scalar(Traced(math.nan, x) if math.isnan(x.number) else x.number) for x in arguments]
    d.matlab.line = Line(d.place, d.statement.text)
    try:
        with d.matlab.apart(tracer, Host(), Scope({})):
            results = d.matlab.call(path, given, 1)
            if not results or (result := entries(results[0], (1,))) is None:
                raise CannotFollow("it gives something else than one number")
            return tracer.node(result[0])
    except (CannotFollow, Raised, Untraceable) as error:
        reason = str(error) or "it has a branch, a loop or a solver that depends on its arguments"
        raise Fault(f"'{name}' cannot be differentiated: {reason}. Write out its formula.", name) from None
