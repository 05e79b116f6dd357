"""The stages of a VAR on the whole sample: its prior's choice, its chains, its dates and their changes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....hpc.plan import Field, Plan, Progress, Reader, Stage, Task, TimeSlice, one_row
from ....kernels.compile.jit import Floats
from ...estimates import SAMPLER_KEYS
from ...mcmc.chain import Schedule, chain_labels, chain_units, run_time_slice
from ...outputs.choices import RESPONSE_KEYS
from ...seeds import STATE, generator, unpack
from . import summaries
from .estimator import GibbsChain, LocalPosterior, PriorChoice, VarEstimator
from .quantities import Quantities, coefficients
from .stability import Stability

CHOICE, CHAINS, MIXING, DATES, CHANGES = "var_choice", "var_chains", "var_mixing", "var_dates", "var_changes"
MIXING_FIELDS = {"ess": Field(), "rhat": Field()}
"""The least effective size and the greatest R-hat among the constant parameters."""
PAIRS = "pairs"
"""The field of CHANGES that holds the `Stability` of the pairs of draws."""


class VarPlace(NamedTuple):
    """A window's number in `VarStages.windows`, and the row about which it is centred."""

    window: int
    row: int = 0


@dataclass
class _Candidates:
    """A `Transition` through the dates: each row is the log marginal likelihood of every candidate prior."""

    estimator: VarEstimator
    window: str | None
    block: int
    state = dict

    def advance(self, done: int, end: int, schedule: Schedule) -> dict[str, Floats]:
        return {"log_marginal": self.estimator.log_marginals(self.window, range(done, end))}


