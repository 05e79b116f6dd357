"""The stages and tasks of the sampler's rounds, and what each waits for."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from ...hpc.plan import Batch, Field, Plan, Stage, Task, WorkInStep, work_alone
from ..estimates import SAMPLER_KEYS
from .budget import WARM_UP_ROUNDS
from .chain import chain_labels
from .course import Course
from .groups import Group
from .metropolis_hastings import state_fields
from .modes import ModeSearch
from .posterior import DECISIONS, DIAGNOSES, HESSIANS, LEARNING, POOLED, WALKERS, Posterior
from .sampling import Sampling
from .summaries import POOLED_ROWS, POSTERIOR_DRAWS, Summaries
from .target import Target, planned_seconds

_GOING_ON, _LONE_GOING_ON = 0.78, 0.9
"""The chance that a group goes on after its k-th round of sampling is this to the power k. The second is for
many-peaked fits with few others to pool with. They fit the Smets-Wouters examples, and a run revises them."""
_FEW_SOURCES = 3
_USUAL_PARAMETERS, _MOST_HASTE = 30, 3
"""With fewer parameters a group rests sooner in proportion, up to so many times."""
_DRAW_OVERHEAD, _SURROGATE_OVERHEAD = 1e-5, 1.2e-4
"""A draw's seconds besides its evaluation: in any case, or with moves on a surrogate."""
_POOLING, _POOLING_A_SOURCE, _POOLING_A_NUMBER = 0.015, 0.002, 5e-7
"""Seconds to pool a fit's draws: in any case, for each neighbour, and to diagnose each value drawn."""

_Tasks = dict[int, list[int]]
"""For each fit or group, the latest tasks of some kind."""


