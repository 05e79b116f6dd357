"""On a real SLURM, a real job ends with the table of an undisturbed run.

Its two nodes have three cores and one, each of two hardware threads, and its default for MPI is pmi2.
"""

import os
import pty
import shlex
import shutil
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import psutil
import pytest
from real_job import JOB, LONGER, TOOLS, TVDSGE, output, posterior, wait_for

from tvdsge.hpc.schedule.monitor import read_snapshot
from tvdsge.hpc.store.lock import holder

pytestmark = [pytest.mark.mpi, pytest.mark.slow]


class Cluster:
    def __init__(self, variables):
        self.variables = variables

    def __call__(self, *command, **variables):
        return output(*command, env=self.variables | variables)

    def submit(self, folder, *options, **variables):
        return self(TVDSGE, "submit", JOB, "--out", folder, LONGER, *options, **variables).split()[2][:-1]

    def wait_for_draws(self, folder):
        def drawn():
            assert self("squeue", "-h"), self(TVDSGE, "status", folder)
            return (snapshot := read_snapshot(folder)) and any(rank.draws for rank in snapshot.ranks)

        wait_for(drawn, lambda: self(TVDSGE, "status", folder))

    def wait_until_empty(self):
        wait_for(lambda: not self("squeue", "-h"), lambda: self("squeue"))

    def ending(self, number):
        return self("squeue", "-h", "-tall", f"-j{number}", "-OState,RestartCnt").split()


def log(folder):
    return (folder / "slurm.log").read_text()


@pytest.fixture(scope="module")
def slurm(require):
    require("slurmctld", "slurmd", "munged", "ip")
    folder = tempfile.mkdtemp(prefix="slurm-", dir="/tmp")  # Short, because it holds sockets.
    Path(folder).chmod(0o755)  # munged insists.
    output(TOOLS / "local-slurm", "start", folder)
    try:
        variables = output("sh", "-c", f". {folder}/env; env -0").strip("\0").split("\0")
        yield Cluster(dict(variable.split("=", 1) for variable in variables))
    finally:
        output(TOOLS / "local-slurm", "stop", folder)
        shutil.rmtree(folder)


def test_whole_nodes_where_nothing_is_exported_then_scancel_and_a_new_job(tmp_path, slurm, expected_longer):
    """SLURM kills what is left ten seconds after `scancel`, so the last words show a checkpoint by then."""
    folder = tmp_path / "a run's 100%"
    number = slurm.submit(folder, "--nodes=2", "--sbatch=hold", SBATCH_EXPORT="NONE", FROM_A_MODULE="yes")
    assert "pending (JobHeld" in slurm(TVDSGE, "status", folder)
    slurm("scontrol", "release", number)
    slurm.wait_for_draws(folder)
    assert psutil.Process(int(holder(folder).process)).environ()["FROM_A_MODULE"] == "yes"
    assert Counter(rank.host for rank in read_snapshot(folder).ranks) == {"n1": 2, "n2": 1}
    slurm("scancel", number)
    second = slurm.submit(folder, "--nodes=1-2", "--time=0")
    assert slurm.ending(number) == ["CANCELLED", "0"]
    assert "All that was done is kept" in log(folder)
    slurm.wait_until_empty()
    assert slurm.ending(second) == ["COMPLETED", "0"] and "Continuing" in log(folder)
    assert posterior(folder) == expected_longer


def test_mpiexec_checkpoints_where_only_the_script_is_signalled(tmp_path, slurm):
    """As under `proctrack/cgroup`, where `scancel` reaches only each step's first process."""
    number = slurm.submit(tmp_path, "--nodes=2", "--launcher=mpirun")
    slurm.wait_for_draws(tmp_path)
    slurm("scancel", "--batch", "--signal=TERM", number)
    slurm.wait_until_empty()
    assert "3 worker(s) and a master, on 2 host(s)" in log(tmp_path)
    assert "SIGUSR1 was received" in log(tmp_path) and slurm.ending(number)[1] == "0"
    assert "stopped before its end" in slurm(TVDSGE, "status", tmp_path)


def test_one_element_of_an_array_is_requeued_while_the_other_goes_on(tmp_path, slurm, expected_longer):
    """The last element is the one whose own number is also the array's."""
    options = ("--out", tmp_path / "ELEMENT", "--ntasks=2", "--sbatch", f"output={tmp_path}/slurm.log")
    script = slurm(TVDSGE, "submit", JOB, LONGER, *options, "--dry-run")
    (tmp_path / "array").write_text(script.replace("ELEMENT", "$SLURM_ARRAY_TASK_ID"))
    number = slurm("sbatch", "--parsable", "--array=1-2", tmp_path / "array").strip()
    slurm.wait_for_draws(tmp_path / "2")
    assert slurm.ending(f"{number}_1") == ["RUNNING", "0"]
    slurm("scancel", "--batch", "--signal=USR1", f"{number}_2")
    wait_for(lambda: "requeued 1 time(s)" in slurm(TVDSGE, "status", tmp_path / "2"), lambda: log(tmp_path))
    slurm.wait_until_empty()
    assert [slurm.ending(f"{number}_{k}") for k in (1, 2)] == [["COMPLETED", "0"], ["COMPLETED", "1"]]
    assert posterior(tmp_path / "1") == posterior(tmp_path / "2") == expected_longer


@pytest.mark.parametrize("tasks", [4, 1])
def test_run_in_an_interactive_step_starts_its_own_ranks(tmp_path, slurm, expected, tasks):
    command = shlex.join(map(str, [TVDSGE, "run", JOB, "--out", tmp_path / "run", "--ranks=3"]))
    leader, follower = pty.openpty()
    with subprocess.Popen(
        ["srun", f"--ntasks={tasks}", "--pty", "bash", "--norc"],
        stdin=follower,
        stdout=follower,
        stderr=follower,
        env=slurm.variables,
        cwd=tmp_path,
    ) as shell:
        prompt = b""
        while not prompt.endswith(b"# "):
            prompt += os.read(leader, 1000)
        os.write(leader, f"{command} >log 2>&1; exit\n".encode())
        status = shell.wait(600)
    os.close(leader), os.close(follower)
    assert status == 0 and "2 worker(s) and a master, on 1 host(s)" in (tmp_path / "log").read_text()
    assert posterior(tmp_path / "run") == expected
