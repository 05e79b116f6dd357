"""The SLURM script, run by bash against stand-ins for the cluster."""

import subprocess
from pathlib import Path

import pytest

from tvdsge.errors import InputError
from tvdsge.hpc.slurm.queue import read_submission


def run_script(text, status=0, progress=5, before=""):
    stand_ins = f"""
        SLURM_JOB_ID=7 SLURM_JOB_NAME=job SLURM_CPUS_ON_NODE=32 SLURM_JOB_CPUS_PER_NODE=32
        tvdsge() {{ [[ $3 ]] || {{ echo "job.run: $state"; return; }}; cat steps 2>/dev/null || echo 0; }}
        srun() {{ printf '<%s>' "$@"; echo {progress} >steps; return {status}; }}
        scontrol() {{ echo scontrol "$@"; }}
        module() {{ printf 'module<%s>' "$2"; }}
        sleep() {{ command sleep 0.01; }}
        rm -f steps
        {before}
    """
    return subprocess.run(["bash", "-c", stand_ins + text], capture_output=True, text=True)


@pytest.mark.parametrize(
    "cpus, node, variables, expected",
    [
        ("32(x2),16", "2 16", "", "80 32(x2),16"),
        ("32(x2),16", "", "SLURM_CPUS_PER_TASK=2", "40 16(x2),8"),
        ("32,8(x3)", "2 8", "", "28 16,4(x3)"),
    ],
    ids=["unlike nodes", "two cores a task", "hardware threads"],
)
def test_whole_nodes_get_a_rank_on_each_core(site, cpus, node, variables, expected):
    site.set(sinfo=f"echo {node}")
    before = f"SLURM_JOB_CPUS_PER_NODE='{cpus}' {variables}; "
    before += "srun() { printenv SLURM_NTASKS SLURM_TASKS_PER_NODE; }"
    assert run_script(site.script("-N3"), before=before).stdout.split() == expected.split()


@pytest.mark.parametrize(
    "status, progress, state, requeued, final",
    [
        *((status, 5, "stopped", True, status) for status in (75, 1, 9, 11, 137)),
        (75, 5, "finished", True, 75),
        (75, 0, "stopped", False, 1),
        (0, 5, "finished", False, 0),
        (1, 5, "finished", False, 1),
        (2, 5, "stopped", False, 2),
    ],
)
def test_it_requeues_only_a_run_cut_short_that_made_progress(site, status, progress, state, requeued, final):
    done = run_script(site.script(), status, progress, f"state={state}")
    assert ("scontrol requeue 7\n" in done.stdout, done.returncode) == (requeued, final)
    assert read_submission(Path("job.run")).status == str(final)


def test_restarts_have_a_cap(site):
    script = site.script("--max-restarts", "3")
    last, over = (run_script(script, 75, before=f"SLURM_RESTART_COUNT={count}") for count in (2, 3))
    assert "requeue" in last.stdout and "requeue" not in over.stdout
    assert "has used its 3 restart(s)" in over.stderr and "submit the job again" in over.stderr


def test_only_its_own_element_of_an_array_is_requeued(site):
    done = run_script(site.script(), 75, before="SLURM_ARRAY_JOB_ID=7 SLURM_ARRAY_TASK_ID=2")
    assert done.stdout.endswith("scontrol requeue 7_2\n")


def test_a_requeue_that_fails_is_tried_again_and_then_told(site):
    done = run_script(site.script(), 75, before="scontrol() { echo Socket timed out >&2; return 1; }")
    assert done.stderr.count("Socket timed out") == 3 and "submit the job again" in done.stderr


def test_a_cancelled_job_tells_its_launcher_waits_for_it_and_is_not_requeued(site):
    srun = """
        srun() {
            trap 'echo told; echo 5 >steps; exit 75' USR1
            until [[ -e trapped ]]; do command sleep 0.01; done
            kill $$
            for _ in {1..3000}; do command sleep 0.01; done
        }
        sleep() { : >trapped; command sleep 0.01; }
    """
    done = run_script(site.script(), before=srun)
    assert (done.returncode, done.stdout) == (75, "told\n")


def test_the_sites_defaults_for_srun_are_set_aside(site):
    srun = "SLURM_EXPORT_ENV=NONE; srun() { printenv SLURM_EXPORT_ENV SLURM_WAIT; }"
    assert run_script(site.script(), before=srun).stdout.split() == ["ALL", "0"]


def test_only_the_first_start_retries(site):
    starts = (run_script(site.script("--retry"), before=f"SLURM_RESTART_COUNT={n}") for n in (0, 1))
    assert ["<--retry>" in start.stdout for start in starts] == [True, False]


def test_text_stays_text(site):
    awkward = "a b'$(echo c)`d`;*=%s"
    script = site.script("--set", f"x={awkward}", "--module", awkward, "--out", awkward)
    printed = run_script(script).stdout
    assert f"module<{awkward}>" in printed and f"<x={awkward}>" in printed and f"/{awkward}>" in printed
    assert read_submission(Path(awkward)).job == "7"
    with pytest.raises(InputError, match="line break"):
        site.script("--partition", "a\nb")
