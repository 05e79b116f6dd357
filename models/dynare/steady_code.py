"""A steady state from MATLAB code: NAME_steadystate.m, or a steady_state_model that calls functions.

The code is traced, so that its formulas serve as a closed form. If it cannot be, its result is the guess of
the search.
"""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ...errors import InputError, listed
from ..matlab import values as matlab
from ..matlab.errors import CannotFollow, Doubted, Raised, Refused, Untraceable
from ..matlab.host import Host
from ..matlab.scope import Scope
from ..matlab.syntax import Line, Program
from ..matlab.tracing import Tracer
from ..matlab.values import Stored, Traced, Unknown
from ..source import SourceLine
from .calibration import as_matlab, computed, from_matlab
from .description import Description, Equation, Value
from .formula_tracer import FormulaTracer, each_path
from .graph import PARAMETER, Node
from .scanner import Statement
from .structures import column, entries, model_structure

Number = Traced | float
Inputs = Callable[[str], Number]
"""Gives each parameter to the code."""

_CURE = (
    "Write out its formulas in a steady_state_model block, or give guesses in initval, so that the steady "
    "state is found numerically."
)


@dataclass(frozen=True)
class Outputs:
    parameters: dict[str, Number]
    """Those that the code has set."""
    levels: dict[str, Number]
    doubt: str = ""
    """Why the levels are not known, if they are not."""


class _Quiet(Host):
    def __init__(self, d: Description) -> None:
        self._d = d

    def warn(self, line: Line, message: str) -> None:
        self._d.warn(message, line.place)


def _run(d: Description, tracer: Tracer, inputs: Inputs) -> Outputs:
    """Raises Raised if the code finds no steady state."""
    interpreter, given = d.matlab, {name: inputs(name) for name in d.named("parameters")}
    shared = interpreter.base.shared | {"M_": model_structure(d, given.__getitem__), "options_": _options(d)}
    with interpreter.apart(tracer, _Quiet(d), Scope(shared)):
        if isinstance(d.steady_code, Statement):
            found = _run_block(d, d.steady_code, given)
        else:
            assert d.steady_code is not None
            found = _run_file(d, d.steady_code, shared)
    changed = {
        name: number
        for name, number in found.parameters.items()
        if name not in d.calibrate and not _same(number, given[name])
    }
    return Outputs(changed, found.levels, found.doubt)


def _options(d: Description) -> Stored:
    """With the fields that such code asks for."""
    planned = matlab.scalar(d.planner is not None and not d.discretion)
    usual: dict[str, Stored] = {
        "debug": matlab.scalar(False),
        "ramsey_policy": planned,
        "instruments": matlab.strings(d.instruments),
    }
    return matlab.struct(usual | matlab.fields_of(matlab.known(d.matlab.base.shared["options_"])))


def _same(a: Number, b: Number) -> bool:
    if isinstance(a, Traced) and isinstance(b, Traced):
        return a.origin == b.origin and _same(a.number, b.number)
    return a == b or (a != a and b != b)


def _run_block(d: Description, block: Statement, parameters: dict[str, Number]) -> Outputs:
    known: dict[str, matlab.Value] = {name: matlab.scalar(number) for name, number in parameters.items()}
    known |= {
        name: matlab.scalar(d.present_value(name).number) for name in d.kinds.keys() - parameters.keys()
    }
    for line in block.body:
        with d.reading(line):
            left = line.text.partition("=")[0]
            targets = re.findall(r"\w+", left)
            (tree,) = d.parse("formula", " " * (len(left) + 1) + line.text[len(left) + 1 :]).children
            d.matlab.line = Line(d.place, line.text)
            try:
                values = computed(d, tree, known.get, len(targets))
            except CannotFollow as error:
                raise Doubted(d.matlab.doubt_from(error, Line(d.place, line.text))) from None
            known |= {name: v for name, v in zip(targets, values, strict=False) if name not in d.calibrate}

    def numbers(kind: str) -> dict[str, Number]:
        if any(entries(known[name], (1,)) is None for name in d.named(kind)):
            raise Doubted(f"{_place(d)}: a function gives something else than one number")
        return {name: matlab.as_array(known[name]).item() for name in d.named(kind)}

    return Outputs(numbers("parameters"), numbers("var"))


def _run_file(d: Description, program: Program, shared: dict[str, Stored]) -> Outputs:
    """Dynare's form is [ys, params, check] = f(ys, exo, M_, options_). Before 4.6 it had M_ as a global."""
    if not program.functions:
        raise Doubted(f"{_place(d)}: it holds no function")
    function = next(iter(program.functions.values()))
    guesses = (column([d.present_value(name).number for name in d.named(kind)]) for kind in ("var", "varexo"))
    arguments = [*guesses, matlab.known(shared["M_"]), matlab.known(shared["options_"])]
    outputs = d.matlab.call_function(function, program.functions, arguments[: len(function.inputs)], 3)
    if len(outputs) not in (2, 3):
        raise Doubted(f"{_place(d)}: its function must give [ys, params, check]")
    if not isinstance(outputs[-1], Unknown) and d.matlab.truth(matlab.known(outputs[-1])):
        raise Raised("it reports a failure")
    held = (
        outputs[1]
        if len(outputs) == 3
        else matlab.fields_of(matlab.known(shared["M_"])).get("params", matlab.EMPTY)
    )
    names, variables = d.named("parameters"), d.named("var")
    if (numbers := entries(matlab.known(held), (len(names),))) is None:
        raise Doubted(f"{_place(d)}: its `params` are not one number for each parameter")
    parameters = dict(zip(names, numbers, strict=True))
    if isinstance(outputs[0], Unknown):
        return Outputs(parameters, {}, outputs[0].doubt)
    levels = matlab.flat(matlab.as_array(matlab.known(outputs[0])))
    if len(levels) < len(variables) or matlab.is_text(levels):
        raise Doubted(f"{_place(d)}: its `ys` has {len(levels)} numbers for {len(variables)} variables")
    return Outputs(parameters, dict(zip(variables, levels.tolist(), strict=False)))


