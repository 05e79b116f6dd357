"""`tvdsge run`: start a job, or continue it."""

import json
import os
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...errors import InputError
from ...hpc.signals import STOPPED, Interrupted, Stop
from ..durations import parse_duration

if TYPE_CHECKING:
    from ...hpc.plan import Plan
    from ...hpc.settings import Outcome


def _not_a_job(folder: Path) -> Path:
    if folder.suffix.lower() == ".toml" and os.path.isfile(folder):
        raise InputError(
            f"{folder} is a job file. Give its run's folder: by default {run_folder(folder, None)}."
        )
    return folder


Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.", callback=_not_a_job)]
Job = Annotated[Path, typer.Argument(metavar="JOB.toml", help="The job file, or a Dynare file alone.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The run's folder.  [default: JOB.run]")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Replace a setting, as in sampler.draws=50000."),
]
WriterName = Annotated[
    str, typer.Option("--writer", metavar="NAME", help="How ranks write: auto, mpio, mpi-io or master.")
]
Retry = Annotated[bool, typer.Option("--retry", help="Run failed tasks again, and what depends on them.")]

PLANNER = "tvdsge.jobs.planner"
"""By name, since the workers of mpirun pass here and have no need of it."""
MOST_RANKS = 4096
LEAST_PATIENCE = 5
"""Seconds: a few of the gaps between a worker's signs of life."""


def run(
    job: Job,
    out: Out = None,
    ranks: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=MOST_RANKS,
            metavar="N",
            help="Ranks to start: a sleeping master and N-1 workers. 1 needs no MPI.  [default: cores + 1]",
        ),
    ] = None,
    data: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="In place of the job's or the model's data. Repeatable."),
    ] = None,
    overrides: Overrides = None,
    time_limit: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop cleanly after, say, 90s, 30m, 2h or 12:00:00.")
    ] = None,
    writer: WriterName = "auto",
    retry: Retry = False,
) -> None:
    """Run a job, or continue it. Under mpirun or srun it uses their ranks; otherwise it starts its own."""
    from ...hpc.engine import EngineSettings, execute
    from ...hpc.ranks.link import leave_mpi
    from ...hpc.resources import spare_cores
    from ...kernels.compile.sharing import compile_helpers
    from ..display import Display

    folder = run_folder(job, out)
    if data:
        files = [os.path.abspath(name) if os.path.exists(name) else name for name in data]
        overrides = [*(overrides or []), f"data.file={json.dumps(files, ensure_ascii=False)}"]
    with Display() as display, compile_helpers(spare_cores(), PLANNER):
        settings = EngineSettings(
            ranks=ranks,
            writer=writer,
            time_limit=None if time_limit is None else parse_duration(time_limit, "--time-limit"),
            retry=retry,
            patience=_patience(EngineSettings.patience),
            say=display.say,
            show=display.show,
        )
        outcome = execute(lambda earlier: plan_job(job, overrides, earlier, display.say), folder, settings)
    leave_mpi()
    if outcome.leader:
        raise typer.Exit(_conclude(folder, outcome))


def run_folder(job: Path, out: Path | None) -> Path:
    return job.parent / f"{job.stem}.run" if out is None else out


def plan_job(
    job: Path, overrides: list[str] | None, earlier: dict[str, str], say: Callable[[str], None] | None = None
) -> "Plan":
    from ...jobs.config.jobfile import is_model
    from ...jobs.config.study import load_study
    from ...jobs.config.written_job import write_job
    from ...jobs.planner import build_plan

    study = load_study(job, overrides or [])
    plan = build_plan(study, earlier)
    if say is not None:
        if is_model(job) and (written := write_job(job, study.source)):
            say(f"The job is written in {written}. To change it, edit that and run it.")
        say(f"Sample: {study.data.span}, {len(study.data)} periods of {len(study.data.names)} series.")
    return plan


def _patience(default: float) -> float:
    text = os.environ.get("TVDSGE_PATIENCE")
    seconds = parse_duration(text, "TVDSGE_PATIENCE") if text else default
    if seconds < LEAST_PATIENCE:
        raise InputError(f"TVDSGE_PATIENCE must be at least {LEAST_PATIENCE} seconds.")
    return seconds


def _conclude(folder: Path, outcome: "Outcome") -> int:
    if stopped := outcome.stopped or _finish(folder):
        print(f"Stopped, as {stopped}. All that was done is kept: the same command continues the run.")
        return STOPPED
    if not outcome.failures:
        return 0
    from ..display import failure_lines

    blocked = f", and {outcome.blocked:,} that need them did not run" if outcome.blocked else ""
    heading = f"{len(outcome.failures):,} task(s) failed{blocked}:"
    advice = f"See `tvdsge status {shlex.quote(str(folder))} --tracebacks`; add --retry to run them again."
    print(heading, *failure_lines(outcome.failures), advice, sep="\n", file=sys.stderr)
    return 1


def _finish(folder: Path) -> str:
    """Write the summary and the report. Returns why that was interrupted, if it was."""
    stop = Stop()
    try:
        with stop.on_signals(), stop.interrupting():
            from ...reports.finish import finish

            finish(folder)
    except Interrupted:
        return stop.reason
    return ""
