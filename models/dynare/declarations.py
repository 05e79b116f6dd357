"""var, varexo, parameters and the other statements that list names."""

from lark import Token

from ..source import excerpt
from .calibration import set_parameter
from .description import Description, Trend
from .model_block import model_expression
from .syntax import Fault, Syntax, tags

MAX_SYMBOLS = {"var": 2000, "varexo": 500, "varexo_det": 500, "parameters": 10_000}
MAX_TRENDS = 100
MAX_NAME = 200  # characters


def read_declaration(d: Description) -> None:
    _, settings, *symbols = d.parse("declaration").children
    options = dict(tags(settings))
    names = [symbol.children[0] for symbol in symbols]
    match d.statement.keyword:
        case "varobs":
            _observe(d, names)
        case "predetermined_variables":
            d.predetermined.update(d.require(name, "var") for name in names)
        case "change_type":
            _change_type(d, names, list(options))
        case "model_local_variable":
            pass
        case kind:
            for symbol in symbols:
                _declare(d, kind, *symbol.children)
            if len(d.named(kind)) > (limit := MAX_SYMBOLS.get(kind, MAX_TRENDS)):
                raise Fault(f"a model may declare at most {limit:,} names with {kind}.")
            _note_trends(d, kind, names, options)


def _declare(d: Description, kind: str, token: Token, tex: str | None, labels: Syntax | None) -> None:
    name = str(token)
    if "." in name or len(name) > MAX_NAME:
        raise Fault(f"'{excerpt(name)}' cannot be a name: it has a dot or is too long.", token)
    if name.lower() in ("var", "varexo", "parameters", "varobs", "model", "end", "shocks", "initval"):
        raise Fault(f"'{name}' cannot be a name. Is a ';' missing before it?", token)
    if d.kinds.setdefault(name, kind) != kind:
        raise Fault(f"'{name}' is already declared with {d.kinds[name]} in {d.places[name]}.", token)
    d.places.setdefault(name, d.place_at(token.start_pos or 0))
    if name in d.calibrate:
        set_parameter(d, name, d.values[name])
    if tex:
        d.tex_names[name] = tex[1:-1]
    for key, text in tags(labels):
        if key == "long_name" and text:
            d.long_names[name] = text[1:-1]


def _observe(d: Description, names: list[Token]) -> None:
    for name in names:
        if d.require(name, "var") in d.observables:
            raise Fault(f"'{name}' is in varobs twice.", name)
        d.observables.append(str(name))


def _change_type(d: Description, names: list[Token], kinds: list[str]) -> None:
    if len(kinds) != 1 or kinds[0] not in MAX_SYMBOLS:
        raise Fault("change_type needs one of var, varexo, varexo_det and parameters in brackets.")
    if d.model_place:
        raise Fault("change_type must come before the model block. Move it up, or declare the names anew.")
    for name in names:
        d.kinds[d.require(name, *MAX_SYMBOLS)] = kinds[0]


def _note_trends(d: Description, kind: str, names: list[Token], options: dict[str, Syntax | None]) -> None:
    allowed = {
        "var": ("deflator", "log_deflator"),
        "trend_var": ("growth_factor",),
        "log_trend_var": ("log_growth_factor",),
    }.get(kind, ())
    if kind == "var":
        options.pop("log", None)  # it adds the variable's log, and changes no first-order response
    if kind.endswith("trend_var") and not options:
        raise Fault(f"{kind} needs its {allowed[0]}.")
    for option, tree in options.items():
        if option not in allowed or tree is None:
            raise Fault(f"{kind} has no option '{excerpt(option)}' of this form.")
        trend = Trend(model_expression(d, tree), additive=option.startswith("log"))
        (d.deflators if kind == "var" else d.growth).update(dict.fromkeys(map(str, names), trend))
