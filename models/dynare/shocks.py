"""The shocks block, and the covariance matrices that follow from it."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

from ...kernels.dsge import tape as op
from .calibration import evaluate
from .derivatives import Matrix
from .description import Description, Value
from .graph import CONSTANT, ExpressionGraph, Node
from .syntax import Fault

_PIVOT = 1e-12  # below this share of its variance, a shock is a combination of earlier ones
_LEFTOVER = 1e-6  # and what is left of its correlations with later ones may be this large


def pair_name(d: Description, prefix: str, a: str, b: str) -> str:
    """The name of a correlation or covariance, in the order in which the file first gave the pair."""
    if a == b or d.kinds[d.require(a, "var", "varexo")] != d.kinds[d.require(b, "var", "varexo")]:
        raise Fault("a correlation is between two different shocks, or two different observed variables.")
    first, second = d.pairs.setdefault(frozenset((str(a), str(b))), (str(a), str(b)))
    return f"{prefix} {first}, {second}"


def members(name: str) -> list[str]:
    """The two names in "corr a, b" or "cov a, b". Any other name has none."""
    return name.partition(" ")[2].split(", ") if name.startswith(("corr ", "cov ")) else []


def read_shocks(d: Description) -> None:
    opening = d.statement.text
    if re.search(r"surprise|learnt_in", opening, re.IGNORECASE):
        return d.skip(opening)
    d.graph.spend(3 * len(d.values))
    if "overwrite" in opening.lower():
        d.covariance_doubts = dict.fromkeys(("var", "varexo"), d.branch_doubt)
        for name in [name for name in d.values if " " in name]:
            d.set_value(name, Value(0.0))
        d.correlations.clear()
    pairs = []
    shock = None
    for text in d.lines():
        if shock and re.match(r"(periods|values)\b", text, re.IGNORECASE):
            d.count_reading()
            d.skip(f"the path of {shock}: {text}")
            continue
        line = d.parse("shock_line")
        if line.data == "shock":
            shock = d.require(line.children[0], "var", "varexo", "varexo_det")
            continue
        *names, tree = line.children
        if line.data == "stderr" and shock is None:
            raise Fault("stderr must follow `var NAME;`.")
        value = evaluate(d, tree)
        if line.data in ("corr", "cov"):
            pairs.append((line.data, pair_name(d, line.data, *names), value))
        elif line.data == "variance" and value.number < 0:
            raise Fault("a variance cannot be negative.")
        else:
            size = value._replace(number=math.sqrt(value.number)) if line.data == "variance" else value
            set_size(d, d.require((names or [shock])[0], "var", "varexo"), size)
        shock = None
    for rule, name, value in sorted(pairs, key=lambda pair: pair[0] == "corr"):
        _set_pair(d, name, value)
        if rule == "corr":
            d.correlations[name] = d.values[name]
    return None


def _twin(name: str) -> str:
    """The covariance for a correlation, and the reverse."""
    return f"{'cov' if name.startswith('corr ') else 'corr'} {name.partition(' ')[2]}"


def _set_pair(d: Description, name: str, value: Value) -> None:
    if _twin(name) not in d.calibrate:
        d.values.pop(_twin(name), None)
    d.set_value(name, value)


def set_covariance(d: Description, a: str, b: str, value: Value) -> None:
    _set_pair(d, pair_name(d, "cov", a, b), value)


def set_size(d: Description, symbol: str, size: Value) -> None:
    """As in Dynare, its covariances stay, and so its correlations change."""
    before = d.values.get(name := f"stderr {symbol}", Value(0.0)).number
    d.set_value(name, size)
    d.graph.spend(len(d.pairs))
    for pair in d.pairs.values() if (now := d.values[name].number) and now != before else ():
        if symbol in pair and (old := d.values.get(correlation := pair_name(d, "corr", *pair))):
            d.set_value(
                correlation,
                old._replace(number=old.number * abs(before / now), doubt=old.doubt or size.doubt),
            )


def covariance(d: Description, values: Mapping[str, Value], a: str, b: str) -> Value:
    """An entry of Dynare's Sigma_e or H."""
    zero, pair = Value(0.0), ", ".join(d.pairs.get(frozenset((a, b)), ()))
    if a != b and f"corr {pair}" not in values:
        return values.get(f"cov {pair}", zero)
    factors = [values.get(f"stderr {a}", zero), values.get(f"stderr {b}", zero)]
    number = abs(factors[0].number * factors[1].number)
    if a != b:
        factors.append(values[f"corr {pair}"])
        number *= factors[2].number
    inputs = frozenset[str]().union(*(factor.inputs for factor in factors))
    return Value(number, None, inputs, max(factor.doubt for factor in factors))


