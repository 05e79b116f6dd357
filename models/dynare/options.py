"""The options of `estimation` and of the commands before it: each is honoured, harmless or refused."""

import math
import re

from lark import Token

from ...errors import suggestion
from ..model import Options
from .description import Description
from .keywords import words
from .scanner import Statement
from .syntax import Fault, excerpt, parse

_HONOURED = words(
    "presample lik_init prefilter first_obs nobs datafile xls_sheet xls_range loglinear logdata"
    " prior_trunc order diffuse_filter kalman_algo mode_file qz_criterium nocheck"
)
_REFUSED = {
    "dsge_var": "a DSGE-VAR is not supported",
    "endogenous_prior": "priors on the model's moments are not supported",
    "heteroskedastic_filter": "known changes of variance are not supported",
    "partial_information": "partial information is not supported",
}
# MATLAB code can set these in options_, though no command has them.
_PRIOR_RESTRICTIONS = (
    "prior_restrictions.status",
    "endogenous_prior_restrictions.irf",
    "endogenous_prior_restrictions.moment",
)
# These steer Dynare's optimiser, sampler, numerical methods and output, not its likelihood or prior.
_HARMLESS_PREFIXES = words(
    "mh_ mode_ posterior_ irf filter_ filtered_ smooth lyapunov sylvester dr_ geweke_ raftery_ consider_"
    " load_ resampling analytic_derivation conditional_variance particle_ solve_ occbin_"
)
_HARMLESS = words(
    "dirname plot_priors nograph graph nodisplay graph_format no_init_estimation_check_first_obs lik_algo"
    " conf_sig sub_draws silent_optimizer mcmc_jumping_covariance huge_number optim nodiagnostic"
    " bayesian_irf relative_irf dsge_varlag moments_varendo contemporaneous_correlation"
    " no_posterior_kernel_density forecast tex fast_kalman_filter kalman_tol diffuse_kalman_tol"
    " selected_variables_only cova_compute aim_solver dr use_penalized_objective_for_hessian ar"
    " use_univariate_filters_if_singularity_is_detected noprint print"
    " keep_kalman_algo_if_singularity_is_detected rescale_prediction_error_covariance qz_zero_threshold"
    " taper_steps number_of_particles proposal_approximation distribution_approximation cpf_weights"
    " constant noconstant nonlinear_filter_initialization additional_optimizer_steps bayesian_th_moments"
    " nomoments nocorr nofunctions nodecomposition k_order_solver pruning brooks_gelman_plotrows"
    " diagonal_only updated_covariance forecasts_conf_sig"
)


def read_options(d: Description, statement: Statement) -> None:
    """Note a command's options. As in Dynare, they stay set for the commands after it."""
    with d.reading(statement) as place:
        if statement.keyword == "estimation":
            d.options.pop("order", None)
        for token, text in option_texts(statement):
            name = token.lower()
            if (statement.keyword, name) == ("realtime_shock_decomposition", "presample"):
                continue  # not estimation's option of this name
            if name in _HONOURED or name in _REFUSED:
                d.options[name] = (text or "1", d.source.place(statement.offset + (token.start_pos or 0)))
            elif statement.keyword == "estimation" and not (
                name in _HARMLESS or name.startswith(tuple(_HARMLESS_PREFIXES))
            ):
                near = suggestion(name, [*_HONOURED, *_HARMLESS])
                message = (
                    f"the estimation option '{excerpt(name)}' is unknown, and might change the likelihood."
                )
                raise Fault(f"{message} Remove it.{near}", token.start_pos)
        if statement.keyword == "estimation":
            d.skip(place, "estimation's optimiser, sampler and output options")


