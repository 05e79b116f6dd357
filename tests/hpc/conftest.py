import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from real_job import JOB, LONGER, TVDSGE, output, posterior

from tvdsge.hpc.ranks.launch import LOCAL_RANKS, find_mpiexec
from tvdsge.hpc.store.run_file import open_run

TOY_COMMAND = [sys.executable, str(Path(__file__).parents[1] / "support/toy_command.py")]


class Toy:
    """Runs the toy job through the command line, and ends whatever it has started."""

    def __init__(self, folder):
        self.job, self.out = folder / "toy.json", folder / "toy.run"
        self.started = []
        self.set()

    def set(self, **arguments):
        self.job.write_text(json.dumps(arguments))

    def start(self, *options, mpiexec=0, wrapper=(), command=None, **variables):
        launcher = [find_mpiexec(), "-n", str(mpiexec)] if mpiexec else []
        process = psutil.Popen(
            [*wrapper, *launcher, *TOY_COMMAND, *(command or ["run", self.job]), *map(str, options)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=os.environ | (LOCAL_RANKS if mpiexec else {}) | variables,
        )
        self.started.append(process)
        return process

    def end(self, process):
        text = process.communicate(timeout=240)[0]
        return process.returncode, text

    def run(self, *options, **how):
        return self.end(self.start(*options, **how))

    def status(self, *options):
        return self.run(*options, command=["status", self.out])

    def steps(self):
        with open_run(self.out) as run:
            return [record.step for record in run.records("chains")]

    def wait_for_chains(self):
        deadline = time.monotonic() + 120
        while not ((self.out / "run.h5").exists() and any(self.steps())):
            assert time.monotonic() < deadline, "no chain has started"
            time.sleep(0.05)

    def rank(self, process, number):
        names = ("PMI_RANK", "OMPI_COMM_WORLD_RANK")
        children = process.children(recursive=True)
        return next(child for child in children if str(number) in map(child.environ().get, names))


@pytest.fixture
def toy(tmp_path):
    toy = Toy(tmp_path)
    yield toy
    for process in toy.started:
        with suppress(psutil.Error):
            for each in (*process.children(recursive=True), process):
                each.kill()


@pytest.fixture(scope="session")
def require():
    """Skip a test for want of root's namespaces or of programs; in CI, fail it."""

    def check(*programs):
        missing = [name for name in ("unshare", *programs) if not shutil.which(name, path=system_path)]
        if not missing and subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
            missing = ["root"]
        if missing:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {', '.join(missing)}")

    system_path = f"{os.environ['PATH']}:/usr/sbin:/sbin"
    return check


def on_one_rank(tmp_path_factory, *options):
    folder = tmp_path_factory.mktemp("serial")
    output(TVDSGE, "run", JOB, "--out", folder, "--ranks", "1", *options)
    return posterior(folder)


@pytest.fixture(scope="session")
def expected(tmp_path_factory):
    """The real job's table, from an undisturbed run."""
    return on_one_rank(tmp_path_factory)


@pytest.fixture(scope="session")
def expected_longer(tmp_path_factory):
    return on_one_rank(tmp_path_factory, LONGER)
