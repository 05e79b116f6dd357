"""Looking for a posterior's peaks on purpose: searches from wide starts, and the survey that sorts them out.

A peak here is one of the density in unbounded coordinates, which lies where the draws do, and never on a
bound.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ...hpc.plan import Field, Plan, Progress, Reader, Stage, Task, TimeSlice, one_row, stored_row
from ...kernels.compile.jit import Floats
from ...kernels.mcmc.coordinates import convert
from ...kernels.mcmc.metropolis import Proposal
from ...kernels.mcmc.mixture import DEGREES
from ..seeds import generator
from .chain import Stepwise, chain_labels, chain_units, run_time_slice
from .curvature import free_hessian
from .groups import Group
from .log_kernel import LogKernel, smooth_coordinates, stretch
from .multistart import Optimum, search
from .posterior import PEAKS, SEARCHERS, SEARCHES, Posterior
from .proposals import MOST_PEAKS, Components, log_parts, normalised, on_components, to_most_peaks
from .target import HasAdjoint, Target, planned_seconds

_ROUND_ENDS = (1 / 3, 2 / 3, 1.0)
"""As shares of the searches. The first round starts afresh, and the others from the peaks found before."""
SEARCH_ROUNDS = len(_ROUND_ENDS)
_LEAST_SHARED = 12
"""The searches of a group that has others' peaks to start from too."""
_DEEPEST = 12.0
"""In log points: a peak so far below the highest is no longer looked at."""
_LIGHTEST = 7.0
"""Likewise in Laplace's estimate of its mass, which is seldom out by more than three."""
_SAME = 2.5
"""In its own standard deviations: a search that ends so near a peak has found that one."""
_LIKE = 0.25
"""In every unbounded coordinate: two starts so near each other lead to the same peak."""
_MOST_MEASURED = 3 * MOST_PEAKS
_MOST_CROSSED = 4
"""The heaviest so many peaks are crossed with each other."""
_PROBES = 300
"""Of each component, by `probed_masses`."""
_SURVEY_SEARCHES = 6
"""About as many as a survey costs."""
_SEARCH_EVALUATIONS, _BY_DIFFERENCES, _SEARCH_OVERHEAD = 12, 42, 0.04
"""Of a search, roughly: its evaluations for each parameter, the same with no adjoint, and other seconds."""


class Peak(NamedTuple):
    theta: Floats
    log_mass: float
    """By Laplace's approximation, up to a constant."""
    mean: Floats
    covariance: Floats
    """These two are in `smooth_coordinates`."""

    def holds(self, x: Floats) -> bool:
        return bool((x - self.mean) @ np.linalg.solve(self.covariance, x - self.mean) < _SAME**2)


def search_seconds(fit: Posterior) -> float:
    """The rough cost of one search."""
    each = _SEARCH_EVALUATIONS if isinstance(fit.target, HasAdjoint) else _BY_DIFFERENCES
    return _SEARCH_OVERHEAD + each * len(fit.names) * planned_seconds(fit.target)


def measured_peak(kernel: LogKernel, theta: Floats) -> Peak:
    """At a maximum of a kernel that is a density."""
    coordinates, free = smooth_coordinates(kernel.target.prior), kernel.position(theta)
    mean, covariance = convert(coordinates, theta[None], True)[0], np.linalg.inv(free_hessian(kernel, free))
    log_mass = kernel.heights(theta[None])[0] + np.linalg.slogdet(covariance)[1] / 2
    slopes = stretch(kernel.coordinates, free) / stretch(coordinates, mean)
    return Peak(theta, float(log_mass), mean, covariance * np.outer(slopes, slopes))


def components_at(peaks: Sequence[Peak]) -> Components:
    masses = normalised(softmax([peak.log_mass for peak in peaks]))
    return Components(
        masses, np.array([p.mean for p in peaks]), np.array([p.covariance for p in peaks]), masses
    )


def laplace_proposal(target: Target, weights: Floats, theta: Floats) -> Proposal:
    """On the one peak that lies above `theta`."""
    kernel = LogKernel(target, weights, density=True)
    peak = measured_peak(kernel, kernel.maximise(theta, np.random.default_rng(0)).theta)
    return on_components(target.prior, components_at([peak]))


def probed_masses(fit: Posterior, components: Components, random: np.random.Generator) -> Floats:
    """By importance sampling, which needs no chain to reach a peak, but in many dimensions is rough."""
    coordinates, mixture = smooth_coordinates(fit.prior), components.mixture(components.shares(0.0))
    count, d = mixture.means.shape
    z = random.standard_normal((count, _PROBES, d)) / np.sqrt(
        random.chisquare(DEGREES, (count, _PROBES, 1)) / DEGREES
    )
    x = np.concatenate(mixture.means[:, None] + z @ mixture.factors)
    logs = fit.target.evaluate(convert(coordinates, x, False)).kernels(fit.weights)
    logs += np.log([np.abs(stretch(coordinates, row)) + 1e-300 for row in x]).sum(axis=1)
    parts = log_parts(mixture, x)
    totals = logsumexp(logs + parts - 2 * logsumexp(parts, axis=0), axis=1)
    return np.asarray(softmax(totals)) if np.isfinite(totals).any() else components.masses


