"""A VAR's fits, at a date of the whole sample or at a forecast origin. They keep summaries, and no draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....hpc.plan import Array, Field, Reader, stored_row
from ....kernels.compile.jit import Floats
from ....kernels.var.dynamics import stable
from ....models.priors import PriorBand
from ...columns import Columns, filled
from ...estimates import SAMPLER_KEYS, Fit, ForecastRequest, Mixture
from ...mcmc.chain import run_chain
from ...mcmc.diagnostics import Mixing
from ...statistics import STATISTICS, data_share, evenly_spaced
from . import summaries
from .estimator import GibbsChain, LocalPosterior, PriorChoice, VarEstimator
from .quantities import coefficients, deviations
from .stability import Stability
from .var_stages import MIXING_FIELDS

_FORECAST_ESS = 100
"""A forecast averages over the constant parameters, so it needs fewer effective draws than their bands."""


@dataclass(frozen=True, eq=False)
class VarFit(Fit):
    estimator: VarEstimator
    window: str | None
    row: int
    parameters: dict[str, Array]
    """The names in each stored group of parameters."""
    stored: tuple[str, int]
    """The stage and the unit of its summaries."""
    mixed: tuple[str, int]
    """Those of its chains' diagnostics."""
    drop_unstable: bool
    """From its responses, variance shares and forecasts."""

    depends_on = (*SAMPLER_KEYS, "var.unstable")
    keeps_draws = False

    @property
    def names(self) -> list[str]:
        return np.concatenate(list(self.parameters.values())).tolist()

    def draws(self, store: Reader) -> None:
        return None

    def mixing(self, store: Reader) -> Mixing:
        if not (self.estimator.needs_chains(self.window) and store.count(*self.mixed)):
            return Mixing()
        return Mixing(*map(float, stored_row(store, *self.mixed, MIXING_FIELDS).values()))

    def stability(self, store: Reader) -> Stability:
        if not (store.holds(self.stored[0], "fit") and store.count(*self.stored)):
            return Stability()
        *_, draws, unstable = store.rows(*self.stored, "fit")[0]
        return Stability(draws, draws - unstable)

    def few_stable(self, store: Reader) -> bool:
        return self.stability(store).too_few(self.mixing(store).least_ess)

    def converged(self, store: Reader) -> bool:
        return self.parameters_converged(store) and not (self.drop_unstable and self.few_stable(store))

    def parameters_converged(self, store: Reader) -> bool:
        """They are of all draws, stable or not. A closed form has no chain to converge."""
        return not self.estimator.needs_chains(self.window) or self.mixing(store).converged()

    def marginals(self, store: Reader) -> Columns | None:
        """Without the lags that were not chosen."""
        if not store.holds(self.stored[0], "fit"):
            return None
        groups = [store.rows(*self.stored, group) for group in self.parameters]
        values = np.concatenate(groups, axis=1).reshape(-1, len(STATISTICS))
        used = np.flatnonzero(~np.isnan(values[:, 0]))
        names = np.concatenate(list(self.parameters.values()))[used]
        ess, rhat = self.mixing(store)
        verdict = {"ess": ess, "rhat": rhat, "converged": self.parameters_converged(store)}
        rows = {"parameter": names, "mode": np.nan} | filled({}, values[used]) | verdict
        priors = np.tile(PriorBand(), (len(values), 1))
        for lags, shrinkage, *_ in store.rows(*self.stored, "fit"):
            known = summaries.prior_bands(self.estimator, PriorChoice(int(lags), shrinkage))
            priors[: len(known)] = known
        return rows | data_share(rows, priors[used])

    def diagnostics(self, store: Reader) -> Columns | None:
        if not store.holds(self.stored[0], "fit"):
            return None
        lags, shrinkage, log_marginal, draws, unstable = store.rows(*self.stored, "fit").T
        ess, rhat = self.mixing(store)
        return {
            "lags": lags.astype(int),
            "shrinkage": shrinkage,
            "log_marginal": log_marginal,
            "draws": draws.astype(int),
            "unstable": unstable.astype(int),
            "ess": ess,
            "rhat": rhat,
            "converged": self.converged(store),
            "normalise": self.estimator.window.normalise,
            "observations": self.estimator.weights(self.window, self.row).sum(),
            **dict.fromkeys(("log_kernel_at_mode", "acceptance", "evaluations"), np.nan),
            "few_stable": self.few_stable(store),
        }


