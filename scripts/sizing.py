"""What `submit` says before it queues a job: what the run needs, and how the request falls short of that."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

from ..errors import InputError
from ..hpc.resources import core_time_text, size_text
from ..hpc.schedule.costs import Needs
from ..hpc.slurm.request import Trial
from .batch_script import fills_nodes, limit_seconds, warning_seconds
from .durations import duration_text

_START_UP = 120.0
"""Seconds that a start may spend on planning and compiling."""
_MOSTLY_IDLE = 0.5
_SLURM_UNITS = {"k": 2**10, "": 2**20, "m": 2**20, "g": 2**30, "t": 2**40}


def needs_lines(needs: Needs, directives: Mapping[str, str], trial: Trial) -> Iterator[str]:
    yield (
        f"It needs roughly {core_time_text(needs.seconds)}, {size_text(needs.memory)} of memory a rank and "
        f"{size_text(needs.disk)} of disk. It can keep about {needs.most_ranks:,} ranks busy."
    )
    if ranks := _ranks(directives, trial):
        yield f"On {ranks:,} rank(s) it should take roughly {duration_text(needs.wall_seconds(ranks))}."
    if trial.start:
        yield f"SLURM expects to start it at {trial.start}, in partition {trial.partition}."


def misfits(needs: Needs, directives: Mapping[str, str], trial: Trial, max_restarts: int) -> Iterator[str]:
    """Warnings, and no refusals: the estimate is rough, and a site may bend its own limits."""
    ranks, limit = _ranks(directives, trial), limit_seconds(directives["time"])
    if trial.words and not trial.start:
        yield f"The nodes that are up cannot run this job, so it may wait for ever. SLURM says: {trial.words}"
    with suppress(InputError):
        if limit > limit_seconds(trial.limit):
            yield (
                f"Partition {trial.partition} allows at most {trial.limit}, so the job may never start. "
                f"Give --time {trial.limit}: the job queues itself again until it is done."
            )
    if (working := limit - warning_seconds(limit) - _START_UP) <= 0:
        yield "--time leaves too little for a start that has to compile the kernels. Give 10 minutes or more."
    elif ranks and (starts := math.ceil(needs.wall_seconds(ranks) / working)) > max_restarts + 1:
        yield (
            f"The request is too small: the run needs about {starts:,} starts, and gets {max_restarts + 1}. "
            "Ask for more ranks or a longer --time, or raise --max-restarts."
        )
    if 0 < (memory := _memory_a_rank(directives, trial, ranks)) < needs.memory:
        yield (
            f"The request is too small: it gives a rank {size_text(memory)} of memory. "
            f"Give --mem-per-cpu {math.ceil(needs.memory / 2**20)}M or more."
        )
    if ranks > needs.most_ranks and (busy := needs.busy(ranks)) < _MOSTLY_IDLE:
        yield (
            f"{ranks:,} ranks would be idle about {1 - busy:.0%} of the time. "
            f"With --ntasks {needs.most_ranks} the run would be little slower."
        )
    if "array" in directives:
        yield "All elements of the array get the same run, on which only one can work. See the cluster guide."


def _ranks(directives: Mapping[str, str], trial: Trial) -> int:
    """Zero if it is not known."""
    if fills_nodes(directives):
        return sum(trial.cores) // (_number(directives, "cpus-per-task") or 1)
    each = _number(directives, "ntasks-per-node") or _number(directives, "tasks-per-node")
    return _number(directives, "ntasks") or each * _nodes(directives, trial)


def _nodes(directives: Mapping[str, str], trial: Trial) -> int:
    return len(trial.cores) or _number(directives, "nodes") or 1


def _memory_a_rank(directives: Mapping[str, str], trial: Trial, ranks: int) -> float:
    """Zero if the request does not say, or asks for all."""
    if each := _bytes(directives.get("mem-per-cpu", "")):
        return each * (_number(directives, "cpus-per-task") or 1)
    return _bytes(directives.get("mem", "")) * _nodes(directives, trial) / ranks if ranks else 0.0


def _number(directives: Mapping[str, str], name: str) -> int:
    """The least of a range; zero if there is none."""
    found = re.match(r"\d{1,9}", directives.get(name, ""))
    return int(found[0]) if found else 0


def _bytes(text: str) -> int:
    found = re.fullmatch(r"(\d{1,15})([kmgt]?)b?", text.lower())
    return int(found[1]) * _SLURM_UNITS[found[2]] if found else 0
