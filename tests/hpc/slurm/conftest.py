import pytest
from toy import toy_plan
from typer.testing import CliRunner

from tvdsge.scripts import batch_script, cli
from tvdsge.scripts.commands import submit


class StandIns:
    """Shell scripts in place of SLURM's commands, and the command line in this process, on the toy job."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        self.set(sbatch='echo "$@" >arguments; echo 7', squeue="", sinfo="", srun="echo pmi2 pmix")

    def set(self, **scripts):
        for name, text in scripts.items():
            (self.folder / name).write_text(f"#!/bin/bash\n{text}\n")
            (self.folder / name).chmod(0o755)

    def queue(self, state, reason="None", restarts=0, name="job"):
        self.set(squeue=f"printf %-200s {state} {reason} {restarts} N/A 0:10 4:00:00 2 {name}; echo")

    def tvdsge(self, *arguments):
        return CliRunner().invoke(cli.application(), arguments, catch_exceptions=False)

    def submit(self, *options):
        return self.tvdsge("submit", "job.toml", "--mpi", "pmix", *options)

    def script(self, *options):
        return self.submit("--dry-run", *options).stdout

    def status(self):
        return self.tvdsge("status", "job.run").stdout


@pytest.fixture
def site(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=":")
    monkeypatch.setattr(submit, "plan_job", lambda *_: toy_plan())
    monkeypatch.setattr(batch_script, "_own_command", lambda: "tvdsge")
    return StandIns(tmp_path / "bin")
