"""Goes through a file's statements in order, as Dynare does.

A file is a script, and may change its values between commands. The model is taken as it stands at the
first `estimation`, or failing that at the first `stoch_simul`, or failing that at the end.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress

from ...errors import InputError
from . import keywords
from .calibration import read_assignment, read_initial_values, settle_steady_state
from .declarations import read_declaration
from .description import Description, Value
from .estimates import read_estimates
from .graph import TooLarge
from .matlab import Matlab, split_assignment
from .model_block import read_model, read_observation_trends, read_steady_state_model
from .options import read_options
from .planner import read_objective, read_ramsey
from .scanner import Scanner, Statement
from .shocks import read_shocks
from .source import Place, Source
from .syntax import Fault, excerpt

MAX_BLOCK_TEXT = 400_000  # characters in all blocks, without spaces and comments

Reading = Callable[[Description, Statement], None]

# Dynare's preprocessor takes these in wherever they stand, even within MATLAB's `if`.
_STRUCTURE: dict[str, Reading] = dict.fromkeys(keywords.DECLARATIONS, read_declaration) | {
    "model": read_model,
    "steady_state_model": read_steady_state_model,
    "planner_objective": read_objective,
    "ramsey_model": read_ramsey,
}
_NUMBERS: dict[str, Reading] = {
    "=": read_assignment,
    "shocks": read_shocks,
    "initval": read_initial_values,
    "endval": read_initial_values,
}
_ESTIMATION: dict[str, Reading] = {"observation_trends": read_observation_trends} | {
    keyword: read_estimates for keyword in keywords.READ_BLOCKS if keyword.startswith("estimated_params")
}
_REWRITING = ("model_", "var_", "pac_", "discretionary")  # these change the equations from anywhere
_CHANGE = re.compile(r"set_param_value|set_shock_stderr_value|M_\.(params|Sigma_e)[^=]{0,200}=(?!=)")


def read(source: Source, calibrate: Mapping[str, float]) -> Description:
    """What a file says. Whether it has an `estimation` command decides where its values are taken."""
    estimating, size = False, 0
    declared: set[str] = set()
    with suppress(InputError):  # the full reading reports the first fault
        for statement in Scanner(source, declared).statements():
            estimating |= statement.keyword == "estimation"
            size += sum(len(line.text) - line.text.count(" ") for line in statement.body)
            if statement.keyword == "parameters":
                declared.update(re.findall(r"\w+", re.sub(r"'[^']*'|\$[^$]*\$", " ", statement.text)))
    if size > MAX_BLOCK_TEXT:
        raise TooLarge
    return _Reader(source, calibrate, "estimation" if estimating else "stoch_simul").read()


class _Reader:
    def __init__(self, source: Source, calibrate: Mapping[str, float], last: str) -> None:
        self._d = Description(source, calibrate)
        self._d.values.update({name: Value(float(value)) for name, value in calibrate.items()})
        self._matlab = Matlab(self._d)
        self._last = last  # the command at which the model is taken
        self._taken: Place | None = None
        self._changed = self._matlab_after = False  # what has been met since
        self._obstacles: list[tuple[str, Place]] = []

    def read(self) -> Description:
        d = self._d
        for statement in Scanner(d.source, d.kinds).statements():
            keyword, place = statement.keyword, d.source.place(statement.offset)
            if keyword in keywords.BLOCKS:
                self._check_opening(statement)
            if keyword == "ramsey_policy":
                read_ramsey(d, statement)
            if keyword in _STRUCTURE:
                _STRUCTURE[keyword](d, statement)
            elif keyword in keywords.REFUSED and (not self._taken or keyword.startswith(_REWRITING)):
                raise place.error(f"{keyword} is not supported. {keywords.REFUSED[keyword]}")
            elif self._taken:
                self._afterwards(statement, place)
            elif not keyword:
                self._matlab.read(statement)
            elif self._matlab.running:
                self._obey(statement, place)
        if not self._taken:
            self._matlab.finish()
        for keyword, place in self._obstacles:
            if d.estimating or d.estimates:
                raise place.error(
                    f"{keyword} changes the likelihood in a way that is not supported. Remove it."
                )
        return d

    def _check_opening(self, block: Statement) -> None:
        with self._d.reading(block):
            if not re.fullmatch(r"\w+\s*(\(.*\))?", block.text, re.DOTALL):
                raise Fault(f"a ';' is missing after {block.keyword}.")

    def _obey(self, statement: Statement, place: Place) -> None:
        d, keyword = self._d, statement.keyword
        if keyword in _NUMBERS or keyword in _ESTIMATION:
            (_NUMBERS | _ESTIMATION)[keyword](d, statement)
            return
        if keyword in keywords.STEADY_COMMANDS:
            read_options(d, statement)
            settle_steady_state(d, place)
        elif "=" in statement.text.rpartition(")")[2]:
            raise place.error(f"a ';' is missing in '{excerpt(statement.text)}'.")
        if keyword in keywords.DATA_COMMANDS and self._last == "estimation":
            read_options(d, statement)
        if keyword in keywords.LIKELIHOOD_BLOCKS:
            self._obstacles.append((keyword, place))
        if keyword == "unit_root_vars":
            d.options["diffuse_filter"] = ("1", place)
        if keyword.replace("ramsey_policy", "stoch_simul") == self._last:
            self._taken, d.estimating, d.branch_doubt = place, keyword == "estimation", ""
        if keyword != "estimation":
            d.skip(place, keyword)

    def _afterwards(self, statement: Statement, place: Place) -> None:
        """A statement that follows the command at which the model was taken."""
        d, keyword = self._d, statement.keyword
        if keyword in _ESTIMATION and not d.estimating:
            _ESTIMATION[keyword](d, statement)
            return
        if keyword in keywords.LIKELIHOOD_BLOCKS and not d.estimating:
            self._obstacles.append((keyword, place))
        if keyword in ("", "=") and (assignment := split_assignment(statement.text)):
            d.set_later.update(dict.fromkeys(re.findall(r"[\w.]+", assignment[0]), place))
        changes = keyword in (*_NUMBERS, *_ESTIMATION, "estimation") or _CHANGE.match(statement.text)
        if changes and not self._changed:
            self._changed = True
            d.warn(
                place,
                f"this and later changes are not applied: the model is taken as it stands at the first"
                f" {self._last}, in {self._taken}.",
            )
        if keyword:
            d.skip(place, statement.text if keyword == "=" else keyword)
        elif not self._matlab_after:
            self._matlab_after = True
            d.skip(place, "all MATLAB code from here on")
