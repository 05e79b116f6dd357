"""From a job with drifting volatility to its chains and fits, beside those under constant variances."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....errors import SettingError
from ....hpc.plan import Plan
from ....models.data.data import Data
from ...config.inputs import check_plain_likelihood
from ...config.schema import Job, JobTable, Names, SamplerTable
from ...config.study import Study
from ...estimates import FIXED, Done, Estimates, Fit, Output
from ...forecast.design import Case
from ...mcmc.chain import LEAST_ROWS
from ...mcmc.former import Succession, committed_units
from ...mcmc.neighbours import constant_posterior, in_relay, model_target, origin_posteriors
from ...mcmc.sampler import ADVICE, AT_ORIGINS, BURN_IN, Sampler, frozen_burn_in
from ...mcmc.summaries import LATENT_DRAWS, POSTERIOR_DRAWS
from ...outputs.choices import positions
from ...outputs.standard import model_outputs
from ...window import Window, chosen_dates
from ..method import Facts, Method
from .concentrated import ConcentratedTarget
from .concentrated_fits import ConcentratedEstimates, ConcentratedFit, ConcentratedPosterior
from .variances import VolatilityProblem, drifting
from .volatility_chains import CHAINS, FORMER_PROPOSALS, STARTS, SUMMARIES, Sweeps, VolatilityChains
from .volatility_fits import SweepFit, SweepsAtOrigin, VolatilityFit

KEPT_DRAWS, BURN_IN_DRAWS, STEPS = 148_000, 12_000, 50
"""The papers' sweep by default: a chain's Metropolis draws after and in its burn-in, and in a sweep."""
MOST_PERIODS = 10_000
"""Every date's window is held at once."""
MOST_NUMBERS = 100_000_000
"""That one bandwidth's chains keep."""
_PREFIX = "volatility_"


class VolatilityTable(JobTable):
    shocks: Names = []


class VolatilityJob(Job):
    volatility: VolatilityTable = VolatilityTable()


@dataclass
class SweepEstimates(Estimates):
    chains: VolatilityChains
    fits: Sequence[SweepFit]
    burn_in: int
    summarised: bool

    @property
    def forecasting(self) -> list[Fit]:
        return [fit for fit in self.fits if fit.date != FIXED]

    def plan(self, plan: Plan) -> Done:
        plan.documents[BURN_IN] = str(self.burn_in)
        last = self.chains.plan(plan)
        if self.summarised:
            last = [[task] for task in self.chains.plan_summaries(plan, last)]
        return {fit: last[fit.index] for fit in self.fits}


