"""The Python interface to models and data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import isfinite
from numbers import Real
from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError
from ..jobs.config.inputs import job_data
from ..jobs.config.jobfile import Option, bare_job
from ..kernels.mcmc.priors import log_prior
from ..kernels.status import NAMES, SOLVED
from ..models import simulation
from ..models.data.data import Data
from ..models.data.dates import are_consecutive, labels_are_consecutive
from ..models.data.missing import Missing
from ..models.data.periods import Frequency, Period, day_period
from ..models.likelihood import Solution
from ..models.model import Model
from ..models.verdict import judge

File = str | PathLike[str]
_FREQUENCIES = {Frequency.ANNUAL: "Y", Frequency.QUARTERLY: "Q", Frequency.MONTHLY: "M", Frequency.DAILY: "D"}


def load_data(
    file: File | Sequence[File],
    model: Model | None = None,
    *,
    sample: tuple[str, str] | None = None,
    series: Mapping[str, str] | None = None,
    frequency: str | None = None,
    start: str | None = None,
    sheet: str | int | None = None,
    range: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    missing: Missing | None = None,
) -> pd.DataFrame:
    """Read data as a job's [data] table does: with a model its observables, and otherwise every series."""
    files = [file] if isinstance(file, str | PathLike) else list(file)
    keys = {
        "file": [str(name) for name in files],
        "sample": None if sample is None else [str(date) for date in sample],
        "series": dict(series) if series else None,
        "frequency": frequency,
        "start": None if start is None else str(start),
        "sheet": sheet,
        "range": range,
        "date_order": date_order,
        "decimal": decimal,
        "missing": None if missing is None else _as_in_a_job(missing),
    }
    options = {f"data.{key}": Option(key, value) for key, value in keys.items() if value is not None}
    job, source = bare_job("none" if model is None else _loaded(model).name, (), options)
    with source.naming_lines():
        return _frame(job_data(job, model, source).sample)


