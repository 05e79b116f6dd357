"""What a job asks of SLURM: having sbatch try the request, and submitting it."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from .commands import NoSlurmError, SlurmError, call

Directives = Mapping[str, str]
"""sbatch's long options, with "" for one that takes no value."""

_NEXT_STEP = (
    "Nothing is queued. Change the request and submit again: `sinfo` lists the partitions and their limits."
)


class Trial(NamedTuple):
    """Where and when SLURM would start a job, as far as it says."""

    words: str = ""
    """Its own."""
    start: str = ""
    partition: str = ""
    cores: tuple[int, ...] = ()
    """Of each node."""
    limit: str = ""
    """The partition's on time."""


def try_out(script: str, directives: Directives) -> Trial:
    """Raises InputError if sbatch refuses. A trial with no `start` cannot run on the nodes that are up."""
    try:
        words = "".join(call("sbatch", "--test-only", *_options(directives), script=script)).strip()
    except NoSlurmError:
        return Trial()
    except SlurmError as error:
        if "not available" in str(error) and _some_nodes_are_down():
            return Trial(str(error))
        raise InputError(f"SLURM refused the job:\n{error}\n{_NEXT_STEP}") from None
    if not (found := re.search(r"start at (.+?) (?:\w )?using .* nodes (\S+) in partition (\S+)", words)):
        return Trial()
    start, nodes, partition = found.groups()
    with suppress(SlurmError, ValueError, IndexError):
        listing, _ = call("sinfo", "-hN", f"--nodes={nodes}", f"--partition={partition}", "--format=%X %Y %l")
        rows = [row.split() for row in listing.splitlines()]
        cores = tuple(int(sockets) * int(each) for sockets, each, _ in rows)
        return Trial(words, start, partition, cores, rows[0][2])
    return Trial(words, start, partition)


def _some_nodes_are_down() -> bool:
    """The trial's words for a request that is too large are also those for one that must await a repair."""
    with suppress(SlurmError):
        return bool(call("sinfo", "--noheader", "--list-reasons")[0].strip())
    return True


def sbatch(script: Path, directives: Directives) -> tuple[str, str]:
    """Submit a script. Returns the job's number, and its cluster if SLURM names one."""
    try:  # With no limit, since a submission that is given up may still be queued.
        printed, _ = call(
            "sbatch", "--parsable", *_options(directives), str(script.absolute()), patience=None
        )
        if not (found := re.search(r"^(\d+)(?:;(\S+))?", printed, re.MULTILINE)):
            raise SlurmError(printed.strip() or "sbatch gave no job number")
    except NoSlurmError:
        raise InputError(
            f"There is no sbatch here, so {script} was not submitted. Submit from a cluster's login "
            "node, or use `tvdsge run` on this machine."
        ) from None
    except SlurmError as error:
        raise InputError(f"SLURM refused {script}:\n{error}\n{_NEXT_STEP}") from None
    return found[1], found[2] or ""


def _options(directives: Directives) -> list[str]:
    """For the command line, since variables such as SBATCH_ACCOUNT outrank the script."""
    return [f"--{name}={value}" if value else f"--{name}" for name, value in directives.items()]
