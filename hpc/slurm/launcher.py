"""The command that starts a job's ranks. As a program, this prints what it is chosen by."""

import json
import logging
import os
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from typing import NamedTuple

from ...errors import InputError
from ..ranks.launch import find_mpiexec
from .commands import SlurmError, call

_log = logging.getLogger(__name__)


class Mpi(NamedTuple):
    """The MPI that mpi4py loads in some environment."""

    library: str
    """Its version text; empty if none can be loaded."""
    mpiexec: str
    mpich_wheel: bool
    pmi_library: bool
    """Whether Intel MPI is told where SLURM's is."""

    @classmethod
    def here(cls) -> "Mpi":
        import mpi4py

        mpi4py.rc.initialize = False
        library = ""
        with suppress(ImportError, RuntimeError):
            from mpi4py import MPI

            library = MPI.Get_library_version()
        wheel = not os.environ.get("MPI4PY_LIBMPI") and any(metadata.distributions(name="mpich"))
        return cls(library, find_mpiexec() or "mpiexec", wheel, "I_MPI_PMI_LIBRARY" in os.environ)

    @property
    def plugin(self) -> str:
        """That srun needs. Intel MPI and MVAPICH speak as MPICH does."""
        if "Open MPI" in self.library:
            return "pmix"
        return "cray_shasta" if "CRAY" in self.library.upper() else "pmi2"

    @property
    def lacks_pmi(self) -> bool:
        return "Intel" in self.library and not self.pmi_library


def launcher(kind: str | None, plugin: str | None, modules: Sequence[str] = ()) -> list[str]:
    """srun with the library's plugin if that will work, or else the library's mpiexec.

    Never its `mpirun`: Intel's is a script that dies of the signal to checkpoint.
    """
    if kind not in (None, "srun", "mpirun"):
        raise InputError(f"--launcher is srun or mpirun, not '{kind}'.")
    if kind == "mpirun" and plugin:
        raise InputError("--mpi is an option of srun. Leave it out with --launcher mpirun.")
    if plugin:
        return ["srun", f"--mpi={plugin}"]
    mpi = _with_modules(modules)
    # Under srun the wheel's address exchange sometimes overruns a line of PMI, and it hangs.
    if kind == "mpirun" or (kind is None and (mpi.mpich_wheel or mpi.lacks_pmi)):
        return [mpi.mpiexec]
    if not mpi.library:
        raise InputError(
            "No MPI library can be loaded, so srun's plugin cannot be chosen. Name the cluster's MPI "
            "with --module, or give --mpi (pmix for Open MPI, pmi2 for MPICH and Intel MPI)."
        )
    if mpi.lacks_pmi:
        _log.warning("Under srun, Intel MPI needs I_MPI_PMI_LIBRARY set to the path of SLURM's libpmi2.so.")
    with suppress(SlurmError):
        if kind is None and mpi.plugin not in "".join(call("srun", "--mpi=list")):
            return [mpi.mpiexec]
    return ["srun", f"--mpi={mpi.plugin}"]


def _with_modules(modules: Sequence[str]) -> Mpi:
    """As the job will find it. Where they cannot be loaded, as on some login nodes, it is this shell's."""
    probe = [sys.executable, "-P", "-m", __name__]
    if modules:
        loads = (f"module load {shlex.quote(name)}" for name in modules)
        try:
            return _probed(["bash", "-lc", " && ".join([*loads, shlex.join(probe)])])
        except SlurmError as error:
            _log.warning(
                f"The modules do not load here, so the launcher is chosen without them: {error}\n"
                "Check their names. If only the compute nodes have them, give --mpi."
            )
    try:
        return _probed(probe)
    except SlurmError:  # The library has crashed as it loaded.
        return Mpi("", find_mpiexec() or "mpiexec", mpich_wheel=False, pmi_library=False)


def _probed(command: list[str]) -> Mpi:
    """A login shell may print a greeting first, and a farewell after."""
    for line in call(*command)[0].splitlines():
        with suppress(ValueError, TypeError):
            return Mpi(**json.loads(line))
    raise SlurmError("the login shell ended before the probe of MPI")


if __name__ == "__main__":
    print("\n" + json.dumps(Mpi.here()._asdict()))
