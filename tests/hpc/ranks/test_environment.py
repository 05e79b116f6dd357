import os
import pty
import subprocess
import sys

import pytest

from tvdsge.hpc.ranks import environment

STEP = {"SLURM_JOB_ID": "7", "SLURM_STEP_NUM_TASKS": "4"}
PMI2 = {"PMI_SIZE": "4", "PMI_FD": "9"}


@pytest.mark.parametrize(
    "variables, typed, expected",
    [
        ({}, False, None),
        ({"SLURM_JOB_ID": "7"}, False, None),
        (STEP, False, 4),
        (STEP | PMI2, False, 4),
        (STEP, True, None),
        (STEP | PMI2, True, None),
        ({"SLURM_STEP_NUM_TASKS": "1", "PMI_SIZE": "1"}, False, None),
        (STEP | PMI2 | {"MPI_LOCALNRANKS": "4"}, True, 4),
        (STEP | {"PMI_SIZE": "3"}, True, 3),
        (STEP | PMI2 | {"OMPI_COMM_WORLD_SIZE": "2"}, True, 2),
        ({"PMI_SIZE": "1", "MPI_LOCALNRANKS": "1"}, False, 1),
    ],
)
def test_who_launched_this_process(monkeypatch, variables, typed, expected):
    monkeypatch.setattr(os, "environ", dict(variables))
    monkeypatch.setattr(environment, "_typed_in_a_step", lambda: typed)
    assert environment.launched() == expected


@pytest.mark.parametrize("job_control, expected", [("-m", "None"), ("+m", "4")])
def test_a_shell_with_a_terminal_differs_from_a_wrapper_script(job_control, expected):
    ask = "from tvdsge.hpc.ranks.environment import launched; print(launched())"
    leader, follower = pty.openpty()
    done = subprocess.run(
        [
            "setsid",
            "-wc",
            "bash",
            job_control,
            "-c",
            'SLURM_TASK_PID=$$ "$@"; :',
            "",
            sys.executable,
            "-c",
            ask,
        ],
        stdin=follower,
        stdout=subprocess.PIPE,
        stderr=follower,
        text=True,
        env=os.environ | STEP,
    )
    os.close(leader), os.close(follower)
    assert done.stdout.strip() == expected


def test_new_jobs_and_local_ranks_inherit_nothing_of_the_step(monkeypatch):
    kept = {"SLURM_CONF": "/etc/x", "PATH": "/bin", "I_MPI_FABRICS": "shm"}
    spreading = {"I_MPI_HYDRA_BOOTSTRAP": "slurm", "I_MPI_PMI_LIBRARY": "x", "PBS_NODEFILE": "y"}
    monkeypatch.setattr(os, "environ", STEP | PMI2 | kept | spreading)
    assert environment.for_local_ranks() == kept
    assert environment.outside_any_job() == kept | spreading
