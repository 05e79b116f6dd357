"""Dynare files to models."""

from collections.abc import Mapping
from os.path import exists, isfile
from pathlib import Path
from typing import Any

from ...errors import InputError, suggestion
from ..model import Model
from .assembly import assemble
from .graph import MAX_NODES, TooLarge
from .macros import expand
from .reader import read
from .source import Place, Source
from .system import MAX_VARIABLES

_BUNDLED = Path(__file__).parents[1] / "bundled"


def bundled_models() -> list[str]:
    """The names that `load_model` takes in place of a path."""
    return sorted(path.stem for path in _BUNDLED.glob("*.mod"))


def load_model(
    file: str | Path, define: Mapping[str, Any] | None = None, calibrate: Mapping[str, float] | None = None
) -> Model:
    """Read a .mod file, or a bundled model by name.

    `define` sets macro variables. `calibrate` sets values as if the file did, and stops their estimation.
    """
    path = _BUNDLED / f"{file}.mod" if str(file) in bundled_models() else Path(file)
    if not exists(path):
        raise InputError(
            f"There is no model file '{file}'. Give a path, or one of {', '.join(bundled_models())}."
            + suggestion(path.name, bundled_models())
        )
    return _build(expand(path, define or {}), path.stem, calibrate or {}, path)


def parse_model(text: str, name: str, calibrate: Mapping[str, float] | None = None) -> Model:
    """Rebuild a model from its `text`, which has no macro directives."""
    places = [Place(name, line + 1) for line in range(text.count("\n") + 1)]
    return _build(Source(text, places), name, calibrate or {}, None)


def _build(source: Source, name: str, calibrate: Mapping[str, float], path: Path | None) -> Model:
    try:
        description = read(source, calibrate)
        if path and description.model_place:
            _refuse_companions(path, description.model_place, bool(description.estimates))
        return assemble(description, name)
    except TooLarge:
        raise InputError(
            f"{source.place(0).file} is too large: a model may have {MAX_VARIABLES:,} variables, counting one"
            f" for each period of a long lead or lag, and {MAX_NODES:,} operations, with its derivatives."
        ) from None


def _refuse_companions(path: Path, place: Place, estimated: bool) -> None:
    """Dynare runs these MATLAB files unasked, because of their names."""
    if isfile(companion := path.with_name(f"{path.stem}_steadystate.m")):
        raise place.error(
            f"this model's steady state comes from {companion.name}, and MATLAB cannot be run here. Move that"
            " file away. Then write its formulas in a steady_state_model block, or give guesses in initval"
            " and the parameters that it sets under `calibrate` in the job file."
        )
    if estimated and isfile(companion := path.with_name(f"{path.stem}_prior_restrictions.m")):
        raise place.error(
            f"{companion.name} restricts this model's prior, and MATLAB cannot be run here. Move that file"
            " away, and use bounds in estimated_params instead."
        )
