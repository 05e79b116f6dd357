"""estimated_params and its companion blocks, and the priors that follow from them."""

import math
from collections.abc import Mapping

import numpy as np

from ...errors import InputError, listed, suggestion
from ...kernels.mcmc import priors as shapes
from ..priors import INVERSE_GAMMAS, Marginal, flat, join, marginal, mass_within, quantiles
from ..source import excerpt
from .calibration import certain
from .description import Description, EstimatedParameter, StatedPrior
from .shocks import pair_name
from .syntax import Fault, Syntax

_SHAPES = {
    "uniform_pdf": shapes.UNIFORM,
    "normal_pdf": shapes.NORMAL,
    "beta_pdf": shapes.BETA,
    "gamma_pdf": shapes.GAMMA,
    "inv_gamma_pdf": shapes.INVERSE_GAMMA_1,
    "inv_gamma1_pdf": shapes.INVERSE_GAMMA_1,
    "inv_gamma2_pdf": shapes.INVERSE_GAMMA_2,
    "weibull_pdf": shapes.WEIBULL,
}


def read_estimates(d: Description) -> None:
    """Any of the four estimated_params blocks."""
    keyword = d.statement.keyword
    opening = d.statement.text.lower()
    if d.branch_doubt:
        raise InputError(f"{d.branch_doubt}, and it governs {keyword}. Use @#if instead.")
    d.use_calibration |= "use_calibration" in opening
    if "overwrite" in opening:
        d.estimates.clear()
    if keyword == "estimated_params" and d.estimates:
        d.warn("this block adds to the one before, as in Dynare 6. Dynare 5 would keep only this one.")
    for _ in d.lines():
        target, *fields = d.parse("estimated").children
        name = _target(d, target)
        if keyword == "estimated_params":
            if name in d.estimates:
                raise Fault(f"'{name}' is already estimated in {d.estimates[name].place}.")
            d.estimates[name] = _estimate(d, fields)
        elif name not in d.estimates:
            d.warn(f"'{name}' is not in estimated_params, so this line does nothing.")
        else:
            _amend(d, keyword, name, _numbers(d, fields))


def _target(d: Description, target: Syntax) -> str:
    names = target.children
    if target.data == "corr":
        return pair_name(d, "corr", *names)
    if target.data == "stderr":
        return "stderr " + d.require(names[0], "varexo", "var")
    if names[0] == "dsge_prior_weight":
        raise Fault("a DSGE-VAR is not supported. Remove dsge_prior_weight to estimate the model itself.")
    return d.require(names[0], "parameters")


def _numbers(d: Description, fields: list[Syntax | None]) -> list[float]:
    return [certain(d, field) if field else math.nan for field in fields]


def _estimate(d: Description, fields: list[Syntax | None]) -> EstimatedParameter:
    words = [field.children[0].lower() if field and field.data == "name" else "" for field in fields]
    at = next((i for i, word in enumerate(words) if word.endswith("_pdf")), len(fields))
    if at not in (0, 1, 3) or len(fields) - at not in (0, 3, 4, 5, 6):
        raise Fault(
            "write: name, [start, [lower, upper,]] prior, mean, standard deviation[, third, fourth]."
            " A field may be empty, and a prior's name ends in _pdf."
        )
    estimate = EstimatedParameter(d.place, *_numbers(d, fields[:at]))
    if at < len(fields):
        if words[at] not in _SHAPES:
            raise Fault(f"there is no prior '{excerpt(words[at])}'.{suggestion(words[at], _SHAPES)}")
        estimate.prior = StatedPrior(_SHAPES[words[at]], *_numbers(d, fields[at + 1 : at + 5]))
    return estimate


def _amend(d: Description, keyword: str, name: str, numbers: list[float]) -> None:
    match keyword.removeprefix("estimated_params_"), numbers:
        case "init", [start]:
            d.estimates[name].start = start
        case "bounds", [lower, upper]:
            d.estimates[name].lower, d.estimates[name].upper = lower, upper
        case "remove", []:
            del d.estimates[name]
        case _:
            raise Fault(f"this line has the wrong number of fields for {keyword}.")


