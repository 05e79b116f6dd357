"""Panels and figures from tidy tables, for any section.

A table needs `mean` or `q50`; its bands come from whichever of q05, q16, q84 and q95 it has, and
rows whose `converged` is false are flagged.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np
from numpy.typing import ArrayLike
from pandas import DataFrame

from ..kernels.jit import Floats
from .content import Figure
from .marks import BLUE, GREY, Band, Bars, Flags, Line, Mark, Panel, colour
from .source import FIXED, Source

BANDS = {"90%": ("q05", "q95"), "68%": ("q16", "q84")}


def has(rows: DataFrame, column: str) -> bool:
    return column in rows and bool(rows[column].notna().any())


def centre(rows: DataFrame, prefer: str = "mean") -> str:
    """The column that gives the line."""
    return next((column for column in (prefer, "mean", "q50", "mode") if has(rows, column)), "mean")


def bands(rows: DataFrame) -> dict[str, tuple[str, str]]:
    """The bands that a table has, widest first."""
    return {label: pair for label, pair in BANDS.items() if has(rows, pair[0])}


def doubtful(rows: DataFrame) -> np.ndarray:
    """Which rows come from a fit that has not converged."""
    return rows["converged"].to_numpy() == False if "converged" in rows else np.zeros(len(rows), bool)  # noqa: E712


def band_marks(
    x: ArrayLike | None,
    rows: DataFrame,
    label: str = "",
    shade: str = BLUE,
    line: str = "mean",
    most: int = 2,
) -> list[Mark]:
    """A line with up to `most` of its bands, widest first. With x = None, one row across the panel."""
    line = centre(rows, line)
    marks: list[Mark] = [
        Band(x, rows[low].to_numpy(), rows[high].to_numpy(), f"{label} {level} band".strip(), shade, 0.17)
        for level, (low, high) in list(bands(rows).items())[:most]
    ]
    name = f"{label} {'median' if line == 'q50' else line}".strip()
    return [
        *marks,
        Line(x, rows[line].to_numpy(), name, shade, dashed=x is None, width=1 if x is None else 1.3),
    ]


def path_panel(source: Source, rows: DataFrame, name: str, line: str = "mean") -> Panel:
    """One quantity by `date`, against its row for "fixed" if there is one. The title is its long name."""
    constant = rows["date"].to_numpy() == FIXED
    fixed, local = rows[constant], rows[~constant]
    marks = []
    if len(fixed):
        label = "constant (not converged)" if doubtful(fixed).any() else "constant"
        marks += band_marks(None, fixed, label, GREY, line, most=1)
    if len(local):
        x = source.time(local["date"])
        marks += [*band_marks(x, local, line=line), Flags(x[doubtful(local)])]
    return named_panel(source, name, marks)


def named_panel(source: Source, name: str, marks: Sequence[Mark], zero: bool = False) -> Panel:
    title = source.long_name(name)
    return Panel(title, marks, subtitle="" if title == name else name, zero=zero)


def stacked(x: Floats, parts: Floats, labels: Sequence[str], shades: Sequence[str] = ()) -> list[Mark]:
    """Bars of parts (part, x): the positive ones piled above zero, the negative ones below."""
    marks: list[Mark] = []
    for side in (np.maximum(parts, 0), np.minimum(parts, 0)):
        tops = side.cumsum(axis=0)
        marks += [
            Bars(x, top, top - part, label, shades[i] if shades else colour(i))
            for i, (top, part, label) in enumerate(zip(tops, side, labels, strict=True))
        ]
    return marks


def paged(figure: Figure, rows: int = 6) -> list[Figure]:
    """The figure, or its parts NAME-1, NAME-2 and so on, of at most so many rows each."""
    lines = ceil(len(figure.panels) / figure.columns)
    pages = ceil(lines / rows)
    if pages <= 1:
        return [figure] * pages
    size = ceil(lines / pages) * figure.columns
    return [
        replace(
            figure,
            name=f"{figure.name}-{page + 1}",
            title=f"{figure.title} ({page + 1} of {pages})",
            panels=figure.panels[page * size : (page + 1) * size],
        )
        for page in range(pages)
    ]
