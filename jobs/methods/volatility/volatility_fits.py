"""The fits under drifting variances (θ, each date, each forecast origin), and how the sweep gives them."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ....hpc.plan import Arrays, Field, Reader
from ....kernels.compile.jit import Floats
from ....models.likelihood import Likelihood
from ....models.priors import PriorBand, prior_bands
from ....models.state_space import LinearStateSpace
from ...columns import Columns, filled, grid
from ...estimates import Fit, ForecastRequest, Mixture
from ...mcmc.chain import Schedule, Stepwise, run_chain
from ...mcmc.diagnostics import DIAGNOSED, Mixing, diagnose_chains
from ...mcmc.metropolis_hastings import MoveCounts
from .variances import VolatilityProblem
from .volatility_chains import CHAINS, SUMMARIES, MetropolisWithinGibbs, VolatilityChains, diagnose_sweeps

_DRAWS = 1000
"""About how many draws of a date are read."""
_FORECAST_ESS = 50
"""For the means and variances of a forecast one period on."""


@dataclass(frozen=True, eq=False)
class VolatilityFit(Fit):
    """θ alone, under the date "fixed"; or a date's parameters: θ and the shocks' sizes."""

    problem: VolatilityProblem
    index: int
    """Of its problem."""
    column: int | None
    """Of its date, among the problem's."""

    @property
    def names(self) -> list[str]:
        problem = self.problem
        if self.column is None:
            return problem.constant_names
        return list(dict.fromkeys([*problem.model.estimated, *problem.sizes]))

    @property
    def prior_bands(self) -> Mapping[str, PriorBand]:
        """A drifting size's own prior is only like the model's, in its mean and deviation."""
        return prior_bands(self.problem.model.estimated, self.problem.model.prior)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self.problem.model, self.problem.y)

    def state_space(self, theta: Floats) -> LinearStateSpace:
        """As if the date's sizes held throughout."""
        return LinearStateSpace(self._likelihood, self.problem.model.values_at(theta))

    def marginals(self, store: Reader) -> Columns | None:
        """They are blank until the chains have ended."""
        names = self.names if self.column is None else self.problem.sizes
        return filled(
            {**grid(parameter=names), "mode": np.full(len(names), np.nan)}, self._own(store), DIAGNOSED
        )

    def diagnostics(self, store: Reader) -> Columns | None:
        return {
            "converged": self.converged(store),
            **Mixing.of(self._own(store))._asdict(),
            "log_kernel_at_mode": np.nan,
            "acceptance": np.nan,
            "evaluations": np.nan,
            "normalise": self.problem.window.normalise,
        }

    @abstractmethod
    def _diagnosed(self, store: Reader) -> Floats:
        """(1, quantity, DIAGNOSED) of the whole problem, or no row."""

    def _joined(self, theta: Floats, sizes: Floats) -> Floats:
        """`draws` of a date, from those of θ and of its sizes."""
        names = [*self.problem.constant_names, *self.problem.sizes]
        return np.concatenate([theta, sizes], axis=-1)[..., [names.index(name) for name in self.names]]

    def _own(self, store: Reader) -> Floats:
        rows, d, sizes = self._diagnosed(store), len(self.problem.constant), len(self.problem.sizes)
        whole = rows[0] if len(rows) else np.full((self.problem.quantities, len(DIAGNOSED)), np.nan)
        return whole[:d] if self.column is None else whole[d + self.column * sizes :][:sizes]


