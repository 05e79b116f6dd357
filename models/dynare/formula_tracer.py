"""Turns the arithmetic of MATLAB code into nodes of the model's graph, along each of its branches."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from ...kernels.dsge import tape as op
from ..matlab.errors import Doubted, Untraceable
from ..matlab.tracing import Tracer
from ..matlab.values import Traced
from .description import Description, Equation
from .expressions import applied
from .graph import PARAMETER, VARIABLE, Node
from .syntax import Fault

T = TypeVar("T")

_MOST_PATHS = 100
_REWRITTEN: dict[str, Any] = {
    "real": lambda x: x,
    "conj": lambda x: x,
    "imag": lambda x: 0 * x,
    "expm1": lambda x: x.apply(op.EXP) - 1,
    "log1p": lambda x: (1 + x).apply(op.LOG),
    "isnan": lambda x: 1 - x.apply(op.EQUAL, x),
    "isinf": lambda x: x.apply(op.ABS).apply(op.EQUAL, math.inf),
    "isfinite": lambda x: x.apply(op.ABS).apply(op.LESS, math.inf),
    "lognpdf": lambda x, *moments: applied("normpdf", [x.apply(op.LOG), *moments]) / x,
    "logninv": lambda *operands: applied("norminv", operands).apply(op.EXP),
}
"""What would be complex is NaN on the tape, and a draw that meets a NaN is rejected."""


class FormulaTracer(Tracer):
    """One way through the code. Its first branches on estimated parameters go as `forced` says."""

    holds_doubts = False

    def __init__(self, d: Description, estimated: set[str], forced: Sequence[bool]) -> None:
        super().__init__()
        self._d, self._estimated, self._forced = d, estimated, forced
        self._decided: dict[Node, bool] = {}
        self.choices: list[bool] = []
        """How each branch on an estimated parameter went."""
        self.path = d.graph.node(1)
        """One where they all go so, and else zero."""
        self.last_place = d.matlab.line.place
        self.assumptions: list[Equation] = []
        """Each is zero while a branch on other parameters goes as it did."""
        self.guesses: dict[str, float] = {}
        """By name, the unknowns of the code's solvers."""
        self.equations: list[Node] = []

    @property
    def exploring(self) -> bool:
        return bool(self._forced) and len(self.choices) >= len(self._forced)

    def node(self, number: Traced | complex) -> Node:
        """What the model file has computed is a constant here."""
        if isinstance(number, Traced) and isinstance(number.origin, Node):
            return number.origin
        if isinstance(number, Traced) and number.origin.doubt:
            raise Doubted(number.origin.doubt)
        plain = number.number if isinstance(number, Traced) else number
        return self._d.graph.node(math.nan if plain.imag else float(plain.real))

    def origin(self, function: str, operands: Sequence[Traced | float]) -> Node:
        nodes = list(map(self.node, operands))
        try:
            return _REWRITTEN[function](*nodes) if function in _REWRITTEN else applied(function, nodes)
        except Fault:
            raise Untraceable from None

    def opaque(self, operands: Iterable[Traced]) -> None:
        if any(self.node(operand).operation != self._d.graph.node(0).operation for operand in operands):
            raise Untraceable

    def settle(self, number: Traced) -> float:
        node = self.node(number)
        if self._moves(node):
            raise Untraceable
        self._assume(1 - node.apply(op.EQUAL, float(number.number)))
        return number.number

    def decide(self, condition: Traced) -> bool:
        fails = self.node(condition).apply(op.EQUAL, 0)
        if fails not in self._decided:
            holds = self._decided[fails] = condition.number != 0
            if not self._moves(fails):
                self._assume(fails if holds else 1 - fails)
                return holds
            if len(self.choices) < len(self._forced):
                holds = self._decided[fails] = self._forced[len(self.choices)]
            self.choices.append(holds)
            self.path *= 1 - fails if holds else fails
            self.last_place = self._d.matlab.line.place
        return self._decided[fails]

    def unknowns(self, root: Sequence[float]) -> list[Traced | float]:
        names = [f"root {len(self.guesses) + k + 1}" for k in range(len(root))]
        self.guesses |= zip(names, root, strict=True)
        return [Traced(x, self._d.graph.variable(name)) for name, x in zip(names, root, strict=True)]

    def solved(
        self, root: Sequence[Traced | float], residuals: Sequence[Traced | float]
    ) -> list[Traced | float]:
        if len(root) != len(residuals):
            raise Untraceable
        self.equations += map(self.node, residuals)
        return list(root)

    def _moves(self, node: Node) -> bool:
        """Whether it can differ between draws."""
        graph = self._d.graph
        leaves = [node, *self.equations] if graph.names_in([node], VARIABLE) else [node]
        return not self._estimated.isdisjoint(graph.names_in(leaves, PARAMETER))

    def _assume(self, violation: Node) -> None:
        if violation.arguments:
            place = self._d.matlab.line.place
            label = f"{place} (which goes another way at these values: give them under `calibrate`)"
            self.assumptions.append(Equation(violation, label))


def each_path(
    d: Description, estimated: set[str], run: Callable[[FormulaTracer], T]
) -> Iterator[tuple[FormulaTracer, T]]:
    """Run the code once for each way in which its branches on estimated parameters can go, its own first."""
    waiting: list[list[bool]] = [[]]
    for _ in range(_MOST_PATHS):
        forced = waiting.pop()
        tracer = FormulaTracer(d, estimated, forced)
        yield tracer, run(tracer)
        choices = tracer.choices
        waiting += [[*choices[:k], not choices[k]] for k in range(len(forced), len(choices))]
        if not waiting:
            return
    raise Untraceable
