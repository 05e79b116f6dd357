"""What a file has said so far."""

import copy
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import suggestion
from ..matlab.folder import Folder
from ..matlab.interpreter import Interpreter
from ..matlab.syntax import Program
from ..matlab.values import Stored
from ..model import KnownSize
from ..source import ModelText, SourceLine, excerpt
from .graph import ExpressionGraph, Node
from .scanner import Statement
from .syntax import Fault, Syntax, parse

MAX_NOTES = 200  # of warnings, and of skipped statements


class Value(NamedTuple):
    """A number that the file computes once."""

    number: float = math.nan
    place: SourceLine | None = None
    inputs: frozenset[str] = frozenset()  # the parameters from which it was computed
    doubt: str = ""  # why it cannot be known, starting with the place at fault


class Equation(NamedTuple):
    residual: Node
    label: str  # its place, and its name if it has one
    only: str = ""  # "static" or "dynamic"
    tags: tuple[tuple[str, str], ...] = ()
    subject: str = ""  # the one variable on its left, if there is just one


class Setting(NamedTuple):
    """The value of a command's option, as it was written."""

    text: str
    place: SourceLine


class Trend(NamedTuple):
    """A deflator, or a trend's growth factor."""

    node: Node
    additive: bool


class StatedPrior(NamedTuple):
    """A prior as Dynare's files give it. The last two numbers are the ends of its support."""

    shape: int
    mean: float
    sd: float
    third: float = math.nan
    fourth: float = math.nan


@dataclass
class EstimatedParameter:
    """A line of estimated_params, with what later blocks add. What is not given is nan."""

    place: SourceLine
    start: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    prior: StatedPrior | None = field(default=None, init=False)


