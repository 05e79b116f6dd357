"""A model, ready for the kernels. It pickles, and needs no parser to be used."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import InputError, suggestion
from ..kernels.compile.jit import Floats, Ints
from ..kernels.dsge.equations import Equations
from ..kernels.mcmc.priors import Prior


class KnownSize(NamedTuple):
    """Of a shock, from one row of the data to another, counted from 1."""

    shock: int
    first: int
    last: int
    number: float
    scaled: bool  # the number multiplies its usual standard deviation, and does not replace it


@dataclass(frozen=True)
class Options:
    """What the file's `estimation` command says of the data and the likelihood."""

    presample: int = 0  # first periods that are filtered but not counted
    lik_init: int = 1  # 1: the stationary covariance; 2: ten times the identity; 3: diffuse
    prefilter: bool = False  # demean the data, and leave out the model's means
    first_obs: int = 1  # the first row of the data that is used, from 1
    nobs: int | None = None
    unused_rows: int = 0  # at the end of the data, if there is no `nobs`
    datafile: str | None = None
    xls_sheet: str | None = None
    xls_range: str | None = None
    known_sizes: tuple[KnownSize, ...] = ()  # heteroskedastic_shocks
    take_logs: bool = False  # `loglinear` without `logdata`: the observables are the logs of the data


@dataclass(frozen=True, eq=False)
class Model:
    """Names, values, priors and equations."""

    name: str
    text: str  # after macro expansion, with included files in place
    variables: tuple[str, ...]  # the declared ones, then auxiliary ones
    declared: int
    shocks: tuple[str, ...]
    observables: tuple[str, ...]
    long_names: dict[str, str]  # only of the symbols that have one
    tex_names: dict[str, str]
    names: tuple[str, ...]  # of all that can be set: parameters, "stderr e", "corr a, b", "cov a, b"
    values: Floats  # as calibrated, but `start` for the estimated ones if one of those has no calibration
    estimated: tuple[str, ...]  # in the file's order
    positions: Ints  # of the estimated ones in `values`
    start: Floats
    prior: Prior
    equations: Equations
    labels: tuple[str, ...]  # the places of the dynamic equations, then of the residuals of the steady state
    options: Options
    skipped: tuple[str, ...]  # "line 12: stoch_simul"
    warnings: tuple[str, ...]
    files: str = ""  # those that its MATLAB code has read, as JSON

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: {self.declared} variables, {len(self.shocks)} shocks, "
            f"{len(self.observables)} observed series, {len(self.estimated)} estimated parameters>"
        )

    def values_at(self, theta: Floats) -> Floats:
        """All values, with the estimated ones set to `theta`."""
        values = self.values.copy()
        values[self.positions] = theta
        return values

    def values_with(self, changes: Mapping[str, float]) -> Floats:
        """All values, with some changed by name."""
        values = self.values.copy()
        for name, value in changes.items():
            if name not in self.names:
                meant = f"stderr {name}" if name in self.shocks else name
                raise InputError(f"{self.name} has no parameter '{name}'.{suggestion(meant, self.names)}")
            values[self.names.index(name)] = value
        return values
