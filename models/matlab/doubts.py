"""What becomes unknown when a statement cannot be followed: all that it might have set."""

import math
import re
from contextlib import suppress
from typing import TYPE_CHECKING

from .errors import CannotFollow
from .library.loading import NOT_DONE
from .syntax import Block, Line, Statement, Syntax, lines_within
from .tokens import JUMPS
from .tracing import Sources
from .values import Deferred, Handle, Stored, Struct, Traced, Unknown, fields_of, known, scalar, struct

if TYPE_CHECKING:
    from .interpreter import Interpreter

SETTING_ANY = ("load", "eval", "evalc", "evalin", "assignin", "run")
"""These functions can set any variable, and so can a script."""
_HARMLESS = (*NOT_DONE, "save", "error", "clear", "clearvars", "global", "addpath", "cd")
_REACHING = re.compile(r"^(set_\w+|assignin|evalin|M_) ")
_BRACKETED = re.compile(r'"(?:[^"]|"")*+"|\([^()]*\)|\{[^{}]*\}')


def cast_doubt(interpreter: "Interpreter", statement: Statement, doubt: str) -> None:
    scope, host = interpreter.scope, interpreter.host
    for line in lines_within(statement):
        interpreter.spend(1 + line.length / 20)
        if line.foreign is not None:
            host.carry_out(line, doubt)
            continue
        targets = _targets(line)
        called = "" if targets or line.keyword else _called(interpreter, line)
        spared = host.pass_over(line, doubt, called)
        if called in SETTING_ANY or (called and may_set_any(interpreter, line, called)):
            interpreter.spend(len(scope.variables) / 20)
            scope.doubt_all(doubt)
        if line is statement and len(targets) == 1 and _doubt_elements(interpreter, line, doubt):
            targets = []
        for name, *fields in targets:
            if name not in spared:
                scope.set(name, _with_unknown(scope.get(name), fields, doubt))
        host.after(line)


def may_set_any(interpreter: "Interpreter", line: Line, called: str) -> bool:
    """Whether a call may be of a script, or is of a function that reaches beyond its own variables."""
    if function := interpreter.scope.functions.get(called):
        functions = [function]
    elif program := interpreter.find_program(called):
        if program.statements:
            return True
        functions = list(program.functions.values())
    else:
        return line.code == called and called not in interpreter.library
    lines = [each for function in functions for part in function.body for each in lines_within(part)]
    interpreter.spend(len(lines) / 10)
    return any(_REACHING.search(each.code) for each in lines)


def leaves_block(block: Block) -> str:
    """The farthest jump that may be made out of a block, if any."""
    if any(line.keyword == "return" for line in lines_within(block)):
        return "return"
    if block.heading.keyword in ("for", "parfor", "while"):
        return ""
    for statement in (statement for _, body in block.clauses for statement in body):
        if (statement.keyword in JUMPS) if isinstance(statement, Line) else leaves_block(statement):
            return "break"
    return ""


def _targets(line: Line) -> list[list[str]]:
    """Each variable that a statement assigns, with the fields that lead to the part. It need not parse."""
    if line.keyword not in ("", "for", "parfor"):
        return []
    code = line.code.removeprefix("(") if line.keyword else line.code
    while (shorter := _BRACKETED.sub("#", code)) != code:
        code = shorter
    left = re.match(r"(.*?) [-+*/^]?= ", code)
    return (
        [re.findall(r"\w+", path) for path in re.findall(r"(?<!\. )\b\w+(?: \. \w+)*", left[1])]
        if left
        else []
    )


def _called(interpreter: "Interpreter", line: Line) -> str:
    name = line.code.partition(" ")[0]
    stored = interpreter.scope.get(name)
    harmless = (
        not isinstance(stored, Handle)
        if stored is not None
        else name in interpreter.without_effect or name in _HARMLESS
    )
    return "" if harmless or not name.isidentifier() else name


def _doubt_elements(interpreter: "Interpreter", line: Line, doubt: str) -> bool:
    """Of `x(3) = ...` only that element becomes unknown, if the index can be followed."""
    with suppress(CannotFollow):
        target: Syntax = line.tree.children[0]
        if line.tree.data == "assignment" and getattr(target.children[-1], "data", "") == "round":
            whole = interpreter.value(Syntax("reference", target.children[:-1]))
            if getattr(whole, "dtype", "") in (float, object) and interpreter.tracer.holds_doubts:
                interpreter.assign(target, scalar(Traced(math.nan, Sources(doubt=doubt))))
                return True
    return False


def _with_unknown(old: Stored | None, fields: list[str], doubt: str) -> Stored:
    if isinstance(old, Deferred) and fields:
        with suppress(CannotFollow):
            old = known(old)
    if not fields or not (old is None or (isinstance(old, Struct) and old.items.size == 1)):
        return Unknown(doubt)
    own = {} if old is None else fields_of(old)
    return struct(own | {fields[0]: _with_unknown(own.get(fields[0]), fields[1:], doubt)})
