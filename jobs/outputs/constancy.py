"""The table `constancy`: which parameters drift, by a score test at the constant fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...hpc.plan import Plan, Reader
from ...kernels.compile.jit import Floats
from ...kernels.constancy import Scores, multipliers, p_values, score_test
from ...models.data.data import Data
from ...models.likelihood import Likelihood
from ...models.model import Model
from ...models.scores import gauss_newton
from ..columns import Columns, Tables, stack
from ..estimates import Done, Fit
from ..mcmc.log_kernel import LogKernel
from ..mcmc.multistart import search
from ..mcmc.target import target_of
from ..seeds import generator

CONSTANCY = "constancy"
LEVEL = 0.05
"""At which a drift is called found."""
VOLATILITY, STRUCTURE = "volatility", "structure"
_COLUMNS = (
    *("parameter", "kind", "statistic", "p", "p_adjusted", "direction", "likeliest_date"),
    *("before", "after", "alike"),
)
NO_TEST: Columns = dict.fromkeys(_COLUMNS, ())
"""The rows of a run that has no constant fit yet."""
_ALIKE, _MOST_ALIKE = 0.7, 3
"""The least correlation between the scores of parameters that are named together."""
_ONLY_A_SIZE = 1e-3
"""A parameter is a shock's size by another name, if the sizes explain all but this share of its scores."""
_RESTARTS = 4
"""Of the search for a mode, in a run that has none."""


class Tested(NamedTuple):
    """Some parameters, and what the test needs to be told of each."""

    names: Sequence[str]
    values: Floats
    """The constant estimates."""
    sizes: NDArray[np.bool_]
    """Whether each is a volatility."""
    alike: Sequence[str]
    scores: Scores


def alike(names: Sequence[str], tested: Floats) -> list[str]:
    """For each parameter of a design, the others whose drift would look most like its own."""
    columns = tested.reshape(-1, len(names))
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    likeness = np.abs(columns.T @ columns) - np.eye(len(names))
    nearest = np.argsort(-likeness, axis=1, kind="stable")[:, :_MOST_ALIKE]
    return [
        "; ".join(names[k] for k in own if row[k] >= _ALIKE)
        for own, row in zip(nearest, likeness, strict=True)
    ]


def constancy_rows(
    tested: Tested, dates: Sequence[str], bounds: tuple[Floats, Floats] | None = None
) -> Columns:
    """Squares of volatilities are what the scores average, so their steps are taken in those."""
    scores, values = tested.scores, tested.values
    steps = np.array([scores.before, scores.after])
    sizes = np.sign(values) * np.sqrt((values**2 + 2 * values * steps).clip(0))
    levels = np.where(tested.sizes, sizes, values + steps).clip(*bounds or (-np.inf, np.inf))
    made = np.isfinite(scores.statistic)
    columns = (
        np.array(tested.names, object),
        np.where(tested.sizes, VOLATILITY, STRUCTURE).astype(object),
        scores.statistic,
        *p_values(scores),
        np.where(made, np.where(scores.after > 0, "rise", "fall"), "").astype(object),
        np.where(made, np.array(dates, object)[scores.split], ""),
        *np.where(made, levels, np.nan),
        np.array(tested.alike, object),
    )
    return dict(zip(_COLUMNS, columns, strict=True))


def model_constancy(model: Model, data: Data, theta: Floats, seed: int) -> Columns:
    """At a peak of the constant posterior.

    Scores are quadratic in the data, so a drift in the shocks' variances moves their means along the
    variances' own scores. A structural parameter is tested on what those do not explain (Neyman 1959).
    Every shock and measurement error counts, estimated or not.
    """
    values, d = model.values_at(theta), len(theta)
    sizes = [i for i, name in enumerate(model.names) if name.startswith("stderr ") and values[i]]
    places = list(dict.fromkeys([*model.positions, *sizes]))
    design, residuals = gauss_newton(Likelihood(model, data.values), values, places)
    of_sizes, own = design[..., np.isin(places, sizes)], design[..., :d]
    apart = np.empty_like(own)
    patterns = np.unique(np.isnan(data.values), axis=0, return_inverse=True)[1].ravel()
    for periods in (patterns == pattern for pattern in range(patterns.max() + 1)):
        x, y = (part[periods].reshape(-1, part.shape[2]) for part in (of_sizes, own))
        apart[periods] = own[periods] - of_sizes[periods] @ _slopes(x, y)
    is_size = np.square(apart).sum(axis=(0, 1)) < _ONLY_A_SIZE**2 * np.square(own).sum(axis=(0, 1))
    is_size |= np.isin(model.positions, sizes)
    columns = np.where(is_size, own, apart)
    scores = score_test(design, columns, residuals, multipliers(len(data), generator(seed, CONSTANCY)))
    tested = Tested(model.estimated, theta, is_size, alike(model.estimated, columns), scores)
    return constancy_rows(tested, data.dates, (model.prior.lower, model.prior.upper))


def _slopes(x: Floats, y: Floats) -> Floats:
    """By least squares, whatever the scales of x's columns."""
    lengths = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    return np.asarray(np.linalg.lstsq(x / lengths, y, rcond=1e-5)[0] / lengths[:, None])


def constant_mode(model: Model, data: Data, seed: int) -> Floats:
    kernel = LogKernel(target_of(model, data.values), np.ones(len(data)))
    return search(kernel, generator(seed, f"{CONSTANCY}, mode"), start=model.start, restarts=_RESTARTS).theta


@dataclass(frozen=True)
class Constancy:
    """An `Output` that needs no task: it takes about a second, and so serves the runs of any release."""

    model: Model
    data: Data
    fit: Fit | None
    """The posterior with constant parameters, if the run has one."""
    seed: int

    def plan(self, plan: Plan, done: Done) -> None:
        pass

    def tables(self, store: Reader) -> Tables:
        return {CONSTANCY: lambda: stack([self._rows(store)])}

    def _rows(self, store: Reader) -> Columns:
        mode = self.fit.mode(store) if self.fit else constant_mode(self.model, self.data, self.seed)
        return NO_TEST if mode is None else model_constancy(self.model, self.data, mode, self.seed)
