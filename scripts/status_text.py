"""The text of `status`: the run's state, its SLURM job's, its progress, its ranks and its failures."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..hpc.resources import size_text
from ..hpc.schedule.monitor import Snapshot, read_snapshot
from ..hpc.signals import STOPPED
from ..hpc.slurm.commands import SlurmError
from ..hpc.slurm.queue import QueueEntry, Submission, find
from ..hpc.store.lock import Holder, holder
from ..hpc.store.run_file import RunFile
from .display import failure_lines, progress_line, task_text
from .durations import duration_text

_REASONS = {
    "None": "SLURM has yet to look at it",
    "Resources": "it waits for free nodes",
    "Priority": "other jobs are ahead of it",
    "BeginTime": "it may not start yet",
    "Dependency": "it waits for another job",
    "JobHeld": "it is held, until `scontrol release`",
    "ReqNodeNotAvail": "nodes that it needs are down or reserved",
    "PartitionTimeLimit": "its --time is over the partition's limit, so cancel it and ask for less",
    "PartitionNodeLimit": "its --nodes are outside the partition's limits, so cancel it and ask again",
    "PartitionConfig": "the partition cannot give what it asks for, so cancel it and ask again",
    "QOS": "a limit of its quality of service holds it back",
    "Assoc": "a limit of your account holds it back",
}
"""By how SLURM's word begins."""
_ENDINGS = {
    "COMPLETED": "has ended",
    "CANCELLED": "was cancelled",
    "TIMEOUT": "failed: it ran into its time limit",
    "OUT_OF_MEMORY": "failed: it ran out of memory",
    "FAILED": "failed",
}
_LOG_LINES, _LOG_BYTES = 5, 4000


def status_lines(
    folder: Path, run: RunFile | None, submission: Submission | None, tracebacks: bool
) -> Iterator[str]:
    """`run` is None before the run's file is made."""
    running, finished = holder(folder), run is not None and run.finished
    entry, silence = None, ""
    try:
        entry = find(submission) if submission else None
    except SlurmError as error:
        silence = str(error)
    queued = entry is not None and not entry.ended
    if running and submission and running.job == submission.job and not (queued or silence):
        running = None  # A killed job's lock outlives it on other hosts.
    yield f"{folder}: {_state(run, running, entry if queued else None, bool(silence))}"
    if submission and (queued or not (running or finished)):
        yield from _job_lines(submission, entry, silence)
    if run is None:
        return
    if snapshot := read_snapshot(run.layout.path.parent):
        if not finished:
            yield progress_line(snapshot, bool(running))
        yield from _rank_lines(snapshot)
    if failures := run.failures:
        yield f"\n{len(failures):,} task(s) failed; `tvdsge run --retry` runs them again:"
        if tracebacks:
            yield from (f"\n{task_text(each)}:\n{each.traceback.rstrip()}" for each in failures)
        else:
            yield from failure_lines(failures)
            yield "Add --tracebacks to see where."


def _state(run: RunFile | None, running: Holder | None, queued: QueueEntry | None, unknown: bool) -> str:
    if run is not None and run.finished:
        return "finished"
    if running:
        return f"{'starting' if run is None else 'running'}, as {running}"
    if queued:
        return "starting or stopping" if queued.state in ("RUNNING", "COMPLETING") else "queued"
    if unknown:
        return "not running"
    when = "before it began" if run is None else "before its end"
    return f"stopped {when}; the command that started it continues it"


def _job_lines(submission: Submission, entry: QueueEntry | None, silence: str) -> Iterator[str]:
    job, restarts = f"SLURM job {submission.job}", entry.restarts if entry else submission.restarts
    if silence:
        yield f"{job} may still be queued, but SLURM cannot say: {silence}"
        yield f"Ask on a login node: squeue -j {submission.job}"
    else:
        requeued = "" if restarts == "0" else f" It was requeued {restarts} time(s)."
        yield f"{job} {_standing(submission, entry)}.{requeued}"
    yield f"Its log is {submission.log}"
    if not silence and (entry is None or entry.ended):
        yield from (f"  {line}" for line in _last_lines(Path(submission.log)))


def _standing(submission: Submission, entry: QueueEntry | None) -> str:
    status = submission.status
    if entry is None:
        if not status:
            return "has left the queue without a word: it was cancelled or killed"
        return f"{'has ended' if status in ('0', str(STOPPED)) else 'failed'}, with exit status {status}"
    state = entry.state.lower().replace("_", " ")
    if entry.ended:
        ending = _ENDINGS.get(entry.state, f"failed ({state})")
        return f"{ending}, with exit status {status}" if status and entry.state == "FAILED" else ending
    if entry.state == "RUNNING":
        return f"is running on {entry.nodes} node(s), and has used {entry.used} of {entry.limit}"
    if entry.state != "PENDING":
        return f"is {state}"
    why = next((f": {text}" for word, text in _REASONS.items() if entry.reason.startswith(word)), "")
    start = "" if entry.start in ("N/A", "Unknown") else f". SLURM expects to start it at {entry.start}"
    return f"is pending ({entry.reason}){why}{start}"


def _last_lines(log: Path) -> list[str]:
    with suppress(OSError):
        if log.is_file():
            with open(log, "rb") as file:
                file.seek(max(log.stat().st_size - _LOG_BYTES, 0))
                return file.read().decode(errors="replace").strip().splitlines()[-_LOG_LINES:]
    return []


def _rank_lines(snapshot: Snapshot) -> Iterator[str]:
    master = "" if snapshot.writer == "serial" else f"; the master took {snapshot.master_use:.1%} of a core"
    yield f"\nLatest start: {duration_text(snapshot.elapsed)}; writer: {snapshot.writer}{master}"
    width = max(len("host"), *(len(rank.host) for rank in snapshot.ranks))
    yield f"rank  {'host':<{width}}  busy    memory    draws/s"
    for rank in snapshot.ranks:
        speed = rank.draws / rank.busy if rank.busy else 0
        memory = size_text(rank.memory)
        yield f"{rank.rank:>4}  {rank.host:<{width}}  {rank.use:>4.0%}  {memory:>8}  {speed:>9,.0f}"
