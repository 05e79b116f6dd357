"""Who does what next, and for how long. It has no clock and sends nothing, so it can be simulated.

The task with the longest path of work still ahead goes to the fastest free rank. A time slice is a
fraction of the work in hand, so time slices shorten towards the end and all ranks finish together.
While the other ranks have enough to do, tasks of one batch share a time slice: less work, but slower.
"""

import heapq
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ..plan import Task
from .graph import Mark, TaskGraph
from .ready import ReadyTasks
from .speeds import Speeds

SHORTEST, LONGEST = 0.3, 10.0
"""The limits of a time slice in seconds. Both grow with thousands of ranks, to spare the master."""
ORDERS_A_SECOND = 1000
"""About the most that the master should have to give."""
TRIAL = 0.1
"""Until a stage's pace is known, its time slices take at most this share of the longest, to learn it soon."""
TURNS = 8
"""Into how many time slices a rank's share of the work in hand is cut."""
BRIEF = 0.5
"""A rank whose orders should take fewer seconds than this gets its next in advance, so it never waits."""
AHEAD = 0.04
"""Orders in advance are added until they cover this many seconds."""
MOST_ORDERS = 8
SLACK = 1.15
"""A task is slowed by a batch only if the other ranks' work lasts so many times as long: costs are rough."""
GOLDEN_RATIO = (1 + 5**0.5) / 2
SHORTEST_NAP, LONGEST_NAP = 0.008, 0.02
"""The limits of the master's sleep between polls, which is otherwise a hundredth of a recent time slice."""


class Leg(NamedTuple):
    """A task's part in a time slice: take its unit from `step` towards `until`."""

    task: int
    unit: int
    step: int
    until: int


class Order(NamedTuple):
    """A time slice of about so many seconds, for one task or for several of one batch."""

    stage: str
    legs: list[Leg]
    seconds: float


class SliceReport(NamedTuple):
    """The end of a time slice, sent once it is committed."""

    marks: dict[int, Mark]
    """By task."""
    seconds: float
    draws: int = 0


