"""Dynare files to models."""

from collections.abc import Mapping
from os.path import exists
from pathlib import Path

from ...errors import InputError, suggestion
from ..matlab.folder import Folder
from ..model import Model
from ..source import ModelText, SourceLine
from .assembly import assemble
from .description import Description
from .graph import MAX_NODES, TooLarge
from .macros import expand
from .reader import MAX_BLOCK_TEXT, read
from .system import MAX_VARIABLES

_BUNDLED = Path(__file__).parents[1] / "bundled"


def bundled_models() -> list[str]:
    """The names that `load_model` takes in place of a path."""
    return sorted(path.stem for path in _BUNDLED.glob("*.mod"))


def load_model(
    file: str | Path, define: Mapping[str, object] | None = None, calibrate: Mapping[str, float] | None = None
) -> Model:
    """Read a .mod file, or a bundled model by name.

    `define` sets macro variables. `calibrate` sets values as if the file did, and stops their estimation.
    """
    bundled = str(file) in bundled_models()
    path = _BUNDLED / f"{file}.mod" if bundled else Path(file)
    if not exists(path):
        raise InputError(
            f"There is no model file '{file}'. Give a path, or one of {', '.join(bundled_models())}."
            + suggestion(path.name, bundled_models())
        )
    d = Description(expand(path, define or {}), path.stem, calibrate or {}, Folder(path.parent))
    return _build(d, bundled, lenient=False)


def parse_model(text: str, name: str, calibrate: Mapping[str, float] | None = None, files: str = "") -> Model:
    """Rebuild a model from its `text`, which has no macro directives, and its `files`."""
    places = [SourceLine(name, line + 1) for line in range(text.count("\n") + 1)]
    d = Description(ModelText(text, places), name, calibrate or {}, Folder.from_json(files))
    return _build(d, name in bundled_models(), lenient=True)


def _build(d: Description, bundled: bool, lenient: bool) -> Model:
    try:
        with d.matlab.session():
            read(d, lenient)
            return assemble(d, bundled)
    except TooLarge:
        raise InputError(
            f"{d.source.place(0).file} is too large: a model may have {MAX_VARIABLES:,} variables, counting "
            f"one for each period of a long lead or lag, and {MAX_NODES:,} operations with its derivatives, "
            f"and its statements may hold {MAX_BLOCK_TEXT:,} characters."
        ) from None
