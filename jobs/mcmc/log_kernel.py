"""Maximise a log posterior kernel by BFGS, with a line search.

The search moves in unbounded coordinates. With no Jacobian its peak is that of the kernel in the
model's own parameters, and with one that of the density in those coordinates. The weighted outer product of
the periods' scores is a good first guess of the curvature, which BFGS then refines. The scores take an
evaluation for each parameter, and the gradient only a few in all if the target has an adjoint.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...kernels.compile.jit import Floats
from ...kernels.mcmc.coordinates import Coordinates, convert
from ...kernels.mcmc.priors import FLAT, NORMAL, UNIFORM, Prior
from ...models.priors import central_band, quantiles
from .multistart import Optimum
from .target import HasAdjoint, Target
from .walls import along_wall, wall_normal

ON_BOUND = 0.003
"""Within so many prior scales of a bound, a parameter counts as on it."""
_DIFFERENCE = 1e-6
_STRETCH_STEP = 1e-4
"""For central differences of the coordinates, which it gives to nine digits."""
_GRADIENT_COST = 3
"""The evaluations for which an adjoint gradient counts."""
_FAR = 2.0
"""After a greater gain, in log points, the peak is far off and old curvature is worse than none."""
_GUESS_EVERY = 5
"""With an adjoint a guess of the curvature costs ten gradients, so it serves at least so many steps."""
_LONGEST_STEP = 2.0
"""In any one coordinate, where a step of one is large."""
_JAMMED = 0.1
"""A step that a wall cuts to less than this share is tried again along the wall."""
_ITERATIONS = 300
_TOLERANCE, _ROUGH_TOLERANCE = 1e-4, 3e-3
"""The search ends after three gains in a row that are smaller, in log points: of a kernel, and of a
density."""
_PERSISTENT = (-2.2, 3.4)
"""The range, in normal scores of its prior, from which a start draws a parameter between -1 and 1. Such
are the shocks' ARMA terms, which make most second peaks, often far out in the prior's upper tail."""
_OTHERS = (0.1, 0.9)
"""The quantiles between which it draws any other."""
_REDRAWN = (0.1, 0.4)
"""The range of the share of the parameters that a start near a peak draws anew."""
_HOP = (2.0, 4.5)
"""The range of the length of a hop from a peak, in the peak's own standard deviations. Some peaks are found
from no wide start, but lie a few deviations from one that is."""
_PRIOR_DRAWS = 100
"""Tried for a random start."""


def prior_scale(prior: Prior) -> Floats:
    """Half the central 68% of each prior, which is finite even where the variance is not."""
    low, high = central_band(prior)
    return np.asarray((high - low) / 2)


def inside(prior: Prior, theta: Floats, share: float = ON_BOUND) -> Floats:
    """`theta`, moved to at least `share` prior scales from its bounds."""
    margin = share * prior_scale(prior)
    return np.clip(theta, prior.lower + margin, prior.upper - margin)


def free_coordinates(prior: Prior, lower: Floats, upper: Floats) -> Coordinates:
    """Coordinates that take `lower` and `upper` to infinity, in which a step of one is large."""
    free = np.isinf(lower) & np.isinf(upper)
    return Coordinates(lower, upper, np.where(free, prior_scale(prior), 1.0))


def smooth_coordinates(prior: Prior) -> Coordinates:
    """Coordinates that stretch only the ends of a beta, gamma or like prior's own support.

    Stretching a bound at which the density does not vanish would make a long tail in which chains
    stick. A draw beyond such a bound is rejected instead, which costs no evaluation.
    """
    cut = np.isin(prior.shape, (FLAT, UNIFORM, NORMAL))
    return free_coordinates(prior, np.where(cut, -np.inf, prior.left), np.where(cut, np.inf, prior.right))


def stretch(coordinates: Coordinates, x: Floats) -> Floats:
    """The derivative of each parameter in its coordinate."""
    below, above = convert(coordinates, np.array([x - _STRETCH_STEP, x + _STRETCH_STEP]), False)
    return np.asarray((above - below) / (2 * _STRETCH_STEP))


class Point(NamedTuple):
    """Of a search, with the log kernel and the periods' densities there."""

    x: Floats
    value: float
    densities: Floats


