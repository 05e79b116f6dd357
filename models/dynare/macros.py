"""Dynare's macro processor: directives, included files and @{...}."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from os.path import isfile
from pathlib import Path

from ...errors import InputError, suggestion
from ..source import MAX_CHARACTERS, ModelText, SourceLine, excerpt, read_text
from .macro_expressions import MacroEvaluator
from .macro_values import MacroValue, show, truth
from .syntax import Fault, Syntax

MAX_DEPTH = 50  # of conditions, loops and included files within one another

_DIRECTIVE = re.compile(r"\s*@#\s*([A-Za-z]*)(.*)")
_CONTINUED = re.compile(r"\\\\\s*(//.*)?$")
_INSERTION = re.compile(r'@\{((?:[^}"]|"[^"]*")*+)(\}?)')
_TEXT = "plain text"  # in place of a directive, which is one word
_CLOSERS = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}


@dataclass
class _MacroLine:
    """A line of text (the directive is `_TEXT`) or a directive, with the lines that it governs."""

    directive: str
    text: str
    place: SourceLine
    body: list["_MacroLine"] = field(default_factory=list)
    alternatives: list["_MacroLine"] = field(default_factory=list)  # @#elseif and @#else


def expand(path: Path, define: Mapping[str, object]) -> ModelText:
    """The text of a model file. Variables in `define` keep their value whatever the file defines."""
    expansion = _Expansion(path.parent, {name: _macro_value(name, value) for name, value in define.items()})
    expansion.include(path, 0)
    known = expansion.evaluator.consulted
    for name in define:
        if name not in known:
            raise InputError(
                f"{path.name} has no macro variable '{name}' to define.{suggestion(name, known)}"
            )
    return ModelText("\n".join(expansion.lines), expansion.places or [SourceLine(path.name, 1)])


def _macro_value(name: str, value: object) -> MacroValue:
    if isinstance(value, list | tuple):
        return [_macro_value(name, item) for item in value]
    if isinstance(value, bool) or (isinstance(value, str) and "\n" not in value):
        return value
    if isinstance(value, int | float):
        return float(value)
    raise InputError(f"define: '{name}' must be a number, true, false, one line of text or a list.")


def _start_options(text: str, file: str) -> list[_MacroLine]:
    """The -D and -I options that a first line such as `// --+ options: -Dn=2 +--` gives, as directives."""
    options = re.match(r"\s*//\s*--\+\s*options:([^+\n]*)\+--", text)
    found = re.findall(r'(?:^|[\s,])-([DI])((?:"[^"]*"|[^\s,"])+)', options[1]) if options else []
    place = SourceLine(file, 1)
    return [
        _MacroLine("define", value, place)
        if flag == "D"
        else _MacroLine("includepath", '"' + value.strip('"') + '"', place)
        for flag, value in found
    ]


def _lines(text: str, file: str) -> list[_MacroLine]:
    """A file's lines, with continued directives joined."""
    lines = []
    numbered = enumerate(text.split("\n"), 1)
    for number, line in numbered:
        if match := _DIRECTIVE.match(line):
            pieces = [match[2]]
            while continued := _CONTINUED.search(pieces[-1]):
                pieces[-1:] = pieces[-1][: continued.start()], next(numbered, (0, ""))[1]
            lines.append(_MacroLine(match[1].lower(), " ".join(pieces).strip(), SourceLine(file, number)))
        else:
            lines.append(_MacroLine(_TEXT, line, SourceLine(file, number)))
    return lines


def _nest(lines: list[_MacroLine]) -> list[_MacroLine]:
    """Put the lines between a directive and its end into its body."""
    top = _MacroLine(_TEXT, "", SourceLine("", 0))
    opened = [top]
    for line in lines:
        outer = opened[-1]
        word = line.directive
        branch = outer.alternatives[-1] if outer.alternatives else outer
        if word in ("else", "elseif", "endif", "endfor"):
            closer = "endfor" if word == "endfor" else "endif"
            if _CLOSERS.get(outer.directive) != closer or (branch.directive == "else" and word != closer):
                raise line.place.error(f"@#{word} has no @#{closer[3:]} to belong to.")
            if word == "else" and line.text and not line.text.startswith(("//", "%")):
                raise line.place.error("nothing may follow @#else on its line. Did you mean @#elseif?")
            if word == closer:
                opened.pop()
            else:
                outer.alternatives.append(line)
        else:
            branch.body.append(line)
            if word in _CLOSERS:
                opened.append(line)
            if len(opened) > MAX_DEPTH:
                raise line.place.error(f"macro directives are nested more than {MAX_DEPTH} deep.")
    if (last := opened[-1]) is not top:
        raise last.place.error(f"@#{last.directive} is never closed by @#{_CLOSERS[last.directive]}.")
    return top.body


