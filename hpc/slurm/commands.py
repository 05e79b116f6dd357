"""Running one of SLURM's commands."""

import subprocess

from ..ranks.environment import outside_any_job

PATIENCE = 60.0
"""Seconds. A command tries again by itself while the controller is busy."""
_FILTERS = ("SQUEUE_", "SINFO_")
"""A user's defaults for listings, which would hide rows or change their form."""


class SlurmError(Exception):
    """A command has failed. The text is its own."""


class NoSlurmError(SlurmError):
    """The command is not installed here."""


def call(*command: str, script: str = "", patience: float | None = PATIENCE) -> tuple[str, str]:
    """A command's output and its remarks. `script` is its input."""
    variables = {name: value for name, value in outside_any_job().items() if not name.startswith(_FILTERS)}
    try:
        done = subprocess.run(
            command, input=script, capture_output=True, errors="replace", env=variables, timeout=patience
        )
    except FileNotFoundError:
        raise NoSlurmError(f"there is no {command[0]} here") from None
    except OSError as error:
        raise SlurmError(f"{command[0]}: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{command[0]} did not answer within {patience:.0f} s") from None
    if done.returncode:
        words = (done.stderr or done.stdout).strip()
        raise SlurmError(words or f"{command[0]} ended with status {done.returncode}")
    return done.stdout, done.stderr
