"""The heteroskedastic_shocks block: periods in which a shock is known to have another size."""

import re

from ..model import KnownSize
from .calibration import certain
from .description import Description, Value
from .syntax import Fault

_VANISHING = 1e-30
"""The usual size of a shock that has one only in given periods: the filter multiplies usual sizes."""


def read_heteroskedasticity(d: Description) -> None:
    if "overwrite" in d.statement.text.lower():
        d.known_sizes.clear()
    shock, spans = "", list[tuple[int, int]]()
    for text in d.lines():
        word, rest = re.findall(r"(\w*)(.*)", text, re.DOTALL)[0]
        match word.lower():
            case "var":
                shock, spans = d.require(rest.strip(), "varexo"), []
            case "periods" if shock and re.fullmatch(
                r"(\s*\d{1,9}(\s*:\s*\d{1,9})?\s*,?)+", rest.strip()[:2000]
            ):
                spans = [(int(a), int(b or a)) for a, b in re.findall(r"(\d+)(?:\s*:\s*(\d+))?", rest)]
            case "values" | "scales" if spans:
                numbers = [certain(d, d.parse("formula", item).children[0]) for item in _items(rest)]
                if len(numbers) != len(spans) or not all(abs(number) < float("inf") for number in numbers):
                    raise Fault(f"give one finite number for each of the {len(spans)} period(s) or range(s).")
                index, scaled = d.named("varexo").index(shock), word.lower() == "scales"
                d.known_sizes += [
                    KnownSize(index, *span, abs(x), scaled) for span, x in zip(spans, numbers, strict=True)
                ]
            case _:
                raise Fault(
                    "write: var NAME; periods 1:4, 9; and then `scales` or `values`. Periods are rows of "
                    "the data."
                )


def _items(text: str) -> list[str]:
    """Numbers, names and expressions in brackets, which commas or spaces part."""
    items, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if not depth and (character == "," or character.isspace()):
            items.append("")
        else:
            items[-1] += character
    return [item for item in items if item]


def settle_heteroskedasticity(d: Description, first_obs: int) -> None:
    """The filter scales shocks that are uncorrelated."""
    place, shocks = d.options["heteroskedastic_filter"].place, d.named("varexo")
    for shock in dict.fromkeys(shocks[each.shock] for each in d.known_sizes):
        for a, b in (pair for pair in d.pairs.values() if shock in pair):
            names = f"corr {a}, {b}", f"cov {a}, {b}"
            if any(name in d.estimates or (name in d.values and d.values[name].number) for name in names):
                raise place.error(
                    f"'{shock}' is heteroskedastic, so it cannot be correlated with another shock."
                )
    if any(each.first <= first_obs <= each.last for each in d.known_sizes):
        d.warn(
            "shocks have their usual sizes in the first period of the sample, as in Dynare's likelihood. "
            "Dynare's smoothed shock for that period differs from the one here.",
            place,
        )
    for each in d.known_sizes:
        name = f"stderr {shocks[each.shock]}"
        sized = name in d.estimates or (name in d.values and d.values[name].number)
        if not (each.scaled or sized):
            d.values[name] = Value(_VANISHING, place)
