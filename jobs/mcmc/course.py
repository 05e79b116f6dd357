"""The course of a set of fits through their rounds: what is planned, and what the store says has happened."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...hpc.plan import Arrays, Reader, stored_row
from ...kernels.compile.jit import Floats
from .budget import WARM_UP_ROUNDS, Budget, SamplerSettings
from .chain import LEAST_ROWS
from .groups import Group
from .posterior import DECISIONS, DRAWS, LEARNING, WARM_UP, Posterior

_PROMPT_ROUNDS = 1
"""Of sampling, after the first: a surrogate learns most from them."""


@dataclass(frozen=True)
class Course:
    """Every question names a round, and the answer does not depend on what has been committed since."""

    fits: Sequence[Posterior]
    groups: Sequence[Group]
    budgets: Sequence[Budget]
    """Of the groups."""
    settings: SamplerSettings

    @property
    def prefix(self) -> str:
        return self.fits[0].prefix

    @property
    def rounds(self) -> int:
        return max(len(budget.ends) for budget in self.budgets)

    def stage(self, number: int) -> str:
        """That holds the chains of a round."""
        return self.prefix + (WARM_UP if number < WARM_UP_ROUNDS else DRAWS)

    def goes(self, group: Group, number: int) -> bool:
        """Whether a group has draws to make in a round, unless it rests."""
        return self.budgets[group.index].has(number)

    def lags(self, number: int) -> bool:
        """Whether a round's chains use what was learnt for the one before, and so await no training.

        That is so in the later rounds of a run with no goal, which has no other reason to pause.
        """
        return self.settings.surrogate and not self.settings.goal and number > WARM_UP_ROUNDS + _PROMPT_ROUNDS

    def units(self, group: Group, number: int) -> range:
        """The chains that make them."""
        return (
            group.walkers
            if number < WARM_UP_ROUNDS
            else range(group.members[0].units.start, group.members[-1].units.stop)
        )

    def decision_unit(self, group: Group, number: int) -> int:
        """Round by round, so that further rounds add units at the end."""
        return (number - WARM_UP_ROUNDS - 1) * len(self.groups) + group.index

    def latest(self, store: Reader, group: Group, number: int) -> int:
        """The last round, up to `number`, in which a group did not rest or skip its warm-up."""
        if number < WARM_UP_ROUNDS and (warmed := self._latest_round_named(store, group, number, "warmed")):
            return warmed - 1
        while self.settings.goal and number > WARM_UP_ROUNDS:
            if len(
                decided := store.rows(self.prefix + DECISIONS, self.decision_unit(group, number), "latest")
            ):
                return int(decided[0])
            number -= 1
        return number

    def length(self, store: Reader, group: Group, number: int) -> int:
        """The rows that each of a group's chains has in its stage after a round, unless it has failed."""
        return self.budgets[group.index].rows(self.latest(store, group, number))

    def learnt(self, store: Reader, group: Group, number: int, names: Sequence[str]) -> Arrays | None:
        """What a group had learnt for a round.

        Where a finished run has dropped that, the next that it kept.
        """
        stage = self.prefix + LEARNING
        row = int(np.searchsorted(store.rows(stage, group.index, "round"), number, "right")) - 1
        if row < 0:
            return None
        while not store.rows(stage, group.index, "masses", slice(row, row + 1)).any():
            row += 1
        return stored_row(store, stage, group.index, names, row)

    def first_valid(self, store: Reader, group: Group, number: int) -> int:
        """The first row of a group's chains that counts at a round: late learning makes burn-in."""
        since = self._latest_round_named(store, group, number, "since")
        since = min(since + self.lags(since), number)
        first = self.budgets[group.index].rows_before(since) if since > WARM_UP_ROUNDS else 0
        return max(min(first, self.length(store, group, number) - LEAST_ROWS), 0)

    def _latest_round_named(self, store: Reader, group: Group, number: int, field: str) -> int:
        """By one of the fields of `Adaptation` that name a round, as it stood at round `number`; or zero."""
        if not self.settings.adapts:
            return 0
        stage = self.prefix + LEARNING
        so_far = store.rows(stage, group.index, "round") <= number
        return int(store.rows(stage, group.index, field, slice(so_far.sum())).max(initial=0))

    def latest_rows(self, store: Reader, group: Group, number: int, field: str) -> Floats:
        """A field of all that a group's chains kept in one round."""
        which = slice(self.budgets[group.index].rows_before(number), self.length(store, group, number))
        rows = [store.rows(self.stage(number), unit, field, which) for unit in self.units(group, number)]
        return np.concatenate(rows, dtype=np.float64)
