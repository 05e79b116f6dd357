"""What a file has said so far."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import suggestion
from .expressions import UnknownName
from .graph import Graph
from .scanner import Statement
from .source import Place, Source
from .syntax import Fault, excerpt

MAX_NOTES = 200  # of warnings, and of skipped statements


class Value(NamedTuple):
    """A number that the file computes once."""

    number: float
    place: Place | None = None
    inputs: frozenset[str] = frozenset()  # the parameters from which it was computed
    doubt: str = ""  # why it cannot be known, starting with the place at fault


class Equation(NamedTuple):
    residual: int
    label: str  # its place, and its name if it has one
    only: str = ""  # "static" or "dynamic"


class Trend(NamedTuple):
    """A deflator, or a trend's growth factor."""

    node: int
    additive: bool


@dataclass
class Estimate:
    """A line of estimated_params, with what later blocks add. What is not given is nan."""

    place: Place
    start: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    shape: int | None = None
    numbers: tuple[float, ...] = ()  # mean, standard deviation, third and fourth


@dataclass
class Description:
    source: Source
    calibrate: Mapping[str, float]
    graph: Graph = field(default_factory=Graph)
    # Symbols
    kinds: dict[str, str] = field(default_factory=dict)  # by name: the keyword that declared it
    places: dict[str, Place] = field(default_factory=dict)
    long_names: dict[str, str] = field(default_factory=dict)
    tex_names: dict[str, str] = field(default_factory=dict)
    predetermined: set[str] = field(default_factory=set)
    deflators: dict[str, Trend] = field(default_factory=dict)
    growth: dict[str, Trend] = field(default_factory=dict)
    observables: list[str] = field(default_factory=list)
    # Equations
    model_place: Place | None = None
    equations: list[Equation] = field(default_factory=list)
    locals: dict[str, int] = field(default_factory=dict)
    expectations: dict[str, int] = field(default_factory=dict)  # auxiliary variables and their definitions
    closed_form: dict[str, int] | None = None  # steady_state_model, in terms of parameters and shocks
    early: dict[str, Place] = field(default_factory=dict)  # variables that it uses before setting them
    planner: Place | None = None  # of ramsey_model
    objective: Equation | None = None
    closed_form_places: dict[str, Place] = field(default_factory=dict)
    observation_trends: dict[str, int] = field(default_factory=dict)
    # Numbers
    values: dict[str, Value] = field(default_factory=dict)  # of all that can be set
    pairs: dict[frozenset[str], tuple[str, str]] = field(default_factory=dict)  # correlated names, in order
    initial: dict[str, Value] = field(default_factory=dict)  # initval
    solved: dict[str, Place] = field(default_factory=dict)  # variables that a command has since moved
    workspace: dict[str, Value] = field(default_factory=dict)  # MATLAB's variables
    set_later: dict[str, Place] = field(default_factory=dict)  # after the model was taken
    workspace_doubt: str = ""  # why a name that is not in the workspace might be in MATLAB's
    covariance_doubts: dict[str, str] = field(default_factory=dict)  # "varexo": shocks; "var": errors
    branch_doubt: str = ""  # why it is not known whether, or how often, the present statement runs
    # Estimation
    estimates: dict[str, Estimate] = field(default_factory=dict)
    use_calibration: bool = False
    estimating: bool = False  # the file has an estimation command
    options: dict[str, tuple[str, Place]] = field(default_factory=dict)
    # For the user
    skipped: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def named(self, kind: str) -> list[str]:
        """The names of one kind, in the order of their declaration."""
        self.graph.spend(len(self.kinds) // 2)
        return [name for name, declared in self.kinds.items() if declared == kind]

    def require(self, name: str, *kinds: str) -> str:
        """Check that a name in a statement is of one of these kinds."""
        if self.kinds.get(name) not in kinds:
            hint = "" if name in self.kinds else suggestion(name, [n for k in kinds for n in self.named(k)])
            message = f"'{excerpt(name)}' must be declared with {' or '.join(kinds)} to stand here.{hint}"
            raise Fault(message, getattr(name, "start_pos", 0))
        return str(name)

    def warn(self, place: Place | str | None, message: str) -> None:
        _note(self.warnings, f"{place}: {message}")

    def skip(self, place: Place, what: str) -> None:
        _note(self.skipped, f"{place}: {excerpt(what)}")

    @contextmanager
    def reading(self, statement: Statement) -> Iterator[Place]:
        """Give a statement's place, and report a fault in it there."""
        self.graph.spend(100 + 20 * (len(statement.text) - statement.text.count(" ")))
        try:
            yield self.source.place(statement.offset)
        except Fault as fault:
            cure = self._cure(fault) if isinstance(fault, UnknownName) else ""
            raise self.source.place(statement.offset + fault.offset).error(f"{fault}{cure}") from None

    def _cure(self, fault: UnknownName) -> str:
        near = suggestion(fault.name, [*self.kinds, *self.locals])
        if fault.name in self.workspace:
            return " It is only a MATLAB variable: add it to `parameters`."
        if fault.called:
            return (
                f"{near} If it is a MATLAB function, it cannot be run here: write out its formula, or"
                " replace steady_state_model by initval, so that the steady state is found numerically."
            )
        return near or " Add it to `var`, `varexo` or `parameters`."


def _note(notes: list[str], note: str) -> None:
    if len(notes) < MAX_NOTES and note not in notes:
        notes.append(note)
    elif len(notes) == MAX_NOTES:
        notes.append("and more, not listed")