class Scheduler:
    def __init__(self, graph: TaskGraph, ranks: Sequence[int], longest: float = LONGEST) -> None:
        self.graph = graph
        self.speeds = Speeds(ranks)
        self.orders: dict[int, deque[float]] = {rank: deque() for rank in ranks}
        """For each rank, the seconds that its unanswered orders are expected to take."""
        self._recent = 0.0
        """A moving average of the seconds of a time slice."""
        self._phase = 0.0
        self._shortest = min(longest, max(SHORTEST, len(ranks) / ORDERS_A_SECOND))
        self._longest = longest * max(1.0, len(ranks) / ORDERS_A_SECOND)
        self._tails = graph.tails()
        self._idle = [(-1.0, rank) for rank in ranks]
        """A heap, the fastest rank first."""
        self._hungry: dict[int, None] = {}
        """The ranks that want an order in advance, in turn."""
        self._ready = ReadyTasks(graph.tasks)
        self._batched_stages = {task.stage for task in graph.tasks if task.batch}
        self._in_hand: dict[int, float] = {}
        """The expected seconds of each task that is ready or running, if it ran alone."""
        self._work_in_hand = 0.0
        self._offer(graph.first)

    def assign(self) -> list[tuple[int, Order]]:
        """New orders, each with its rank."""
        given = []
        while self._ready and self._idle:
            rank = heapq.heappop(self._idle)[1]
            given.append((rank, self._give(rank, spare=len(self._ready) - len(self._idle))))
        # An order in advance is tied to its rank, so none is given when work is about to run short.
        # Nor is part of a batch, since the rest may be ready by the time that the rank is.
        while self._hungry and len(self._ready) > len(self.orders) and not self._ready.lacks_company():
            rank = next(iter(self._hungry))
            given.append((rank, self._give(rank, spare=len(self._ready) - len(self.orders) + 1)))
        return given

    def receive(self, rank: int, report: SliceReport) -> None:
        graph = self.graph
        if not any(mark.failed for mark in report.marks.values()):
            self._observe(rank, report)
        self.orders[rank].popleft()
        self._recent += (report.seconds - self._recent) / 2
        for number, mark in report.marks.items():
            self._work_in_hand -= self._in_hand.pop(number)
            self._offer(graph.update(number, mark))
        graph.learn_chances()
        self._review(rank)

    @property
    def nap(self) -> float:
        return min(max(self._recent / 100, SHORTEST_NAP), LONGEST_NAP)

    def seconds_left(self) -> float:
        work = 0.0
        for stage, cost in self.graph.left_by_stage.items():
            thrift = self.speeds.thrift if stage in self._batched_stages else 1.0
            work += cost * self.speeds.pace(stage) * thrift
        return max(work, 0.0) / self.speeds.total

    def _observe(self, rank: int, report: SliceReport) -> None:
        graph = self.graph
        costs = {
            graph.tasks[number].unit: graph.left[number] - graph.cost_from(number, mark.step)
            for number, mark in report.marks.items()
        }
        task = graph.tasks[next(iter(report.marks))]
        singly = report.seconds * len(costs) / slowdown(task, len(costs))
        self.speeds.observe(rank, task.stage, costs, singly)
        if task.batch:
            self.speeds.observe_thrift(report.seconds, singly)

    def _offer(self, numbers: list[int]) -> None:
        for number in numbers:
            task = self.graph.tasks[number]
            cost = self.graph.left[number]
            pace = self.speeds.pace(task.stage, task.unit)
            self._in_hand[number] = cost * pace
            self._work_in_hand += cost * pace
            # In units of planned cost, so that tasks offered at different times compare fairly.
            slowness = pace / self.speeds.pace(task.stage)
            self._ready.add(number, cost * slowness + self._tails[number])

    def _give(self, rank: int, spare: int) -> Order:
        """The next order. It takes at most `spare` tasks, so that some are left for the other ranks."""
        graph, first = self.graph, self._ready.first()
        task = graph.tasks[first]
        share = self._work_in_hand / min(self.speeds.total, len(self._in_hand))
        seconds = min(max(share / TURNS, self._shortest), self._longest)
        # Time slices of unequal length end one by one, so a waiting task soon finds a rank.
        self._phase = (self._phase + GOLDEN_RATIO) % 1
        seconds *= 1 - self._phase / 2
        known = self.speeds.knows(task.stage)
        if not known:
            seconds = min(seconds, TRIAL * self._longest)
        numbers = self._ready.take(self._width(first, rank, seconds, spare))
        expected = self._longest
        if known:
            cost = min(graph.left[number] for number in numbers) * slowdown(task, len(numbers))
            expected = cost * self.speeds.pace(task.stage, task.unit) / self.speeds.of_rank[rank]
        self.orders[rank].append(expected)
        self._review(rank)
        legs = [Leg(n, graph.tasks[n].unit, graph.mark(n).step, graph.tasks[n].until) for n in numbers]
        return Order(task.stage, legs, seconds)

    def _width(self, number: int, rank: int, seconds: float, spare: int) -> int:
        """How many tasks share the time slice of the most urgent one.

        Company delays it. That costs nothing if the other ranks have work until it ends all the same, and
        until the path that waits for it does.
        """
        graph, task = self.graph, self.graph.tasks[number]
        if not task.batch:
            return 1
        width, slower = min(task.batch.width, self._ready.alike(number), spare), task.batch.slowdown
        if width <= slower:
            return 1
        speed, pace = self.speeds.of_rank[rank], self.speeds.pace(task.stage, task.unit)
        others = self.speeds.total / speed - 1 if len(self.orders) > 1 else 0.0
        own = self._in_hand[number]
        delay = (slower - 1) * min(own, seconds * speed / slower)
        if SLACK * others * (own + delay) > max(self._work_in_hand - own, 0.0):
            return 1
        path = graph.left[number] + self._tails[number]
        elsewhere = max(sum(graph.left_by_stage.values()) - path, 0.0)
        return width if SLACK * others * (path + delay / pace) <= elsewhere else 1

    def _review(self, rank: int) -> None:
        """File a rank as idle, as wanting an order in advance, or as neither."""
        orders = self.orders[rank]
        self._hungry.pop(rank, None)
        if not orders:
            heapq.heappush(self._idle, (-self.speeds.of_rank[rank], rank))
        elif (total := sum(orders)) < BRIEF and total - orders[0] < AHEAD and len(orders) < MOST_ORDERS:
            self._hungry[rank] = None


def slowdown(task: Task, width: int) -> float:
    """How many times as long a task takes in a time slice of so many as alone."""
    return min(task.batch.slowdown, width) if task.batch else 1.0
