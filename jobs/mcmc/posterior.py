"""A fit that the sampler makes: a target with a weight for each period, and what is stored of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...hpc.plan import Reader, stored_row
from ...kernels import status
from ...kernels.compile.jit import Floats
from ...kernels.mcmc.priors import Prior
from ..columns import Columns, filled, grid
from ..estimates import FIXED, DrawStateSpace, Fit
from .chain import chain_units
from .diagnostics import DIAGNOSED, Mixing
from .former import FormerPosterior
from .log_kernel import LogKernel, inside
from .metropolis_hastings import MoveCounts
from .multistart import Objective, Optimum
from .target import Target
from .verdict import PeakWeights, Verdict

SEARCHES, PEAKS, OPTIMA, HESSIANS = "searches", "peaks", "optima", "hessians"
LEARNING, WARM_UP, DRAWS = "learning", "burn_in", "draws"
DIAGNOSES, DECISIONS, POOLED = "diagnoses", "decisions", "pooled"
SEARCHERS = 4
"""Units of the stage of searches for each group."""
WALKERS = 16
"""The chains that make a group's warm-up: enough for each peak to have its own."""
_SEARCHES_BY_SIZE, _LEAST_SEARCHES, _MOST_SEARCHES = 2.5, 36, 120
"""A third are from wide starts, and twelve of those all but surely find each of two equal peaks. A peak with
a twentieth of the mass of Smets and Wouters' model draws one search in fifteen."""

_REJECTED = (status.OUT_OF_BOUNDS, status.INDETERMINATE, status.NO_STABLE_SOLUTION)


