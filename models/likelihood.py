"""A model's solution and likelihood, for callers in Python. Variables are in the model's own order."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..kernels.compile.jit import Floats, Ints
from ..kernels.compile.vectors import BATCH
from ..kernels.dsge import likelihood as compiled
from ..kernels.dsge.chandrasekhar import greatest_rank
from ..kernels.dsge.diffuse import diffuse_start
from ..kernels.dsge.equations import allocate, linearise
from ..kernels.dsge.likelihood import WIDE_START
from ..kernels.dsge.qz import Roots, solve_by_qz
from ..kernels.dsge.smoother import ShockSystem, first_periods
from ..kernels.dsge.solver import STATIONARY, UNDECIDED, UNIT_ROOTS
from ..kernels.linalg.recursions import impulse_responses, stationary_covariance
from ..kernels.status import NOT_FINITE, SINGULAR_FORECAST, SOLVED
from .model import Model

_FORGOTTEN = 1e-8
"""The share of their loadings at which the observables no longer feel a past state."""


@dataclass(frozen=True)
class Solution:
    """x = transition @ x(-1)[lagged] + impact @ e, in deviations from `steady`. Check `status` first."""

    status: int
    steady: Floats
    lagged: Ints
    transition: Floats
    impact: Floats
    shock_factor: Floats
    """The lower Cholesky factor of the shocks' covariance."""

    def responses(self, horizon: int, variables: Ints | slice = slice(None)) -> Floats:
        """(horizon, variable, shock), impact first, to shocks of one standard deviation."""
        return model_responses(
            self.transition, self.impact @ self.shock_factor, self.lagged, horizon, variables
        )


def model_responses(
    transition: Floats, impact: Floats, lagged: Ints, horizon: int, variables: Ints | slice
) -> Floats:
    """(..., horizon, variable, shock), impact first, of solutions stacked along any leading axes."""
    shown, state = transition[..., variables, :], transition[..., lagged, :]
    later = impulse_responses(shown, state, impact[..., lagged, :], max(horizon - 1, 0))
    return np.concatenate([impact[..., None, variables, :], later], axis=-3)[..., :horizon, :, :]


class FilteredState(NamedTuple):
    """The distribution of x[lagged], in deviations, in the last period given the whole sample."""

    status: int
    mean: Floats
    covariance: Floats


def roots(model: Model, values: Floats, criterion: float = UNIT_ROOTS) -> Roots:
    """The verdict of the QZ decomposition, with the roots behind it."""
    linear = allocate(model.equations)
    status = linearise(model.equations, values, linear)
    if status != SOLVED:
        return Roots(status, np.empty(0), 0, len(model.equations.led))
    return solve_by_qz(model.equations, linear.entries, criterion)


def root_criterion(model: Model) -> float:
    """Unit roots count as explosive, as in Dynare's estimation, unless the model is built with them."""
    moduli = roots(model, model.values_at(model.start)).moduli
    built_in = ((moduli > STATIONARY) & (moduli < UNIT_ROOTS)).any()
    return UNIT_ROOTS if built_in or model.options.lik_init == 2 else STATIONARY


def wandering_observables(model: Model, solution: Solution | None = None) -> list[str]:
    """Those that a unit root moves; by default at the starting values."""
    solution = solution or solve(model, model.values_at(model.start))
    if solution.status != SOLVED:
        return []
    seen, states = solution.transition[model.equations.observed], solution.transition[solution.lagged]
    impact = solution.impact[solution.lagged]
    return [
        name
        for name, row in zip(model.observables, seen, strict=True)
        if diffuse_start(np.vstack([row, states]), impact).basis.shape[1]
    ]


