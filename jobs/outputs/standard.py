"""The outputs of fits whose draws are values of a model's estimated parameters."""

from collections.abc import Sequence

from ..config.study import Study
from ..estimates import FIXED, Fit, Output
from ..mcmc.posterior import Posterior
from .choices import choices, pairs_of_dates
from .constancy import Constancy
from .evidence import Evidence
from .history import SmoothedHistory
from .responses import Responses


def model_outputs(study: Study, fits: Sequence[Fit]) -> list[Output]:
    """Responses, shares, changes and the test of constancy; and a constant posterior's history and
    evidence."""
    if not fits:
        return []
    model, seed = study.dsge, study.job.seed
    local = {(fit.bandwidth, fit.date): fit for fit in fits if fit.date != FIXED}
    compared = pairs_of_dates(study, list(dict.fromkeys(date for _, date in local)))
    bandwidths = dict.fromkeys(label for label, _ in local) if not fits[0].mode_only else ()
    pairs = [
        (local[label, first], local[label, second]) for label in bandwidths for first, second in compared
    ]
    chosen = choices(study.job.results, model)
    outputs: list[Output] = [Responses(model, fits, chosen, pairs)]
    constant = next((fit for fit in fits if fit.date == FIXED and isinstance(fit, Posterior)), None)
    if constant:
        outputs += [
            SmoothedHistory(model, constant, study.data.dates, chosen, seed),
            Evidence(constant, seed),
        ]
    return [*outputs, Constancy(model, study.data, constant, seed)]
