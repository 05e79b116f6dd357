"""Which SLURM job a run was last given to, and where that stands in the queue."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from .commands import SlurmError, call

FILE_NAME = "slurm-job"
_ENDED = (
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
)
_COLUMNS = ("State", "Reason", "RestartCnt", "StartTime", "TimeUsed", "TimeLimit", "NumNodes", "Name")
_WIDTH = 200
"""Of each of squeue's columns: old versions take no separator."""
_COMPLETING = 90.0
"""Seconds to wait for a job that is ending: SLURM's usual 30 for its processes, and an epilogue."""


class Submission(NamedTuple):
    """The lines of the run's file, as `name=value`. The batch script rewrites it at its start and end."""

    job: str
    """Its number, or an array's number and the element's."""
    name: str
    folder: str
    log: str
    cluster: str = ""
    restarts: str = "0"
    status: str = ""
    """The exit status of the latest start, if the script lived to write it."""

    def save(self) -> None:
        text = "".join(f"{name}={value}\n" for name, value in self._asdict().items())
        Path(self.folder, FILE_NAME).write_bytes(os.fsencode(text))


class QueueEntry(NamedTuple):
    """A row of squeue, in its words."""

    state: str
    reason: str
    restarts: str
    start: str
    used: str
    limit: str
    nodes: str
    name: str

    @property
    def ended(self) -> bool:
        return self.state in _ENDED


def read_submission(folder: Path) -> Submission | None:
    """None also in a copy of the run, to which the job does not belong."""
    with suppress(OSError, TypeError, ValueError):
        lines = os.fsdecode((folder / FILE_NAME).read_bytes()).splitlines()
        found = Submission(**dict(line.split("=", 1) for line in lines))
        return found if folder.samefile(found.folder) else None
    return None


def find(submission: Submission) -> QueueEntry | None:
    """None once SLURM has forgotten the job, minutes after its end. Raises SlurmError if it cannot say."""
    entries = _entries(submission)
    if not entries and submission.cluster:
        with suppress(SlurmError):  # Only a site with several clusters takes the option.
            entries = _entries(submission, f"--clusters={submission.cluster}")
    return min(entries, key=lambda entry: entry.ended, default=None)


def _entries(submission: Submission, *options: str) -> list[QueueEntry]:
    """One for each element, if it is an array. Numbers are used again, so the name must agree too."""
    form = ",".join(f"{column}:{_WIDTH}" for column in _COLUMNS)
    try:
        rows, _ = call(
            "squeue", "--noheader", "--states=all", f"--jobs={submission.job}", f"--Format={form}", *options
        )
    except SlurmError as error:
        if "Invalid job id" in str(error):
            return []
        raise
    entries = (
        QueueEntry._make(row[k * _WIDTH : (k + 1) * _WIDTH].strip() for k in range(len(_COLUMNS)))
        for row in rows.splitlines()
    )
    return [entry for entry in entries if entry.name == submission.name[:_WIDTH].strip()]


def check_not_queued(folder: Path, say: Callable[[str], None]) -> str:
    """Raise InputError if the run's job is queued or running. Returns its number if it has ended."""
    if (submission := read_submission(folder)) is None:
        return ""
    job, deadline = submission.job, time.monotonic() + _COMPLETING
    try:
        if _is_completing(entry := find(submission)):
            say(f"Waiting for SLURM job {job} to end.")
        while _is_completing(entry) and time.monotonic() < deadline:
            time.sleep(1)
            entry = find(submission)
    except SlurmError as error:
        raise InputError(
            f"{folder} was given to SLURM job {job}, and SLURM cannot say whether that has ended: {error}\n"
            f"Try again on a login node. If you know that it has ended, delete {folder / FILE_NAME}."
        ) from None
    if entry and not entry.ended:
        raise InputError(
            f"{folder} already has SLURM job {job}, which is {entry.state.lower()}. Wait for it, stop it "
            f"with `scancel {job}`, or choose another --out."
        )
    return job


def _is_completing(entry: QueueEntry | None) -> bool:
    """A job that has been cancelled and one that has been requeued both pass through this state."""
    return entry is not None and entry.state == "COMPLETING"