def prior_and_start(d: Description, name: str, tail: float) -> tuple[Marginal, float]:
    """A parameter's prior, within the bounds that Dynare applies, and its starting value."""
    estimate = d.estimates[name]
    place = estimate.place
    start = estimate.start
    if math.isnan(start) and name in d.values and (d.use_calibration or not estimate.prior):
        start = d.values[name].number
    limit = 1.0 if name.startswith("corr ") else math.inf
    lower, upper = max(-limit, estimate.lower), min(limit, estimate.upper)  # nan gives way to the limit
    if estimate.prior:
        prior = _proper(d, name, estimate.prior, tail)
        prior = prior._replace(lower=max(lower, prior.lower), upper=min(upper, prior.upper))
        stated = estimate.prior.mean if math.isfinite(estimate.prior.mean) else prior.mean
        start = stated if math.isnan(start) else start
    elif math.isfinite(start):
        prior = flat(start, max(lower, 0.0) if name.startswith("stderr ") and start >= 0 else lower, upper)
    else:
        raise place.error(f"'{name}' has no prior, so it needs a starting value: `{name}, 0.5;`.")
    if not prior.lower < prior.upper:
        raise place.error(f"the bounds and the prior of '{name}' leave it no room. Widen the bounds.")
    if not (prior.lower <= start <= prior.upper and math.isfinite(start)):
        if not estimate.prior:
            raise place.error(f"'{name}' starts at {start:g}, outside its bounds. Move it inside.")
        bounds = f"[{prior.lower:.4g}, {prior.upper:.4g}]"
        d.warn(f"'{name}' starts at its prior median, since {start:g} is outside {bounds}.", place)
        start = float(quantiles(join([prior]), np.array([0.5]))[0])
    return prior, start


def warn_of_bounds(d: Description, priors: Mapping[str, Marginal], tail: float) -> None:
    """Name the priors of which the file's bounds cut off more than a thousandth."""
    cut = [
        name
        for name, prior in priors.items()
        if prior.shape != shapes.FLAT and mass_within(prior) < 0.999 - 2 * tail
    ]
    if cut:
        quoted = [f"'{name}'" for name in cut]
        d.warn(
            f"bounds cut the prior of {listed(quoted, 5)}. Here they hold for every draw; Dynare"
            " applies them only in its search for the mode. To sample as Dynare does, remove them.",
            d.estimates[cut[0]].place,
        )


def _proper(d: Description, name: str, stated: StatedPrior, tail: float) -> Marginal:
    place = d.estimates[name].place
    try:
        prior = marginal(*stated, tail)
    except ValueError as error:
        raise place.error(f"the prior of '{name}' is impossible: {error}.") from None
    if stated.shape == shapes.NORMAL and (math.isfinite(stated.third) or math.isfinite(stated.fourth)):
        d.warn(
            f"as in Dynare 6, the last numbers of the prior of '{name}' bound it. Dynare 5 ignores them.",
            place,
        )
        return prior._replace(lower=max(prior.lower, stated.third), upper=min(prior.upper, stated.fourth))
    ends = ((stated.third, prior.left), (stated.fourth, prior.right))
    if any(math.isfinite(given) and given != end for given, end in ends):
        d.warn(
            f"as in Dynare, the last numbers of the prior of '{name}' do not truncate it. Bounds go before"
            " the prior's name.",
            place,
        )
    if prior.left and prior.shape in INVERSE_GAMMAS:
        d.warn(f"as in Dynare 5, the shift moves the prior mean of '{name}' to {prior.mean:g}.", place)
    if prior.left and prior.shape == shapes.WEIBULL:
        d.warn(
            f"the prior of '{name}' is shifted as asked. Dynare 5 omits the shift from its density.", place
        )
    return prior
