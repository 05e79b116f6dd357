"""What a user should know of a sample, whatever the model: gaps, constants and wild values."""

from collections.abc import Iterator

import numpy as np

from .data import Data

_WILD = 20
"""Robust standard deviations from the median."""


def oddities(data: Data) -> Iterator[str]:
    for name, column in zip(data.names, data.values.T, strict=True):
        gaps = np.isnan(column)
        if gaps.all():
            yield f"{name} has no observations from {data.span}, and is treated as unobserved."
            continue
        if gaps.any():
            yield f"{name} is missing in {gaps.sum()} of {len(data)} periods: {_runs(gaps, data)}."
        distances = np.abs(column - np.nanmedian(column))
        t, spread = int(np.nanargmax(distances)), np.nanquantile(distances, 0.68)
        if distances[t] == 0 and (~gaps).sum() > 1:
            yield f"{name} is {column[t]:g} in every period."
        elif distances[t] > _WILD * spread > 0:
            yield (
                f"{name} is {column[t]:g} in {data.label(t)}, {distances[t] / spread:.0f} times its usual "
                "distance from the median. Is it a typing error, a code for a gap, or an event to leave out?"
            )


def _runs(gaps: np.ndarray, data: Data) -> str:
    edges = np.flatnonzero(np.diff(gaps, prepend=False, append=False)).reshape(-1, 2).tolist()
    runs = [data.label(a) + (f" to {data.label(b - 1)}" if b > a + 1 else "") for a, b in edges[:4]]
    return ", ".join(runs) + (", ..." if len(edges) > 4 else "")
