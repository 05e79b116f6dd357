"""The table `peaks`: how each sampled fit's mass divides between the peaks that the sampler knows."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ...hpc.plan import Reader
from ..columns import Columns, Tables, grid
from ..estimates import Fit, by_fit
from ..mcmc.diagnostics import LEAST_ESS
from ..mcmc.posterior import Posterior

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = (
    *("origin", "bandwidth", "date", "peak", "mass", "crossings", "ess", "weighed", "purity", "apart"),
    *("parameter", "mean", "sd", "separation", "converged"),
)
NAMED_MASS = 0.02
"""A lighter peak hardly moves a 90% band, and is left to the exported table."""
_LEAST_MASS = 1e-6
"""A peak with less has no draws of its own to take moments of."""
_LEAST_PURITY, _LEAST_SEPARATION = 0.75, 1.5
"""Of a peak that stands apart. The shoulders of the Smets-Wouters posteriors fall short in one or both."""


def peak_tables(fits: Sequence[Fit], store: Reader) -> Tables:
    made = (fit.sampled for fit in fits)
    sampled = [fit for fit in made if isinstance(fit, Posterior) and not fit.mode_only]

    def table() -> "DataFrame":
        return by_fit(sampled, store, _rows).reindex(columns=_COLUMNS)

    return {"peaks": cache(table)} if sampled else {}


def named_peaks(rows: "DataFrame") -> "DataFrame":
    """The rows of the second peaks that a reader is told of."""
    return rows[rows["apart"] & (rows["mass"] >= NAMED_MASS)]


def _rows(fit: Posterior, store: Reader) -> Columns | None:
    verdict = fit.verdict(store)
    if verdict is None or not len((peaks := verdict.peaks).mass):
        return None
    order = np.argsort(-peaks.mass, kind="stable")
    visited = peaks.mass[order, None] >= _LEAST_MASS
    mean, sd = (np.where(visited, moment[order], np.nan) for moment in (peaks.mean, peaks.sd))
    with np.errstate(divide="ignore", invalid="ignore"):  # a parameter that never moved
        separation = (mean - mean[0]) / np.sqrt((sd**2 + sd[0] ** 2) / 2)
    far = (np.abs(separation) >= _LEAST_SEPARATION).any(axis=1)
    by_peak = {
        "mass": peaks.mass[order],
        "crossings": peaks.crossings[order].round().astype(int),
        "ess": np.where(len(order) > 1, peaks.ess[order], np.nan),
        "weighed": ~np.isin(order, peaks.unweighed(LEAST_ESS)),
        "purity": peaks.purity[order],
        "apart": far & (peaks.purity[order] >= _LEAST_PURITY),
    }
    return {
        **grid(peak=range(1, len(order) + 1), parameter=fit.names),
        **{name: values.repeat(len(fit.names)) for name, values in by_peak.items()},
        "mean": mean.ravel(),
        "sd": sd.ravel(),
        "separation": separation.ravel(),
        "converged": verdict.converged(),
    }
