"""Stages that an earlier release wrote, and that this one only keeps."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
from small_jobs import EVERY_STAGE, assert_kept, committed_rows
from toy import WIDTH, expected_chain, overwrite, toy_plan

from tvdsge.errors import InputError
from tvdsge.hpc.engine import EngineSettings, execute
from tvdsge.hpc.plan import Field, Plan, Progress, Stage, Task, one_row
from tvdsge.hpc.store.run_file import open_run
from tvdsge.scripts.status_text import status_lines

FORMAT_1 = Path(__file__).parents[2] / "fixtures/format-1"


def last_old_draw(time_slice):
    store = time_slice.store
    last = store.rows("chains", time_slice.unit, "x")[-1] if store.holds("chains", "x") else np.zeros(WIDTH)
    return Progress(1, one_row(last=last))


def later_plan(units=2, retired=("chains", "never made")):
    plan = Plan({"seed": "1", "draws": "20"}, retired=retired)
    plan.add_stage(Stage("new", last_old_draw, list(map(str, range(units))), {"last": Field((WIDTH,))}))
    plan.tasks = [Task("new", unit) for unit in range(units)]
    return plan


@pytest.fixture
def old(tmp_path):
    """Its chain 1 has failed at step 10."""
    (flag := tmp_path / "fail").touch()
    execute(lambda _: toy_plan(failing=str(flag)), tmp_path)
    return tmp_path


def test_it_is_kept_in_every_later_layout_for_tasks_to_read(old):
    execute(lambda _: later_plan(), old)
    execute(lambda _: later_plan(4), old, EngineSettings(retry=True))
    execute(lambda _: later_plan(3, retired=()), old)
    with open_run(old) as store:
        assert set(store.stages) == {"chains", "new"}
        assert store.labels["chains"] == [f"chain {unit}" for unit in range(4)]
        assert "no luck" in store.failure("chains", 1)
        for unit, draws in enumerate([20, 10, 20]):
            expected = expected_chain(unit, draws)
            assert store.step("chains", unit) == draws
            np.testing.assert_array_equal(store.rows("chains", unit, "x"), expected)
            np.testing.assert_array_equal(store.state("chains", unit)["last"], expected[-1])
            np.testing.assert_array_equal(store.rows("new", unit, "last"), expected[-1:])


def test_without_being_named_it_is_sampled_work_that_would_be_discarded(old):
    with pytest.raises(InputError, match="would discard"):
        execute(lambda _: later_plan(retired=()), old)


def test_its_failures_and_units_are_no_part_of_the_run(old):
    shown = []
    outcome = execute(lambda _: later_plan(), old, EngineSettings(show=shown.append))
    assert not outcome.failures and not outcome.stopped
    assert {(snapshot.tasks, snapshot.failed) for snapshot in shown} == {(2, 0)}
    with open_run(old) as store:
        text = "\n".join(status_lines(old, store, None, True))
    assert "finished" in text and "failed" not in text and "chain" not in text
    before = (old / "run.h5").stat()
    execute(lambda _: later_plan(), old, EngineSettings(retry=True))
    assert (old / "run.h5").stat().st_mtime_ns == before.st_mtime_ns


def test_a_run_that_never_had_it_does_not_hold_it(tmp_path):
    execute(lambda _: later_plan(), tmp_path)
    with open_run(tmp_path) as store:
        assert store.stages == ("new",) and not store.holds("chains", "x")
        assert not store.rows("new", 0, "last").any()


def test_damage_to_it_is_said_and_loses_only_that_unit(old):
    execute(lambda _: later_plan(), old)
    overwrite(old, "chains/x", 2, 5)
    execute(lambda _: later_plan(), old, EngineSettings(say=(said := []).append))
    assert "chains (chain 2) goes back to step 0" in said[0] and "where this job still makes it" in said[0]
    with open_run(old) as store:
        assert store.finished and [store.count("chains", unit) for unit in range(4)] == [20, 10, 0, 20]


def test_a_plan_cannot_both_make_and_retire_a_stage(tmp_path):
    with pytest.raises(ValueError, match=r"both makes and retires \['new'\]"):
        execute(lambda _: later_plan(retired=["new"]), tmp_path)


@pytest.mark.parametrize("archive", ["surrogate", "surrogate.stopped"])
def test_the_stages_of_a_format_1_run_can_be_retired(tmp_path, archive):
    with tarfile.open(FORMAT_1 / f"{archive}.tar.xz") as tar:
        tar.extract("run.h5", tmp_path)
    before = committed_rows(tmp_path, EVERY_STAGE)
    with open_run(tmp_path) as store:
        stored = store.catalogue
    plan = Plan(stored.settings, retired=list(stored.stages), tasks=[Task("new", 0)])
    plan.add_stage(Stage("new", lambda _: Progress(1, one_row(x=7)), ["new"], {"x": Field()}))
    assert not execute(lambda _: plan, tmp_path).stopped
    after = assert_kept(before, tmp_path, EVERY_STAGE)
    assert any(stage.endswith("warm_up") for stage, _, _ in before)
    assert set(after) - set(before) == {("new", 0, "x")}
    with open_run(tmp_path) as store:
        assert store.finished and store.labels == stored.labels | {"new": ["new"]}
        for (stage, unit, name), rows in before.items():
            assert store.rows(stage, unit, name).tobytes() == rows.tobytes()