def settle_correlations(d: Description) -> None:
    """What Dynare's estimation makes of the calibrated correlations and covariances."""
    moving = {d.kinds[name.split()[-1]] for name in d.estimates if " " in name and d.estimating}
    for name, stated in d.correlations.items():
        if stated.number and d.kinds[name.split()[-1]] in moving:
            if _twin(name) in d.values:
                d.warn(
                    f"as in Dynare's estimation, '{name}' holds, and not the later covariance.", stated.place
                )
            _set_pair(d, name, stated)
    for name, estimate in d.estimates.items():
        if (
            name.startswith("corr ")
            and (given := d.values.get(_twin(name)))
            and _twin(name) not in d.calibrate
        ):
            scale = math.prod(
                abs(d.values.get(f"stderr {each}", Value(0.0)).number) for each in members(name)
            )
            _set_pair(d, name, given._replace(number=given.number / scale if scale else 0.0))
            start = estimate.prior.mean if math.isnan(estimate.start) and estimate.prior else estimate.start
            if start == 0 != given.number:
                d.warn(
                    f"'{name}' is estimated. Since it starts at 0, Dynare would not estimate it, but keep the"
                    " covariance that `shocks` gives.",
                    estimate.place,
                )


def _correlations(graph: ExpressionGraph, symbols: Sequence[str], names: Sequence[str]) -> Matrix:
    """Below the diagonal. A calibrated covariance stays fixed when the variances move, as in Dynare."""
    index = {symbol: i for i, symbol in enumerate(symbols)}
    matrix = {}
    for name in sorted(names, key=lambda name: name.startswith("corr ")):
        if (pair := members(name)) and pair[0] in index:
            j, i = sorted(index[symbol] for symbol in pair)
            matrix[i, j] = graph.parameter(name)
            if name.startswith("cov "):
                matrix[i, j] = matrix[i, j].apply(op.RATIO, _size(graph, pair[0]) * _size(graph, pair[1]))
    return matrix


def _size(graph: ExpressionGraph, symbol: str) -> Node:
    return graph.parameter(f"stderr {symbol}").apply(op.ABS)


def _cholesky(graph: ExpressionGraph, size: int, below: Matrix) -> tuple[Matrix, list[Node]]:
    """The lower factor of a correlation matrix, even a singular one, and what is negative if it has none."""
    rest = below | {(i, i): graph.node(1) for i in range(size)}
    factor = {}
    conditions = []
    for j in range(size):
        pivot = rest[j, j]
        positive = graph.node(_PIVOT).apply(op.LESS, pivot)
        inverse = positive / pivot.apply(op.MAX, _PIVOT).apply(op.SQRT)
        rows = [i for i in range(j, size) if (i, j) in rest]
        conditions.append(pivot + _PIVOT)
        for i in rows:
            factor[i, j] = rest[i, j] * inverse
            conditions.append(positive + _LEFTOVER - rest[i, j].apply(op.ABS))
        graph.spend(5 * len(rows) ** 2)
        for k, i in combinations_with_replacement(rows[1:], 2):
            rest[i, k] = rest.get((i, k), 0) - factor[i, j] * factor[k, j]
    return factor, [node for node in conditions if node.operation != CONSTANT]


def shock_factor(
    graph: ExpressionGraph, shocks: Sequence[str], names: Sequence[str]
) -> tuple[Matrix, list[Node]]:
    """The Cholesky factor of the shocks' covariance, and its conditions."""
    sizes = [_size(graph, name) for name in shocks]
    correlations = _correlations(graph, shocks, names)
    for i, j in correlations:  # a shock that is switched off explains none of the others
        correlations[i, j] *= (sizes[i] * sizes[j]).apply(op.SIGN)
    factor, conditions = _cholesky(graph, len(shocks), correlations)
    return {(i, j): sizes[i] * node for (i, j), node in factor.items()}, conditions


def noise(
    graph: ExpressionGraph, observables: Sequence[str], names: Sequence[str]
) -> tuple[Matrix, list[Node]]:
    """The covariance of the measurement errors, and its conditions."""
    sizes = [graph.parameter(f"stderr {name}") for name in observables]
    matrix = {(i, i): size * size for i, size in enumerate(sizes)}
    correlations = _correlations(graph, observables, names)
    for (i, j), node in correlations.items():
        matrix[i, j] = matrix[j, i] = node * (sizes[i] * sizes[j]).apply(op.ABS)
    return matrix, _cholesky(graph, len(observables), correlations)[1]
