"""The value of a formula of [data.series]."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...errors import InputError, suggestion
from . import transforms
from .data import Data, Floats
from .formulas import Node
from .periods import Frequency

_ELEMENTWISE: dict[str, Callable[..., Floats]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "negate": np.negative,
    "log": np.log,
    "ln": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_MANY = 200
_FUNCTIONS: dict[str, tuple[str, range]] = {
    **{name: (f"{name}(x)", range(1, 2)) for name in ("log", "ln", "exp", "sqrt", "abs")},
    "diff": ("diff(x) or diff(x, 4)", range(1, 3)),
    "lag": ("lag(x) or lag(x, 4)", range(1, 3)),
    "mean": ("mean(x) or mean(x, 1987Q3, 2012Q3)", range(1, 4, 2)),
    "demean": ("demean(x) or demean(x, 1987Q3, 2012Q3)", range(1, 4, 2)),
    "deseason": ("deseason(x)", range(1, 2)),
    "hp_cycle": ("hp_cycle(x) or hp_cycle(x, 1600)", range(1, 3)),
    "detrend": ("detrend(x) or detrend(x, 1973Q1, ...)", range(1, _MANY)),
    "trend": ("trend(1991Q4, 0.9, 1993Q1, 0, ...)", range(4, _MANY, 2)),
    "splice": ("splice(main, other)", range(2, 3)),
    "fill": ("fill(main, other)", range(2, 3)),
}
"""How each is written, and how many arguments it takes."""


def check_calls(formula: Node) -> None:
    for node in formula.walk():
        if node.kind != "call":
            continue
        if node.text not in _FUNCTIONS:
            raise InputError(
                f"there is no function '{node.text}'.{suggestion(node.text, _FUNCTIONS)} "
                f"The functions are: {', '.join(_FUNCTIONS)}."
            )
        usage, counts = _FUNCTIONS[node.text]
        if len(node.arguments) not in counts:
            raise InputError(f"{node.text} is given {len(node.arguments)} arguments. Write {usage}.")


def periods_back(node: Node) -> int:
    """How far a call of diff or lag reaches."""
    if len(node.arguments) == 1:
        return 1
    count = node.arguments[1]
    if count.kind != "number" or not count.text.isdigit() or len(count.text) > 6:
        raise InputError(f"{node.text} takes a whole number of periods back: {_FUNCTIONS[node.text][0]}.")
    return int(count.text)


@dataclass(frozen=True)
class Evaluator:
    columns: Data
    """They end where the sample does, so that nothing later can enter."""
    first: int
    """The row at which the sample begins. Means, trends and filters are fitted from there."""
    series: Mapping[str, Floats]
    """Those already defined, which hide columns of the same name."""

    def value(self, node: Node) -> Floats:
        if node.kind == "name":
            return self.series[node.text] if node.text in self.series else self.columns.column(node.text)
        if node.kind == "date":
            raise InputError(
                f"'{node.text}' stands where a series should. Put a column's name in `backticks`."
            )
        if node.kind == "missing":
            return np.full(len(self.columns), np.nan)
        with np.errstate(all="ignore"):
            if node.kind == "number":
                values = np.full(len(self.columns), float(node.text))
            elif node.text in _ELEMENTWISE:
                values = self._elementwise(node)
            else:
                values = getattr(self, f"_{node.text}")(node, *node.arguments)
        if (np.abs(values) > 1e150).any():
            raise InputError(f"{node.text} gives a number that is too large.")
        return values

    def _elementwise(self, node: Node) -> Floats:
        inputs = [self.value(argument) for argument in node.arguments]
        values, gaps = _ELEMENTWISE[node.text](*inputs), np.isnan(inputs).any(axis=0)
        undefined = ~np.isfinite(values) & ~gaps
        if undefined[self.first :].any():
            t = self.first + int(undefined[self.first :].argmax())
            given = ", ".join(f"{x[t]:g}" for x in inputs)
            raise InputError(f"{node.text}({given}) is undefined, in {self.columns.label(t)}.")
        return np.where(undefined | gaps, np.nan, values)

    def _row(self, date: Node) -> int:
        if date.kind not in ("date", "number"):
            raise InputError(f"a date such as {self.columns.first} is needed in place of '{date.text}'.")
        return self.columns.offset(date.text)

    def _constant(self, node: Node) -> float:
        values = self.value(node)
        if not (values == values[-1]).all():
            raise InputError("a number is needed where a series was given.")
        return float(values[-1])

    def _in_sample(self, node: Node) -> Floats:
        return np.where(np.arange(len(self.columns)) >= self.first, self.value(node), np.nan)

    def _lag(self, call: Node, x: Node, *_: Node) -> Floats:
        return transforms.lag(self.value(x), periods_back(call))

    def _diff(self, call: Node, x: Node, *_: Node) -> Floats:
        values = self.value(x)
        return values - transforms.lag(values, periods_back(call))

    def _mean(self, call: Node, x: Node, *dates: Node) -> Floats:
        return np.full(len(self.columns), self._mean_of(self.value(x), dates))

    def _demean(self, call: Node, x: Node, *dates: Node) -> Floats:
        values = self.value(x)
        return values - self._mean_of(values, dates)

    def _mean_of(self, values: Floats, dates: tuple[Node, ...]) -> float:
        if np.isnan(values).all():
            return np.nan
        first, last = map(self._row, dates) if dates else (self.first, len(values) - 1)
        window = values[max(first, 0) : max(last + 1, 0)]
        if np.isnan(window).all():
            raise InputError(
                f"there is nothing to average from {self.columns.label(first)} to {self.columns.label(last)} "
                f"in the data up to {self.columns.label(len(values) - 1)}."
            )
        return float(np.nanmean(window))

    def _deseason(self, call: Node, x: Node) -> Floats:
        if self.columns.frequency <= Frequency.ANNUAL:
            raise InputError("deseason needs quarterly or monthly data.")
        return transforms.deseasoned(self.value(x), self.columns.frequency, self.first)

    def _hp_cycle(self, call: Node, x: Node, smoothing: Node | None = None) -> Floats:
        if smoothing is None and self.columns.frequency is not Frequency.QUARTERLY:
            raise InputError("the data are not quarterly, so give the smoothing parameter: hp_cycle(x, 100).")
        value = 1600 if smoothing is None else self._constant(smoothing)
        if not 1e-6 <= value <= 1e10:
            raise InputError(f"the smoothing parameter must lie between 1e-6 and 1e10, not at {value:g}.")
        return transforms.hp_cycle(self._in_sample(x), value)

    def _detrend(self, call: Node, x: Node, *kinks: Node) -> Floats:
        return transforms.detrended(self._in_sample(x), [self._row(kink) for kink in kinks])

    def _trend(self, call: Node, *knots: Node) -> Floats:
        rows = [self._row(date) for date in knots[::2]]
        if any(later <= earlier for earlier, later in pairwise(rows)):
            raise InputError("the dates of a trend must be in ascending order.")
        return np.interp(np.arange(len(self.columns)), rows, [self._constant(y) for y in knots[1::2]])

    def _splice(self, call: Node, main: Node, other: Node) -> Floats:
        return transforms.splice(self.value(main), self.value(other))

    def _fill(self, call: Node, main: Node, other: Node) -> Floats:
        values = self.value(main)
        return np.where(np.isnan(values), self.value(other), values)
