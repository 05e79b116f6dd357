"""Store a run of each job of tests/fixtures/jobs, with its tables, as fixtures of the installed release.

    python tests/promises/store_runs.py tests/fixtures/format-N

Do this once for each format version, with the release that introduced it. Never store one again.
"""

import json
import signal
import subprocess
import sys
import tarfile
import warnings
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py

import tvdsge

JOBS = Path(__file__).parents[1] / "fixtures/jobs"
STOPPED_IN = {
    "local-likelihood": "draws",
    "surrogate": "burn_in",
    "var-gibbs": "var_chains",
    "volatility": "volatility_draws",
    "distance": "resamples",
}
"""These jobs are also stored unfinished, stopped once that stage has begun."""


def has_begun(folder, stage):
    with suppress(OSError), h5py.File(folder / "run.h5", "r", locking=False) as file:
        return file[f"{stage}/_commits"][...].any()
    return False


def run_until(job, folder, stage):
    process = subprocess.Popen([sys.executable, "-m", "tvdsge", "run", job, "--out", folder, "--ranks", "1"])
    while not has_begun(folder, stage):
        assert process.poll() is None
    process.send_signal(signal.SIGTERM)
    process.wait()
    assert not tvdsge.open_run(folder).finished


def pack(folder, archive):
    run = tvdsge.open_run(folder)
    with tarfile.open(archive, "w:xz") as tar, warnings.catch_warnings(action="ignore"):
        names = [name for name in run.tables if name != "constancy"]  # its differences vary by processor
        for name in names:
            run.table(name).to_csv(folder / f"{name}.csv", index=False)
        types = {name: run.table(name).dtypes.astype(str).to_dict() for name in names}
        (folder / "types.json").write_text(json.dumps(types))
        for path in [folder / "run.h5", folder / "types.json", *sorted(folder.glob("*.csv"))]:
            tar.add(path, path.name)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir(exist_ok=True)
    for job in sorted(JOBS.glob("*.toml")):
        with TemporaryDirectory() as scratch:
            whole, part = Path(scratch, "whole"), Path(scratch, "part")
            tvdsge.run(job, out=whole, ranks=1, quiet=True)
            pack(whole, target / f"{job.stem}.tar.xz")
            if job.stem in STOPPED_IN:
                run_until(job, part, STOPPED_IN[job.stem])
                pack(part, target / f"{job.stem}.stopped.tar.xz")
