"""Statements and blocks, from the pieces of a text."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

from lark import Lark, Tree
from lark.exceptions import UnexpectedInput

from ..source import SourceLine, excerpt
from .errors import CannotFollow
from .tokens import CLAUSES, ENDS, OPENERS, pieces

MAX_DEPTH = 50
"""Of blocks."""
MAX_CODE = 200_000
"""Characters of a statement, besides its matrices of plain numbers."""

Syntax = Tree[Any]


@dataclass(eq=False)
class Line:
    """A statement, or the heading of a block or of one of its clauses."""

    place: SourceLine
    text: str  # as it was written
    keyword: str = ""
    code: str = ""
    foreign: object = None
    """A statement of another language, which the host carries out."""

    @cached_property
    def length(self) -> int:
        return len(re.sub("`[^`]*`", "", self.code))

    @cached_property
    def _tree(self) -> Syntax | None:
        code = self.code
        if self.keyword in ("for", "parfor") and code.startswith("("):
            code = code[1:-1]
        try:
            return _parser().parse(code) if self.length <= MAX_CODE else None
        except UnexpectedInput:
            return None

    @property
    def tree(self) -> Syntax:
        if self._tree is None:
            raise CannotFollow("its syntax is not understood")
        return self._tree

    def __str__(self) -> str:
        return excerpt(self.text)


class Clause(NamedTuple):
    heading: Line
    body: list["Statement"]


@dataclass(eq=False)
class Block:
    clauses: list[Clause]
    closed: bool = False

    @property
    def heading(self) -> Line:
        return self.clauses[0].heading


Statement = Line | Block


class Function(NamedTuple):
    name: str
    inputs: list[str]
    outputs: list[str]
    body: list[Statement]


@dataclass
class Program:
    """A file: a script's statements, or none if it starts with a function; and its functions."""

    statements: list[Statement] = field(default_factory=list)
    functions: dict[str, Function] = field(default_factory=dict)
    unclosed: Line | None = None


@cache
def _parser() -> Lark:
    return Lark.open("grammar.lark", rel_to=__file__, parser="lalr", lexer="basic")


def lines_of(text: str, first: SourceLine, one_line: bool = False) -> Iterator[Line]:
    """`first` is the place of the text's first line, and with `one_line` of them all."""
    line, counted = first.line, 0
    for piece in pieces(text):
        line, counted = line + (0 if one_line else text.count("\n", counted, piece.start)), piece.start
        yield Line(first._replace(line=line), text[piece.start : piece.end], piece.keyword, piece.code)


def program_of(lines: Iterable[Line]) -> Program:
    """An `end` or a clause that belongs to no block is left as a line, which is an error if it is reached."""
    program, blocks = Program(), list[Block]()
    for line in lines:
        if line.keyword == "function" and len(blocks) == 1 and blocks[0].heading.keyword == "function":
            blocks.pop()  # The functions of a file need no `end`.
        body = blocks[-1].clauses[-1].body if blocks else program.statements
        if line.keyword in OPENERS:
            if len(blocks) == MAX_DEPTH:
                raise line.place.error(f"MATLAB blocks are nested more than {MAX_DEPTH} deep.")
            blocks.append(Block([Clause(line, [])]))
            if line.keyword == "function":
                function = _function(line, blocks[-1].clauses[0].body)
                program.functions.setdefault(function.name, function)
            else:
                body.append(blocks[-1])
        elif blocks and line.keyword in ENDS:
            blocks.pop().closed = True
        elif blocks and line.keyword in CLAUSES:
            blocks[-1].clauses.append(Clause(line, []))
        else:
            body.append(line)
    program.unclosed = next((b.heading for b in blocks if b.heading.keyword != "function"), None)
    return program


def _function(heading: Line, body: list[Statement]) -> Function:
    outputs, _, rest = heading.code.rpartition("=")
    name, *inputs = re.findall(r"\w+|~", rest) or [""]
    return Function(name, inputs, re.findall(r"\w+", outputs), body)


def lines_within(statement: Statement) -> Iterator[Line]:
    if isinstance(statement, Line):
        yield statement
        return
    for heading, body in statement.clauses:
        yield heading
        for inner in body:
            yield from lines_within(inner)
