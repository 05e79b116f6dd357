"""What is checked before any sampling. `tvdsge check` reports the same."""

from collections.abc import Iterator

import numpy as np

from ...errors import InputError, SettingError
from ...models.data.missing import in_words
from ...models.data.oddities import oddities
from ...models.warnings import WarningRecord, of_files
from ..methods.registry import load_method
from ..window import Window, chosen_dates
from .study import Study

WARNINGS = "warnings"
"""The document in which a run keeps them, as JSON; and the table."""
_LEAST_OBSERVATIONS = 1.0
"""Of a series in a window, by their weights."""


def vet(study: Study) -> Iterator[WarningRecord]:
    """Yield warnings, and raise InputError if the job cannot start."""
    model, data = study.model, study.data
    yield from of_files("model", model.warnings if model else ())
    yield from of_files("data", study.notes)
    yield from oddities(data, study.observables.marks, study.job.exogenous)
    for label in study.job.window.bandwidths:
        if not label.startswith("T^") and float(label) < 1:
            message = f'the bandwidth {label} is less than one period. For a power of T, write "T^{label}".'
            yield WarningRecord("bandwidth", "window.bandwidths", "", message)
    yield from _empty_windows(study)
    if model:
        from ...models.plausibility import model_warnings
        from ...models.verdict import judge

        if not model.estimated:
            raise SettingError(
                "model.file",
                f"{model.name} has nothing to estimate. List parameters in an estimated_params block.",
            )
        start = model.values_at(model.start)
        if problem := judge(model, start, data).problem:
            raise InputError(
                f"{model.name}, at the starting values: {problem}\n"
                "The starting values are the initial values in estimated_params, or else the prior means."
            )
        yield from model_warnings(model, start, study.observables, " at its starting values")
    yield from load_method(study.job.method).warnings(study)


def _empty_windows(study: Study) -> Iterator[WarningRecord]:
    """At the first bandwidth."""
    table, data = study.job.window, study.data
    seen = ~np.isnan(data.values)
    if "window" not in study.job.shared_tables or seen.all() or not (rows := chosen_dates(table, data)):
        return
    window = Window(table.kernel, "2H+1")
    counts = np.array([window.weights(table.bandwidths[0], len(data), t) @ seen for t in rows])
    for name, own, observed in zip(data.names, counts.T < _LEAST_OBSERVATIONS, seen.T, strict=True):
        if own.any() and observed.any():
            between = np.interp(np.arange(len(data)), rows, own, 0, 0) == 1
            yield WarningRecord(
                "no-data",
                name,
                data.label(rows[own.argmax()]),
                f"{name} has next to no data in the windows at {in_words(between, data)}. There, whatever "
                "only it informs is the prior, and no sign of drift. Find a longer series, or fit other "
                "window.dates.",
            )
