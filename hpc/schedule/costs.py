"""What a plan is likely to take, given that some of its tasks will be skipped."""

import math
from collections import defaultdict
from typing import NamedTuple

from ..plan import Plan
from ..resources import WORKER_MEMORY
from ..store.layout import stage_bytes
from .graph import TaskGraph


class Needs(NamedTuple):
    """Of what is left of a run."""

    seconds: float
    """Of all cores together."""
    span: float
    """The seconds of the critical path, which no number of ranks shortens."""
    memory: int
    """Of a rank."""
    disk: int

    @classmethod
    def of(cls, plan: Plan, graph: TaskGraph | None = None) -> "Needs":
        graph = graph or TaskGraph(plan.tasks, {})
        paths = zip(graph.tails(), graph.left, graph.chances, strict=True)
        return cls(
            max(sum(graph.left_by_stage.values()), 0.0),
            max((tail + left * chance for tail, left, chance in paths), default=0.0),
            WORKER_MEMORY + max((stage.memory for stage in plan.stages.values()), default=0),
            likely_disk(plan, graph),
        )

    @property
    def most_ranks(self) -> int:
        """The master, and as many workers as have work on average when no task waits for one."""
        return 1 + round(self.seconds / self.span) if self.span else 1

    def wall_seconds(self, ranks: int) -> float:
        """Between Graham's bounds: the greater of a worker's share and the span, and their sum."""
        return self.seconds if ranks <= 2 else math.hypot(self.seconds / (ranks - 1), self.span)

    def busy(self, ranks: int) -> float:
        return self.seconds / (ranks * self.wall_seconds(ranks)) if self.seconds else 0.0


def likely_disk(plan: Plan, graph: TaskGraph) -> int:
    """Each stage is taken to fill in proportion to the cost that is paid for it."""
    most: dict[str, float] = defaultdict(float)
    likely: dict[str, float] = defaultdict(float)
    for task, chance in zip(plan.tasks, graph.chances, strict=True):
        most[task.stage] += task.cost
        likely[task.stage] += task.cost * chance
    shares = {name: likely[name] / cost for name, cost in most.items() if cost > 0}
    return round(sum(stage_bytes(stage) * shares.get(name, 1.0) for name, stage in plan.stages.items()))
