"""From a study to the stages and tasks of its run, for any method."""

import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

from ..hpc.plan import Plan, Texts
from ..kernels.compile.sharing import Calls, expect, take_share
from .config.preflight import WARNINGS, vet
from .config.study import Study, stored_settings
from .estimates import Done, Estimates, Fit
from .forecast.design import design_of
from .forecast.stages import add_forecasts
from .methods.registry import load_method
from .outputs.choices import check_shock_keys


class Estimation:
    """A study as its method sets it up: the fits on the whole sample, their outputs, the forecasts' fits."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.method = load_method(study.job.method)
        self.whole = [estimates for estimates in self.method.estimate(study) if estimates.fits]
        self.fits = _fits_of(self.whole)
        self.outputs = self.method.outputs(study, self.fits)
        self.design = design_of(study)

    @cached_property
    def at_origins(self) -> list[Estimates]:
        cases = self.design.cases() if self.design else []
        groups = self.method.estimate_at_origins(self.study, cases) if cases else ()
        return [estimates for estimates in groups if estimates.fits]

    @cached_property
    def listed_fits(self) -> list[Fit]:
        """Where an origin's fit repeats one on the whole sample, the latter stands."""
        fits: dict[tuple[str, str, str], Fit] = {}
        for fit in self.fits + _fits_of([each for each in self.at_origins if each.listed]):
            fits.setdefault((fit.origin, fit.bandwidth, fit.date), fit)
        return list(fits.values())

    def add_to(self, plan: Plan) -> None:
        done: Done = {}
        for estimates in self.whole:
            done |= estimates.plan(plan)
        for output in self.outputs:
            output.plan(plan, done)
        for estimates in self.at_origins:
            done |= estimates.plan(plan)
        if self.design:
            forecasting = [fit for estimates in self.at_origins for fit in estimates.forecasting]
            add_forecasts(plan, self.design, forecasting, done)


def _fits_of(groups: Sequence[Estimates]) -> list[Fit]:
    return [fit for estimates in groups for fit in estimates.fits]


def build_plan(study: Study, earlier: Texts) -> Plan:
    """Check the study and plan its tasks. `earlier` is the documents of the run being continued, or {}."""
    study = replace(study, earlier=earlier)
    expect(partial(_warm_up, study))  # The checks compile too, and helpers can begin meanwhile.
    warnings = []
    with study.source.naming_lines():
        for warning in vet(study):
            logging.getLogger(__name__).warning(warning.message)
            warnings.append(warning)
    plan = plan_tasks(study)
    plan.documents[WARNINGS] = json.dumps(warnings)
    if plan.warm_up:
        plan.warm_up.insert(0, partial(take_share, list(plan.warm_up)))
    return plan


def _warm_up(study: Study) -> Calls:
    return plan_tasks(study).warm_up


def plan_tasks(study: Study) -> Plan:
    translate = partial(stored_settings, study.job)
    plan = Plan(
        study.settings(), study.job.adjustable, ["forecast", "model's files"], translate, study.documents()
    )
    with study.source.naming_lines():
        check_shock_keys(study)
        Estimation(study).add_to(plan)
    return plan
