"""A posterior at each date and bandwidth, beside the constant-parameter one."""

from collections.abc import Sequence
from functools import partial

from ...config.schema import Job
from ...config.study import Study
from ...estimates import FIXED, Fit, Output
from ...forecast.design import Case
from ...mcmc.neighbours import constant_posterior, model_target, origin_posteriors, with_neighbours
from ...mcmc.posterior import Posterior
from ...mcmc.sampler import ADVICE, AT_ORIGINS, Sampler
from ...outputs.standard import model_outputs
from ...window import Window, chosen_dates
from ..method import Facts, Method
from .bandwidth_choice import BandwidthChoice


def _window(study: Study) -> Window:
    return Window.of(study.job.window, "2H+1")


def estimate(study: Study) -> list[Sampler]:
    """The constant fit first, if asked for; then each bandwidth's dates in order."""
    table, window, data = study.job.window, _window(study), study.data
    target, dates = model_target(study, data), data.dates
    fits = [constant_posterior(target, data)] if table.fixed else []
    for label in table.bandwidths:
        for t in chosen_dates(table, data):
            fits.append(Posterior(dates[-1], label, dates[t], target, window.weights(label, len(data), t)))
    return [Sampler(study, with_neighbours(fits, study.job.sampler.pool))]


def estimate_at_origins(study: Study, cases: Sequence[Case]) -> list[Sampler]:
    return [
        Sampler(study, origin_posteriors(cases, partial(model_target, study), _window(study)), AT_ORIGINS)
    ]


def outputs(study: Study, fits: Sequence[Fit]) -> list[Output]:
    sampled = [fit for fit in fits if isinstance(fit, Posterior) and not fit.mode_only]
    local = any(fit.date != FIXED for fit in sampled)
    return [*model_outputs(study, fits), *([BandwidthChoice(sampled, study.data.dates)] if local else [])]


METHOD = Method(
    Job,
    estimate,
    estimate_at_origins,
    outputs,
    columns=lambda study: {"normalise": _window(study).normalise},
    facts=lambda study: Facts(ADVICE),
)
