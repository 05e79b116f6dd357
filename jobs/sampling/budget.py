"""How many draws each fit's chains make, which they keep, and when they adapt and are tested."""

from dataclasses import dataclass
from math import ceil

from .chain import BLOCK, Schedule
from .diagnostics import LEAST_ESS
from .fits import Fit

LEAST_ROWS = 8
"""The fewest kept draws of a chain that can be summarised."""
_KEPT_ROWS = 2000
_WARM_UP_ROWS = 500


@dataclass(frozen=True)
class Settings:
    """The job's [sampler] table and seed. None asks for the default."""

    seed: int
    chains: int
    draws: int | None
    burn_in: int | None
    thin: int | None
    proposal: str
    pool: bool
    target_ess: int | None

    @property
    def goal(self) -> int | None:
        """The effective size at which to stop; with no number of draws there always is one."""
        return self.target_ess or (LEAST_ESS if self.draws is None else None)


@dataclass(frozen=True)
class Budget:
    """Counts are per chain."""

    burn_in: int
    thin: int
    phases: tuple[int, ...]
    """The warm-up's draw counts at which the proposal is learnt anew. Later burn-in tunes its steps."""
    rounds: tuple[int, ...]
    """The draw counts after the warm-up at which the fit is summarised, and may stop."""

    @property
    def warm_up(self) -> Schedule:
        length = self.phases[-1] if self.phases else 0
        return Schedule(length, max(ceil(length / _WARM_UP_ROWS), 10), 0)

    @property
    def sampling(self) -> Schedule:
        tuning = self.burn_in - self.warm_up.tuning
        return Schedule(tuning, self.thin, tuning)


def _blocks(draws: float) -> int:
    return BLOCK * ceil(draws / BLOCK)


def budget(fit: Fit, settings: Settings, frozen: tuple[int, int] | None) -> Budget:
    """`frozen` is the burn-in and thinning with which the run began; more draws must not change them."""
    d, adaptive = max(len(fit.target.names), 10), settings.proposal == "adaptive"
    # The chains of neighbours share the work of learning the proposal, and of sampling.
    learners = settings.chains * (1 + sum(fit.guides.values()))
    samplers = settings.chains * min(1 + len(fit.sources) / 2, 4)
    burn_in = settings.burn_in
    if burn_in is None:
        burn_in = _blocks(max(min(80 * d, 2000), 1400 * d / learners)) if adaptive else 20_000
        burn_in = burn_in if settings.draws is None else min(burn_in, settings.draws // 2)
    burn_in = frozen[0] if frozen else burn_in
    likely = (settings.goal or LEAST_ESS) * d * (2 if adaptive else 20) / samplers
    kept = _blocks(16 * max(likely, 400)) if settings.draws is None else max(settings.draws - burn_in, 0)
    thin = max(ceil(kept / _KEPT_ROWS), min(kept // 250, 10), 1)
    if adaptive and settings.draws is None:
        thin = min(thin, d)  # the cap is seldom reached, and more would discard effective draws
    thin = frozen[1] if frozen else settings.thin or thin

    ends = {int(share * burn_in) // BLOCK * BLOCK for share in (0.08, 0.2, 0.45, 0.9)}
    phases = tuple(sorted(ends - {0})) if adaptive else ()
    start = phases[-1] if phases else 0
    rounds, reached = [], max(likely * min(24 / d, 1), 50 * thin)
    while settings.goal and _blocks(reached + burn_in - start) < kept + burn_in - start:
        rounds.append(_blocks(reached + burn_in - start))
        reached = 1.4 * reached + BLOCK
    return Budget(burn_in, thin, phases, (*rounds, kept + burn_in - start))
