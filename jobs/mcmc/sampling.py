"""The tasks that run a set of fits' chains."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from ...hpc.plan import Arrays, Field, Progress, Reader, TimeSlice, one_row
from ...kernels.compile.jit import Floats
from ...kernels.mcmc.metropolis import Proposal
from ..seeds import generator
from . import proposals, training
from .adaptation import Adaptation, walkers_peaks
from .budget import WARM_UP_ROUNDS
from .chain import Stride, run_chains
from .course import Course
from .curvature import inverse_hessian
from .metropolis_hastings import MetropolisHastings, advance_in_step, first_state, state_near
from .posterior import HESSIANS, WALKERS, WARM_UP, Posterior
from .proposals import Components

_SINGLE_RANGE = 1e38
_GOLDEN = (5**0.5 - 1) / 2
"""Its multiples, modulo one, spread any number of walkers evenly among the members."""


class _Chain(NamedTuple):
    fit: Posterior
    proposal: Proposal
    state: Arrays


@dataclass(frozen=True)
class Sampling:
    course: Course

    @cached_property
    def adaptation(self) -> Adaptation:
        return Adaptation(self.course)

    def fields(self, warm_up: bool) -> dict[str, Field]:
        """A chain's rows. `kernels` is the log kernel under each of the fit's partners, less its own."""
        fits = self.course.fits
        d, partners = len(fits[0].names), max(len(fit.partners) for fit in fits)
        fields = {"theta": Field((d,), "<f4" if warm_up else "<f8"), "weight": Field((), "<f4")}
        if not warm_up:
            fields |= {"log_kernel": Field()} | ({"kernels": Field((partners,), "<f4")} if partners else {})
        return fields | self.candidate_fields

    @cached_property
    def candidate_fields(self) -> dict[str, Field]:
        fits = self.course.fits
        if not self.course.settings.surrogate:
            return {}
        periods = max(fit.target.periods for fit in fits)
        return training.candidate_fields(len(fits[0].names), periods) | {"shortfall": Field((), "<f4")}

    def measure_hessian(self, time_slice: TimeSlice) -> Progress:
        """For the papers' proposal."""
        fit = self.course.fits[time_slice.unit]
        return Progress(
            1,
            one_row(**inverse_hessian(fit.target, fit.weights, self._mode(time_slice.store, fit))._asdict()),
        )

    def warm_up(self, time_slices: Sequence[TimeSlice]) -> list[Progress]:
        """Of walkers that have one target."""
        learnt = cache(partial(self._learnt, time_slices[0].store))
        needless = [learnt(*self._place(time_slice))["warmed"] > 0 for time_slice in time_slices]
        going = [time_slice for time_slice, skip in zip(time_slices, needless, strict=True) if not skip]
        made = iter(self._run([self._walker(each, learnt) for each in going], going, True) if going else ())
        return [
            Progress(time_slice.until, settled=True) if skip else next(made)
            for time_slice, skip in zip(time_slices, needless, strict=True)
        ]

    def sample(self, time_slices: Sequence[TimeSlice]) -> list[Progress]:
        """Of chains, likewise."""
        proposal = cache(partial(self._proposal, time_slices[0].store))
        return self._run(
            [self._chain(time_slice, proposal) for time_slice in time_slices], time_slices, False
        )

    def _run(
        self, chains: Sequence[_Chain], time_slices: Sequence[TimeSlice], warm_up: bool
    ) -> list[Progress]:
        strides, fields = [], self.fields(warm_up)
        for (fit, proposal, state), time_slice in zip(chains, time_slices, strict=True):
            transition, budget = (
                MetropolisHastings(fit.target, fit.weights, proposal, state),
                self.course.budgets[fit.group],
            )
            transition.candidates = self.course.settings.surrogate
            strides.append(
                Stride(
                    transition,
                    budget.warm_up if warm_up else budget.sampling,
                    time_slice.step,
                    time_slice.until,
                )
            )
        return [
            progress._replace(rows=self._as_stored(chain.fit, progress.rows, fields))
            for chain, progress in zip(
                chains, run_chains(strides, time_slices[0].over, advance_in_step), strict=True
            )
        ]

    def _learnt(self, store: Reader, group: int, number: int) -> Arrays:
        row = self.course.learnt(store, self.course.groups[group], number, list(self.adaptation.fields))
        assert row is not None
        return row

    def _place(self, time_slice: TimeSlice) -> tuple[int, int]:
        """A walker's group and round."""
        index = time_slice.unit // WALKERS
        return index, self.course.budgets[index].ends.index(time_slice.until)

    def _walker(self, time_slice: TimeSlice, learnt: Callable[[int, int], Arrays]) -> _Chain:
        """It has the weights of one of the members, and is held to one of the peaks."""
        (index, number), walker = self._place(time_slice), time_slice.unit % WALKERS
        group = self.course.groups[index]
        fit, row = (
            group.members[int((walker * _GOLDEN + 0.5) % 1 * len(group.members))],
            learnt(index, number),
        )
        peak = walkers_peaks(Components.from_row(row))[walker]
        proposal = self.adaptation.proposal(row, fit, number, peak)
        random = generator(self.course.settings.seed, f"{group.label}, walker {walker + 1}")
        state = time_slice.state or state_near(
            fit.target, fit.weights, proposal, peak, row["peaks"][peak], random
        )
        return _Chain(fit, proposal, state)

    def _chain(
        self, time_slice: TimeSlice, proposal_of: Callable[[Posterior, int], tuple[Proposal, Floats]]
    ) -> _Chain:
        """It starts where a walker has ended, or else about the first peak."""
        course, store = self.course, time_slice.store
        fit = course.fits[time_slice.unit // course.settings.chains]
        group, budget = course.groups[fit.group], course.budgets[fit.group]
        proposal, peak = proposal_of(fit, budget.ends.index(time_slice.until, WARM_UP_ROUNDS))
        if time_slice.state:
            return _Chain(fit, proposal, time_slice.state)
        random = generator(course.settings.seed, f"{fit.label}, chain {time_slice.unit % fit.chains + 1}")
        walker = group.walkers[(time_slice.unit - group.members[0].units.start) % WALKERS]
        if not (ended := store.state(fit.prefix + WARM_UP, walker)):
            return _Chain(fit, proposal, state_near(fit.target, fit.weights, proposal, 0, peak, random))
        state = first_state(fit.target, fit.weights, ended["theta"], random)
        return _Chain(fit, proposal, {**state, "steps": ended["steps"]})

    def _mode(self, store: Reader, fit: Posterior) -> Floats:
        mode = fit.first_mode(store)
        assert mode is not None
        return mode.theta

    def _proposal(self, store: Reader, fit: Posterior, number: int) -> tuple[Proposal, Floats]:
        """With its first peak."""
        if self.course.settings.adapts:
            row = self._learnt(store, fit.group, number - self.course.lags(number))
            return self.adaptation.proposal(row, fit, number), row["peaks"][0]
        mode = self._mode(store, fit)
        return proposals.random_walk(mode, fit.rows(store, HESSIANS, "covariance")[0]), mode

    def _as_stored(self, fit: Posterior, rows: Arrays, fields: dict[str, Field]) -> Arrays:
        stored = dict(rows)
        if "kernels" in fields:
            stored["kernels"] = kernels = np.zeros((len(rows["theta"]), *fields["kernels"].shape))
            for place, k in enumerate(
                fit.partners
            ):  # A matrix product's sums would vary with the rows' count.
                kernels[:, place] = (rows["densities"] * (self.course.fits[k].weights - fit.weights)).sum(
                    axis=1
                )
            kernels.clip(-_SINGLE_RANGE, _SINGLE_RANGE, out=kernels)
        if self.candidate_fields:
            stored |= training.candidate_rows(rows, self.candidate_fields)
        return {name: stored[name] for name in fields}
