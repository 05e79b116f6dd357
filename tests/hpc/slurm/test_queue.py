"""`status` and a second `submit`, against a stand-in for squeue."""

import json
import shutil
import time
from pathlib import Path

import pytest
from toy import toy_plan

from tvdsge.errors import InputError
from tvdsge.hpc.engine import execute
from tvdsge.hpc.slurm.queue import read_submission

FORGOTTEN = "echo slurm_load_jobs error: Invalid job id specified >&2; exit 1"


@pytest.fixture
def submitted(site):
    site.submit()
    return site


@pytest.mark.parametrize(
    "entry, words",
    [
        (("PENDING", "Priority"), ["job.run: queued\n", "job 7 is pending (Priority): other jobs are ahead"]),
        (("PENDING", "BeginTime", 2), ["job.run: queued\n", "requeued 2 time(s)"]),
        (("PENDING", "Licenses"), ["pending (Licenses)."]),
        (("RUNNING",), ["is running on 2 node(s), and has used 0:10 of 4:00:00"]),
        (("SUSPENDED",), ["is suspended"]),
    ],
)
def test_a_queued_run_says_so_and_is_not_submitted_again(submitted, entry, words):
    submitted.queue(*entry)
    assert all(each in submitted.status() for each in words)
    with pytest.raises(InputError, match=f"job 7, which is {entry[0].lower()}.*scancel 7"):
        submitted.submit()


@pytest.mark.parametrize("state, words", [("FAILED", "failed"), ("OUT_OF_MEMORY", "ran out of memory")])
def test_a_failed_job_shows_its_log_and_may_be_submitted_again(submitted, state, words):
    log = Path("job.run/slurm.log").absolute()
    log.write_bytes(b"early\n" * 5000 + b"last \xff words\n")
    submitted.queue(state)
    text = submitted.status()
    assert words in text and f"Its log is {log}\n" in text and text.endswith(" words\n") and len(text) < 1000
    assert "Submitted" in submitted.submit().stdout


def test_a_job_that_slurm_has_forgotten_is_told_by_its_own_note(submitted):
    submitted.set(squeue=FORGOTTEN)
    assert "cancelled or killed" in submitted.status()
    read_submission(Path("job.run"))._replace(restarts="3", status="2").save()
    assert "failed, with exit status 2. It was requeued 3 time(s)" in submitted.status()


def test_another_job_of_the_same_number_and_a_copy_of_the_run_do_not_count(submitted):
    submitted.queue("RUNNING")
    shutil.copytree("job.run", "copy.run")
    assert "Submitted" in submitted.submit("--out", "copy.run").stdout
    submitted.queue("RUNNING", name="other")
    assert "Submitted" in submitted.submit().stdout


def test_a_job_that_is_ending_is_waited_for(submitted):
    submitted.queue("COMPLETING")
    with open(submitted.folder / "squeue", "a") as squeue:
        squeue.write("sed -i s/COMPLETING/CANCELLED/ $0\n")
    done = submitted.submit()
    assert "Waiting for SLURM job 7" in done.stderr and "Submitted" in done.stdout


def test_the_lock_of_a_job_that_has_ended_does_not_count(submitted):
    fields = {"token": "t", "machine": "m", "host": "node7", "process": "12", "job": "7", "time": time.time()}
    Path("job.run/claim").write_text(json.dumps(fields))
    submitted.queue("NODE_FAIL")
    assert "stopped before it began" in submitted.status() and "Submitted" in submitted.submit().stdout


def test_a_finished_run_says_nothing_of_its_ended_job(submitted):
    execute(lambda _: toy_plan(), "job.run")
    submitted.queue("COMPLETED")
    assert submitted.status().startswith("job.run: finished\n") and "SLURM" not in submitted.status()


@pytest.mark.parametrize("words", ["Unable to contact slurm controller", "there is no squeue here"])
def test_without_an_answer_it_gives_the_reason_and_the_next_step(submitted, monkeypatch, words):
    submitted.set(squeue=f"echo {words} >&2; exit 1")
    if "no squeue" in words:
        (submitted.folder / "squeue").unlink()
        monkeypatch.setenv("PATH", str(submitted.folder))
    assert words in (text := submitted.status()) and "squeue -j 7" in text
    with pytest.raises(InputError, match=f"{words}\n.*delete .*slurm-job"):
        submitted.submit()