def option_texts(statement: Statement) -> list[tuple[Token, str]]:
    """Each of a command's options, with its value as written but for quotes; "" if it has none."""
    without_lags = re.sub(r"(?<=[\s)])\d+\s*\Z", "", statement.text)  # as in `bvar_density(...) 4`
    options = parse(without_lags, "command").children[1]
    names = [option.children[0] for option in options.children] if options else []
    ends = [name.start_pos for name in names[1:]] + [statement.text.rfind(")")]
    values = [statement.text[name.end_pos : end] for name, end in zip(names, ends, strict=False)]
    return [(name, value.strip("=, \t\n").strip("'\"")) for name, value in zip(names, values, strict=True)]


def _number(d: Description, name: str, default: float, low: float, high: float, cure: str) -> float:
    if name not in d.options:
        return default
    text, place = d.options[name]
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high or (isinstance(default, int) and not value.is_integer()):
        raise place.error(f"{name}={excerpt(text)} is not supported. {cure}")
    return value


def _count(d: Description, name: str, default: int, low: int) -> int:
    return int(_number(d, name, default, low, 1e9, f"Give one whole number, {low} or more."))


def flag(d: Description, name: str) -> bool:
    return bool(_number(d, name, 0, 0, 1, "Give 0 or 1."))


def prior_tail(d: Description) -> float:
    """The mass that is cut from each end of a prior."""
    return _number(d, "prior_trunc", 1e-10, 0, 0.25, "Give a small probability.")


def diffuse(d: Description) -> bool:
    """Whether the file asks for a diffuse filter."""
    return flag(d, "diffuse_filter") or _count(d, "lik_init", 1, 1) == 3 or _count(d, "kalman_algo", 0, 0) > 2


def likelihood_options(d: Description, estimating: bool) -> Options:
    """The options in force, once those that cannot be honoured are refused."""
    for name, reason in _REFUSED.items():
        if d.options.get(name, ("0",))[0] != "0":
            raise d.options[name][1].error(f"{reason}. Remove the option {name}.")
    if estimating:
        _number(d, "order", 1, 1, 1, "Models are solved to first order: write order=1.")
    for name in _PRIOR_RESTRICTIONS if estimating or d.estimates else ():
        if d.options.get(name, ("0",))[0] not in ("0", "{}", "[]"):
            raise d.options[name][1].error(f"options_.{name} is not supported. Remove it, and use bounds.")
    _warn(d)
    lik_init = int(_number(d, "lik_init", 1, 1, 3, "Use 1 (the stationary covariance) or 2 (a wide one)."))
    if lik_init == 2:
        _number(d, "Harvey_scale_factor", 10.0, 10, 10, "With lik_init=2 the first variances are always 10.")
    texts = {name: d.options[name][0] for name in ("datafile", "xls_sheet", "xls_range") if name in d.options}
    return Options(
        presample=_count(d, "presample", 0, 0),
        lik_init=1 if diffuse(d) else lik_init,
        prefilter=flag(d, "prefilter"),
        first_obs=_count(d, "first_obs", 1, 1),
        nobs=_count(d, "nobs", 0, 1) or None,
        take_logs=estimating and flag(d, "loglinear") and not flag(d, "logdata"),
        **texts,
    )


def _warn(d: Description) -> None:
    places = {name: place for name, (_, place) in d.options.items()}
    if _count(d, "order", 1, 1) > 1:
        d.warn(places["order"], "the model is solved to first order, whatever order is asked for here.")
    if "mode_file" in places:
        d.warn(places["mode_file"], "mode_file is not read: the search starts from estimated_params.")
    if abs(_number(d, "qz_criterium", 1.0, 0, math.inf, "Give a number.") - 1) > 2e-6:
        d.warn(places["qz_criterium"], "qz_criterium is not used: a root within 1e-6 of one is a unit root.")
    if diffuse(d):
        d.warn(
            places.get("diffuse_filter") or places.get("lik_init") or places["kalman_algo"],
            "there is no diffuse filter. The likelihood is the same if no observable has a unit root, and is"
            " refused if one has: observe its differences, or use lik_init=2.",
        )
