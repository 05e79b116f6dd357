"""A real job that takes seconds, through the installed command."""

import subprocess
import sys
import time
from pathlib import Path

from tvdsge.hpc.ranks.launch import find_mpiexec

TOOLS = Path(__file__).parents[1] / "tools"
JOB = Path(__file__).parents[1] / "fixtures/small.toml"
TVDSGE = Path(sys.executable).with_name("tvdsge")
LONGER = "--set=sampler.draws=60000"


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def posterior(folder):
    table = output(TVDSGE, "export", folder, "posterior")
    assert table.count("\n") > 9
    return table


def is_open_mpi():
    return "open-mpi" in output(find_mpiexec(), "--version")


def wait_for(condition, explain=str):
    deadline = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline, explain()
        time.sleep(0.1)
