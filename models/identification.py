"""Shocks and parameters that the data cannot see, alone or in combination.

A Gaussian likelihood depends on the parameters through the observables' means and spectrum alone. So they
are locally identified if the Jacobian of those has full rank (Qu and Tkachenko 2012).
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from ..errors import listed
from ..kernels.compile.jit import Floats, Ints
from ..kernels.status import SOLVED
from .data.data import Data
from .likelihood import Likelihood, Solution
from .model import Model
from .priors import quantiles
from .warnings import WarningRecord

_STEP = 1e-4
"""Of the central differences, in the width of a prior's middle half."""
_NOISE = 1e-6
"""A smaller singular value, of columns of unit length, is their error."""
_NO_EFFECT = 1e-7
"""A smaller relative change in the moments, over such a width, is rounding error."""
_INVOLVED = 0.01
"""A parameter's least part in a combination for which it is named."""
_TRIES = 20
"""Draws from the prior, for a second point. A rank can fall by chance at round starting values."""
_MOST_NAMED = 8


class _Moments:
    """Of the series that have observations."""

    def __init__(self, model: Model, data: Data | None) -> None:
        self.model, count = model, len(model.observables)
        self.likelihood = Likelihood(model, np.empty((0, count)))
        self.seen = np.arange(count) if data is None else np.flatnonzero(~np.isnan(data.values).all(axis=0))
        self.observed = model.equations.observed[self.seen]
        frequencies = 6 + 2 * len(model.estimated) // max(len(self.seen), 1) ** 2
        self.lags = np.exp(-1j * np.pi * np.linspace(0.1, 0.97, frequencies) ** 2)[:, None, None]

    def transfer(self, solution: Solution, variables: Ints | slice) -> Floats:
        """(frequency, variable, shock)"""
        lagged, transition = solution.lagged, solution.transition
        states = np.linalg.solve(
            np.eye(len(lagged)) - self.lags * transition[lagged], solution.impact[None, lagged]
        )
        return np.asarray(solution.impact[variables] + self.lags * transition[variables] @ states)

    def at(self, theta: Floats) -> tuple[Floats, Floats] | None:
        """The spectrum, and the means and trends; None if there is no solution."""
        solution = self.likelihood.solve(self.model.values_at(theta))
        if solution.status != SOLVED:
            return None
        linear, root = (
            self.likelihood.evaluator.linear,
            self.transfer(solution, self.observed) @ solution.shock_factor,
        )
        means = solution.steady[self.observed] * (not self.model.options.prefilter)
        spectrum = root @ root.conj().mT + linear.noise[np.ix_(self.seen, self.seen)]
        return spectrum, np.array([means, linear.trend[self.seen]])

    def jacobian(self, theta: Floats) -> Floats | None:
        """(moment, parameter), in standard deviations of the series and widths of the priors."""
        if (centre := self.at(theta)) is None:
            return None
        deviations = np.sqrt(centre[0].diagonal(axis1=1, axis2=2).real) + 1e-150
        widths = np.diff(quantiles(self.model.prior, np.outer([0.25, 0.75], np.ones(len(theta)))), axis=0)[0]
        columns = []
        for move in np.diag(_STEP * np.minimum(widths, np.maximum(np.abs(theta), 1e-3 * widths))):
            above, below = self.at(theta + move), self.at(theta - move)
            if above is None or below is None:
                return None
            spectrum = (above[0] - below[0]) / (deviations[:, None] * deviations[:, :, None])
            means = (above[1] - below[1]) / deviations.mean(axis=0)
            columns.append(np.concatenate([spectrum.real, spectrum.imag, means], axis=None) / (2 * _STEP))
        return np.column_stack(columns)


