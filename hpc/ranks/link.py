"""Messages between the master and the workers. A rank that waits sleeps, where MPI's `recv` would spin."""

import sys
import time
import traceback
from collections.abc import Callable
from enum import Enum, auto
from types import ModuleType
from typing import NamedTuple

from ...errors import InputError, RunError
from ..schedule.scheduler import Order, SliceReport
from ..signals import STOPPED
from ..store.layout import Layout
from ..store.writers import Piece, parallel_hdf5
from .environment import launched
from .handover import Ending

ALL_IS_SAFE = "All that was committed is safe: run the same command again to continue."
SIGNS_OF_LIFE = 4
"""The fewest that the master and each worker send one another within the time of patience."""


class Notice(Enum):
    """Messages without content. A worker answers each of the master's but ALIVE with DONE."""

    SET_UP = auto()
    WARM_UP = auto()
    OPEN = auto()
    STOP = auto()
    CLOSE = auto()
    DONE = auto()
    ALIVE = auto()


class Hello(NamedTuple):
    """A worker's first message, in the terms of `resources`."""

    host: str
    machine: str
    processor: str
    memory: int
    """Free on its host."""
    held: int = 0
    """By the worker itself already."""


class WorkerSetup(NamedTuple):
    """What the master broadcasts. Its pickles are loaded only when needed, since they import the kernels."""

    layout: Layout
    token: str
    writer: str
    patience: float
    works: bytes
    warm_up: bytes


class Heartbeat(NamedTuple):
    """A worker's sign of life, with the bytes of memory that it holds."""

    resident: int


class ForwardedCommit(NamedTuple):
    """A commit for the master to write."""

    pieces: list[Piece]


class StopRequest(NamedTuple):
    """A worker asks for the run to stop: for a signal, or for a fault that is no task's own."""

    text: str
    fault: bool


Message = Notice | Hello | Order | SliceReport | Heartbeat | ForwardedCommit | StopRequest


class Link:
    """This rank's end of a communicator of the run's own.

    `report` tells the command that started the ranks why they end. Under mpirun or srun there is none.
    """

    aborting = False

    def __init__(self, report: Callable[[Ending], None] | None = None) -> None:
        self._report = report
        self.mpi = _load()
        if self.mpi.COMM_WORLD.size == 1 and (started := launched() or 1) > 1:
            raise InputError(
                f"The launcher started {started} processes, but each believes it is alone: the launcher "
                f"does not match the MPI library ({self.mpi.get_vendor()[0]}). Use the library's own "
                "mpiexec, or `srun --mpi=pmi2` for MPICH and `srun --mpi=pmix` for Open MPI."
            )
        self.comm = self.mpi.COMM_WORLD.Dup()
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        self._status = self.mpi.Status()

    def send(self, rank: int, message: Message) -> None:
        self.comm.send(message, rank)

    def poll(self) -> tuple[int, Message] | None:
        """A message and its sender, if one has come."""
        # A probe may only move a message along, for the next one to find.
        found = self.comm.improbe(status=self._status) or self.comm.improbe(status=self._status)
        return (self._status.source, found.recv()) if found else None

    def announce_stop(self, reason: str) -> None:
        """Say why this rank is about to end them all, with the status of a run that can be continued."""
        if self._report:
            self._report(Ending(reason))
        else:
            print(f"Stopping, as {reason}.", file=sys.stderr, flush=True)

    def abandon(self, reason: str) -> None:
        """End all ranks at once."""
        self.announce_stop(reason)
        self.comm.Abort(STOPPED)

    def crash(self) -> None:
        """End all ranks at once, for the exception that is being handled.

        An error of MPI's own is not reported as the cause, since it is what another rank's death looks like.
        """
        if self._report and not isinstance(sys.exception(), self.mpi.Exception):
            text = f"Rank {self.rank} failed:\n{traceback.format_exc()}{ALL_IS_SAFE}"
            self._report(Ending(error=RunError(text)))
        else:
            traceback.print_exc()
        self.comm.Abort(1)

    @classmethod
    def abort_at_exit(cls, status: int) -> None:
        """For when a rank is lost, and MPI's orderly end would wait for ever."""
        from mpi4py.run import set_abort_status

        cls.aborting = True
        set_abort_status(status)


def leave_mpi() -> None:
    """End MPI, if it is in use. Workers can then exit, where they would spin until rank 0 does.

    A parallel HDF5 shuts down with MPI, and no file could be read afterwards, so then MPI ends at exit.
    """
    if "mpi4py.MPI" in sys.modules and not Link.aborting and not parallel_hdf5():
        sys.modules["mpi4py.MPI"].Finalize()


class RunningClock:
    """Time in which this process ran, so that a suspended job does not find its ranks silent."""

    LONGEST_GAP = 2.0

    def __init__(self) -> None:
        self._last = time.monotonic()
        self._now = 0.0

    def __call__(self) -> float:
        last, self._last = self._last, time.monotonic()
        self._now += min(self._last - last, self.LONGEST_GAP)
        return self._now


def _load() -> ModuleType:
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc.thread_level = "funneled"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"No MPI library can be loaded ({str(error).splitlines()[0]}). On a cluster, load its MPI "
            "module; elsewhere, `pip install mpich`."
        ) from None
    return MPI
