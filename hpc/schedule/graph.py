"""Which tasks are ready, done, skipped or lost. All of it follows from the units' commit records."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ..plan import Task
from ..store.records import CommitRecord
from .stopping import StoppingRate

WAITING, READY, SUCCEEDED, FAILED, BLOCKED = range(5)
UNLIKELY = 0.05
"""A task with less chance of running is left out of the estimates."""


class Mark(NamedTuple):
    """The part of a unit's record that scheduling depends on."""

    step: int = 0
    settled: int = 0
    failed: int = 0

    @classmethod
    def of(cls, record: CommitRecord) -> "Mark":
        return cls(record.step, record.settled, record.failed)


Marks = Mapping[tuple[str, int], Mark]


class TaskGraph:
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
        """For each task, those that wait for it."""
        self._previous: list[int | None] = []
        self._waiting: list[int] = []
        """For each task, the number that it still waits for."""
        self._contingent: dict[int, list[int]] = defaultdict(list)
        """For each task, those that its outcome may make needless."""
        self._stopping: dict[str, StoppingRate] = defaultdict(StoppingRate)
        """By the stage of the tasks that decide."""
        self.going_on: dict[int, float] = {}
        """For each task that decides, the plan's chance that its unit does not settle."""
        self._link()
        self._skipped = bytearray(len(tasks))
        self.left = [0.0] * len(tasks)
        """Each task's cost that is still to be paid, if it runs."""
        self.chances = [0.0] * len(tasks)
        """Each task's probability of not being skipped."""
        self.left_by_stage: dict[str, float] = defaultdict(float)
        """The cost that is expected still to be paid."""
        self.total = 0.0
        """The expected cost of the whole run."""
        for number in range(len(tasks)):
            self._weigh(number)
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
        task = self.tasks[number]
        start = self.start(number)
        return task.cost * max(0, task.until - max(step, start)) / max(1, task.until - start)

    def update(self, number: int, mark: Mark) -> list[int]:
        """Take in a time slice of a task. Returns the tasks that are ready by it: itself, if unfinished."""
        task = self.tasks[number]
        self.marks[task.stage, task.unit] = mark
        self._set_left(number, self.cost_from(number, mark.step))
        return self._resolve([number])

    def learn_chances(self) -> None:
        """Revise the plan's chances by how often units have settled so far."""
        if sum(stopping.revise() for stopping in self._stopping.values()):
            for number, state in enumerate(self.states):
                if state < SUCCEEDED:
                    self._weigh(number)

    def tails(self) -> list[float]:
        """For each task, the expected cost of the longest path that waits for it."""
        tails = [0.0] * len(self.tasks)
        paths = [0.0] * len(self.tasks)
        for number in reversed(range(len(tails))):
            tails[number] = max(map(paths.__getitem__, self.followers[number]), default=0.0)
            paths[number] = tails[number] + self.left[number] * self.chances[number]
        return tails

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
            deciding = {other for other in (previous, task.unless, task.likely_unless) if other is not None}
            earlier = {*task.needs, *task.after, *deciding}
            if earlier and not 0 <= min(earlier) <= max(earlier) < number:
                raise ValueError(f"task {number} waits for one that is not earlier in the plan")
            self._previous.append(previous)
            self._waiting.append(len(earlier))
            for other in earlier:
                self.followers[other].append(number)
            for other in deciding:
                self._contingent[other].append(number)
            if task.unless is not None:
                self.going_on.setdefault(task.unless, task.chance)

    def settled_by(self, number: int) -> bool:
        return 0 < self.mark(number).settled <= self.tasks[number].until

    def _skips(self, number: int) -> bool:
        if 0 < self.mark(number).settled <= self.start(number):
            return True
        other = self.tasks[number].unless
        if other is None:
            return False
        return bool(self._skipped[other]) or self.settled_by(other)

    def _weigh(self, number: int) -> bool:
        """Bring up to date whether a task is skipped, or how likely it is to run. True if that changed."""
        task = self.tasks[number]
        skipped = self._skips(number)
        chance = 0.0 if skipped else self._chance(task)
        change = chance - self.chances[number]
        changed = bool(change) or skipped != self._skipped[number]
        self.chances[number] = chance
        self._skipped[number] = skipped
        self.total += change * task.cost
        self.left_by_stage[task.stage] += change * self.left[number]
        return changed

    def _chance(self, task: Task) -> float:
        """Of a task that is not yet known to be skipped."""
        other = task.likely_unless if task.unless is None else task.unless
        if other is None:
            return 1.0
        if self.states[other] >= SUCCEEDED:
            return 0.0 if self.settled_by(other) else 1.0
        chance: float = self.chances[other] * task.chance ** self._stopping[self.tasks[other].stage].rate
        return chance if chance >= UNLIKELY else 0.0

    def _reweigh_after(self, number: int) -> None:
        """Needless tasks leave the estimates at once, though they end only when their turn comes."""
        stack = [number]
        while stack:
            stack += [other for other in self._contingent.get(stack.pop(), ()) if self._weigh(other)]

    def _judge(self, number: int) -> int:
        """The state of a task that has nothing more to wait for."""
        task = self.tasks[number]
        mark = self.mark(number)
        previous = self._previous[number]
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
            if number in self.going_on and self.chances[number] and self.states[number] == SUCCEEDED:
                stopping = self._stopping[self.tasks[number].stage]
                stopping.observe(self.going_on[number], self.settled_by(number))
            self._set_left(number, 0.0)
            self._reweigh_after(number)
            for other in self.followers[number]:
                self._waiting[other] -= 1
                if not self._waiting[other]:
                    stack.append(other)
        return ready

    def _set_left(self, number: int, cost: float) -> None:
        self.left_by_stage[self.tasks[number].stage] += (cost - self.left[number]) * self.chances[number]
        self.left[number] = cost
