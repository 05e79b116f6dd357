"""A job's [var] table, and from it an estimator and what is reported, or a refusal."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from ....errors import InputError, SettingError
from ....kernels.var.choice import VarSample
from ....kernels.var.conjugate import SHRINKAGES
from ....kernels.var.regression import autoregressions
from ....models.data.data import Data
from ...config.schema import Job, JobTable, Names, SamplerTable, Text, Whole
from ...config.study import Study
from ...mcmc.sampler import frozen_burn_in
from ...outputs.choices import positions
from ...window import Window
from .estimator import DrawCounts, VarEstimator
from .quantities import Quantities

DRAWS = 1000
"""At each date, where there is a closed form."""
GIBBS_DRAWS, GIBBS_BURN_IN = 400, 100
"""Of each chain: it forgets its start within a few sweeps."""
SHOWN = 8
"""Responses and measures are by default those of so many variables, the first ones."""
HEEDS_DUMMIES = "var_prior_heeds_dummies"
"""A document of the run."""
MOST_REGRESSORS = 2000
MOST_JOINT_COEFFICIENTS = 2500
"""Constant coefficients under a drifting covariance are one system, whose cost is cubic."""
MOST_NUMBERS = 100_000_000
"""In the arrays of one task."""


def _one_message(message: str) -> WrapValidator:
    """For a key of several forms: one sentence in place of a complaint about each form."""

    def check(value: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f"must be {message}, not {repr(value)[:60]}.") from None

    return WrapValidator(check)


class Activism(JobTable):
    rate: Text
    inflation: Text


class VarTable(JobTable):
    variables: Names = []
    exogenous: Names = []
    constant: bool = True
    lags: Annotated[
        Annotated[Whole, Field(ge=0, le=100)] | Literal["best"],
        _one_message('a whole number to 100 or "best"'),
    ] = 2
    max_lags: Whole = Field(default=4, ge=1, le=100)
    shrinkage: Annotated[
        Annotated[float, Field(ge=1e-6, le=1e12)] | Literal["best"],
        _one_message('from 1e-6 to 1e12, or "best"'),
    ] = 0.2
    own_lag: Annotated[
        Annotated[float, Field(ge=-2, le=2)] | Literal["ar1"], _one_message('from -2 to 2, or "ar1"')
    ] = "ar1"
    coefficients: Annotated[
        Literal["drifting", "fixed"] | list[Text], _one_message('"drifting", "fixed" or a list of names')
    ] = "drifting"
    volatility: Literal["drifting", "fixed"] = "drifting"
    contemporaneous: Literal["drifting", "fixed"] | None = None
    """None is the same as `volatility`."""
    unstable: Literal["drop", "keep"] = "drop"
    activism: Activism | None = None


class VarJob(Job):
    shared_tables = ("window", "sampler", "results", "forecast")
    adjustable = (*Job.adjustable, "var.activism", "var.unstable")

    var: VarTable = VarTable()

    @property
    def series(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.var.variables, *self.var.exogenous])) if self.var.variables else ()

    @property
    def exogenous(self) -> tuple[str, ...]:
        return tuple(self.var.exogenous)


def least_periods(job: VarJob) -> int:
    """The initial conditions, and enough more for each series' own autoregression."""
    return 2 * (job.var.max_lags if job.var.lags == "best" else job.var.lags) + 5


def prior_heeds_dummies(study: Study) -> bool:
    """A run of format 1 keeps the prior with which it began."""
    return not study.earlier or study.earlier.get(HEEDS_DUMMIES) == str(True)


def estimator_of(study: Study, data: Data) -> VarEstimator:
    job = study.job_as(VarJob)
    var = job.var
    positions("var.exogenous", var.exogenous, data.names, "a series of the data")
    variables = tuple(var.variables or (name for name in data.names if name not in var.exogenous))
    others = ("constant",) * var.constant + tuple(var.exogenous)
    lags = tuple(range(1, var.max_lags + 1)) if var.lags == "best" else (var.lags,)
    _check_regressors(variables, others, max(lags))
    series, exogenous = (
        data.values[:, [data.names.index(n) for n in names]] for names in (variables, var.exogenous)
    )
    own_lag = None if var.own_lag == "ar1" else var.own_lag
    sample = VarSample(series, max(lags), own_lag, var.constant, exogenous, prior_heeds_dummies(study))
    _check_data(data, variables, sample, least_periods(job))
    regressors = variables * (max(lags) > 0) + others
    drifting = {"drifting": regressors, "fixed": ()}.get(str(var.coefficients), var.coefficients)
    positions("var.coefficients", drifting, regressors, "a regressor")
    found = VarEstimator(
        variables,
        others,
        sample,
        lags,
        SHRINKAGES if var.shrinkage == "best" else (var.shrinkage,),
        frozenset(drifting),
        var.volatility == "drifting",
        (var.contemporaneous or var.volatility) == "drifting",
        Window.of(job.window, "effective"),
        DrawCounts(0, 0, 0, 1),
    )
    if job.sampler.target_ess:
        raise SettingError("sampler.target_ess", 'is not used by method = "var". Set sampler.draws.')
    if not found.drift(max(lags)).mixed:
        return replace(found, counts=_independent_draws(study))
    _check_gibbs_size(found)
    return replace(found, counts=_gibbs_draws(study))


