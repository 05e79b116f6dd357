"""Locks, the choice of writer, and what a machine really offers."""

import errno
import json
import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from tvdsge.errors import InputError
from tvdsge.hpc import resources
from tvdsge.hpc.engine import execute
from tvdsge.hpc.plan import Plan, Progress, Stage, Task
from tvdsge.hpc.ranks.link import Hello
from tvdsge.hpc.ranks.master import warm_up_waves
from tvdsge.hpc.store import lock, writers
from tvdsge.hpc.store.run_file import open_run


def hold(folder):
    return lock.lock(folder, print, print)


def lock_from_afar(folder):
    fields = {"token": "t", "machine": "m", "host": "node7", "process": "12", "job": "345"}
    (folder / "claim").write_text(json.dumps(fields | {"time": time.time()}))


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    for name, seconds in {"HEARTBEAT": 0.05, "STALE": 1.0, "DYING": 0.1}.items():
        monkeypatch.setattr(lock, name, seconds)


def test_a_run_has_one_job_at_a_time(tmp_path):
    with hold(tmp_path):
        assert "process" in str(lock.holder(tmp_path))
        with pytest.raises(InputError, match="in use by process"), hold(tmp_path):
            pass
    assert lock.holder(tmp_path) is None


def test_without_file_locks_the_heartbeat_decides(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no locks here")

    monkeypatch.setattr(lock.fcntl, "flock", unsupported)
    with hold(tmp_path):
        assert lock.holder(tmp_path)
        with pytest.raises(InputError, match="in use"), hold(tmp_path):
            pass


def test_tasks_get_one_blas_thread_whatever_the_caller_has(tmp_path):
    def count_threads(_):
        return Progress(max(pool["num_threads"] for pool in threadpool_info()))

    plan = Plan(tasks=[Task("s", 0)], stages={"s": Stage("s", count_threads, ["a"])})
    with threadpool_limits(2):
        assert count_threads(None).step == 2
        execute(lambda _: plan, tmp_path)
    with open_run(tmp_path) as run:
        assert run.step("s", 0) == 1


def test_a_live_lock_from_another_host_is_respected(tmp_path):
    ended = threading.Event()

    def beat():
        while not ended.wait(0.02):
            lock_from_afar(tmp_path)

    lock_from_afar(tmp_path)
    threading.Thread(target=beat, daemon=True).start()
    with pytest.raises(InputError, match=r"node7 \(SLURM job 345\)"), hold(tmp_path):
        pass
    ended.set()


def test_a_stale_lock_from_another_host_is_taken_over(tmp_path):
    lock_from_afar(tmp_path)
    with hold(tmp_path) as token:
        assert json.loads((tmp_path / "claim").read_text())["token"] == token


def test_a_job_that_loses_its_lock_is_told(tmp_path):
    lost = threading.Event()
    with lock.lock(tmp_path, print, lambda _: lost.set()):
        assert any(lock_from_afar(tmp_path) or lost.wait(0.2) for _ in range(50))
    assert "node7" in (tmp_path / "claim").read_text()


@pytest.mark.parametrize(
    "machines, system, parallel, expected",
    [
        (1, "nfs4", False, "mpi-io"),
        (2, "nfs4", True, "master"),
        (2, "fuse.unheard-of", False, "master"),
        (2, "lustre", False, "mpi-io"),
        (2, "gpfs", True, "mpio"),
    ],
)
def test_choice_of_writer(monkeypatch, machines, system, parallel, expected):
    monkeypatch.setattr(writers, "parallel_hdf5", lambda: parallel)
    assert writers.choose_writer("auto", machines, system) == expected
    assert writers.choose_writer("mpi-io", machines, system) == "mpi-io"


def test_mpio_needs_a_parallel_h5py(monkeypatch):
    monkeypatch.setattr(writers, "parallel_hdf5", lambda: False)
    with pytest.raises(InputError, match="scripts/setup --site"):
        writers.check_writer("mpio")


def test_one_rank_compiles_for_each_kind_of_processor():
    places = [("a", "old"), ("b", "old"), ("b", "old"), ("c", "new"), ("d", "new")]
    hellos = {rank: Hello(host, host, kind, 0) for rank, (host, kind) in enumerate(places, 1)}
    assert warm_up_waves(hellos, "a", "old") == [[5], [3, 4]]
    assert warm_up_waves({1: hellos[1]}, "a", "old") == []
    assert warm_up_waves({1: hellos[1]}, "a", "new") == [[1]]


SECOND = {"cpu.max": "50000 100000", "memory.max": "1300", "memory.stat": "anon 200\nfile 900\nshmem 100"}
FIRST = {
    "cpu.cfs_quota_us": "100000",
    "cpu.cfs_period_us": "100000",
    "memory.limit_in_bytes": "1300",
    "memory.stat": "rss 0\ntotal_cache 900\ntotal_rss 300",
}
NO_LIMITS = {"cpu.max": "max 100000", "memory.max": "max", "cpu.cfs_quota_us": "-1"}


@pytest.mark.parametrize(
    "own, root, kind, limited, files",
    [
        ("0::/job/step", "/", "cgroup2 none rw", "job", SECOND),
        (
            "0::/job/step",
            "/",
            "cgroup2 none rw",
            "job",
            SECOND | {"memory.max": "max", "memory.high": "1300"},
        ),
        ("3:memory,cpu:/job/step", "/", "cgroup cgroup rw,cpu,memory", "job", FIRST),
        ("3:cpu,memory:/docker/a/job/step", "/docker/a", "cgroup cgroup rw,cpu,memory", "job/step", FIRST),
    ],
)
def test_limits_of_control_groups_count(tmp_path, monkeypatch, own, root, kind, limited, files):
    (tmp_path / "mount/job/step").mkdir(parents=True)
    for group, texts in (("job/step", NO_LIMITS), (limited, files)):
        for name, text in texts.items():
            (tmp_path / "mount" / group / name).write_text(text)
    (tmp_path / "cgroup").write_text(f"9:name=systemd:/other\n{own}\n")
    (tmp_path / "mountinfo").write_text(f"33 32 0:30 {root} {tmp_path}/mount rw shared:9 - {kind}\n")
    monkeypatch.setattr(resources, "OWN", tmp_path)
    assert (resources.cores(), resources.memory()) == (1, 1000)


def test_a_slurm_job_keeps_to_its_share_of_a_node(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    assert resources.cores() == 1


def test_processors_differ_by_their_features_but_not_by_their_clocks(tmp_path, monkeypatch):
    def name(flags, clock):
        (tmp_path / "cpuinfo").write_text(f"model name : Virtual\ncpu MHz : {clock}\nflags : {flags}\n")
        return resources.processor()

    monkeypatch.setattr(resources, "CPU_INFO", tmp_path / "cpuinfo")
    assert name("avx2", 2000) == name("avx2", 3000) != name("avx2 avx512f", 2000)
