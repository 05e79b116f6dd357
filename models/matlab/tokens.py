"""Cuts MATLAB text into statements, and settles all that depends on spaces and on what comes before.

That is: whether a quote transposes, whether a space parts two items, and whether a line is a command.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

MAX_BRACKETS = 50

OPENERS = ("if", "for", "parfor", "while", "switch", "try", "function")
CLAUSES = ("elseif", "else", "case", "otherwise", "catch")
ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
JUMPS = ("break", "continue", "return")
_KEYWORDS = {*OPENERS, *CLAUSES, *ENDS, *JUMPS}
_ALONE = {"else", "otherwise", "try", *ENDS, *JUMPS}
"""These take nothing, so what follows on the line is the next statement."""

_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]\{[ \t]*$.*?(?:^[ \t]*[%#]\}[ \t]*$|\Z)", re.MULTILINE | re.DOTALL)
_CONTINUED = r"\.\.\.[^\n]*\n?"
_GAP = re.compile(rf"(?:[ \t]+|{_CONTINUED}|[%#][^\n]*)*+")
_NUMBER = r"(?:[0-9]+(?:\.(?![*/\\^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[A-Za-z_][A-Za-z0-9_]*|\.[*/\\^']|[-+*/^=~!<>]=|&&|\|\||(?s:.)")
_STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_NUMBERS = re.compile(rf"\[((?:[\s,;]*+[-+]?(?:{_NUMBER}|NaN|nan|NA|Inf|inf)(?=[\s,;\]]))++)[\s,;]*+\]")
_NOT_A_COMMAND = re.compile(r"[(=,;\n%#]|[-+*/^]=|\+\+|--\s*[;,\n]|[-+*/\\^.<>=~!&|:']+\s|\Z")
_WORD = re.compile(r"""(?:'[^'\n]*'|"[^"\n]*"|(?!\.\.\.)[^\s,;%])++""")


class Piece(NamedTuple):
    """A statement, or the heading of a block."""

    keyword: str  # "" if it has none
    code: str  # the rest, as the grammar reads it
    start: int
    end: int


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def pieces(text: str) -> Iterator[Piece]:
    text = _BLOCK_COMMENT.sub(lambda comment: re.sub(".", " ", comment[0]), text)
    at = 0
    while (at := _after_gap(text, at)) < len(text):
        if text[at] in ",;\n":
            at += 1
            continue
        first = _token(text, at)
        after = _after_gap(text, at + len(first))
        if first in _ALONE:
            piece = Piece(first, "", at, at + len(first))
        elif first in _KEYWORDS:
            piece = _Expression(text, after, heading=True).read()._replace(keyword=first, start=at)
        elif first == "!":
            piece = _command("system", text, at, after)
        elif first.isidentifier() and after > at + len(first) and not _NOT_A_COMMAND.match(text, after):
            piece = _command(first, text, at, after)
        else:
            piece = _Expression(text, at, heading=False).read()
        yield piece
        at = piece.end


def _after_gap(text: str, at: int) -> int:
    gap = _GAP.match(text, at)
    assert gap is not None
    return gap.end()


def _token(text: str, at: int) -> str:
    token = _TOKEN.match(text, at)
    return token[0] if token else ""


def _command(name: str, text: str, start: int, at: int) -> Piece:
    """`load data.txt` is `load('data.txt')`."""
    words, end = [], at
    while word := _WORD.match(text, at):
        words.append(quoted(re.sub("['\"]", "", word[0])))
        end, at = word.end(), _after_gap(text, word.end())
    return Piece("", f"{name} ( {' , '.join(words)} )", start, end)


class _Expression:
    """Reads to the end of a statement. A `heading` also ends where another statement begins on its line."""

    def __init__(self, text: str, start: int, heading: bool) -> None:
        self._text, self._start, self._at, self._heading = text, start, start, heading
        self._tokens: list[str] = []
        self._open: list[str] = []
        """Brackets: "[" for any in which spaces part items, "@" for a function's inputs, and else "("."""
        self._after_value = False

    def read(self) -> Piece:
        text, end = self._text, self._at
        while (at := _after_gap(text, self._at)) < len(text):
            token, spaced = _token(text, at), at > self._at
            if not self._open and (token in ",;\n" or self._begins_another(token)):
                break
            if self._open[-1:] == ["["] and self._after_value and spaced and self._begins_item(token, at):
                self._add(",")
            self._at = end = self._take(token, at)
            if len(self._open) > MAX_BRACKETS:
                return Piece("", "(", self._start, len(text))
        if self._tokens[-2:] in (["+", "+"], ["-", "-"]):
            self._tokens[-2:] = [f"{self._tokens[-1]}=", "1"]
        return Piece("", " ".join(self._tokens), self._start, end)

    def _begins_another(self, token: str) -> bool:
        starts = token.isidentifier() or token == "["
        return self._after_value and (token in ENDS or (self._heading and starts))

    def _begins_item(self, token: str, at: int) -> bool:
        """[a - b] has one item, and [a -b] two."""
        if token in "+-":
            return not self._text[at + 1 : at + 2].isspace()
        return token in "([{'\"@~!" or token[-1].isalnum() or token[0].isalnum() or token[0] == "_"

    def _take(self, token: str, at: int) -> int:
        """Add the token, or the string or matrix that it begins. Returns where that ends."""
        if token in "'\"" and not self._after_value and (string := _STRING.match(self._text, at)):
            self._add(quoted(string[0][1:-1].replace(token * 2, token)), value=True)
            return string.end()
        if token == "[" and (numbers := _NUMBERS.match(self._text, at)):
            self._add(f"`{numbers[1]}`", value=True)
            return numbers.end()
        if token in "([{":
            listing = token == "[" or (token == "{" and not self._after_value)
            self._open.append("[" if listing else "@" if self._tokens[-1:] == ["@"] else "(")
            self._add(token)
        elif token in ")]};\n":
            self._end_row_or_bracket(token)
        else:
            self._add(
                token.replace("!", "~"), value=token[-1].isalnum() or token[0].isalnum() or token[-1] in "_'"
            )
        return at + len(token)

    def _end_row_or_bracket(self, token: str) -> None:
        if self._open[-1:] == ["["]:
            self._settle_tilde()
            if self._tokens[-1] == ",":
                self._tokens.pop()
        elif token == "\n":
            return
        if token in ";\n":
            self._add(";")
        else:
            self._add(token, value=not self._open or self._open.pop() != "@")

    def _add(self, token: str, value: bool = False) -> None:
        if token == "," and self._open[-1:] == ["["]:
            self._settle_tilde()
            if self._tokens[-1] in ("[", "{", ";", ","):
                return
        self._tokens.append(token)
        self._after_value = value

    def _settle_tilde(self) -> None:
        """One that stands alone in a row is an output that is not wanted."""
        if self._tokens[-1] == "~":
            self._tokens[-1] = "?"
