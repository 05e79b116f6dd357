"""What a method has estimated: its fits, their draws, and a state space for a draw.

The tables `posterior` and `fits`, the outputs, the forecasts and `Run.draws` read only this. Fits are
pickled to the workers, so they hold no `Study`, and their modules import neither pandas nor pydantic.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from ..hpc.plan import Field, Plan, Reader
from ..kernels.compile.jit import Floats
from ..kernels.mcmc.priors import Prior
from ..models.priors import PriorBand, prior_bands
from .columns import Columns, Tables, filled, grid, stack
from .statistics import DATA_SHARE, data_share, evenly_spaced, summarise

if TYPE_CHECKING:
    from pandas import DataFrame

FIXED = "fixed"
"""The bandwidth and the date of a fit whose parameters do not drift."""
SAMPLER_KEYS = ("sampler.draws", "sampler.target_ess")


class DrawStateSpace(Protocol):
    """A model at one draw of its parameters, on the sample up to a fit's origin."""

    def forecast(self, horizon: int, count: int, random: np.random.Generator) -> Floats:
        """Means and variances (2, count, horizon, series) of equally likely Gaussians, from 1 period on."""


class ForecastRequest(NamedTuple):
    store: Reader
    random: np.random.Generator
    horizon: int
    columns: list[int]
    """The variables to forecast, as columns of the data."""
    draws: int
    """The most components wanted."""


class Mixture(NamedTuple):
    """Equally likely Gaussians (component, horizon, requested column); nan for what is not forecast."""

    means: Floats
    variances: Floats
    converged: bool = True
    record: Mapping[str, object] = {}
    """A value for each of `Fit.forecast_fields`."""


@dataclass(frozen=True, eq=False)
class Fit(ABC):
    """One estimate: on the sample up to `origin`, in a window of `bandwidth` about `date`."""

    origin: str
    bandwidth: str
    date: str

    depends_on: ClassVar[tuple[str, ...]] = SAMPLER_KEYS  # the adjustable job keys that change its draws
    keeps_draws = True  # or else only summaries of them
    simulates = False  # whether a draw's forecasts differ each time, so that it pays to repeat them

    @property
    def keys(self) -> Columns:
        return {"origin": self.origin, "bandwidth": self.bandwidth, "date": self.date}

    @property
    def place(self) -> str:
        return (
            "constant parameters" if self.date == FIXED else f"bandwidth {self.bandwidth}, date {self.date}"
        )

    @property
    def label(self) -> str:
        """It names the fit's stored units and seeds their generators, so it may never change."""
        return f"origin {self.origin}, {self.place}"

    @property
    @abstractmethod
    def names(self) -> Sequence[str]:
        """Of the parameters."""

    @property
    def prior(self) -> Prior | None:
        """If the parameters' priors are those of a model file."""
        return None

    @property
    def prior_bands(self) -> Mapping[str, PriorBand]:
        """The 68% band of each parameter that has such a prior."""
        return {} if self.prior is None else prior_bands(self.names, self.prior)

    @property
    def mode_only(self) -> bool:
        """Whether the job asks for no draws."""
        return False

    @property
    def sampled(self) -> "Fit":
        """The fit that the sampler made for it, if that is another."""
        return self

    def mode(self, store: Reader) -> Floats | None:
        return None

    @abstractmethod
    def draws(self, store: Reader) -> Floats | None:
        """(chain, draw, parameter), equally weighted; or the mode alone. None if it failed or is to come."""

    def finished_draws(self, store: Reader) -> Floats:
        """`draws`, for a task that needs the fit's."""
        draws = self.draws(store)
        assert draws is not None
        return draws

    @abstractmethod
    def converged(self, store: Reader) -> bool: ...

    def marginals(self, store: Reader) -> Columns | None:
        """Its rows of the table `posterior`, if it has any yet."""
        mode, draws = self.mode(store), self.draws(store)
        values = np.empty(0) if draws is None else summarise(np.concatenate(draws).T)
        rows = filled(grid(parameter=self.names), values)
        return {"parameter": rows["parameter"], "mode": np.nan if mode is None else mode} | rows

    def posterior_rows(self, store: Reader) -> Columns | None:
        """`marginals`, with the data's share in each, unless they have that already."""
        if (rows := self.marginals(store)) is None or DATA_SHARE in rows:
            return rows
        if "q84" not in rows:
            return rows
        bands = self.prior_bands
        priors = [bands.get(name, PriorBand()) for name in np.asarray(rows["parameter"]).tolist()]
        return rows | data_share(rows, np.array(priors).reshape(-1, len(PriorBand._fields)))

    def diagnostics(self, store: Reader) -> Columns | None:
        """Its row of the table `fits`, if it has one yet."""
        return {}

    def traces(self, store: Reader, field: str, points: int) -> list[Floats]:
        """About so many of each chain's own "theta" or "log_kernel", if they are kept."""
        return []

    def state_space(self, theta: Floats) -> DrawStateSpace:
        raise NotImplementedError(f"{type(self).__name__} has no state space")

    def forecast(self, request: ForecastRequest) -> Mixture:
        """The predictive density: the state spaces' forecasts, mixed over the draws."""
        draws = np.concatenate(self.finished_draws(request.store))
        count = request.draws if self.simulates else min(request.draws, len(draws))
        distinct = np.unique(draws[evenly_spaced(count, len(draws))], axis=0, return_counts=True)
        moments = [
            self.state_space(theta).forecast(request.horizon, repeats, request.random)
            for theta, repeats in zip(*distinct, strict=True)
        ]
        means, variances = np.concatenate(moments, axis=1)[..., request.columns]
        return Mixture(means, variances, self.mode_only or self.converged(request.store))

    def forecast_seconds(self, draws: int) -> float:
        """The rough cost of `forecast`."""
        return 1e-3 * draws

    @property
    def forecast_fields(self) -> dict[str, Field]:
        """What is stored with the forecast, by a fit that makes its draws only then."""
        return {}


SomeFit = TypeVar("SomeFit", bound=Fit)


def by_fit(
    fits: Sequence[SomeFit], store: Reader, rows_of: Callable[[SomeFit, Reader], Columns | None]
) -> "DataFrame":
    """A table of each fit's rows, between its keys and its verdict, unless the rows have their own."""
    parts = [
        fit.keys | rows | ({} if "converged" in rows else {"converged": fit.converged(store)})
        for fit in fits
        if (rows := rows_of(fit, store)) is not None
    ]
    return stack(parts or [dict.fromkeys([*fits[0].keys, "converged"], ())])


Done = dict[Fit, Sequence[int]]
"""For each fit, the tasks after which it is final."""


class Estimates(ABC):
    """Fits that share stages."""

    fits: Sequence[Fit]
    listed = True
    """Whether they have rows in `posterior` and `fits`."""

    @property
    def forecasting(self) -> Sequence[Fit]:
        """At forecast origins: the one fit for each case that makes its forecast."""
        return self.fits

    @abstractmethod
    def plan(self, plan: Plan) -> Done:
        """Add their stages and tasks."""

    def tables(self, store: Reader) -> Tables:
        """Any besides `posterior` and `fits`."""
        return {}


class Output(Protocol):
    """What is derived from fits, by tasks that follow them. It is redone, without sampling, if need be."""

    def plan(self, plan: Plan, done: Done) -> None: ...

    def tables(self, store: Reader) -> Tables: ...
