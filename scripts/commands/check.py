"""`tvdsge check`: say what is wrong or right with a model, its data, or a job."""

import json
import logging
from os.path import exists
from pathlib import Path
from typing import Annotated

import typer

from ...errors import InputError
from .run import Overrides

_JSON_HORIZON = 20


def check(
    target: Annotated[
        str, typer.Argument(metavar="MODEL", help="A Dynare file, a bundled model's name, or a JOB.toml.")
    ],
    data: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="A data file; repeat it to join several.")
    ] = None,
    sample: Annotated[
        tuple[str, str] | None, typer.Option(metavar="FIRST LAST", help="The first and last dates to use.")
    ] = None,
    params: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Values to use in place of the calibration.")
    ] = None,
    irf: Annotated[
        int | None, typer.Option(min=0, max=10_000, metavar="N", help="Show N periods of impulse responses.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
    overrides: Overrides = None,
) -> None:
    """Solve a model once and check it against its data; for a job, also size the run."""
    from ...jobs.config.checkup import check_job, check_model
    from ...jobs.config.jobfile import Option, bare_job, read_job
    from ...jobs.config.study import Study
    from ...reports import checkup
    from ..heartbeat import heartbeat

    is_job = target.lower().endswith(".toml")
    options = {}
    if data:
        options["data.file"] = Option(
            "--data", [Path(f).absolute().as_posix() if is_job and exists(f) else f for f in data]
        )
    if sample:
        options["data.sample"] = Option("--sample", list(sample))
    with heartbeat() as begin:
        begin("step 1 of 3, reading the model and its data")
        if is_job:
            found = check_job(Study.of(*read_job(Path(target), overrides or (), options)), params, begin)
        else:
            found = check_model(*bare_job(target, overrides or (), options), params, begin)
    if as_json:
        print(json.dumps(checkup.as_json(found, _JSON_HORIZON if irf is None else irf)), flush=True)
    else:
        print("\n".join(checkup.as_lines(found, irf)), flush=True)
    for warning in found.warnings:
        logging.getLogger(__name__).warning(warning.message)
    if found.problem:
        raise InputError(found.problem)
