"""A job's VAR on one sample, and its posterior at one date."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....hpc.plan import Array
from ....kernels.compile.jit import Floats
from ....kernels.var import conjugate
from ....kernels.var.choice import VarSample, best
from ....kernels.var.gibbs import Constants, Drift, Gibbs, draw_date, localise
from ...mcmc.chain import Schedule, Stepwise
from ...mcmc.diagnostics import Mixing, diagnose_chains
from ...seeds import pack
from ...window import Window

_BLOCK = 200_000
"""Draws are made in blocks whose matrices hold about this many numbers, to stay in the cache."""


class DrawCounts(NamedTuple):
    """With a closed form there are `draws` independent draws at each date, and the rest is unused."""

    draws: int
    chains: int
    burn_in: int
    thin: int

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.burn_in, self.thin)

    @property
    def kept(self) -> int:
        """Of each chain."""
        return self.schedule.rows(self.draws)


class PriorChoice(NamedTuple):
    lags: int
    shrinkage: float


@dataclass(frozen=True, eq=False)
class VarEstimator:
    """A window is named by its bandwidth's label; None is the whole sample, with nothing drifting."""

    variables: tuple[str, ...]
    others: tuple[str, ...]
    """The regressors that are not lags: "constant", then the exogenous series."""
    sample: VarSample
    lags: tuple[int, ...]
    shrinkages: tuple[float, ...]
    """The candidates, like `lags`."""
    drifting: frozenset[str]
    """The variables and other regressors whose coefficients drift."""
    variances_drift: bool
    relations_drift: bool
    window: Window
    counts: DrawCounts

    @property
    def chooses(self) -> bool:
        return len(self.lags) * len(self.shrinkages) > 1

    @property
    def drifts(self) -> bool:
        coefficients, variances, relations = self.drift(max(self.lags))
        return bool(coefficients.any()) or variances or relations

    @property
    def width(self) -> int:
        """The most regressors that an equation may have."""
        return len(self.variables) * max(self.lags) + len(self.others)

    @property
    def gibbs_numbers(self) -> int:
        """Roughly how many numbers a chain holds: all windows, and their cross products."""
        periods = self.sample.periods
        return periods * (2 * periods + 4 * (self.width + len(self.variables)) ** 2)

    @property
    def constant_coefficients(self) -> int:
        """Of all equations, at the longest lag length."""
        return len(self.variables) * int((~self.drift(max(self.lags)).coefficients).sum())

    @property
    def constant_size(self) -> int:
        """Of a chain's row: the root, the constant coefficients, and zeros for the lags not chosen."""
        return len(self.variables) ** 2 + self.constant_coefficients

    @property
    def chain_seconds(self) -> float:
        """Roughly."""
        m, periods, joint = len(self.variables), self.sample.periods, self.constant_coefficients
        return self.counts.draws * (2e-4 + 6e-8 * periods * m**2 + 2e-11 * joint**2 * (joint + 3 * periods))

    @property
    def draw_seconds(self) -> float:
        """Of one draw and what is derived from it, roughly."""
        return 4.5e-5 + 1.5e-7 * self.width**2 + 2.3e-9 * self.width**3

    def regressors(self, lags: int) -> list[str]:
        return [f"{name}(-{lag})" for lag in range(1, lags + 1) for name in self.variables] + [*self.others]

    def drift(self, lags: int) -> Drift:
        coefficients = np.array([name in self.drifting for name in self.variables * lags + self.others])
        # One variable has no contemporaneous relations, so they do not make its model a mixed one.
        relations = self.relations_drift if len(self.variables) > 1 else self.variances_drift
        return Drift(coefficients, self.variances_drift, relations)

    def needs_chains(self, window: str | None) -> bool:
        return window is not None and self.drift(max(self.lags)).mixed

    def draws(self, window: str | None) -> int:
        """At each date."""
        return self.counts.chains * self.counts.kept if self.needs_chains(window) else self.counts.draws

    def weights(self, window: str | None, row: int) -> Floats:
        """Of the usable periods."""
        periods = self.sample.periods
        return (np.ones(periods) if window is None else self.window.weights(window, periods, row))[
            self.sample.usable
        ]

    def log_marginals(self, window: str | None, rows: range) -> Floats:
        """(row, lags, shrinkage). Coefficients that are all constant are judged on the whole sample."""
        windows = np.array([self.weights(window if self.drifting else None, row) for row in rows])
        return self.sample.log_marginals(self.lags, self.shrinkages, windows)

    def choice(self, log_marginals: Floats) -> PriorChoice:
        return PriorChoice(*best(log_marginals, self.lags, self.shrinkages))

    def constants(self, rows: Floats, lags: int) -> Constants:
        """From chains' rows, along any leading axes."""
        m, k = len(self.variables), (~self.drift(lags).coefficients).sum()
        stacked = rows.reshape(*rows.shape[:-1], -1, m)
        return Constants(stacked[..., m : m + k, :], stacked[..., :m, :])

    def mixing(self, chains: Floats, lags: int) -> Mixing:
        """Of the constant parameters, from the rows (chain, draw, ...)."""
        (zeta, root), drift, m = self.constants(chains, lags), self.drift(lags), len(self.variables)
        held = np.tri(m, k=-1) * (not drift.contemporaneous) + np.eye(m) * (not drift.variances) > 0
        return Mixing.of(diagnose_chains(np.dstack([zeta.reshape(*chains.shape[:2], -1), root[..., held]])))


