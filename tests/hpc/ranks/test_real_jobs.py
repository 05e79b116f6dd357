"""A real job ends with the same table on any ranks: killed, by any writers, or across two hosts."""

import signal
import subprocess
import sys

import h5py
import pytest
from real_job import JOB, LONGER, TOOLS, TVDSGE, is_open_mpi, output, posterior, wait_for

from tvdsge.hpc.schedule.monitor import read_snapshot

pytestmark = pytest.mark.mpi


@pytest.mark.slow
def test_three_ranks_give_the_table_of_one(tmp_path, expected):
    assert "2 worker(s)" in output(TVDSGE, "run", JOB, "--out", tmp_path, "--ranks", "3")
    assert posterior(tmp_path) == expected


@pytest.mark.slow
def test_killed_runs_resume_to_the_same_numbers():
    assert "kills: 4" in output(sys.executable, TOOLS / "faults.py", JOB, "--kills", "4")


@pytest.mark.slow
def test_a_run_changes_between_all_three_writers(tmp_path, expected_longer):
    if not h5py.get_config().mpi:
        pytest.skip("the mpio writer needs a parallel HDF5; this runs under Open MPI")
    command = [TVDSGE, "run", JOB, LONGER, "--out", tmp_path, "--ranks=3", "--writer"]
    for writer in ("mpio", "master"):

        def advanced(writer=writer):
            found = read_snapshot(tmp_path)
            return found and found.writer == writer and any(rank.draws for rank in found.ranks)

        with subprocess.Popen([*command, writer], stdout=subprocess.DEVNULL) as process:
            wait_for(lambda: advanced() or process.poll() is not None)
            process.send_signal(signal.SIGUSR1)
        assert process.returncode == 75
    assert "writer: mpi-io" in output(*command, "mpi-io")
    assert posterior(tmp_path) == expected_longer


@pytest.mark.slow
@pytest.mark.parametrize("writer", ["auto", "mpi-io"])
def test_a_run_crosses_two_hosts(tmp_path, require, expected, writer):
    if not is_open_mpi():
        pytest.skip("MPICH keeps off the network between namespaces; this runs under Open MPI")
    require("ip", "mpirun.openmpi")
    text = output(TOOLS / "two-hosts", TVDSGE, "run", JOB, "--out", tmp_path, "--writer", writer)
    assert f"on 2 host(s); writer: {writer.replace('auto', 'master')}" in text
    assert int(text.rpartition("bytes from hostB:")[2]) > (100_000 if writer == "auto" else 5_000)
    assert {rank.host for rank in read_snapshot(tmp_path).ranks if rank.busy} == {"hostA", "hostB"}
    assert posterior(tmp_path) == expected
