"""Everything that `tvdsge check` finds out about a model, or a job, and its data."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...errors import InputError, listed
from ...hpc.plan import Plan
from ...kernels.compile.jit import Floats
from ...kernels.mcmc.priors import log_prior
from ...kernels.status import SOLVED
from ...models.data.data import Data
from ...models.data.observables import Observables
from ...models.data.oddities import oddities
from ...models.identification import identification
from ...models.model import Model
from ...models.plausibility import model_warnings
from ...models.text import decode, read_bytes
from ...models.verdict import Verdict, judge, singularity
from ...models.warnings import WarningRecord, of_files
from ..planner import plan_tasks
from .inputs import held_warnings, job_data, job_model
from .jobfile import JobSource
from .preflight import vet
from .schema import Job
from .study import Study


@dataclass
class Checkup:
    model: Model | None
    observables: Observables | None = None
    values: Floats | None = None
    verdict: Verdict | None = None
    log_prior: float | None = None
    plan: Plan | None = None
    warnings: list[WarningRecord] = field(default_factory=list)
    problem: str = ""
    """Why the input is bad, if it is."""

    @property
    def data(self) -> Data | None:
        return self.observables.sample if self.observables else None

    def warn(self, message: str) -> None:
        """Of the model."""
        self.warnings.append(WarningRecord("model", "", "", message))


def check_model(
    job: Job, source: JobSource, params: Path | None, begin: Callable[[str], object] = str
) -> Checkup:
    """Solve the job's model once, with its data if it has any. `begin` is told of each later step."""
    with source.naming_lines():
        model = job_model(job, source)
    assert model is not None
    found = Checkup(model, warnings=of_files("model", model.warnings))
    asked = "data" in job.model_fields_set
    try:
        if asked or model.options.datafile:
            with source.naming_lines(), held_warnings() as notes:
                found.observables = job_data(job, model, source)
            found.warnings += of_files("data", notes)
    except InputError as error:
        if asked:
            raise
        found.warn(f"no likelihood is computed: {error}")
    verdict, values = _evaluate(found, model, params, begin)
    data = found.data
    if verdict.problem and not asked and verdict.solution.status == SOLVED:
        found.warn(f"with the model's own datafile, {verdict.problem}")
        found.verdict = replace(verdict, status=SOLVED, problem="")
    elif verdict.problem:
        found.problem = f"{model.name}: {verdict.problem.removeprefix(model.name + ': ')}"
    elif found.observables:
        found.warnings += oddities(found.observables.sample, found.observables.marks)
        found.warnings += model_warnings(model, values, found.observables)
    elif singular := singularity(model, values, verdict.solution, None):
        found.warn(singular)
    else:
        found.warnings += identification(model, None)
    if (
        model.estimated
        and not verdict.problem
        and (problem := judge(model, model.values_at(model.start), data).problem)
    ):
        found.warn(f"a run would be refused, because at the starting values {problem}")
    return found


def check_job(study: Study, params: Path | None, begin: Callable[[str], object] = str) -> Checkup:
    """Do all that a run does before it samples."""
    found = Checkup(study.model, study.observables)
    problem = _evaluate(found, study.model, params, begin)[0].problem if study.model else ""
    try:
        with study.source.naming_lines():
            for warning in vet(study):
                found.warnings.append(warning)
        found.plan = plan_tasks(study)
    except InputError as error:
        found.problem = str(error)
        return found
    if problem and params:
        found.problem = f"{params}: {problem}"
    elif problem:
        found.warn(f"the job can start, but at the file's calibration {problem}")
    return found


def _evaluate(
    found: Checkup, model: Model, params: Path | None, begin: Callable[[str], object]
) -> tuple[Verdict, Floats]:
    begin(f"step 2 of 3, solving for {len(model.variables):,} variables")
    found.values = values = read_values(model, params) if params else model.values
    found.verdict = judge(model, values, found.data)
    begin("step 3 of 3, checking the starting values and identification")
    if model.estimated:
        theta, prior = values[model.positions], model.prior
        found.log_prior = float(log_prior(prior, theta))
        outside = [
            f"{name} = {value:g} (bounds {lower:.4g} to {upper:.4g})"
            for name, value, lower, upper in zip(
                model.estimated, theta, prior.lower, prior.upper, strict=True
            )
            if not lower <= value <= upper
        ]
        if outside:
            found.warn(f"the prior density is zero at {listed(outside, 5)}.")
    return found.verdict, values


def read_values(model: Model, path: Path) -> Floats:
    example = '{"r_pi": 1.7, "stderr e_r": 0.2}'
    text = decode(read_bytes(path, 1), path)
    try:
        pairs: Any = json.loads(text, object_pairs_hook=tuple, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}:{error.lineno}: {error.msg.lower()}. Write JSON such as {example}."
        ) from None
    except RecursionError:
        pairs = None
    if not isinstance(pairs, tuple):
        raise InputError(f"{path}: must hold one flat object, such as {example}.")
    changes: dict[str, float] = {}
    for name, value in pairs:
        name = " ".join(name.split())
        if not isinstance(value, float) or not math.isfinite(value) or name in changes:
            raise InputError(f"{path}: '{name}' must be given once, as a finite number, as in {example}.")
        changes[name] = value
    try:
        return model.values_with(changes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
