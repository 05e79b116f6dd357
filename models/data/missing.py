"""Spans of dates that a job treats as gaps: its key data.missing."""

import json
import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, SettingError, listed, suggestion
from .data import Data

Spans = Sequence[Sequence[str]]
Missing = Spans | Mapping[str, Spans]
"""For all series, or by name."""
Marks = NDArray[np.bool_]
_MOST_NAMED = 4


def marked(missing: Missing, data: Data) -> Marks:
    """(period, series). A span may reach outside the sample."""
    marks = np.zeros(data.values.shape, dtype=bool)
    for name, spans in missing.items() if isinstance(missing, Mapping) else [(None, missing)]:
        key = "data.missing" if name is None else f"data.missing.{name}"
        if name is not None and name not in data.names:
            raise SettingError(
                key,
                f"is not an observed series.{suggestion(name, data.names)} These are: {listed(data.names)}.",
            )
        for span in spans:
            try:
                first, last = map(data.offset, span)
            except InputError as error:
                raise SettingError(key, str(error)) from None
            if first > last:
                raise SettingError(key, f"{span[0]} comes after {span[1]}. Swap them.")
            columns = slice(None) if name is None else data.names.index(name)
            marks[max(first, 0) : max(last + 1, 0), columns] = True
    return marks


def runs(marks: Marks) -> list[tuple[int, int]]:
    """The first and the last row of each run of marks."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
    return [(first, end - 1) for first, end in edges.tolist()]


def in_words(marks: Marks, data: Data) -> str:
    """The dates of the first few runs."""
    found = runs(marks)
    texts = [data.label(a) + (f" to {data.label(b)}" if b > a else "") for a, b in found[:_MOST_NAMED]]
    return ", ".join(texts) + (" and later" if len(found) > _MOST_NAMED else "")


def missing_line(marks: Marks, data: Data) -> str:
    """The line of a job's [data] table that `marked` turns into `marks`."""

    def spans(column: Marks) -> str:
        return json.dumps([[data.label(first), data.label(last)] for first, last in runs(column)])

    def key(name: str) -> str:
        return name if re.fullmatch("[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)

    if (marks == marks[:, :1]).all():
        return f"missing = {spans(marks[:, 0])}"
    pairs = (
        f"{key(name)} = {spans(own)}" for name, own in zip(data.names, marks.T, strict=True) if own.any()
    )
    return f"missing = {{ {', '.join(pairs)} }}"
