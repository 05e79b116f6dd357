"""Keeps what a file has said in step with its MATLAB code, which reaches it through Dynare's structures."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from itertools import combinations

import numpy as np

from ...errors import suggestion
from ..matlab import values as matlab
from ..matlab.doubts import SETTING_ANY, may_set_any
from ..matlab.errors import CannotFollow
from ..matlab.host import Host
from ..matlab.interpreter import Interpreter
from ..matlab.library.registry import as_builtin
from ..matlab.syntax import Line
from ..matlab.values import Deferred, Stored, Struct, Unknown
from .calibration import as_matlab, from_matlab
from .description import Description, Setting, Value
from .keywords import KEYWORDS, OUTPUT_FUNCTIONS
from .scanner import Statement
from .shocks import set_covariance, set_size
from .structures import entries, model_structure, partial, results_structure
from .syntax import Fault

_STRUCTURES = ("M_", "oo_", "options_", "estim_params_", "bayestopt_")
_MATRICES = {"Sigma_e": "varexo", "H": "var", "Correlation_matrix": "varexo", "Correlation_matrix_ME": "var"}
_NEVER_FROM_MATLAB = (
    "oo_.exo_steady_state",
    "options_.varobs",
    "options_.trend_coeffs",
    "estim_params_",
    "bayestopt_",
)
_MODEL_STATE = re.compile(r"M_|set_param_value|set_shock_stderr_value|options_|estim_params_|bayestopt_")


def add_dynare_functions(d: Description) -> None:
    """Those that read and set M_, written in terms of it."""

    def place(interpreter: Interpreter, name: matlab.Value, kind: str) -> int:
        (text,) = matlab.lines_in(name)
        with d.placed_at(interpreter.line.place):
            return d.named(kind).index(d.require(text.strip(), kind)) + 1

    def run(interpreter: Interpreter, code: str, value: matlab.Value = matlab.EMPTY) -> matlab.Value:
        return interpreter.run_with_globals(code, ["M_"], value)

    def set_param_value(interpreter: Interpreter, name: matlab.Value, value: matlab.Value) -> None:
        k = place(interpreter, name, "parameters")
        run(interpreter, f"M_.params({k}) = x;", value)
        text = d.named("parameters")[k - 1]
        if text not in d.calibrate:
            interpreter.base.set(text, value)

    def set_shock_stderr_value(interpreter: Interpreter, name: matlab.Value, value: matlab.Value) -> None:
        k = place(interpreter, name, "varexo")
        run(interpreter, f"M_.Sigma_e({k}, {k}) = x^2;", value)

    d.matlab.library |= {
        "set_param_value": as_builtin(set_param_value),
        "set_shock_stderr_value": as_builtin(set_shock_stderr_value),
        "get_param_by_name": as_builtin(
            lambda i, name: run(i, f"x = M_.params({place(i, name, 'parameters')});")
        ),
        "get_shock_stderr_by_name": as_builtin(
            lambda i, name: run(i, "x = sqrt(M_.Sigma_e({0}, {0}));".format(place(i, name, "varexo")))
        ),
    }
    d.matlab.without_effect |= OUTPUT_FUNCTIONS


class Workspace(Host):
    """`obey` carries out the present statement, which is one of Dynare's."""

    stops_at_errors = False

    def __init__(self, d: Description, obey: Callable[[], None], lenient: bool) -> None:
        self._d, self._obey, self.lenient = d, obey, lenient
        self._globals = d.matlab.base.shared
        self._shown: dict[str, Stored] = {name: partial(d, name, {}) for name in _STRUCTURES}
        """The structures as they were when they last agreed with the description."""
        self._own_fields: dict[str, Stored] = {}
        """Those that the code has added to M_."""
        d.matlab.base.declared_global.update(_STRUCTURES)
        self._show()

    def carry_out(self, line: Line, doubt: str) -> None:
        assert isinstance(line.foreign, Statement)
        d = self._d
        d.statement, d.branch_doubt = line.foreign, doubt
        d.matlab.spend(10 + len(line.foreign.body))
        self._obey()
        d.branch_doubt = ""
        self._show()

    def before(self, line: Line) -> None:
        """A mistyped keyword would otherwise pass for a script, or for a command."""
        word, _, rest = line.text.partition(" ")
        if line.code.startswith(f'{word} ( "') and not self._is_known(word):
            if near := suggestion(word, KEYWORDS):
                raise line.place.error(f"'{word}' is not a Dynare statement.{near}")
            if re.match(r"[\s\w]*+[-+*/^]?=(?!=)", rest):
                raise line.place.error(f"'{line}' is neither Dynare nor MATLAB.")
        if not re.match(r"[A-Za-z_\[!]", line.text) and re.search(r"=|\w\s++\w++\s++\w|^@#", line.text):
            raise line.place.error(f"'{line}' is neither Dynare nor MATLAB. A comment starts with // or %.")

    def after(self, line: Line) -> None:
        d = self._d
        name = line.code.partition(" = ")[0]
        if d.is_parameter(name) and not d.matlab.depth:
            self.warn(
                line,
                f"this assignment to '{name}' is MATLAB code, so, as in Dynare, it does not set the"
                " parameter. To set it, start a line of its own with it, outside any verbatim block.",
            )
        changed = [name for name in _STRUCTURES if self._globals[name] is not self._shown[name]]
        if changed:
            with d.placed_at(line.place):
                for name in changed:
                    self._take_in(name, line)
                self._show()

    def skip(self, line: Line) -> None:
        self._d.skip(line.text, line.place)

    def warn(self, line: Line, message: str) -> None:
        self._d.warn(message, line.place)

    def heeds(self, jump: str, interpreter: Interpreter) -> bool:
        if jump == "return" and interpreter.depth == 0:
            self.warn(interpreter.line, "'return' is passed over: the lines after it are read too.")
            return False
        return True

    def pass_over(self, line: Line, doubt: str, called: str) -> Collection[str]:
        d, unknown = self._d, Value(doubt=doubt)
        if line.code and not line.keyword:
            self.skip(line)
        named = re.match(r'set_(param_value|shock_stderr_value) \( "(\w+)" ,', line.code)
        with d.placed_at(line.place):
            if named and named[1] == "param_value":
                d.set_value(name := d.require(named[2], "parameters"), unknown)
                d.matlab.base.set(name, matlab.scalar(as_matlab(d.values[name], name)))
            elif named:
                d.set_value("stderr " + d.require(named[2], "varexo"), unknown)
            elif called:
                if self._may_set_parameters(line, called):
                    d.graph.spend(8 * len(d.kinds))
                    for name in d.named("parameters"):
                        d.set_value(name, unknown)
                self.warn(
                    line,
                    f"the MATLAB code '{line}' is not run. If it changes the model, the results will differ.",
                )
            self._show()
        return _STRUCTURES if re.search(r"= (resol|stoch_simul) ", line.code) else ()

    def _is_known(self, word: str) -> bool:
        interpreter = self._d.matlab
        return (
            word in interpreter.library
            or word in interpreter.without_effect
            or bool(interpreter.find_program(word))
        )

    def _may_set_parameters(self, line: Line, called: str) -> bool:
        if called in SETTING_ANY:
            return called == "run" or (called != "load" and bool(_MODEL_STATE.search(line.text)))
        return called.startswith("set_") or may_set_any(self._d.matlab, line, called)

    def _show(self) -> None:
        """They are built only if the code looks at them."""
        d, own = self._d, self._own_fields
        self._shown["M_"] = Deferred(lambda: matlab.struct(own | matlab.fields_of(model_structure(d))))
        self._shown["oo_"] = Deferred(lambda: results_structure(d, d.responses))
        self._globals.update(self._shown)

    def _take_in(self, name: str, line: Line) -> None:
        d, old, new = self._d, self._shown[name], self._globals[name]
        changes = dict(_differences(name, old, new))
        if any(path.startswith(_NEVER_FROM_MATLAB) for path, value in changes.items() if "." in path):
            raise Fault(f"'{line}' changes the model from MATLAB. Say it in Dynare's own blocks.")
        if name == "M_":
            self._take_in_model(matlab.fields_of(matlab.known(old)), new, line)
        elif name == "options_" and "options_" not in changes:
            self._shown[name] = new
            for path, value in changes.items():
                option = path.removeprefix("options_.").removeprefix("steadystate.")
                d.options.pop(option, None)
                if value is not None:
                    d.options[option] = Setting(_as_written(value), line.place)
            self.skip(line)
        elif (
            "oo_.steady_state" in changes
            and (guess := entries(changes["oo_.steady_state"], (len(d.named("var")),))) is not None
        ):
            d.initial |= {
                each: from_matlab(d, item) for each, item in zip(d.named("var"), guess, strict=True)
            }
            d.solved = {}
        elif "oo_.steady_state" in changes:
            self.warn(line, "this starting point for the steady state is not used. Give it in initval.")

    def _take_in_model(self, old: dict[str, Stored], new: Stored, line: Line) -> None:
        d = self._d
        lost = (
            new.doubt
            if isinstance(new, Unknown)
            else f"{line.place}: '{line}' leaves M_ in a form that is not known"
        )
        fields = matlab.fields_of(new) if isinstance(new, Struct) and new.items.size == 1 else {}
        self._own_fields = {
            name: value
            for name, value in fields.items()
            if name not in (*old, *_MATRICES) or name in self._own_fields
        }

        def doubt(field: str) -> str:
            return value.doubt if isinstance(value := fields.get(field), Unknown) else lost

        names = d.named("parameters")
        d.graph.spend(len(names))
        before, after = (entries(each.get("params"), (len(names),)) for each in (old, fields))
        for k, name in enumerate(names):
            if after is None or before is None:
                d.set_value(name, Value(doubt=doubt("params")))
            elif after[k] is not before[k]:
                value = from_matlab(d, after[k])
                d.set_value(name, value._replace(inputs=value.inputs - {name}))
        for field, kind in _MATRICES.items():
            if fields.get(field) is not old.get(field) and not self._take_in_matrix(
                kind, old.get(field), fields.get(field)
            ):
                d.covariance_doubts[kind] = doubt(field)
                self.warn(line, f"'{line}' is not run, so any covariance that it sets is left out.")

    def _take_in_matrix(self, kind: str, old: Stored | None, new: Stored | None) -> bool:
        d = self._d
        names = d.named("varexo") if kind == "varexo" else d.observables
        before, after = (entries(each, (len(names), len(names))) for each in (old, new))
        if old is None or after is None:
            return False
        d.matlab.spend(after.size)
        d.covariance_doubts.pop(kind, None)
        moved = np.ones(after.shape, bool) if before is None else before != after
        for k in np.flatnonzero(moved.diagonal()):
            variance = from_matlab(d, after[k, k])
            size = math.sqrt(variance.number) if variance.number >= 0 else math.nan
            set_size(d, names[k], variance._replace(number=size))
        for i, j in combinations(range(len(names)), 2):
            if moved[i, j] or moved[j, i]:
                set_covariance(
                    d, names[i], names[j], from_matlab(d, after[i, j] if moved[i, j] else after[j, i])
                )
        return True


def _differences(
    path: str, old: Stored | None, new: Stored | None, depth: int = 0
) -> Iterator[tuple[str, Stored | None]]:
    """The dotted name and the new value of each field that has changed. One that has gone is None."""
    old = old.value if isinstance(old, Deferred) and depth == 0 else old
    if old is new:
        return
    if not (isinstance(new, Struct) and new.items.size == 1 and depth < 3):
        yield path, new
        return
    before = matlab.fields_of(old) if isinstance(old, Struct) and old.items.size == 1 else {}
    after = matlab.fields_of(new)
    for name in filter(None, before | after):
        yield from _differences(f"{path}.{name}", before.get(name), after.get(name), depth + 1)


def _as_written(value: Stored) -> str:
    """An option's value, as a command would give it; "?" if that cannot be told."""
    try:
        known = matlab.known(value)
        if matlab.is_text(known):
            return matlab.text_of(known)
        if not matlab.parts(known).size:
            return "[]"
        return f"{matlab.numbers_of(matlab.as_array(known)).item():.15g}".replace("nan", "?")
    except (CannotFollow, ValueError):
        return "?"
