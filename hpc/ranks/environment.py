"""What launchers and schedulers have left in a process's environment."""

import os

import psutil

_OF_A_STEP = ("SLURM_", "PMI_", "PMIX_", "MPI_LOCAL")
_OF_A_CLUSTER = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")
"""These say how to reach SLURM, and belong to no job."""
_SPREADING = ("HYDRA_", "I_MPI_HYDRA_", "I_MPI_PMI", "PBS_", "LSB_", "LSF_", "PE_HOSTFILE", "SGE_")
"""By these an mpiexec would find a scheduler's other hosts."""


def launched() -> int | None:
    """How many processes mpirun or srun has started, this among them; None if neither started it.

    A step of one task is no MPI job. Nor is a command typed in an interactive step, although it inherits
    the step's size, and under `MpiDefault=pmi2` PMI's variables too.
    """
    variables = os.environ
    if "OMPI_COMM_WORLD_SIZE" in variables:
        return int(variables["OMPI_COMM_WORLD_SIZE"])
    tasks = variables.get("SLURM_STEP_NUM_TASKS", "")
    by_hydra = "MPI_LOCALNRANKS" in variables
    if "PMI_SIZE" in variables and (by_hydra or variables["PMI_SIZE"] != tasks):
        return int(variables["PMI_SIZE"])
    return int(tasks) if tasks and int(tasks) > 1 and not _typed_in_a_step() else None


def _typed_in_a_step() -> bool:
    """Whether the step's task has a terminal, and has made this a job of its own, as only a shell does."""
    try:
        task = int(os.environ["SLURM_TASK_PID"])
        return os.getpgid(task) != os.getpgrp() and psutil.Process(task).terminal() is not None
    except (KeyError, ValueError, OSError, psutil.Error):
        return False


def outside_any_job() -> dict[str, str]:
    """The environment without the SLURM job that this process is in, which a new job would inherit."""
    if "SLURM_JOB_ID" not in os.environ:
        return dict(os.environ)
    return _without(_OF_A_STEP)


def for_local_ranks() -> dict[str, str]:
    """The environment in which an mpiexec stays on this host, and its ranks answer to it alone."""
    return _without(_OF_A_STEP + _SPREADING)


def _without(prefixes: tuple[str, ...]) -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_OF_A_CLUSTER) or not name.startswith(prefixes)
    }
