"""How many draws each fit's chains make, which they keep, and when they adapt and are tested.

A fit goes through numbered *rounds*. Before each its proposal is learnt anew. The first WARM_UP_ROUNDS are
burn-in, and after each of the others it is summarised, and may stop.

The constants were set by trials on the bundled models. They change the cost of a run, not its gate.
"""

from dataclasses import dataclass
from math import ceil

from .chain import Schedule
from .diagnostics import LEAST_ESS
from .groups import Group
from .metropolis_hastings import BLOCK, CANDIDATES
from .posterior import WALKERS

WARM_UP_ENDS = (0.07, 0.15, 0.3, 0.55, 0.92)
"""Of the rounds of burn-in, as shares of it. What is left tunes the steps under the next proposal."""
_FOLLOWER_ENDS = (0.0, 0.0, 0.0, 0.4, 0.9)
"""For a fit that starts from another's proposal."""
WARM_UP_ROUNDS = len(WARM_UP_ENDS)
_LEAST_DIMENSION = 10
"""A smaller model is budgeted as one of so many parameters."""
_WORTH_A_SURROGATE = 7e-4
"""Parameters times the seconds of an evaluation. Below it, training costs more than it saves."""

_PAPERS_BURN_IN = 20_000
_LEARNING_DRAWS = 1400
"""For each parameter, over all the chains that learn one covariance."""
_SETTLING_DRAWS, _LEAST_BURN_IN = 40, 400
"""What a chain needs to leave its start, however many learn with it: for each parameter, or with a
surrogate."""
_EXAMPLES, _EXAMPLES_BY_SIZE = 150, 8
"""A surrogate of d parameters is trained on (150 + 8 d) d candidates."""
_HEAD_START = 0.5
"""The share of the usual burn-in that a fit needs if it starts from another's proposal."""

_SURROGATE_COST = 20
_COST_BY_SIZE, _PAPERS_COST_BY_SIZE = 2, 20
"""The draws that make one effective draw: in all with a surrogate, and otherwise for each parameter."""
_MOST_SHARING = 5
"""Pooling with neighbours saves at most this factor."""
_CAP = 100
"""With no `draws`, a chain may go on for so many times the draws that it is likely to need."""
ROUND_GROWTH = 1.4
"""Each round ends so much later than the last, so that a fit overshoots its goal by little."""
_FIRST_ROUND_ROWS = 40

_KEPT_ROWS, _LEAST_THINNED_ROWS = 2000, 250
"""A chain keeps at most the first. It is thinned, by up to `_USUAL_THIN`, while it keeps the second."""
_USUAL_THIN = 10
_SURROGATE_THIN, _POOLED_THIN = 4, 4
"""The most by default, since its draws are worth more; and where a fit's chains are short."""
_WARM_UP_ROWS = 500


@dataclass(frozen=True)
class SamplerSettings:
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
    def surrogate(self) -> bool:
        return self.proposal == "surrogate"

    @property
    def adapts(self) -> bool:
        """The papers' proposal is learnt from no draws."""
        return self.proposal != "hessian"

    @property
    def goal(self) -> int | None:
        """The effective size at which to stop; with no number of draws there always is one."""
        return self.target_ess or (LEAST_ESS if self.draws is None else None)


def chosen_proposal(proposal: str, parameters: int, seconds: float) -> str:
    """What "auto" stands for, where an evaluation takes so many seconds."""
    if proposal != "auto":
        return proposal
    return "surrogate" if parameters * seconds > _WORTH_A_SURROGATE else "adaptive"


