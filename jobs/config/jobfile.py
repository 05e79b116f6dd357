"""Read a job file, apply `--set` to it, and say on which line a bad key stands."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ...errors import InputError, SettingError, suggestion
from ...models.text import decode, read_bytes
from ..methods.registry import DEFAULT_METHOD, METHODS, load_method
from .example_jobs import example_jobs
from .schema import Job, unused_table

Toml = dict[str, Any]
"""What the parser gives, before it is validated."""
Overrides = Sequence[str] | Mapping[str, object]
"""Either "KEY=VALUE" texts, or values by dotted key."""

_MEGABYTES = 1
_MOST_ERRORS = 10
_DEEPEST_KEY = 20
_EXPECTED = {
    "int_type": "must be a whole number",
    "float_type": "must be a number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "list_type": "must be a list in square brackets",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "string_too_short": "must be a name",
}


class Option(NamedTuple):
    """A setting given on the command line, with the words under which messages name it."""

    label: str
    value: object


@dataclass(frozen=True)
class JobSource:
    """Where a job's settings came from."""

    path: Path | None = None
    lines: Mapping[str, int] = field(default_factory=dict)
    options: Mapping[str, Option] = field(default_factory=dict)

    def option(self, key: str) -> Option | None:
        """What set a key, or the table that holds it, on the command line."""
        return next((o for given, o in self.options.items() if f"{key}.".startswith(f"{given}.")), None)

    def describe(self, error: SettingError) -> str:
        if option := self.option(error.key):
            return f"--set {error}" if option.label == "--set" else f"{option.label}: {error.problem}"
        if error.key not in self.lines and any(key.startswith(f"{error.key}.") for key in self.options):
            return f"--set {error}"
        key = error.key
        while key and key not in self.lines:
            key = key.rpartition(".")[0]
        line = f":{self.lines[key]}" if key else ""
        return f"{self.path}{line}: {error}" if self.path else str(error)

    @contextmanager
    def naming_lines(self) -> Iterator[None]:
        """Give a SettingError raised inside its file and line."""
        try:
            yield
        except SettingError as error:
            raise InputError(self.describe(error)) from None

    def find(self, key: str, name: str) -> Path:
        """A file beside the job; or here, if it was named on the command line and is not beside the job."""
        typed = Path(os.path.expanduser(name.replace("\\", "/").replace("\0", "")))
        beside = self.path.parent / typed if self.path else typed
        here = self.option(key) and not os.path.exists(beside) and os.path.exists(typed)
        return typed if here else beside


def read_job(
    path: Path, overrides: Overrides = (), options: Mapping[str, Option] = {}
) -> tuple[Job, JobSource]:
    if not os.path.exists(path) and path.stem in example_jobs():
        raise InputError(
            f"{path}: there is no such file. `tvdsge example {path.stem}` writes the job {path.stem}.toml."
        )
    if is_model(path):
        return bare_job(str(path), overrides, options)
    text = decode(read_bytes(path, _MEGABYTES), path)
    source = JobSource(path, _key_lines(text), {**_options(overrides), **options})
    return _validated(_overridden(_parse(text, path), source), source), source


def is_model(path: Path) -> bool:
    return path.suffix.lower() in (".mod", ".dyn")


def bare_job(model: str, overrides: Overrides, options: Mapping[str, Option]) -> tuple[Job, JobSource]:
    """The job that stands in for a model given alone."""
    source = JobSource(options={**_options(overrides), **options})
    return _validated(bare_settings(model, source), source), source


def bare_settings(model: str, source: JobSource) -> Toml:
    return _overridden({"method": DEFAULT_METHOD, "model": {"file": model}}, source)


def _options(overrides: Overrides) -> dict[str, Option]:
    changes = overrides.items() if isinstance(overrides, Mapping) else map(_assignment, overrides)
    return {key: Option("--set", _plain(value)) for key, value in changes}


def _plain(value: object) -> object:
    """What a Python caller may pass, as TOML would have it."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _overridden(settings: Toml, source: JobSource) -> Toml:
    with source.naming_lines():
        for key, option in source.options.items():
            _assign(settings, key, option.value)
    return settings


def _validated(settings: Toml, source: JobSource) -> Job:
    schema = load_method(settings["method"]).job if settings.get("method") in list(METHODS) else Job
    try:
        return schema.model_validate(settings)
    except ValidationError as failure:
        # An unknown key comes first: it is often why another is missing.
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        problems = filter(None, (_explain(error, settings.get("method")) for error in errors[:_MOST_ERRORS]))
        raise InputError("\n".join(map(source.describe, problems))) from None


def _parse(text: str, path: Path) -> Toml:
    try:
        return _toml(text)
    except ValueError as error:
        problem, _, place = str(error).partition(" (at ")
        lines = text.rstrip().split("\n")
        number = min(int(found[0]), len(lines)) if (found := re.search(r"\d+", place)) else len(lines)
        line = lines[number - 1].strip()
        raise InputError(f"{path}:{number}: {problem.lower()}: {line[:100]}{_hint(problem, line)}") from None


def _toml(text: str) -> Toml:
    # The parser's time and memory grow with the square of a dotted key's length.
    if re.search(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{_DEEPEST_KEY}}}""", text):
        raise ValueError(f"a key has more than {_DEEPEST_KEY} parts")
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except RecursionError:
        raise ValueError("brackets are nested too deeply") from None