def _first_burn_in(sampler: SamplerTable) -> int:
    if sampler.burn_in is not None:
        return sampler.burn_in
    return BURN_IN_DRAWS if sampler.draws is None else min(BURN_IN_DRAWS, sampler.draws // 2)


def _sweeps(sampler: SamplerTable, burn_in: int) -> Sweeps:
    steps = sampler.thin or STEPS
    draws = KEPT_DRAWS + (sampler.burn_in or BURN_IN_DRAWS) if sampler.draws is None else sampler.draws
    return Sweeps(sampler.chains, draws // steps, burn_in // steps, steps)


def _check_sweeps(sampler: SamplerTable, burn_in: int) -> None:
    if sampler.target_ess:
        raise SettingError(
            "sampler.target_ess",
            'is not used by the papers\' sweep, which makes the draws if sampler.proposal is "hessian" or '
            "nothing but the drifting sizes is estimated. Set sampler.draws.",
        )
    sweeps = _sweeps(sampler, burn_in)
    if sweeps.total - sweeps.burn_in < LEAST_ROWS:
        raise SettingError(
            "sampler.draws",
            f"the variances are drawn once in {sweeps.steps} draws (sampler.thin). Ask for at least "
            f"{2 * LEAST_ROWS * sweeps.steps} draws after the burn-in, which is {burn_in}. "
            "A run keeps its burn-in: for another, give --out.",
        )


def _check_size(study: Study, problem: VolatilityProblem, sweeps: Sweeps) -> None:
    sampler = study.job.sampler
    if sampler.draws == 0:
        raise SettingError("sampler.draws", "the variances are drawn, and have no mode to stop at.")
    kept = sweeps.chains * sweeps.total * problem.quantities
    if not _is_swept(study):
        rows = sweeps.chains * sweeps.total if sampler.thin else 0
        paths = max(POSTERIOR_DRAWS, LATENT_DRAWS * (sampler.target_ess or 0))
        kept = rows * len(problem.constant) + paths * problem.quantities
    if kept > MOST_NUMBERS:
        raise SettingError(
            "sampler.draws",
            f"the chains would keep {kept:,} numbers, and the limit is {MOST_NUMBERS:,}. "
            "Raise sampler.thin, or ask for fewer window.dates or a lower sampler.target_ess.",
        )


def _is_swept(study: Study) -> bool:
    """Whether the papers' sweep makes the draws. With no θ there is nothing else to do."""
    sizes = {f"stderr {shock}" for shock in _shocks(study)}
    return study.job.sampler.proposal == "hessian" or set(study.dsge.estimated) <= sizes


def _shocks(study: Study) -> Sequence[str]:
    """Those that the job lists; or those whose stderr is estimated; or, if none is, all that are on."""
    model, listed = study.dsge, study.job_as(VolatilityJob).volatility.shocks
    sizes = dict(zip(model.names, model.values_at(model.start), strict=True))
    estimated = [shock for shock in model.shocks if f"stderr {shock}" in model.estimated]
    live = [shock for shock in model.shocks if sizes[f"stderr {shock}"]]
    positions("volatility.shocks", listed, model.shocks, "one of the shocks")
    shocks = listed or estimated or live
    if not shocks or set(shocks) - set(live):
        off = ", ".join(shock for shock in shocks if shock not in live) or "every shock"
        raise SettingError(
            "volatility.shocks", f"the stderr of {off} is zero. Give it a size to drift about."
        )
    return shocks


def _problem(study: Study, data: Data, bandwidth: str, dates: Sequence[int]) -> VolatilityProblem:
    if len(data) > MOST_PERIODS:
        raise SettingError(
            "data.sample", f"has {len(data):,} periods, and this method's limit is {MOST_PERIODS:,}."
        )
    check_plain_likelihood(study.dsge, "volatility")
    window, shocks = Window.of(study.job.window, "effective"), drifting(study.dsge, _shocks(study))
    return VolatilityProblem(data.dates[-1], bandwidth, study.dsge, data.values, shocks, window, dates)


def _sweep_fits(
    kind: Callable[..., SweepFit], chains: VolatilityChains, index: int, data: Data
) -> list[SweepFit]:
    """One problem's: θ, if there is any, and then each date."""
    problem = chains.problems[index]
    columns: dict[str, int | None] = {FIXED: None} if problem.constant else {}
    columns |= {data.label(row): column for column, row in enumerate(problem.dates)}
    return [
        kind(problem.origin, problem.bandwidth, date, problem, index, column, chains)
        for date, column in columns.items()
    ]


def _chosen(
    study: Study, swept: SweepEstimates, finished: Sequence[int], cases: Sequence[Case] = ()
) -> Estimates:
    """The papers' sweeps, or the same fits by the common sampler. Format 1 had `finished` those problems."""
    problems, prefix = swept.chains.problems, swept.chains.prefix
    _check_size(study, problems[0], swept.chains.sweeps)
    if _is_swept(study):
        _check_sweeps(study.job.sampler, swept.burn_in)
        return swept
    of_format_1 = committed_units(study, prefix + CHAINS) is not None
    stages = STARTS, FORMER_PROPOSALS, CHAINS, SUMMARIES
    succession = Succession(study, prefix, stages, finished if of_format_1 else None)
    posteriors = [
        ConcentratedPosterior(
            problem.origin, problem.bandwidth, FIXED, ConcentratedTarget(problem), np.ones(len(problem.y))
        )
        for problem in problems
    ]
    if cases:
        posteriors = in_relay(cases, posteriors)
    sampler = Sampler(study, posteriors, prefix, succession=succession)
    fits = []
    for fit in swept.fits:
        posterior = sampler.fits[fit.index]
        assert isinstance(posterior, ConcentratedPosterior)
        place = fit.origin, fit.bandwidth, fit.date, fit.problem, fit.index, fit.column
        fits.append(ConcentratedFit(*place, posterior, fit if succession.inherits else None))
    return ConcentratedEstimates(sampler, fits, swept.burn_in)


def estimate(study: Study) -> list[Estimates]:
    """The constant fit, if asked for; then for each bandwidth θ and the dates."""
    job, data, burn_in = study.job, study.data, frozen_burn_in(study, _first_burn_in)
    rows = chosen_dates(job.window, data)
    constant = Sampler(
        study, [constant_posterior(model_target(study, data), data)] if job.window.fixed else []
    )
    if not rows:
        return [constant]
    problems = [_problem(study, data, label, rows) for label in job.window.bandwidths]
    chains, fits = VolatilityChains(problems, _sweeps(job.sampler, burn_in), job.seed, _PREFIX), []
    for index in range(len(problems)):
        fits += _sweep_fits(SweepFit, chains, index, data)
    finished = committed_units(study, _PREFIX + SUMMARIES) or []
    return [constant, _chosen(study, SweepEstimates(chains, fits, burn_in, summarised=True), finished)]


def estimate_at_origins(study: Study, cases: Sequence[Case]) -> list[Estimates]:
    job, burn_in = study.job, frozen_burn_in(study, _first_burn_in)
    assert job.forecast is not None
    fixed = origin_posteriors([case for case in cases if case.model == FIXED], partial(model_target, study))
    constant, local = Sampler(study, fixed, AT_ORIGINS), [case for case in cases if case.model != FIXED]
    if not local:
        return [constant]
    problems = [_problem(study, case.data, case.bandwidth, [len(case.data) - 1]) for case in local]
    sweeps = _sweeps(job.sampler, burn_in)
    chains = VolatilityChains(
        problems, sweeps._replace(total=sweeps.burn_in + 1), job.seed, AT_ORIGINS + _PREFIX
    )
    fits, length = [], max(job.forecast.draws // sweeps.chains, 4)
    for index, case in enumerate(local):
        at_origin = partial(SweepsAtOrigin, forecast_stage=case.stage, forecast_unit=case.unit, length=length)
        fits += _sweep_fits(at_origin, chains, index, case.data)
    finished = [i for i, case in enumerate(local) if case.unit in (committed_units(study, case.stage) or ())]
    swept = SweepEstimates(chains, fits, burn_in, summarised=False)
    return [_chosen(study, swept, finished, local), constant]


def outputs(study: Study, fits: Sequence[Fit]) -> list[Output]:
    """Of the constant fit, and of each date that is one value of the model's estimated parameters."""
    whole = [
        fit
        for fit in fits
        if not isinstance(fit, VolatilityFit) or (fit.date != FIXED and fit.problem.in_estimated)
    ]
    return model_outputs(study, whole)


def facts(study: Study) -> Facts:
    advice = ADVICE
    if _is_swept(study):
        advice = "Raise sampler.draws, or forecast.draws for a forecast origin, and run the job again."
    return Facts(advice, whole_fit="the constant parameters")


METHOD = Method(
    VolatilityJob,
    estimate,
    estimate_at_origins,
    outputs,
    sections=(".forecasts", ".constancy", ".paths", ".volatility"),
    facts=facts,
)
