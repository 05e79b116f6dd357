"""Following numbers back to the inputs from which they were computed."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from .errors import Doubted
from .values import Traced


class Sources(NamedTuple):
    """The origin of a number, to the plain `Tracer`."""

    inputs: frozenset[str] = frozenset()
    doubt: str = ""
    """Why the number is unknown, if it is. One element of an array can be so, while the others are known."""


class Tracer:
    """Notes only on which inputs a number depends. A subclass notes how."""

    holds_doubts = True
    """Whether its origins are `Sources`."""

    def __init__(self) -> None:
        self.active = True
        self.steering: set[str] = set()
        """The inputs on which a branch, an index or a size has depended."""

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Within this, results are plain numbers."""
        was, self.active = self.active, False
        try:
            yield
        finally:
            self.active = was

    def origin(self, function: str, operands: Sequence[Traced | float]) -> Any:
        """Of the result of an operator or of a function that works element by element."""
        return self.opaque(operand for operand in operands if isinstance(operand, Traced))

    def opaque(self, operands: Iterable[Traced]) -> Any:
        """The origin of the results of any other function."""
        origins: list[Sources] = [operand.origin for operand in operands]
        doubt = next((origin.doubt for origin in origins if origin.doubt), "")
        return Sources(frozenset[str]().union(*(origin.inputs for origin in origins)), doubt)

    def settle(self, number: Traced) -> float:
        """For a number that decides what is done next, such as an index or the condition of a loop."""
        if number.origin.doubt:
            raise Doubted(number.origin.doubt)
        self.steering |= number.origin.inputs
        return number.number

    def decide(self, condition: Traced) -> bool:
        """For one that chooses a branch."""
        return self.settle(condition) != 0

    @property
    def exploring(self) -> bool:
        """Whether a branch has been taken against its condition, so that the numbers mean nothing."""
        return False

    def unknowns(self, root: Sequence[float]) -> list[Traced | float]:
        """Stand-ins for a root that a solver has found."""
        return list(root)

    def solved(
        self, root: Sequence[Traced | float], residuals: Sequence[Traced | float]
    ) -> list[Traced | float]:
        """The root, given the residuals that came of its stand-ins."""
        origin = self.opaque(each for each in residuals if isinstance(each, Traced))
        return [Traced(x.number if isinstance(x, Traced) else x, origin) for x in root]