class _Expansion:
    def __init__(self, folder: Path, given: dict[str, MacroValue]) -> None:
        self.evaluator = MacroEvaluator(given)
        self.lines: list[str] = []
        self.places: list[SourceLine] = []
        self._folders = [folder]
        self._including: list[Path] = []
        self._characters = 0

    def include(self, path: Path, depth: int) -> None:
        text = read_text(path)
        if self._including:
            self.evaluator.spend(50 + len(text) // 20 + text.count("\n"))
        self._including.append(path.resolve())
        first = _start_options(text, path.name) if len(self._including) == 1 else []
        self._run(_nest(first + _lines(text, path.name)), depth)
        self._including.pop()

    def _run(self, lines: list[_MacroLine], depth: int) -> None:
        for line in lines:
            try:
                self.evaluator.spend(3)
                if depth > MAX_DEPTH:
                    raise Fault(f"macro directives and files are nested more than {MAX_DEPTH} deep.")
                self._obey(line, depth + 1)
            except Fault as fault:
                raise line.place.error(str(fault)) from None

    def _obey(self, line: _MacroLine, depth: int) -> None:
        evaluator = self.evaluator
        match line.directive:
            case word if word == _TEXT:
                self._count(line.text + "\n")
                self.lines.append(_INSERTION.sub(self._insertion, line.text))
                self.places.append(line.place)
            case "define":
                self._define(*evaluator.parsed(line.text, "definition"))
            case "if" | "ifdef" | "ifndef":
                chosen = next(filter(self._applies, [line, *line.alternatives]), None)
                self._run(chosen.body if chosen else [], depth)
            case "for":
                for _ in evaluator.each(*evaluator.parsed(line.text, "loop")):
                    self._run(line.body, depth)
            case "include":
                self.include(self._find(show(evaluator.value(line.text))), depth)
            case "includepath":
                self._folders.append(self._folders[0] / show(evaluator.value(line.text)).replace("\\", "/"))
            case "error":
                raise Fault(
                    f"the file stops itself with @#error: {excerpt(show(evaluator.value(line.text)))}"
                )
            case "echo" | "echomacrovars" | "line":
                pass
            case word:
                known = [*_CLOSERS, *_CLOSERS.values(), "define", "include", "else", "elseif"]
                raise Fault(f"@#{excerpt(word)} is not a macro directive.{suggestion(word, known)}")

    def _count(self, text: str) -> str:
        self._characters += len(text)
        if self._characters > MAX_CHARACTERS + 1:
            raise Fault(f"macros expand the model to over {MAX_CHARACTERS:,} characters.")
        return text

    def _insertion(self, match: re.Match[str]) -> str:
        self.evaluator.spend(1)
        try:
            if not match[2]:
                raise Fault("@{ is not closed on its line.")
            text = show(self.evaluator.value(match[1]))
        except Fault:
            if match.string.lstrip().startswith(("//", "%")):
                return match[0]
            raise
        return self._count(text)

    def _define(self, name: str, arguments: Syntax | None, body: Syntax | None) -> None:
        if arguments and body:
            self.evaluator.functions[name] = (arguments.children, body)
        elif name not in self.evaluator.given:
            self.evaluator.variables[name] = self.evaluator.evaluate(body) if body else 1.0

    def _applies(self, branch: _MacroLine) -> bool:
        try:
            if branch.directive in ("ifdef", "ifndef"):
                name = self.evaluator.parsed(branch.text, "definition")[0]
                return self.evaluator.is_defined(name) == (branch.directive == "ifdef")
            return branch.directive == "else" or truth(self.evaluator.value(branch.text))
        except Fault as fault:
            raise branch.place.error(str(fault)) from None

    def _find(self, name: str) -> Path:
        for folder in (self._folders[0], self._including[-1].parent, *self._folders[1:]):
            self.evaluator.spend(10)
            path = folder / name.replace("\\", "/")
            if isfile(path):
                if path.resolve() in self._including:
                    raise Fault(f"'{excerpt(name)}' includes itself, directly or through another file.")
                return path
        raise Fault(
            f"cannot find '{excerpt(name)}' to include. Put it beside the model, or use @#includepath."
        )
