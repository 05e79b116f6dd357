"""One evaluation: values to matrices, the solution, the stationary covariance and the filter.

An evaluator holds one draw or a batch (compile/vectors.py). Its user calls `empty`, then `load` for each
draw, then `evaluate`, and reads each `result`. A draw's result is the same to the last bit in any company.
"""

from typing import NamedTuple

import numpy as np

from ..compile.jit import Floats, Ints, compact_kernel, noalloc_kernel, shared_kernel
from ..compile.vectors import (
    View,
    anywhere,
    by_draw,
    corner,
    draws_in,
    elements,
    magnitude,
    numbers,
    view,
    where,
)
from ..status import NONSTATIONARY, NOT_FINITE, OUT_OF_BOUNDS, SINGULAR_FORECAST, SOLVED
from .chandrasekhar import chandrasekhar, greatest_rank
from .equations import Equations, Linearised, allocate, linearise
from .identities import load_identities
from .kalman import general_filter
from .qz import solve_by_qz
from .solver import UNDECIDED, Solver, lagged_columns, make_solver, solve
from .statespace import (
    StateSpace,
    forget_zeros,
    load_solution,
    make_state_space,
    predict_covariance,
    set_innovation,
    stationary_covariance,
)

WIDE_START = 10.0
"""Dynare's first forecast variance under lik_init=2."""


class Observations(NamedTuple):
    y: Floats
    """(periods, series), with nan for gaps."""
    time: Floats
    """What multiplies the observation trends in each period."""
    intercept: bool
    """Whether the steady state is subtracted; not if the data were demeaned."""
    presample: int
    """Periods that only start the filter: their log densities are given as zero."""
    wide_start: bool
    general: bool
    """Use the general filter. A wide start and `scales` need it, and many gaps are quicker with it."""
    scales: Floats
    """(periods, shocks) multipliers of the shocks, or no rows. The start is stationary at the first."""


class Loaded(NamedTuple):
    """What the later stages need of each draw's `Linearised`."""

    entries: Floats
    steady: Floats
    shock_factor: Floats
    noise: Floats
    trend: Floats


class DsgeEvaluator(NamedTuple):
    """A model, a sample and all the space that an evaluation needs."""

    equations: Equations
    linear: Linearised
    """Of the draw that was loaded last."""
    loaded: Loaded
    solver: Solver
    space: StateSpace
    sample: Observations
    deviations: Floats
    state: Floats
    """The last filtered state, after the general filter."""
    densities: Floats
    status: Floats
    """One element."""
    decided: Ints
    """Whether `decide` has just finished the solutions."""


def make_evaluator(
    equations: Equations, criterion: float, sample: Observations, draws: int = 1
) -> DsgeEvaluator:
    solver, linear = make_solver(equations, criterion, draws), allocate(equations)
    rank = 0 if sample.general else greatest_rank(sample.y)
    space = make_state_space(equations, solver, rank, draws)
    parts = (getattr(linear, name) for name in Loaded._fields)
    return DsgeEvaluator(
        equations,
        linear,
        Loaded._make(part if draws == 1 else elements(part.shape, draws) for part in parts),
        solver,
        space,
        sample,
        elements(sample.y.shape, draws),
        elements((space.states,), draws),
        elements((len(sample.y),), draws),
        elements((1,), draws),
        np.zeros(1, dtype=np.int64),
    )


def policy_columns(w: DsgeEvaluator) -> Ints:
    """The columns of the solver's policy that belong to x(-1)[lagged], then those of the shocks."""
    lagged = lagged_columns(w.solver, w.equations)
    return np.concatenate([lagged, w.solver.shift.shape[1] + np.arange(w.equations.shocks)])


