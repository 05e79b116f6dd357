"""What is reported of a VAR's draws, and what each number is called.

Each group of quantities is an array (draw, quantity), with nan in the rows of the draws that it
leaves out, and a list of labels in the same order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ....kernels.var import dynamics
from ....kernels.var.conjugate import Draws, inverse_lower
from ....kernels.var.regression import Floats
from ...outputs.choices import SIZES
from .estimator import LocalPosterior, VarEstimator
from .stability import needs_stability

PARAMETERS = ("coefficients", "deviations", "structure")
"""The groups that make up the table `posterior`."""


class Measure(NamedTuple):
    measure: str
    variable: str
    horizon: int | None = None


@dataclass(frozen=True)
class Quantities:
    """Variables and shocks are positions in the VAR."""

    variables: tuple[int, ...]
    shocks: tuple[int, ...]
    horizon: int
    """The last of the responses; impact is 0."""
    horizons: tuple[int, ...]
    """Of variance shares and persistence; 1 is the period of impact."""
    cumulated: tuple[int, ...]
    activism: tuple[int, int] | None
    """The policy rate, and inflation."""
    drop_unstable: bool

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(sorted(self.variables), 2))

    def labels(self, estimator: VarEstimator) -> dict[str, Sequence[object]]:
        """By group. Coefficients are those of the longest lag length."""
        names = estimator.variables
        variables, shocks = [names[i] for i in self.variables], [names[i] for i in self.shocks]
        pairs = [f"{names[i]}, {names[j]}" for i, j in self.pairs]
        return {
            **parameter_names(estimator),
            "structure": [
                *(f"corr {pair}" for pair in pairs),
                *(f"structural stderr {name}" for name in variables),
                *(f"{names[j]}: {names[i]}(0)" for i, j in self.pairs),
            ],
            "measures": [
                *(Measure(*label) for label in product(["trend", "sd"], variables)),
                *(Measure(*label) for label in product(["persistence"], variables, self.horizons)),
                *([Measure("activism", names[self.activism[0]])] if self.activism else []),
            ],
            "responses": list(product(shocks, variables, SIZES, range(self.horizon + 1))),
            "shares": list(product(shocks, variables, self.horizons)),
        }

    def numbers(self, estimator: VarEstimator, with_coefficients: bool) -> int:
        """Roughly how many numbers are kept of each draw."""
        m, shown = len(estimator.variables), len(self.variables)
        coefficients = m * estimator.width * (with_coefficients or estimator.drift(max(estimator.lags)).mixed)
        return (
            coefficients
            + m
            + shown * (shown + len(self.shocks) * (2 * self.horizon + 2 + len(self.horizons)))
        )

    def of(self, draws: Draws, posterior: LocalPosterior) -> dict[str, Floats]:
        """Every group but the coefficients."""
        stable = dynamics.stable(draws.coefficients, posterior.lags)
        paths = dynamics.responses(*draws, posterior.lags, max(self.horizon, *self.horizons), self.variables)
        by_shock = np.square(paths).cumsum(axis=1)[:, np.array(self.horizons) - 1]
        total = by_shock.sum(axis=-1)
        groups = {
            "deviations": deviations(draws.factor),
            "structure": self._structure(draws.factor),
            "measures": self._measures(Draws(*(part[stable] for part in draws)), posterior, total[stable]),
            "responses": self._responses(paths, draws.factor),
            "shares": (by_shock[..., self.shocks] / total[..., None]).transpose(0, 3, 2, 1),
        }
        measures = np.full((len(stable), groups["measures"].shape[1]), np.nan)
        measures[stable], groups["measures"] = groups["measures"], measures
        for name, values in groups.items():
            if needs_stability(name, self.drop_unstable):
                values[~stable] = np.nan
        return {name: values.reshape(len(stable), -1) for name, values in groups.items()}

    def _structure(self, factor: Floats) -> Floats:
        """Correlations, and the recursive form: each shock's size, and each error on those before it."""
        first, second = np.array(self.pairs, dtype=int).reshape(-1, 2).T
        rows = factor / deviations(factor)[..., None]
        sizes, size = factor.diagonal(axis1=1, axis2=2), max(self.variables) + 1
        relations = -sizes[:, second] * inverse_lower(factor[:, :size, :size])[:, second, first]
        return np.hstack(
            [(rows[:, first] * rows[:, second]).sum(axis=-1), sizes[:, self.variables], relations]
        )

    def _measures(self, draws: Draws, posterior: LocalPosterior, forecast_variances: Floats) -> Floats:
        lags, m = posterior.lags, draws.factor.shape[-1]
        trends = dynamics.unconditional_mean(draws.coefficients, lags, posterior.others)[:, self.variables]
        variances = dynamics.unconditional_covariance(*draws, lags)[:, self.variables, self.variables]
        persistence = 1 - forecast_variances.mT / variances[..., None]
        columns = [trends, np.sqrt(variances), *persistence.swapaxes(0, 1)]
        if self.activism:
            rate, inflation = (
                draws.coefficients[:, i : m * lags : m, self.activism[0]] for i in self.activism
            )
            columns.append(inflation.sum(axis=1) / (1 - rate.sum(axis=1)))
        return np.column_stack(columns)

    def _responses(self, paths: Floats, factor: Floats) -> Floats:
        """(draw, shock, variable, size, horizon). A unit shock moves its own variable by one on impact."""
        paths = paths[:, : self.horizon + 1, :, self.shocks].transpose(0, 3, 2, 1)
        levels = np.isin(self.variables, self.cumulated)
        paths[:, :, levels] = paths[:, :, levels].cumsum(axis=-1)
        return np.stack([paths, paths / factor[:, self.shocks, self.shocks, None, None]], axis=3)


def parameter_names(estimator: VarEstimator) -> dict[str, list[str]]:
    """Of the groups that need no draws where there is a closed form."""
    names, regressors = estimator.variables, estimator.regressors(max(estimator.lags))
    return {
        "coefficients": [f"{name}: {regressor}" for name, regressor in product(names, regressors)],
        "deviations": [f"stderr {name}" for name in names],
    }


def deviations(factor: Floats) -> Floats:
    return np.sqrt(np.square(factor).sum(axis=-1))


def coefficients(draws: Floats, estimator: VarEstimator, lags: int) -> Floats:
    """(..., K, M) as the group "coefficients" (..., quantity), with nan for the lags that are not used."""
    size = len(estimator.variables) * lags
    unused = np.full((*draws.shape[:-2], estimator.width - draws.shape[-2], draws.shape[-1]), np.nan)
    whole = np.concatenate([draws[..., :size, :], unused, draws[..., size:, :]], axis=-2)
    return whole.mT.reshape(*draws.shape[:-2], -1)
