"""Running a plan: in this process, on ranks that it starts, or on those of mpirun or srun."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from . import monitor, resources
from .assignment import Assignment
from .catalogue import read_catalogue
from .claim import claim
from .graph import BLOCKED, Graph
from .layout import FILE_NAME, Layout, disk_needed
from .plan import Plan
from .prepare import prepare, read_marks, set_finished
from .scheduler import LONGEST
from .serial import run_serially
from .signals import Interrupted, Stop
from .store import Failure, open_run

MakePlan = Callable[[dict[str, str]], Plan]


def _ignore(_: object) -> None:
    pass


@dataclass(frozen=True)
class Settings:
    """How to run. None of it changes a number."""

    ranks: int | None = 1
    """Ranks to start, the master among them; None for as many as the machine has room for."""
    writer: str = "auto"
    time_limit: float | None = None
    retry: bool = False
    stretch: float = LONGEST
    """The most seconds between a unit's checkpoints."""
    patience: float = 300.0
    """Seconds of silence after which a rank is given up."""
    say: Callable[[str], None] = _ignore
    show: Callable[[monitor.Snapshot], None] = _ignore


class Outcome(NamedTuple):
    stopped: str = ""
    """Why the run stopped before its end; empty if every task has ended."""
    failures: tuple[Failure, ...] = ()
    blocked: int = 0
    """Tasks that could not run because one that they need has failed."""
    leader: bool = True
    """False on the workers of mpirun or srun, which should leave the reporting to rank 0."""


def execute(make_plan: MakePlan, folder: str | os.PathLike[str], settings: Settings = Settings()) -> Outcome:
    """Start or continue the run in `folder`. `make_plan` gets the documents of the run so far, or {}."""
    stop = Stop(settings.time_limit)
    with stop.on_signals():
        return _lead(make_plan, Path(folder), settings, stop, lambda a: run_serially(a, stop, settings.show))


def _lead(
    make_plan: MakePlan, folder: Path, settings: Settings, stop: Stop, run: Callable[[Assignment], None]
) -> Outcome:
    try:
        with stop.interrupting():
            path = folder / FILE_NAME
            plan = make_plan(read_catalogue(path)[0].documents if os.path.isfile(path) else {})
        with claim(folder, settings.say, stop.request) as token:
            with stop.interrupting():
                assignment = _get_ready(plan, folder, token, settings)
            if assignment.tasks:
                run(assignment)
            return _conclude(plan, assignment.layout, stop)
    except Interrupted:
        return Outcome(stop.reason)


def _get_ready(plan: Plan, folder: Path, token: str, settings: Settings) -> Assignment:
    """Prepare the file and compile the kernels. The assignment has no tasks if all have ended."""
    layout, marks = prepare(folder, plan, settings.retry, settings.say)
    graph = Graph(plan.tasks, marks)
    if graph.open:
        resources.check_disk(folder, disk_needed(plan) - 512 * layout.path.stat().st_blocks)
        set_finished(layout, False)
        (folder / monitor.FILE_NAME).unlink(missing_ok=True)
        if marks:
            settings.say(f"Continuing {folder}: {graph.open:,} of {len(plan.tasks):,} tasks are left.")
        for call in plan.warm_up:
            call()
    return Assignment(
        layout=layout,
        tasks=plan.tasks if graph.open else [],
        marks=marks,
        works={name: stage.work for name, stage in plan.stages.items()},
        memory=resources.WORKER_MEMORY + max((stage.memory for stage in plan.stages.values()), default=0),
        token=token,
        writer=settings.writer,
        stretch=settings.stretch,
        patience=settings.patience,
    )


def _conclude(plan: Plan, layout: Layout, stop: Stop) -> Outcome:
    """The file alone says whether the run has finished."""
    graph = Graph(plan.tasks, read_marks(layout))
    set_finished(layout, not graph.open)
    with open_run(layout.path) as run:
        stopped = (stop.reason or "its ranks ended early") if graph.open else ""
        return Outcome(stopped, tuple(run.failures), graph.states.count(BLOCKED))
