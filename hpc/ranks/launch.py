"""Starting ranks on this machine. The process that starts them keeps the lock and the terminal."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from ...errors import RunError
from .. import resources
from ..schedule.monitor import read_snapshot
from ..settings import Assignment, EngineSettings
from ..signals import TICK, Stop
from ..threads import ONE_THREAD
from .environment import for_local_ranks, launched
from .handover import Handover, NoMpiError
from .link import ALL_IS_SAFE
from .master import STOP_WAIT
from .serial import run_serially

LOCAL_RANKS = {
    # The master sleeps, so there is one rank more than there are cores, and none is bound to a core.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "HYDRA_LAUNCHER": "fork",
}
RELAY_TICKS = 10
"""The master publishes its progress once a second."""


def run_locally(settings: EngineSettings, stop: Stop, assignment: Assignment) -> None:
    """Run on as many ranks as are asked for or fit; in this process if that is one, or MPI is missing."""
    ranks = settings.ranks or _ranks_that_fit(assignment)
    if ranks > 1 and launched():
        settings.say("Running in one process, as mpirun started only one. Without mpirun it starts its own.")
    elif ranks > 1:
        try:
            return _run_on_ranks(assignment, ranks, settings, stop)
        except NoMpiError as error:
            settings.say(
                f"Running in one process, since MPI does not start: {error}\n"
                "To use every core, `pip install mpich`, or on a cluster load its MPI module."
            )
    run_serially(assignment, stop, settings.show)


def find_mpiexec() -> str | None:
    """The launcher that belongs to the library that mpi4py will load: a wheel's comes before the site's."""
    own = os.path.join(sys.prefix, "bin")
    folders = [folder for folder in os.get_exec_path() if os.path.realpath(folder) != os.path.realpath(own)]
    path = os.pathsep.join(folders if os.environ.get("MPI4PY_LIBMPI") else [own, *folders])
    return shutil.which("mpiexec", path=path) or shutil.which("mpirun", path=path)


def _ranks_that_fit(assignment: Assignment) -> int:
    units = len({(task.stage, task.unit) for task in assignment.tasks})
    workers = min(resources.cores(), units)
    free = resources.memory()
    while workers > 1 and resources.memory_needed(workers, assignment.extras) > free:
        workers -= 1
    return workers + 1 if workers > 1 else 1


def _run_on_ranks(assignment: Assignment, ranks: int, settings: EngineSettings, stop: Stop) -> None:
    if (mpiexec := find_mpiexec()) is None:
        raise NoMpiError("there is no mpiexec.")
    with tempfile.TemporaryDirectory(prefix="tvdsge-") as name:
        handover = Handover(Path(name))
        handover.assignment.write_bytes(pickle.dumps(assignment._replace(warm_up=[])))
        command = [mpiexec, "-n", str(ranks), sys.executable, "-P", "-m", f"{__package__}.rank", name]
        status = _supervise(command, handover, stop, assignment.folder, settings)
        printed = handover.output.read_text(errors="replace").strip()
        if (ending := handover.ending()) is not None:
            if ending.error is not None:
                raise ending.error
            if printed and not status:
                settings.say(printed)
            stop.request(ending.reason)
        elif not stop.reason:
            last_words = "\n".join(printed.splitlines()[-12:])
            killed = status == 9 or not 0 <= status < 128  # MPICH gives the signal's own number.
            if not killed and not handover.said.exists():
                raise NoMpiError(f"{mpiexec} ended with status {status}.\n{last_words}")
            raise RunError(
                f"A rank died, perhaps killed for lack of memory. {mpiexec} ended with status {status}.\n"
                f"{last_words}\n{ALL_IS_SAFE}"
            )


def _supervise(
    command: list[str], handover: Handover, stop: Stop, folder: Path, settings: EngineSettings
) -> int:
    """Run mpiexec and give its exit status. Meanwhile pass on what the master says and shows."""
    relayed = 0

    def relay() -> None:
        nonlocal relayed
        lines = handover.said.read_text().split("\n")[:-1] if handover.said.exists() else []
        for line in lines[relayed:]:
            settings.say(line)
        relayed = len(lines)
        if snapshot := read_snapshot(folder):
            settings.show(snapshot)

    environment = for_local_ranks()
    environment |= LOCAL_RANKS | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    os.mkfifo(handover.leash)
    with open(handover.leash, "r+b", buffering=0) as leash, open(handover.output, "wb") as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=environment,
            start_new_session=True,
        )
        try:
            for tick in count(1):
                if process.poll() is not None or stop.reason:
                    break
                time.sleep(TICK)
                if tick % RELAY_TICKS == 0:
                    relay()
            leash.write(b"\n")
            with suppress(subprocess.TimeoutExpired):
                process.wait(2 * STOP_WAIT)
        finally:
            process.kill()
            process.wait()
    relay()
    return process.returncode