def _place(d: Description) -> SourceLine:
    if isinstance(d.steady_code, Statement):
        return d.source.place(d.steady_code.offset)
    return SourceLine(f"{d.name}_steadystate.m", 1)


def _plainly(d: Description, numbers: dict[str, float]) -> tuple[dict[str, Value], dict[str, Value], str]:
    """The parameters that it sets, the levels, and any doubt on those."""
    tracer = Tracer()
    found = _run(
        d,
        tracer,
        lambda name: as_matlab(
            d.present_value(name)._replace(number=numbers[name], inputs=frozenset()), name
        ),
    )

    def values(items: dict[str, Number]) -> dict[str, Value]:
        with d.placed_at(_place(d)):
            plain = {name: from_matlab(d, item) for name, item in items.items()}
        return {name: value._replace(inputs=value.inputs | tracer.steering) for name, value in plain.items()}

    parameters, levels = values(found.parameters), values(found.levels)
    return (
        parameters,
        levels,
        found.doubt or next((value.doubt for value in levels.values() if value.doubt), ""),
    )


def _calibration(d: Description) -> dict[str, float]:
    return {name: d.present_value(name).number for name in d.named("parameters")}


def set_parameters_once(d: Description) -> None:
    """As a command does that finds the steady state. If that fails, so will the model."""
    with suppress(CannotFollow, Raised):
        for name, value in _plainly(d, _calibration(d))[0].items():
            d.set_value(name, value._replace(inputs=frozenset()))


def settle_steady_code(d: Description, starts: dict[str, float]) -> None:
    """Give the description its closed form, or else its guesses. `starts` are of the estimated parameters."""
    calibration = _calibration(d)
    numbers = calibration | {
        name: start for name, start in starts.items() if math.isnan(calibration.get(name, 0))
    }
    try:
        try:
            parameters, levels, doubt = _plainly(d, numbers)
        except Raised:
            numbers |= {name: start for name, start in starts.items() if name in numbers}
            parameters, levels, doubt = _plainly(d, numbers)
    except Raised as error:
        raise _place(d).error(
            f"this code finds no steady state: {error}. Check the parameters' values."
        ) from None
    except CannotFollow as error:
        raise InputError(
            f"{error if isinstance(error, Doubted) else f'{_place(d)}: {error}'}. {_CURE}"
        ) from None
    d.closed_form_places |= dict.fromkeys(parameters, _place(d))
    with suppress(Untraceable, CannotFollow, Refused):
        if not doubt and not any(value.doubt for value in parameters.values()):
            return _trace(d, numbers, set(starts))
    if doubt:
        d.warnings.append(
            f"{doubt}. So the steady state is sought from initval, and may not be the one meant."
        )
    else:
        d.initial |= levels
    for name, value in parameters.items():
        if moving := sorted(value.inputs & starts.keys()):
            raise _place(d).error(
                f"this code sets '{name}' from the estimated {listed(moving, 3)}, by loops, branches or "
                f"functions that cannot be compiled. Write it with formulas and fsolve, or fix '{name}' "
                "under `calibrate`."
            )
        d.set_value(name, value)
    return None


def _trace(d: Description, numbers: dict[str, float], estimated: set[str]) -> None:
    """Every way through the code that does not fail must give the same formulas."""
    graph = d.graph

    def run(tracer: FormulaTracer) -> Outputs | None:
        def given(name: str) -> Number:
            return (
                numbers[name] if math.isnan(numbers[name]) else Traced(numbers[name], graph.parameter(name))
            )

        with suppress(Raised):
            return _run(d, tracer, given)
        return None

    first: FormulaTracer | None = None
    formulas, checks = dict[str, Node](), list[Equation]()
    with d.matlab.fresh_budget():
        for tracer, outputs in each_path(d, estimated, run):
            if outputs is None:
                checks.append(Equation(tracer.path, f"{tracer.last_place} (which rules these values out)"))
                continue
            found = {name: tracer.node(item) for name, item in (outputs.levels | outputs.parameters).items()}
            if outputs.doubt or (first and (found, tracer.equations) != (formulas, first.equations)):
                raise Untraceable
            first, formulas = first or tracer, found
            checks += tracer.assumptions
    if first is None or (first.guesses and (d.planner or d.discretion)):
        raise Untraceable
    d.closed_form, d.steady_checks, d.root_equations = formulas, list(dict.fromkeys(checks)), first.equations
    d.roots = list(first.guesses)
    d.initial |= {name: Value(guess) for name, guess in first.guesses.items()}
    for name in graph.names_in([*formulas.values(), *first.equations], PARAMETER).keys() & formulas.keys():
        d.values.setdefault(name, Value(numbers[name]))
