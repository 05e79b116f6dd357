"""Model text, and the place in the user's files from which each line came."""

import re
from bisect import bisect_right
from os.path import isfile
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .text import decode, read_bytes

MAX_MEGABYTES = 2  # of a file
MAX_LINES = 100_000
MAX_CHARACTERS = MAX_MEGABYTES * 2**20  # of the text after macro expansion

# What word processors and PDFs put in place of spaces and minus signs, and marks that show as nothing.
_PLAIN = str.maketrans(
    {"\u2212": "-"} | dict.fromkeys("\xa0\u2009\u202f\u3000\f\v\x1a", " ") | dict.fromkeys("\u200b")
)


class SourceLine(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self}: {message}")


class ModelText:
    """Text with no macro directives left in it."""

    def __init__(self, text: str, places: list[SourceLine]) -> None:
        self.text = text
        self._places = places  # one for each line
        self._starts = [match.end() for match in re.finditer("\n", text)]

    def place(self, offset: int) -> SourceLine:
        return self._places[bisect_right(self._starts, offset)]

    def error(self, offset: int, message: str) -> InputError:
        return self.place(offset).error(message)


def read_text(path: Path) -> str:
    """A file's text, in whichever ordinary encoding it is, with plain line ends."""
    if not isfile(path):
        raise InputError(f"{path} is not a file. Name the model's .mod file.")
    text = decode_source(read_bytes(path, MAX_MEGABYTES), path)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} has more lines than the limit of {MAX_LINES:,}.")
    return text


def decode_source(raw: bytes, path: Path) -> str:
    return decode(raw, path).translate(_PLAIN)


def excerpt(text: str) -> str:
    """Text cut to fit in a message, on one line and with nothing that a terminal would obey."""
    line = "".join(c if c.isprintable() else "?" for c in " ".join(text[:400].split()))
    return line if len(line) <= 60 else line[:57] + "..."
