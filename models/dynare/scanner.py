"""Cuts a file into statements, and drops its comments.

As in Dynare, a statement that starts with a keyword or a declared name runs to its semicolon. Anything
else is MATLAB, to the end of the line.
"""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from ..source import ModelText, excerpt
from .keywords import BLOCKS, KEYWORDS
from .syntax import MAX_NESTING

MAX_STATEMENTS = 30_000

_COMMENT = r"(?://|%)[^\n]*|/\*(?s:.*?)(?:\*/|\Z)"
_GAP = re.compile(rf"(?:[\s;]+|{_COMMENT})*+")
_WORD = re.compile(r"([A-Za-z_]\w*)\s*(=(?!=))?", re.ASCII)
_DYNARE = re.compile(rf"""(?P<comment>{_COMMENT})|'[^'\n]*'|"[^"\n]*"|\$[^$]*\$|;""")
_MATLAB_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*\""""  # a quote after a value transposes it
_MATLAB = re.compile(rf"(?P<comment>{_COMMENT})|\.\.\.[^\n]*\n?|{_MATLAB_STRING}|[][(){{}};,\n]|\Z")
_VERBATIM_END = re.compile(r"end\s*;")
_COMMENT_MARK = re.compile(r"^[ \t]*%\{[ \t]*$", re.MULTILINE)
_COMMENT_END = re.compile(r"^[ \t]*%\}[ \t]*$", re.MULTILINE)


class Statement(NamedTuple):
    keyword: str  # in lower case; "=" for an assignment to a declared name, and "" for MATLAB
    text: str  # with spaces in place of comments, so that offsets hold
    offset: int
    body: tuple["Statement", ...] = ()  # of a block


class Scanner:
    def __init__(self, source: ModelText, declared: Container[str]) -> None:
        self._text = source.text
        self._error = source.error
        self._declared = declared  # grows while the file is read
        self._at = 0
        self._count = 0

    def statements(self) -> Iterator[Statement]:
        while self._skip():
            word = _WORD.match(self._text, self._at)
            keyword = word[1].lower() if word and not word[2] else ""
            if keyword == "verbatim":
                self._dynare(keyword)
                yield from self._verbatim()
            elif keyword in KEYWORDS:
                statement = self._dynare(keyword)
                yield (
                    statement._replace(body=tuple(self._body(statement))) if keyword in BLOCKS else statement
                )
            elif word and word[1] in self._declared:
                yield self._dynare("=")
            else:
                yield from self._matlab()

    def _skip(self) -> bool:
        """Move to the start of the next statement, if there is one."""
        gap = _GAP.match(self._text, self._at)
        assert gap is not None
        self._at = gap.end()
        if self._at == len(self._text):
            for comment in re.finditer(_COMMENT, gap[0]):
                if comment[0].startswith("/*") and not comment[0][2:].endswith("*/"):
                    raise self._error(gap.start() + comment.start(), "/* is never closed by */.")
        return self._at < len(self._text)

    def _statement(self, keyword: str, text: str, start: int) -> Statement:
        self._count += 1
        if self._count > MAX_STATEMENTS:
            raise self._error(start, f"a model may have at most {MAX_STATEMENTS:,} statements.")
        return Statement(keyword, text.rstrip(), start)

    def _take(self, end: re.Match[str]) -> str:
        """Move past the mark that ends a statement, and give the text before it with its comments blanked."""
        text = self._text[self._at : end.start()]
        self._at = end.end()
        return end.re.sub(lambda part: re.sub(".", " ", part[0]) if part["comment"] else part[0], text)

    def _dynare(self, keyword: str) -> Statement:
        start = self._at
        for match in _DYNARE.finditer(self._text, start):
            if match[0] == ";":
                return self._statement(keyword, self._take(match), start)
        raise self._error(start, f"'{excerpt(self._text[start:])}' does not end with ';'.")

    def _body(self, opening: Statement) -> Iterator[Statement]:
        while self._skip():
            statement = self._dynare(opening.keyword)
            if statement.text.lower() == "end":
                return
            if re.match(r"end\s+\w", statement.text, re.IGNORECASE):
                raise self._error(statement.offset, "'end' needs a ';' after it.")
            if re.search(r"\send\Z", statement.text, re.IGNORECASE):
                raise self._error(statement.offset + len(statement.text), "a ';' is missing before 'end'.")
            if statement.text.lower() in BLOCKS and statement.text not in self._declared:
                break
            yield statement
        raise self._error(opening.offset, f"this {opening.keyword} block has no 'end;'.")

    def _verbatim(self) -> Iterator[Statement]:
        while True:
            before = self._at
            if not self._skip():
                return  # as in Dynare, it may run to the end of the file
            while mark := _COMMENT_MARK.search(self._text, before, self._at):
                closing = _COMMENT_END.search(self._text, mark.end())
                before = closing.end() if closing else len(self._text)
            if before > self._at:
                self._at = before
            elif end := _VERBATIM_END.match(self._text, self._at):
                self._at = end.end()
                return
            else:
                yield from self._matlab()

    def _matlab(self) -> Iterator[Statement]:
        """The statements of one line, which an open square or curly bracket continues."""
        brackets: list[str] = []
        for match in _MATLAB.finditer(self._text, self._at):
            mark = match[0]
            if mark in ("(", "[", "{"):
                brackets.append(mark)
                if len(brackets) > MAX_NESTING:
                    raise self._error(self._at, f"brackets are nested more than {MAX_NESTING} deep.")
            elif mark in (")", "]", "}"):
                del brackets[-1:]
            elif mark == "" and brackets:
                raise self._error(self._at, f"the '{brackets[0]}' here is never closed.")
            elif mark in ("", "\n", ";", ",") and not brackets:
                if text := self._take(match).lstrip():
                    yield self._statement("", text, match.start() - len(text))
                if mark in ("", "\n"):
                    return