class Likelihood:
    """A model with a sample y (periods, observables; nan for gaps). It pickles, and is not thread-safe.

    `general` forces the general filter. `scales` (periods, shocks) multiplies the orthogonalised
    shocks period by period, and may be changed in place between evaluations. Without it, the model's own
    heteroskedastic_shocks do.
    """

    def __init__(
        self,
        model: Model,
        y: Floats,
        *,
        general: bool = False,
        scales: Floats | None = None,
        criterion: float | None = None,
    ) -> None:
        options = model.options
        y = np.array(y, dtype=np.float64, order="C")
        time = options.first_obs + np.arange(len(y), dtype=np.float64)
        self.removed = np.zeros(y.shape[1])
        """The means that `prefilter` took out of the data."""
        if options.prefilter and len(y):
            self.removed = np.nansum(y, axis=0) / np.maximum(np.isfinite(y).sum(axis=0), 1)
            y, time = y - self.removed, time - time.mean()
        self.model = model
        self.diffuse = options.lik_init == 3 and len(y) > 0 and bool(wandering_observables(model))
        self._known_sizes = options.known_sizes if scales is None and len(y) else ()
        if self._known_sizes:
            scales = np.ones((len(y), len(model.shocks)))
            self._fill_scales(scales, model.values)
        wide = options.lik_init == 2 or self.diffuse  # which is then overwritten
        # Each time that a series begins or ceases costs the fast filter a column, for a while.
        many_gaps = greatest_rank(y) > 3 * y.shape[1] + len(model.equations.lagged)
        general = bool(general or wide or scales is not None or many_gaps)
        scales = np.empty((0, len(model.shocks))) if scales is None else scales
        self.criterion = criterion or root_criterion(model)
        self.sample = compiled.Observations(
            y, time, not options.prefilter, options.presample, wide, general, scales
        )

    @property
    def compiled_whole(self) -> bool:
        """Whether the evaluators need no help from `by_period`, so that compiled loops can use them."""
        return not self.diffuse and all(each.scaled for each in self._known_sizes)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if not key.endswith("evaluator")}

    @cached_property
    def evaluator(self) -> compiled.DsgeEvaluator:
        return compiled.make_evaluator(self.model.equations, self.criterion, self.sample)

    @cached_property
    def batch_evaluator(self) -> compiled.DsgeEvaluator:
        return compiled.make_evaluator(self.model.equations, self.criterion, self.sample, BATCH)

    def by_period(self, values: Floats) -> tuple[int, Floats]:
        """The status, and each period's log density: -inf unless the status is SOLVED."""
        return self._densities(self.evaluator, values)

    def solve(self, values: Floats) -> Solution:
        w, equations = self.evaluator, self.model.equations
        self._fill_scales(self.sample.scales, values)
        status = compiled.solution(w, values)
        if status == UNDECIDED:
            compiled.decide(w)
            status = compiled.solution(w, values)
        policy = w.solver.policy[w.solver.place]
        if status != SOLVED:
            policy[:] = np.nan
        transition, impact = np.split(policy[:, compiled.policy_columns(w)], [len(equations.lagged)], axis=1)
        linear = w.linear
        return Solution(
            status, linear.steady.copy(), equations.lagged, transition, impact, linear.shock_factor.copy()
        )

    def filtered(self, values: Floats) -> FilteredState:
        """The last period's state, from which forecasts start."""
        w = self.evaluator._replace(sample=self.sample._replace(general=True))
        status, _ = self._densities(w, values)
        order = compiled.policy_columns(w)[: w.space.states]
        return FilteredState(status, w.state[order], w.space.covariance[np.ix_(order, order)])

    def shock_system(self, solution: Solution) -> tuple[ShockSystem, Floats]:
        """Of the draw that was solved last: the system in orthogonalised shocks, and the data in deviations.

        Under lik_init=2 the state before the first period has ten times the identity as covariance.
        """
        sample, linear, observed = self.sample, self.evaluator.linear, self.model.equations.observed
        rows = np.concatenate([observed, solution.lagged])
        dynamics, loading = solution.transition[rows], solution.impact[rows] @ solution.shock_factor
        scales = sample.scales.copy() if len(sample.scales) else np.ones((len(sample.y), loading.shape[1]))
        impact, basis = loading[len(observed) :] * scales[0], None
        if self.diffuse:
            basis, start = diffuse_start(dynamics, impact)
        else:
            start = (
                WIDE_START * np.eye(len(impact)) if sample.wide_start else _seen_covariance(dynamics, impact)
            )
        y = sample.y - solution.steady[observed] * sample.intercept - np.outer(sample.time, linear.trend)
        return ShockSystem(dynamics, loading, linear.noise.copy(), start, scales, basis), y

    def _fill_scales(self, scales: Floats, values: Floats) -> None:
        """As in Dynare, the first period has the usual sizes."""
        model, before = self.model, self.model.options.first_obs - 1
        for shock, first, last, number, scaled in self._known_sizes:
            usual = 1.0 if scaled else abs(values[model.names.index(f"stderr {model.shocks[shock]}")])
            scales[max(first - before - 1, 1) : max(last - before, 0), shock] = (
                number / usual if usual else 0.0
            )

    def _diffuse_densities(self, w: compiled.DsgeEvaluator, values: Floats, out: Floats) -> int:
        """The first periods in numpy, and the rest by the general filter."""
        if (solution := self.solve(values)).status != SOLVED:
            return solution.status
        densities, mean, covariance = first_periods(*self.shock_system(solution))
        compiled.start_filter(w)
        first, order = len(densities), compiled.policy_columns(w)[: w.space.states]
        w.state[order], w.space.covariance[np.ix_(order, order)] = mean, covariance
        if np.isnan(densities).any() or (first < len(out) and not compiled.resume_filter(w, first)):
            return SINGULAR_FORECAST
        out[:first], out[first:] = densities, w.densities[first:]
        out[: self.sample.presample] = 0.0
        return SOLVED if np.isfinite(out).all() else NOT_FINITE

    def _densities(self, w: compiled.DsgeEvaluator, values: Floats) -> tuple[int, Floats]:
        out = np.empty(len(self.sample.y))
        self._fill_scales(self.sample.scales, values)
        status = (self._diffuse_densities if self.diffuse else compiled.log_densities)(w, values, out)
        if status == UNDECIDED:
            compiled.decide(w)
            status = compiled.log_densities(w, values, out)
        if status != SOLVED:
            out[:] = -np.inf
        return status, out


def solve(model: Model, values: Floats) -> Solution:
    """Solve once, unit roots allowed. To solve many times, keep a `Likelihood` and call its `solve`."""
    return Likelihood(model, np.empty((0, len(model.observables))), criterion=UNIT_ROOTS).solve(values)


def _seen_covariance(dynamics: Floats, impact: Floats) -> Floats:
    """The stationary covariance, as far as the observables feel it: unit roots that they miss are fine."""
    seen, transition = np.split(dynamics, [len(dynamics) - len(impact)])
    floor = _FORGOTTEN * np.abs(seen).max(initial=0)
    return stationary_covariance(
        transition[None],
        (impact @ impact.T)[None],
        lambda power, h: (np.abs(seen @ power).max(axis=(1, 2), initial=0) <= floor) & (h > len(transition)),
    )[0]