class Survey:
    """The distinct peaks of one posterior, as they come to light."""

    def __init__(self, fit: Posterior, random: np.random.Generator, known: Iterable[Peak] = ()) -> None:
        self.objective, self.random = fit.objective(density=True), random
        self.kernel = LogKernel(fit.target, fit.weights, density=True)
        self.coordinates = smooth_coordinates(fit.prior)
        self.peaks = list(known)
        self.highest = -np.inf
        self._tried: list[Floats] = []
        self._searched = 0

    @property
    def evaluations(self) -> int:
        return self._searched + self.kernel.evaluations

    def heaviest(self) -> list[Peak]:
        peaks = sorted(self.peaks, key=lambda peak: -peak.log_mass)[:MOST_PEAKS]
        return [peak for peak in peaks if peak.log_mass > peaks[0].log_mass - _LIGHTEST]

    def add(self, optimum: Optimum) -> None:
        """Where a search has ended."""
        self.highest = max(self.highest, optimum.height)
        promising = optimum.height > self.highest - _DEEPEST and len(self.peaks) < _MOST_MEASURED
        if promising and not self._is_known(optimum.theta):
            self.peaks.append(measured_peak(self.kernel, optimum.theta))

    def search_from(self, starts: Sequence[Floats] | Floats, depth: float = 2 * _DEEPEST) -> None:
        """From those of `starts` that are new, and no more than `depth` below the highest peak."""
        heights = self.kernel.heights(np.array(starts)) if len(starts) else np.empty(0)
        for i in np.argsort(-heights, kind="stable"):
            x = self.kernel.position(starts[i])
            tried = any(np.abs(x - other).max() < _LIKE for other in self._tried)
            if heights[i] > self.highest - depth and not tried and not self._is_known(starts[i]):
                self._tried.append(x)
                found = self.objective.maximise(starts[i], self.random)
                self._searched += found.evaluations
                self.add(found)

    def cross(self) -> None:
        """Peaks often differ in separate sets of parameters, and then the two differences make a third."""
        main, *others = (self.kernel.position(peak.theta) for peak in self.heaviest()[:_MOST_CROSSED])
        starts = [self.kernel.parameters(a + b - main)[0] for a, b in combinations(others, 2)]
        self.search_from(starts, _DEEPEST)

    def _smooth(self, theta: Floats) -> Floats:
        return convert(self.coordinates, theta[None], True)[0]

    def _is_known(self, theta: Floats) -> bool:
        return any(peak.holds(self._smooth(theta)) for peak in self.peaks)


def peak_fields(d: int) -> dict[str, Field]:
    """A row of peaks has `Components`, and where each peak lies, with Laplace's estimate of its mass."""
    return Components.fields(d) | {"peaks": Field((MOST_PEAKS, d)), "log_masses": Field((MOST_PEAKS,))}


def peaks_row(peaks: Sequence[Peak]) -> dict[str, Floats]:
    places, log_masses = np.array([p.theta for p in peaks]), np.array([p.log_mass for p in peaks])
    return components_at(peaks).to_row() | {
        "peaks": to_most_peaks(places),
        "log_masses": to_most_peaks(log_masses),
    }


