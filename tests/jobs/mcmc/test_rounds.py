"""What the tasks of a round wait for."""

import numpy as np
import pytest
from small_jobs import EVERY_STAGE, JOBS, committed_rows, run

from tvdsge.hpc.schedule.graph import TaskGraph
from tvdsge.hpc.schedule.ready import ReadyTasks
from tvdsge.jobs.config.study import load_study
from tvdsge.jobs.planner import plan_tasks


@pytest.mark.parametrize("goal, waits", [("", False), ("2000", True)])
def test_only_with_a_goal_does_the_last_round_wait_for_its_training(goal, waits):
    plan = plan_tasks(
        load_study(JOBS / "surrogate.toml", ["sampler.draws=20000", f"sampler.target_ess={goal}"])
    )
    last = {task.stage: number for number, task in enumerate(plan.tasks)}
    later = TaskGraph(plan.tasks, {}).descendants([last["learning"]])
    assert (last["draws"] in later, last["diagnoses"] in later) == (waits, True)


@pytest.mark.slow
def test_the_order_of_the_ready_tasks_changes_no_number(tmp_path, monkeypatch):
    add = ReadyTasks.add

    def rows(sign):
        """The plan's earliest ready task goes first, or its latest."""
        monkeypatch.setattr(ReadyTasks, "add", lambda ready, number, _: add(ready, number, sign * number))
        run("surrogate", tmp_path / str(sign), {"sampler.draws": 8000})
        return committed_rows(tmp_path / str(sign), EVERY_STAGE)

    np.testing.assert_equal(rows(1), rows(-1))
