"""Observables as formulas over raw columns, so that they can be rebuilt as at any earlier date."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError, SettingError
from .data import Data, Floats
from .evaluate import FormulaEvaluator, check_calls, periods_back
from .formulas import Formula, parse
from .missing import Marks, Missing, marked


class Recipe:
    """How observables are made. A formula sees the series above it; any other name is a column."""

    def __init__(
        self, names: Sequence[str], series: Mapping[str, str], logs: bool = False, missing: Missing = ()
    ) -> None:
        self.names = tuple(names)
        self.logs = logs
        """The model asks for the logarithm of each observable."""
        self.missing = missing
        self.formulas: dict[str, Formula] = {}
        """Those that the observables need, in the order given."""
        self.columns: dict[str, str | None] = dict.fromkeys(self.names)
        """The raw columns needed, each with a series that uses it unless it is an observable itself."""
        for name in reversed(list(series)):
            with _blaming(name):
                formula = parse(series[name])
                check_calls(formula)
            if name in self.columns:
                del self.columns[name]
                self.formulas = {name: formula} | self.formulas
                self.columns |= {node.text: name for node in formula.walk() if node.kind == "name"}

    def periods_lost(self) -> int:
        """How many periods differences and lags use up at the start of the data."""
        lost: dict[str, int] = {}

        def reach(node: Formula) -> int:
            own = periods_back(node) if node.kind == "call" and node.text in ("diff", "lag") else 0
            below = [reach(argument) for argument in node.arguments]
            return own + max(below, default=lost.get(node.text, 0) if node.kind == "name" else 0)

        for name, formula in self.formulas.items():
            with _blaming(name):
                lost[name] = reach(formula)
        return max(lost.values(), default=0)

    def build(self, columns: Data, first: int, last: int) -> Data:
        """The observables over those rows of `columns`, from nothing later."""
        known = columns.rows(0, last + 1)
        series: dict[str, Floats] = {}
        evaluator = FormulaEvaluator(known, first, series)
        for name, formula in self.formulas.items():
            with _blaming(name):
                series[name] = evaluator.value(formula)
        values = [self._observable(evaluator, name) for name in self.names]
        data = Data(known.first, self.names, np.column_stack(values)).rows(first, last + 1)
        data.values[marked(self.missing, data)] = np.nan
        return data

    def _observable(self, evaluator: FormulaEvaluator, name: str) -> Floats:
        if not self.logs:
            return evaluator.value(Formula("name", name))
        try:
            return evaluator.value(Formula("call", "log", (Formula("name", name),)))
        except InputError as error:
            raise InputError(
                f"{name}: {error} The model's `loglinear` option takes logs of the data; "
                "add `logdata` to its estimation command if they are logs already."
            ) from None


@dataclass(frozen=True)
class Observables:
    recipe: Recipe
    columns: Data
    sample: Data
    origins: dict[str, str] = field(default_factory=dict)
    """Where each column was read, for people."""

    @property
    def marks(self) -> Marks:
        """The gaps in the sample that the job has asked for."""
        return marked(self.recipe.missing, self.sample)

    def until(self, t: int) -> Data:
        """The sample up to and including its row t, built from nothing later."""
        if not 0 <= t < len(self.sample):
            raise IndexError(f"row {t} is outside the sample")
        first = self.sample.first.number - self.columns.first.number
        return self.recipe.build(self.columns, first, first + t)


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise SettingError(f"data.series.{name}", str(error)) from None
