"""Puts a `Model` together from what its file says, and checks that every number it needs is there."""

import math
from dataclasses import replace

import numpy as np

from ...errors import InputError, suggestion
from ...kernels.dsge.equations import allocate, linearise
from ...kernels.status import SOLVED
from ..diagnosis import explain
from ..model import Model
from ..priors import join
from .compiler import compile_equations
from .description import Description, Value
from .estimates import prior_and_start, warn_of_bounds
from .first_guess import improve_guess
from .heteroskedasticity import settle_heteroskedasticity
from .mode_file import read_mode_file
from .negative_logs import with_negative_logs
from .options import likelihood_options, prior_tail
from .planner import DISCOUNT
from .shocks import members, settle_correlations
from .steady_code import settle_steady_code
from .wide_start import settles_too_soon


def assemble(d: Description, bundled: bool) -> Model:
    """A `bundled` model's bounds are meant for every draw, so they need no warning."""
    if d.model_place is None:
        raise InputError(f"{d.source.place(0).file} has no model block. Is it a Dynare .mod file?")
    earlier_warnings, options = list(d.warnings), likelihood_options(d)
    read_mode_file(d)
    _drop_unobserved_errors(d)
    settle_correlations(d)
    if options.known_sizes:
        settle_heteroskedasticity(d, options.first_obs)
    estimated = [name for name in d.estimates if name not in d.calibrate]
    priors = {}
    starts = {}
    for parameter in estimated:
        priors[parameter], starts[parameter] = prior_and_start(d, parameter, prior_tail(d))
    if priors and not bundled:
        warn_of_bounds(d, priors, prior_tail(d))
    if d.steady_code:
        settle_steady_code(d, starts)
    names = _settable(d)
    compiled = compile_equations(d, names, starts)
    _check_estimated(d, estimated, compiled.used)
    if any(d.kinds.get(name) and name not in d.values for name in compiled.used.intersection(starts)):
        # The calibration alone is no point of the model, so Dynare too can only use the starting values.
        d.values |= {name: Value(start) for name, start in starts.items()}
    model = Model(
        name=d.name,
        text=d.source.text,
        variables=tuple(compiled.variables),
        declared=len(d.named("var")),
        shocks=tuple(d.named("varexo")),
        observables=tuple(d.observables),
        long_names=d.long_names,
        tex_names=d.tex_names,
        names=tuple(names),
        values=np.array([_number(d, name, starts, compiled.used) for name in names], float),
        estimated=tuple(estimated),
        positions=np.array([names.index(name) for name in estimated], np.int64),
        start=np.array(list(starts.values()), float),
        prior=join(list(priors.values())),
        equations=compiled.equations,
        labels=tuple(compiled.labels),
        options=options,
        skipped=tuple(d.skipped),
        warnings=(),
        files=d.matlab.folder.to_json(),
    )
    if not compiled.linear and not improve_guess(model):
        d.warn("the steady state is not unique. One near initval is used.", d.model_place)
    if explain(model, model.values) and (mirrored := with_negative_logs(d)):
        d.equations, d.warnings = mirrored, earlier_warnings
        return assemble(d, bundled)
    if options.lik_init == 2 and settles_too_soon(model):
        d.warn(
            "under lik_init=2 Dynare's filter takes this model's covariance for settled too soon, so its "
            "likelihood differs from the exact one here.",
            d.options["lik_init"].place,
        )
    if options.prefilter:
        _check_centred(d, model)
    if trouble := explain(model, model.values):
        d.warnings.append(trouble)
    return replace(model, warnings=tuple(d.warnings))


def _drop_unobserved_errors(d: Description) -> None:
    """Dynare objects to them only when it estimates."""
    for name in [] if d.estimating else list(d.estimates):
        variable = name.removeprefix("stderr ")
        if d.kinds.get(variable) == "var" and variable not in d.observables and name not in d.values:
            place = d.estimates.pop(name).place
            d.warn(f"'{name}' is not estimated: '{variable}' is no shock, and is not in varobs.", place)


