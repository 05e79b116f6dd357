"""Goes through a file's statements, as Dynare does: first those that make the model, then the rest as a
script.

The script may change its values between commands. The model is taken as it stands at the first
`estimation`, or failing that at the first `stoch_simul`, or failing that at the end.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress

from ...errors import InputError, suggestion
from ..matlab.errors import CannotFollow
from ..matlab.syntax import Block, Line, Program, lines_of, lines_within, program_of
from ..source import ModelText, SourceLine, excerpt
from . import keywords
from .calibration import read_assignment, read_homotopy, read_initial_values
from .declarations import read_declaration
from .description import Description, Setting
from .estimates import read_estimates
from .expressions import UnknownName
from .external_functions import declare_external_function
from .graph import TooLarge
from .heteroskedasticity import read_heteroskedasticity
from .model_block import read_model, read_observation_trends, read_steady_state_model
from .options import read_data_command, read_options
from .planner import read_discount, read_objective, read_planner
from .removals import apply_start_options, read_removal
from .results import settle_steady_state
from .scanner import Scanner, Statement
from .shocks import read_shocks
from .syntax import Fault
from .workspace import Workspace, add_dynare_functions

MAX_BLOCK_TEXT = 400_000  # characters in all blocks, without spaces and comments

Reading = Callable[[Description], None]

# Dynare's preprocessor takes these in wherever they stand, even within MATLAB's `if`.
_STRUCTURE: dict[str, Reading] = {
    **dict.fromkeys(keywords.DECLARATIONS, read_declaration),
    **dict.fromkeys(keywords.REMOVALS, read_removal),
    "model": read_model,
    "steady_state_model": read_steady_state_model,
    "planner_objective": read_objective,
    "external_function": declare_external_function,
}
_NUMBERS: dict[str, Reading] = {
    "=": read_assignment,
    "shocks": read_shocks,
    "initval": read_initial_values,
    "endval": read_initial_values,
    "homotopy_setup": read_homotopy,
}
_ESTIMATION: dict[str, Reading] = {
    "observation_trends": read_observation_trends,
    "heteroskedastic_shocks": read_heteroskedasticity,
} | {keyword: read_estimates for keyword in keywords.READ_BLOCKS if keyword.startswith("estimated_params")}
_REWRITING = ("var_", "pac_", "trend_component")  # these change the equations from anywhere
_CHANGE = re.compile(r"set_param_value|set_shock_stderr_value|M_\.(params|Sigma_e)[^=]{0,200}=(?!=)")


class _Taken(Exception):
    """The script has reached the command at which the model is taken."""


def read(d: Description, lenient: bool) -> None:
    """`lenient` is for a text that has been read before, by a release that may have allowed more."""
    _check_size(d.source)
    try:
        lines = list(_structure(d))
        apply_start_options(d)
        _Script(d, lines, lenient).follow()
    except Fault as fault:
        cure = _cure(d, fault) if isinstance(fault, UnknownName) else ""
        raise d.place_at(fault.offset).error(f"{fault}{cure}") from None


def _check_size(source: ModelText) -> None:
    """Before anything is parsed, which takes longer."""
    size = 0
    declared: set[str] = set()
    with suppress(InputError):  # the full reading reports the first fault
        for statement in Scanner(source, declared).statements():
            size += sum(len(line.text.replace(" ", "")) for line in statement.body)
            if statement.keyword == "parameters":
                declared.update(re.findall(r"\w+", re.sub(r"'[^']*'|\$[^$]*\$", " ", statement.text)))
    if size > MAX_BLOCK_TEXT:
        raise TooLarge


def _cure(d: Description, fault: UnknownName) -> str:
    near = suggestion(fault.name, [*d.kinds, *d.locals])
    if re.search(rf"^\s*{re.escape(fault.name)}\s*=", d.source.text[: d.statement.offset], re.MULTILINE):
        return " It is only a MATLAB variable: add it to `parameters`."
    if fault.called:
        return f"{near} If it is a MATLAB function, declare it by external_function."
    return near or " Add it to `var`, `varexo` or `parameters`."


def _structure(d: Description) -> Iterator[Line]:
    """Read the statements that make the model, and give the others as lines of a MATLAB script."""
    for statement in Scanner(d.source, d.kinds).statements():
        d.statement = statement
        keyword, text = statement.keyword, statement.text
        if keyword in keywords.BLOCKS:
            d.count_reading()
            if not re.fullmatch(r"\w+\s*(\(.*\))?", text, re.DOTALL):
                raise Fault(f"a ';' is missing after {keyword}.")
        if keyword in keywords.PLANNERS:
            read_planner(d)
        if keyword in _STRUCTURE:
            _STRUCTURE[keyword](d)
        elif keyword in keywords.REFUSED and keyword.startswith(_REWRITING):
            raise _unsupported(keyword)
        elif keyword:
            yield Line(d.place, text, foreign=statement)
        else:
            d.graph.spend(100 + min(20 * len(text), len(text) + 2000))
            yield from lines_of(text, d.place, one_line=True)


def _unsupported(keyword: str) -> Fault:
    return Fault(f"{keyword} is not supported. {keywords.REFUSED[keyword]}")


def _keyword(line: Line) -> str:
    return line.foreign.keyword if isinstance(line.foreign, Statement) else ""


class _Script:
    """Follows the statements up to the command `_last`, at which the model is taken."""

    def __init__(self, d: Description, lines: list[Line], lenient: bool) -> None:
        self._d, self._lines, self._lenient = d, lines, lenient
        self._last = "estimation" if "estimation" in map(_keyword, lines) else "stoch_simul"
        self._changed = self._matlab_after = False  # what has been met since
        self._obstacles: dict[str, SourceLine] = {}  # to a likelihood

    def follow(self) -> None:
        d, program = self._d, program_of(self._lines)
        add_dynare_functions(d)
        d.matlab.host = Workspace(d, self._obey, self._lenient)
        d.matlab.base.functions = program.functions
        self._find_steady_code()
        try:
            d.matlab.run(program.statements)
        except _Taken:
            self._afterwards(program, d.statement)
        else:
            if program.unclosed:
                raise program.unclosed.place.error("this MATLAB block has no 'end'.")
        for line in self._lines:
            if _keyword(line) in keywords.PLANNERS and not d.discount_given:
                with d.reading(line.foreign):
                    read_discount(d)
        for keyword, place in self._obstacles.items():
            if d.estimating or d.estimates:
                raise place.error(
                    f"{keyword} changes the likelihood in a way that is not supported. Remove it."
                )

    def _find_steady_code(self) -> None:
        """Dynare runs these files unasked, because of their names."""
        d = self._d
        try:
            d.steady_code = d.matlab.find_program(f"{d.name}_steadystate") or d.steady_code
        except CannotFollow as error:
            raise InputError(f"{error}.") from None
        if isinstance(d.steady_code, Program):
            d.closed_form, d.early = None, {}
        estimated = any(_keyword(line) == "estimated_params" for line in self._lines)
        if estimated and d.matlab.folder.find(name := f"{d.name}_prior_restrictions.m"):
            raise (d.model_place or d.place).error(
                f"{name} restricts this model's prior, which is not supported. Move that file away, and use "
                "bounds in estimated_params instead."
            )

    def _obey(self) -> None:
        d = self._d
        keyword, text = d.statement.keyword, d.statement.text
        if keyword in keywords.REFUSED:
            raise _unsupported(keyword)
        if reading := _NUMBERS.get(keyword) or _ESTIMATION.get(keyword):
            return reading(d)
        if keyword in keywords.PLANNERS:
            read_discount(d)
        if keyword in keywords.STEADY_COMMANDS:
            read_options(d)
            settle_steady_state(d)
        elif "=" in text.rpartition(")")[2]:
            raise Fault(f"a ';' is missing in '{excerpt(text)}'.")
        if keyword in keywords.DATA_COMMANDS and self._last == "estimation":
            read_options(d)
        if keyword == "data":
            read_data_command(d)
        if keyword in keywords.LIKELIHOOD_BLOCKS:
            self._obstacles.setdefault(keyword, d.place)
        if keyword == "unit_root_vars":
            d.options["diffuse_filter"] = Setting("1", d.place)
        if keyword not in ("estimation", "ramsey_model"):
            d.skip(keyword)
        if ("stoch_simul" if keyword.endswith("_policy") else keyword) == self._last:
            d.estimating, d.branch_doubt = keyword == "estimation", ""
            raise _Taken
        return None

    def _afterwards(self, program: Program, taken: Statement) -> None:
        """The statements that follow the command at which the model was taken."""
        d, place = self._d, self._d.place
        first = next(line for line in self._lines if line.foreign is taken)
        for block in (each for each in program.statements if isinstance(each, Block)):
            within = list(lines_within(block))
            if first in within and any(
                each.keyword in ("for", "while") for each in within[: within.index(first)]
            ):
                d.warn(
                    f"if this {self._last} is in a loop, the model is taken as it stands in the first turn."
                )
        for line in self._lines[self._lines.index(first) + 1 :]:
            with d.reading(line.foreign) if line.foreign else d.placed_at(line.place):
                self._later(line, place)

    def _later(self, line: Line, taken: SourceLine) -> None:
        d, keyword = self._d, _keyword(line)
        if keyword in _ESTIMATION and not d.estimating:
            return _ESTIMATION[keyword](d)
        if keyword in keywords.LIKELIHOOD_BLOCKS and not d.estimating:
            self._obstacles.setdefault(keyword, d.place)
        if keyword in ("", "=") and (target := re.match(r"([^=]*)=(?!=)", line.text)):
            d.set_later |= dict.fromkeys(re.findall(r"[\w.]+", target[1]), d.place)
        changes = keyword in (*_NUMBERS, *_ESTIMATION, "estimation") or _CHANGE.match(line.text)
        if changes and not self._changed:
            self._changed = True
            d.warn(
                "this and later changes are not applied: the model is taken as it stands at the first"
                f" {self._last}, in {taken}."
            )
        if keyword:
            d.skip(line.text if keyword == "=" else keyword)
        elif not self._matlab_after and not line.keyword:
            self._matlab_after = True
            d.skip("all MATLAB code from here on")
        return None
