"""Which tasks are ready, done, skipped or lost. All of it follows from the units' commit records."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from .plan import Task
from .records import Record

WAITING, READY, SUCCEEDED, FAILED, BLOCKED = range(5)


class Mark(NamedTuple):
    """The part of a unit's record that scheduling depends on."""

    step: int = 0
    settled: int = 0
    failed: int = 0

    @classmethod
    def of(cls, record: Record) -> "Mark":
        return cls(record.step, record.settled, record.failed)


Marks = Mapping[tuple[str, int], Mark]


class Graph:
    """A task ends only after all that it waits for, even if an earlier start has done its work.

    So when a commit is lost, nothing that depends on it, however indirectly, runs before it is redone.
    """

    def __init__(self, tasks: Sequence[Task], marks: Marks) -> None:
        self.tasks = tasks
        self.marks = defaultdict(Mark, marks)
        self.states = bytearray(len(tasks))
        self.open = len(tasks)
        """The number of tasks that have not ended."""
        self.followers: list[list[int]] = [[] for _ in tasks]
        self._previous: list[int | None] = []
        self._waiting: list[int] = []
        self._link()
        self._skipped = bytearray(len(tasks))
        self.left = [0.0] * len(tasks)
        """Each task's cost that is still to be paid."""
        self.left_by_stage: dict[str, float] = defaultdict(float)
        self.total = 0.0
        """The cost of all tasks that are not known to be skipped."""
        for number, task in enumerate(tasks):
            self._skipped[number] = self._skips(number)
            if not self._skipped[number]:
                self.total += task.cost
                self._set_left(number, self.cost_from(number, self.mark(number).step))
        self.first = self._resolve([number for number, count in enumerate(self._waiting) if not count])
        """The tasks that were ready at the start."""

    def mark(self, number: int) -> Mark:
        task = self.tasks[number]
        return self.marks[task.stage, task.unit]

    def start(self, number: int) -> int:
        """The step at which the unit's previous task ends."""
        previous = self._previous[number]
        return 0 if previous is None else self.tasks[previous].until

    def cost_from(self, number: int, step: int) -> float:
        task, start = self.tasks[number], self.start(number)
        return task.cost * max(0, task.until - max(step, start)) / max(1, task.until - start)

    def update(self, number: int, mark: Mark) -> list[int]:
        """Take in a stretch of a task. Returns the tasks that are ready by it: itself, if unfinished."""
        task = self.tasks[number]
        self.marks[task.stage, task.unit] = mark
        self._set_left(number, self.cost_from(number, mark.step))
        if mark.settled:
            self._write_off(number)
        return self._resolve([number])

    def descendants(self, roots: Iterable[int]) -> set[int]:
        found: set[int] = set()
        stack = list(roots)
        while stack:
            new = set(self.followers[stack.pop()]) - found
            found |= new
            stack += new
        return found

    def _link(self) -> None:
        latest: dict[tuple[str, int], int] = {}
        for number, task in enumerate(self.tasks):
            previous = latest.get((task.stage, task.unit))
            latest[task.stage, task.unit] = number
            earlier = {*task.needs, *task.after, *(n for n in (previous, task.unless) if n is not None)}
            if earlier and not 0 <= min(earlier) <= max(earlier) < number:
                raise ValueError(f"task {number} waits for one that is not earlier in the plan")
            self._previous.append(previous)
            self._waiting.append(len(earlier))
            for other in earlier:
                self.followers[other].append(number)

    def _skips(self, number: int) -> bool:
        if 0 < self.mark(number).settled <= self.start(number):
            return True
        other = self.tasks[number].unless
        if other is None:
            return False
        return bool(self._skipped[other]) or 0 < self.mark(other).settled <= self.tasks[other].until

    def _write_off(self, number: int) -> None:
        """Take the tasks that a settled one makes needless out of the work left, without waiting."""
        stack = [number]
        while stack:
            for other in self.followers[stack.pop()]:
                if not self._skipped[other] and self._skips(other):
                    self._skipped[other] = True
                    self.total -= self.tasks[other].cost
                    self._set_left(other, 0.0)
                    stack.append(other)

    def _judge(self, number: int) -> int:
        """The state of a task that has nothing more to wait for."""
        task, mark, previous = self.tasks[number], self.mark(number), self._previous[number]
        if self.states[number] == WAITING:
            needs = task.needs if previous is None else (previous, *task.needs)
            if any(self.states[other] != SUCCEEDED for other in needs):
                return BLOCKED
        if self._skipped[number] or mark.step >= task.until or 0 < mark.settled <= task.until:
            return SUCCEEDED
        return FAILED if mark.failed else READY

    def _resolve(self, stack: list[int]) -> list[int]:
        ready = []
        while stack:
            number = stack.pop()
            self.states[number] = self._judge(number)
            if self.states[number] == READY:
                ready.append(number)
                continue
            self.open -= 1
            self._set_left(number, 0.0)
            for other in self.followers[number]:
                self._waiting[other] -= 1
                if not self._waiting[other]:
                    stack.append(other)
        return ready

    def _set_left(self, number: int, cost: float) -> None:
        self.left_by_stage[self.tasks[number].stage] += cost - self.left[number]
        self.left[number] = cost