class LogKernel:
    """One fit's log kernel in unbounded coordinates: an `Objective`. It counts its likelihoods."""

    def __init__(self, target: Target, weights: Floats, density: bool = False) -> None:
        """With `density`, the log Jacobian of the coordinates is added, up to a constant."""
        self.target, self.weights, self.start, self.density = target, weights, target.start, density
        self.coordinates = free_coordinates(target.prior, target.prior.lower, target.prior.upper)
        self.scale = prior_scale(target.prior)
        self.adjoint = target if isinstance(target, HasAdjoint) else None
        self.evaluations = 0

    def parameters(self, x: Floats) -> Floats:
        return convert(self.coordinates, np.atleast_2d(x), False)

    def position(self, theta: Floats) -> Floats:
        return convert(self.coordinates, np.atleast_2d(theta), True)[0]

    def at(self, thetas: Floats) -> tuple[Floats, Floats]:
        """The log kernel and the periods' densities of each row."""
        found = self.target.evaluate(thetas)
        self.evaluations += int((found.priors > -np.inf).sum())
        kernels = found.kernels(self.weights)
        if self.density:
            with np.errstate(divide="ignore"):
                kernels += sum(
                    np.log(room.clip(0.0)).sum(axis=1, where=np.isfinite(room)) for room in self._room(thetas)
                )
        return kernels, found.densities

    def _room(self, thetas: Floats) -> tuple[Floats, Floats]:
        """Above the lower bounds, and below the upper."""
        return thetas - self.coordinates.lower, self.coordinates.upper - thetas

    def scores(self, x: Floats, value: float, densities: Floats) -> tuple[Floats, Floats]:
        """The kernel's gradient in x, and each period's score, (parameter, period), by one-sided differences.

        `value` and `densities` are those at x. A score is the gradient of a period's log density, with
        no weight and no prior. A parameter that cannot move either way has zeros.
        """
        steps = np.full(len(x), _DIFFERENCE)
        values, moved = self.at(self.parameters(x + np.diag(steps)))
        if (outside := np.isinf(values)).any():
            steps[outside] *= -1
            values[outside], moved[outside] = self.at(self.parameters(x + np.diag(steps))[outside])
            stuck = np.isinf(values)
            values[stuck], moved[stuck] = value, densities
        return (values - value) / steps, (moved - densities) / steps[:, None]

    def exact_gradient(self, theta: Floats) -> Floats | None:
        """In the model's own parameters; None unless the target has an adjoint that is finite there."""
        if self.adjoint is None:
            return None
        self.evaluations += _GRADIENT_COST
        slopes = self.adjoint.gradient(theta, self.weights).slopes
        if self.density:
            above, below = self._room(theta)
            slopes = slopes + 1 / above - 1 / below
        return slopes if np.isfinite(slopes).all() else None

    def gradient(self, x: Floats, value: float, densities: Floats) -> Floats:
        """In x: by the adjoint, or else by differences."""
        exact = self.exact_gradient(self.parameters(x)[0])
        return self.scores(x, value, densities)[0] if exact is None else exact * stretch(self.coordinates, x)

    def slopes(self, x: Floats, value: float, densities: Floats) -> tuple[Floats, Floats]:
        """The gradient, and a positive definite guess of minus the Hessian.

        Far from the peak the scores' outer product overstates the curvature in proportion to the
        misfit, so there it is scaled down, and a ridge turns the step towards steepest ascent.
        """
        gradient, scores = self.scores(x, value, densities)
        steepest = np.abs(gradient).max()
        curvature = (scores * self.weights) @ scores.T / (1 + 4 * steepest / self.weights.sum())
        of_prior = np.minimum(np.abs(stretch(self.coordinates, x)) / self.scale, 5.0) ** 2
        ridge = of_prior + np.abs(gradient) + 0.1 * steepest + 1e-9 * np.diag(curvature) + 1e-4
        return gradient, curvature + np.diag(ridge)

    def line_search(self, here: Point, step: Floats, gradient: Floats) -> tuple[Point | None, bool]:
        """A sufficiently higher point along `step`, by backtracking, or further out while it keeps rising.

        With whether a wall has jammed the step.
        """
        (x, value, _), slope, best, jammed = here, float(gradient @ step), None, False
        length = whole = min(1.0, _LONGEST_STEP / max(np.abs(step).max(), 1e-300))
        for _ in range(20):
            if not length * slope > 1e-12 * (1 + abs(value)):  # no gain would show above rounding
                break
            (reached,), (densities,) = self.at(self.parameters(x + length * step))
            if best is not None and reached <= best.value:
                break
            if reached > value + 1e-4 * length * slope:
                best = Point(x + length * step, reached, densities)
                if reached - value < 0.7 * length * slope or 2 * length * np.abs(step).max() > _LONGEST_STEP:
                    break
                length *= 2
            else:
                length *= max(0.2, 0.5 * length * slope / (length * slope + value - reached))
                jammed |= reached == -np.inf and length < _JAMMED * whole
        return best, jammed

    def ascend(
        self, here: Point, gradient: Floats, curvature: Floats, wall: Floats | None
    ) -> tuple[Point | None, Floats | None]:
        """One quasi-Newton step, and the normal of the `wall` that was last met."""
        best, jammed = self.line_search(
            here, np.asarray(np.linalg.solve(curvature, gradient), float), gradient
        )
        for measure in (False, True):
            if jammed and measure:
                wall = wall_normal(lambda xs: self.heights(self.parameters(xs)) > -np.inf, here.x)
            if jammed and wall is not None:
                beside, jammed = self.line_search(here, along_wall(wall, gradient, curvature), gradient)
                best = beside if beside and (best is None or beside.value > best.value) else best
        return best, wall

    def first_solved(self, *thetas: Floats) -> Point:
        """The first at which the model solves, or else the last."""
        for theta in thetas:
            x = self.position(theta)
            (value,), (densities,) = self.at(self.parameters(x))
            if np.isfinite(value):
                break
        return Point(x, value, densities)

    def heights(self, thetas: Floats) -> Floats:
        return self.at(thetas)[0]

    def candidates(self, random: np.random.Generator, near: Floats | None) -> Iterator[Floats]:
        """Wide draws from the prior, for all parameters or for some of `near`; or as often, hops from it."""
        if near is not None and random.random() < 0.5:
            return self._hops(random, near)
        return self._redrawn(random, near)

    def _redrawn(self, random: np.random.Generator, near: Floats | None) -> Iterator[Floats]:
        """Late ones go towards the start."""
        prior, d = self.target.prior, len(self.start)
        persistent = (prior.lower >= -1) & (prior.upper <= 1)
        for attempt in range(_PRIOR_DRAWS):
            levels = np.where(persistent, ndtr(random.uniform(*_PERSISTENT, d)), random.uniform(*_OTHERS, d))
            theta = quantiles(prior, levels)
            if near is not None:
                redrawn = random.permutation(d) < random.uniform(*_REDRAWN) * d
                theta = np.where(redrawn, theta, near)
            yield self.start + 0.9 ** max(attempt - 20, 0) * (theta - self.start)

    def _hops(self, random: np.random.Generator, near: Floats) -> Iterator[Floats]:
        """Draws from the normal approximation at `near`, widened: basin hopping (Wales and Doye 1997)."""
        peak = self.first_solved(inside(self.target.prior, near), near)
        if np.isfinite(peak.value):
            roots, axes = np.linalg.eigh(self.slopes(*peak)[1])
            for _ in range(_PRIOR_DRAWS):
                z = random.uniform(*_HOP) * random.standard_normal(len(near))
                yield self.parameters(peak.x + axes @ (z / np.sqrt(np.maximum(roots, 1.0))))[0]

    def maximise(self, start: Floats, random: np.random.Generator) -> Optimum:
        """The peak above `start`. Its height is -inf if the model does not solve there."""
        self.evaluations = 0
        # On a bound the gradient would vanish.
        here, wall = self.first_solved(inside(self.target.prior, start), start), None
        if not np.isfinite(here.value):
            return Optimum(start, -np.inf, self.evaluations)
        gradient, curvature = self.slopes(*here)
        age = idle = 0  # steps since the curvature was guessed, and small gains in a row
        for _ in range(_ITERATIONS):
            found, wall = self.ascend(here, gradient, curvature, wall)
            if found is None:
                if age == 0:
                    break
                gradient, curvature = self.slopes(*here)
                age = 0
                continue
            moved, gain, before, here = found.x - here.x, found.value - here.value, gradient, found
            idle = idle + 1 if gain < (_ROUGH_TOLERANCE if self.density else _TOLERANCE) else 0
            if idle == 3:
                break
            age += 1
            if gain > _FAR and (self.adjoint is None or age >= _GUESS_EVERY):
                gradient, curvature = self.slopes(*here)
                age = 0
            else:
                gradient = self.gradient(*here)
                curvature = _bfgs(curvature, moved, before - gradient)
        return Optimum(self.parameters(here.x)[0], float(here.value), self.evaluations)


def _bfgs(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = curvature @ step
    along, seen = step @ expected, step @ change
    if seen < 0.2 * along:
        share = 0.8 * along / (along - seen)
        change = share * change + (1 - share) * expected
    return np.asarray(
        curvature - np.outer(expected, expected) / along + np.outer(change, change) / (step @ change)
    )