@dataclass(frozen=True, eq=False)
class VarAtOrigin(VarFit):
    """It is drawn as it forecasts, and its summaries are stored with the forecast."""

    series: Sequence[str]
    """The data's columns."""

    @property
    def forecast_fields(self) -> dict[str, Field]:
        return summaries.fields(self.estimator) | MIXING_FIELDS

    def forecast_seconds(self, draws: int) -> float:
        estimator = self.estimator
        chains = estimator.counts.chains if estimator.needs_chains(self.window) else 0
        return 0.01 + draws * estimator.draw_seconds / 2 + chains * estimator.chain_seconds

    def forecast(self, request: ForecastRequest) -> Mixture:
        """One Gaussian for each draw. Parameters and exogenous series stay as they are at the origin.

        If too few draws are stable the forecast is flagged, and if next to none are, all are used.
        """
        (posterior, mixing), variables = self._posterior(request), self.estimator.variables
        wanted = [i for i, column in enumerate(request.columns) if self.series[column] in variables]
        places = [variables.index(self.series[request.columns[i]]) for i in wanted]
        moments, verdicts, parameters = [], [], []
        for block in posterior.blocks(request.random):
            moments.append(self.estimator.sample.forecast(block, posterior.lags, request.horizon, places))
            verdicts.append(stable(block.coefficients, posterior.lags))
            if not posterior.exact:
                parameters.append(
                    (
                        coefficients(block.coefficients, self.estimator, posterior.lags),
                        deviations(block.factor),
                    )
                )
        found = np.full((2, posterior.count, request.horizon, len(request.columns)), np.nan)
        found[..., wanted] = np.concatenate(moments, axis=1)
        is_stable = np.concatenate(verdicts)
        groups = dict(zip(self.parameters, map(np.concatenate, zip(*parameters, strict=True)), strict=False))
        record = summaries.row(posterior, groups, (~is_stable).sum()) | dict(
            zip(MIXING_FIELDS, mixing, strict=True)
        )
        kept = is_stable | (not self.drop_unstable)
        stability = Stability(len(kept), kept.sum())
        if stability.next_to_none:
            return Mixture(found[0], found[1], False, record)
        mixed = posterior.exact or mixing.converged(_FORECAST_ESS)
        converged = mixed and not stability.too_few(mixing.least_ess)
        return Mixture(found[0, kept], found[1, kept], converged, record)

    def _posterior(self, request: ForecastRequest) -> tuple[LocalPosterior, Mixing]:
        estimator, window, counts = self.estimator, self.window, self.estimator.counts
        here = range(self.row, self.row + 1)
        prior = estimator.choice(estimator.log_marginals(window, here) if estimator.chooses else np.zeros(1))
        weights = estimator.weights(window, self.row)
        if not (window and estimator.needs_chains(window)):
            return LocalPosterior(estimator, prior, weights, request.draws), Mixing()

        def chain() -> Floats:
            transition = GibbsChain(estimator, prior, window, request.random).transition
            return run_chain(transition, counts.schedule, 0, counts.draws).rows["constants"]

        chains = np.array([chain() for _ in range(counts.chains)])
        draws = np.concatenate(chains)
        used = draws[evenly_spaced(min(request.draws, len(draws)), len(draws))]
        return LocalPosterior(estimator, prior, weights, used), estimator.mixing(chains, prior.lags)
