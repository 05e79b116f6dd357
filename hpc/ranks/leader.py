"""What one process does before and after the tasks: plan, lock, lay out, compile, conclude, pack."""

import os
from collections.abc import Callable
from pathlib import Path

from .. import resources
from ..plan import Plan
from ..schedule import monitor
from ..schedule.costs import Needs, likely_disk
from ..schedule.graph import BLOCKED, TaskGraph
from ..settings import Assignment, EngineSettings, MakePlan, Outcome
from ..signals import Interrupted, Stop
from ..store.catalogue import read_catalogue
from ..store.ending import set_finished
from ..store.layout import FILE_NAME, Layout
from ..store.lock import holder, in_use, lock
from ..store.pack import NotPackedError, pack
from ..store.prepare import LARGE, checked_change, kept_marks, prepare, read_marks
from ..store.run_file import open_run
from ..store.writers import check_writer
from .executor import StageWork


def lead(
    make_plan: MakePlan, folder: Path, settings: EngineSettings, stop: Stop, run: Callable[[Assignment], None]
) -> Outcome:
    """`run` carries out the tasks, and returns when they have ended or `stop` has a reason."""
    check_writer(settings.writer)
    try:
        with stop.interrupting():
            plan = _plan(make_plan, folder)
        with lock(folder, settings.say, stop.request) as token:
            with stop.interrupting():
                assignment = _get_ready(plan, folder, token, settings)
            if assignment.tasks:
                run(assignment)
            outcome = _conclude(plan, assignment.layout, stop)
            if not outcome.stopped and not assignment.layout.packed:
                _pack(plan, assignment.layout.path, stop, settings.say)
            return outcome
    except Interrupted:
        return Outcome(stop.reason)


def check_ahead(make_plan: MakePlan, folder: Path, writer: str, ended: str = "") -> Needs:
    """Raise now what a start would, before a job waits in a queue, and say what is left to do.

    Nothing is written. `ended` is a SLURM job whose lock need not be waited for.
    """
    check_writer(writer)
    if (other := holder(folder)) and not (ended and other.job == ended):
        raise in_use(folder)
    plan = _plan(make_plan, folder)
    graph = TaskGraph(plan.tasks, kept_marks(folder, plan))
    _check_room(plan, graph, folder)
    return Needs.of(plan, graph)


def _plan(make_plan: MakePlan, folder: Path) -> Plan:
    if not os.path.isfile(folder / FILE_NAME):
        return make_plan({})
    plan = make_plan(read_catalogue(folder / FILE_NAME)[0].documents)
    checked_change(folder, plan)
    return plan


def _check_room(plan: Plan, graph: TaskGraph, folder: Path) -> None:
    existing = next(place for place in (folder, *folder.absolute().parents) if os.path.exists(place))
    resources.check_disk(existing, likely_disk(plan, graph) - resources.disk_taken(folder / FILE_NAME))


def _get_ready(plan: Plan, folder: Path, token: str, settings: EngineSettings) -> Assignment:
    """Prepare the file and compile the kernels. The assignment has no tasks if all have ended."""
    layout, marks = prepare(folder, plan, settings.retry, settings.say)
    graph = TaskGraph(plan.tasks, marks)
    if graph.open:
        _check_room(plan, graph, folder)
        set_finished(layout, False)
        (folder / monitor.FILE_NAME).unlink(missing_ok=True)
        if marks:
            settings.say(f"Continuing {folder}: {graph.open:,} of {len(plan.tasks):,} tasks are left.")
        if plan.begun_again:
            settings.say(
                f"An earlier release began this run. {plan.begun_again:,} unfinished or extended fit(s) "
                "begin again under the present sampler. Their stored results stay until the new ones are "
                "committed."
            )
        if plan.warm_up:
            settings.say("Loading the kernels. The first time, they are compiled, which takes a while.")
        for call in plan.warm_up:
            call()
    return Assignment(
        layout=layout,
        tasks=plan.tasks if graph.open else [],
        marks=marks,
        works={name: StageWork(stage.work, stage.work_in_step) for name, stage in plan.stages.items()},
        warm_up=plan.warm_up,
        extras=[(len(stage.labels), stage.memory) for stage in plan.stages.values()],
        token=token,
        writer=settings.writer,
        time_slice=settings.time_slice,
        patience=settings.patience,
    )


def _conclude(plan: Plan, layout: Layout, stop: Stop) -> Outcome:
    """The file alone says whether the run has finished."""
    graph = TaskGraph(plan.tasks, read_marks(layout))
    set_finished(layout, not graph.open)
    with open_run(layout.path) as run:
        stopped = (stop.reason or "its ranks ended early") if graph.open else ""
        return Outcome(stopped, tuple(run.failures), graph.states.count(BLOCKED))


def _pack(plan: Plan, path: Path, stop: Stop, say: Callable[[str], None]) -> None:
    """A finished run is whole without this, so it is no failure if the file stays as it is."""
    obstacle = stop.reason
    if not obstacle:
        if (size := resources.disk_taken(path)) > LARGE:
            say(f"Packing the {resources.size_text(size)} of {path}.")
        try:
            return pack(path, plan, stop)
        except NotPackedError as error:
            obstacle = str(error)
    say(
        f"{path} is finished, but was not packed to its smallest size: {obstacle}. The same command packs it."
    )
