"""The two parsers, and their errors in plain words."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any, Protocol

from lark import Lark
from lark.exceptions import UnexpectedInput

from ..source import excerpt

MAX_NESTING = 200  # of brackets
MAX_STATEMENT = 200_000  # characters

_DYNARE_RULES = [
    *("declaration", "model_line", "assignment", "formula"),
    *("trend", "shock_line", "estimated", "command"),
]
_MACRO_RULES = ["definition", "loop", "value"]


class Syntax(Protocol):
    """A tree of lark's. Which children are tokens, trees or None is known to the grammar alone."""

    data: str
    children: list[Any]

    def iter_subtrees(self) -> Iterator["Syntax"]: ...


class Fault(Exception):
    """Something wrong in a statement, at a token or so many characters in. The reader adds its place."""

    def __init__(self, message: str, at: str | int = 0) -> None:
        super().__init__(message)
        self.offset = at if isinstance(at, int) else getattr(at, "start_pos", 0)


@cache
def _parser(macro: bool) -> Lark:
    grammar, rules = ("macro.lark", _MACRO_RULES) if macro else ("grammar.lark", _DYNARE_RULES)
    return Lark.open(grammar, rel_to=__file__, parser="lalr", start=rules)


def parse(text: str, start: str) -> Syntax:
    """The syntax tree of `text`, read as the rule `start` of either grammar."""
    if len(text) > MAX_STATEMENT:
        raise Fault(f"this statement is over {MAX_STATEMENT:,} characters long. Split it.")
    depth = 0
    for bracket in re.finditer(r"[][()]", text):
        depth += 1 if bracket[0] in "([" else -1
        if depth > MAX_NESTING:
            raise Fault(f"brackets are nested more than {MAX_NESTING} deep.", bracket.start())
    try:
        return _parser(start in _MACRO_RULES).parse(text, start)
    except UnexpectedInput as error:
        raise _explain(text, error, depth) from None


def _explain(text: str, error: UnexpectedInput, unclosed: int) -> Fault:
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        cure = " A bracket is not closed." if unclosed > 0 else ""
        return Fault(f"syntax error: '{excerpt(text[-50:])}' ends too soon.{cure}", len(text.rstrip()))
    offset = error.pos_in_stream or 0
    before = text[:offset].rstrip()
    found = excerpt(str(token or text[offset]))
    cure = " Is a ';' missing at the end of the line before?" if "\n" in text[len(before) : offset] else ""
    after = f" after '{excerpt(before[-40:])}'" if before else ""
    return Fault(f"syntax error: unexpected '{found}'{after}.{cure}", offset)


def tags(tree: Syntax | None) -> Iterator[tuple[str, Any]]:
    """The `key = value` of a list in brackets: each key in lower case, and its token or tree, or None."""
    for tag in tree.children if tree else ():
        key, value = tag.children
        yield key.lower(), value


def number(text: str) -> float:
    """A numeric literal; Dynare allows Fortran's exponent letter."""
    return float(text.lower().replace("d", "e"))