def decide(w: DsgeEvaluator) -> None:
    """Solve by QZ what is UNDECIDED. The call that said so, made again, takes up the answers."""
    equations, solver = w.equations, w.solver
    for status, entries, policy in zip(
        *map(by_draw, (w.status, w.loaded.entries, solver.policy)), strict=True
    ):
        if status[0] != UNDECIDED:
            continue
        found = solve_by_qz(equations, entries, solver.criterion)
        status[0] = found.status
        if found.policy is None:
            continue
        policy[:] = 0.0
        policy[np.ix_(solver.place, policy_columns(w))] = found.policy
        transition = policy[: equations.variables, : len(solver.states)]
        if np.abs(transition * (1 - solver.reach)).sum() <= 1e-9 * np.abs(transition).sum():
            transition *= solver.reach
        else:
            # A later block's explosive root pins down an earlier block, as in the fiscal theory of the
            # price level. The solution is then not triangular.
            forget_zeros(w.space)
    w.decided[0] = True


@noalloc_kernel
def empty(w: DsgeEvaluator) -> bool:
    """Make room for new draws; or return False, if the present ones have just been to `decide`."""
    if w.decided[0]:
        w.decided[0] = False
        return False
    view(w.status)[0, 0] = OUT_OF_BOUNDS
    return True


@noalloc_kernel
def set_aside(w: DsgeEvaluator, draw: int) -> None:
    """Free one draw's place."""
    numbers(w.status)[0, draw] = OUT_OF_BOUNDS


@compact_kernel
def _scatter(out: View, draw: int, source: View, size: int) -> None:
    for j in range(size):
        numbers(out)[0, j * draws_in(out) + draw] = source[0, j]


@noalloc_kernel
def load(w: DsgeEvaluator, draw: int, values: Floats) -> int:
    """Linearise, and return a status. Unless it is SOLVED, the draw's place stays free."""
    linear, loaded = w.linear, w.loaded
    status = linearise(w.equations, values, linear)
    numbers(w.status)[0, draw] = UNDECIDED if status == SOLVED else status
    if draws_in(w.status) > 1:
        _scatter(loaded.entries, draw, linear.entries, linear.entries.size)
        _scatter(loaded.steady, draw, linear.steady, linear.steady.size)
        _scatter(loaded.shock_factor, draw, linear.shock_factor, linear.shock_factor.size)
        _scatter(loaded.noise, draw, linear.noise, linear.noise.size)
        _scatter(loaded.trend, draw, linear.trend, linear.trend.size)
    return status


@shared_kernel
def solve_loaded(w: DsgeEvaluator) -> bool:
    """Fill `w.solver.policy`. False if a draw is left UNDECIDED: see `decide`."""
    status = view(w.status)
    status[0, 0] = solve(w.solver, w.loaded.entries, status[0, 0])
    return not anywhere(status[0, 0] == UNDECIDED)


@compact_kernel
def detrend(out: View, sample: Observations, observed: Ints, steady: View, trend: View) -> None:
    """The data's deviations from the steady state and the observation trends."""
    for j, variable in enumerate(observed):
        level = steady[0, variable] * (1.0 if sample.intercept else 0.0)
        for t in range(len(sample.y)):
            out[t, j] = sample.y[t, j] - level - trend[0, j] * sample.time[t]


@shared_kernel
def start_filter(w: DsgeEvaluator) -> int:
    """After the solution: fill the state space, the first period's covariance and the deviations.

    Returns the first draw's status.
    """
    space, sample, loaded, status = w.space, w.sample, w.loaded, view(w.status)
    load_solution(space, w.solver.policy, loaded.shock_factor)
    set_innovation(space, loaded.noise, sample.scales, 0)
    if sample.wide_start:
        joint, noise = view(space.joint), view(loaded.noise)
        for i, row in enumerate(space.source):
            for j, column in enumerate(space.source):
                joint[i, j] = WIDE_START if row == column >= 0 else 0.0
                if max(i, j) < space.series:
                    joint[i, j] += noise[i, j]
    else:
        solved = status[0, 0] == SOLVED
        stationary = stationary_covariance(space, solved, w.solver.criterion > 1.0)
        status[0, 0] = where(solved & ~stationary, NONSTATIONARY, status[0, 0])
        predict_covariance(space)
    detrend(w.deviations, sample, w.equations.observed, loaded.steady, loaded.trend)
    return status_of(w, 0)