class Rounds:
    def __init__(self, plan: Plan, course: Course, modes: ModeSearch, batches: dict[Target, Batch]) -> None:
        self.plan, self.course, self.prefix, self.batches = plan, course, course.prefix, batches
        self.sampling, self.summaries = Sampling(course), Summaries(course, modes)
        self.learning: _Tasks = defaultdict(list)
        self.earlier_learning: _Tasks = {}
        self.decision: _Tasks = defaultdict(list)
        self.walkers: _Tasks = defaultdict(list)
        self.chains: _Tasks = defaultdict(list)
        self.summary: _Tasks = defaultdict(list)
        self.ready: _Tasks = {}
        """For each fit, what its chains need besides its group's learning."""

    def add(self, surveys: list[list[int]], modes: list[int]) -> list[int]:
        """After each group's survey of peaks and each fit's mode. Returns each fit's last task."""
        course, plan = self.course, self.plan
        self._add_proposal_stage()
        self._add_chain_stages()
        self._add_summary_stages()
        for fit, task in zip(course.fits, modes, strict=True):
            if not course.settings.adapts:
                cost = len(fit.names) ** 2 * planned_seconds(fit.target)
                task = plan.add(Task(self.prefix + HESSIANS, fit.index, 1, cost, [task]))
            self.ready[fit.index] = [task]
        self.learning.update(enumerate(surveys))
        self._add_warm_up()
        for number in range(WARM_UP_ROUNDS, course.rounds):
            if number > WARM_UP_ROUNDS:
                self._add_decisions(number)
                self._add_learning(course.groups, number)
            going = [fit for fit in course.fits if course.goes(course.groups[fit.group], number)]
            for fit in going:
                self._add_chains(fit, number)
            for fit in going:
                self._add_summary(fit, number)
        return [
            plan.add(Task(self.prefix + POOLED, fit.index, 1, _pooling_seconds(fit), self.summary[fit.index]))
            for fit in course.fits
        ]

    @property
    def _fit_labels(self) -> list[str]:
        return [fit.label for fit in self.course.fits]

    @property
    def _group_labels(self) -> list[str]:
        return [group.label for group in self.course.groups]

    def _add_proposal_stage(self) -> None:
        learner, d = self.sampling.adaptation, len(self.course.fits[0].names)
        if self.course.settings.adapts:
            stage = Stage(self.prefix + LEARNING, learner.learn, self._group_labels, learner.fields)
            self.plan.add_stage(replace(stage, capacity=self.course.rounds, working=learner.working))
        else:
            rows = {
                "covariance": Field((d, d)),
                "repaired": Field((d,), "u1"),
                "evaluations": Field((), "<i8"),
            }
            self.plan.add_stage(
                Stage(self.prefix + HESSIANS, self.sampling.measure_hessian, self._fit_labels, rows)
            )

    def _add_chain_stages(self) -> None:
        course, sampling = self.course, self.sampling

        def add(last_round: int, work: WorkInStep, labels: list[str], working: Iterable[str]) -> None:
            rows = sampling.fields(warm_up=last_round < WARM_UP_ROUNDS)
            capacity = max(1, *(budget.rows(last_round) for budget in course.budgets))
            state = state_fields(len(course.fits[0].names))
            stage = Stage(course.stage(last_round), partial(work_alone, work), labels, rows, capacity, state)
            self.plan.add_stage(replace(stage, sampled=True, work_in_step=work, working=list(working)))

        walkers = chain_labels(self._group_labels, WALKERS, "walker")
        add(WARM_UP_ROUNDS - 1, sampling.warm_up, walkers, sampling.fields(warm_up=True))
        chains = chain_labels(self._fit_labels, course.settings.chains)
        add(course.rounds, sampling.sample, chains, sampling.candidate_fields)

    def _add_summary_stages(self) -> None:
        course, summaries, add = self.course, self.summaries, self.plan.add_stage
        later, d = range(WARM_UP_ROUNDS, course.rounds), len(course.fits[0].names)
        pooling = partial(Stage, depends_on=SAMPLER_KEYS, memory=8 * POOLED_ROWS * (4 * d + 80))
        add(
            pooling(
                self.prefix + DIAGNOSES, summaries.summarise, self._fit_labels, summaries.fields, len(later)
            )
        )
        add(pooling(self.prefix + POOLED, summaries.resample, self._fit_labels, summaries.pooled_fields))
        if course.settings.goal and len(later) > 1:
            units = [f"{label}, round {number + 1}" for number in later[1:] for label in self._group_labels]
            rows = {"latest": Field((), "<i8")}
            add(Stage(self.prefix + DECISIONS, summaries.decide, units, rows, depends_on=SAMPLER_KEYS))

    def _add_warm_up(self) -> None:
        """Groups that follow another go after it has learnt from its whole warm-up; the others go abreast."""
        leaders = [group for group in self.course.groups if group.follows is None]
        for groups in (leaders, *([group] for group in self.course.groups if group.follows is not None)):
            for number in range(WARM_UP_ROUNDS):
                self._add_learning(groups, number)
                for group in groups:
                    self._add_walkers(group, number)
            self._add_learning(groups, WARM_UP_ROUNDS)

    def _add_learning(self, groups: Sequence[Group], number: int) -> None:
        course, adaptation, added = self.course, self.sampling.adaptation, {}
        for group in groups:
            if course.settings.adapts and course.goes(group, number):
                teachers = adaptation.teachers(group)
                after = _of(self.walkers, teachers) + _of(self.decision, teachers)
                after += _of(self.chains, (fit.index for g in teachers for fit in course.groups[g].members))
                if number >= WARM_UP_ROUNDS or group.follows is not None:
                    after += _of(self.learning, group.neighbours)
                cost, needs = adaptation.seconds(group, number), self.learning[group.index]
                task = Task(self.prefix + LEARNING, group.index, number + 1, cost, needs, after)
                added[group.index] = [self._add_unless_resting(task, group, number)]
        self.earlier_learning |= {index: self.learning[index] for index in added}
        self.learning |= added

    def _add_walkers(self, group: Group, number: int) -> None:
        if self.course.goes(group, number):
            task = self._chain_task(group, number, self.learning[group.index])
            self.walkers[group.index] = [self.plan.add(task._replace(unit=unit)) for unit in group.walkers]

    def _add_chains(self, fit: Posterior, number: int) -> None:
        group = self.course.groups[fit.group]
        learning = self.earlier_learning if self.course.lags(number) else self.learning
        task = self._chain_task(group, number, self.ready[fit.index] + learning[group.index])
        tasks = (task._replace(unit=unit) for unit in fit.units)
        self.chains[fit.index] = [self._add_unless_resting(task, group, number) for task in tasks]

    def _add_summary(self, fit: Posterior, number: int) -> None:
        """With no goal, only after the last round."""
        course, group = self.course, self.course.groups[fit.group]
        if course.settings.goal or not course.goes(group, number + 1):
            pooled = {course.fits[k].group for k in fit.sources}
            after = _of(self.chains, fit.sources) + _of(self.decision, pooled) + _of(self.learning, pooled)
            after += self.learning[group.index] if course.lags(number) else []
            rows = fit.chains * (1 + len(fit.sources)) * course.budgets[group.index].rows(number)
            cost = _pooling_seconds(fit) + _POOLING_A_NUMBER * min(rows, POOLED_ROWS) * len(fit.names)
            cost += POSTERIOR_DRAWS * planned_seconds(fit.target) if fit.latents else 0.0
            task = Task(self.prefix + DIAGNOSES, fit.index, number + 1, cost, self.chains[fit.index], after)
            self.summary[fit.index] = [self._add_unless_resting(task, group, number)]

    def _add_decisions(self, number: int) -> None:
        """A group with no neighbour to wake it rests for good."""
        for group in self.course.groups if self.course.settings.goal else ():
            before = self.decision[group.index]
            after = before + _of(self.summary, (fit.index for fit in group.members))
            after += _of(self.learning, group.neighbours)
            task = Task(
                self.prefix + DECISIONS, self.course.decision_unit(group, number), 1, 2e-3, after=after
            )
            last = next(iter(before), None)
            task = task._replace(likely_unless=last) if group.neighbours else task._replace(unless=last)
            self.decision[group.index] = [self.plan.add(task._replace(chance=_going_on(group, number - 1)))]

    def _chain_task(self, group: Group, number: int, needs: list[int]) -> Task:
        (begun, end), target = self.course.budgets[group.index].span(number), group.centre.target
        overhead = _SURROGATE_OVERHEAD if self.course.settings.surrogate else _DRAW_OVERHEAD
        cost = (end - begun) * (overhead + planned_seconds(target))
        return Task(self.course.stage(number), 0, end, cost, needs, batch=self.batches.get(target))

    def _add_unless_resting(self, task: Task, group: Group, number: int) -> int:
        unless = next(iter(self.decision[group.index]), None)
        return self.plan.add(task._replace(unless=unless, chance=_going_on(group, number)))


def _going_on(group: Group, number: int) -> float:
    """The chance that a group samples in a round, if it did in the one before."""
    fit = group.centre
    lone = fit.many_peaked and len(fit.sources) <= _FEW_SOURCES
    haste = min(max(_USUAL_PARAMETERS / len(fit.names), 1), _MOST_HASTE)
    return float((_LONE_GOING_ON if lone else _GOING_ON) ** (haste * max(number - WARM_UP_ROUNDS, 0)))


def _pooling_seconds(fit: Posterior) -> float:
    return _POOLING + _POOLING_A_SOURCE * len(fit.sources)


def _of(tasks: _Tasks, which: Iterable[int]) -> list[int]:
    return [task for each in which for task in tasks[each]]