@dataclass(frozen=True)
class Budget:
    """Of one group. Counts are per chain."""

    burn_in: int
    thin: int
    ends: tuple[int, ...]
    """Of each round: the draws of each walker of the warm-up, and then those of each fit's own chains. A
    round may be empty."""
    warm_up: Schedule
    sampling: Schedule

    def span(self, number: int) -> tuple[int, int]:
        """The draws of its stage before and after a round."""
        if number >= len(self.ends):
            return self.ends[-1], self.ends[-1]
        return 0 if number in (0, WARM_UP_ROUNDS) else self.ends[number - 1], self.ends[number]

    def has(self, number: int) -> bool:
        begun, end = self.span(number)
        return end > begun

    def rows_before(self, number: int) -> int:
        return 0 if number in (0, WARM_UP_ROUNDS) else self.rows(number - 1)

    def rows(self, number: int) -> int:
        """That its stage holds after a round."""
        return (self.warm_up if number < WARM_UP_ROUNDS else self.sampling).rows(self.span(number)[1])


def budget(group: Group, settings: SamplerSettings, frozen: tuple[int, int] | None) -> Budget:
    """`frozen` is the burn-in and thinning with which the run began; more draws must not change them.

    Nor does any setting that may change move the ends of the rounds, but for the last.
    """
    d, sources = (
        max(len(group.centre.names), _LEAST_DIMENSION),
        min(len(fit.sources) for fit in group.members),
    )
    burn_in = frozen[0] if frozen else _burn_in(group, settings, d)
    cost = (
        _SURROGATE_COST
        if settings.surrogate
        else d * (_COST_BY_SIZE if settings.adapts else _PAPERS_COST_BY_SIZE)
    )
    each = cost / (settings.chains * min(1 + sources / 2, _MOST_SHARING))
    cap = BLOCK * ceil(_CAP * max((settings.goal or LEAST_ESS) * each / BLOCK, 2))
    kept = cap if settings.draws is None else max(settings.draws - burn_in, 0)
    thin = frozen[1] if frozen else settings.thin or _thin(settings, d, kept, sources > 0)

    shares = WARM_UP_ENDS if group.follows is None else _FOLLOWER_ENDS
    lent = burn_in * settings.adapts * settings.chains * len(group.members) / WALKERS
    ends = [int(share * lent) // CANDIDATES * CANDIDATES for share in shares]
    learning, tuning = ends[-1], burn_in - int(shares[-1] * burn_in) if ends[-1] else burn_in
    rows = max(LEAST_ESS * each / thin, _FIRST_ROUND_ROWS)
    while ceil(rows) * thin < kept and (settings.adapts or settings.goal):
        ends.append(tuning + ceil(rows) * thin)
        rows *= ROUND_GROWTH
    warm_up_thin = CANDIDATES if settings.surrogate else max(ceil(learning / _WARM_UP_ROWS), _USUAL_THIN)
    warm_up, sampling = Schedule(0, warm_up_thin, learning), Schedule(tuning, thin, tuning)
    return Budget(burn_in, thin, (*ends, tuning + kept), warm_up, sampling)


def _burn_in(group: Group, settings: SamplerSettings, d: int) -> int:
    if settings.burn_in is not None:
        return settings.burn_in
    burn_in: float = _PAPERS_BURN_IN
    if settings.adapts:
        total: float = (_EXAMPLES + _EXAMPLES_BY_SIZE * d) * d if settings.surrogate else _LEARNING_DRAWS * d
        total *= 1.0 if group.follows is None else _HEAD_START
        burn_in = max(
            total / (settings.chains * len(group.members)),
            _LEAST_BURN_IN if settings.surrogate else _SETTLING_DRAWS * d,
        )
    return ceil(burn_in) if settings.draws is None else min(ceil(burn_in), settings.draws // 2)


def _thin(settings: SamplerSettings, d: int, kept: int, pooled: bool) -> int:
    thin = max(ceil(kept / _KEPT_ROWS), min(kept // _LEAST_THINNED_ROWS, _USUAL_THIN), 1)
    if not settings.adapts or settings.draws is not None:
        return thin
    # The default cap is seldom reached, and more would discard effective draws.
    return min(thin, (_POOLED_THIN if pooled else _SURROGATE_THIN) if settings.surrogate else d)