def quantities_of(job: VarJob, estimator: VarEstimator) -> Quantities:
    results, names = job.results, estimator.variables
    if results.draws:
        raise SettingError("results.draws", "is for models: a VAR uses all of sampler.draws. Remove it.")
    places = partial(positions, known=names, kind="a variable of the VAR")
    activism = None
    if job.var.activism:
        rate, inflation = places("var.activism", [job.var.activism.rate, job.var.activism.inflation])
        activism = rate, inflation
    found = Quantities(
        places("results.variables", results.variables or names[:SHOWN]),
        places("results.shocks", results.shocks or results.variables or names[:SHOWN]),
        results.horizon,
        tuple(results.horizons),
        places("results.cumulate", results.cumulate),
        activism,
        job.var.unstable == "drop",
    )
    draws = max(estimator.draws(None), estimator.draws(job.window.bandwidths[0]))
    if (numbers := draws * found.numbers(estimator, bool(results.changes))) > MOST_NUMBERS:
        raise SettingError(
            "sampler.draws",
            f"{draws:,} draws of these results are {numbers:,} numbers at each date, and the limit is "
            f"{MOST_NUMBERS:,}. Lower it, or results.horizon, or list fewer results.variables.",
        )
    return found


def _independent_draws(study: Study) -> DrawCounts:
    """Only their summaries are stored, so the engine cannot see that fewer would discard work."""
    draws, before = (
        DRAWS if job.sampler.draws is None else job.sampler.draws for job in (study.job, study.earlier_job)
    )
    if draws < before and isinstance(study.earlier_job, VarJob):
        raise SettingError(
            "sampler.draws",
            f"the run already has results from {before:,} draws, which fewer would discard. "
            "A run can only grow: ask for as many or more, or choose another --out.",
        )
    return DrawCounts(draws, 1, 0, 1)


def _first_burn_in(sampler: SamplerTable) -> int:
    if sampler.burn_in is not None:
        return sampler.burn_in
    return GIBBS_BURN_IN if sampler.draws is None else min(GIBBS_BURN_IN, sampler.draws // 2)


def _gibbs_draws(study: Study) -> DrawCounts:
    sampler = study.job.sampler
    draws = (sampler.burn_in or GIBBS_BURN_IN) + GIBBS_DRAWS if sampler.draws is None else sampler.draws
    counts = DrawCounts(draws, sampler.chains, frozen_burn_in(study, _first_burn_in), sampler.thin or 1)
    if counts.kept < 4:
        raise SettingError(
            "sampler.draws",
            "leaves under 4 draws a chain after burn-in and thinning. A VAR with both constant and "
            "drifting parameters has no closed form, and needs a few hundred. "
            "A run keeps its burn-in: for another, give --out.",
        )
    return counts


def _check_regressors(variables: tuple[str, ...], others: tuple[str, ...], lags: int) -> None:
    if not variables:
        raise SettingError("var.exogenous", "names every series, which leaves none to explain.")
    for name in others:
        if name in variables or others.count(name) > 1:
            raise SettingError(
                "var.variables" if name == "constant" else "var.exogenous",
                f"'{name}' would be two different regressors. Remove one, or rename it in [data.series].",
            )
    regressors = len(variables) * lags + len(others)
    if not 0 < regressors <= MOST_REGRESSORS:
        raise SettingError(
            "var.lags", f"gives each equation {regressors} regressors; it needs 1 to {MOST_REGRESSORS}."
        )


def _check_data(data: Data, variables: tuple[str, ...], sample: VarSample, least: int) -> None:
    lags = sample.skip
    if len(data) < least:
        raise SettingError(
            "var.lags", f"{lags} lags need {least} periods, and {data.span} is only {len(data)}."
        )
    if sample.usable.sum() < least - lags:
        raise InputError(
            f"The VAR needs {least - lags} periods with all their series and lags, and {data.span} has "
            f"{sample.usable.sum()}. Leave out {data.names[np.isnan(data.values).sum(axis=0).argmax()]}, "
            "which has the most gaps, or lower var.lags."
        )
    for name in variables:
        series = data.column(name)[:, None]
        if not autoregressions(series, lags)[1][0] > 1e-20 * np.nanmean(series**2):
            raise SettingError(
                "var.variables",
                f"{name} is constant or follows its own lags exactly in {data.span}, so it has no shock. "
                "Move it to var.exogenous, or leave it out.",
            )


def _check_gibbs_size(estimator: VarEstimator) -> None:
    drift = estimator.drift(max(estimator.lags))
    m, periods = len(estimator.variables), estimator.sample.periods
    joint = estimator.constant_coefficients
    if (drift.variances or drift.contemporaneous) and joint > MOST_JOINT_COEFFICIENTS:
        raise SettingError(
            "var.coefficients",
            f"{joint:,} constant coefficients are too many beside a drifting covariance: the limit is "
            f"{MOST_JOINT_COEFFICIENTS:,}. Use fewer variables or lags, or let all coefficients drift.",
        )
    if estimator.gibbs_numbers > MOST_NUMBERS:
        raise SettingError(
            "var.coefficients",
            f"{m} variables over {periods:,} periods are too many for a mix of constant and drifting "
            "parameters. Use fewer variables, lags or periods, or let everything drift.",
        )
