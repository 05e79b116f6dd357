"""The findings of `tvdsge check`, as text for people and as JSON for scripts."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import listed
from ..hpc.resources import core_time_text, size_text
from ..hpc.schedule.costs import Needs
from ..hpc.store.layout import disk_needed
from ..jobs.config.checkup import Checkup
from ..kernels.status import NAMES, SOLVED
from ..models.data.data import Data
from ..models.likelihood import Likelihood, Solution
from ..models.model import Model
from ..models.plausibility import moments

_SKIPPED = 8


def as_json(found: Checkup, horizon: int) -> dict[str, object]:
    """Plain values, with None for whatever is absent or not finite."""
    model, verdict, plan = found.model, found.verdict, found.plan
    densities = verdict.densities if verdict else None
    result: dict[str, object] = {
        "status": NAMES[verdict.status] if verdict else None,
        "problem": found.problem or None,
        "warnings": [warning.message for warning in found.warnings],
        "diagnostics": [warning._asdict() for warning in found.warnings],
        "skipped": model.skipped if model else (),
        "log_prior": _plain(found.log_prior),
        "log_likelihood": None if densities is None else _plain(densities.sum()),
        "log_likelihood_by_period": _plain(densities),
    }
    result |= dict.fromkeys(("steady_state", "irf", "dates", "data", "tasks", "core_hours", "disk_bytes"))
    if model and verdict and verdict.solution.status == SOLVED:
        variables, paths = model.variables[: model.declared], verdict.solution.responses(horizon)
        result["steady_state"] = dict(zip(variables, map(_plain, verdict.solution.steady), strict=False))
        result["irf"] = {
            shock: {name: _plain(paths[:, i, k]) for i, name in enumerate(variables)}
            for k, shock in enumerate(model.shocks)
        }
    if found.observables:
        data = found.observables.sample
        result |= {"dates": data.dates, "data": {name: _plain(data.column(name)) for name in data.names}}
    if plan:
        hours = Needs.of(plan).seconds / 3600
        result |= {"tasks": len(plan.tasks), "core_hours": hours, "disk_bytes": disk_needed(plan)}
    return result


def as_lines(found: Checkup, horizon: int | None) -> Iterator[str]:
    model, verdict = found.model, found.verdict
    if model:
        yield (
            f"Model           {model.name}: {model.declared} variables, {len(model.shocks)} shocks, "
            f"{len(model.observables)} observed series, {len(model.estimated)} estimated parameters"
        )
        for number, statement in enumerate(model.skipped[:_SKIPPED]):
            yield f"{'' if number else 'Skipped':16}{statement}"
        if len(model.skipped) > _SKIPPED:
            yield f"{'':16}and {len(model.skipped) - _SKIPPED} more, which --json lists"
    if verdict:
        solved = verdict.solution.status == SOLVED
        yield f"Solution        {'unique and stable' if solved else NAMES[verdict.status].replace('_', ' ')}"
        if found.log_prior is not None:
            yield f"Log prior       {found.log_prior:.6f}"
        if verdict.densities is not None:
            yield f"Log likelihood  {verdict.densities.sum():.6f}"
    if found.observables:
        yield from _data_lines(found, found.observables.sample)
        yield from _origins(found.observables.origins)
    if model and verdict and horizon and verdict.solution.status == SOLVED:
        yield from _responses(model, verdict.solution, horizon)
    if plan := found.plan:
        time, disk = core_time_text(Needs.of(plan).seconds), size_text(disk_needed(plan))
        yield f"\nRun             {len(plan.tasks):,} tasks, roughly {time}, at most {disk} of disk"


def _data_lines(found: Checkup, data: Data) -> Iterator[str]:
    yield f"Sample          {data.span}: {len(data)} {data.frequency.adjective} periods\n"
    expected = None
    if found.model and found.values is not None:
        expected = moments(Likelihood(found.model, data.values), found.values)
    rows = [["series", "observations", "mean", "sd", *(("model mean", "model sd") if expected else ())]]
    for j, name in enumerate(data.names):
        y = data.values[~np.isnan(data.values[:, j]), j]
        own = [f"{y.mean():.4g}", f"{y.std():.4g}"] if len(y) else ["", ""]
        rows.append([name, str(len(y)), *own, *(f"{m[j]:.4g}" for m in (expected or ())[:2])])
    yield from _table(rows)


def _origins(origins: dict[str, str]) -> Iterator[str]:
    yield ""
    for origin in dict.fromkeys(origins.values()):
        yield f"  From {origin}: {listed([name for name in origins if origins[name] == origin])}"


def _responses(model: Model, solution: Solution, horizon: int) -> Iterator[str]:
    names = model.observables or model.variables[: model.declared]
    paths = solution.responses(horizon)[:, [model.variables.index(name) for name in names]]
    for k, shock in enumerate(model.shocks):
        yield f"\nResponses to one standard deviation of {shock}"
        cells = np.where(np.abs(paths[:, :, k]) < 1e-12, 0.0, paths[:, :, k])
        yield from _table(
            [["horizon", *names], *([str(h), *map("{:.4g}".format, cells[h])] for h in range(horizon))]
        )


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        yield "  ".join(["", first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])


def _plain(values: ArrayLike | None) -> object:
    """A number or nested lists of them, with None for whatever is absent or not finite."""
    numbers = np.asarray(values, dtype=float)
    return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()
