"""A rank other than 0. It does what the master says, and nothing else."""

import os
import pickle
import socket
import time
import traceback
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack

from ...errors import RunError
from .. import resources
from ..allocator import keep_freed_memory
from ..schedule.scheduler import Order
from ..signals import Stop, ticking
from ..store.lock import join
from ..store.reader import FileReader
from ..store.writers import MpiIoWriter, ParallelHdf5Writer, Piece, Writer
from ..threads import one_thread
from .executor import Committer, Executor
from .link import (
    SIGNS_OF_LIFE,
    ForwardedCommit,
    Heartbeat,
    Hello,
    Link,
    Message,
    Notice,
    RunningClock,
    StopRequest,
    WorkerSetup,
)

SHORTEST_GAP = 2.0
HEARTBEATS = 250
"""The most that the master is sent in a second, by all workers together."""
SHORTEST_SLEEP, LONGEST_SLEEP, BACK_OFF = 0.001, 0.02, 0.05
"""An idle worker's seconds between polls grow by a share of the time that it has waited."""


def heartbeat_gap(ranks: int) -> float:
    """Seconds between a worker's signs of life."""
    return max(SHORTEST_GAP, ranks / HEARTBEATS)


class Worker:
    _setup: WorkerSetup
    _reader: FileReader
    _executor: Executor

    def __init__(self, link: Link, stop: Stop) -> None:
        self._link = link
        self._stop = stop
        self._inbox: deque[Message] = deque()
        self._held = ExitStack()
        self._writer: Writer | None = None
        self._working = self._halted = False
        self._clock = RunningClock()
        self._heard = self._heartbeat_due = 0.0

    def serve(self) -> None:
        """Return when the master says CLOSE. An error here ends all ranks, since they would hang."""
        try:
            place = socket.gethostname(), resources.machine(), resources.processor()
            self._link.send(0, Hello(*place, resources.memory(), resources.own_memory()))
            while (message := self._next()) is not Notice.CLOSE:
                self._obey(message)
            self._held.close()
            self._link.send(0, Notice.DONE)
        except Exception:
            self._link.crash()

    def commit(self, pieces: Sequence[Piece], durable: bool = False) -> None:
        """Stand in for a writer where only the master may write."""
        self._link.send(0, ForwardedCommit(list(pieces)))

    def _obey(self, message: Message) -> None:
        """A fault halts this worker, and goes to the master, which stops the run."""
        try:
            match message:
                case Order() if not self._halted:
                    self._execute(message)
                case Notice.SET_UP:
                    self._set_up()
                case Notice.WARM_UP:
                    for call in pickle.loads(self._setup.warm_up):
                        call()
                case Notice.OPEN:
                    self._open()
                case Notice.STOP:
                    self._sync()
        except Exception as error:
            where = f"Rank {self._link.rank} on {socket.gethostname()}"
            known = isinstance(error, RunError | OSError | MemoryError)
            text = (str(error) or "out of memory") if known else traceback.format_exc()
            self._halt(f"{where}: {text}", fault=True)
        if isinstance(message, Notice):
            self._link.send(0, Notice.DONE)

    def _halt(self, reason: str, fault: bool) -> None:
        self._halted = True
        self._link.send(0, StopRequest(reason, fault))

    def _set_up(self) -> None:
        self._setup = self._link.comm.bcast(None)
        path = self._setup.layout.path
        if not os.path.exists(path):
            raise RunError(f"{path} cannot be seen here. Keep the run on a file system that all hosts share.")
        self._held.enter_context(join(path.parent, self._setup.token))
        self._reader = self._held.enter_context(FileReader(self._setup.layout))

    def _open(self) -> None:
        setup = self._setup
        workers = self._link.comm.Split(0)
        self._held.callback(workers.Free)
        committer: Committer = self
        if setup.writer != "master":
            kind = ParallelHdf5Writer if setup.writer == "mpio" else MpiIoWriter
            try:
                committer = self._writer = self._held.enter_context(kind(setup.layout, workers))
            except (RuntimeError, OSError) as error:
                raise RunError(
                    f"{setup.writer} cannot open the run ({error}). Try --writer master."
                ) from None
        self._executor = Executor(pickle.loads(setup.works), self._reader, committer, self._attend)
        self._held.enter_context(one_thread())
        keep_freed_memory()
        self._working = True
        self._heard = self._clock()

    def _execute(self, order: Order) -> None:
        if self._writer is None:
            self._reader.reopen()
        with ticking(self._executor.tick):
            report = self._executor.execute(order)
        self._link.send(0, report)

    def _sync(self) -> None:
        self._working = False
        if self._writer is not None:
            self._writer.sync()

    def _next(self) -> Message:
        waiting_since = time.monotonic()
        self._attend()
        while not self._inbox:
            time.sleep(min(SHORTEST_SLEEP + BACK_OFF * (time.monotonic() - waiting_since), LONGEST_SLEEP))
            self._attend()
        return self._inbox.popleft()

    def _attend(self) -> bool:
        """Take in messages and show signs of life. Returns whether work must stop."""
        now = self._clock()
        for _, message in iter(self._link.poll, None):
            self._heard = now
            self._halted |= message is Notice.STOP
            if message is not Notice.ALIVE:
                self._inbox.append(message)
        if not self._working or self._halted:
            return self._halted
        if self._stop.reason:
            self._halt(self._stop.reason, fault=False)
        elif now - self._heard > self._setup.patience:
            self._link.abandon("rank 0 has stopped answering")
        elif now >= self._heartbeat_due:
            self._heartbeat_due = now + min(
                heartbeat_gap(self._link.size), self._setup.patience / SIGNS_OF_LIFE
            )
            self._link.send(0, Heartbeat(resources.resident()))
        return self._halted
