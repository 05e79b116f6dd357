"""Taking equations and variables out again: model_remove, model_replace, var_remove, exclude_eqs."""

import re
from collections.abc import Mapping

from ..source import excerpt
from .description import Description, Equation
from .graph import VARIABLE
from .model_block import read_model
from .syntax import Fault

Tags = Mapping[str, str]

_QUOTED = r"""'[^']*'|"[^"]*\""""


def read_removal(d: Description) -> None:
    keyword, text = d.statement.keyword, d.statement.text
    if keyword == "var_remove":
        for name in re.findall(r"\w+", text)[1:]:
            _forget(d, d.require(name, "var", "varexo", "varexo_det", "parameters"))
        return
    removed = _take_out(d, _selections(text[len(keyword) :]), keep=False)
    if keyword == "model_replace":
        read_model(d)
    else:
        _release_variables(d, removed)


def apply_start_options(d: Description) -> None:
    """Of a first line such as `// --+ options: exclude_eqs=[rule] +--`."""
    line = re.match(r"\s*//\s*--\+\s*options:([^\n]*)\+--", d.source.text)
    for word, value in re.findall(r"(exclude|include)_eqs=(\[[^\]]*\]|\S+)", line[1] if line else ""):
        with d.placed_at(d.source.place(0)):
            key, _, names = value.strip("[]").rpartition("=")
            wanted: list[Tags] = [
                {key.strip() or "name": name.strip("'\"")}
                for name in re.findall(rf"{_QUOTED}|[^\s,]+", names)
            ]
            _release_variables(d, _take_out(d, wanted, keep=word == "include"))


def _selections(text: str) -> list[Tags]:
    """Each is a name, a tag, or in square brackets several tags that must all hold."""
    return [
        {
            key.lower() or "name": value[1:-1]
            for key, value in re.findall(rf"(?:(\w+)\s*=\s*)?({_QUOTED})", item)
        }
        for item in re.findall(rf"\[(?:{_QUOTED}|[^\]'\"])*\]|(?:\w+\s*=\s*)?(?:{_QUOTED})", text)
    ]


def _take_out(d: Description, selections: list[Tags], keep: bool) -> list[Equation]:
    def chosen(equation: Equation, tags: Tags) -> bool:
        return tags.items() <= dict(equation.tags).items()

    d.graph.spend(len(selections) * len(d.equations))
    for tags in selections:
        if not any(chosen(equation, tags) for equation in d.equations):
            raise Fault(f"no equation has the tag {excerpt(', '.join(f'{k}={v}' for k, v in tags.items()))}.")
    removed = [each for each in d.equations if any(chosen(each, tags) for tags in selections) != keep]
    d.equations = [each for each in d.equations if each not in removed]
    return removed


def _release_variables(d: Description, removed: list[Equation]) -> None:
    """Each equation's own variable becomes a shock with no size, or goes if nothing else uses it."""
    used = d.graph.names_in((equation.residual for equation in d.equations), VARIABLE)
    for equation in removed:
        name = dict(equation.tags).get("endogenous", equation.subject)
        if d.kinds.get(name) == "var" and name in used:
            d.kinds[name] = d.kinds.pop(name) and "varexo"
        elif d.kinds.get(name) == "var":
            _forget(d, name)
        elif equation.only != "static":
            raise Fault(
                f"the equation of {equation.label} needs one variable on its left, or a tag `endogenous`."
            )


def _forget(d: Description, name: str) -> None:
    del d.kinds[name]
    d.observables = [each for each in d.observables if each != name]