def _hint(problem: str, line: str) -> str:
    if re.search("[“”‘’]", line):
        return '\nUse straight quotes (") in place of curly ones.'
    if "\\" in line:
        return "\nWrite a Windows path with / or in 'single quotes'."
    if "overwrite" in problem or "twice" in problem:
        return "\nEach key and table may be given once."
    return '\nA setting is key = value, with text and dates in quotes ("1993Q1"), and true in lower case.'


def _key_lines(text: str) -> dict[str, int]:
    """The line of each dotted key. The n-th of repeated [[tables]] is table.n, from 0."""
    lines: dict[str, int] = {}
    repeats: dict[str, int] = {}
    table = ""
    for number, line in enumerate(text.split("\n"), start=1):
        line = re.sub(r"""[\s"']""", "", line[:200])
        if header := re.match(r"(\[\[?)([\w.-]+)\]\]?(#|$)", line):
            table = header[2]
            if header[1] == "[[":
                lines.setdefault(table, number)
                repeats[table] = repeats.get(table, -1) + 1
                table += f".{repeats[table]}"
            lines.setdefault(table, number)
        elif setting := re.match(r"([\w.-]+)=", line):
            lines.setdefault(f"{table}.{setting[1]}".lstrip("."), number)
    return lines


def _assignment(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write KEY=VALUE, such as sampler.draws=50000.")
    return re.sub("[\"']", "", key).strip(), _value(value.strip())


def _value(text: str) -> object:
    """A TOML value, or one whose quotes the shell has eaten. Nothing at all restores the default."""
    if re.fullmatch(r"\[[^\[\]\"'{}]+\]", text):
        return [_value(item.strip()) for item in text[1:-1].split(",") if item.strip()]
    try:
        return _toml(f"value = {text}")["value"]
    except ValueError:
        return text or None


def _assign(settings: Toml, key: str, value: object) -> None:
    *tables, last = key.split(".")
    table: Any = settings
    for name in tables:
        if isinstance(table, list) and name in map(str, range(len(table))):
            table = table[int(name)]
        elif isinstance(table, dict):
            if not isinstance(table.get(name), dict | list) or (name, last) == ("dates", "every"):
                table[name] = {}
            table = table[name]
        else:
            break
    if not isinstance(table, dict):
        raise SettingError(key, "is inside a list. Set the whole list, or number its table from 0.")
    if value is None:
        table.pop(last, None)
    else:
        table[last] = value


def _explain(error: ErrorDetails, method: object) -> SettingError | None:
    """None for some method's table in a job whose own method is unknown, which is then the fault."""
    key, kind, context = ".".join(map(str, error["loc"])), error["type"], error.get("ctx", {})
    if isinstance(cause := context.get("error"), SettingError):
        return cause
    if cause:
        return SettingError(key, str(cause))
    if kind == "extra_forbidden" and (key,) in _every_key():
        return unused_table(key, str(method)) if method in list(METHODS) else None
    if kind == "extra_forbidden":
        return SettingError(key, "is not a key of a job." + _nearest_key(error["loc"]))
    if kind == "missing":
        return SettingError(key, "is required.")
    given = repr(error["input"])[:60]
    expected = _EXPECTED.get(kind) or re.sub(r"^\w+ should| after validation.*", "", error["msg"])
    nearest = suggestion(given.strip("'"), re.findall("'(.*?)'", context.get("expected", "")))
    return SettingError(key, f"{'' if kind in _EXPECTED else 'must'}{expected}, not {given}.{nearest}")


def _nearest_key(location: Sequence[str | int]) -> str:
    *tables, name = (part for part in location if isinstance(part, str))
    known = _every_key()
    siblings = [key[-1] for key in known if list(key[:-1]) == tables]
    for *home, same in known:
        if same == name:
            return f" It belongs {f'under [{home[0]}]' if home else 'at the top, above the first table'}."
    return suggestion(name, siblings) or f" The keys here are: {', '.join(siblings)}."


def _every_key() -> list[tuple[str, ...]]:
    """Of every method's job."""
    return list(dict.fromkeys(key for name in METHODS for key in _known_keys(load_method(name).job)))


def _known_keys(annotation: object) -> Iterator[tuple[str, ...]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, info in annotation.model_fields.items():
            yield (name,)
            yield from ((name, *below) for below in _known_keys(info.annotation))
    for argument in get_args(annotation):
        yield from _known_keys(argument)
