"""Rank 0. It hands out time slices, sleeps in between, and never waits for a rank without a limit."""

import os
import pickle
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Self

from ...errors import RunError
from .. import resources
from ..schedule.monitor import Monitor, Snapshot
from ..schedule.scheduler import SHORTEST_NAP, SliceReport
from ..settings import Assignment, EngineSettings
from ..signals import STOPPED, Stop
from ..store.writers import Writer, choose_writer
from .executor import GRACE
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

STOP_WAIT = GRACE + 10
"""Seconds that workers have to commit once told to stop."""
BATCH = 64
"""Messages taken in before orders go out again."""
COMPILING = 4
"""How many times the usual patience a rank gets for compiling the kernels."""


class Master:
    """A context manager, which dismisses the workers however it is left."""

    _monitor: Monitor

    def __init__(
        self, link: Link, stop: Stop, say: Callable[[str], None], show: Callable[[Snapshot], None]
    ) -> None:
        self._link = link
        self._stop = stop
        self._say, self._show = say, show
        self._workers = range(1, link.size)
        self._clock = RunningClock()
        self._patience = EngineSettings.patience
        self._heard = dict.fromkeys(self._workers, 0.0)
        self._hellos: dict[int, Hello] = {}
        self._owing = set(self._workers)
        """The ranks whose answer is awaited."""
        self._lost: set[int] = set()
        self._fault = ""
        self._writer: Writer | None = None
        """Only where the workers may not write."""
        self._nap = SHORTEST_NAP
        self._dismissed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._dismiss()

    def run(self, assignment: Assignment) -> None:
        self._patience = assignment.patience
        with ExitStack() as held:
            if writer := self._start(assignment):
                if writer == "master":
                    self._writer = held.enter_context(Writer(assignment.layout))
                self._direct(assignment, writer)
            self._dismiss()
        if self._fault:
            raise RunError(self._fault)

    def _start(self, assignment: Assignment) -> str:
        """Get the workers ready. Returns the name of the writer, or "" if the run cannot start."""
        if not self._await():
            return ""
        hellos = self._hellos.values()
        layout = assignment.layout
        by_host: dict[str, list[Hello]] = defaultdict(list)
        for hello in hellos:
            by_host[hello.host].append(hello)
        for host, here in by_host.items():
            room = min(hello.memory for hello in here) + sum(hello.held for hello in here)
            resources.check_memory(host, len(here), assignment.extras, room)
        machines = {resources.machine(), *(hello.machine for hello in hellos)}
        writer = choose_writer(assignment.writer, len(machines), resources.file_system(layout.path))
        waves = warm_up_waves(self._hellos, resources.machine(), resources.processor())
        works = pickle.dumps(assignment.works)
        warm_up = pickle.dumps(assignment.warm_up if waves else [])
        self._tell(self._workers, Notice.SET_UP)
        with self._watchdog():
            self._link.comm.bcast(
                WorkerSetup(layout, assignment.token, writer, self._patience, works, warm_up)
            )
        if not self._await():
            return ""
        for wave in waves:
            self._tell(wave, Notice.WARM_UP)
            if not self._await(COMPILING):
                return ""
        hosts = {socket.gethostname(), *by_host}
        self._say(
            f"Running on {len(hellos)} worker(s) and a master, on {len(hosts)} host(s); writer: {writer}."
        )
        if len({hello.processor for hello in hellos}) > 1:
            self._say(
                "The hosts have unlike processors, which round differently. The results are as good, "
                "but another run will not repeat them bit for bit."
            )
        return writer

    def _direct(self, assignment: Assignment, writer: str) -> None:
        hosts = {rank: self._hellos[rank].host for rank in self._workers}
        self._monitor = assignment.schedule(hosts, writer, self._show)
        scheduler = self._monitor.scheduler
        self._tell(self._workers, Notice.OPEN)
        with self._watchdog():
            self._link.comm.Split(self._link.mpi.UNDEFINED)
        self._heard = dict.fromkeys(self._workers, self._clock())
        greeted = self._clock()
        while scheduler.graph.open and not self._stop.reason:
            for rank, order in scheduler.assign():
                self._link.send(rank, order)
            if self._monitor.due:
                self._monitor.publish()
                now = self._clock()
                self._give_up(rank for rank, heard in self._heard.items() if now - heard > self._patience)
                if now - greeted > self._patience / SIGNS_OF_LIFE:
                    greeted = now
                    for rank in self._workers:
                        self._link.send(rank, Notice.ALIVE)
            self._listen()
        self._await()
        self._tell(set(self._workers) - self._lost, Notice.STOP)  # Each commits what it has.
        self._await()
        self._monitor.publish()

    def _dismiss(self) -> None:
        if self._dismissed:
            return
        self._dismissed = True
        self._await()
        if not self._lost:
            self._tell(self._workers, Notice.CLOSE)
            self._await()
        if self._lost:
            self._link.abort_at_exit(1 if self._fault else STOPPED)

    def _tell(self, ranks: Iterable[int], notice: Notice) -> None:
        for rank in ranks:
            self._link.send(rank, notice)
            self._owing.add(rank)

    def _await(self, patiences: int = 1) -> bool:
        """Wait for the answers that are owed, and briefly if the run must stop. True if it can go on."""
        deadline = self._clock() + patiences * self._patience
        while self._owing - self._lost:
            if self._stop.reason:
                deadline = min(deadline, self._clock() + STOP_WAIT)
            if self._clock() > deadline:
                self._give_up(self._owing)
            self._listen()
        return not self._stop.reason

    def _listen(self) -> None:
        """Take in the messages that have come, or sleep if there are none."""
        messages = list(islice(iter(self._link.poll, None), BATCH))
        if not messages:
            return time.sleep(self._nap)
        self._commit_forwarded([each for _, each in messages if isinstance(each, ForwardedCommit)])
        now = self._clock()
        for rank, message in messages:
            self._heard[rank] = now
            self._receive(rank, message)

    def _receive(self, rank: int, message: Message) -> None:
        match message:
            case SliceReport():
                self._monitor.receive(rank, message)
                self._nap = self._monitor.scheduler.nap
            case Heartbeat(resident):
                self._monitor.ranks[rank].memory = resident
            case StopRequest(text, fault):
                self._request_stop(text, fault)
            case Hello():
                self._hellos[rank] = message
                self._owing.discard(rank)
            case Notice.DONE:
                self._owing.discard(rank)

    def _commit_forwarded(self, commits: list[ForwardedCommit]) -> None:
        """Other hosts see a commit only once it is on the server, so it is synced before it counts."""
        if self._writer is None or not commits:
            return
        try:
            for commit in commits:
                self._writer.commit(commit.pieces)
            self._writer.sync()
        except RunError as error:
            self._writer = None
            self._request_stop(str(error), fault=True)

    def _request_stop(self, reason: str, fault: bool) -> None:
        if fault and not self._fault:
            self._fault = reason
        self._stop.request(reason)

    def _give_up(self, ranks: Iterable[int]) -> None:
        for rank in sorted(set(ranks) - self._lost):
            host = f" on {self._hellos[rank].host}" if rank in self._hellos else ""
            text = f"rank {rank}{host} has stopped answering"
            if self._stop.reason:
                self._say(f"Also, {text}.")
            self._lost.add(rank)
            self._stop.request(text)

    @contextmanager
    def _watchdog(self) -> Iterator[None]:
        """A collective call cannot time out, so leave the process if it does not return."""

        def leave() -> None:
            self._link.announce_stop("a rank stopped answering while the run was starting")
            os._exit(STOPPED)

        timer = threading.Timer(self._patience, leave)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()


def warm_up_waves(hellos: dict[int, Hello], machine: str, processor: str) -> list[list[int]]:
    """Which ranks compile after the master, and in what order, so that no two write to one cache at once.

    Each other kind of processor goes alone. Then one rank of each other host, whose cache may be its own.
    """
    hosts = {(hello.machine, hello.processor): rank for rank, hello in hellos.items()}
    hosts.pop((machine, processor), None)
    kinds = {kind: rank for (_, kind), rank in hosts.items() if kind != processor}
    rest = sorted(set(hosts.values()) - set(kinds.values()))
    return [[rank] for rank in kinds.values()] + ([rest] if rest else [])