def _as_in_a_job(value: object) -> object:
    """With lists for tuples, and text for pandas' periods."""
    if isinstance(value, Mapping):
        return {key: _as_in_a_job(each) for key, each in value.items()}
    return [_as_in_a_job(each) for each in value] if isinstance(value, list | tuple) else str(value)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A model at one set of values. Check `status` first."""

    status: str
    """Such as "solved", "indeterminate" or "no_stable_solution"."""
    problem: str
    """In words, if the status is not "solved"."""
    log_prior: float
    log_likelihood: float
    """nan without data, and -inf where there is a problem."""
    log_likelihood_by_period: pd.Series = field(repr=False)
    steady_state: pd.Series = field(repr=False)
    _model: Model = field(repr=False)
    _solution: Solution = field(repr=False)

    def irf(self, horizon: int = 20) -> pd.DataFrame:
        """Responses to one standard deviation, from impact (0) to `horizon`, in columns (shock, variable)."""
        if self._solution.status != SOLVED:
            raise InputError(f"There are no responses: {self.problem}")
        if not 0 <= horizon <= 10_000:
            raise InputError(f"The horizon must be from 0 to 10,000, not {horizon}.")
        variables = self.steady_state.index
        paths = self._solution.responses(horizon + 1)[:, : len(variables)].transpose(0, 2, 1)
        columns = pd.MultiIndex.from_product([self._model.shocks, variables], names=["shock", "variable"])
        return pd.DataFrame(paths.reshape(horizon + 1, -1), columns=columns).rename_axis("horizon")


def evaluate(
    model: Model, data: pd.DataFrame | None = None, params: Mapping[str, float] | None = None
) -> Evaluation:
    """Solve the model at its calibration with `params` in place, and filter `data` if there are any.

    The rows of `data` are consecutive periods, with nan for gaps. Only the observables are read.
    """
    changes = {} if params is None else dict(params)
    for name, value in changes.items():
        if not isinstance(value, Real) or not isfinite(value):
            raise InputError(f"'{name}' must be a finite number, not {value!r}.")
    values = _loaded(model).values_with(changes)
    verdict = judge(model, values, None if data is None else _observed(model, data))
    densities = -np.inf if verdict.densities is None else verdict.densities
    by_period = pd.Series(densities, pd.RangeIndex(0) if data is None else data.index, float)
    steady = verdict.solution.steady[: model.declared] if verdict.solution.status == SOLVED else np.nan
    return Evaluation(
        NAMES[verdict.status],
        verdict.problem,
        float(log_prior(model.prior, values[model.positions])) if model.estimated else 0.0,
        np.nan if data is None else float(by_period.sum()),
        by_period,
        pd.Series(steady, list(model.variables[: model.declared])),
        model,
        verdict.solution,
    )


def simulate(
    model: Model,
    periods: int = 200,
    *,
    params: Mapping[str, ArrayLike] | None = None,
    start: str = "1970Q1",
    seed: int = 1,
    all_variables: bool = False,
) -> pd.DataFrame:
    """Artificial data. Each of `params` is a number, or a path with one number for each period."""
    dates = simulation.calendar(str(start), periods)
    paths = {} if params is None else dict(params)
    return _frame(simulation.simulate(model, _loaded(model).values, paths, dates, seed, all_variables))


def _loaded(model: Model) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"The model must be one that `load_model` gives, not {repr(model)[:60]}.")
    return model


def _frame(data: Data) -> pd.DataFrame:
    index: pd.Index = pd.RangeIndex(data.first.number, data.first.number + len(data))
    if data.frequency in _FREQUENCIES:
        first = data.label(0).replace("M", "-")
        index = pd.period_range(first, periods=len(data), freq=_FREQUENCIES[data.frequency])
    return pd.DataFrame(data.values, index.rename("date"), list(data.names))


def _observed(model: Model, frame: pd.DataFrame) -> Data:
    if not isinstance(frame, pd.DataFrame):
        raise InputError("The data must be a pandas DataFrame, such as `load_data` gives.")
    if not model.observables:
        raise InputError(f"{model.name} has no `varobs` statement to say what is observed.")
    if wrong := [name for name in model.observables if list(frame.columns).count(name) != 1]:
        raise InputError(f"The data need exactly one column for each of: {', '.join(wrong)}.")
    try:
        values = frame[list(model.observables)].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The data must be numbers: {error}.") from None
    if len(values) <= model.options.presample or np.isinf(values).any():
        raise InputError("The data must have periods beyond any presample, and no infinite value.")
    if not _is_consecutive(frame.index):
        raise InputError(
            "The data's periods must be consecutive and in order. Give a missing one a row of nan."
        )
    return Data(Period(Frequency.UNDATED, 1), model.observables, np.ascontiguousarray(values))


def _is_consecutive(index: pd.Index) -> bool:
    """Whether an index is undated, or has one row for each period in order, by the rules for data files."""
    if isinstance(index, pd.MultiIndex):
        levels = map(index.get_level_values, range(index.nlevels))
        dated = (level for level in levels if isinstance(level, pd.PeriodIndex | pd.DatetimeIndex))
        index = next(dated, index.map(lambda parts: " ".join(map(str, parts))))
    index = index.infer_objects()
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        counts_rows = index.dtype.kind in "iu" and (np.diff(index) == 1).all()
        return counts_rows or labels_are_consecutive(list(map(str, index)))
    if index.hasnans:
        return False
    steps = set(np.diff(index.asi8))
    if isinstance(index, pd.PeriodIndex):
        if index.freqstr != "D" or 1 not in steps:  # only days may skip a holiday
            return steps <= {1}
        index = index.to_timestamp()
    if len(steps) == 1 and pd.Timedelta(0) < index[1] - index[0] < pd.Timedelta(days=1):
        return True
    # In another time zone than its own, a period may start just before midnight in summer only.
    clock = index.tz_localize(None)
    return any(are_consecutive(list(map(day_period, days))) for days in (clock, clock.round("D")))