@dataclass(frozen=True, eq=False)
class Posterior(Fit):
    target: Target
    weights: Floats
    neighbours: Mapping[int, float] = field(default_factory=dict)
    """Fits whose chains inform this one's proposal, with a closeness in (0, 1]."""
    sources: Sequence[int] = ()
    """Fits of the same target whose draws are pooled with this one's."""
    follows: int | None = None
    """An earlier neighbour from whose peaks and proposal this fit starts."""

    # Where it is stored. The `Sampler` fills these in.
    prefix: str = ""
    index: int = 0
    chains: int = 0
    """Zero if the job stops at the mode."""
    group: int = 0
    members: int = 1
    """Of its group, among whom the searches and the warm-up are counted."""
    partners: Sequence[int] = ()
    """The fits that are in some pool with it, itself included."""
    stands: bool = False
    """Whether its results are for good those of the former sampler."""

    @property
    def names(self) -> Sequence[str]:
        return self.target.names

    @property
    def prior(self) -> Prior:
        return self.target.prior

    @property
    def mode_only(self) -> bool:
        return not self.chains

    @property
    def units(self) -> range:
        """Of its chains."""
        return chain_units(self.index, self.chains)

    @property
    def searches(self) -> int:
        """For its peaks, if no neighbour shares the work."""
        return min(max(round(_SEARCHES_BY_SIZE * len(self.names)), _LEAST_SEARCHES), _MOST_SEARCHES)

    @property
    def many_peaked(self) -> bool:
        """Whether to plan for that. A window's few observations seldom rule all other peaks out."""
        return self.date != FIXED

    def objective(self, density: bool = False) -> Objective:
        """What its searches maximise. A method that knows the shape of its posterior may search further."""
        return LogKernel(self.target, self.weights, density)

    @property
    def latents(self) -> int:
        """How many quantities are drawn given the parameters, and must converge with them."""
        return 0

    def draw_latents(self, theta: Floats, seed: int) -> Floats:
        """(chain, draw, latent), given (chain, draw, parameter)."""
        return theta[..., :0]

    def state_space(self, theta: Floats) -> DrawStateSpace:
        return self.target.state_space(theta)

    def forecast_seconds(self, draws: int) -> float:
        return (1 if self.mode_only else draws) * (4e-4 + 5 * self.target.seconds)

    def rows(self, store: Reader, stage: str, name: str, which: slice = slice(None)) -> Floats:
        """Of a stage that has one unit for each fit."""
        return store.rows(self.prefix + stage, self.index, name, which)

    def former(self, store: Reader) -> FormerPosterior | None:
        """The former sampler's results, if they are the ones to show."""
        former = FormerPosterior(self.prefix, self.index)
        if not former.is_stored(store):
            return None
        last = self.prefix + (OPTIMA if self.mode_only else POOLED)
        replaced = not self.stands and store.holds(last, "log_kernel") and store.count(last, self.index)
        return None if replaced else former

    def first_mode(self, store: Reader) -> Optimum | None:
        """As found before any sampling."""
        thetas, heights = (self.rows(store, OPTIMA, name) for name in ("theta", "log_kernel"))
        return Optimum(thetas[0], float(heights[0]), 0) if len(thetas) else None

    def best(self, store: Reader) -> Optimum | None:
        if former := self.former(store):
            return former.best(store)
        if self.mode_only or not len(modes := self.rows(store, POOLED, "mode")):
            return self.first_mode(store)
        return Optimum(modes[0], float(self.rows(store, POOLED, "log_kernel_at_mode")[0]), 0)

    def mode(self, store: Reader) -> Floats | None:
        best = self.best(store)
        return best.theta if best else None

    def found_mode(self, store: Reader) -> Floats:
        """`mode`, for a task that needs the fit's."""
        mode = self.mode(store)
        assert mode is not None
        return mode

    def draws(self, store: Reader) -> Floats | None:
        if self.mode_only:
            mode = self.mode(store)
            return None if mode is None else mode[None, None]
        if former := self.former(store):
            return draws if (draws := former.pooled(store, "theta")).size else None
        if not len(places := self.rows(store, POOLED, "places")):
            return None
        units, rows = np.moveaxis(places[0][:, places[0, 0, :, 0] >= 0], 2, 0)
        draws = np.empty((*units.shape, len(self.names)))
        for unit in np.unique(units):
            own = rows[units == unit]
            draws[units == unit] = store.rows(self.prefix + DRAWS, int(unit), "theta", slice(own.max() + 1))[
                own
            ]
        return draws

    def log_kernels(self, store: Reader) -> Floats:
        """(chain, draw): at each of `draws`."""
        if former := self.former(store):
            return former.pooled(store, "log_kernel")
        return np.asarray(
            self.rows(store, POOLED, "log_kernel")[0][:, self.rows(store, POOLED, "places")[0, 0, :, 0] >= 0]
        )

    def traces(self, store: Reader, field: str, points: int) -> list[Floats]:
        stage, units = self._chains(store)
        strides = {unit: max(store.count(stage, unit) // points, 1) for unit in units}
        return [store.rows(stage, unit, field, slice(None, None, stride)) for unit, stride in strides.items()]

    def verdict(self, store: Reader, number: int | None = None) -> Verdict | None:
        """At a round, or else at the latest. None if it has no summary of that."""
        if number is None and (former := self.former(store)):
            statistics = former.statistics(store)
            return None if statistics is None else Verdict(statistics, PeakWeights.none(len(self.names)))
        rounds = np.empty(0) if self.mode_only else self.rows(store, DIAGNOSES, "round")
        rows = np.arange(len(rounds)) if number is None else np.flatnonzero(rounds == number)
        if not len(rows):
            return None
        names = ["statistics", *PeakWeights.fields(0), *(["latents"] if self.latents else [])]
        row = stored_row(store, self.prefix + DIAGNOSES, self.index, names, int(rows[-1]))
        return Verdict(row["statistics"], PeakWeights.from_row(row), row.get("latents"))

    def diagnosed(self, store: Reader) -> Floats:
        """(parameter, DIAGNOSED) at the latest round; blank before the first."""
        verdict = self.verdict(store)
        return verdict.statistics if verdict else np.full((len(self.names), len(DIAGNOSED)), np.nan)

    def converged(self, store: Reader) -> bool:
        verdict = self.verdict(store)
        return verdict is not None and verdict.converged()

    def marginals(self, store: Reader) -> Columns:
        mode = self.mode(store)
        modes = np.full(len(self.names), np.nan) if mode is None else mode
        return filled({**grid(parameter=self.names), "mode": modes}, self.diagnosed(store), DIAGNOSED)

    def diagnostics(self, store: Reader) -> Columns:
        names, best, verdict = np.array(self.names), self.best(store), self.verdict(store)
        stage, units = self._chains(store)
        counts = MoveCounts([store.state(stage, unit) for unit in units])
        by_status, repaired = counts.by_status, np.zeros(len(names), dtype=bool)
        if former := self.former(store):
            searched = former.searched(store)
            repaired |= former.repaired(store).any(axis=0)
        else:
            walkers = chain_units(self.group, WALKERS) if self.chains else ()
            shared = MoveCounts([store.state(self.prefix + WARM_UP, unit) for unit in walkers])
            by_status = by_status + shared.by_status // self.members
            searched = (shared.evaluations + self._searched(store)) // self.members
            if store.holds(self.prefix + HESSIANS, "repaired"):
                repaired |= self.rows(store, HESSIANS, "repaired").any(axis=0)
        bounded = names[inside(self.prior, best.theta) != best.theta] if best else []
        return {
            "log_kernel_at_mode": best.height if best else np.nan,
            "acceptance": counts.acceptance,
            "evaluations": counts.evaluations + searched,
            "converged": self.converged(store),
            **Mixing.of(self.diagnosed(store))._asdict(),
            "draws": by_status.sum(),
            **{status.NAMES[code]: by_status[code] for code in _REJECTED},
            "other_rejected": np.delete(by_status, [status.SOLVED, *_REJECTED]).sum(),
            "mode_on_bound": "; ".join(bounded),
            "hessian_repaired": "; ".join(names[repaired]),
            "why_not_converged": verdict.reason(self.names) if verdict else "",
        }

    def _chains(self, store: Reader) -> tuple[str, range]:
        """The stage and the units of the chains behind its results."""
        former = self.former(store)
        stage = former.chain_stage if former else self.prefix + DRAWS
        return stage, self.units if store.holds(stage, "theta") else range(0)

    def _searched(self, store: Reader) -> int:
        """The evaluations outside the chains: the group's, and this fit's own as often as it has members."""

        def total(stage: str, units: Iterable[int]) -> int:
            held = store.holds(self.prefix + stage, "evaluations")
            return sum(
                int(store.rows(self.prefix + stage, unit, "evaluations").sum()) for unit in units if held
            )

        own = sum(total(stage, [self.index]) for stage in (OPTIMA, HESSIANS, POOLED))
        shared = sum(total(stage, [self.group]) for stage in (PEAKS, LEARNING))
        return own * self.members + shared + total(SEARCHES, chain_units(self.group, SEARCHERS))
