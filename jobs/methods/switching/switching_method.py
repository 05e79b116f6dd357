"""The whole-sample fit of a switching model, its outputs, and its fits at forecast origins."""

from collections.abc import Sequence
from functools import partial

from ....errors import SettingError
from ....models.data.data import Data
from ....models.likelihood import Likelihood
from ....models.switching.likelihood import SwitchingLikelihood
from ...config.study import Study
from ...estimates import FIXED, Fit, Output
from ...forecast.design import Case
from ...mcmc.neighbours import constant_posterior, model_target, origin_posteriors
from ...mcmc.posterior import Posterior
from ...mcmc.sampler import ADVICE, AT_ORIGINS, Sampler
from ...outputs.choices import choices
from ...outputs.constancy import Constancy
from ...outputs.evidence import Evidence
from ..method import Facts, Method
from .regime_outputs import RegimeOutputs
from .regime_search import SwitchingFit
from .switching_job import SwitchingJob, check_supported, switching_model
from .switching_target import SwitchingTarget


def _target(study: Study, data: Data) -> SwitchingTarget:
    constant, lags = Likelihood(study.dsge, data.values), study.job_as(SwitchingJob).regimes.lags
    return SwitchingTarget(SwitchingLikelihood(switching_model(study), constant, lags))


def _switching(study: Study, fit: Posterior) -> SwitchingFit:
    return SwitchingFit(**vars(fit), starts=study.job_as(SwitchingJob).regimes.starts)


def estimate(study: Study) -> list[Sampler]:
    target = _target(study, study.data)
    check_supported(target.likelihood.switching)
    if study.job.results.changes:
        raise SettingError("results.changes", "compares dates, but a switching model has regimes. Remove it.")
    return [Sampler(study, [_switching(study, constant_posterior(target, study.data))])]


def estimate_at_origins(study: Study, cases: Sequence[Case]) -> list[Sampler]:
    """The model without switching has other parameters, so its fits have stages of their own and no rows."""
    switching = origin_posteriors([case for case in cases if case.model != FIXED], partial(_target, study))
    constant = origin_posteriors(
        [case for case in cases if case.model == FIXED], partial(model_target, study)
    )
    return [
        Sampler(study, [_switching(study, fit) for fit in switching], AT_ORIGINS),
        Sampler(study, constant, f"constant_{AT_ORIGINS}", listed=False),
    ]


def outputs(study: Study, fits: Sequence[Fit]) -> list[Output]:
    (fit,) = fits
    assert isinstance(fit, SwitchingFit)
    chosen = choices(study.job.results, study.dsge)
    data, seed = study.data, study.job.seed
    return [
        RegimeOutputs(fit, data.dates, chosen, seed),
        Evidence(fit, seed),
        Constancy(study.dsge, data, None, seed),
    ]


METHOD = Method(
    SwitchingJob,
    estimate,
    estimate_at_origins,
    outputs,
    sections=(".regimes", ".forecasts"),
    facts=lambda study: Facts(ADVICE, "the switching fit", regime_chains=switching_model(study).chains),
)
