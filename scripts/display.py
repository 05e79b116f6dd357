"""A run's progress and failures: a bar on a terminal, and plain lines in a log."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

from ..hpc.ranks.environment import launched
from ..hpc.schedule.monitor import Snapshot
from ..hpc.settings import Failure
from .durations import duration_text

if TYPE_CHECKING:
    from rich.progress import Progress

SHORTEST_GAP, LONGEST_GAP = 5.0, 300.0
"""The limits of the seconds between lines of a log, which are otherwise a fifth of the time so far."""
FAILURES_SHOWN = 10
_ACTIVITIES = {
    "searches": "searching for peaks",
    "peaks": "comparing peaks",
    "optima": "finding modes",
    "hessians": "measuring Hessians",
    "learning": "learning proposals",
    "burn_in": "burning in",
    "draws": "sampling",
    "chains": "sampling",
    "diagnoses": "testing convergence",
    "decisions": "testing convergence",
    "pooled": "pooling draws",
    "responses": "computing responses",
    "changes": "comparing dates",
    "history": "smoothing shocks",
}
"""By the ending of a stage's name."""


class Display:
    """A context manager with the `say` and `show` that `EngineSettings` take."""

    def __init__(self) -> None:
        # Open MPI gives its ranks a terminal even when its own output is a file.
        self._terminal = sys.stdout.isatty() and launched() is None
        self._bar: Progress | None = None
        self._line_due = SHORTEST_GAP
        self._complete = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close_bar()

    def say(self, text: str) -> None:
        print(text, flush=True)

    def show(self, snapshot: Snapshot) -> None:
        if self._complete:
            return
        self._complete = snapshot.tasks_ended == snapshot.tasks
        if self._complete:
            self._close_bar()
            self.say(f"All {snapshot.tasks:,} tasks ended after {duration_text(snapshot.elapsed)}.")
        elif self._terminal:
            self._draw(snapshot)
        elif snapshot.elapsed >= self._line_due:
            self._line_due = snapshot.elapsed + min(max(snapshot.elapsed / 5, SHORTEST_GAP), LONGEST_GAP)
            self.say(progress_line(snapshot))

    def _draw(self, snapshot: Snapshot) -> None:
        if self._bar is None:
            from rich.progress import BarColumn, Progress

            self._bar = Progress(BarColumn(20), "{task.description}", auto_refresh=False, transient=True)
            self._bar.add_task("", total=1)
            self._bar.start()
        task = self._bar.task_ids[0]
        self._bar.update(task, completed=snapshot.done, description=progress_line(snapshot), refresh=True)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def activity(stage: str) -> str:
    """What a stage does, in plain words; or nothing, if its name must do."""
    if stage.startswith("forecast_"):
        return "forecasting"
    words = next((words for ending, words in _ACTIVITIES.items() if stage.endswith(ending)), "")
    return f"{words} at forecast origins" if words and "origin_" in stage else words


def task_text(failure: Failure) -> str:
    words = activity(failure.stage)
    return (f"While {words}: " if words else "") + f"{failure.stage}, {failure.label}"


def progress_line(snapshot: Snapshot, running: bool = True) -> str:
    parts = [f"{int(100 * snapshot.done)}% done", f"{snapshot.tasks_ended:,} of {snapshot.tasks:,} tasks"]
    if snapshot.failed:
        parts.append(f"{snapshot.failed:,} failed")
    if snapshot.seconds_left is not None:
        left = f"about {duration_text(snapshot.seconds_left)} left"
        parts.append(left if running else f"{left} on as many ranks")
    doing = activity(snapshot.stage) or snapshot.stage.replace("_", " ")
    return ", ".join(parts) + (f": {doing}" if doing and running else "")


def failure_lines(failures: Sequence[Failure]) -> list[str]:
    lines = [f"  {task_text(failure)}: {failure.message}" for failure in failures[:FAILURES_SHOWN]]
    if others := len(failures) - len(lines):
        lines.append(f"  and {others:,} more")
    return lines