class Description:
    """The symbols, equations and numbers of a model file, and the statement that is being read."""

    def __init__(self, source: ModelText, name: str, calibrate: Mapping[str, float], folder: Folder) -> None:
        self.source, self.name = source, name
        self.matlab = Interpreter(folder)
        self.calibrate = calibrate
        self.graph = ExpressionGraph()
        self.statement = Statement("", "", 0)
        self._elsewhere: SourceLine | None = None
        # Symbols
        self.kinds: dict[str, str] = {}  # by name: the keyword that declared it
        self.places: dict[str, SourceLine] = {}
        self.long_names: dict[str, str] = {}
        self.tex_names: dict[str, str] = {}
        self.predetermined: set[str] = set()
        self.deflators: dict[str, Trend] = {}
        self.growth: dict[str, Trend] = {}
        self.observables: list[str] = []
        # Equations
        self.model_place: SourceLine | None = None
        self.equations: list[Equation] = []
        self.locals: dict[str, Node] = {}
        self.expectations: dict[str, Node] = {}  # auxiliary variables and their definitions
        self.closed_form: dict[str, Node] | None = None  # steady_state_model, in parameters and shocks
        self.early: dict[str, SourceLine] = {}  # variables that it uses before setting them
        self.steady_code: Program | Statement | None = None  # MATLAB's, from which a closed form may come
        self.roots: list[str] = []  # the unknowns of that code's solvers, whose guesses are in `initial`
        self.root_equations: list[Node] = []
        self.steady_checks: list[Equation] = []  # each must be zero, or that code fails
        self.planner: SourceLine | None = None  # of ramsey_model or discretionary_policy
        self.discretion = self.discount_given = False
        self.instruments: list[str] = []
        self.objective: Node | None = None
        self.closed_form_places: dict[str, SourceLine] = {}
        self.observation_trends: dict[str, Node] = {}
        # Numbers. `values` are of all that can be set, by the names of `Model.names`.
        self.values = {name: Value(float(value)) for name, value in calibrate.items()}
        self.pairs: dict[frozenset[str], tuple[str, str]] = {}  # correlated names, in order
        self.initial: dict[str, Value] = {}  # initval
        self.correlations: dict[str, Value] = {}  # as last stated, which Dynare's estimation goes back to
        self.homotopy: dict[str, Value] = {}  # where `steady` is to take these
        self.solved: dict[str, Stored] = {}  # variables that a command has since moved
        self.responses: dict[str, Stored] = {}  # of the latest stoch_simul
        self.set_later: dict[str, SourceLine] = {}  # after the model was taken
        self.covariance_doubts: dict[str, str] = {}  # "varexo": shocks; "var": errors
        self.branch_doubt = ""  # why it is not known whether, or how often, the present statement runs
        # Estimation
        self.estimates: dict[str, EstimatedParameter] = {}
        self.known_sizes: list[KnownSize] = []
        self.external_functions: set[str] = set()
        self.use_calibration = False
        self.estimating = False  # the file has an estimation command
        self.options: dict[str, Setting] = {}
        # For the user
        self.skipped: list[str] = []
        self.warnings: list[str] = []

    @property
    def place(self) -> SourceLine:
        """That of the present statement."""
        return self.place_at(0)

    def place_at(self, offset: int) -> SourceLine:
        return self._elsewhere or self.source.place(self.statement.offset + offset)

    @contextmanager
    def placed_at(self, place: SourceLine) -> Iterator[None]:
        """For what is no statement of Dynare's."""
        before, self._elsewhere = self._elsewhere, place
        try:
            yield
        except Fault as fault:
            raise place.error(str(fault)) from None
        finally:
            self._elsewhere = before

    @contextmanager
    def reading(self, statement: object) -> Iterator[None]:
        """Make another statement the present one, for a while."""
        assert isinstance(statement, Statement)
        before, self.statement = self.statement, statement
        try:
            yield
        except Fault as fault:
            raise self.place_at(fault.offset).error(str(fault)) from None
        finally:
            self.statement = before

    def frozen(self) -> "Description":
        """A copy that later statements leave as it is. It estimates nothing."""
        self.graph.spend(len(self.values) + len(self.initial))
        twin = copy.copy(self)
        for name in ("values", "initial", "options", "covariance_doubts", "closed_form_places", "warnings"):
            setattr(twin, name, copy.copy(getattr(self, name)))
        twin.estimates, twin._elsewhere = {}, None
        return twin

    def lines(self) -> Iterator[str]:
        """Make each statement of the present block the present one in turn, and give its text."""
        block = self.statement
        for statement in block.body:
            self.statement = statement
            yield statement.text
        self.statement = block

    def count_reading(self) -> None:
        """Count the work of reading the present statement."""
        self.graph.spend(100 + 20 * len(self.statement.text.replace(" ", "")))

    def parse(self, rule: str, text: str | None = None) -> Syntax:
        """The syntax tree of the present statement, or of a `text` that stands for it."""
        self.count_reading()
        return parse(text or self.statement.text, rule)

    def named(self, kind: str) -> list[str]:
        """The names of one kind, in the order of their declaration."""
        self.graph.spend(len(self.kinds) // 2)
        return [name for name, declared in self.kinds.items() if declared == kind]

    def require(self, name: str, *kinds: str) -> str:
        """Check that a name in a statement is of one of these kinds."""
        if self.kinds.get(name) not in kinds:
            hint = "" if name in self.kinds else suggestion(name, [n for k in kinds for n in self.named(k)])
            message = f"'{excerpt(name)}' must be declared with {' or '.join(kinds)} to stand here.{hint}"
            raise Fault(message, name)
        return str(name)

    def is_parameter(self, name: str) -> bool:
        return self.kinds.get(name) == "parameters"

    def present_value(self, name: str) -> Value:
        """A parameter's calibration, or the initval of a variable or a shock."""
        return (
            self.values.get(name, Value()) if self.is_parameter(name) else self.initial.get(name, Value(0.0))
        )

    def in_branch(self, value: Value) -> Value:
        """A value as set by the present statement, which may not be sure to run."""
        return value._replace(number=math.nan, doubt=self.branch_doubt) if self.branch_doubt else value

    def set_value(self, name: str, value: Value) -> None:
        """Set a parameter or a shock's size, unless the job file does."""
        if name not in self.calibrate:
            self.values[name] = self.in_branch(value)

    def closed_form_parameters(self) -> dict[str, Node]:
        """The formulas of the parameters that steady_state_model sets."""
        return {name: node for name, node in (self.closed_form or {}).items() if self.is_parameter(name)}

    def warn(self, message: str, place: SourceLine | str | None = None) -> None:
        _note(self.warnings, f"{place or self.place}: {message}")

    def skip(self, what: str, place: SourceLine | None = None) -> None:
        _note(self.skipped, f"{place or self.place}: {excerpt(what)}")


def _note(notes: list[str], note: str) -> None:
    if len(notes) < MAX_NOTES and note not in notes:
        notes.append(note)
    elif len(notes) == MAX_NOTES:
        notes.append("and more, not listed")
