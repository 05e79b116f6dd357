"""The job's [[switching]] tables, checked against the model."""

import math
from fnmatch import fnmatchcase
from typing import Annotated

import numpy as np
from pydantic import Field

from ....errors import SettingError, suggestion
from ....kernels.dsge.equations import allocate, linearise
from ....kernels.status import SOLVED
from ....kernels.switching.solver import largest_system
from ....models.likelihood import root_criterion
from ....models.model import Model
from ....models.switching.model import RegimeChain, SwitchingModel
from ...config.inputs import check_plain_likelihood
from ...config.schema import Job, JobTable, Names, OneOrMore, Text, Whole
from ...config.study import Study

MOST_PATHS = 4096
MOST_UNKNOWNS = 5000
"""In the linear systems of the solver."""


class SwitchingTable(JobTable):
    """One Markov chain."""

    name: Annotated[Text, Field(min_length=1, max_length=60)]
    regimes: Whole = Field(default=2, ge=2, le=16)
    parameters: Annotated[Names, Field(min_length=1)]
    prior: Annotated[list[Annotated[float, Field(ge=0.1, le=1e4)]], Field(min_length=2, max_length=2)] = [
        18.0,
        1.0,
    ]
    order: str | None = None
    """None is the first of `parameters`."""
    decreasing: bool = False
    anticipated: bool = True


class RegimesTable(JobTable):
    lags: Whole = Field(default=2, ge=1, le=11)
    starts: Whole = Field(default=24, ge=1, le=10_000)


class SwitchingJob(Job):
    shared_tables = ("model", "sampler", "results", "forecast")

    switching: Annotated[list[SwitchingTable], OneOrMore, Field(max_length=6)] = []
    regimes: RegimesTable = RegimesTable()


def switching_model(study: Study) -> SwitchingModel:
    job = study.job_as(SwitchingJob)
    chains: list[RegimeChain] = []
    for number, table in enumerate(job.switching):
        chains.append(_chain(f"switching.{number}", table, study.dsge, chains))
    if not chains:
        raise SettingError(
            "switching",
            "is missing. Add a [[switching]] table with the name and the parameters of each Markov chain. "
            'For no switching at all, use method = "local-likelihood" with window.dates = [].',
        )
    check_plain_likelihood(study.dsge, "switching")
    _check_size(study.dsge, chains, job.regimes.lags)
    return SwitchingModel(study.dsge, chains)


def _chain(key: str, table: SwitchingTable, model: Model, earlier: list[RegimeChain]) -> RegimeChain:
    found = (name for pattern in table.parameters for name in _matches(f"{key}.parameters", pattern, model))
    parameters = tuple(dict.fromkeys(found))
    for other in earlier:
        if other.name == table.name:
            raise SettingError(f"{key}.name", f"another chain is named '{table.name}'. Rename one.")
        for name in parameters:
            if name in other.parameters:
                raise SettingError(
                    f"{key}.parameters",
                    f"'{name}' already follows '{other.name}'. A parameter has one chain.",
                )
    order = " ".join((table.order or parameters[0]).split())
    if order not in parameters:
        raise SettingError(
            f"{key}.order", f"'{order}' is not among this chain's parameters.{suggestion(order, parameters)}"
        )
    stay, move = table.prior
    return RegimeChain(
        table.name, table.regimes, parameters, order, table.decreasing, stay, move, table.anticipated
    )


def _matches(key: str, pattern: str, model: Model) -> list[str]:
    pattern = " ".join(pattern.split())
    if found := [name for name in model.estimated if fnmatchcase(name, pattern)]:
        return found
    if pattern in model.names:
        raise SettingError(
            key,
            f"'{pattern}' is not estimated, so it has no prior for its regimes. "
            "List it in the model's estimated_params, and not in model.calibrate.",
        )
    shock = f"stderr {pattern}"
    hint = f" Did you mean '{shock}'?" if shock in model.estimated else suggestion(pattern, model.estimated)
    raise SettingError(key, f"'{pattern}' is not an estimated parameter of {model.name}.{hint}")


def _check_size(model: Model, chains: list[RegimeChain], lags: int) -> None:
    regimes = math.prod(chain.regimes for chain in chains)
    if (paths := regimes ** (lags + 1)) > MOST_PATHS:
        raise SettingError(
            "regimes.lags" if regimes**2 <= MOST_PATHS else "switching",
            f"{regimes:,} regimes with regimes.lags = {lags} make {paths:,} paths, and the limit is "
            f"{MOST_PATHS:,}. Use fewer lags, chains or regimes.",
        )
    structures = math.prod(chain.regimes for chain in chains if chain.structural)
    if (size := largest_system(model.equations, structures)) > MOST_UNKNOWNS:
        raise SettingError(
            "switching",
            f"{model.name} has {len(model.equations.lagged)} states, so solving it in {structures} regime(s) "
            f"takes {size:,} unknowns. The limit is {MOST_UNKNOWNS:,}. Use fewer regimes or a smaller model.",
        )


def check_supported(switching: SwitchingModel) -> None:
    """Refuse the switching that the likelihood has no place for."""
    model = switching.model
    if root_criterion(model) > 1 and model.options.lik_init != 2:
        raise SettingError(
            "model.file",
            f"{model.name} has a unit root, so it is not mean-square stable. Remove the variables that "
            "have one, or set lik_init=2 in its estimation command.",
        )
    start, moved = allocate(model.equations), allocate(model.equations)
    linearise(model.equations, model.values_at(model.start), start)
    for chain in switching.chains:
        for name in chain.parameters:
            theta, j = model.start.copy(), model.estimated.index(name)
            theta[j] += 1e-3 * max(abs(theta[j]), 0.1) * (1 if theta[j] < model.prior.mean[j] else -1)
            if linearise(model.equations, model.values_at(theta), moved) != SOLVED:
                continue
            if (moved.trend != start.trend).any():
                raise SettingError(
                    "switching", f"'{name}' moves an observation trend, which cannot switch. Leave it out."
                )
            if model.options.prefilter and np.abs(moved.steady - start.steady).max() > 1e-9:
                raise SettingError(
                    "switching",
                    f"'{name}' moves the steady state, which prefilter=1 takes out of the data. "
                    "Leave it out, or remove prefilter from the model's estimation command.",
                )