@shared_kernel
def run_filter(w: DsgeEvaluator) -> None:
    """After `start_filter`: each period's log density."""
    sample, out, status = w.sample, view(w.densities), view(w.status)
    left = status[0, 0] == SOLVED
    if anywhere(left) and not sample.general:
        load_identities(w.space.identities, w.loaded.entries)
        left &= ~chandrasekhar(w.space, left, sample.y, w.deviations, out)
    if anywhere(left):
        state = view(w.state)
        for i in range(w.space.states):
            state[0, i] = view(w.space.zeros)[0, 0]
        left &= ~general_filter(
            w.space, left, sample.y, w.deviations, w.loaded.noise, sample.scales, w.state, out
        )
    status[0, 0] = where(left, SINGULAR_FORECAST, status[0, 0])
    for t in range(len(sample.y)):
        if t < sample.presample:
            out[0, t] = 0.0
        lost = (status[0, 0] == SOLVED) & ~(magnitude(out[0, t]) < np.inf)
        status[0, 0] = where(lost, NOT_FINITE, status[0, 0])


@shared_kernel
def resume_filter(w: DsgeEvaluator, first: int) -> bool:
    """Of one draw: the log densities from a period on, given the state before it in `state` and
    `space.covariance`.

    False if a forecast's covariance is singular.
    """
    space, sample, noise = w.space, w.sample, w.loaded.noise
    set_innovation(space, noise, sample.scales, first)
    predict_covariance(space)
    errors, out = corner(w.deviations, first, 0), corner(w.densities, 0, first)
    going = view(w.status)[0, 0] == SOLVED
    return anywhere(
        general_filter(space, going, sample.y[first:], errors, noise, sample.scales[first:], w.state, out)
    )


@noalloc_kernel
def evaluate(w: DsgeEvaluator) -> bool:
    """Solve and filter what is loaded. False if a draw is left UNDECIDED: see `decide`."""
    if not solve_loaded(w):
        return False
    if anywhere(view(w.status)[0, 0] == SOLVED):
        start_filter(w)
        run_filter(w)
    return True


@noalloc_kernel
def status_of(w: DsgeEvaluator, draw: int) -> int:
    return int(numbers(w.status)[0, draw])


@noalloc_kernel
def result(w: DsgeEvaluator, draw: int, out: Floats) -> int:
    """A draw's status; and if that is SOLVED, each period's log density into `out`."""
    status = status_of(w, draw)
    for t in range(len(out) if status == SOLVED else 0):
        out[t] = numbers(w.densities)[0, t * draws_in(w.densities) + draw]
    return status


@noalloc_kernel
def solution(w: DsgeEvaluator, values: Floats) -> int:
    """Of one draw: fill `w.linear` and `w.solver.policy`. Returns a status, or UNDECIDED: see `decide`."""
    if empty(w):
        load(w, 0, values)
    solve_loaded(w)
    return int(w.status[0])


@compact_kernel
def solve_alone(w: DsgeEvaluator, draw: int, single: DsgeEvaluator, values: Floats) -> int:
    """Solve one loaded draw of a batch by a one-draw evaluator, for a fraction of the batch's cost."""
    numbers(w.status)[0, draw] = status = solution(single, values)
    policy, own = w.solver.policy, single.solver.policy
    shocks, own_shocks = w.solver.shift.shape[1], single.solver.shift.shape[1]
    for i in range(w.equations.variables if status == SOLVED else 0):
        _scatter(corner(policy, i, 0), draw, corner(own, i, 0), w.space.states)
        _scatter(corner(policy, i, shocks), draw, corner(own, i, own_shocks), w.equations.shocks)
    return status


@noalloc_kernel
def log_densities(w: DsgeEvaluator, values: Floats, out: Floats) -> int:
    """Of one draw: each period's log density into `out`. Returns a status, or UNDECIDED: see `decide`."""
    if empty(w):
        load(w, 0, values)
    evaluate(w)
    return result(w, 0, out)