def _settable(d: Description) -> list[str]:
    """Parameters, then the sizes of shocks and measurement errors, then correlations and covariances."""
    sized = d.named("varexo") + d.observables
    names = d.named("parameters") + [f"stderr {name}" for name in sized]
    known = set(names)
    for name in dict.fromkeys([*d.values, *d.estimates]):
        if _is_pair(d, name, sized):
            names.append(name)
            continue
        if name in d.calibrate and name not in known:
            pairs = [f"corr {a}, {b}" for a, b in d.pairs.values()]
            near = suggestion(name, names + pairs)
            raise InputError(f"calibrate: {d.source.place(0).file} has no parameter '{name}'.{near}")
        if name not in known:
            place = d.estimates[name].place if name in d.estimates else d.values[name].place
            raise InputError(f"{place}: '{name}' is a measurement error, so its variable must be in varobs.")
    for name in d.observation_trends.keys() - set(d.observables):
        raise d.places[name].error(f"'{name}' has an observation trend, so it must be in varobs.")
    return names


def _is_pair(d: Description, name: str, sized: list[str]) -> bool:
    """Whether this names a correlation or a covariance, in the file's own order if the file has it."""
    pair = tuple(members(name))
    return (
        len(pair) == len(set(pair).intersection(sized)) == 2
        and d.kinds[pair[0]] == d.kinds[pair[1]]
        and d.pairs.get(frozenset(pair), pair) == pair
    )


def _number(d: Description, name: str, starts: dict[str, float], used: set[str]) -> float:
    """A value as calibrated. One that the model does not use may be nan."""
    value = d.values.get(name, Value(0.0 if " " in name and name not in starts else math.nan))
    if " " in name and name not in d.calibrate:
        doubt = d.covariance_doubts.get(d.kinds[name.split()[-1]])
        value = Value(doubt=doubt) if doubt else value
    if math.isfinite(value.number) or name not in used or (math.isinf(value.number) and " " not in name):
        return value.number
    if name in starts:
        if value.doubt:
            d.warnings.append(f"{value.doubt}, so '{name}' has its starting value in place of a calibration.")
        return starts[name]
    cure = "Give it a number in the model file, or under `calibrate` in the job file."
    if value.doubt:
        raise InputError(f"{value.doubt}, so '{name}' is not known. {cure}")
    if value.place:
        raise value.place.error(f"'{name}' comes to {value.number}. {cure}")
    raise InputError(f"{d.places.get(name, 'calibrate')}: '{name}' has no value. {cure}")


def _check_estimated(d: Description, estimated: list[str], used: set[str]) -> None:
    """Warn of estimated parameters that do less than they seem to."""
    moving = set(estimated)
    for name in estimated:
        if name in d.closed_form_places and name not in used:
            raise d.closed_form_places[name].error(
                f"'{name}' is estimated, but the steady state overwrites it. Remove it from one of the two."
            )
        if name not in used:
            d.warn(f"'{name}' is estimated, but nothing in the model depends on it.", d.estimates[name].place)
    for name, value in d.values.items():
        if name in used and name not in moving and (inputs := sorted(value.inputs & moving)):
            cure = "Make it a # local in the model block"
            if " " in name:
                cure = "Estimate it directly, or scale the shock in the model"
            elif name == DISCOUNT:
                cure = "Set it in steady_state_model"
            d.warn(
                f"'{name}' is computed once from the estimated '{inputs[0]}' and, as in Dynare, is not"
                f" updated when that moves. {cure}.",
                value.place,
            )


def _check_centred(d: Description, model: Model) -> None:
    """Warn of a mean that `prefilter` leaves out, even one that is zero only at the starting values."""
    linear = allocate(model.equations)
    for theta in (model.start, model.start + 1e-3):
        if linearise(model.equations, model.values_at(theta), linear) != SOLVED:
            continue
        for name, mean in zip(model.observables, linear.steady[model.equations.observed], strict=True):
            if abs(mean) > 1e-9:
                return d.warn(
                    f"prefilter demeans the data, so the steady state of '{name}' is left out of the"
                    " likelihood, though it is not zero. Remove prefilter, or the constant.",
                    d.options["prefilter"].place,
                )