@dataclass(frozen=True, eq=False)
class VarStages:
    estimator: VarEstimator
    quantities: Quantities
    seed: int
    dates: Sequence[str]
    """Of the periods that are explained."""
    windows: Sequence[str | None]
    """The bandwidths, then None for the constant-parameter fit. Each is a unit of CHOICE and MIXING."""
    places: Sequence[VarPlace]
    """The units of DATES."""
    changes: Sequence[tuple[VarPlace, VarPlace]]
    """The units of CHANGES."""

    @property
    def _names(self) -> list[str]:
        return ["constant parameters" if window is None else f"bandwidth {window}" for window in self.windows]

    def plan(self, plan: Plan) -> list[int]:
        """Returns the task of each place."""
        needs = self._add_choice(plan) if self.estimator.chooses else [[] for _ in self.windows]
        if self.estimator.needs_chains(self.windows[0]):
            self._add_chains(plan, needs)
        return self._add_dates(plan, needs)

    def _add_choice(self, plan: Plan) -> list[list[int]]:
        estimator, periods = self.estimator, len(self.dates)
        grid = len(estimator.lags), len(estimator.shrinkages)
        plan.add_stage(Stage(CHOICE, self.choose, self._names, {"log_marginal": Field(grid)}, periods))
        size = estimator.width + len(estimator.variables)
        seconds = grid[0] * grid[1] * (2e-5 + 1e-10 * size**2 * (size + periods))
        counts = [periods if window and estimator.drifting else 1 for window in self.windows]
        return [[plan.add(Task(CHOICE, unit, count, count * seconds))] for unit, count in enumerate(counts)]

    def _add_chains(self, plan: Plan, needs: list[list[int]]) -> None:
        """Puts each bandwidth's chains in `needs`."""
        estimator, counts = self.estimator, self.estimator.counts
        names = [name for name, window in zip(self._names, self.windows, strict=True) if window]
        rows = {"constants": Field((estimator.constant_size,))}
        labels, state = chain_labels(names, counts.chains), rows | {"generator": STATE}
        memory = 8 * estimator.gibbs_numbers
        plan.add_stage(
            Stage(CHAINS, self.sample, labels, rows, counts.kept, state, sampled=True, memory=memory)
        )
        plan.add_stage(Stage(MIXING, self.diagnose, names, MIXING_FIELDS, depends_on=SAMPLER_KEYS))
        for window in range(len(names)):
            needs[window] = [
                plan.add(Task(CHAINS, unit, counts.draws, estimator.chain_seconds, needs[window]))
                for unit in chain_units(window, counts.chains)
            ]
            plan.add(Task(MIXING, window, cost=1e-3 * estimator.constant_size, needs=needs[window]))

    def _add_dates(self, plan: Plan, needs: list[list[int]]) -> list[int]:
        estimator, names, dates = self.estimator, self._names, self.dates
        sizes = {group: len(labels) for group, labels in self.quantities.labels(estimator).items()}
        labels = [names[w] + (f", date {dates[row]}" if self.windows[w] else "") for w, row in self.places]
        numbers = estimator.draws(self.windows[0]) * self.quantities.numbers(estimator, bool(self.changes))
        rows = summaries.fields(estimator) | (summaries.drawn_fields(sizes) if estimator.counts.draws else {})
        depends_on = (*SAMPLER_KEYS, *RESPONSE_KEYS, "var.activism", "var.unstable")
        stage = Stage(DATES, self.summarise, labels, rows, depends_on=depends_on, memory=32 * numbers)
        plan.add_stage(stage)
        seconds = [0.003 + estimator.draws(window) * estimator.draw_seconds for window in self.windows]
        tasks = [
            plan.add(Task(DATES, unit, 1, seconds[w], needs[w])) for unit, (w, _) in enumerate(self.places)
        ]
        if self.changes:
            labels = [f"{names[a.window]}, {dates[a.row]} against {dates[b.row]}" for a, b in self.changes]
            rows = {group: Field((size,)) for group, size in sizes.items()} | {PAIRS: Field((2,))}
            plan.add_stage(replace(stage, name=CHANGES, work=self.compare, labels=labels, rows=rows))
            for unit, ((window, _), _) in enumerate(self.changes):
                plan.add(Task(CHANGES, unit, cost=2 * seconds[window], needs=needs[window]))
        return tasks

    def choose(self, time_slice: TimeSlice) -> Progress:
        block = max(min(64, 2_000_000 // self.estimator.width**2), 1)
        candidates = _Candidates(self.estimator, self.windows[time_slice.unit], block)
        return run_time_slice(candidates, time_slice)._replace(draws=0)

    def sample(self, time_slice: TimeSlice) -> Progress:
        counts, state = self.estimator.counts, time_slice.state
        window, number = divmod(time_slice.unit, counts.chains)
        label = str(self.windows[window])
        random = (
            unpack(state["generator"])
            if state
            else generator(self.seed, f"var, bandwidth {label}, chain {number}")
        )
        prior = self.prior(time_slice.store, window)
        chain = GibbsChain(self.estimator, prior, label, random, state["constants"] if state else None)
        return run_time_slice(chain.transition, time_slice, counts.schedule)

    def diagnose(self, time_slice: TimeSlice) -> Progress:
        store, window = time_slice.store, time_slice.unit
        ess, rhat = self.estimator.mixing(self._chains(store, window), self.prior(store, window).lags)
        return Progress(1, one_row(ess=ess, rhat=rhat))

    def summarise(self, time_slice: TimeSlice) -> Progress:
        place = self.places[time_slice.unit]
        posterior = self._posterior(time_slice.store, place)
        groups = self._draws(posterior, place, with_coefficients=not posterior.exact)
        unstable = np.isnan(groups["measures"][:, 0]).sum() if groups else 0
        return Progress(1, one_row(**summaries.row(posterior, groups, unstable)), draws=posterior.count)

    def compare(self, time_slice: TimeSlice) -> Progress:
        before, after = (
            self._draws(self._posterior(time_slice.store, place), place, with_coefficients=True)
            for place in self.changes[time_slice.unit]
        )
        shares = {name: summaries.share_of_rows_higher(before[name], after[name]) for name in before}
        stable = ~np.isnan(before["measures"][:, 0] + after["measures"][:, 0])
        return Progress(1, one_row(**shares, **{PAIRS: Stability(len(stable), stable.sum())}))

    def prior(self, store: Reader, window: int) -> PriorChoice:
        chooses = self.estimator.chooses
        return self.estimator.choice(store.rows(CHOICE, window, "log_marginal") if chooses else np.zeros(1))

    def _chains(self, store: Reader, window: int) -> Floats:
        counts = self.estimator.counts
        units = chain_units(window, counts.chains)
        return np.array([store.rows(CHAINS, unit, "constants", slice(counts.kept)) for unit in units])

    def _posterior(self, store: Reader, place: VarPlace) -> LocalPosterior:
        estimator, window = self.estimator, self.windows[place.window]
        needs_chains = estimator.needs_chains(window)
        source = np.concatenate(self._chains(store, place.window)) if needs_chains else estimator.counts.draws
        return LocalPosterior(
            estimator, self.prior(store, place.window), estimator.weights(window, place.row), source
        )

    def _draws(
        self, posterior: LocalPosterior, place: VarPlace, with_coefficients: bool
    ) -> dict[str, Floats]:
        """The same draws whichever stage asks."""
        random = generator(self.seed, f"var, bandwidth {self.windows[place.window]}, row {place.row}")
        groups = {}
        for number, draws in enumerate(posterior.blocks(random)):
            with np.errstate(over="ignore", invalid="ignore"):  # explosive draws, at long horizons
                block = self.quantities.of(draws, posterior)
            if with_coefficients:
                block["coefficients"] = coefficients(draws.coefficients, self.estimator, posterior.lags)
            for name, values in block.items():
                if not number:
                    groups[name] = np.empty((posterior.count, values.shape[1]))
                groups[name][number * posterior.block :][: len(values)] = values
        return groups
