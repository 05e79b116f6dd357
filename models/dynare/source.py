"""Model text, and the place in the user's files from which each line came."""

import codecs
import re
import unicodedata
from bisect import bisect_right
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError

MAX_CHARACTERS = 2_000_000  # of a file, and of the text after macro expansion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and PDFs put in place of spaces and minus signs, and marks that show as nothing.
_PLAIN = str.maketrans(
    {"\u2212": "-"} | dict.fromkeys("\xa0\u2009\u202f\u3000\f\v\x1a", " ") | dict.fromkeys("\ufeff\u200b")
)


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self}: {message}")


class Source:
    """Text with no macro directives left in it."""

    def __init__(self, text: str, places: list[Place]) -> None:
        self.text = text
        self._places = places  # one for each line
        self._starts = [match.end() for match in re.finditer("\n", text)]

    def place(self, offset: int) -> Place:
        return self._places[bisect_right(self._starts, offset)]


def read_text(path: Path) -> str:
    """A file's text, in whichever ordinary encoding it is, with plain line ends."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Name the model's .mod file.")
        with path.open("rb") as file:
            raw = file.read(MAX_CHARACTERS + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > MAX_CHARACTERS:
        raise InputError(f"{path} is larger than a model file may be ({MAX_CHARACTERS:,} bytes).")
    text = _decode(raw).rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Name the model's .mod file.")
    return unicodedata.normalize("NFC", re.sub("\r\r?\n|\r", "\n", text)).translate(_PLAIN)


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    for encoding, high_bytes in (("utf-16-le", raw[1::2]), ("utf-16-be", raw[::2])):
        if high_bytes.count(0) > 0.4 * len(raw):
            return raw.decode(encoding, "replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