@dataclass(frozen=True)
class PeakSearch:
    groups: Sequence[Group]
    seed: int
    thorough: bool
    """Whether groups that follow another search too. They need not, if only modes are wanted."""

    @property
    def prefix(self) -> str:
        return self.groups[0].centre.prefix

    def plan(self, plan: Plan) -> list[list[int]]:
        """Returns each group's survey, or the one that it follows if it has none."""
        d, labels = len(self.groups[0].centre.names), [group.label for group in self.groups]
        rows = {"theta": Field((d,)), "height": Field(), "evaluations": Field((), "<i8")}
        capacity = max(self._ends(group, 0)[-1] for group in self.groups)
        searchers = chain_labels(labels, SEARCHERS, "searches")
        plan.add_stage(Stage(self.prefix + SEARCHES, self.search, searchers, rows, capacity, sampled=True))
        rows = peak_fields(d) | {"highest": Field((d,)), "evaluations": Field((), "<i8")}
        plan.add_stage(Stage(self.prefix + PEAKS, self.survey, labels, rows, sampled=True))

        searches = {group: self._add_searches(plan, group) for group in self.groups if self.surveys(group)}
        surveys: list[list[int]] = []
        for group in self.groups:
            after = [] if group.follows is None else surveys[group.follows]
            if self.surveys(group):
                after = after + [task for source in self._sources(group) for task in searches[source]]
                cost = _SURVEY_SEARCHES * search_seconds(group.centre)
                after = [plan.add(Task(self.prefix + PEAKS, group.index, 1, cost, after=after))]
            surveys.append(after)
        return surveys

    def surveys(self, group: Group) -> bool:
        return self.thorough or group.follows is None

    def search(self, time_slice: TimeSlice) -> Progress:
        index, searcher = divmod(time_slice.unit, SEARCHERS)
        group, ends = self.groups[index], self._ends(self.groups[index], searcher)
        objective = group.centre.objective(density=True)
        earlier = self._distinct(group, self._found(time_slice.store, group, ends.index(time_slice.until)))

        def one(done: int) -> dict[str, object]:
            random = generator(self.seed, f"{group.label}, searches {searcher + 1}, {done + 1}")
            near = earlier[random.integers(len(earlier))].theta if earlier else None
            first = done == searcher == 0
            found = search(objective, random, start=objective.start if first else None, near=near)
            return {"theta": found.theta, "height": found.height, "evaluations": found.evaluations}

        return run_time_slice(Stepwise(one), time_slice)

    def survey(self, time_slice: TimeSlice) -> Progress:
        """The group's own searches; then others' peaks, searched again under its weights; then crossings."""
        group, store = self.groups[time_slice.unit], time_slice.store
        survey = Survey(group.centre, generator(self.seed, f"{group.label}, peaks"))
        own, *others = (self._distinct(source, self._found(store, source)) for source in self._sources(group))
        for optimum in own:
            survey.add(optimum)
        offered = [optimum.theta for found in others for optimum in found]
        if group.follows is not None:
            offered += list(self.starts(store, self.groups[group.follows]))
        survey.search_from(offered)
        if not survey.peaks:
            raise RuntimeError(
                "no search found a point at which the model solves and the likelihood is finite"
            )
        survey.cross()
        places = np.array([peak.theta for peak in survey.peaks])
        highest = places[group.centre.objective().heights(places).argmax()]
        return Progress(
            1, one_row(**peaks_row(survey.heaviest()), highest=highest, evaluations=survey.evaluations)
        )

    def starts(self, store: Reader, group: Group) -> Floats:
        """Where a group's peaks lie, with the highest however light; none if its survey failed."""
        if not store.count(self.prefix + PEAKS, group.index):
            return np.empty((0, len(group.centre.names)))
        row = stored_row(store, self.prefix + PEAKS, group.index, ["masses", "peaks", "highest"])
        return np.unique(np.vstack([row["peaks"][row["masses"] > 0], row["highest"]]), axis=0)

    def _sources(self, group: Group) -> list[Group]:
        """The groups whose searches a survey reads. One that follows another has had theirs through it."""
        return [group, *(self.groups[g] for g in group.neighbours if group.follows is None)]

    def _ends(self, group: Group, searcher: int) -> list[int]:
        """One searcher's count of searches after each round. Neighbours share the work."""
        wanted = group.centre.searches
        shared = ceil(wanted / (1 + len(group.neighbours) * 3 / 4)) if group.follows is None else 0
        count = min(wanted, max(shared, _LEAST_SHARED))
        return [len(range(searcher, ceil(share * count), SEARCHERS)) for share in _ROUND_ENDS]

    def _add_searches(self, plan: Plan, group: Group) -> list[int]:
        units, tasks = chain_units(group.index, SEARCHERS), list[int]()
        spans = [pairwise([0, *self._ends(group, searcher)]) for searcher in range(SEARCHERS)]
        for round_ in zip(*spans, strict=True):
            before = tuple(tasks)
            for unit, (begun, end) in zip(units, round_, strict=True):
                if end > begun:
                    cost = (end - begun) * search_seconds(group.centre)
                    tasks.append(plan.add(Task(self.prefix + SEARCHES, unit, end, cost, after=before)))
        return tasks

    def _found(self, store: Reader, group: Group, rounds: int = SEARCH_ROUNDS) -> list[Optimum]:
        """By a group's first so many rounds of searches."""
        found = []
        for searcher, unit in enumerate(chain_units(group.index, SEARCHERS)):
            which = slice(max(self._ends(group, searcher)[:rounds], default=0))
            thetas, heights = (
                store.rows(self.prefix + SEARCHES, unit, name, which) for name in ("theta", "height")
            )
            found += [Optimum(theta, height, 0) for theta, height in zip(thetas, heights, strict=True)]
        return found

    def _distinct(self, group: Group, found: list[Optimum]) -> list[Optimum]:
        """Those that are high enough and unlike any higher one, highest first."""
        kernel, kept = LogKernel(group.centre.target, group.centre.weights), list[Optimum]()
        places: list[Floats] = []
        for optimum in sorted(found, key=lambda optimum: -optimum.height):
            x = kernel.position(optimum.theta)
            high = optimum.height > (kept[0].height - _DEEPEST if kept else -np.inf)
            if high and all(np.abs(x - other).max() >= _LIKE for other in places):
                kept.append(optimum)
                places.append(x)
        return kept
