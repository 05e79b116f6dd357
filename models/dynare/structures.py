"""Dynare's structures M_ and oo_, as MATLAB code sees them."""

from collections.abc import Callable, Sequence

import numpy as np

from ..matlab import values as matlab
from ..matlab.values import Deferred, Stored, Struct, Traced, Unknown
from .calibration import as_matlab
from .description import Description, Value
from .shocks import covariance


def column(items: Sequence[Traced | float]) -> matlab.Array:
    return matlab.plain(matlab.objects(items))


def partial(d: Description, name: str, fields: dict[str, Stored]) -> Struct:
    """It has only some of Dynare's fields, which `isfield` learns from the one with no name."""
    return matlab.struct(fields | {"": Unknown(f"{d.place}: only a part of {name} is kept here")})


def model_structure(d: Description, parameter: Callable[[str], Traced | float] | None = None) -> Struct:
    """M_. It has no auxiliary variables. `parameter` gives the entries of `params`."""
    d.graph.spend(10 * len(d.kinds))
    entry = parameter or (lambda name: as_matlab(d.present_value(name), name))
    fields: dict[str, Stored] = {
        "fname": matlab.chars(d.name),
        "dname": matlab.chars(d.name),
        "params": column(list(map(entry, d.named("parameters")))),
        "orig_endo_nbr": matlab.scalar(len(d.named("var"))),
        "aux_vars": matlab.EMPTY,
        "Sigma_e": _covariances(d, d.named("varexo")),
        "H": _covariances(d, d.observables),
    }
    for stem, kind in (
        ("param", "parameters"),
        ("endo", "var"),
        ("exo", "varexo"),
        ("exo_det", "varexo_det"),
    ):
        names = d.named(kind)
        fields[f"{stem}_nbr"] = matlab.scalar(len(names))
        fields[f"{stem}_names"] = Deferred(lambda names=names: matlab.strings(names))  # type: ignore[misc]
    return partial(d, "M_", fields)


def _covariances(d: Description, names: Sequence[str]) -> Deferred:
    values, doubts = dict(d.values), dict(d.covariance_doubts)

    def matrix() -> Stored:
        if doubt := doubts.get(d.kinds[names[0]]) if names else "":
            return Unknown(doubt)
        d.matlab.spend(len(names) ** 2)
        entries = (_entry(covariance(d, values, a, b)) for a in names for b in names)
        return matlab.plain(matlab.objects(entries, (len(names), len(names))))

    return Deferred(matrix)


def _entry(value: Value) -> Traced | float:
    return as_matlab(value) if value.inputs or value.doubt else value.number


def results_structure(d: Description, responses: dict[str, Stored] | None = None) -> Struct:
    """oo_, with the steady state as it stands: that of the latest command, or else initval."""
    solved, initial = dict(d.solved), dict(d.initial)

    def levels(kind: str) -> Deferred:
        def level(name: str) -> Traced | float:
            if name in solved:
                return float(matlab.as_array(matlab.known(solved[name])).item())
            return _entry(initial.get(name, Value(0.0)))

        return Deferred(lambda: column(list(map(level, d.named(kind)))))

    fields: dict[str, Stored] = {"steady_state": levels("var"), "exo_steady_state": levels("varexo")}
    if solved:
        fields["dr"] = partial(d, "oo_.dr", {"ys": fields["steady_state"]})
    if responses:
        fields["irfs"] = partial(d, "oo_.irfs", responses)
    return partial(d, "oo_", fields)


def entries(stored: Stored | None, shape: tuple[int, ...]) -> matlab.Array | None:
    """Column by column, as objects; None if it is no array of that size."""
    value = stored.value if isinstance(stored, Deferred) else stored
    if not isinstance(value, np.ndarray) or matlab.is_text(value) or value.size != np.prod(shape):
        return None
    return matlab.flat(value).astype(object).reshape(shape, order="F")
