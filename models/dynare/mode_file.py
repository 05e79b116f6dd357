"""The starting values that `estimation(mode_file=...)` names."""

from ..matlab import values as matlab
from ..matlab.errors import CannotFollow
from ..matlab.library.loading import read_mat_file
from .description import Description, Value
from .shocks import members


def read_mode_file(d: Description) -> None:
    """As in Dynare, they replace the calibration too. A parameter that the file lacks keeps its own."""
    if not (d.estimating and (setting := d.options.get("mode_file"))) or setting.text in ("", "[]"):
        return
    try:
        mode = _mode(d, setting.text)
    except CannotFollow as error:
        return d.warn(
            f"mode_file is not read, since {error}. The search starts from estimated_params.", setting.place
        )
    for name, number in mode.items():
        d.estimates[name].start = number
        d.set_value(name, Value(number, setting.place))
    return None


def _mode(d: Description, name: str) -> dict[str, float]:
    if not (found := d.matlab.folder.find(name, (".mat", ""))):
        raise CannotFollow(f"there is no file {name.removesuffix('.mat')}.mat")
    variables = read_mat_file(d.matlab, *found)
    if "xparam1" not in variables:
        raise CannotFollow("it has no xparam1")
    numbers = matlab.flat(
        matlab.numbers_of(matlab.as_array(matlab.known(variables["xparam1"])))
    ).real.tolist()
    ordered = sorted(d.estimates, key=lambda each: _rank(d, each))
    if "parameter_names" in variables:
        ours = {each.removeprefix("stderr "): each for each in ordered}
        ours |= {f"corr {b}, {a}": each for each in ordered for a, b in [members(each)] * bool(members(each))}
        listed = matlab.lines_in(matlab.known(variables["parameter_names"]))
        ordered = [ours.get(each.strip(), "") for each in listed]
    if len(ordered) != len(numbers):
        raise CannotFollow(f"it has {len(numbers)} values for {len(ordered)} parameters")
    return {each: number for each, number in zip(ordered, numbers, strict=True) if each}


def _rank(d: Description, name: str) -> tuple[bool, bool, bool]:
    """Dynare's order: the sizes of shocks and of measurement errors, their correlations, and the rest."""
    return " " not in name, name.startswith("corr "), d.kinds[name.split()[-1]] == "var"
