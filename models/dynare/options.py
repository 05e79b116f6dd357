"""The options of `estimation` and of the commands before it: each is honoured, harmless or refused."""

import math
import re

from lark import Token

from ...errors import suggestion
from ..model import Options
from ..source import excerpt
from .description import Description, Setting
from .keywords import words
from .syntax import Fault

_HONOURED = words(
    "presample lik_init prefilter first_obs nobs datafile xls_sheet xls_range loglinear logdata"
    " prior_trunc order diffuse_filter kalman_algo mode_file qz_criterium nocheck heteroskedastic_filter"
)
_OF_THE_SAMPLE = words("datafile first_obs nobs presample prefilter loglinear lik_init kalman_algo mode_file")
_REFUSED = {
    "dsge_var": "a DSGE-VAR is not supported",
    "endogenous_prior": "priors on the model's moments are not supported",
    "conditional_likelihood": "the conditional likelihood is not supported",
    "estimate_initial_states_endogenous_prior": "estimating the first state is not supported",
    "last_obs": "dates are not read from the model file, so give data.sample in the job file",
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
    " diagonal_only frequentist_smoother no_homotopy updated_covariance forecasts_conf_sig"
)


def read_options(d: Description) -> None:
    """Note a command's options. As in Dynare, they stay set for the commands after it."""
    command = d.statement.keyword
    if command == "estimation":
        d.options.pop("order", None)
        d.skip("estimation's optimiser, sampler and output options")
    for token, text in option_texts(d):
        name = token.lower()
        if command == "realtime_shock_decomposition" and name == "presample":
            continue  # not estimation's option of this name
        if command.endswith("sensitivity") and name not in _OF_THE_SAMPLE:
            continue
        if name in _HONOURED or name in _REFUSED:
            d.options[name] = Setting(text or "1", d.place_at(token.start_pos or 0))
        elif command == "estimation" and not (
            name in _HARMLESS or name.startswith(tuple(_HARMLESS_PREFIXES))
        ):
            raise Fault(
                f"the estimation option '{excerpt(name)}' is unknown, and might change the likelihood."
                f" Remove it.{suggestion(name, _HONOURED | _HARMLESS)}",
                token,
            )
    if command == "calib_smoother" and "nobs" not in d.options:  # It leaves the length of its own sample.
        d.options.setdefault("nobs_from", d.options.get("first_obs", Setting("1", d.place)))


def read_data_command(d: Description) -> None:
    """Its file is used, unless it chooses the sample by dates."""
    given = dict(re.findall(r"(\w+)\s*=\s*['\"]?([^,'\")]*)", d.statement.text))
    if "file" in given and given.keys() <= {"file", "nobs", "xls_sheet", "xls_range"}:
        d.options |= {
            name.replace("file", "datafile"): Setting(text.strip(), d.place) for name, text in given.items()
        }
    else:
        d.options.pop("datafile", None)
        d.warn("these series and dates are not used. Give data.file and data.sample in the job file.")


def option_texts(d: Description) -> list[tuple[Token, str]]:
    """Each of the present command's options, with its value as written but for quotes; "" if it has none."""
    text = re.sub(r"(?<=[\s)])\d+\s*\Z", "", d.statement.text)  # drops the 4 of `bvar_density(...) 4`
    options = d.parse("command", text).children[1]
    names = [option.children[0] for option in options.children] if options else []
    ends = [name.start_pos for name in names[1:]] + [text.rfind(")")]
    return [
        (name, text[name.end_pos : end].strip("=, \t\n").strip("'\""))
        for name, end in zip(names, ends, strict=False)
    ]


def _number(d: Description, name: str, default: float, low: float, high: float, cure: str) -> float:
    if name not in d.options:
        return default
    text, place = d.options[name]
    try:
        value = float({"true": "1", "false": "0"}.get(text, text))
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
    return (
        flag(d, "diffuse_filter")
        or _count(d, "lik_init", 1, 1) == 3
        or _count(d, "kalman_algo", 0, 0) in (3, 4)
    )


def likelihood_options(d: Description) -> Options:
    """The options in force, once those that cannot be honoured are refused."""
    for name, reason in _REFUSED.items():
        if (setting := d.options.get(name)) and setting.text not in ("0", "false"):
            raise setting.place.error(f"{reason}. Remove the option {name}.")
    if d.estimating:
        _number(d, "order", 1, 1, 1, "Models are solved to first order: write order=1.")
    for name in _PRIOR_RESTRICTIONS if d.estimating or d.estimates else ():
        if (setting := d.options.get(name)) and setting.text not in ("0", "{}", "[]"):
            raise setting.place.error(f"options_.{name} is not supported. Remove it, and use bounds.")
    _warn(d)
    lik_init = int(
        _number(d, "lik_init", 1, 1, 3, "Use 1 (stationary), 2 (a wide start) or 3 (a diffuse one).")
    )
    if lik_init == 2:
        _number(d, "Harvey_scale_factor", 10.0, 10, 10, "With lik_init=2 the first variances are always 10.")
    texts = {
        name: d.options[name].text for name in ("datafile", "xls_sheet", "xls_range") if name in d.options
    }
    return Options(
        presample=_count(d, "presample", 0, 0),
        lik_init=3 if diffuse(d) else lik_init,
        known_sizes=tuple(d.known_sizes) if flag(d, "heteroskedastic_filter") else (),
        prefilter=flag(d, "prefilter"),
        first_obs=(first_obs := _count(d, "first_obs", 1, 1)),
        nobs=_count(d, "nobs", 0, 1) or None,
        unused_rows=max(_count(d, "nobs_from", 1, 1) - first_obs, 0),
        take_logs=d.estimating and flag(d, "loglinear") and not flag(d, "logdata"),
        **texts,
    )


def _warn(d: Description) -> None:
    places = {name: place for name, (_, place) in d.options.items()}
    if _count(d, "order", 1, 1) > 1:
        d.warn("the model is solved to first order, whatever order is asked for here.", places["order"])
    if abs(_number(d, "qz_criterium", 1.0, 0, math.inf, "Give a number.") - 1) > 2e-6:
        d.warn("qz_criterium is not used: a root within 1e-6 of one is a unit root.", places["qz_criterium"])
