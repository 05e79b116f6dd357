"""`tvdsge submit`: write a SLURM script for a job, and hand it to sbatch."""

import fcntl
import logging
import shlex
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ...errors import InputError
from .. import batch_script
from .run import Job, Out, Overrides, Retry, WriterName, plan_job, run_folder

_passed_on = partial(typer.Option, help="As for sbatch.", show_default=False)
_log = logging.getLogger(__name__)


def submit(
    job: Job,
    out: Out = None,
    nodes: Annotated[str | None, _passed_on("--nodes", "-N")] = None,
    ntasks: Annotated[int | None, _passed_on("--ntasks", "-n", min=1)] = None,
    ntasks_per_node: Annotated[int | None, _passed_on(min=1)] = None,
    time: Annotated[str, typer.Option("--time", "-t", help="As for sbatch, for each start.")] = "4:00:00",
    partition: Annotated[str | None, _passed_on("--partition", "-p")] = None,
    account: Annotated[str | None, _passed_on("--account", "-A")] = None,
    qos: Annotated[str | None, _passed_on("--qos", "-q")] = None,
    mem_per_cpu: Annotated[str | None, _passed_on()] = None,
    job_name: Annotated[str | None, _passed_on("--job-name", "-J")] = None,
    sbatch: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=VALUE]", help="Any other option of sbatch, as in constraint=avx2."),
    ] = None,
    module: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A module to load.")] = None,
    launcher: Annotated[str | None, typer.Option(help="srun or mpirun.  [default: srun if it can]")] = None,
    mpi: Annotated[str | None, typer.Option(help="srun's plugin.  [default: the library's]")] = None,
    max_restarts: Annotated[
        int, typer.Option(min=0, max=10_000, metavar="N", help="How often the job may queue itself again.")
    ] = 20,
    overrides: Overrides = None,
    writer: WriterName = "auto",
    retry: Retry = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the script, and submit nothing.")] = False,
) -> None:
    """Run a job on a SLURM cluster. It checkpoints before each time limit, and requeues itself."""
    from ...hpc.ranks.leader import check_ahead
    from ...hpc.slurm import launcher as launchers
    from ...hpc.slurm.queue import check_not_queued
    from ...hpc.slurm.request import Trial, try_out
    from .. import sizing

    folder = run_folder(job, out).absolute()
    named = {
        "job-name": job_name or None,
        "nodes": nodes,
        "ntasks": ntasks,
        "ntasks-per-node": ntasks_per_node,
        "time": time,
        "partition": partition,
        "account": account,
        "qos": qos,
        "mem-per-cpu": mem_per_cpu,
    }
    asked = {name: str(value) for name, value in named.items() if value is not None}
    asked |= dict(option.lstrip("-").partition("=")[::2] for option in sbatch or [])
    directives = batch_script.with_defaults(asked, job, folder)
    launch = launchers.launcher(launcher, mpi, module or [])
    if launch[0] == "srun" and "cpus-per-task" in asked:  # Some versions of srun do not inherit it.
        launch.append(f"--cpus-per-task={asked['cpus-per-task']}")
    options = [word for setting in overrides or [] for word in ("--set", setting)]
    variables: dict[str, str | list[str]] = {
        "job": str(job.absolute()),
        "out": str(folder),
        "options": options if writer == "auto" else [*options, "--writer", writer],
        "first_options": ["--retry"] if retry else [],
        "launcher": launch,
        "fill_nodes": "yes" if batch_script.fills_nodes(asked) else "",
        "max_restarts": str(max_restarts),
    }
    script = batch_script.script(directives, module or [], variables)
    ended = "" if dry_run else check_not_queued(folder, _remark)
    needs = check_ahead(lambda earlier: plan_job(job, overrides, earlier), folder, writer, ended)
    try:
        trial = try_out(script, directives)
    except InputError as error:
        if not dry_run:
            raise
        _log.warning(error)
        trial = Trial()
    for line in sizing.needs_lines(needs, directives, trial):
        _remark(line)
    for warning in sizing.misfits(needs, directives, trial, max_restarts):
        _log.warning(warning)
    if dry_run:
        print(script, end="")
    else:
        _queue(folder, script, directives)


def _remark(text: str) -> None:
    """Standard output is for the script, or for the job's number."""
    print(text, file=sys.stderr, flush=True)


def _queue(folder: Path, script: str, directives: dict[str, str]) -> None:
    from ...hpc.slurm import queue, request

    path, log = folder / "job.sbatch", directives["output"].replace("%%", "%")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with open(path, "a", encoding="utf-8") as file:
            with suppress(OSError):
                fcntl.flock(file, fcntl.LOCK_EX)  # Of two submissions at once, the second sees the first.
            queue.check_not_queued(folder, _remark)
            path.write_text(script, encoding="utf-8")
            number, cluster = request.sbatch(path, directives)
            print(f"Submitted job {number}. Its script is {path}, its log {log}.")
            queue.Submission(number, directives["job-name"], str(folder), log, cluster).save()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another --out.") from None
    print(f"Follow it with: tvdsge status {shlex.quote(str(folder))}")
