"""From a minimum-distance job to its fits and its own tables."""

from collections.abc import Iterator
from functools import partial

from pandas import DataFrame

from ....errors import SettingError
from ....hpc.plan import Plan, Reader
from ....models.likelihood import Likelihood
from ....models.warnings import WarningRecord
from ...columns import Columns, Tables, filled, grid
from ...config.study import Study
from ...estimates import FIXED, Done, Estimates, by_fit
from ...outputs.standard import model_outputs
from ...window import chosen_dates
from ..method import Facts, Method
from .data_var import forecast_scores
from .distance_fits import VAR_RESPONSES, DistanceFit
from .distance_job import DistanceJob, check_windows, counterpart_of, kept_bandwidths, sample_of
from .distance_stages import DistanceStages, resample_blocks

MOST_RESAMPLES = 20_000_000
"""Over all dates and bandwidths."""


class DistanceEstimates(Estimates):
    def __init__(self, study: Study) -> None:
        job, data = study.job_as(DistanceJob), study.data
        if job.window.normalise:
            raise SettingError("window.normalise", "has no effect on least squares. Remove it.")
        table, self.bandwidths = job.distance, job.window.bandwidths
        counterpart = counterpart_of(table, study.dsge)
        sample, rows = sample_of(study, counterpart.moments), chosen_dates(job.window, data)
        places = [(FIXED, FIXED, 0)] if job.window.fixed else []
        for label in kept_bandwidths(job, sample) if rows else ():
            places += [(label, data.label(row), row) for row in rows]
        if len(places) * table.resamples > MOST_RESAMPLES:
            raise SettingError(
                "distance.resamples",
                f"{len(places) * table.resamples:,} in all is over the limit of {MOST_RESAMPLES:,}. "
                "Lower it, or fit fewer window.dates.",
            )
        likelihood, origin = Likelihood(study.dsge, data.values), data.dates[-1]
        self.fits: list[DistanceFit] = []
        for index, (label, date, row) in enumerate(places):
            starts = table.fixed_starts if date == FIXED else table.starts
            blocks = resample_blocks(index, len(places), table.resamples)
            self.fits.append(
                DistanceFit(origin, label, date, row, likelihood, counterpart.free, index, starts, blocks)
            )
        self.stages = DistanceStages(counterpart, sample, self.fits, table.weights, job.seed)

    def plan(self, plan: Plan) -> Done:
        check_windows(self.stages.sample, self.fits)
        return self.stages.plan(plan)

    def tables(self, store: Reader) -> Tables:
        return {
            "var_irf": partial(by_fit, self.fits, store, self._var_responses),
            "resamples": partial(by_fit, self.fits, store, DistanceFit.resamples),
            "bandwidth_choice": self._bandwidth_choice,
        }

    def _var_responses(self, fit: DistanceFit, store: Reader) -> Columns | None:
        if not store.count(VAR_RESPONSES, fit.index):
            return None
        counterpart, moments = self.stages.counterpart, self.stages.counterpart.moments
        variables = [counterpart.model.observables[i] for i in moments.order]
        shocks = [variables[i] for i in moments.shocks]
        names = grid(shock=shocks, variable=variables, horizon=range(moments.horizon + 1))
        var, model, bands = (
            store.rows(VAR_RESPONSES, fit.index, name)[0].swapaxes(0, 2) for name in ("var", "model", "bands")
        )
        return filled(names | {"var": var.ravel()}, bands) | {"model": model.ravel()}

    def _bandwidth_choice(self) -> DataFrame:
        fitted, rows = {fit.bandwidth for fit in self.fits}, []
        for label in self.bandwidths:
            errors, factors = self.stages.sample.forecasts(label)
            rows.append([label, len(errors), *forecast_scores(errors, factors), label in fitted])
        return DataFrame(rows, columns=["bandwidth", "forecasts", "weighted_mse", "log_score", "fitted"])


def _warnings(study: Study) -> Iterator[WarningRecord]:
    if held := counterpart_of(study.job_as(DistanceJob).distance, study.dsge).held:
        message = f"The chosen responses do not identify {', '.join(held)}: held at the starting values."
        yield WarningRecord("unidentified", held[0], "", f"{message} Match more responses to free them.")


METHOD = Method(
    DistanceJob,
    lambda study: [DistanceEstimates(study)],
    outputs=model_outputs,
    warnings=_warnings,
    sections=(".constancy", ".paths", ".matched_responses"),
    facts=lambda study: Facts(bayesian=False),
)
