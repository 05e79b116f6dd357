"""A group's surrogate, round by round: which candidates it is trained on, for how long, and its tuning."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...hpc.plan import Arrays, Field, Reader
from ...kernels.compile.jit import Floats
from ...kernels.mcmc.metropolis import Proposal
from ...kernels.mcmc.priors import log_prior
from ...kernels.mcmc.surrogate import Surrogate, explore_rows, moves_in
from . import proposals, surrogate_rows, training
from .budget import ROUND_GROWTH, WARM_UP_ROUNDS
from .course import Course
from .groups import Group
from .metropolis_hastings import CANDIDATES
from .posterior import Posterior
from .proposals import MOST_PEAKS, Steps

_TRAINING_STEPS = (400, 400, 600, 1000, 2400)
"""After each round of the warm-up, for a model whose evaluation takes `_USUAL_SECONDS`."""
_LATER_STEPS = 1000
"""After the first round of sampling."""
_MOST_GROWTH = 5.0
"""Later trainings lengthen as the rounds do, up to this factor."""
_USUAL_SECONDS = 2e-4
_FOLLOWER_EFFORT = 0.4
"""The share of that which a network needs if it was another group's."""
_USEFUL_NEIGHBOUR = 0.15
"""The closeness above which a neighbour's candidates are learnt from."""
_EXAMPLES = (50_000, 100_000)
"""The latest so many candidates are trained on: at first, and at most."""
_FLATTER = 0.9
"""The surrogate's power after the warm-up. It is too low most often far out, where chains would stick."""
_FIRST_STEP, _STEP_GAINS = 0.3, (0.05, 0.02)
"""The leapfrog step before it is tuned, and how fast it adapts in each pass over the points."""
_SIMULATED, _TRAJECTORIES = 25, 2
"""For each parameter: the points that are moved on a new surrogate, and by how many trajectories."""


@dataclass(frozen=True)
class SurrogateLearning:
    course: Course

    @cached_property
    def fields(self) -> dict[str, Field]:
        members = max(len(group.members) for group in self.course.groups)
        return surrogate_rows.fields(self.course.fits[0].prior, members) | {"steps": Field((MOST_PEAKS,))}

    def surrogate(self, row: Arrays, fit: Posterior, proposal: Proposal) -> Surrogate:
        """A fit's, from its group's row, for a proposal that has none yet."""
        member = fit.index - self.course.groups[fit.group].members[0].index
        value, power = row["value"][member].copy(), min(proposal.power, _FLATTER)
        value[len(row["whitening"]) - 1] += (proposal.power / power - 1) * row["level"][
            member
        ]  # the constant
        steps = np.where(row["steps"] > 0, row["steps"], _FIRST_STEP)[: len(proposal.mixture.shares)]
        bounded = surrogate_rows.bounded(fit.prior)
        return surrogate_rows.from_row(row, bounded, value, proposal.mixture, steps, power)

    def seconds(self, group: Group, number: int) -> float:
        """The rough cost of training before a round."""
        return 0.3 + self._training_steps(group, number) * (2e-4 + 4e-7 * len(group.centre.names) ** 2)

    def teachers(self, group: Group) -> dict[int, float]:
        """The groups whose candidates a group learns from, itself first, each with a closeness."""
        closeness = {group.index: 1.0}
        for other in (self.course.groups[g] for g in group.neighbours):
            pairs = [fit.neighbours.get(each.index, 0.0) for fit in group.members for each in other.members]
            closeness[other.index] = float(np.mean(pairs))
        return {g: value for g, value in closeness.items() if value > _USEFUL_NEIGHBOUR}

    def trained(
        self, store: Reader, group: Group, number: int, row: Arrays, random: np.random.Generator
    ) -> Arrays:
        """The changes to a row before a round; none if there is too little to learn from."""
        fit, windows = group.centre, np.array([member.weights for member in group.members])
        try:
            examples = training.TrainingSet(
                fit.prior, fit.weights, list(self._candidates(store, group, number))
            )
            trained = dict(examples.train(row, windows, self._training_steps(group, number), random))
        except training.TooFew:
            return {}
        peak = row["peaks"][0]  # A target's prior may have a constant that the tables lack.
        constant = fit.target.evaluate(peak[None]).priors[0] - log_prior(fit.prior, peak)
        trained["value"][:, len(trained["whitening"]) - 1] += constant
        trained["level"] += constant
        missing = self.fields["value"].shape[0] - len(windows)
        return trained | {
            "value": np.pad(trained["value"], ((0, missing), (0, 0))),
            "level": np.pad(trained["level"], (0, missing)),
        }

    def _training_steps(self, group: Group, number: int) -> int:
        """More where evaluations are dear, and fewer where there is little to learn or to learn from."""
        fit = group.centre
        effort = min(max(fit.target.seconds / _USUAL_SECONDS, 0.1) ** 0.5, 3.0)
        effort = min(effort, self.course.budgets[group.index].warm_up.tuning / 100)
        if number > WARM_UP_ROUNDS:
            return max(round(effort * _growth(number) * _LATER_STEPS), 50)
        steps = _TRAINING_STEPS[number - 1] * effort
        return max(round(steps if group.follows is None else steps * _FOLLOWER_EFFORT), 50)

    def _candidates(self, store: Reader, group: Group, number: int) -> Iterator[training.Candidates]:
        """The latest of each teacher's. An earlier origin's whole warm-up is there before this one's."""
        course, teachers = self.course, self.teachers(group)
        most = min(_growth(number) * _EXAMPLES[0], _EXAMPLES[1])
        for g, closeness in teachers.items():
            teacher, room = course.groups[g], int(most * closeness / sum(teachers.values()))
            ahead = group.follows is not None and teacher is not group
            latest = max(number, WARM_UP_ROUNDS) - 1 if ahead else number - 1
            for last in [latest, WARM_UP_ROUNDS - 1] if latest >= WARM_UP_ROUNDS else [latest]:
                stage, end = course.stage(last), course.length(store, teacher, last)
                units = [unit for unit in course.units(teacher, last) if store.count(stage, unit) >= end]
                if not units:  # they have failed
                    continue
                rows = range(max(end - room // (CANDIDATES * len(units)), 0), end)
                room -= CANDIDATES * len(units) * len(rows)
                recent = course.budgets[g].rows_before(last) if last < WARM_UP_ROUNDS else 0
                periods = teacher.centre.target.periods
                yield training.stored_candidates(store, stage, units, periods, rows, recent, closeness)


def _growth(number: int) -> float:
    return min(ROUND_GROWTH ** max(number - WARM_UP_ROUNDS - 1, 0), _MOST_GROWTH)


def simulated(proposal: Proposal, starts: Floats, random: np.random.Generator) -> Steps:
    """Steps on the surrogate, which cost little, from among `starts`.

    They tune its leapfrog steps in place.
    """
    mixture, d = proposal.mixture, starts.shape[1]
    owned, count = proposals.responsibilities(mixture, starts), _SIMULATED * d
    chances = mixture.shares @ (owned / owned.sum(axis=1, keepdims=True))
    x = starts[random.choice(len(starts), count, p=chances)]
    for gain in _STEP_GAINS:
        before = x.copy()
        momenta = random.standard_normal((count, _TRAJECTORIES, d))
        uniform = random.random((count, moves_in(_TRAJECTORIES), 3))
        explore_rows(
            proposal.surrogate,
            mixture,
            surrogate_rows.empty_place(*mixture.means.shape),
            x,
            momenta,
            uniform,
            gain,
        )
    return Steps(before, x, mixture.weights @ proposals.responsibilities(mixture, x))
