"""What `submit` asks for, checks and says, against stand-ins for SLURM's commands."""

from pathlib import Path

import pytest
from toy import toy_plan

from tvdsge.errors import InputError
from tvdsge.hpc.engine import execute
from tvdsge.hpc.slurm import launcher
from tvdsge.scripts.commands import submit

TRIAL = "echo Job 6 to start at 2030-01-01T09:00:00 using 96 processors on nodes n1,n2 in partition p >&2"
REFUSAL = "echo allocation failure: Requested node configuration is not available >&2; exit 1"


def test_options_reach_sbatch_and_nothing_is_written(site):
    site.set(sbatch="")
    text = site.script(
        "-N", "4", "--ntasks=116", "--time=1-12", "-p", "long", "-A", "x", "--sbatch=constraint=a&b"
    )
    for line in ("nodes=4", "ntasks=116", "time=36:00:00", "partition=long", "account=x", 'constraint="a&b"'):
        assert f"#SBATCH --{line}\n" in text
    assert text.startswith("#!/bin/bash") and not list(Path().iterdir())


@pytest.mark.parametrize(
    "options, lines",
    [
        (["--time=0"], ["time=UNLIMITED", "signal=B:USR1@180"]),
        (["--time=UNLIMITED", "--nodes=2-4"], ["time=UNLIMITED", "nodes=2-4"]),
        (["--time=0:00:00"], ["time=UNLIMITED"]),
        (["--sbatch=time=4"], ["time=0:04:00", "signal=B:USR1@60"]),
    ],
)
def test_times_and_nodes_are_as_for_sbatch(site, options, lines):
    text = site.script(*options)
    assert all(f"#SBATCH --{line}\n" in text for line in lines)


@pytest.mark.parametrize(
    "option, fills",
    [
        ("ntasks-per-core=1", True),
        ("ntasks-per-socket=8", True),
        ("ntasks=8", False),
        ("tasks-per-node=8", False),
    ],
)
def test_only_a_number_of_tasks_stops_the_filling_of_nodes(site, option, fills):
    text = site.script("-N4", "--sbatch", option)
    assert [part in text for part in ("--exclusive\n", "--threads-per-core=1", "fill_nodes=yes")] == [
        fills
    ] * 3


def test_options_are_on_the_command_line_which_outranks_the_environment(site):
    assert site.submit("-A", "mine").stdout.startswith("Submitted job 7.")
    expected = {"--account=mine", "--time=4:00:00", "--requeue", "--export=ALL"}
    assert expected <= set(Path("arguments").read_text().split())


def test_a_changed_job_is_refused_before_it_queues(site):
    execute(lambda _: toy_plan(seed="2"), "job.run")
    with pytest.raises(InputError, match="different job"):
        site.script()


def test_a_refusal_comes_in_slurms_words_and_leaves_nothing(site, caplog):
    site.set(sbatch=REFUSAL)
    with pytest.raises(InputError, match=r"configuration is not available\n.*submit again"):
        site.submit()
    assert site.script() and "configuration is not available" in caplog.text
    assert not list(Path().iterdir())


def test_a_job_may_wait_for_nodes_that_are_down(site, caplog):
    site.set(sbatch=f"[[ $1 == --test-only ]] && {{ {REFUSAL}; }}; echo 7", sinfo="echo repair n2")
    assert "Submitted job 7" in site.submit().stdout and "may wait for ever" in caplog.text


@pytest.mark.parametrize(
    "options, warning",
    [
        (["-n5"], ""),
        (["-N2"], "48 ranks would be idle about 92% of the time. With --ntasks 5"),
        (["-n5", "-t", "13:00:00"], "Partition p allows at most 12:00:00"),
        (["-n5", "-t", "2"], "too little for a start"),
        (["-n2", "-t", "15"], "needs about 24 starts, and gets 21"),
        (["-n5", "--mem-per-cpu=100"], "gives a rank 105 MB"),
        (["-n8", "--sbatch=mem=1G"], "gives a rank 268 MB"),
    ],
)
def test_it_says_what_the_job_needs_and_warns_of_a_misfit(site, monkeypatch, caplog, options, warning):
    """Four chains of just under an hour each, on nodes of 32 and 16 cores."""
    monkeypatch.setattr(submit, "plan_job", lambda *_: toy_plan(pause=179.9))
    site.set(sbatch=TRIAL, sinfo="echo 2 16 12:00:00; echo 2 8 12:00:00")
    said = site.submit("--dry-run", *options).stderr
    assert "4.0 core-hours, 300 MB of memory a rank" in said and "about 5 ranks busy" in said
    assert "start it at 2030-01-01T09:00:00" in said
    assert warning in caplog.text and bool(caplog.text) == bool(warning)


def test_only_what_is_left_is_counted(site, monkeypatch):
    execute(lambda _: toy_plan(), "job.run")
    monkeypatch.setattr(submit, "plan_job", lambda *_: toy_plan(draws=30, pause=180))
    assert "roughly 2.0 core-hours" in site.submit("--dry-run").stderr


@pytest.mark.parametrize(
    "library, wheel, pmi_library, offered, expected",
    [
        ("Open MPI v4.1.4", False, False, "none pmi2 pmix", "--mpi=pmix"),
        ("Open MPI v4.1.4", False, False, "none pmi2", "mpiexec"),
        ("MPICH Version: 5.0", False, False, "none pmi2 pmix", "--mpi=pmi2"),
        ("MPICH Version: 5.0", True, False, "none pmi2 pmix", "mpiexec"),
        ("MPI VERSION : CRAY MPICH version 8", False, False, "cray_shasta pmi2", "--mpi=cray_shasta"),
        ("Intel(R) MPI Library 2021.10", False, False, "pmi2", "mpiexec"),
        ("Intel(R) MPI Library 2021.10", False, True, "pmi2", "--mpi=pmi2"),
    ],
)
def test_the_launcher_matches_the_library(site, monkeypatch, library, wheel, pmi_library, offered, expected):
    site.set(srun=f"echo {offered} >&2")
    monkeypatch.setattr(launcher, "_probed", lambda _: launcher.Mpi(library, "mpiexec", wheel, pmi_library))
    assert launcher.launcher(None, None)[-1] == expected


def test_the_launcher_is_that_of_the_modules(site, tmp_path, monkeypatch, caplog):
    site.set(mpiexec="")
    (tmp_path / ".bash_profile").write_text(
        "echo Welcome; module() { [[ $2 == mpi/4 ]] || { echo no such module >&2; return 1; }; "
        f"export MPI4PY_LIBMPI=none PATH={tmp_path}/opt:$PATH; }}"
    )
    site.folder.rename(tmp_path / "opt")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert launcher.launcher("mpirun", None, ["mpi/4"]) == [f"{tmp_path}/opt/mpiexec"]
    assert launcher.launcher("mpirun", None, ["mpi/5"]) == launcher.launcher("mpirun", None)
    assert "no such module" in caplog.text
