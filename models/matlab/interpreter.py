"""Running statements, scripts and functions, and passing over what cannot be followed."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...errors import InputError, suggestion
from ..source import SourceLine, decode_source
from .doubts import cast_doubt, leaves_block
from .errors import CannotFollow, Doubted, Forbidden, Raised, Refused
from .expressions import Evaluator
from .folder import Folder
from .host import Host
from .indexing import take
from .library import LIBRARY, WITHOUT_EFFECT, Builtin, check_allowed
from .library.solvers import SOLVERS
from .scope import Scope
from .syntax import Block, Clause, Function, Line, Program, Statement, Syntax, lines_of, program_of
from .tokens import ENDS, JUMPS
from .tracing import Tracer
from .values import (
    Cell,
    Handle,
    Stored,
    Unknown,
    Value,
    chars,
    flat,
    is_text,
    known,
    lines_in,
    objects,
    parts,
    scalar,
    struct,
)

MAX_CALLS = 30
"""Within one another."""
_MOST_DOUBTS = 1000
"""A `for` loop that has passed over so many statements is passed over whole, as a long simulation is."""
_MISUSE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
"""What a function of the library raises when it is given arguments that it was not written for."""


class _Jump(Exception):
    """break, continue or return."""

    def __init__(self, keyword: str, doubt: str = "") -> None:
        self.keyword, self.doubt = keyword, doubt
        """With a doubt, it is not known whether the jump is made."""


class Interpreter(Evaluator):
    def __init__(self, folder: Folder, host: Host | None = None) -> None:
        super().__init__()
        self.folder, self.host = folder, host or Host()
        self.library: dict[str, Builtin] = dict(LIBRARY)
        self.without_effect = set(WITHOUT_EFFECT)
        self.line = Line(SourceLine("", 1), "")
        """The statement that is running."""
        self.trying = 0
        """How many `try` blocks are open."""
        self.saved: dict[Path, dict[str, Stored] | str] = {}
        """What `save` would have written, or why that is not known."""
        self.unpacked: dict[Path, dict[str, Stored]] = {}
        self._programs: dict[tuple[tuple[Path, ...], str], Program | None] = {}
        self._texts: dict[tuple[str, SourceLine], Program] = {}
        self.depth = 0
        """Of calls and scripts."""
        self._doubts = 0

    @contextmanager
    def session(self) -> Iterator[None]:
        """Around any use. It turns what ends the code into an error at its line."""
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                yield
        except Refused as error:
            raise self.line.place.error(str(error)) from None
        except Raised as error:
            raise self.line.place.error(f"the MATLAB code stops here with an error: {error}") from None
        except RecursionError:
            raise self.line.place.error("the MATLAB code is nested too deeply. Simplify it.") from None

    @contextmanager
    def within(self, scope: Scope) -> Iterator[None]:
        if self.depth == MAX_CALLS:
            raise Refused(
                f"calls are nested more than {MAX_CALLS} deep. Does a function call itself for ever?"
            )
        outer, line = self.scope, self.line
        self.scope, self.depth = scope, self.depth + 1
        try:
            yield
            self.line = line
        except (CannotFollow, _Jump):
            self.line = line
            raise
        finally:
            self.scope, self.depth = outer, self.depth - 1

    @contextmanager
    def apart(self, tracer: Tracer, host: Host, scope: Scope) -> Iterator[None]:
        """For code that is no part of what is running, though it sees the same files."""
        before = self.tracer, self.host, self.trying
        self.tracer, self.host, self.trying = tracer, host, 0
        try:
            with self.within(scope):
                yield
        finally:
            self.tracer, self.host, self.trying = before

    def run_with_globals(self, code: str, names: Iterable[str], x: Value) -> Value:
        """For functions that are written in MATLAB: `x`, after code that sees it and those names."""
        scope = Scope(self.scope.shared, variables={"x": x}, declared_global=set(names))
        with self.within(scope):
            self.run_inline(self.parse(code).statements)
        return known(scope.variables["x"])

    def doubt_from(self, error: CannotFollow, line: Line) -> str:
        if isinstance(error, Doubted):
            return str(error)
        return f"{line.place}: the MATLAB code '{line}' cannot be run here ({error})"

    def run(self, statements: Sequence[Statement]) -> str:
        """To their end, or to a `return`. Gives a doubt if it cannot tell which."""
        try:
            self.run_inline(statements)
        except _Jump as jump:
            return jump.doubt
        return ""

    def run_script(self, program: Program) -> None:
        """In the present scope."""
        scope = self.scope
        scope.functions = {**scope.functions, **program.functions}
        with self.within(scope):
            if doubt := self.run(program.statements):
                raise Doubted(doubt)

    def parse(self, text: str) -> Program:
        """Text that the code has computed, which is placed at the present line."""
        if (key := (text, self.line.place)) not in self._texts:
            self.spend(20 + len(text) / 2)
            self._texts[key] = _closed(program_of(lines_of(text, self.line.place, one_line=True)))
        return self._texts[key]

    def find_program(self, name: str) -> Program | None:
        """The file NAME.m."""
        if (key := (self.folder.searched, name)) not in self._programs:
            self.spend(5 * len(key[0]))
            found = None if name in SOLVERS else self.folder.find(name, [".m"])
            self._programs[key] = self.read_program(*found) if found else None
        return self._programs[key]

    def read_program(self, path: Path, raw: bytes) -> Program:
        text = decode_source(raw, path)
        self.spend(len(text) / 200)
        lines = []
        for line in lines_of(text, SourceLine(str(path), 1)):
            self.spend(1 + line.length / 4)
            lines.append(line)
        return _closed(program_of(lines))

    def call(self, name: str, arguments: Sequence[Value], wanted: int) -> list[Value]:
        if function := self.scope.functions.get(name):
            return list(map(known, self.call_function(function, self.scope.functions, arguments, wanted)))
        if program := self.find_program(name):
            if program.functions and any(
                isinstance(s, Line) and s.keyword in ENDS for s in program.statements
            ):
                raise CannotFollow(f"{name}.m has functions within functions")
            if program.statements or not program.functions:
                self.run_script(program)
                return []
            main = next(iter(program.functions.values()))
            return list(map(known, self.call_function(main, program.functions, arguments, wanted)))
        if builtin := self.library.get(name):
            return self._call_builtin(name, builtin, arguments, wanted)
        check_allowed(name, arguments)
        if self.scope.doubt:
            raise Doubted(self.scope.doubt)
        if arguments or not wanted:
            raise CannotFollow(
                f"there is no {name}.m beside it, and '{name}' is not among the known functions"
            )
        self.spend(len(self.scope.variables))
        near = suggestion(name, self.scope.variables).strip()
        raise Doubted(f"{self.line.place}: '{name}' has no value" + (near and f" ({near})"))

    def call_function(
        self, function: Function, beside: Mapping[str, Function], arguments: Sequence[Value], wanted: int
    ) -> list[Stored]:
        """`beside` are the functions of its file. Some outputs may be unknown."""
        inputs, outputs = function.inputs, function.outputs[: max(wanted, 1)]
        given: dict[str, Stored] = dict(zip(inputs, arguments, strict=False))
        if inputs[-1:] == ["varargin"]:
            given["varargin"] = Cell(objects(arguments[len(inputs) - 1 :], (1, -1)))
        elif len(arguments) > len(inputs):
            raise CannotFollow(f"'{function.name}' takes {len(inputs)} argument(s)")
        given |= {"nargin": scalar(len(arguments)), "nargout": scalar(wanted)}
        scope = Scope(self.scope.shared, beside, given, caller=self.scope)
        with self.within(scope):
            if doubt := self.run(function.body):
                raise Doubted(doubt)
        unset = Unknown(
            scope.doubt or f"{self.line.place}: '{function.name}' leaves an output without a value"
        )
        found = [unset if (value := scope.get(name)) is None else value for name in outputs]
        if outputs[-1:] == ["varargout"]:
            return [*found[:-1], *flat(parts(known(found[-1])))]
        return found

    def _call_builtin(
        self, name: str, builtin: Builtin, arguments: Sequence[Value], wanted: int
    ) -> list[Value]:
        self.spend(2 + len(arguments))
        try:
            return builtin(self, arguments, wanted)
        except InputError:
            raise
        except _MISUSE:
            raise CannotFollow(f"this use of '{name}' is not known") from None

    def run_inline(self, statements: Sequence[Statement]) -> None:
        """As a part of the code that is running, which a jump among them leaves."""
        for statement in statements:
            self.spend()
            heading = self.line = statement if isinstance(statement, Line) else statement.heading
            try:
                if isinstance(statement, Block):
                    self._block(statement)
                else:
                    self._simple(statement)
            except CannotFollow as error:
                self._pass_over(statement, self.doubt_from(error, heading))
            except Forbidden as error:
                if not self.host.lenient:
                    raise
                self._pass_over(statement, self.doubt_from(CannotFollow(error), heading))
            if isinstance(statement, Line):
                self.host.after(statement)

    def _pass_over(self, statement: Statement, doubt: str) -> None:
        self._doubts += 1
        cast_doubt(self, statement, doubt)
        if isinstance(statement, Block) and (jump := leaves_block(statement)) and self.host.heeds(jump, self):
            raise _Jump(jump, doubt)

    def _simple(self, line: Line) -> None:
        if line.foreign is not None:
            return self.host.carry_out(line, "")
        if line.keyword in JUMPS:
            if self.host.heeds(line.keyword, self):
                raise _Jump(line.keyword)
            return None
        if line.keyword:
            raise line.place.error(f"this '{line.keyword}' belongs to no block.")
        self.host.before(line)
        match line.tree.data, line.tree.children:
            case "assignment", [target, source] if _deletes(target, source):
                self.delete(target)
            case "assignment", [target, source]:
                self.assign(target, self.value(source))
            case "update", [target, symbol, source]:
                self.assign(target, self.value(Syntax("sum", [target, str(symbol)[0], source])))
            case "assignments", [targets, source]:
                self._assign_several([item for row in targets.children for item in row.children], source)
            case "reference", [name, *_] if self._is_without_effect(str(name)):
                self.host.skip(line)
            case _:
                self.values(line.tree, 0)
        return None

    def _is_without_effect(self, name: str) -> bool:
        if (stored := self.scope.get(name)) is not None:
            return not isinstance(stored, Handle)
        return (
            name in self.without_effect and name not in self.scope.functions and not self.find_program(name)
        )

    def _assign_several(self, targets: list[Syntax], source: Syntax) -> None:
        if len(found := self.values(source, len(targets))) < len(targets):
            raise CannotFollow(f"it gives {len(found)} value(s) where {len(targets)} are needed")
        for target, value in zip(targets, found, strict=False):
            if target.data != "ignored":
                self.assign(target, value)

    def _block(self, block: Block) -> None:
        match block.heading.keyword:
            case "if":
                self._first_that_holds(block.clauses, lambda tree: self.truth(self.value(tree)))
            case "switch":
                chosen = self.value(block.heading.tree)
                self._first_that_holds(
                    block.clauses[1:], lambda tree: self._matches(chosen, self.value(tree))
                )
            case "try":
                self._try(block)
            case _:
                self._loop(block)

    def _first_that_holds(self, clauses: Sequence[Clause], holds: Callable[[Syntax], bool]) -> None:
        for heading, body in clauses:
            self.line = heading
            if heading.keyword in ("else", "otherwise") or holds(heading.tree):
                return self.run_inline(body)
        return None

    def _matches(self, chosen: Value, case: Value) -> bool:
        if isinstance(case, Cell):
            return any(self._matches(chosen, known(item)) for item in flat(case.items))
        if is_text(chosen) or is_text(case):
            return is_text(chosen) and is_text(case) and lines_in(chosen) == lines_in(case)
        return self.number(chosen) == self.number(case)

    def _try(self, block: Block) -> None:
        """What cannot be followed might have failed in MATLAB too, and so have led to the `catch`."""
        attempt, *handlers = block.clauses
        doubts = self._doubts
        try:
            with self._trying():
                self.run_inline(attempt.body)
        except Raised as error:
            for heading, body in handlers[:1]:
                self.scope.set(heading.code, struct({"message": chars(str(error))}))
                self.run_inline(body)
        else:
            if self._doubts > doubts and handlers:
                doubt = f"{attempt.heading.place}: it is not known whether the code in this 'try' fails"
                self._pass_over(Block(handlers), doubt)

    @contextmanager
    def _trying(self) -> Iterator[None]:
        self.trying += 1
        try:
            yield
        finally:
            self.trying -= 1

    def _loop(self, block: Block) -> None:
        doubts = self._doubts
        for _ in self._turns(block.heading):
            self.spend()
            if self._doubts > doubts + _MOST_DOUBTS and block.heading.keyword != "while":
                raise CannotFollow("too much within it cannot be followed")
            try:
                self.run_inline(block.clauses[0].body)
            except _Jump as jump:
                if jump.keyword == "return":
                    raise
                if jump.doubt:
                    raise Doubted(jump.doubt) from None
                if jump.keyword == "break":
                    break
            self.line = block.heading

    def _turns(self, heading: Line) -> Iterator[None]:
        if heading.keyword == "while":
            while self.truth(self.settled(self.value(heading.tree))):
                yield
            return
        if heading.tree.data != "assignment":
            raise CannotFollow("its syntax is not understood")
        counter, source = heading.tree.children
        columns = self.value(source)
        for column in range(parts(columns).shape[1] if parts(columns).size else 0):
            self.assign(counter, take(self, columns, [None, scalar(column + 1)]))
            yield


def _deletes(target: Syntax, source: Syntax) -> bool:
    last = target.children[-1]
    return getattr(last, "data", "") == "round" and source == Syntax("matrix", [Syntax("row", [])])


def _closed(program: Program) -> Program:
    if program.unclosed:
        raise Doubted(f"{program.unclosed.place}: this MATLAB block has no 'end'")
    return program
