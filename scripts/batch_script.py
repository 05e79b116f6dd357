"""The SLURM script that `submit` writes: its directives, its variables, and the fixed part of job.sbatch."""

import math
import re
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..errors import InputError
from .durations import parse_duration

TEMPLATE = Path(__file__).with_name("commands") / "job.sbatch"
FIXED_PART = "# Nothing below needs editing."
_WARNING = 180
"""Seconds before the time limit at which the run is told to stop; a quarter of a short limit."""
_COUNTS = ("ntasks", "ntasks-per-node", "tasks-per-node", "ntasks-per-gpu")
"""The options of sbatch that set a number of tasks. `ntasks-per-core` and the like only place them."""


def limit_seconds(text: str) -> float:
    """sbatch's --time, which SLURM rounds up to minutes. Zero means no limit."""
    if re.fullmatch(r"unlimited|infinite|-1|0[0:-]*", text.strip().lower()):
        return math.inf
    return 60 * math.ceil(parse_duration(text, "--time", bare="m") / 60)


def warning_seconds(limit: float) -> int:
    return int(min(_WARNING, limit / 4))


def fills_nodes(directives: Mapping[str, str]) -> bool:
    return not directives.keys() & _COUNTS


def with_defaults(asked: Mapping[str, str], job: Path, folder: Path) -> dict[str, str]:
    """The directives of a job, from the user's."""
    if not re.fullmatch(r"[1-9][\d,:kKmM-]*", nodes := asked.get("nodes", "1")):
        raise InputError(f"--nodes: '{nodes}' is no number of nodes. Write, say, 4 or 2-4.")
    limit = limit_seconds(asked["time"])
    directives = {"job-name": re.sub(r"[^\w.-]", "_", job.stem)}
    if fills_nodes(asked):
        directives |= {} if "oversubscribe" in asked else {"exclusive": ""}
        directives |= {} if "hint" in asked else {"threads-per-core": "1"}  # sbatch takes only one of them.
    directives |= {
        "output": str(folder / "slurm.log").replace("%", "%%"),
        "open-mode": "append",
        "export": "ALL",
        "requeue": "",
        "signal": f"B:USR1@{warning_seconds(limit)}",
    }
    time = "UNLIMITED" if math.isinf(limit) else f"{limit // 3600:.0f}:{limit // 60 % 60:02.0f}:00"
    return directives | dict(asked) | {"time": time}


def script(
    directives: Mapping[str, str], modules: Sequence[str], variables: Mapping[str, str | list[str]]
) -> str:
    """A list among the `variables` becomes an array."""
    template = TEMPLATE.read_text(encoding="utf-8")
    variables = {"tvdsge": _own_command(), **variables}
    lines = [
        "#!/bin/bash -l" if modules else "#!/bin/bash",  # A login shell knows `module`, but may reset PATH.
        "# Written by `tvdsge submit`. To use it again, edited or not: sbatch job.sbatch",
        *(_directive(name, value) for name, value in directives.items()),
        "",
        *(f"module load {shlex.quote(name)} || exit 1" for name in modules),
        *(
            f"{name}={shlex.quote(value)}" if isinstance(value, str) else f"{name}=({shlex.join(value)})"
            for name, value in variables.items()
        ),
        "",
        template[template.index(FIXED_PART) :],
    ]
    return "\n".join(lines)


def _directive(name: str, value: str) -> str:
    if not re.fullmatch(r"[a-z][a-z-]*", name):
        raise InputError(f"--sbatch takes a long option of sbatch, such as constraint=avx2, not '{name}'.")
    if re.search(r'["\\]', value) or not value.isprintable():
        raise InputError(f"sbatch's --{name} cannot hold a quote, backslash or line break: {value!r}.")
    if not value:
        return f"#SBATCH --{name}"
    return f"#SBATCH --{name}={value}" if value == shlex.quote(value) else f'#SBATCH --{name}="{value}"'


def _own_command() -> str:
    if Path(sys.argv[0]).name == "tvdsge":
        return str(Path(sys.argv[0]).absolute())
    return shutil.which("tvdsge", path=sysconfig.get_path("scripts")) or "tvdsge"
