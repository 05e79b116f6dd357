"""The scheduler on a simulated cluster: python -m tvdsge.scripts.simulate_cluster JOB.toml --ranks 116 400"""

import heapq
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import numpy as np
import typer

from ..hpc.plan import Task
from ..hpc.ranks.master import BATCH
from ..hpc.ranks.worker import heartbeat_gap
from ..hpc.schedule.costs import Needs
from ..hpc.schedule.graph import Mark, TaskGraph
from ..hpc.schedule.scheduler import Order, Scheduler, SliceReport, slowdown
from .commands.run import Job, Overrides, plan_job
from .durations import duration_text
from .programs import run_program

SPREADS = 0.05, 0.4
"""Standard deviations of the log of those factors, for chains and for work that cannot be split.
On COMPASS, chains measured 0.04 and mode searches 0.39."""


MESSAGE = 0.0002
"""The master's seconds to take in a report and send an order, as `engine_benchmark` measures them."""
OVERHEAD = 0.001
"""A worker's seconds to take an order, commit and report, measured likewise."""
LATENCY = 0.001
"""The seconds in which an idle worker notices an order."""


class SimulatedRun(NamedTuple):
    seconds: float
    busy: float
    """The share of all ranks' time, the master's included, that went into tasks."""
    time_slices: int


def simulate_run(
    tasks: Sequence[Task],
    speeds: Sequence[float],
    message: float = MESSAGE,
    overhead: float = OVERHEAD,
    spreads: Sequence[float] = SPREADS,
) -> SimulatedRun:
    """`speeds` has one entry for each worker."""
    graph = TaskGraph(tasks, {})
    scheduler = Scheduler(graph, range(len(speeds)))
    random = np.random.default_rng(0)
    unsplit = {(task.stage, task.unit): task.until - graph.start(n) == 1 for n, task in enumerate(tasks)}
    factors = {unit: random.lognormal(0, spreads[whole]) for unit, whole in unsplit.items()}
    settling = _settling(graph, random)
    ranks = len(speeds) + 1
    # Signs of life take a fixed share of the master's time; each is reckoned at a full message.
    message /= 1 - ranks / heartbeat_gap(ranks) * message
    free_at = [0.0] * len(speeds)
    reports: list[tuple[float, int, SliceReport]] = []  # A heap, by the time of arrival.
    now = worked = 0.0
    time_slices = 0
    while graph.open:
        for rank, order in scheduler.assign():
            now += message / 2
            marks, seconds = _time_slice(graph, order, factors, speeds[rank])
            marks |= {n: mark._replace(settled=mark.step) for n, mark in marks.items() if n in settling}
            worked += seconds
            report = SliceReport(marks, seconds + overhead * len(marks))
            free_at[rank] = max(free_at[rank], now + LATENCY) + report.seconds
            heapq.heappush(reports, (free_at[rank], rank, report))
        now += scheduler.nap * max(0, math.ceil((reports[0][0] - now) / scheduler.nap))
        for _ in range(BATCH):
            if reports and reports[0][0] <= now + 1e-9:
                scheduler.receive(*heapq.heappop(reports)[1:])
                now += message / 2
                time_slices += 1
    return SimulatedRun(now, worked / (now * ranks), time_slices)


def _settling(graph: TaskGraph, random: np.random.Generator) -> set[int]:
    """The tasks that will decide to stop, drawn by the plan's chances. No group that rests is woken."""
    settling: set[int] = set()
    for number, chance in sorted(graph.going_on.items()):
        if graph.tasks[number].likely_unless in settling or random.random() >= chance:
            settling.add(number)
    return settling


def _time_slice(
    graph: TaskGraph, order: Order, factors: Mapping[tuple[str, int], float], speed: float
) -> tuple[dict[int, Mark], float]:
    """Where an order's tasks get to, and its seconds. They go in step, at the pace of the slowest."""
    step_seconds = max(
        graph.left[leg.task] * factors[order.stage, leg.unit] / (leg.until - leg.step) for leg in order.legs
    )
    step_seconds *= slowdown(graph.tasks[order.legs[0].task], len(order.legs)) / speed
    steps = min(leg.until - leg.step for leg in order.legs)
    if steps * step_seconds > order.seconds:
        steps = math.ceil(order.seconds / step_seconds)
    return {leg.task: Mark(leg.step + steps) for leg in order.legs}, steps * step_seconds


def simulate_cluster(
    job: Job,
    ranks: list[int] = [116, 400],  # noqa: B006
    overrides: Overrides = None,
    message: Annotated[float, typer.Option(help="The master's seconds for each.")] = MESSAGE,
    unequal: Annotated[float, typer.Option(help="0.2: ranks' speeds run from 0.8 to 1.2.")] = 0.0,
) -> None:
    """How busy would a cluster be? The real scheduler runs a job's real plan against a simulated clock.

    No task is carried out. Groups of fits stop sampling at random, by the plan's chances, and each unit takes
    its planned cost times a random factor. The scheduler is told neither in advance.
    """
    plan = plan_job(job, overrides, {})
    print(f"{len(plan.tasks):,} tasks, {Needs.of(plan).seconds / 3600:,.1f} core-hours as planned")
    for count in ranks:
        result = simulate_run(plan.tasks, np.linspace(1 - unequal, 1 + unequal, count - 1).tolist(), message)
        print(
            f"{count:>5} ranks: {result.busy:.1%} busy, {duration_text(result.seconds)}, "
            f"{result.time_slices:,} time slices (simulated)"
        )


if __name__ == "__main__":
    run_program(simulate_cluster, "--ranks")
