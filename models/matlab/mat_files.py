"""The variables of a .mat file, as MATLAB or Octave saves it."""

import re
from base64 import b64decode
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..data.formats import OCTAVE_MARK, is_binary_mat, unpack
from ..data.matlab import octave_variables
from ..text import decode
from .values import Cell, Stored, Struct, Unknown, objects


def is_mat_file(path: Path, raw: bytes) -> bool:
    return raw.startswith(OCTAVE_MARK) or is_binary_mat(raw, path)


def variables_in(path: Path, raw: bytes, unreadable: Unknown) -> dict[str, Stored]:
    """`unreadable` stands for objects, sparse matrices, and arrays of more than two dimensions."""
    if not raw.startswith(OCTAVE_MARK):
        return {
            name: _decoded(item, unreadable) for name, item in unpack("MATLAB workspace", raw, path).items()
        }
    text = decode(raw, path)
    matrices = octave_variables(text, path)
    if len(matrices) != len(re.findall("^# name: ", text, re.MULTILINE)):
        raise InputError(f"{path} holds more than numbers in Octave's own format. Save it with -v7.")
    return {name: np.array(rows, dtype=float, ndmin=2) for name, rows in matrices.items()}


def _decoded(item: Any, unreadable: Unknown) -> Stored:
    match item:
        case ["cell", shape, items]:
            return Cell(objects((_decoded(each, unreadable) for each in items), shape))
        case ["struct", shape, items]:
            fields = ({name: _decoded(each, unreadable) for name, each in one.items()} for one in items)
            return Struct(objects(fields, shape))
        case [kind, shape, text]:
            return np.frombuffer(b64decode(text), kind).reshape(shape)
    return unreadable