@dataclass(frozen=True, eq=False)
class SweepFit(VolatilityFit):
    chains: VolatilityChains

    def is_stored(self, store: Reader) -> bool:
        return store.holds(self.chains.prefix + CHAINS, "sizes")

    def draws(self, store: Reader) -> Floats | None:
        if not len(self._diagnosed(store)):
            return None
        rows = self._sweeps(store)
        if self.column is None:
            return rows["theta"]
        sizes = rows["sizes"][:, :, self.column]
        return self._joined(rows.get("theta", sizes[..., :0]), sizes)

    def converged(self, store: Reader) -> bool:
        """One verdict for θ and for every date, since they come from the same chains."""
        return any(Mixing.of(rows).converged() for rows in self._diagnosed(store))

    def diagnostics(self, store: Reader) -> Columns | None:
        """The chains' counts stand with θ."""
        units = self.chains.units(self.index) if self.column is None else ()
        counts = MoveCounts([store.state(self.chains.prefix + CHAINS, unit) for unit in units])
        found = {"acceptance": counts.acceptance, "evaluations": float(counts.evaluations or np.nan)}
        return (super().diagnostics(store) or {}) | found

    def _sweeps(self, store: Reader) -> Arrays:
        chains, total, burn_in, _ = self.chains.sweeps
        stride = max(chains * (total - burn_in) // _DRAWS, 1)
        return self.chains.rows(store, self.index, slice(burn_in, total, stride))

    def _diagnosed(self, store: Reader) -> Floats:
        stage = self.chains.prefix + SUMMARIES
        return (
            store.rows(stage, self.index, "statistics") if store.holds(stage, "statistics") else np.empty(0)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepsAtOrigin(SweepFit):
    """Its stored chains stop after the burn-in, since a forecast needs each sweep's whole path of variances.

    They are carried on whenever their draws are needed. Their summary is stored with the forecast.
    """

    forecast_stage: str
    forecast_unit: int
    length: int
    """The further sweeps of each chain."""

    @property
    def forecast_fields(self) -> dict[str, Field]:
        return {"statistics": Field((self.problem.quantities, len(DIAGNOSED)))}

    def forecast_seconds(self, draws: int) -> float:
        return draws * self.chains.sweep_seconds

    def forecast(self, request: ForecastRequest) -> Mixture:
        """One Gaussian for each further sweep. The variances stay at the origin's."""

        def sweep(chain: MetropolisWithinGibbs, done: int) -> dict[str, Floats]:
            row, space = chain.sweep(done), chain.variances.target.state_space(chain.theta)
            return row | {
                "moments": space.forecast(request.horizon, 1, request.random)[:, 0][..., request.columns]
            }

        rows = self._carried_on(request.store, sweep)
        watched = rows["moments"][:, :, :, 0].reshape(self.chains.sweeps.chains, self.length, -1)
        moving = np.ptp(watched, axis=(0, 1)) > 1e-9 * np.abs(watched).max(axis=(0, 1))
        converged = not moving.any() or Mixing.of(diagnose_chains(watched[..., moving])).converged(
            _FORECAST_ESS
        )
        means, variances = np.concatenate(rows["moments"]).swapaxes(0, 1)
        return Mixture(means, variances, converged, {"statistics": diagnose_sweeps(rows)})

    def marginals(self, store: Reader) -> Columns | None:
        return super().marginals(store) if len(self._diagnosed(store)) else None

    def diagnostics(self, store: Reader) -> Columns | None:
        return super().diagnostics(store) if len(self._diagnosed(store)) else None

    def _sweeps(self, store: Reader) -> Arrays:
        return self._carried_on(store, MetropolisWithinGibbs.sweep)

    def _diagnosed(self, store: Reader) -> Floats:
        if not store.holds(self.forecast_stage, "statistics"):
            return np.empty(0)
        return store.rows(self.forecast_stage, self.forecast_unit, "statistics")

    def _carried_on(self, store: Reader, sweep: Callable[[MetropolisWithinGibbs, int], Arrays]) -> Arrays:
        """Each field of the further sweeps, as (chain, sweep, ...)."""
        done, runs = self.chains.sweeps.total, []
        for unit in self.chains.units(self.index):
            chain = self.chains.chain(store, unit, store.state(self.chains.prefix + CHAINS, unit))
            runs.append(run_chain(Stepwise(partial(sweep, chain)), Schedule(), done, done + self.length).rows)
        return {name: np.array([rows[name] for rows in runs]) for name in runs[0]}
