"""`tvdsge status`: how far a run has come."""

from typing import Annotated

import typer

from .run import Folder


def status(
    folder: Folder,
    tracebacks: Annotated[bool, typer.Option("--tracebacks", help="Print each failure in full.")] = False,
    steps: Annotated[
        bool, typer.Option("--steps", help="Print only a number that changes when the run makes progress.")
    ] = False,
) -> None:
    """Show a run's place in the queue, progress, time left, ranks and failed tasks. Safe while it runs."""
    from ...hpc.slurm.queue import read_submission
    from ...hpc.store.layout import FILE_NAME
    from ...hpc.store.lock import holder
    from ...hpc.store.run_file import open_run
    from ..status_text import status_lines

    submission = read_submission(folder)
    if (steps or submission or holder(folder)) and not (folder / FILE_NAME).exists():
        print(0 if steps else "\n".join(status_lines(folder, None, submission, tracebacks)))
        return
    with open_run(folder) as run:
        if steps:
            records = (record for stage in run.stages for record in run.records(stage))
            print(sum(record.step + bool(record.settled) + record.failed for record in records))
        else:
            print(*status_lines(folder, run, submission, tracebacks), sep="\n")