def identification(model: Model, data: Data | None) -> Iterator[WarningRecord]:
    """Only what holds both at the starting values and at a draw from the prior."""
    if not (model.estimated and model.observables):
        return
    moments, d = _Moments(model, data), len(model.estimated)
    draws = quantiles(model.prior, np.random.default_rng(0).uniform(0.2, 0.8, (_TRIES, d)))
    draws = np.vstack([draws, model.start])
    other = next(((theta, found) for theta in draws if (found := moments.jacobian(theta)) is not None), None)
    if other is None or not len(moments.seen):
        return
    theta, jacobian = other
    jacobians = [jacobian]
    if (_is_idle(jacobian).any() or _tied(jacobian)) and (
        at_start := moments.jacobian(model.start)
    ) is not None:
        jacobians.append(at_start)
    idle = np.all([_is_idle(each) for each in jacobians], axis=0)
    names = np.array(model.estimated)
    shocks = _idle_shocks(moments, theta)
    yield from shocks
    for name in names[idle].tolist():
        if name not in (f"stderr {record.subject}" for record in shocks):
            yield WarningRecord(
                "no-effect",
                name,
                "",
                f"{name} moves no series that has observations, so its estimate is only its prior. "
                "Take it out of estimated_params, or observe a series that it moves.",
            )
    tied = min((_tied(each[:, ~idle]) for each in jacobians), key=lambda groups: sum(map(len, groups)))
    for group in (names[~idle][group].tolist() for group in tied):
        yield WarningRecord(
            "unidentified",
            group[0],
            "",
            f"{_both(group)} are identified only in combination: one can change and the rest make up for "
            "it, with the same likelihood, so only the priors tell them apart. Fix one of them by "
            "model.calibrate.",
        )


def _is_idle(jacobian: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.abs(jacobian).max(axis=0) < _NO_EFFECT)


def _both(names: Sequence[str]) -> str:
    return f"{listed(names[:-1], _MOST_NAMED)} and {names[-1]}"


def _tied(jacobian: Floats) -> list[Ints]:
    """The sets of parameters that share a direction in which the moments do not change."""
    columns = jacobian / np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    _, sizes, directions = np.linalg.svd(columns, full_matrices=False)
    null = directions[sizes < _NOISE]
    count, labels = connected_components(np.abs(null.T @ null) > _INVOLVED**2)
    groups = (np.flatnonzero(labels == label) for label in range(count))
    return [group for group in groups if len(group) > 1]


def _idle_shocks(moments: _Moments, theta: Floats) -> list[WarningRecord]:
    """Those with a variance that move no observable, as one does whose variable is linearised away."""
    model, records = moments.model, []
    solution = moments.likelihood.solve(model.values_at(theta))
    effects = np.abs(moments.transfer(solution, slice(None))).max(axis=0)
    for k, shock in enumerate(model.shocks):
        moved = effects[:, k] > 1e-12 * effects[:, k].max()
        if moved[model.equations.observed].any() or not solution.shock_factor[k].any():
            continue
        message = f"at first order {shock} moves no observable"
        if f"stderr {shock}" in model.estimated:
            message += f", so stderr {shock} is not estimated: its posterior is its prior"
        variables = np.flatnonzero(moved[: model.declared])
        if levels := _set_by(moments, theta, variables):
            names = listed([model.variables[i] for i in variables], _MOST_NAMED)
            cure = (
                f"If {names} is meant as a drifting coefficient, it does not drift: the linearised model "
                f"holds it at its steady state. Drift comes from estimating {listed(levels, _MOST_NAMED)} "
                f"at each date, so remove {shock}."
            )
        else:
            cure = "Remove it, or observe a series that it moves."
        records.append(WarningRecord("no-effect", shock, "", f"{message}. {cure}"))
    return records


def _set_by(moments: _Moments, theta: Floats, variables: Ints) -> list[str]:
    """The parameters that set those variables' steady state: the estimated ones, if any do."""
    model, values = moments.model, moments.model.values_at(theta)
    steady, found = moments.likelihood.solve(values).steady[variables], []
    for place, name in enumerate(model.names):
        moved = moments.likelihood.solve(values + _STEP * (np.arange(len(values)) == place))
        if moved.status == SOLVED and (np.abs(moved.steady[variables] - steady) > 1e-4 * _STEP).any():
            found.append(name)
    return [name for name in found if name in model.estimated] or found
