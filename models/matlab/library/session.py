"""Functions that act on the workspace, or on the folder in which files are sought."""

import os
import re
from typing import TYPE_CHECKING

from ..errors import CannotFollow, Doubted, Raised
from ..scope import Scope
from ..values import EMPTY, Unknown, Value, chars, is_text, parts, text_of
from .registry import builtin, builtins
from .text import read

if TYPE_CHECKING:
    from ..interpreter import Interpreter

builtins(
    pwd=lambda i: str(i.folder.current),
    isoctave=lambda i: False,
    ispc=lambda i: False,
    ismac=lambda i: False,
    isunix=lambda i: True,
    user_has_matlab_license=lambda i, toolbox: True,
    user_has_octave_forge_package=lambda i, package: True,
    matlab_ver_less_than=lambda i, version: False,
    genpath=lambda i, name: name,
    fileparts=lambda i, name: (
        os.path.dirname(text := text_of(name)),
        *os.path.splitext(os.path.basename(text)),
    ),
)


@builtin("eval", counted=True)
def _eval(interpreter: "Interpreter", wanted: int, code: Value) -> tuple[Value, ...]:
    """A cell is joined: code from before Dynare 4.6 builds one where it takes M_'s names for characters."""
    program = interpreter.parse("".join(read(interpreter, code)))
    with interpreter.within(interpreter.scope):
        if not wanted:
            interpreter.run_inline(program.statements)
            return ()
        (line,) = program.statements
        return tuple(interpreter.values(line.tree, wanted))  # type: ignore[union-attr]


@builtin("str2num")
def _str2num(interpreter: "Interpreter", text: Value) -> tuple[Value, ...]:
    return _eval(interpreter, 1, chars(f"[{text_of(text)}]"))


def _named_scope(interpreter: "Interpreter", name: Value) -> Scope:
    return {"base": interpreter.base, "caller": interpreter.scope.caller or interpreter.base}[text_of(name)]


@builtin("evalin", counted=True)
def _evalin(interpreter: "Interpreter", wanted: int, scope: Value, code: Value) -> tuple[Value, ...]:
    with interpreter.within(_named_scope(interpreter, scope)):
        return _eval(interpreter, wanted, code)


@builtin("assignin")
def _assignin(interpreter: "Interpreter", scope: Value, name: Value, value: Value) -> None:
    _named_scope(interpreter, scope).set(text_of(name), value)


@builtin("global")
def _global(interpreter: "Interpreter", *names: Value) -> None:
    scope = interpreter.scope
    for name in map(text_of, names):
        scope.shared.setdefault(name, scope.variables.pop(name, EMPTY))
        scope.declared_global.add(name)


@builtin("clear", "clearvars")
def _clear(interpreter: "Interpreter", *names: Value) -> None:
    """Only by name: what is kept in place of being cleared, no working code can use."""
    texts = list(map(text_of, names))
    for name in () if any(text.startswith("-") for text in texts) else texts:
        interpreter.scope.variables.pop(name, None)


@builtin("exist")
def _exist(interpreter: "Interpreter", name: Value, kind: Value | None = None) -> int:
    text, only, scope = text_of(name), "" if kind is None else text_of(kind), interpreter.scope
    if only in ("", "var") and (stored := scope.get(text)) is not None:
        if isinstance(stored, Unknown):
            raise Doubted(stored.doubt)
        return 1
    if only in ("", "var") and scope.doubt:
        raise Doubted(scope.doubt)
    if only in ("", "file") and interpreter.folder.find(text, ("", ".m")):
        return 2
    if only == "var" or text == "OCTAVE_VERSION" or (only != "dir" and "." in text):
        return 0
    if text in interpreter.library:
        return 2
    if only:
        raise CannotFollow(f"it is not known whether MATLAB would find '{text}'")
    return 0


@builtin("isfile")
def _isfile(interpreter: "Interpreter", name: Value) -> bool:
    return interpreter.folder.find(text_of(name)) is not None


@builtin("cd", "chdir", counted=True)
def _cd(interpreter: "Interpreter", wanted: int, name: Value | None = None) -> str:
    folder = interpreter.folder
    before = str(folder.current)
    if name is not None:
        folder.current = folder.path(text_of(name))
    return before


@builtin("addpath")
def _addpath(interpreter: "Interpreter", *names: Value) -> None:
    interpreter.folder.add_to_search(text_of(name) for name in names if is_text(name))


@builtin("run")
def _run(interpreter: "Interpreter", name: Value) -> None:
    """A script runs in its own folder."""
    folder, text = interpreter.folder, text_of(name).removesuffix(".m")
    if (program := interpreter.find_program(text)) is None:
        raise CannotFollow(f"there is no file {text}.m")
    before, folder.current = folder.current, folder.path(text).parent
    try:
        interpreter.run_script(program)
    finally:
        folder.current = before


@builtin("error")
def _error(interpreter: "Interpreter", *words: Value) -> None:
    texts = [text_of(word) for word in words if is_text(word)]
    message = next((text for text in texts if not re.fullmatch(r"\w+(:\w+)+", text)), "")
    if words and not parts(words[0]).size:
        return
    if interpreter.trying or interpreter.host.stops_at_errors:
        raise Raised(" ".join(message.split())[:200])
    interpreter.host.warn(
        interpreter.line, "MATLAB would stop here with an error. The lines after it are read too."
    )