class GibbsChain:
    """Of the constant parameters, from a chain's last row or else from the start."""

    def __init__(
        self,
        estimator: VarEstimator,
        prior: PriorChoice,
        window: str,
        random: np.random.Generator,
        last: Floats | None = None,
    ) -> None:
        windows = np.array(
            [estimator.weights(window, row) for row in np.flatnonzero(estimator.sample.usable).tolist()]
        )
        self.gibbs = Gibbs(estimator.sample.regression(*prior), estimator.drift(prior.lags), windows)
        self.random, self.size = random, estimator.constant_size
        self.constants = self.gibbs.start(random) if last is None else estimator.constants(last, prior.lags)
        self.transition = Stepwise(self.sweep, lambda: self.row() | {"generator": pack(random)})

    def sweep(self, _: int) -> dict[str, Array]:
        self.constants = self.gibbs.step(self.random, self.constants)
        return self.row()

    def row(self) -> dict[str, Array]:
        used = np.concatenate([self.constants.root, self.constants.coefficients], axis=None)
        return {"constants": np.concatenate([used, np.zeros(self.size - len(used))])}


class LocalPosterior:
    """At one date. `source` is the chains' rows or, where there is a closed form, a number of draws."""

    def __init__(
        self, estimator: VarEstimator, prior: PriorChoice, weights: Floats, source: Floats | int
    ) -> None:
        self.estimator, (self.lags, self.shrinkage) = estimator, prior
        regression = x, y, _, self.prior = estimator.sample.regression(*prior)
        self.drift = estimator.drift(self.lags)
        self.others = np.average(x[:, y.shape[1] * self.lags :], 0, weights if weights.any() else None)
        """The regressors that are not lags: their mean in the window."""
        self.block = max(_BLOCK // max(x.shape[1], y.shape[1]) ** 2, 1)
        self.constants = None if isinstance(source, int) else estimator.constants(source, self.lags)
        self.exact = self.constants is None
        if isinstance(source, int):
            self.count, self.family = source, conjugate.update(self.prior, x, y, weights)
        else:
            self.count, self.family = len(source), localise(regression, self.drift, weights)

    def blocks(self, rng: np.random.Generator) -> Iterator[conjugate.Draws]:
        for start in range(0, self.count, self.block):
            stop = min(start + self.block, self.count)
            if self.constants is None:
                yield conjugate.draw(rng, self.family, stop - start)
            else:
                constants = Constants(*(part[start:stop] for part in self.constants))
                yield draw_date(rng, self.drift, self.family, constants)
